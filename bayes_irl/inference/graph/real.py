"""The `real` policy as a PyMC model. `engine.density` is the same, standardised for NUTS."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.tensor import TensorVariable

from bayes_irl.arrays import Floats
from bayes_irl.inference.engine.approximation import Approximation
from bayes_irl.inference.engine.hierarchy import SHARE_WEIGHT, Hierarchy
from bayes_irl.inference.graph.precision import in_double_precision
from bayes_irl.inference.real.layout import FREE_DATE_SD
from bayes_irl.inference.real.problem import Problem


class CustomerLikelihoods(Op):
    """From the shared effects and the customers' deviations, the log-likelihood of the data with
    each customer's kind summed out, plus the `stated` priors. Its gradients are further outputs."""

    def __init__(self, hierarchy: Hierarchy) -> None:
        self.hierarchy = hierarchy

    def make_node(self, *inputs: TensorVariable) -> Apply:
        given = [pt.cast(pt.as_tensor(x), "float64") for x in inputs]
        return Apply(self, given, [pt.dscalar(), *(x.type() for x in given)])

    def perform(self, node: Apply, inputs: Sequence[Floats], storage: list[list[Floats]]) -> None:
        shared, deviations, log_shares = inputs
        hierarchy, effects = self.hierarchy, self.hierarchy.effects
        points, varying = hierarchy.means(shared), hierarchy.spreads.varying
        points[:, varying] += deviations
        with np.errstate(all="ignore"):
            by_kind = [kind.scores(points, effects.shocks(shared)) for kind in hierarchy.kinds]
            values, scores, date_scores = map(np.array, zip(*by_kind, strict=True))
            joint = values + log_shares[:, None]
            by_customer = np.logaddexp.reduce(joint, axis=0)
            weights = np.exp(joint - by_customer)
            score = np.einsum("kc,kcp->cp", weights, scores)
            value, by_effect = by_customer.sum(), effects.pulled(score, hierarchy.design)
            by_shared = np.append(by_effect, np.einsum("kc,kcd->d", weights, date_scores))
            if hierarchy.stated:
                stated = hierarchy.stated(shared)
                value, by_shared = value + stated.value, by_shared + stated.gradient
        results = np.array(value), by_shared, score[:, varying], weights.sum(axis=1)
        for cell, result in zip(storage, results, strict=True):
            cell[0] = np.ascontiguousarray(result).reshape(result.shape)

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[TensorVariable]:
        _, *gradients = outputs
        return [cotangents[0] * gradient for gradient in gradients]

    L_op = pullback  # its name before PyTensor 3


@in_double_precision
def real_model(problem: Problem, fitted: Approximation) -> pm.Model:
    """It starts at the approximation's mode."""
    point = fitted.population
    layout, effects = problem.layout, problem.layout.effects
    coords = {
        "coordinate": layout.effect_labels,
        "hyperparameter": list(layout.spreads),
        "date": np.array(layout.dates, "datetime64[D]").astype(str),
        "customer": problem.usage.customers.index.tolist(),
        "varying": [layout.names[k] for k in layout.varying],
        "kind": [kind.name for kind in layout.kinds],
    }
    count, varying = effects.count, len(layout.varying)
    with pm.Model(coords=coords) as model:
        prior, start = layout.hyperprior, np.exp(point.hyper)
        hyper = pm.LogNormal("hyper", prior.center, prior.sd, dims="hyperparameter", initval=start)
        center, pool = effects.center[:count], effects.pool[:count]
        sd = pt.where(pool < 0, effects.sd[:count], hyper[pool])
        start = point.shared[:count]
        shared = pm.Normal("population", center, sd, dims="coordinate", initval=start)
        if layout.dates:
            sd = FREE_DATE_SD if layout.has_free_dates else hyper[-1]
            dates = pm.Normal("date_effect", 0, sd, dims="date", initval=point.shared[count:])
            shared = pt.concatenate([shared, dates])
        own, log_shares = np.zeros((len(problem.design), 0)), np.zeros(1)
        if varying:
            start = np.einsum("kc,kcv->cv", fitted.membership, fitted.points - fitted.means)
            start = start[:, list(layout.varying)]
            dims = ("customer", "varying")
            own = pm.Normal("customer_effects", 0, hyper[:varying], dims=dims, initval=start)
        if len(layout.kinds) > 1:
            weights = np.full(len(layout.kinds), SHARE_WEIGHT)
            log_shares = pt.log(pm.Dirichlet("shares", weights, dims="kind", initval=fitted.shares))
        pm.Potential("usage", CustomerLikelihoods(problem.hierarchy)(shared, own, log_shares)[0])
    return model
