"""Draws of the coefficients under which customers are replayed or simulated."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayes_irl.arrays import Floats, Mask, Places
from bayes_irl.diagnostics.warnings.assumption import ASSUMED
from bayes_irl.inference import estimates
from bayes_irl.inference.result import Result, flat
from bayes_irl.policy.interface import KnownPolicy
from bayes_irl.pricing.cohort import Cohort
from bayes_irl.pricing.strata import lattice, middles, restratified

_LEAST_SENSITIVITY = 0.05  # of the typical customer's
_LEAST, _FACTOR = "least_sensitivity", "sensitivity_factor"
_FLOOR_DRAWS = 100
_POOL = 400  # posterior draws from which the strata are made
_POOLED_AT_ONCE = 200  # units


def draw_coefficients(cohort: Cohort, units: Places, draws: int, seed: int) -> Floats:
    """The coefficients of these units, shaped (draws, units, names)."""
    source, family = cohort.source, cohort.family
    if isinstance(source, KnownPolicy):
        known = [source.coefficients[name] for name in family.names]
        return _with_given_eta(cohort, np.tile(known, (draws, len(units), 1)))
    pool = estimates.picks(source, max(_POOL, draws))
    if (typical := source.groups["posterior"].get(family.response[0])) is not None:
        pool = pool[np.argsort(flat(typical, pool), kind="stable")]
    picks, customers = pool[middles(len(pool), draws)], cohort.customers_of(units)
    values = np.array(estimates.coefficients(source, customers, picks, np.random.default_rng(0)))
    if source.model.by or source.is_per_customer:
        # A newcomer's draws must not depend on who else is new.
        for at in np.flatnonzero(cohort.rows[cohort.members[units]] < 0):
            rng = np.random.default_rng([seed, cohort.keys[units[at]]])
            values[:, at] = estimates.coefficients(source, customers.iloc[[at]], picks, rng)[:, 0]
        if typical is not None and len(pool) > draws:
            _stratify_each(source, customers, cohort.replayed[units] >= 0, pool, values)
    evidence = _Evidence(
        is_assumed=cohort.is_assumed,
        is_credible=not cohort.has_no_response,
        is_replayed=cohort.replayed[units] >= 0,
        is_set_apart=customers.index.isin(list(source.set_apart))
        & (ASSUMED not in source.diagnostics),
        fit=source,
        picks=picks,
    )
    return family.safeguarded(_with_given_eta(cohort, values[..., : len(family.names)]), evidence)


def _stratify_each(
    fit: Result, customers: pd.DataFrame, wanted: Mask, pool: Places, values: Floats
) -> None:
    """In place. The population's strata leave most of a customer's own response to chance."""
    response, places = [*map(fit.family.names.index, fit.family.response)], np.flatnonzero(wanted)
    for first in range(0, len(places), _POOLED_AT_ONCE):
        some = places[first : first + _POOLED_AT_ONCE]
        many = estimates.coefficients(fit, customers.iloc[some], pool, np.random.default_rng(0))
        cells = np.s_[:, some[:, None], response]
        values[cells] = restratified(values[cells], many[..., response])


def _with_given_eta(cohort: Cohort, values: Floats) -> Floats:
    """Spread evenly over its range, if the user gave one."""
    if cohort.eta is None:
        return values
    lower, upper = cohort.eta
    return cohort.family.with_eta(
        values, lower + (upper - lower) * lattice(len(values))[0, :, None]
    )


@dataclass(frozen=True)
class _Evidence:
    """A `ResponseEvidence` from a fit's draws at these `picks`."""

    is_assumed: bool
    is_credible: bool
    is_replayed: Mask
    is_set_apart: Mask
    fit: Result
    picks: Places

    @property
    def typical(self) -> Floats:
        return flat(self.fit.groups["posterior"][self.fit.family.response[0]], self.picks)[:, None]

    def floored(self, response: Floats) -> Floats:
        floor = floor_of(self.fit.groups["posterior"])
        return np.asarray(np.maximum(response, floor[_LEAST]) * floor[_FACTOR])


def posterior_with_floor(cohort: Cohort) -> xr.Dataset:
    """For work in batches, each of which would otherwise work the floor out for itself."""
    assert cohort.fit
    posterior = cohort.fit.groups["posterior"]
    if cohort.has_no_response or not cohort.fit.is_per_customer:
        return posterior
    return posterior.assign_attrs(floor_of(posterior))


def floor_of(posterior: xr.Dataset) -> dict[str, float]:
    """The least sensitivity, and the factor on all that keeps the population's mean with it.

    A posterior of other customers than the fit's has the fit's in its attributes.
    """
    if _FACTOR in posterior.attrs:
        return {name: posterior.attrs[name] for name in (_LEAST, _FACTOR)}
    if "sensitivity" not in posterior:
        return {}
    least = _LEAST_SENSITIVITY * float(posterior["sensitivity"].mean())
    step = max(posterior["sensitivity"].size // _FLOOR_DRAWS, 1)
    everyone = posterior["by_customer"].sel(parameter="sensitivity").to_numpy()[:, ::step]
    heeding = everyone[everyone != 0].astype(float)
    factor = max(heeding.mean(), least) / heeding.clip(least).mean() if len(heeding) else 1.0
    return {_LEAST: least, _FACTOR: float(factor)}
