"""Daily states: what a policy produces and a model is fitted to."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_irl.arrays import Floats, Mask, Places, owners, rows_of_runs, starts_of_runs
from bayes_irl.errors import InputError
from bayes_irl.tariffs.plan import Plan
from bayes_irl.tariffs.price_list import PriceList
from bayes_irl.tariffs.terms import Terms
from bayes_irl.tariffs.traits import has_tiers, simplified
from bayes_irl.threads import in_threads
from bayes_irl.usage import habit
from bayes_irl.usage.account import ACCOUNT
from bayes_irl.usage.calendar import NO_DATE, as_times
from bayes_irl.usage.census import Census, part_count, part_of
from bayes_irl.usage.contracts import Listed, numbered_ledger
from bayes_irl.usage.ledger import Ledger
from bayes_irl.usage.state import QUOTA, State, cycle_columns, spend
from bayes_irl.usage.unknown_days import usage_by_date

COLUMNS = ("customer", "date", "cycle", "plan", "usage", "quota_left", "days_left", "price")
PACK = "pack"  # a further column, if a plan has packs: the size of the one bought, or 0
CYCLE_START = "cycle_start"  # a further column, if fees or quotas change: the cycle's first date
WEEKDAY = "(weekday)"  # a column of a state, named so that no covariate has its name
# Further columns, where they matter. They serve the terms and the bill, and users do not see them.
_HIDDEN = "(ledger) "
ADDED = _HIDDEN + "added"  # quota that came or went overnight, by the table's own quota left
UNSEEN = _HIDDEN + "unseen"  # overage since the day before: on days without a row, or by rounding
UNKNOWN_DAYS = _HIDDEN + "unknown days"  # so far, on whose estimate the quota left rests
CYCLE_DAYS, DAYS_HELD = _HIDDEN + "cycle days", _HIDDEN + "days held"
ROUNDED = _HIDDEN + "rounded to "  # and an increment: the usage with each record rounded up
MAX_DAYS = 200_000_000

Output = TypeVar("Output")


def rounded_column(increment: float) -> str:
    return f"{ROUNDED}{increment:.12g}"


def is_weekend(dates: NDArray[np.datetime64]) -> NDArray[np.float64]:
    return (~np.is_busday(dates.astype("datetime64[D]"))).astype(float)


def weekday_of(dates: NDArray[np.datetime64]) -> NDArray[np.float64]:
    """From 0 for Monday, or -1 where there is no date."""
    days = dates.astype("datetime64[D]").view(np.int64)
    return np.where(np.isnat(dates), -1.0, (days + 3) % 7)


@dataclass(frozen=True, eq=False, repr=False)
class DailyStates:
    """A row for each customer and day, with what is known of the customers and the reading.

    `customers` has a row for each customer. `account` counts what was read, summed, filled and set
    aside, and `notes` say what was assumed.
    """

    days: pd.DataFrame  # in order of customer and time; customer and plan are categorical
    plans: tuple[Plan, ...]
    customers: pd.DataFrame
    account: Mapping[str, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    unit: str | None = None
    kilo: int = 1000  # MB in a GB, for plans that are read later
    given_census: Census | None = None  # if these are only some of the customers
    prices: pd.DataFrame | None = None  # the history of a PriceList
    given_ledger: Ledger | None = None  # simulated days have none, and speak for themselves
    currency: str | None = None  # only a label

    def to_frame(self) -> pd.DataFrame:
        """A row for each customer and day, with any segment and covariates last."""
        shown = [name for name in self.days if not name.startswith(_HIDDEN)]
        frame = self.days[shown].astype({"customer": str, "plan": str})
        if any(plan.minimum for plan in self.plans):  # as on a bill, without what that covers
            terms, spell = self._spells
            frame["quota_left"] = spend(frame["quota_left"].to_numpy(), terms.covered[spell])
        if "segment" in self.customers:
            frame["segment"] = self.customers["segment"].to_numpy()[self.customer]
        return frame

    def select(self, wanted: Mask | Places) -> "DailyStates":
        """Some days, by a mask or by their places in order."""
        days = self.days.iloc[wanted].reset_index(drop=True)
        owner = self.customer[wanted]
        first = starts_of_runs(owner)
        customers = self.customers.iloc[owner[first]]
        ids = customers.index.rename(None)
        days["customer"] = pd.Categorical.from_codes(np.cumsum(first) - 1, ids)
        return replace(self, days=days, customers=customers)

    def of_customers(self, places: Places) -> "DailyStates":
        """All the days of the customers at these rows of `customers`."""
        return self.select(rows_of_runs(self.customer_bounds, places))

    def with_usage_by_date(self) -> "DailyStates":
        """With a ledger that knows what these customers used on each date."""
        dates = self.days["date"].to_numpy()
        if np.isnat(dates).any():
            return self
        by_date = usage_by_date(self.customer, as_times(dates), self.days["usage"].to_numpy())
        return replace(self, given_ledger=replace(self.ledger, by_date=by_date))

    def with_own_ledger(self, without_usage: pd.Index | None = None) -> "DailyStates":
        """With a ledger of only these days' customers, and of those others."""
        ids = self.customers.index.append([] if without_usage is None else without_usage)
        return replace(self, given_ledger=self.ledger.of_customers(ids))

    @property
    def part_count(self) -> int:
        if self.given_census:
            return 1
        return part_count(self.account.get("rows_read") or len(self))

    def map_parts(
        self, function: Callable[["DailyStates", int], Output], label: str | None
    ) -> list[Output]:
        """Run on each part and its number, as `Partitions` does on the same parts."""
        owner = part_of(self.customers.index, self.part_count)
        numbers, whole, idle = np.unique(owner), self.census, self.ledger.without_usage.index
        idle_owner = numbers[part_of(idle, len(numbers))]

        def run(number: int) -> Output:
            part = self.of_customers(np.flatnonzero(owner == number))
            part = part.with_own_ledger(idle[idle_owner == number])
            return function(replace(part, given_census=whole), number)

        return in_threads(run, numbers.tolist(), label)

    @cached_property
    def census(self) -> Census:
        if self.given_census:
            return self.given_census
        left = self.days["quota_left"].to_numpy()
        segments = self.customers.get("segment", pd.Series([], dtype=str))
        return Census(
            days=len(self),
            cycles=self.cycle_count,
            customers=len(self.customers),
            largest_left=float(left.max(where=np.isfinite(left), initial=0)),
            plans=sorted(self.days["plan"].unique()),
            segments=segments.value_counts().to_dict(),
        )

    @property
    def is_sample(self) -> bool:
        return len(self.customers) < self.census.customers

    @property
    def used_plans(self) -> tuple[Plan, ...]:
        return tuple(plan for plan in self.plans if plan.name in self.census.plans)

    @cached_property
    def ledger(self) -> Ledger:
        if self.given_ledger:
            return self.given_ledger
        unknown = np.full(len(self.customers), NO_DATE)
        return numbered_ledger(self.days, self.plans, Listed(unknown, unknown, has_ends=True))[0]

    @cached_property
    def billed_customers(self) -> pd.DataFrame:
        """The `customers`, and in a log of events those who had none, and so used nothing."""
        idle = self.ledger.without_usage
        if not self.ledger.gaps_are_zero or not len(idle):
            return self.customers
        return pd.concat([self.customers, idle.reindex(columns=self.customers.columns)])

    @property
    def ledger_rows(self) -> Places:
        """Each recorded cycle's."""
        first = self.cycle_bounds[:-1]
        customer = self.ledger.places(self.customers.index)[self.customer[first]]
        return self.ledger.rows_of(customer, self.days["cycle"].to_numpy()[first])

    @property
    def times(self) -> Places:
        """Each day's, as the ledger counts them."""
        renewal = self.ledger.cycles.renewal[self.ledger_rows]
        return np.asarray(
            renewal.repeat(np.diff(self.cycle_bounds)) - self.days["days_left"].to_numpy()
        )

    @cached_property
    def price_list(self) -> PriceList:
        return PriceList(self.plans, self.prices)

    @property
    def plan(self) -> Places:
        """Each day's place in `plans`."""
        return np.asarray(self.days["plan"].array.codes)

    @cached_property
    def plans_had(self) -> Mask:
        """Shaped (customers, plans)."""
        had = np.zeros((len(self.customers), len(self.plans)), bool)
        had[self.customer, self.plan] = True
        return had

    @property
    def has_moves_or_leavers(self) -> bool:
        return bool(self.ledger.has_left.any() or self.plans_had.sum(axis=1).max() > 1)

    @cached_property
    def _spells(self) -> tuple[Terms, Places]:
        """The terms of each run of days that share them, and each day's run."""
        _, version = self.price_list.versions(self.plan, self.days["date"].to_numpy())
        opens = starts_of_runs(self.customer, self.days["cycle"].to_numpy(), version)
        first = self.days[opens].reindex(columns=["date", CYCLE_START, CYCLE_DAYS, DAYS_HELD])
        plan = self.plan[opens]
        usual = pd.Series(np.array([own.cycle_days for own in self.plans])[plan], first.index)
        terms = self.price_list.terms(
            plan,
            first["date"].to_numpy(),
            first[CYCLE_START].astype(first["date"].dtype).fillna(first["date"]).to_numpy(),
            first[CYCLE_DAYS].fillna(usual).to_numpy(),
            first[DAYS_HELD].fillna(usual).to_numpy(),
        )
        return terms, np.cumsum(opens) - 1

    @property
    def quotas(self) -> Floats:
        """By day, its cycle's whole quota, with what a minimum charge pays for."""
        terms, spell = self._spells
        return terms.at_the_margin().quota[spell]

    @property
    def cycle_lengths(self) -> Floats:
        """By day, the days from its cycle's start, or the customer's, to the renewal."""
        days, first = self.days, self.cycle_bounds[:-1]
        left = days["quota_left"].to_numpy()
        days_left = np.where(np.isfinite(left), days["days_left"], 0.0)
        usual = np.array([plan.cycle_days for plan in self.plans], float)[self.plan[first]]
        stated = days[CYCLE_DAYS].to_numpy(float)[first] if CYCLE_DAYS in days else usual
        otherwise = np.fmax(stated, np.maximum.reduceat(days_left, first).clip(1))
        is_untouched = np.isfinite(left[first]) & (left[first] >= self.quotas[first])
        lengths = np.where(is_untouched, days_left[first], otherwise)
        return np.asarray(lengths.repeat(np.diff(self.cycle_bounds)))

    @cached_property
    def versions(self) -> tuple[Plan, ...]:
        """The used plans, once for each set of terms that some day had."""
        price_list, dates = self.price_list, self.days["date"].to_numpy()
        found = [plan for plan in self.used_plans if not price_list.varies(plan)]
        if price_list.has_changes:
            versions, version = price_list.versions(self.plan, dates)
            found += [versions[number] for number in np.unique(version[version >= len(self.plans)])]
        return tuple(found)

    @cached_property
    def charged_plans(self) -> tuple[Plan, ...]:
        """The same, as customers met them in a usual cycle."""
        return tuple(map(simplified, self.versions))

    @property
    def last_date(self) -> np.datetime64:
        return np.datetime64(self.days["date"].max().to_datetime64(), "D")

    @property
    def has_tiers(self) -> bool:
        in_history = self.prices is not None and "tiers" in self.prices
        return in_history or any(map(has_tiers, self.used_plans))

    @property
    def has_further_terms(self) -> bool:
        """Whether a day's state needs more of its plan than the quota left and the price."""
        return self.has_tiers or any(plan.packs or plan.throttled for plan in self.used_plans)

    @property
    def unseen_overage(self) -> Floats:
        return (
            self.days[UNSEEN].fillna(0.0).to_numpy() if UNSEEN in self.days else np.zeros(len(self))
        )

    @property
    def bought(self) -> NDArray[np.float64]:
        return self.days[PACK].to_numpy() if PACK in self.days else np.zeros(len(self))

    def covariates(self, needed: set[str]) -> list[str]:
        return [name for name in self.days.columns[len(COLUMNS) :] if name in needed]

    def __len__(self) -> int:
        return len(self.days)

    def __repr__(self) -> str:
        return self.describe(days=len(self), cycles=self.cycle_count, customers=len(self.customers))

    def describe(self, *, days: int, cycles: int, customers: int) -> str:
        """These sizes, then the account and the notes, a line each."""
        counts = {"day": days, "cycle": cycles, "customer": customers, "plan": len(self.plans)}
        sizes = ", ".join(_counted(count, noun) for noun, count in counts.items())
        lines = [f"Usage: {sizes}"]
        lines += [f"{count:>11,} {ACCOUNT[key]}" for key, count in self.account.items() if count]
        if self.prices is not None:
            rows, plans = (
                _counted(len(self.prices), "row"),
                _counted(self.prices["plan"].nunique(), "plan"),
            )
            first, last = self.prices["date"].agg(["min", "max"]).dt.date
            lines.append(f"  Price history: {rows} for {plans}, dated {first} to {last}.")
        lines += [f"  {note}" for note in self.notes]
        return "\n".join(lines)

    @cached_property
    def customer(self) -> Places:
        """Each day's row in `customers`."""
        return self.days["customer"].cat.codes.to_numpy(dtype=np.int64)

    @cached_property
    def cycle_bounds(self) -> Places:
        first = starts_of_runs(self.customer, self.days["cycle"].to_numpy())
        return np.append(np.flatnonzero(first), len(self))

    @cached_property
    def customer_bounds(self) -> Places:
        return np.searchsorted(self.customer, np.arange(len(self.customers) + 1))

    @property
    def cycle_count(self) -> int:
        return len(self.cycle_bounds) - 1

    def customer_means(self, by_day: Floats) -> Floats:
        means: Floats = np.bincount(self.customer, by_day) / np.diff(self.customer_bounds)
        return means

    def state(self, needed: set[str]) -> State:
        """Every day's state, with those `needed` columns that exist or can be derived."""
        days = self.days
        named: dict[str, Any] = {
            name: days[name].to_numpy(float) for name in ("quota_left", "days_left", "price")
        }
        named |= {name: self._covariate(name) for name in self.covariates(needed)}
        if "weekend" in needed and "weekend" not in named:
            if days["date"].isna().any():
                raise InputError(
                    "The weekend term needs dates. Add a `date` column, or a `weekend` column "
                    "of 0 and 1, or leave the term out."
                )
            named["weekend"] = is_weekend(days["date"].to_numpy())
        if WEEKDAY in needed:
            named[WEEKDAY] = weekday_of(days["date"].to_numpy())
        if QUOTA in needed:
            named |= cycle_columns(self.quotas, self.cycle_lengths, self.plans, self.plan)
        if unknown := needed & set(habit.COLUMNS) - set(named):
            found = habit.habit_columns(days["usage"].to_numpy(), self.customer_bounds)
            named |= {name: found[name] for name in unknown}
        if habit.SETTLED in needed:
            usual = pd.Series(named["usual_usage"]).groupby(self.customer)
            named[habit.SETTLED] = usual.transform("median").to_numpy()
        state = State.from_named(named)
        if self.has_further_terms:
            terms, spell = self._spells
            state = state.with_terms(
                terms.at_the_margin().take(spell)._replace(price=named["price"])
            )
        if state.tiers or QUOTA in needed:
            return replace(state, overage=self.overage_so_far())
        return state

    @cached_property
    def cycle_state(self) -> State:
        """Every day's, with its overage so far and the columns that tell of its whole cycle."""
        return self.state({QUOTA})

    def _covariate(self, name: str) -> Floats:
        values: Floats = self.days[name].to_numpy(dtype=float)
        if not (known := np.isfinite(values)).all():
            day = self.days.iloc[int(np.argmin(known))]
            raise InputError(
                f"The column {name!r} has no value on {(~known).sum():,} days, first for "
                f"customer {day['customer']!r} in cycle {day['cycle']} with "
                f"{day['days_left']} days left. Fill it in, or leave its term out."
            )
        return values

    def overage_so_far(self) -> NDArray[np.float64]:
        """The cycle's overage before each day, of shape (days,).

        After a change of plan, the cycle's earlier usage counts against the new quota.
        """
        cycle = owners(self.cycle_bounds)
        spell = np.cumsum(starts_of_runs(cycle, self.plan))  # days of one cycle on one plan
        net = self.days["usage"] - self.bought
        used_before_change = (net.groupby(cycle).cumsum() - net) * starts_of_runs(self.plan)
        carried = (used_before_change - self.quotas).clip(lower=0) + self.unseen_overage
        today = (net - self.days["quota_left"]).clip(lower=0)
        so_far = (today + carried).groupby(spell).cumsum() - today
        return so_far.clip(lower=0).to_numpy()


def _counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def require_attribute(customers: pd.DataFrame, column: str) -> pd.Series:
    """This column of the customers table, if every customer has a finite value in it."""
    if column not in customers:
        remedy = "Add that column to the customers table"
        if column == "segment":
            remedy += " or the usage table, or let find_segments make one"
        raise InputError(f"The model needs each customer's {column!r}. {remedy}.")
    cells = customers[column]
    if (unknown := cells.isna() | cells.isin([np.inf, -np.inf])).any():
        raise InputError(
            f"{unknown.sum():,} customers have no {column!r}, such as {unknown.idxmax()!r}. "
            "Give each one a value."
        )
    return cells
