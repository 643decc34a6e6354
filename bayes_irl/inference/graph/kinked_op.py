"""The general kernel as a PyTensor Op. It is apart from `ops`, as it compiles on import."""

from bayes_irl.inference.graph.ops import Cotangents, ShapedOp, Shapes, Tensors
from bayes_irl.policy.kernel import many_kinks


class RunSums(ShapedOp):
    function = many_kinks.run_sums

    def output_shapes(self, shapes: Shapes) -> Shapes:
        (rows, _days), _weights, (bounds,) = shapes
        return [(bounds - 1, rows)]


class KinkedLikelihood(ShapedOp):
    function = many_kinks.log_likelihood

    def output_shapes(self, shapes: Shapes) -> Shapes:
        *_, slots, _bounds, _knots, usage = shapes
        return [usage, (*slots, *usage)]

    def backward(self, inputs: Tensors, outputs: Tensors, cotangents: Cotangents) -> Tensors:
        *_, bounds, _knots, _usage = inputs
        _logp, gradient = outputs
        by_logp, by_gradient = cotangents
        if by_gradient is not None:
            raise NotImplementedError("With tiers, packs or tails there is no symbolic Hessian.")
        return [RunSums()(gradient, by_logp, bounds)]
