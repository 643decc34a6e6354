"""Whom a counterfactual is about: a fit's customers, or the one customer of a bare policy."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_irl.analysis import groups
from bayes_irl.errors import InputError, require_number
from bayes_irl.inference.result import Result
from bayes_irl.plans import Plan
from bayes_irl.policy import habit
from bayes_irl.policy.daily import DailyPolicy
from bayes_irl.policy.family import Family
from bayes_irl.policy.habit import Habit
from bayes_irl.policy.kernel import Floats

Places = NDArray[np.int64]
REFUSALS = {
    "negative": "eta is negative, as if customers liked to pay",
    "unclear": "eta is not credibly positive",
    "confounded": "eta is not credibly positive: quotas that nobody has show much the same effect",
    "unidentified": "the data cannot identify eta (pass eta=, from eta_bounds, if you know it)",
    "absent": "the model has no eta",
}


def key_of(label: str) -> int:
    """The same in every run and for any company of other customers."""
    return int.from_bytes(hashlib.blake2b(label.encode(errors="replace"), digest_size=7).digest())


@dataclass(frozen=True)
class Subjects:
    """Customers with the same coefficients form a unit, and are simulated once.

    `unit` is each customer's. `refusal` is why money is not to be valued.
    """

    family: Family
    source: Result | DailyPolicy
    customers: pd.DataFrame
    unit: Places
    keys: list[int]
    refusal: str | None
    eta: tuple[float, float] | None = None  # a range that replaces the source's own
    columns: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        source: Result | DailyPolicy,
        customers: groups.Customers = None,
        eta: Any = None,
        columns: Mapping[str, float] | None = None,
    ) -> "Subjects":
        if isinstance(source, DailyPolicy):
            if customers is not None:
                raise InputError("A bare policy has no customers to choose from. Use a fit.")
            table = pd.DataFrame(index=pd.Index(["policy"], name="customer"))
            family = source._family
            response, labels = "positive" if source.utility.eta > 0 else "unclear", table.index
        else:
            table = groups.customer_table(source, customers)
            family = source.model._family(source.usage)
            response = source.diagnostics.get("price_response", "absent")
            labels = _unit_labels(source, table)
        unit, distinct = pd.factorize(labels)
        held = {name: require_number(name, value) for name, value in (columns or {}).items()}
        if unread := set(held) - family.columns:
            raise InputError(f"No term of this model reads the column {min(unread)!r}.")
        refusal = None if response == "positive" else REFUSALS[response]
        found = cls(family, source, table, unit, [*map(key_of, distinct)], refusal, None, held)
        return found if eta is None else found._with_eta(eta)

    def _with_eta(self, eta: Any) -> "Subjects":
        given = getattr(eta, "range", eta)
        pair = given if isinstance(given, tuple | list) else (given, given)
        if len(pair) != 2:
            raise InputError(
                "Give eta as a number, a (lower, upper) pair or the result of eta_bounds."
            )
        lower, upper = (require_number("eta", x, infinite=True) for x in pair)
        if not -np.inf < lower <= upper < np.inf:
            raise InputError(
                f"eta from {lower:g} to {upper:g} is not a finite range. Pass eta=(lower, upper) "
                "with the ends that you are prepared to assume."
            )
        self.require_separate_eta()
        refusal = None if lower > 0 else "the given range of eta reaches zero"
        return replace(self, eta=(lower, upper), refusal=refusal)

    def require_separate_eta(self) -> None:
        if "eta" not in self.family.names:
            raise InputError("This model has no eta. Fit one that has.")
        if tied := self.unidentified & {"mu", "pack"}:
            raise InputError(
                f"This fit cannot take another eta: it does not tell eta from {min(tied)}. Fit "
                "again with a prior on eta."
            )

    @property
    def is_sample(self) -> bool:
        """Whether they stand for more customers than they are."""
        return bool(
            self.fit and self.fit.usage._is_sample and self.customers is self.fit.usage.customers
        )

    @property
    def weights(self) -> Floats:
        """A sample is weighted to the segments' shares among all customers."""
        if not (self.fit and self.is_sample and "segment" in self.fit.model._levels):
            return np.ones(len(self.unit))
        segment = self.customers["segment"]
        weights = segment.map(self.fit.usage._whole.segments) / segment.map(segment.value_counts())
        return np.asarray(weights / weights.mean())

    @property
    def fit(self) -> Result | None:
        return self.source if isinstance(self.source, Result) else None

    @property
    def unidentified(self) -> set[str]:
        found = set(self.fit.diagnostics["unidentified"]) if self.fit else set()
        return found - {"eta"} if self.eta else found

    @property
    def fitted_plans(self) -> tuple[Plan, ...]:
        return self.fit.usage._used_plans if self.fit else ()

    @property
    def fitted_units(self) -> int:
        """Sets the default effort, which must not depend on who is asked about."""
        by = self.fit.model._levels if self.fit else ()
        return self.fit._groups["posterior"].sizes[by[-1]] if self.fit and by else 1

    @property
    def is_point(self) -> bool:
        certain = self.fit is None or len(groups.picks(self.fit)) == 1
        return certain and (self.eta is None or self.eta[0] == self.eta[1])

    def batches(self, size: int) -> list[Places]:
        return np.split(np.arange(len(self.keys)), range(size, len(self.keys), size))

    def coefficients(self, units: Places, draws: int, seed: int) -> Floats:
        """Shaped (draws, units, terms)."""
        terms = len(self.family.names)
        if isinstance(self.source, DailyPolicy):
            known = self.source.utility._coefficients
            values = np.tile([known[name] for name in self.family.names], (draws, len(units), 1))
        else:
            picks = np.resize(groups.picks(self.source, draws), draws)
            rows = self._rows(units)
            values = np.array(
                groups.coefficients(self.source, rows, picks, np.random.default_rng(0))
            )
            if self.source.model.by:  # a newcomer's draws must not depend on who else is new
                for at in np.flatnonzero(
                    self.source.usage.customers.index.get_indexer(rows.index) < 0
                ):
                    rng = np.random.default_rng([seed, self.keys[units[at]]])
                    values[:, at] = groups.coefficients(self.source, rows.iloc[[at]], picks, rng)[
                        :, 0
                    ]
        if self.eta:
            even = np.random.default_rng(seed).permutation(
                np.linspace(*self.eta, 2 * draws + 1)[1::2]
            )
            values[..., self.family.names.index("eta")] = even[:, None]
        return values[..., :terms]

    def _rows(self, units: Places) -> pd.DataFrame:
        return self.customers.iloc[np.unique(self.unit, return_index=True)[1][units]]

    def history(self, units: Places) -> tuple[dict[str, Floats], Places, Places]:
        """The covariates on record, and for each unit the first day and number of days to use."""
        first = np.zeros(len(units), np.int64)
        if self.fit is None:
            return {}, first, first + 1
        usage = self.fit.usage
        names = usage._covariates(self.family.columns - {*self.columns, *habit.COLUMNS})
        recorded = {name: usage._days[name].to_numpy() for name in names}
        if not recorded or "customer" not in self.fit.model._levels:
            return recorded, first, first + len(usage)
        own = usage.customers.index.get_indexer(self._rows(units).index)
        bounds = usage._customer_bounds
        return (
            recorded,
            np.where(own < 0, 0, bounds[own]),
            np.where(own < 0, len(usage), np.diff(bounds)[own]),
        )

    def habit_at(self, units: Places, when: Floats) -> Habit:
        """A fitted customer's own, at the share `when` of their record. Others start with none."""
        if self.fit is None:
            return Habit()
        (recent, usual, ceilings), usage = self._habits, self.fit.usage
        own = usage.customers.index.get_indexer(self._rows(units).index)[:, None]
        known, bounds = (own >= 0) & ("customer" in self.fit.model._levels), usage._customer_bounds
        day = bounds[:-1][own] + (when * np.diff(bounds)[own]).astype(np.int64)
        ceiling = np.where(known, ceilings[own], ceilings.max())
        return Habit.settled(known * recent[day], known * usual[day], ceiling)

    @cached_property
    def _habits(self) -> tuple[Floats, Floats, Floats]:
        assert self.fit
        state = self.fit.usage._state(set(habit.COLUMNS))
        recent, usual = (state[name] for name in habit.COLUMNS)
        return recent, usual, habit.ceilings(recent, self.fit.usage._customer_bounds)

    def current_plans(self, current: Plan | None) -> tuple[tuple[Plan, ...], Places]:
        """The plans that customers are on, and each customer's place among them."""
        if current is not None:
            return (current,), np.zeros(len(self.unit), np.int64)
        if self.fit is not None:
            usage = self.fit.usage
            rows = usage.customers.index.get_indexer(self.customers.index)
            if (rows >= 0).all():
                last = usage._days["plan"].cat.codes.to_numpy()[usage._customer_bounds[1:] - 1]
                used, places = np.unique(last[rows], return_inverse=True)
                return tuple(usage.plans[code] for code in used), places
        raise InputError("Say which plan these customers are on now, with current=.")


def _unit_labels(result: Result, table: pd.DataFrame) -> pd.Index:
    if not result.model.by:
        return pd.Index(["everyone"] * len(table))
    own = "customer " + table.index
    if result.model.by != "segment":
        return own
    return pd.Index(("segment " + table["segment"]).fillna(own.to_series(index=table.index)))
