"""Draws of the coefficients under which customers are replayed or simulated."""

import numpy as np
import xarray as xr

from bayes_irl.arrays import Floats, Places
from bayes_irl.inference import estimates
from bayes_irl.inference.result import Result, flat
from bayes_irl.policy.interface import KnownPolicy, with_eta
from bayes_irl.policy.real.coefficients import Core
from bayes_irl.policy.terms import is_money
from bayes_irl.pricing.audience import Audience

_LEAST_SENSITIVITY = 0.05  # of the typical customer's
_LEAST, _FACTOR = "least_sensitivity", "sensitivity_factor"
_FLOOR_DRAWS = 100


def draw_coefficients(audience: Audience, units: Places, draws: int, seed: int) -> Floats:
    """The coefficients of these units, shaped (draws, units, terms)."""
    terms = len(audience.family.names)
    if isinstance(audience.source, KnownPolicy):
        known = audience.source.coefficients
        values = np.tile([known[name] for name in audience.family.names], (draws, len(units), 1))
    else:
        picks = np.resize(estimates.picks(audience.source, draws), draws)
        rows = audience.customers_of(units)
        values = np.array(
            estimates.coefficients(audience.source, rows, picks, np.random.default_rng(0))
        )
        if (
            audience.source.model.by or audience.source.is_per_customer
        ):  # a newcomer's draws must not depend on who else is new
            for at in np.flatnonzero(audience.rows[audience.members[units]] < 0):
                rng = np.random.default_rng([seed, audience.keys[units[at]]])
                values[:, at] = estimates.coefficients(
                    audience.source, rows.iloc[[at]], picks, rng
                )[:, 0]
    if audience.eta:
        even = np.random.default_rng(seed).permutation(
            np.linspace(*audience.eta, 2 * draws + 1)[1::2]
        )
        values = with_eta(audience.family, values, even[:, None])
    if audience.fit and audience.fit.model.is_flexible:
        return _for_flexible(audience, values, units, picks)
    return _for_replay(audience, values[..., :terms], units)


def _for_flexible(audience: Audience, values: Floats, units: Places, picks: Places) -> Floats:
    """Without a credible response, customers' differences in it are noise, and are left out."""
    assert audience.fit
    names, sensitivity = audience.family.names, values[..., Core.sensitivity]
    typical = flat(audience.fit.groups["posterior"]["sensitivity"], picks)[:, None]
    if audience.eta:
        sensitivity[:] = sensitivity.clip(0)
    elif audience.has_no_response:
        sensitivity[:] = typical.clip(0)
    else:
        sensitivity[:] = _held_above_zero(audience.fit, sensitivity)
    apart = audience.customers_of(units).index.isin(list(audience.fit.set_apart))
    values[:, apart, names.index("heeds")] = 0.0
    return values


def floor_of(posterior: xr.Dataset) -> dict[str, float]:
    """The least sensitivity, and the factor on all that keeps the population's mean with it.

    A posterior of other customers than the fit's has the fit's in its attributes.
    """
    if _FACTOR in posterior.attrs:
        return {name: posterior.attrs[name] for name in (_LEAST, _FACTOR)}
    least = _LEAST_SENSITIVITY * float(posterior["sensitivity"].mean())
    step = max(posterior["sensitivity"].size // _FLOOR_DRAWS, 1)
    everyone = posterior["by_customer"].sel(parameter="sensitivity").to_numpy()[:, ::step]
    heeding = everyone[everyone != 0].astype(float)
    factor = max(heeding.mean(), least) / heeding.clip(least).mean() if len(heeding) else 1.0
    return {_LEAST: least, _FACTOR: float(factor)}


def _held_above_zero(fit: Result, sensitivity: Floats) -> Floats:
    """Nobody uses more because it costs more. All are scaled down to keep the population's mean."""
    floor = floor_of(fit.groups["posterior"])
    return np.asarray(np.maximum(sensitivity, floor[_LEAST]) * floor[_FACTOR])


def _for_replay(audience: Audience, values: Floats, units: Places) -> Floats:
    """Nobody uses more because it costs more, and those set apart do not respond at all."""
    replayed = audience.replayed[units] >= 0
    if audience.fit is None or not replayed.any():
        return values
    apart = replayed & audience.customers_of(units).index.isin(list(audience.fit.set_apart))
    for k, term in enumerate(audience.family.terms):
        if term.name == "eta" and audience.family.reference is None:
            values[:, replayed, k] = values[:, replayed, k].clip(0)
        if is_money(term) or term.column in ("quota_held", "pace"):
            values[:, apart, k] = 0.0
    return values
