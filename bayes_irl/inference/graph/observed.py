"""The days as the observed part of a PyMC model."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RandomVariable

from bayes_irl.arrays import Floats
from bayes_irl.inference.graph.distribution import PRINT_NAME
from bayes_irl.inference.graph.ops import LogLikelihood, Store
from bayes_irl.inference.graph.planned import observe_planners
from bayes_irl.inference.paper.problem import Problem
from bayes_irl.policy.density import Density, Natural
from bayes_irl.policy.kernel import linear_model
from bayes_irl.policy.kernel.rows import FURTHER


class DaysRV(RandomVariable):
    name = "bayes_irl_days"
    signature = "(g,k),(s,n),(k,n),(k),(b),(n)->(n)"
    dtype = "float64"
    _print_name = PRINT_NAME

    @classmethod
    def rng_fn(cls, rng: np.random.Generator, *arguments: Any) -> Floats:
        *linear, knots, _ = arguments
        natural = linear_model.natural_parameters(*map(np.ascontiguousarray, linear))
        knots = np.atleast_2d(knots)
        own = Natural.from_rows(natural[: FURTHER + len(knots) - 1])  # without any option's weight
        usage, _ = Density(own, [*knots]).quantile(rng.random(len(knots.T)))
        return usage


class Days(pm.Continuous):
    """`Consumption` for the days of a `Likelihood`, in one pass from coefficients to scores."""

    rv_op = DaysRV()

    @classmethod
    def dist(cls, *parameters: TensorVariable, **kwargs: Any) -> TensorVariable:
        return super().dist(list(parameters), **kwargs)

    def logp(value: TensorVariable, *parameters: TensorVariable) -> TensorVariable:
        logp, _ = LogLikelihood()(*parameters, value)
        return logp


class KinkedDaysRV(DaysRV):
    name = "bayes_irl_kinked_days"
    signature = "(g,k),(o,s,n),(o,k,n),(k),(b),(o,h,n)->(n)"

    @classmethod
    def rng_fn(cls, rng: np.random.Generator, *arguments: Any) -> Floats:
        coefficients, offset, features, slots, bounds, knots, size = arguments
        return DaysRV.rng_fn(
            rng, coefficients, offset[0], features[0], slots, bounds, knots[0], size
        )


class KinkedDays(Days):
    """The same with more kinks, or packs. Draws are of usage, given the packs that were bought."""

    rv_op = KinkedDaysRV()

    def logp(value: TensorVariable, *parameters: TensorVariable) -> TensorVariable:
        from bayes_irl.inference.graph.kinked_op import KinkedLikelihood

        logp, _ = KinkedLikelihood()(*parameters, value)
        return logp


def observe(problem: Problem, coefficients: TensorVariable, store: Store) -> None:
    """Add the likelihood to the model in context. `coefficients` are by group."""
    sums = problem.compressed[0] or problem.exact
    days = sums.likelihood
    if days.ahead:
        observe_planners(problem, coefficients, store)
        return
    own = coefficients[store(sums.owner)] if len(sums.owner) > sums.groups else coefficients
    design = store(days.slots), store(sums.bounds)
    if not days.is_plain:
        data = store(days.offset), store(days.features), *design, store(days.knots)
        KinkedDays("usage", own[:, days.terms], *data, observed=store(days.usage))
        return
    parameters = own, store(days.offset[0]), store(days.features[0]), *design, store(days.quota)
    if sums.linear is None:
        Days("usage", *parameters, observed=store(days.usage))
        return
    logp, _ = LogLikelihood()(*parameters, store(days.usage))
    assert days.weights is not None  # compressed days are weighted
    slopes, constants = sums.linear[:, :-1], sums.linear[:, -1]
    total = (logp * store(days.weights)).sum() + (own * store(slopes)).sum()
    # A node with no distribution may have a negative weight.
    total = pt.switch(total < np.inf, total, -np.inf)
    pm.Potential("days", total + store(constants.sum()))
