"""NUTS on a PyMC model, with nutpie.

PyTensor compiles the model, from its cache on disk, and nutpie is given plain functions.
`internals` says why.
"""

import math
from collections.abc import Callable

import numpy as np
import nutpie
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pymc.pytensorf import rewrite_pregrad
from pytensor.graph.replace import graph_replace
from pytensor.tensor import TensorVariable

from bayes_irl.arrays import Floats
from bayes_irl.inference.graph import arviz_versions, internals
from bayes_irl.inference.graph.precision import in_double_precision
from bayes_irl.inference.result import Settings

PointFunction = Callable[[Floats], tuple[Floats, ...]]

_STATISTICS = ("diverging", "energy", "logp", "depth", "n_steps", "step_size", "mean_tree_accept")


def _compile(point: TensorVariable, outputs: list[TensorVariable]) -> PointFunction:
    function = pm.compile([point], outputs, mode="NUMBA")
    return internals.bare_function(function, point.type.shape[0])


def _flatten(
    model: pm.Model, outputs: list[TensorVariable]
) -> tuple[list[TensorVariable], TensorVariable]:
    """Outputs as functions of one vector of the model's unconstrained values."""
    dims = [model.named_vars_to_dims[rv.name] for rv in model.free_RVs]
    shapes = [[len(model.coords[dim]) for dim in own] for own in dims]
    ends = np.cumsum([math.prod(shape) for shape in shapes]).tolist()
    point = pt.vector("point", shape=(ends[-1],))
    parts = {
        value: value.type.filter_variable(point[end - math.prod(shape) : end].reshape(shape))
        for value, shape, end in zip(model.value_vars, shapes, ends, strict=True)
    }
    return graph_replace(outputs, parts, strict=False), point


@in_double_precision
def log_density_and_gradient(model: pm.Model) -> tuple[PointFunction, int]:
    """The function that NUTS calls, and the length of its argument."""
    (logp,), point = _flatten(model, [model.logp()])
    logp = rewrite_pregrad(logp)
    return _compile(point, [logp, pt.grad(logp, point)]), point.type.shape[0]


def sample(
    model: pm.Model, settings: Settings, rng: np.random.Generator, target_accept: float
) -> tuple[dict[str, Floats], xr.Dataset]:
    """The free variables, chain after chain, and the sampler's statistics.

    The model's unconstrained values must be scaled so that ±1 is a fair place to start.
    """
    points, statistics = run(*log_density_and_gradient(model), settings, rng, target_accept)
    return constrained(model, points), statistics


def run(
    evaluate: PointFunction,
    size: int,
    settings: Settings,
    rng: np.random.Generator,
    target_accept: float,
    depth: int = 10,
) -> tuple[Floats, xr.Dataset]:
    """The same for a function that gives a point's log density and gradient: a row a draw."""

    def density(x: Floats) -> tuple[float, Floats]:
        logp, gradient = evaluate(x)
        return float(logp), gradient

    def start(seed: int) -> Floats:
        return np.random.default_rng(seed).uniform(-1, 1, size)

    trace = nutpie.sample(
        internals.nutpie_model(density, start, size),
        draws=settings.draws,
        tune=settings.tune,
        chains=settings.chains,
        seed=int(rng.integers(2**63)),
        target_accept=target_accept,
        maxdepth=depth,
        save_warmup=False,
        progress_bar=settings.progress,
    )
    points = arviz_versions.group(trace, "posterior")["point"].to_numpy()
    if points.shape[:2] != (settings.chains, settings.draws) or np.isnan(points).any():
        raise KeyboardInterrupt  # nutpie answers Ctrl-C by returning what it has
    statistics = arviz_versions.group(trace, "sample_stats")[list(_STATISTICS)]
    return points.reshape(-1, size), statistics.drop_attrs()


@in_double_precision
def constrained(model: pm.Model, points: Floats) -> dict[str, Floats]:
    """The model's free variables at each row of unconstrained values."""
    outputs, point = _flatten(model, model.replace_rvs_by_values(model.free_RVs))
    expand = _compile(point, outputs)
    arrays = [np.empty((len(points), *np.shape(value))) for value in expand(points[0])]
    for row, x in enumerate(points):
        for array, value in zip(arrays, expand(x), strict=True):
            array[row] = value
    return {rv.name: array for rv, array in zip(model.free_RVs, arrays, strict=True)}
