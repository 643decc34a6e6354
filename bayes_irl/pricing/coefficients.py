"""Draws of the coefficients under which customers are replayed or simulated."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayes_irl.arrays import Floats, Mask, Places
from bayes_irl.inference import estimates
from bayes_irl.inference.hierarchy.population import flat
from bayes_irl.inference.result import Result
from bayes_irl.policy.interface import KnownPolicy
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
        values = audience.family.with_eta(values, even[:, None])
    if audience.fit is None:
        return values
    evidence = _Evidence(
        is_assumed=bool(audience.eta),
        is_credible=not audience.has_no_response,
        is_replayed=audience.replayed[units] >= 0,
        is_set_apart=audience.customers_of(units).index.isin(list(audience.fit.set_apart)),
        fit=audience.fit,
        picks=picks,
    )
    return audience.family.safeguarded(values[..., :terms], evidence)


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
