"""Whom a counterfactual is about: a fit's customers, or the one customer of a bare policy."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_irl.arrays import Floats, Places
from bayes_irl.errors import InputError, require_number
from bayes_irl.inference import estimates
from bayes_irl.inference.result import Result
from bayes_irl.plans import Plan
from bayes_irl.policy.interface import KnownPolicy, PolicyFamily
from bayes_irl.policy.terms import is_money
from bayes_irl.usage import habit
from bayes_irl.usage.habit import Habit

_REPLAYED_AT_ONCE = 2**21  # days × draws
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
class Audience:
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
    whole_cycles: bool = False  # whether a replay leaves out those that the record cuts short

    @classmethod
    def of(
        cls,
        source: Result | KnownPolicy,
        customers: estimates.Customers = None,
        eta: Any = None,
        columns: Mapping[str, float] | None = None,
    ) -> "Audience":
        if isinstance(source, KnownPolicy):
            if customers is not None:
                raise InputError("A bare policy has no customers to choose from. Use a fit.")
            table = pd.DataFrame(index=pd.Index(["policy"], name="customer"))
            family = source.family
            response, labels = (
                "positive" if source.coefficients["eta"] > 0 else "unclear",
                table.index,
            )
        else:
            table = estimates.customer_table(source, customers)
            family = source.model.family(source.usage)
            response = source.diagnostics.get("price_response", "absent")
            labels = _unit_labels(source, table)
        unit, distinct = pd.factorize(labels)
        held = {name: require_number(name, value) for name, value in (columns or {}).items()}
        if unread := set(held) - family.columns:
            raise InputError(f"No term of this model reads the column {min(unread)!r}.")
        refusal = None if response == "positive" else REFUSALS[response]
        found = cls(family, source, table, unit, [*map(key_of, distinct)], refusal, None, held)
        return found if eta is None else found._with_eta(eta)

    def replaying(self, whole_cycles: bool = False) -> "Audience":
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
        return np.diff(self.fit.usage.customer_bounds)[self.replayed] * (self.replayed >= 0)

    @property
    def held(self) -> frozenset[str]:
        """What a replay holds at its recorded value, though the plan would change it.

        The quota left and the days left also pick up runs and seasons. So they carry over only if
        customers are seen to heed the quota, and κ only if idle days do not come in runs.
        """
        assert self.fit
        if self.fit.diagnostics.get("price_response") != "positive" or self.eta == (0, 0):
            return frozenset({"quota_held", "pace", "days_left"})
        return frozenset({"quota_held"} if self.fit.diagnostics.get("idle_runs") else ())

    def _with_eta(self, eta: Any) -> "Audience":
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
            self.fit and self.fit.usage.is_sample and self.customers is self.fit.usage.customers
        )

    @cached_property
    def cycles(self) -> Floats:
        """How many each customer has on record. A newcomer counts for the usual number."""
        if self.fit is None:
            return np.ones(len(self.unit))
        usage = self.fit.usage
        counts = np.bincount(usage.customer[usage.cycle_bounds[:-1]])
        return np.where(self.rows < 0, counts.mean(), counts[self.rows])

    @property
    def weights(self) -> Floats:
        """A sample is weighted to the segments' shares among all customers."""
        if not (self.fit and self.is_sample and "segment" in self.fit.model.levels):
            return np.ones(len(self.unit))
        segment = self.customers["segment"]
        weights = segment.map(self.fit.usage.census.segments) / segment.map(segment.value_counts())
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
        return self.fit.usage.used_plans if self.fit else ()

    @property
    def fitted_units(self) -> int:
        """Sets the default effort, which must not depend on who is asked about."""
        by = self.fit.model.levels if self.fit else ()
        return self.fit.groups["posterior"].sizes[by[-1]] if self.fit and by else 1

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

    def coefficients(self, units: Places, draws: int, seed: int) -> Floats:
        """Shaped (draws, units, terms)."""
        terms = len(self.family.names)
        if isinstance(self.source, KnownPolicy):
            known = self.source.coefficients
            values = np.tile([known[name] for name in self.family.names], (draws, len(units), 1))
        else:
            picks = np.resize(estimates.picks(self.source, draws), draws)
            rows = self._rows(units)
            values = np.array(
                estimates.coefficients(self.source, rows, picks, np.random.default_rng(0))
            )
            if self.source.model.by:  # a newcomer's draws must not depend on who else is new
                for at in np.flatnonzero(self.rows[self.members[units]] < 0):
                    rng = np.random.default_rng([seed, self.keys[units[at]]])
                    values[:, at] = estimates.coefficients(
                        self.source, rows.iloc[[at]], picks, rng
                    )[:, 0]
        if self.eta:
            even = np.random.default_rng(seed).permutation(
                np.linspace(*self.eta, 2 * draws + 1)[1::2]
            )
            values[..., self.family.names.index("eta")] = even[:, None]
        return self._for_replay(values[..., :terms], units)

    def _for_replay(self, values: Floats, units: Places) -> Floats:
        """Nobody uses more because it costs more, and those set apart do not respond at all."""
        replayed = self.replayed[units] >= 0
        if self.fit is None or not replayed.any():
            return values
        apart = replayed & self._rows(units).index.isin(list(self.fit.set_apart))
        for k, term in enumerate(self.family.terms):
            if term.name == "eta" and self.family.reference is None:
                values[:, replayed, k] = values[:, replayed, k].clip(0)
            if is_money(term) or term.column in ("quota_held", "pace"):
                values[:, apart, k] = 0.0
        return values

    def _rows(self, units: Places) -> pd.DataFrame:
        return self.customers.iloc[self.members[units]]

    def history(self, units: Places) -> tuple[dict[str, Floats], Places, Places]:
        """The covariates on record, and for each unit the first day and number of days to use."""
        first = np.zeros(len(units), np.int64)
        if self.fit is None:
            return {}, first, first + 1
        usage = self.fit.usage
        names = usage.covariates(self.family.columns - {*self.columns, *habit.COLUMNS})
        recorded = {name: usage.days[name].to_numpy() for name in names}
        if not recorded or "customer" not in self.fit.model.levels:
            return recorded, first, first + len(usage)
        own = usage.customers.index.get_indexer(self._rows(units).index)
        bounds = usage.customer_bounds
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
        known, bounds = (own >= 0) & ("customer" in self.fit.model.levels), usage.customer_bounds
        day = bounds[:-1][own] + (when * np.diff(bounds)[own]).astype(np.int64)
        ceiling = np.where(known, ceilings[own], ceilings.max())
        return Habit.settled(known * recent[day], known * usual[day], ceiling)

    @cached_property
    def _habits(self) -> tuple[Floats, Floats, Floats]:
        assert self.fit
        state = self.fit.usage.state(set(habit.COLUMNS))
        recent, usual = (np.asarray(state.columns[name]) for name in habit.COLUMNS)
        return recent, usual, habit.ceilings(recent, self.fit.usage.customer_bounds)

    def current_plans(self, current: Plan | None) -> tuple[tuple[Plan, ...], Places]:
        """The plans that customers are on, and each customer's place among them."""
        if current is not None:
            return (current,), np.zeros(len(self.unit), np.int64)
        if self.fit is not None:
            usage, rows = self.fit.usage, self.rows
            if (rows >= 0).all():
                last = usage.days["plan"].cat.codes.to_numpy()[usage.customer_bounds[1:] - 1]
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
