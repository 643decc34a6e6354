"""Daily states: what a policy produces and a model is fitted to."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_irl.arrays import Floats, Mask, Places, rows_of_runs, starts_of_runs
from bayes_irl.errors import InputError, require_count
from bayes_irl.plans import Plan
from bayes_irl.threads import in_threads
from bayes_irl.usage import habit
from bayes_irl.usage.census import Census, part_count, part_of
from bayes_irl.usage.prices import Dates, PlanHistory, Terms, histories_of, terms_by_day, with_terms
from bayes_irl.usage.state import State

COLUMNS = ("customer", "date", "cycle", "plan", "usage", "quota_left", "days_left", "price")
PACK = "pack"  # a further column, if a plan has packs: the size of the one bought, or 0
CYCLE_START = "cycle_start"  # a further column, if fees or quotas change: the cycle's first date
WEEKDAY = "(weekday)"  # a column of a state, named so that no covariate has its name
MAX_DAYS = 200_000_000

Output = TypeVar("Output")

ACCOUNT = {
    "rows_read": "rows read",
    "title_rows": "rows above the header",
    "heading_rows": "rows of units, dates or headers that head the rows below",
    "not_selected": "rows left out by --where",
    "empty_rows": "empty rows",
    "total_rows": "rows of totals",
    "rows_summed": "rows added to another of the same day",
    "blank_usage": "rows with no usage value, treated as missing",
    "partly_blank": "rows in which some of the usage columns are empty, and add nothing",
    "spikes_reversed": "spikes cancelled by the negative value that reverses them",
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
    prices: pd.DataFrame | None = None  # date, plan, price and any fee or quota; see PlanHistory

    def to_frame(self) -> pd.DataFrame:
        """A row for each customer and day, with any segment and covariates last."""
        frame = self.days.astype({"customer": str, "plan": str})
        if "segment" in self.customers:
            frame["segment"] = self.customers["segment"].to_numpy()[self.customer]
        return frame

    def split(self, cycles: int = 1) -> tuple["DailyStates", "DailyStates"]:
        """Days to fit and days to score: each customer's last `cycles`, but never their first."""
        cycles = require_count("cycles", cycles)
        first = self.cycle_bounds[:-1]
        own = pd.Series(self.customer[first]).groupby(self.customer[first])
        late = (own.cumcount(ascending=False) < cycles) & (own.cumcount() > 0)
        if not late.any():
            raise InputError("Every customer has one cycle, so there is none to hold out.")
        held = np.repeat(late.to_numpy(), np.diff(self.cycle_bounds))
        # The later days keep their memory of the earlier ones.
        state = self.state(set(habit.COLUMNS))
        days = self.days.assign(**{name: state.columns[name] for name in habit.COLUMNS})
        note = f"Split at each customer's last {cycles} cycles."
        whole = replace(self, account={}, notes=(*self.notes, note))
        return whole.select(~held), replace(whole, days=days).select(held)

    def after(self, earlier: "DailyStates") -> tuple["DailyStates", Mask]:
        """These days, led by their customers' earlier ones in another record; and their mask."""
        own = self.customers.index.get_indexer(earlier.customers.index)[earlier.customer]
        first = self.days.iloc[self.customer_bounds[:-1]]
        dated = first["date"].notna().all() and earlier.days["date"].notna().all()
        time = "date" if dated else "cycle"
        leads = (own >= 0) & (earlier.days[time].to_numpy() < first[time].to_numpy()[own])
        if not leads.any():
            return self, np.ones(len(self), bool)
        plans = tuple({plan.name: plan for plan in (*earlier.plans, *self.plans)}.values())
        parts = earlier.days[leads].astype({"plan": str}), self.days.astype({"plan": str})
        days = pd.concat([part.drop(columns="customer") for part in parts], ignore_index=True)
        owner = np.append(own[leads], self.customer)
        days.insert(
            0, "customer", pd.Categorical.from_codes(owner, self.customers.index.rename(None))
        )
        days["plan"] = pd.Categorical(days["plan"], [plan.name for plan in plans])
        if PACK in days:
            days[PACK] = days[PACK].fillna(0.0)
        order = np.argsort(owner, kind="stable")
        days = days.iloc[order].reset_index(drop=True)
        return replace(self, days=days, plans=plans, given_census=None), order >= leads.sum()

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

    @classmethod
    def joined(cls, parts: list["DailyStates"]) -> "DailyStates":
        """The days of all these parts, which have no customer in common."""
        customers = pd.concat(part.customers for part in parts).sort_index()
        days = pd.concat(part.days.astype({"customer": str}) for part in parts)
        days["customer"] = pd.Categorical(days["customer"], customers.index.rename(None))
        days = days.sort_values("customer", kind="stable", ignore_index=True)
        return replace(parts[0], days=days, customers=customers)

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
        whole = self.census

        def run(number: int) -> Output:
            part = self.of_customers(np.flatnonzero(owner == number))
            return function(replace(part, given_census=whole), number)

        return in_threads(run, np.unique(owner).tolist(), label)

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
    def histories(self) -> dict[Plan, PlanHistory]:
        """Of the plans that have one. A plan with another name or other terms is not among them."""
        return histories_of(self.prices, self.plans)

    @property
    def cycle_starts(self) -> Dates:
        """By day, the date that decides its fee and quota."""
        return self.days[CYCLE_START if CYCLE_START in self.days else "date"].to_numpy()

    @property
    def terms(self) -> Terms:
        """Each day's price, fee and quota."""
        place, dates = self.days["plan"].cat.codes.to_numpy(), self.days["date"].to_numpy()
        found = terms_by_day(self.plans, self.histories, place, dates, self.cycle_starts)
        return found._replace(price=self.days["price"].to_numpy())

    def latest(self, plan: Plan) -> Plan:
        """The plan with the price, fee and quota that it had on the record's last day."""
        if plan not in self.histories:
            return plan
        return self.histories[plan].plan_on(self._last_date)

    @cached_property
    def _last_date(self) -> np.datetime64:
        return np.datetime64(self.days["date"].max(), "D")

    @cached_property
    def charged_plans(self) -> tuple[Plan, ...]:
        """The used plans, once for each price, fee and quota that some day had."""
        if self.prices is None:
            return self.used_plans
        by_day = pd.DataFrame(self.terms._asdict()).assign(plan=self.days["plan"].array)
        distinct = by_day.drop_duplicates()
        found = []
        for plan in self.used_plans:
            own = distinct[distinct["plan"] == plan.name].drop(columns="plan")
            found += [with_terms(plan, *terms) for terms in own.to_numpy()]
        return tuple(found)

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
            rows, plans = _counted(len(self.prices), "row"), _counted(len(self.histories), "plan")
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

    @property
    def cycles_by_customer(self) -> Places:
        return np.bincount(self.customer[self.cycle_bounds[:-1]])

    def customer_means(self, by_day: Floats) -> Floats:
        means: Floats = np.bincount(self.customer, by_day) / np.diff(self.customer_bounds)
        return means

    def state(self, needed: set[str]) -> State:
        """Every day's state, with those `needed` columns that exist or can be derived."""
        days = self.days
        named = {name: days[name].to_numpy(float) for name in ("quota_left", "days_left", "price")}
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
        if unknown := needed & set(habit.COLUMNS) - set(named):
            found = habit.habit_columns(days["usage"].to_numpy(), self.customer_bounds)
            named |= {name: found[name] for name in unknown}
        if habit.SETTLED in needed:
            usual = pd.Series(named["usual_usage"]).groupby(self.customer)
            named[habit.SETTLED] = usual.transform("median").to_numpy()
        state = State.from_named(named)
        if any(plan.tiers or plan.packs or plan.throttled for plan in self.used_plans):
            place = days["plan"].cat.codes.to_numpy()
            listed = replace(state, price=np.array([plan.price for plan in self.plans])[place])
            state = listed.with_terms_of(self.plans, place).at_price(state.price)
        return replace(state, overage=self.overage_so_far()) if state.tiers else state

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
        plan = self.days["plan"].cat.codes.to_numpy()
        quota = self.terms.quota
        cycle = np.repeat(np.arange(self.cycle_count), np.diff(self.cycle_bounds))
        spell = np.cumsum(starts_of_runs(cycle, plan))  # days of one cycle on one plan
        net = self.days["usage"] - self.bought
        used_before_change = (net.groupby(cycle).cumsum() - net) * starts_of_runs(plan)
        carried = (used_before_change - quota).clip(lower=0)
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
