"""Each customer's next cycle, with predictive intervals, and the total over customers."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

from bayes_irl.arrays import Floats
from bayes_irl.diagnostics import cached, prediction
from bayes_irl.diagnostics.prediction import DRAWS, PATHS, Cycles
from bayes_irl.diagnostics.warnings import plans as plan_warnings
from bayes_irl.diagnostics.warnings import refusals
from bayes_irl.errors import InputError, listed
from bayes_irl.inference.result import Result
from bayes_irl.plans import Plan
from bayes_irl.policy.interface import with_eta
from bayes_irl.pricing.audience import Audience
from bayes_irl.pricing.next_cycle import next_cycle
from bayes_irl.pricing.uncertainty import interval
from bayes_irl.usage.daily import COLUMNS

# The median has the least absolute error. But most bills are just the fee, and revenue is a mean.
_POINTS: dict[str, Callable[[Floats], Floats]] = {
    "usage": partial(np.median, axis=0),
    "bill": prediction.expected,
    "run_out": lambda paths: paths.mean(axis=0),
}


def forecast(
    audience: Audience, plan: Plan | None, rng: np.random.Generator, progress: bool
) -> pd.DataFrame:
    """By customer, with `attrs["total"]` over them all and `attrs["notes"]`."""
    fit = audience.fit
    assert fit
    if (unknown := audience.rows < 0).any():
        raise InputError(
            f"A forecast starts from a customer's record, and this fit has none for "
            f"{listed([*map(repr, audience.customers.index[unknown])])}. Use compare_plans."
        )
    if plan and (reason := refusals.why_unknowable(audience, fit.usage.latest(plan))):
        raise InputError(f"Plan {plan.name!r}: {reason}. Use compare_plans for its re-rated bill.")
    usage = fit.usage.of_customers(np.sort(audience.rows))
    covariates = [name for name in usage.covariates(fit.family.columns) if name not in COLUMNS]
    ahead = next_cycle(usage, plan, covariates)
    changed = None
    if (
        plan
        and audience.has_no_response
        and "eta" not in audience.unidentified
        and "eta" in fit.model.names
    ):
        changed = partial(with_eta, fit.family, eta=0.0)
    total, parts = np.zeros((len(Cycles._fields), DRAWS * PATHS)), []
    for paths in prediction.predict(fit, ahead.days, ahead.counted, rng, progress, changed):
        total += np.sum(paths, axis=-1)
        parts.append(_described(paths).assign(**_chance(paths.run_out)))

    table = pd.concat(parts).set_axis(usage.customers.index)
    table.insert(
        0, "plan", ahead.days.days["plan"].astype(str).to_numpy()[ahead.days.customer_bounds[:-1]]
    )
    table.insert(1, "start", ahead.start)
    table.insert(2, "days", ahead.length)
    table = table.loc[audience.customers.index]
    sums = _described(Cycles(*total[..., None])).iloc[0].to_dict()
    sums["bill"] = float(table["bill"].sum())
    reason = refusals.of_simulation(cached.checked(fit).miss)
    if plan and audience.refusal == refusals.PLANNING:
        reason = refusals.PLANNING
    if reason:
        bills = ["bill", "bill_lower", "bill_upper"]
        table[bills], sums = np.nan, sums | dict.fromkeys(bills, np.nan)
    notes = plan_warnings.about_a_forecast(
        audience, plan and fit.usage.latest(plan), reason, covariates, _is_stale(fit, ahead.start)
    )
    table.attrs = {"total": sums, "notes": notes, "unit": usage.unit}
    return table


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


def _is_stale(fit: Result, start: Floats) -> int:
    """How many customers' next cycle would have begun well before the record's last day."""
    return int((start < fit.usage.days["date"].max() - pd.Timedelta(days=7)).sum())
