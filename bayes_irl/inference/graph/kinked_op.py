"""The general kernel as a PyTensor Op. It is apart from `ops`, as it compiles on import."""

from typing import Any

from bayes_irl.inference.graph.ops import CompiledOp
from bayes_irl.policy.kernel import many_kinks


class RunSums(CompiledOp):
    function = many_kinks.run_sums

    def infer_shape(self, *arguments: Any) -> Any:
        shapes = arguments[-1]
        return [(shapes[2][0] - 1, shapes[0][0])]


class KinkedLikelihood(CompiledOp):
    function = many_kinks.log_likelihood

    def infer_shape(self, *arguments: Any) -> Any:
        shapes = arguments[-1]
        return [shapes[-1], (*shapes[3], *shapes[-1])]

    def backward(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        if cotangents[1] is not None:
            raise NotImplementedError("With tiers, packs or tails there is no symbolic Hessian.")
        return [RunSums()(outputs[1], cotangents[0], inputs[4])]
