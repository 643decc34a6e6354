"""Each customer's next cycles, with predictive intervals, and the total over customers."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

from bayes_irl.arrays import Floats, add_up
from bayes_irl.diagnostics import cached, prediction
from bayes_irl.diagnostics.prediction import DRAWS, PATHS, Cycles
from bayes_irl.diagnostics.warnings import plans as plan_warnings
from bayes_irl.diagnostics.warnings import refusals
from bayes_irl.display import attached
from bayes_irl.errors import InputError, listed, numerical_failures, require_count
from bayes_irl.pricing.cohort import Cohort
from bayes_irl.pricing.covariates import covariates_of
from bayes_irl.pricing.uncertainty import interval
from bayes_irl.tariffs.plan import Plan
from bayes_irl.tariffs.traits import charges_alike, only_charges
from bayes_irl.usage.future import Covariates, Future

MOST_DAYS_AHEAD = 5 * 366
_BATCH = 100  # customers who have used nothing
# The median has the least absolute error. But most bills are just the fee, and revenue is a mean.
_POINTS: dict[str, Callable[[Floats], Floats]] = {
    "usage": partial(np.median, axis=0),
    "bill": lambda paths: paths.mean(axis=0),
    "run_out": lambda paths: paths.mean(axis=0),
}


@numerical_failures()
def forecast(
    cohort: Cohort,
    plan: Plan | None,
    cycles: int | None,
    given: Covariates,
    rng: np.random.Generator,
    progress: bool,
) -> pd.DataFrame:
    """By customer, with `attrs["total"]` over them all and `attrs["notes"]`.

    With a number of `cycles`, the attributes have the tables `by_cycle` and `by_month` too.
    """
    fit = cohort.fit
    assert fit
    require_records(cohort)
    if plan and (reason := refusals.why_unknowable(cohort, plan)):
        raise InputError(f"Plan {plan.name!r}: {reason}. Use compare_plans for its re-rated bill.")
    asked, cohort, usage = cohort, cohort.remaining("forecast"), fit.usage
    longest = max(own.cycle_days for own in ((plan,) if plan else usage.used_plans))
    count = 1 if cycles is None else cycles
    count = require_count("cycles", count, most=max(MOST_DAYS_AHEAD // longest, 1))
    covariates = covariates_of(fit)
    is_own = not plan or all(charges_alike(plan, used) for used in usage.used_plans)

    tally = _Tally()
    for is_idle in np.unique(cohort.is_idle):
        ids = cohort.customers.index[cohort.is_idle == is_idle].sort_values()
        future = Future.after(usage, ids, cycles=count, plan=plan)
        if is_idle:
            batches = _without_usage(future, plan)
        else:
            future = future.with_covariates(covariates, given)
            batches = _simulated(cohort, future, plan, is_own, rng, progress)
        for batch, paths in batches:
            tally.add(batch, plan, paths, is_by_cycle=cycles is not None)

    table = pd.concat(tally.customers).loc[cohort.customers.index]
    sums = _described(Cycles(*tally.total[..., None])).iloc[0].to_dict()
    sums["bill"] = float(table["bill"].sum())
    details = {} if cycles is None else tally.details()
    reason = refusals.of_simulation(0.0 if fit.family.has_level else cached.checked(fit).miss)
    is_blank = bool(cohort.rejection) and not is_own
    if is_blank or reason:
        withheld = [name for name in sums if is_blank or name.startswith("bill")]
        sums |= dict.fromkeys(withheld, np.nan)
        for figures in (table, *details.values()):
            figures[withheld] = np.nan
    table = cohort.marked(table)
    notes = [
        *plan_warnings.about_a_forecast(cohort, plan, reason, is_blank),
        *plan_warnings.about_the_season(cohort, count * longest),
        *plan_warnings.about_covariates(cohort, set(covariates) - set(given)),
        *plan_warnings.about_leavers(asked),
    ]
    table.attrs = {"total": sums, "notes": notes, "unit": usage.unit}
    table.attrs |= {name: attached(cohort.marked(own)) for name, own in details.items()}
    return table


def require_records(cohort: Cohort) -> None:
    if cohort.is_new.any():
        raise InputError(
            f"The future starts from a customer's record, and this fit has none for "
            f"{listed([*map(repr, cohort.customers.index[cohort.is_new])])}. Use compare_plans."
        )


def _simulated(
    cohort: Cohort,
    future: Future,
    plan: Plan | None,
    is_own: bool,
    rng: np.random.Generator,
    progress: bool,
) -> Iterator[tuple[Future, Cycles]]:
    assert cohort.fit
    responds, changed = (True, None) if is_own else _response(cohort, plan)
    announced = future.past.price_list.announced_after(future.past.last_date)
    for paths in prediction.predict(cohort.fit, future, rng, progress, changed):
        own = paths.future.on_own_plans(announced)
        billed = paths.future.on(plan) if plan else own
        days = paths.on(billed if responds else own)
        yield paths.future, prediction.outcomes(billed.bills(*days))


def _response(cohort: Cohort, plan: Plan | None) -> tuple[bool, Callable[[Floats], Floats] | None]:
    """Whether customers are to meet the plan's terms, and any other coefficients to meet them with.

    Without a credible η, usage goes on as it would have, wherever the plans allow that.
    """
    fit = cohort.fit
    assert fit
    if not plan or not cohort.has_no_response:
        return True, None
    if all(map(only_charges, (plan, *fit.usage.used_plans))):
        return False, None
    if "eta" in cohort.unidentified or "eta" not in fit.model.names:
        return True, None
    return True, partial(fit.family.with_eta, eta=0.0)


def _without_usage(future: Future, plan: Plan | None) -> Iterator[tuple[Future, Cycles]]:
    """Customers who have used nothing pay for nothing but their plan, on every path."""
    announced = future.past.price_list.announced_after(future.past.last_date)
    count = len(future.record.ids)
    for first in range(0, count, _BATCH):
        batch = future.of_customers(first, min(first + _BATCH, count))
        terms = batch.on(plan) if plan else batch.on_own_plans(announced)
        idle = prediction.outcomes(terms.bills(batch.record.usage[None]))
        yield batch, Cycles(*(values.repeat(DRAWS * PATHS, axis=0) for values in idle))


class _Tally:
    """The tables of some batches, and their paths added up."""

    def __init__(self) -> None:
        self.customers: list[pd.DataFrame] = []
        self.cycles: list[pd.DataFrame] = []
        self.total = np.zeros((len(Cycles._fields), DRAWS * PATHS))
        self.months: dict[object, Floats] = {}

    def add(self, future: Future, plan: Plan | None, paths: Cycles, is_by_cycle: bool) -> None:
        record, is_first = future.record, future.turn == 0
        names = np.array([own.name for own in record.plans])[record.plan[record.bounds[:-1]]]
        rows = pd.DataFrame(
            {
                "customer": record.ids[record.cycles.customer],
                "cycle": future.turn + 1,
                "plan": plan.name if plan else names,
                "start": record.dates(record.cycles.start),
                "days": record.cycles.held,
            }
        )
        usage, bill, run_out = np.add.reduceat(paths, np.flatnonzero(is_first), axis=-1)
        summed = Cycles(usage, bill, run_out.clip(max=1))
        customers = rows[is_first].drop(columns="cycle").set_index("customer")
        customers["days"] = np.bincount(record.customer)
        self.customers.append(customers.join(_with_chance(summed).set_axis(customers.index)))
        self.total += np.sum(summed, axis=-1)
        if not is_by_cycle:
            return
        self.cycles.append(rows.join(_with_chance(paths)))
        period = rows["start"].dt.to_period("M") if record.ledger.is_dated else rows["cycle"]
        places, periods = pd.factorize(period)
        for month, sums in zip(periods, add_up(np.transpose(paths), places), strict=True):
            self.months[month] = self.months.get(month, 0.0) + sums

    def details(self) -> dict[str, pd.DataFrame]:
        months = pd.Index(sorted(self.months), name="month")  # type: ignore[type-var]
        by_month = _described(Cycles(*np.transpose([self.months[month] for month in months])))
        by_cycle = pd.concat(self.cycles).sort_values(["customer", "cycle"], ignore_index=True)
        return {"by_cycle": by_cycle, "by_month": by_month.set_axis(months)}


def _with_chance(paths: Cycles) -> pd.DataFrame:
    return _described(paths).assign(**_chance(paths.run_out))


def _described(paths: Cycles) -> pd.DataFrame:
    table = {}
    for name, values in paths._asdict().items():
        table[name] = _POINTS[name](values)
        table[f"{name}_lower"], table[f"{name}_upper"] = interval(values)
    return pd.DataFrame(table)


def _chance(run_out: Floats) -> dict[str, Floats]:
    """The interval of the chance itself: a beta with the draws' variance, less the paths' noise."""
    by_draw = run_out.reshape(DRAWS, PATHS, -1)
    mean = run_out.mean(axis=0)
    between = (
        by_draw.mean(axis=1).var(axis=0, ddof=1) - by_draw.var(axis=1, ddof=1).mean(axis=0) / PATHS
    )
    most = (mean * (1 - mean)).clip(1e-12)
    weight = 1 / (between.clip(0) / most + 1 / len(run_out)).clip(max=0.9) - 1
    lower, upper = stats.beta.ppf(
        [[0.025], [0.975]], weight * mean + 0.5, weight * (1 - mean) + 0.5
    )
    return {"run_out_lower": np.minimum(lower, mean), "run_out_upper": np.maximum(upper, mean)}
