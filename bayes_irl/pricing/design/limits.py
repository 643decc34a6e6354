"""What a line-up may not do, however much it earns."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bayes_irl.arrays import Floats
from bayes_irl.diagnostics.warnings.choices import UNKNOWN, Basis
from bayes_irl.errors import InputError, require_number
from bayes_irl.pricing.projection.sketch import Change
from bayes_irl.pricing.search import Score


@dataclass(frozen=True)
class Limits:
    """`bill_rise` is in money for a cycle, or else a share of each customer's bill."""

    extra_churn: float | None
    usage_change: float | None
    bill_rise: float | None
    rise_is_a_share: bool
    share_above: float

    @classmethod
    def of(
        cls, extra_churn: object, usage_change: object, bill_rise: object, share_above: object
    ) -> "Limits":
        percent = re.fullmatch(r" *\+?(\d+\.?\d*) *% *", str(bill_rise))
        if percent:
            bill_rise = float(percent[1]) / 100
        elif isinstance(bill_rise, str):
            raise InputError(f'Give max_bill_rise in money, or as "10%"; not {bill_rise!r}.')
        share = _share("share_above", share_above, least=0) or 0.0
        if share and bill_rise is None:
            raise InputError("share_above is the share who may pass max_bill_rise. Give that too.")
        return cls(
            _share("max_extra_churn", extra_churn),
            _share("max_usage_change", usage_change),
            None if bill_rise is None else require_number("max_bill_rise", bill_rise, least=0),
            bool(percent),
            share,
        )

    def require_a_basis(self, basis: Mapping[str, Basis]) -> None:
        """A limit on what is only taken to stay the same would hold by assumption."""
        if self.usage_change is not None and basis["response"].status == UNKNOWN:
            raise InputError(
                "The record shows no response of usage to price, so no limit on usage can be "
                "checked. Assume one with elasticity= (--elasticity)."
            )
        if self.extra_churn is not None and basis["churn"].status == UNKNOWN:
            raise InputError(
                "Nobody left on record, so no limit on churn can be checked. Assume churn= and "
                "churn_elasticity= (--churn, --churn-elasticity)."
            )

    def excess(self, change: Change) -> list[float]:
        """Over each limit that is set, as a share of today's customers, usage or bills."""
        found = []
        if self.extra_churn is not None:
            found.append(change.left - self.extra_churn)
        if self.usage_change is not None:
            found.append(change.usage - self.usage_change)
        if self.bill_rise is not None:
            # A count of customers moves in steps, and a search can follow only a quantile.
            past = np.quantile(
                self._past_the_rise(change), 1 - self.share_above, method="inverted_cdf"
            )
            found.append(float(past / (change.bills.mean() or 1.0)))
        return found

    def hold(self, change: Change) -> bool:
        return Score(0.0, self.excess(change)).keeps_the_limits

    def reached(self, change: Change) -> list[str]:
        """How each limit stands, as a clause."""
        said = []
        if self.extra_churn is not None:
            most = f"{self.extra_churn:.2%}"
            said.append(f"a further {change.left:z.2%} of customers may leave (at most {most})")
        if self.usage_change is not None:
            said.append(f"usage changes by {change.usage:+z.2%} (at most {self.usage_change:+.2%})")
        if self.bill_rise is not None:
            rise = f"{100 * self.bill_rise:g}%" if self.rise_is_a_share else f"{self.bill_rise:g}"
            share = (self._past_the_rise(change) > 1e-9 * change.bills.mean()).mean()
            said.append(
                f"{share:.1%} of customers' bills rise by over {rise} (at most "
                f"{self.share_above:.1%})"
            )
        return said

    def _past_the_rise(self, change: Change) -> Floats:
        assert self.bill_rise is not None
        allowed = self.bill_rise * change.bills if self.rise_is_a_share else self.bill_rise
        return change.bill_changes - allowed


def _share(name: str, given: object, least: float = -1.0) -> float | None:
    if given is None:
        return None
    share = require_number(name, given)
    if not least <= share < 1:
        raise InputError(f"Give {name} as a share, such as 0.05 for 5%; not {share:g}.")
    return share
