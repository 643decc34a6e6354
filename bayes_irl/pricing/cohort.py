"""The customers in a pricing question: those of a fit, or the one customer of a bare policy."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayes_irl.arrays import Floats, Mask, Places
from bayes_irl.diagnostics.warnings import refusals
from bayes_irl.diagnostics.warnings.assumption import ASSUMED, is_assumed
from bayes_irl.errors import InputError, require_number
from bayes_irl.inference import estimates
from bayes_irl.inference.new_customers import completed
from bayes_irl.inference.result import Result
from bayes_irl.policy.interface import KnownPolicy, PolicyFamily
from bayes_irl.pricing.history import History
from bayes_irl.seeds import key_of
from bayes_irl.tariffs.plan import Plan
from bayes_irl.usage.record import current_plans

_NO_SEGMENT = "(no usage)"
_REPLAYED_AT_ONCE = 2**21  # days × draws


@dataclass(frozen=True)
class Cohort:
    """Customers with the same coefficients form a unit, and are simulated once.

    `unit` is each customer's. `refusal` is why money is not to be valued. Once `replaying`, a
    customer who has a record is a unit of their own, and `rows` gives their place in it.
    """

    family: PolicyFamily
    source: Result | KnownPolicy
    customers: pd.DataFrame
    unit: Places
    keys: list[int]
    refusal: str | None
    eta: tuple[float, float] | None = None  # a range that replaces the source's own
    columns: Mapping[str, float] = field(default_factory=dict)
    replays: bool = False
    whole_cycles: bool = False  # whether a replay leaves out those of joining and leaving
    is_everyone: bool = False  # whether they are the fit's customers, and not a choice of them

    @classmethod
    def of(
        cls,
        source: Result | KnownPolicy,
        customers: estimates.Customers = None,
        eta: object = None,
        columns: Mapping[str, float] | None = None,
    ) -> "Cohort":
        if isinstance(source, KnownPolicy):
            if customers is not None:
                raise InputError("A bare policy has no customers to choose from. Use a fit.")
            table = pd.DataFrame(index=pd.Index(["policy"], name="customer"))
            family = source.family
            refusal = refusals.of_known_eta(source.coefficients["eta"])
            labels = table.index
        else:
            table = estimates.customer_table(source, customers)
            if customers is None:
                table = _with_those_without_usage(source)
            family = source.family
            refusal = refusals.of_eta(source)
            labels = _unit_labels(source, table)
        unit, distinct = pd.factorize(labels)
        if not isinstance(columns, Mapping | None):
            raise InputError('Give columns with the values to hold, as in {"temperature": 20}.')
        held = {name: require_number(name, value) for name, value in (columns or {}).items()}
        if unread := set(held) - family.columns:
            raise InputError(f"No term of this model reads the column {min(unread)!r}.")
        keys = [key_of(label) for label in distinct]
        fitted = cls(
            family, source, table, unit, keys, refusal, columns=held, is_everyone=customers is None
        )
        return fitted if eta is None else fitted.with_eta(eta)

    def replaying(self, whole_cycles: bool = False) -> "Cohort":
        if self.fit is None:
            return self
        labels = _unit_labels(self.fit, self.customers)
        labels = labels.where(self.rows < 0, "customer " + self.customers.index)
        unit, distinct = pd.factorize(labels)
        keys = [*map(key_of, distinct)]
        return replace(self, unit=unit, keys=keys, replays=True, whole_cycles=whole_cycles)

    @cached_property
    def rows(self) -> Places:
        """Each customer's place among those on record, or -1."""
        if self.fit is None:
            return np.full(len(self.unit), -1)
        return self.fit.usage.customers.index.get_indexer(self.customers.index)

    @cached_property
    def is_idle(self) -> Mask:
        """By customer, whether the ledger has them but they used nothing."""
        if self.fit is None:
            return np.zeros(len(self.unit), bool)
        return _is_idle(self.fit, self.customers)

    @property
    def is_new(self) -> Mask:
        return (self.rows < 0) & ~self.is_idle

    @cached_property
    def has_left(self) -> Mask:
        if self.fit is None:
            return np.zeros(len(self.unit), bool)
        ledger = self.fit.usage.ledger
        places = ledger.places(self.customers.index)
        return np.asarray((places >= 0) & ledger.has_left[places])

    def only(self, kept: Mask) -> "Cohort":
        """With some of the customers."""
        if kept.all():
            return self
        unit, distinct = pd.factorize(self.unit[kept])
        keys = [self.keys[old] for old in distinct]
        return replace(self, customers=self.customers[kept], unit=unit, keys=keys)

    def remaining(self, purpose: str) -> "Cohort":
        """Without those who have left."""
        if self.has_left.all():
            raise InputError(
                f"All of these customers have left, so there is nobody to {purpose}. If their "
                "`end` is only that of the export, read the usage with --column 'end=(none)'."
            )
        return self.only(~self.has_left)

    @cached_property
    def members(self) -> Places:
        """Each unit's first customer."""
        return np.unique(self.unit, return_index=True)[1]

    @cached_property
    def replayed(self) -> Places:
        """Each unit's place among the customers on record, or -1 if it is simulated afresh."""
        return self.rows[self.members] if self.replays else np.full(len(self.keys), -1)

    @cached_property
    def replayed_days(self) -> Places:
        """By unit."""
        if self.fit is None:
            return np.zeros(len(self.keys), np.int64)
        days = np.diff(self.fit.usage.customer_bounds)
        return np.where(self.replayed >= 0, days[self.replayed], 0)

    @property
    def held(self) -> frozenset[str]:
        """What a replay holds at its recorded value, though the plan would change it.

        The quota left and the days left also pick up runs and seasons. So they carry over only if
        customers are seen to heed the quota, and κ only if idle days do not come in runs.
        """
        assert self.fit
        if refusals.of_eta(self.fit) or self.eta == (0, 0):
            return frozenset({"quota_held", "pace", "days_left"})
        return frozenset({"quota_held"} if self.fit.diagnostics.get("idle_runs") else ())

    def with_eta(self, eta: object) -> "Cohort":
        """With a number, a pair or the result of `eta_bounds` in place of the source's η."""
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
        return replace(self, eta=(lower, upper), refusal=refusals.of_given_eta(lower, upper))

    def require_separate_eta(self) -> None:
        if "eta" not in (self.fit.model.names if self.fit else self.family.names):
            raise InputError("This model has no eta. Fit one that has.")
        if tied := self.unidentified & {"mu", "pack"}:
            raise InputError(
                f"This fit cannot take another eta: it does not tell eta from {min(tied)}. Fit "
                "again with a prior on eta."
            )

    @cached_property
    def rejection(self) -> str | None:
        return refusals.of_model(self.fit) if self.fit else None

    @property
    def is_assumed(self) -> bool:
        """Whether the user gave the response, and not the data."""
        return bool(self.eta or (self.fit and is_assumed(self.fit)))

    def marked(self, table: pd.DataFrame) -> pd.DataFrame:
        """With a column that says so, if the response is assumed: a file has no notes."""
        return table.assign(**{ASSUMED: True}) if self.fit and self.is_assumed else table

    @property
    def money_without_eta(self) -> float:
        """What a unit of money still adds to the family's values where η is 0."""
        return float(self.family.value_of_money(np.zeros(len(self.family.names))))

    @property
    def has_no_response(self) -> bool:
        """Whether usage is taken to stay the same, for want of a credible η."""
        return self.refusal is not None

    @property
    def bills_without_response(self) -> bool:
        return self.has_no_response and self.money_without_eta > 0

    @property
    def is_sample(self) -> bool:
        """Whether they stand for more customers than they are."""
        return bool(self.fit and self.fit.usage.is_sample and self.is_everyone)

    @cached_property
    def cycles(self) -> Floats:
        """How many each customer has in the ledger. A newcomer counts for the usual number."""
        if self.fit is None:
            return np.ones(len(self.unit))
        ledger = self.fit.usage.ledger
        return np.where(
            self.is_new, ledger.counts.mean(), ledger.counts[ledger.places(self.customers.index)]
        )

    @property
    def weights(self) -> Floats:
        """A sample is weighted to the segments' shares among all customers."""
        if not (self.fit and self.is_sample and "segment" in self.fit.model.levels):
            return np.ones(len(self.unit))
        segment = self.customers["segment"]
        weights = segment.map(self.fit.usage.census.segments) / segment.map(segment.value_counts())
        weights = weights.fillna(weights.mean())
        return np.asarray(weights / weights.mean())

    @property
    def fit(self) -> Result | None:
        return self.source if isinstance(self.source, Result) else None

    @property
    def unidentified(self) -> set[str]:
        names = set(self.fit.diagnostics["unidentified"]) if self.fit else set()
        return names - {"eta"} if self.eta else names

    @property
    def fitted_plans(self) -> tuple[Plan, ...]:
        return self.fit.usage.charged_plans if self.fit else ()

    @property
    def fitted_units(self) -> int:
        """Sets the default effort, which must not depend on who is asked about."""
        if self.fit and self.fit.is_per_customer:
            return self.fit.groups["posterior"].sizes["customer"]
        if self.fit is None or not self.fit.model.levels:
            return 1
        return self.fit.groups["posterior"].sizes[self.fit.model.levels[-1]]

    @property
    def is_point(self) -> bool:
        certain = self.fit is None or len(estimates.picks(self.fit)) == 1
        return certain and (self.eta is None or self.eta[0] == self.eta[1])

    def some_units(self, days: int, most: int | None = None) -> Places:
        """A fixed sample with about so many days to replay, and at most so many units."""
        order = np.argsort(self.keys, kind="stable")[:most]
        before = np.cumsum(self.replayed_days[order]) - self.replayed_days[order]
        return np.sort(order[before < days])

    def batches(self, units: Places, size: int, draws: int) -> list[Places]:
        """These units, at most `size` at a time, and fewer if they have many days to replay."""
        load = np.maximum(self.replayed_days[units] * draws / _REPLAYED_AT_ONCE, 1 / size)
        batch = np.floor(np.cumsum(load) - load + 1e-9)
        return np.split(units, np.flatnonzero(np.diff(batch)) + 1) if len(units) else []

    def customers_of(self, units: Places) -> pd.DataFrame:
        """The row of each unit's first customer."""
        return self.customers.iloc[self.members[units]]

    @cached_property
    def history(self) -> History:
        return History(self.fit, self.family.columns - set(self.columns))

    def current_plans(self, current: Plan | None) -> tuple[tuple[Plan, ...], Places]:
        """The plans that customers are on, and each customer's place among them."""
        if current is not None:
            return (current,), np.zeros(len(self.unit), np.int64)
        if self.fit is not None:
            usage = self.fit.usage
            if not self.is_new.any():
                held = current_plans(usage, self.customers.index)
                used, places = np.unique(held, return_inverse=True)
                return tuple(usage.plans[code] for code in used), places
        raise InputError("Say which plan these customers are on now, with current=.")

    def for_plans(self, plans: tuple[Plan, ...]) -> "Cohort":
        return replace(self, family=self.family.for_plans(plans))


def _is_idle(result: Result, table: pd.DataFrame) -> Mask:
    usage = result.usage
    return table.index.isin(usage.billed_customers.index[len(usage.customers) :])


def _with_those_without_usage(result: Result) -> pd.DataFrame:
    known, everyone = result.usage.customers, result.usage.billed_customers
    if everyone is known:
        return known
    table = completed(known, tuple(result.model.predictors), everyone)
    if "segment" in table:  # only the usage table may have told of segments
        table["segment"] = table["segment"].mask(
            _is_idle(result, table) & table["segment"].isna(), _NO_SEGMENT
        )
    return table


def _unit_labels(result: Result, table: pd.DataFrame) -> pd.Index:
    individual = "customer " + table.index
    if result.is_per_customer:
        return individual
    shared = pd.Index(["everyone"] * len(table))
    if result.model.by:
        shared = pd.Index(
            ("segment " + table["segment"]).fillna(individual.to_series(index=table.index))
        )
    return shared.where(~_is_idle(result, table), individual)
