"""A planner's days in a PyMC model.

The grid of the value is chosen in NumPy, so the Op runs in Python under every backend. That costs
little beside the recursion, which lets other threads run.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.tensor import TensorVariable

from bayes_irl.arrays import Floats, Places
from bayes_irl.inference.graph.ops import Store, Tensors
from bayes_irl.inference.paper.likelihood.days import Likelihood
from bayes_irl.inference.paper.problem import Problem
from bayes_irl.policy.interface import policy_at


class PlannedLikelihood(Op):
    """From coefficients by group, and usage, to each day's log density and its gradient."""

    def __init__(self, likelihood: Likelihood, group: Places) -> None:
        self.likelihood, self.group = likelihood, group

    def __str__(self) -> str:
        return "bayes_irl_planned_days"

    def make_node(self, coefficients: TensorVariable, usage: TensorVariable) -> Apply:
        inputs = [pt.cast(pt.as_tensor(x), "float64") for x in (coefficients, usage)]
        return Apply(self, inputs, [pt.dvector(), pt.dmatrix()])

    def perform(self, node: Apply, inputs: Sequence[Floats], storage: list[list[Floats]]) -> None:
        coefficients, usage = inputs
        days = replace(self.likelihood, usage=np.ascontiguousarray(usage))
        assert days.ahead
        each = np.arange(len(usage))
        storage[0][0], storage[1][0] = days.ahead.sums(
            days.recorded, coefficients, self.group, each, order=1
        )

    def pullback(self, inputs: Tensors, outputs: Tensors, cotangents: Tensors) -> Tensors:
        (coefficients, usage), (_, scores), (by_logp, by_scores) = inputs, outputs, cotangents
        if not isinstance(by_scores.type, DisconnectedType):
            raise NotImplementedError("With foresight there is no symbolic Hessian.")
        by_group = pt.zeros_like(coefficients)[self.group].inc(by_logp[:, None] * scores)
        return [by_group, grad_not_implemented(self, 1, usage)]

    L_op = pullback  # its name before PyTensor 3


def observe_planners(problem: Problem, coefficients: TensorVariable, store: Store) -> None:
    """`coefficients` are by group. Draws are of usage in the recorded states, given the packs."""
    usage, family = problem.usage, problem.family
    group, state = problem.owner[usage.customer], usage.state(family.columns)
    taken = state.with_pack(state.option_of(usage.bought))
    op = PlannedLikelihood(problem.likelihood, group)

    def logp(value: TensorVariable, own: TensorVariable, _days: TensorVariable) -> TensorVariable:
        by_day, _scores = op(own, value)
        return by_day

    def draw(own: Floats, _days: Floats, rng: np.random.Generator, size: Any) -> Floats:
        return policy_at(family, own[group]).day(taken, rng.random(len(group))).usage

    pm.CustomDist(
        "usage",
        coefficients,
        store(state.days_left),  # which gives the draws their length
        logp=logp,
        random=draw,
        signature="(g,k),(n)->(n)",
        observed=store(problem.likelihood.usage),
    )
