"""The flexible policy as a PyMC model. `inference.real.density` is the same, whitened for NUTS."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.tensor import TensorVariable

from bayes_irl.arrays import Floats
from bayes_irl.inference.graph.precision import in_double_precision
from bayes_irl.inference.real.approximation import Approximation
from bayes_irl.inference.real.layout import FREE_DATE_SD
from bayes_irl.inference.real.problem import SHARE_WEIGHT, SPREAD_SD, Problem


class CustomerLikelihoods(Op):
    """From the shared effects and the customers' deviations, the log-likelihood of the data with
    each customer's kind summed out, plus the user's priors. Its gradients are further outputs."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def make_node(self, *inputs: TensorVariable) -> Apply:
        given = [pt.cast(pt.as_tensor(x), "float64") for x in inputs]
        return Apply(self, given, [pt.dscalar(), *(x.type() for x in given)])

    def perform(self, node: Apply, inputs: Sequence[Floats], storage: list[list[Floats]]) -> None:
        shared, own, log_shares = inputs
        problem, layout = self.problem, self.problem.layout
        x, shocks = problem.coordinates(shared, own), problem.shocks(shared)
        with np.errstate(all="ignore"):
            found = [problem.likelihood.scores(x, shocks, kind) for kind in layout.kinds]
            joint = np.array([one.value for one in found]) + log_shares[:, None]
            by_customer = np.logaddexp.reduce(joint, axis=0)
            weights = np.exp(joint - by_customer)
            score = np.einsum("kc,kcp->cp", weights, [one.score for one in found])
            stated = problem.stated(shared)
            by_effect = layout.pulled(score, problem.design) - stated.gaps @ stated.jacobian
            tables = [problem.likelihood.by_date(one.date_score) for one in found]
            by_date = np.einsum("kc,kcd->d", weights, tables)
        results = (
            np.array(by_customer.sum() - 0.5 * stated.gaps @ stated.gaps),
            np.append(by_effect, by_date),
            score[:, list(layout.varying)],
            weights.sum(axis=1),
        )
        for cell, result in zip(storage, results, strict=True):
            cell[0] = np.ascontiguousarray(result).reshape(result.shape)

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[TensorVariable]:
        _, *gradients = outputs
        return [cotangents[0] * gradient for gradient in gradients]

    L_op = pullback  # its name before PyTensor 3


@in_double_precision
def real_model(fitted: Approximation) -> pm.Model:
    """It starts at the approximation's mode."""
    problem, point = fitted.problem, fitted.point
    layout, effects = problem.layout, problem.layout.effects
    coords = {
        "coordinate": layout.effect_labels,
        "hyperparameter": list(layout.spreads),
        "date": np.array(layout.dates, "datetime64[D]").astype(str),
        "customer": problem.usage.customers.index.tolist(),
        "varying": [layout.names[k] for k in layout.varying],
        "kind": [kind.name for kind in layout.kinds],
    }
    count, varying = len(effects.center), len(layout.varying)
    with pm.Model(coords=coords) as model:
        medians = layout.spread_centers
        start = np.exp(point.log_spreads)
        hyper = pm.LogNormal("hyper", medians, SPREAD_SD, dims="hyperparameter", initval=start)
        sd = pt.where(effects.pool < 0, effects.sd, hyper[effects.pool])
        start = point.shared[:count]
        shared = pm.Normal("population", effects.center, sd, dims="coordinate", initval=start)
        if layout.dates:
            sd = FREE_DATE_SD if layout.has_free_dates else hyper[-1]
            dates = pm.Normal("date_effect", 0, sd, dims="date", initval=point.shared[count:])
            shared = pt.concatenate([shared, dates])
        own, log_shares = np.zeros((len(problem.design), 0)), np.zeros(1)
        if varying:
            start = np.einsum("kc,kcv->cv", fitted.membership, point.own)
            dims = ("customer", "varying")
            own = pm.Normal("customer_effects", 0, hyper[:varying], dims=dims, initval=start)
        if len(layout.kinds) > 1:
            weights = np.full(len(layout.kinds), SHARE_WEIGHT)
            log_shares = pt.log(pm.Dirichlet("shares", weights, dims="kind", initval=point.shares))
        pm.Potential("usage", CustomerLikelihoods(problem)(shared, own, log_shares)[0])
    return model
