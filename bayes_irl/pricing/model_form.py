"""The uncertainty of a model's form, which no amount of data removes.

Customers do not quite follow the model. So each draw's response to price is multiplied by two
errors, whose sizes the family gives. One holds on every plan. The other holds only on a plan that
the customer never had, and grows with its distance from the plans that anybody had.
"""

import numpy as np
from scipy import special

from bayes_irl.arrays import Floats, Places, Values
from bayes_irl.pricing.cohort import Cohort
from bayes_irl.pricing.strata import lattice
from bayes_irl.tariffs.plan import Plan
from bayes_irl.tariffs.traits import charges_alike, forms_of, unit_prices

_FARTHEST = 2.0  # in logarithms of the quota and the price


def _sds(cohort: Cohort, coefficients: Floats) -> tuple[Values, Values]:
    """A point estimate, or a response that the user gave, is taken as it is."""
    if len(coefficients) == 1 or cohort.is_assumed:
        return 0.0, 0.0
    return cohort.family.form_errors(coefficients)


def _with_error(cohort: Cohort, coefficients: Floats, sd: Values, row: int) -> Floats:
    """`sd` is by unit, or by draw and unit. Each error has its own `row` of the lattice."""
    if not np.any(sd):
        return coefficients
    family, errors = cohort.family, special.ndtri(lattice(len(coefficients))[row])
    changed = np.array(coefficients)
    changed[..., family.names.index(family.response[0])] *= np.exp(errors[:, None] * sd)
    return changed


def everywhere(cohort: Cohort, coefficients: Floats) -> Floats:
    """For coefficients shaped (draws, units, names)."""
    sd, _ = _sds(cohort, coefficients)
    return _with_error(cohort, coefficients, sd, 0)


def on_plan(cohort: Cohort, coefficients: Floats, units: Places, plan: Plan) -> Floats:
    _, elsewhere = _sds(cohort, coefficients)
    if not np.any(elsewhere):
        return coefficients
    assert cohort.fit
    usage, rows = cohort.fit.usage, cohort.rows[cohort.members[units]]
    alike = np.array([charges_alike(plan, sold) for sold in usage.plans])
    is_new = (rows < 0) | ~usage.plans_had[rows][:, alike].any(axis=1)
    sd = elsewhere * (1 + distance(plan, cohort.fitted_plans)) * is_new
    return _with_error(cohort, coefficients, sd, 1)


def distance(plan: Plan, fitted: tuple[Plan, ...]) -> float:
    """How far its quota and prices lie outside the fitted ranges, in logarithms."""

    def outside(wanted: list[float], seen: list[float]) -> float:
        wanted, seen = ([x for x in values if 0 < x < np.inf] for values in (wanted, seen))
        if not wanted:
            return 0.0
        if not seen:
            return _FARTHEST
        return float(max(np.log(max(wanted) / max(seen)), np.log(min(seen) / min(wanted)), 0.0))

    asked, seen = (
        [form.quota / form.cycle_days for form in plans] for plans in (forms_of(plan), fitted)
    )
    quota = outside(asked, seen)
    price = outside(unit_prices(plan), [price for form in fitted for price in unit_prices(form)])
    return min(quota + price, _FARTHEST)
