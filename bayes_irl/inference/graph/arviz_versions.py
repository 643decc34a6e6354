"""Where ArviZ 0.x (with PyMC 5) and ArviZ 1 (with PyMC 6) differ."""

import warnings
from collections.abc import Mapping
from typing import Any

import xarray as xr

with warnings.catch_warnings():
    warnings.simplefilter("ignore", FutureWarning)  # ArviZ 0.23 announces its successor
    import arviz as az

_HAS_TREES = int(az.__version__.partition(".")[0]) >= 1


def inference_data(groups: Mapping[str, xr.Dataset]) -> Any:
    """An InferenceData or a DataTree, whichever the installed ArviZ works with."""
    return xr.DataTree.from_dict(dict(groups)) if _HAS_TREES else az.InferenceData(**groups)


def group(data: Any, name: str) -> xr.Dataset:
    found: xr.Dataset = data[name].to_dataset() if _HAS_TREES else data[name]
    return found


def loo(log_likelihood: xr.Dataset) -> Any:
    """PSIS-LOO of draws that are close to independent. ArviZ wants a posterior for its shape."""
    data = inference_data(
        {"posterior": log_likelihood.isel(cycle=0, drop=True), "log_likelihood": log_likelihood}
    )
    return az.loo(data, pointwise=True, reff=1.0)


def chain_diagnostics(posterior: xr.Dataset) -> dict[str, xr.Dataset]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # stuck chains give NaN, which fails them
        return {
            "r_hat": az.rhat(posterior),
            "ess_bulk": az.ess(posterior, method="bulk"),
            "ess_tail": az.ess(posterior, method="tail", prob=(0.05, 0.95)),
        }
