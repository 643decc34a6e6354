"""The kernel as PyTensor Ops, for the C, Python and Numba backends."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key

from bayes_irl.inference.graph.internals import call_by_symbol
from bayes_irl.policy.density import JUST_ABOVE_ZERO, Density
from bayes_irl.policy.kernel import one_kink

# How arrays enter a graph. As shared variables they leave it the same for any data, so it comes
# compiled from disk. But PyMC's predictive sampling draws afresh whatever depends on a shared
# variable, ignoring the posterior, so a model that is handed out holds constants.
Store = Callable[[Any], Any]


def as_constant(value: Any) -> Any:
    return pt.constant(np.asarray(value))


def as_shared(value: Any) -> Any:
    return pytensor.shared(np.asarray(value), borrow=True)


def as_sized(value: Any) -> Any:
    """Shared, with a fixed shape. PyTensor orders a large graph's checks of unknown shapes at
    random, which would defeat its cache."""
    return pytensor.shared(np.asarray(value), borrow=True, shape=np.shape(value))


class CompiledOp(Op):
    """An Op that runs a Numba function of arrays, and takes its types from that signature."""

    __props__ = ()
    function: ClassVar[Any]

    def make_node(self, *inputs: Any) -> Apply:
        (signature,) = type(self).function.nopython_signatures
        typed = zip(inputs, signature.args, strict=True)
        results = getattr(signature.return_type, "types", [signature.return_type])
        return Apply(
            self,
            [pt.cast(pt.as_tensor(x, ndim=kind.ndim), str(kind.dtype)) for x, kind in typed],
            [pt.tensor(dtype="float64", shape=[None] * kind.ndim) for kind in results],
        )

    def perform(self, node: Apply, inputs: Any, storage: Any) -> None:
        results = type(self).function(*map(np.ascontiguousarray, inputs))
        for cell, result in zip(storage, results if len(storage) > 1 else [results], strict=True):
            cell[0] = result

    def backward(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        """Gradients for the leading inputs; the others are data. An unused output gives None."""
        return []

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        given = [None if isinstance(c.type, DisconnectedType) else c for c in cotangents]
        known = self.backward(inputs, outputs, given)
        return (
            known + [grad_not_implemented(self, i, x) for i, x in enumerate(inputs)][len(known) :]
        )

    L_op = pullback  # its name before PyTensor 3


@register_funcify_and_cache_key(CompiledOp)
def _compile(op: CompiledOp, **_: Any) -> tuple[Any, str]:
    return call_by_symbol(type(op).function)


class Covariance(CompiledOp):
    function = one_kink.covariance


def _pull_natural(natural: Any, quota: Any, scores: Any, cotangents: Any) -> Any:
    """The gradient in the natural parameters, through the log density and through its scores."""
    first, second = cotangents
    result = 0.0 if first is None else first * scores
    if second is None:
        return result
    entries: Any = Covariance()(*(natural[slot] for slot in range(4)), quota)
    return result - (entries[one_kink.COVARIANCE_ROW] * second).sum(axis=1)


class LogDensity(CompiledOp):
    function = one_kink.log_density

    def infer_shape(self, *arguments: Any) -> Any:
        days = arguments[-1][-1]
        return [days, (4, *days)]

    def backward(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        pulled = _pull_natural(inputs, inputs[4], outputs[1], cotangents)
        return [pulled[slot] for slot in range(4)]


class LogLikelihood(LogDensity):
    function = one_kink.log_likelihood

    def backward(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        if cotangents[1] is None:
            return [FeatureSums()(outputs[1], cotangents[0], *inputs[2:5])]
        pulled = _pull_natural(NaturalParameters()(*inputs[:5]), inputs[5], outputs[1], cotangents)
        return NaturalParameters().backward(inputs[:5], None, [pulled])


class NaturalParameters(CompiledOp):
    function = one_kink.natural_parameters

    def infer_shape(self, *arguments: Any) -> Any:
        return [arguments[-1][1]]

    def backward(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        return [FeatureSums()(cotangents[0], pt.ones(inputs[1].shape[1:]), *inputs[2:])]


class FeatureSums(CompiledOp):
    function = one_kink.feature_sums

    def infer_shape(self, *arguments: Any) -> Any:
        shapes = arguments[-1]
        return [(shapes[4][0] - 1, shapes[3][0])]

    def backward(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        scores, weights, *design = inputs
        spread: Any = NaturalParameters()(cotangents[0], pt.zeros_like(scores), *design)
        return [spread * weights, (spread * scores).sum(axis=0)]


def log_density(*natural_quota_usage: Any) -> Any:
    """The symbolic log density, for arguments that broadcast."""
    tensors = pt.broadcast_arrays(*natural_quota_usage)
    flat = LogDensity()(*(x.ravel() for x in tensors), return_list=True)[0]
    shaped = pt.reshape(flat, tensors[0].shape, ndim=tensors[0].ndim)
    return pt.specify_shape(shaped, tensors[0].type.shape)


def log_height(density: Density) -> Any:
    """`Density.log_height` for tensors."""
    return log_density(*density.active().natural.rows, *density.knots, np.float64(JUST_ABOVE_ZERO))
