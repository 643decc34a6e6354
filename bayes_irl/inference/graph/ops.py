"""The kernel as PyTensor Ops, for the C, Python and Numba backends."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np
import pytensor
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.tensor import TensorVariable

from bayes_irl.arrays import Floats
from bayes_irl.inference.graph.internals import array_signature, register_with_numba
from bayes_irl.policy.density import JUST_ABOVE_ZERO, Density
from bayes_irl.policy.kernel import linear_model, one_kink
from bayes_irl.policy.kernel.rows import FURTHER

# How arrays enter a graph. As shared variables they leave it the same for any data, so it comes
# compiled from disk. But PyMC's predictive sampling draws afresh whatever depends on a shared
# variable, ignoring the posterior, so a model that is handed out holds constants.
Store = Callable[[ArrayLike], TensorVariable]

Tensors = Sequence[TensorVariable]
Cotangents = Sequence[TensorVariable | None]  # None for an output that is not used
Shapes = Sequence[Sequence[TensorVariable | int]]


def as_constant(value: ArrayLike) -> TensorVariable:
    return pt.constant(np.asarray(value))


def as_shared(value: ArrayLike) -> TensorVariable:
    return pytensor.shared(np.asarray(value), borrow=True)


class CompiledOp(Op):
    """An Op that runs a Numba function of arrays, and takes its types from that signature."""

    __props__ = ()
    function: ClassVar[Any]

    def make_node(self, *inputs: TensorVariable) -> Apply:
        signature = array_signature(type(self).function)
        typed = zip(inputs, signature.arguments, strict=True)
        return Apply(
            self,
            [pt.cast(pt.as_tensor(x, ndim=kind.ndim), kind.dtype) for x, kind in typed],
            [pt.tensor(dtype="float64", shape=[None] * kind.ndim) for kind in signature.results],
        )

    def perform(self, node: Apply, inputs: Sequence[Floats], storage: list[list[Floats]]) -> None:
        results = type(self).function(*map(np.ascontiguousarray, inputs))
        for cell, result in zip(storage, results if len(storage) > 1 else [results], strict=True):
            cell[0] = result

    def backward(self, inputs: Tensors, outputs: Tensors, cotangents: Cotangents) -> Tensors:
        """Gradients for the leading inputs; the others are data. An unused output gives None."""
        return []

    def pullback(self, inputs: Tensors, outputs: Tensors, cotangents: Tensors) -> Tensors:
        given = [None if isinstance(c.type, DisconnectedType) else c for c in cotangents]
        known = self.backward(inputs, outputs, given)
        unknown = [grad_not_implemented(self, i, x) for i, x in enumerate(inputs)]
        return [*known, *unknown[len(known) :]]

    L_op = pullback  # its name before PyTensor 3


register_with_numba(CompiledOp)


class ShapedOp(CompiledOp):
    """A `CompiledOp` whose outputs' shapes are known without running it."""

    def output_shapes(self, shapes: Shapes) -> Shapes:
        """The shapes of the outputs, from those of the inputs."""
        raise NotImplementedError

    def infer_shape(self, *arguments: Any) -> Shapes:
        *_, input_shapes = arguments  # what comes before them depends on PyTensor's version
        return self.output_shapes(input_shapes)


class Covariance(CompiledOp):
    function = one_kink.covariance


def _pull_natural(
    natural: Tensors, quota: TensorVariable, scores: TensorVariable, cotangents: Cotangents
) -> TensorVariable:
    """The gradient in the natural parameters, through the log density and through its scores."""
    by_logp, by_scores = cotangents
    result = 0.0 if by_logp is None else by_logp * scores
    if by_scores is None:
        return result
    entries = Covariance()(*(natural[slot] for slot in range(FURTHER)), quota)
    return result - (entries[one_kink.COVARIANCE_ROW] * by_scores).sum(axis=1)


class LogDensity(ShapedOp):
    function = one_kink.log_density

    def output_shapes(self, shapes: Shapes) -> Shapes:
        *_, usage = shapes
        return [usage, (FURTHER, *usage)]

    def backward(self, inputs: Tensors, outputs: Tensors, cotangents: Cotangents) -> Tensors:
        *natural, quota, _usage = inputs
        _logp, scores = outputs
        pulled = _pull_natural(natural, quota, scores, cotangents)
        return [pulled[slot] for slot in range(FURTHER)]


class LogLikelihood(LogDensity):
    function = linear_model.log_likelihood

    def backward(self, inputs: Tensors, outputs: Tensors, cotangents: Cotangents) -> Tensors:
        coefficients, offset, features, slots, bounds, quota, _usage = inputs
        _logp, scores = outputs
        by_logp, by_scores = cotangents
        if by_scores is None:
            return [FeatureSums()(scores, by_logp, features, slots, bounds)]
        linear = coefficients, offset, features, slots, bounds
        natural = NaturalParameters()(*linear)
        pulled = _pull_natural(natural, quota, scores, cotangents)
        return NaturalParameters().backward(linear, [natural], [pulled])


class NaturalParameters(ShapedOp):
    function = linear_model.natural_parameters

    def output_shapes(self, shapes: Shapes) -> Shapes:
        _coefficients, offset, *_ = shapes
        return [offset]

    def backward(self, inputs: Tensors, outputs: Tensors, cotangents: Cotangents) -> Tensors:
        _coefficients, offset, features, slots, bounds = inputs
        (by_natural,) = cotangents
        weights = pt.ones(offset.shape[1:])
        return [FeatureSums()(by_natural, weights, features, slots, bounds)]


class FeatureSums(ShapedOp):
    function = linear_model.feature_sums

    def output_shapes(self, shapes: Shapes) -> Shapes:
        *_, (terms,), (bounds,) = shapes
        return [(bounds - 1, terms)]

    def backward(self, inputs: Tensors, outputs: Tensors, cotangents: Cotangents) -> Tensors:
        scores, weights, *design = inputs
        (by_sums,) = cotangents
        spread = NaturalParameters()(by_sums, pt.zeros_like(scores), *design)
        return [spread * weights, (spread * scores).sum(axis=0)]


def log_density(*natural_quota_usage: TensorVariable | ArrayLike) -> TensorVariable:
    """The symbolic log density, for arguments that broadcast."""
    tensors = pt.broadcast_arrays(*natural_quota_usage)
    flat, _scores = LogDensity()(*(x.ravel() for x in tensors))
    shaped = pt.reshape(flat, tensors[0].shape, ndim=tensors[0].ndim)
    return pt.specify_shape(shaped, tensors[0].type.shape)


def log_height(density: Density) -> TensorVariable:
    """`Density.log_height` for tensors."""
    return log_density(*density.active().natural.rows, *density.knots, np.float64(JUST_ABOVE_ZERO))
