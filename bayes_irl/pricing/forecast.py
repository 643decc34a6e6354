"""Each customer's next cycle, with predictive intervals, and the total over customers."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

from bayes_irl.arrays import Floats
from bayes_irl.diagnostics import cached, prediction
from bayes_irl.diagnostics.prediction import DRAWS, PATHS, Cycles
from bayes_irl.diagnostics.warnings import plans as plan_warnings
from bayes_irl.diagnostics.warnings import refusals
from bayes_irl.errors import InputError, listed, numerical_failures
from bayes_irl.pricing.cohort import Cohort
from bayes_irl.pricing.uncertainty import interval
from bayes_irl.tariffs.plan import Plan
from bayes_irl.tariffs.traits import charges_alike, only_charges
from bayes_irl.usage.daily import COLUMNS
from bayes_irl.usage.future import Future

_BATCH = 1000  # customers
# The median has the least absolute error. But most bills are just the fee, and revenue is a mean.
_POINTS: dict[str, Callable[[Floats], Floats]] = {
    "usage": partial(np.median, axis=0),
    "bill": lambda paths: paths.mean(axis=0),
    "run_out": lambda paths: paths.mean(axis=0),
}


@numerical_failures()
def forecast(
    cohort: Cohort, plan: Plan | None, rng: np.random.Generator, progress: bool
) -> pd.DataFrame:
    """By customer, with `attrs["total"]` over them all and `attrs["notes"]`."""
    fit = cohort.fit
    assert fit
    if cohort.is_new.any():
        raise InputError(
            f"A forecast starts from a customer's record, and this fit has none for "
            f"{listed([*map(repr, cohort.customers.index[cohort.is_new])])}. Use compare_plans."
        )
    if plan and (reason := refusals.why_unknowable(cohort, plan)):
        raise InputError(f"Plan {plan.name!r}: {reason}. Use compare_plans for its re-rated bill.")
    asked, cohort = cohort, cohort.remaining("forecast")
    usage = fit.usage
    covariates = [name for name in usage.covariates(fit.family.columns) if name not in COLUMNS]
    is_own = not plan or all(charges_alike(plan, used) for used in usage.used_plans)
    responds, changed = (True, None) if is_own else _response(cohort, plan)
    total, parts = np.zeros((len(Cycles._fields), DRAWS * PATHS)), []
    for is_idle in np.unique(cohort.is_idle):
        ids = cohort.customers.index[cohort.is_idle == is_idle].sort_values()
        future = Future.next_cycle(usage, ids, plan, responds, covariates)
        batches = (
            _without_usage(future)
            if is_idle
            else prediction.predict(fit, future, rng, progress, changed)
        )
        described = []
        for paths in batches:
            total += np.sum(paths, axis=-1)
            described.append(_described(paths).assign(**_chance(paths.run_out)))
        parts.append(_cycles(future).join(pd.concat(described).set_axis(ids)))

    table = pd.concat(parts).loc[cohort.customers.index]
    sums = _described(Cycles(*total[..., None])).iloc[0].to_dict()
    sums["bill"] = float(table["bill"].sum())
    reason = refusals.of_simulation(cached.checked(fit).miss)
    is_blank = bool(cohort.rejection) and not is_own
    if is_blank or reason:
        withheld = [name for name in sums if is_blank or name.startswith("bill")]
        table[withheld], sums = np.nan, sums | dict.fromkeys(withheld, np.nan)
    table = cohort.marked(table)
    notes = [
        *plan_warnings.about_a_forecast(cohort, plan, reason, is_blank, covariates),
        *plan_warnings.about_leavers(asked),
    ]
    table.attrs = {"total": sums, "notes": notes, "unit": usage.unit}
    return table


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


def _without_usage(future: Future) -> Iterator[Cycles]:
    """Customers who have used nothing pay for nothing but their plan, on every path."""
    idle = prediction.outcomes(future.bills(np.zeros((1, len(future.record.usage)))))
    for first in range(0, len(future.record.ids), _BATCH):
        yield Cycles(
            *(values[:, first : first + _BATCH].repeat(DRAWS * PATHS, axis=0) for values in idle)
        )


def _cycles(future: Future) -> pd.DataFrame:
    record = future.record
    names = np.array([plan.name for plan in record.plans])[record.plan[record.bounds[:-1]]]
    columns = {
        "plan": future.billed.name if future.billed else names,
        "start": record.dates(record.cycles.start),
        "days": record.cycles.held,
    }
    return pd.DataFrame(columns, record.ids)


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
