"""Daily states: what a policy produces and a model is fitted to."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_irl.display import card
from bayes_irl.errors import InputError, require_count
from bayes_irl.plans import Plan
from bayes_irl.policy.habit import recent_usage
from bayes_irl.policy.terms import State

COLUMNS = ("customer", "date", "cycle", "plan", "usage", "quota_left", "days_left", "price")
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
        days = self._days.assign(recent_usage=self._state({"recent_usage"})["recent_usage"])
        note = f"Split at each customer's last {cycles} cycles."
        whole = replace(self, account={}, notes=(*self.notes, note))
        return whole._select(~held), replace(whole, _days=days)._select(held)

    def _repr_html_(self) -> str:
        title, *notes = repr(self).splitlines()
        return card(title, self._days.head(), map(str.strip, notes))

    def _select(self, wanted: NDArray[np.bool_]) -> "Usage":
        days = self._days[wanted].reset_index(drop=True)
        days["customer"] = days["customer"].cat.remove_unused_categories()
        return replace(
            self, _days=days, customers=self.customers.iloc[np.unique(self._customer[wanted])]
        )

    @property
    def _used_plans(self) -> tuple[Plan, ...]:
        return tuple(self.plans[code] for code in np.unique(self._days["plan"].cat.codes))

    def _covariates(self, needed: set[str]) -> list[str]:
        return [name for name in self._days.columns[len(COLUMNS) :] if name in needed]

    def __len__(self) -> int:
        return len(self._days)

    def __repr__(self) -> str:
        sizes = {"day": len(self), "cycle": self._cycles, "customer": len(self.customers),
                 "plan": len(self.plans)}  # fmt: skip
        lines = [
            "Usage: " + ", ".join(f"{n:,} {what}{'s' * (n != 1)}" for what, n in sizes.items())
        ]
        lines += [f"{n:>11,} {ACCOUNT[key]}" for key, n in self.account.items() if n]
        return "\n".join([*lines, *(f"  {note}" for note in self.notes)])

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
        if "recent_usage" in needed and "recent_usage" not in state:
            state["recent_usage"] = recent_usage(days["usage"].to_numpy(), self._customer_bounds)
        return state
