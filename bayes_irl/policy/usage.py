"""Daily states: what a policy produces and a model is fitted to."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_irl.display import card
from bayes_irl.errors import InputError, require_count
from bayes_irl.plans import Plan
from bayes_irl.policy import habit, tariff
from bayes_irl.policy.census import Census, part_count, part_of
from bayes_irl.policy.terms import State
from bayes_irl.threads import in_threads

COLUMNS = ("customer", "date", "cycle", "plan", "usage", "quota_left", "days_left", "price")
PACK = "pack"  # a further column, if a plan has packs: the size of the one bought, or 0
MAX_DAYS = 200_000_000

ACCOUNT = {
    "rows_read": "rows read",
    "title_rows": "rows above the header",
    "empty_rows": "empty rows",
    "total_rows": "rows of totals",
    "rows_summed": "rows added to another of the same day",
    "blank_usage": "rows with no usage value, treated as missing",
    "negative_dropped": "negative rows dropped",
    "negative_zeroed": "negative rows set to zero",
    "duplicates_dropped": "exact duplicates dropped (see --duplicates)",
    "duplicates_kept": "exact duplicates kept as real (see --duplicates)",
    "first_readings": "first readings of a meter, which only set its level",
    "faulty_readings": "meter readings set aside as drop-outs or glitches",
    "meter_resets": "meter resets, counted from zero",
    "days_estimated": "days given an even share of a rise over several days",
    "before_start": "rows before the customer's start (see --outside)",
    "after_end": "rows after the customer's end (see --outside)",
    "outside_dropped": "of those rows dropped",
    "days_skipped": "missing days skipped",
    "days_filled": "missing days filled with zero",
    "partial_cycles": "cycles that lack some of their days",
    "plan_changes": "changes of plan within a cycle",
    "past_cap_dropped": "days past a hard cap dropped",
    "uncertain_days": "days kept whose quota left may be too high, as an earlier day is missing",
    "uncertain_dropped": "days dropped as their quota left is uncertain",
    "customers_without_usage": "listed customers with no usage, left out",
}


def starts_of_runs(*keys: NDArray[Any]) -> NDArray[np.bool_]:
    """True where a row begins a new run of equal keys."""
    first = np.zeros(len(keys[0]), dtype=bool)
    first[:1] = True
    for key in keys:
        first[1:] |= key[1:] != key[:-1]
    return first


def rows_of_runs(bounds: NDArray[np.int64], runs: NDArray[np.int64]) -> NDArray[np.int64]:
    """The rows of these runs, one run after another. Run r is bounds[r] to bounds[r + 1]."""
    starts, lengths = bounds[runs], np.diff(bounds)[runs]
    shifts = np.repeat(starts - np.cumsum(lengths) + lengths, lengths)
    return shifts + np.arange(len(shifts))


def is_weekend(dates: NDArray[np.datetime64]) -> NDArray[np.float64]:
    return (~np.is_busday(dates.astype("datetime64[D]"))).astype(float)


@dataclass(frozen=True, eq=False, repr=False)
class Usage:
    """Checked daily states, from `read_usage` or `Policy.simulate`.

    `customers` has a row for each customer, with the segment and attributes if there are any.
    `account` counts what was read, summed, filled and set aside; `notes` say what was assumed.
    """

    _days: pd.DataFrame  # in order of customer and time; customer and plan are categorical
    plans: tuple[Plan, ...]
    customers: pd.DataFrame
    account: Mapping[str, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    unit: str | None = None
    kilo: int = 1000  # MB in a GB, for plans that are read later
    _census: Census | None = None  # if these are only some of the customers

    def to_frame(self) -> pd.DataFrame:
        """A row for each customer and day, with any segment and covariates last."""
        frame = self._days.astype({"customer": str, "plan": str})
        if "segment" in self.customers:
            frame["segment"] = self.customers["segment"].to_numpy()[self._customer]
        return frame

    def split(self, cycles: int = 1) -> tuple["Usage", "Usage"]:
        """Days to fit and days to score: each customer's last `cycles`, but never their first."""
        cycles, first = require_count("cycles", cycles), self._cycle_bounds[:-1]
        own = pd.Series(self._customer[first]).groupby(self._customer[first])
        late = (own.cumcount(ascending=False) < cycles) & (own.cumcount() > 0)
        if not late.any():
            raise InputError("Every customer has one cycle, so there is none to hold out.")
        held = np.repeat(late.to_numpy(), np.diff(self._cycle_bounds))
        # The later days keep their memory of the earlier ones.
        state = self._state(set(habit.COLUMNS))
        days = self._days.assign(**{name: state[name] for name in habit.COLUMNS})
        note = f"Split at each customer's last {cycles} cycles."
        whole = replace(self, account={}, notes=(*self.notes, note))
        return whole._select(~held), replace(whole, _days=days)._select(held)

    def _repr_html_(self) -> str:
        title, *notes = repr(self).splitlines()
        return card(title, self._days.head(), map(str.strip, notes))

    def _select(self, wanted: NDArray[Any]) -> "Usage":
        """Some days, by a mask or by their places in order."""
        days, owner = self._days.iloc[wanted].reset_index(drop=True), self._customer[wanted]
        first = starts_of_runs(owner)
        customers = self.customers.iloc[owner[first]]
        ids = customers.index.rename(None)
        days["customer"] = pd.Categorical.from_codes(np.cumsum(first) - 1, ids)
        return replace(self, _days=days, customers=customers)

    def _of_customers(self, places: NDArray[Any]) -> "Usage":
        return self._select(rows_of_runs(self._customer_bounds, places))

    @classmethod
    def _joined(cls, parts: list["Usage"]) -> "Usage":
        """Of parts with no customer in common."""
        customers = pd.concat(part.customers for part in parts).sort_index()
        days = pd.concat(part._days.astype({"customer": str}) for part in parts)
        days["customer"] = pd.Categorical(days["customer"], customers.index.rename(None))
        days = days.sort_values("customer", kind="stable", ignore_index=True)
        return replace(parts[0], _days=days, customers=customers)

    @property
    def _parts(self) -> int:
        return 1 if self._census else part_count(self.account.get("rows_read") or len(self))

    def _map(self, function: Callable[["Usage", int], Any], label: str | None) -> list[Any]:
        """Run on each part and its number, as `PartitionedUsage` does on the same parts."""
        owner, whole = part_of(self.customers.index, self._parts), self._whole

        def run(number: int) -> Any:
            part = self._of_customers(np.flatnonzero(owner == number))
            return function(replace(part, _census=whole), number)

        return in_threads(run, np.unique(owner).tolist(), label)

    @cached_property
    def _whole(self) -> Census:
        if self._census:
            return self._census
        left, plan = self._days["quota_left"].to_numpy(), self._days["plan"]
        segments = self.customers.get("segment", pd.Series([], dtype=str))
        return Census(
            len(self),
            self._cycles,
            len(self.customers),
            float(left.max(where=np.isfinite(left), initial=0)),
            sorted(plan.unique()),
            segments.value_counts().to_dict(),
        )

    @property
    def _is_sample(self) -> bool:
        return len(self.customers) < self._whole.customers

    @property
    def _used_plans(self) -> tuple[Plan, ...]:
        return tuple(plan for plan in self.plans if plan.name in self._whole.plans)

    @property
    def _bought(self) -> NDArray[np.float64]:
        return self._days[PACK].to_numpy() if PACK in self._days else np.zeros(len(self))

    def _covariates(self, needed: set[str]) -> list[str]:
        return [name for name in self._days.columns[len(COLUMNS) :] if name in needed]

    def __len__(self) -> int:
        return len(self._days)

    def __repr__(self) -> str:
        own = Census(len(self), self._cycles, len(self.customers), 0, (), {})
        return described(own, self)

    @cached_property
    def _customer(self) -> NDArray[np.int64]:
        """Each day's row in `customers`."""
        return self._days["customer"].cat.codes.to_numpy(dtype=np.int64)

    @cached_property
    def _cycle_bounds(self) -> NDArray[np.int64]:
        first = starts_of_runs(self._customer, self._days["cycle"].to_numpy())
        return np.append(np.flatnonzero(first), len(self))

    @cached_property
    def _customer_bounds(self) -> NDArray[np.int64]:
        return np.searchsorted(self._customer, np.arange(len(self.customers) + 1))

    @property
    def _cycles(self) -> int:
        return len(self._cycle_bounds) - 1

    def _state(self, needed: set[str]) -> State:
        """The states as arrays, with those of the `needed` columns that exist or can be derived."""
        days = self._days
        wanted = ["quota_left", "days_left", "price"]
        wanted += self._covariates(needed)
        state = {name: days[name].to_numpy(dtype=float) for name in wanted}
        for name in wanted[3:]:
            if not (known := np.isfinite(state[name])).all():
                day = days.iloc[int(np.argmin(known))]
                raise InputError(
                    f"The column {name!r} has no value on {(~known).sum():,} days, first for "
                    f"customer {day['customer']!r} in cycle {day['cycle']} with "
                    f"{day['days_left']} days left. Fill it in, or leave its term out."
                )
        if "weekend" in needed and "weekend" not in state:
            if days["date"].isna().any():
                raise InputError(
                    "The weekend term needs dates. Add a `date` column, or a `weekend` column "
                    "of 0 and 1, or leave the term out."
                )
            state["weekend"] = is_weekend(days["date"].to_numpy())
        if unknown := needed & set(habit.COLUMNS) - set(state):
            found = habit.habit_columns(days["usage"].to_numpy(), self._customer_bounds)
            state |= {name: found[name] for name in unknown}
        if any(plan.tiers or plan.packs or plan.throttled for plan in self._used_plans):
            state |= tariff.columns(self.plans, days["plan"].cat.codes.to_numpy())
            if tariff.tiers(state):
                state[tariff.OVERAGE] = self._overage_so_far()
        return state

    def _overage_so_far(self) -> NDArray[np.float64]:
        """Before each day. After a change of plan, earlier usage counts against the new quota."""
        days, plan = self._days, self._days["plan"].cat.codes.to_numpy()
        cycle = np.repeat(np.arange(self._cycles), np.diff(self._cycle_bounds))
        first, net = starts_of_runs(cycle, plan), days["usage"] - self._bought
        used = (net.groupby(cycle).cumsum() - net) * starts_of_runs(plan)
        carried = (used - np.array([p.quota for p in self.plans])[plan]).clip(lower=0)
        today = (net - days["quota_left"]).clip(lower=0)
        so_far = (today + carried).groupby(np.cumsum(first)).cumsum() - today
        return so_far.clip(lower=0).to_numpy()


def described(sizes: Census, usage: Any) -> str:
    counts = {"day": sizes.days, "cycle": sizes.cycles, "customer": sizes.customers,
              "plan": len(usage.plans)}  # fmt: skip
    lines = ["Usage: " + ", ".join(f"{n:,} {what}{'s' * (n != 1)}" for what, n in counts.items())]
    lines += [f"{n:>11,} {ACCOUNT[key]}" for key, n in usage.account.items() if n]
    return "\n".join([*lines, *(f"  {note}" for note in usage.notes)])


def require_attribute(customers: pd.DataFrame, column: str) -> pd.Series:
    if column not in customers:
        raise InputError(
            f"The model needs each customer's {column!r}. Add that column to the customers table"
            + (
                " or the usage table, or let find_segments make one."
                if column == "segment"
                else "."
            )
        )
    cells = customers[column]
    if (unknown := cells.isna() | cells.isin([np.inf, -np.inf])).any():
        raise InputError(
            f"{unknown.sum():,} customers have no {column!r}, such as {unknown.idxmax()!r}. "
            "Give each one a value."
        )
    return cells
