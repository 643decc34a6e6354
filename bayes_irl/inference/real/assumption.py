"""A fit with an assumed elasticity in place of the response that it estimated."""

from dataclasses import replace

import numpy as np
import xarray as xr

from bayes_irl.arrays import Floats
from bayes_irl.errors import InputError
from bayes_irl.inference.real.identification import untold
from bayes_irl.inference.real.kinds import HEEDLESS
from bayes_irl.inference.real.posterior import (
    ASSUMED_AT,
    layout_of,
    spread_between,
    with_sensitivity,
)
from bayes_irl.inference.result import Result, flat
from bayes_irl.policy.real.elasticity import PaidPrices, mean_prices
from bayes_irl.tariffs.traits import unit_prices

_BATCH = 200  # customers


def paid_prices(result: Result) -> PaidPrices:
    layout = layout_of(result.groups["posterior"])
    return PaidPrices(*layout.paid) if layout.paid else PaidPrices.of(result.usage, layout.price)


def assuming(result: Result, lower: float, upper: float) -> Result:
    """The draws spread evenly over the range. The verdicts are left to the caller."""
    if not any(map(unit_prices, result.usage.charged_plans)):
        raise InputError(
            "An elasticity needs a price to start from, and no plan in this fit has one. Pass eta= "
            "to the comparison instead."
        )
    prices = paid_prices(result)
    if lower < prices.lowest:
        raise InputError(
            f"An elasticity of {lower:g} is more than usage can give on these tariffs: the "
            f"strongest is {prices.lowest:.2f}. Assume a weaker one."
        )
    posterior = result.groups["posterior"]
    count = posterior["sensitivity"].size
    # They are in order, so that any evenly spaced draws cover the range too.
    elasticity = lower + (upper - lower) * (np.arange(count) + 0.5) / count
    changed = _with_draws(result, prices.sensitivity(elasticity))
    changed["elasticity"] = _like(posterior["sensitivity"], elasticity)
    assumed = result.diagnostics.get("assumed", {}) | {"elasticity": [lower, upper]}
    assumed.setdefault("measured", _measured(result, prices))
    diagnostics = {**result.diagnostics, "assumed": assumed}
    return replace(result, groups={**result.groups, "posterior": changed}, diagnostics=diagnostics)


def _like(variable: xr.DataArray, draws: Floats) -> xr.DataArray:
    return variable.copy(data=draws.reshape(variable.shape).astype(variable.dtype))


def _with_draws(result: Result, sensitivity: Floats) -> xr.Dataset:
    posterior, usage = result.groups["posterior"], result.usage
    by_customer = mean_prices(usage)
    usual = float(np.median(by_customer))
    typical = {str(k): flat(v)[:, None] for k, v in posterior.data_vars.items() if v.ndim == 2}
    columns = list(posterior.indexes["parameter"])

    def rewritten(table: Floats, prices: Floats) -> Floats:
        """Shaped (draws, groups, columns)."""
        table = np.array(table)
        for first in range(0, len(prices), _BATCH):
            some = slice(first, first + _BATCH)
            own = typical | dict(zip(columns, np.moveaxis(table[:, some], -1, 0), strict=True))
            named = with_sensitivity(own, sensitivity, prices[some])
            table[:, some] = np.stack(np.broadcast_arrays(*(named[k] for k in columns)), axis=-1)
        return table

    changed = with_sensitivity(typical, sensitivity, np.array([usual]))
    changed.pop("throttle_cost", None)
    places = usage.customers.index.get_indexer(posterior.indexes["customer"])
    changed["by_customer"] = rewritten(flat(posterior["by_customer"]), by_customer[places])
    changed["spread"] = spread_between(changed["by_customer"], columns)
    if "by_segment" in posterior:
        segments = np.full(posterior.sizes["segment"], usual)
        changed["by_segment"] = rewritten(flat(posterior["by_segment"]), segments)
    if "effect" in posterior:
        changed["effect"] = flat(posterior["effect"]) * ~np.isin(columns, ["sensitivity", "eta"])
    posterior = posterior.drop_vars("throttle_cost", errors="ignore")
    posterior = posterior.assign({k: _like(posterior[k], draws) for k, draws in changed.items()})
    return posterior.assign_attrs({ASSUMED_AT: usual})


def _measured(result: Result, prices: PaidPrices) -> list[float] | None:
    """The data's own 95% interval for the elasticity, if they give one."""
    response, posterior = result.diagnostics.get("response"), result.groups["posterior"]
    if not response or result.diagnostics["price_response"] in ("unidentified", "assumed"):
        return None
    if "sensitivity" in untold(result.usage):  # a fit of format 1 may have reported one even so
        return None
    falls = response["fall"] + 1.96 * response["sd"] * np.array([1, -1])
    sensitivity = np.sign(falls) * np.expm1(np.abs(falls)) / response["price"]
    heeding = 1 - float(posterior[HEEDLESS.name].mean()) if HEEDLESS.name in posterior else 1.0
    return list((heeding * prices.elasticity(sensitivity)).tolist())
