"""A PyMC model as the plain functions that NUTS needs.

PyTensor compiles them, from its cache on disk, and not nutpie: `internals` says why.
"""

import math
from collections.abc import Callable

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.pytensorf import rewrite_pregrad
from pytensor.graph.replace import graph_replace
from pytensor.tensor import TensorVariable

from bayes_irl.arrays import Floats
from bayes_irl.inference.graph import internals
from bayes_irl.inference.graph.precision import in_double_precision
from bayes_irl.inference.graph.sampler import PointFunction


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


@in_double_precision
def constrainer(model: pm.Model) -> Callable[[Floats], dict[str, Floats]]:
    """A function that gives the model's free variables at each row of unconstrained values."""
    outputs, point = _flatten(model, model.replace_rvs_by_values(model.free_RVs))
    expand = _compile(point, outputs)

    def constrained(points: Floats) -> dict[str, Floats]:
        values = zip(*map(expand, points), strict=True)
        return {rv.name: np.array(own) for rv, own in zip(model.free_RVs, values, strict=True)}

    return constrained
