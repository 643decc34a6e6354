"""The uncertainty of the flexible model's form, which no amount of data removes.

Customers do not quite follow the model. So each draw's sensitivity is multiplied by two errors.
One holds on every plan, and so grows with the response. The other holds only on a plan that the
customer never had, and grows with its distance from the plans that anybody had. The first is larger
for planners, who are seldom seen either free of the price or paying it in full. The sizes were
judged from simulated customers of other models; `benchmarks/other_models.py` gives their coverage.
"""

import numpy as np
from scipy import special

from bayes_irl.arrays import Floats, Places
from bayes_irl.policy.real.coefficients import Core
from bayes_irl.pricing.audience import Audience
from bayes_irl.tariffs.plan import Plan
from bayes_irl.tariffs.traits import charges_alike, forms_of, unit_prices

EVERYWHERE, ELSEWHERE = 0.08, 0.08  # sds of the log sensitivity
WITH_FORESIGHT = 0.3  # in place of the first, at δ = 1
_FARTHEST = 2.0  # in logarithms of the quota and the price


def _applies(audience: Audience, coefficients: Floats) -> bool:
    """A point estimate, or an η that the user gave, is taken as it is."""
    return audience.values_in_money and len(coefficients) > 1 and audience.eta is None


def _with_error(coefficients: Floats, sd: Floats, seed: int, stream: int) -> Floats:
    """`sd` is by unit, or by draw and unit."""
    count = len(coefficients)
    even = special.ndtri((np.arange(count) + 0.5) / count)
    errors = np.random.default_rng([seed, stream]).permutation(even)
    changed = np.array(coefficients)
    changed[..., Core.sensitivity] *= np.exp(errors[:, None] * sd)
    return changed


def everywhere(audience: Audience, coefficients: Floats, seed: int) -> Floats:
    """For coefficients shaped (draws, units, names)."""
    if not _applies(audience, coefficients):
        return coefficients
    foresight = coefficients[..., audience.family.names.index("foresight")]
    sd = EVERYWHERE + (WITH_FORESIGHT - EVERYWHERE) * foresight
    return _with_error(coefficients, sd, seed, 1)


def on_plan(
    audience: Audience, coefficients: Floats, units: Places, plan: Plan, seed: int
) -> Floats:
    if not _applies(audience, coefficients):
        return coefficients
    assert audience.fit
    usage, rows = audience.fit.usage, audience.rows[audience.members[units]]
    alike = np.array([charges_alike(plan, own) for own in usage.plans])
    had = np.logical_or.reduceat(alike[usage.days["plan"].cat.codes], usage.customer_bounds[:-1])
    is_new = (rows < 0) | ~had[rows]
    sd = ELSEWHERE * (1 + distance(plan, audience.fitted_plans)) * is_new
    return _with_error(coefficients, sd, seed, 2)


def distance(plan: Plan, fitted: tuple[Plan, ...]) -> float:
    """How far its quota and prices lie outside the fitted ranges, in logarithms."""

    def outside(own: list[float], seen: list[float]) -> float:
        own, seen = ([x for x in values if 0 < x < np.inf] for values in (own, seen))
        if not own:
            return 0.0
        if not seen:
            return _FARTHEST
        return float(max(np.log(max(own) / max(seen)), np.log(min(seen) / min(own)), 0.0))

    asked, seen = (
        [own.quota / own.cycle_days for own in plans] for plans in (forms_of(plan), fitted)
    )
    quota = outside(asked, seen)
    price = outside(unit_prices(plan), [price for own in fitted for price in unit_prices(own)])
    return min(quota + price, _FARTHEST)
