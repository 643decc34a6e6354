"""The hierarchical PyMC model. Its transforms come from the approximation; its density does not."""

from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RandomVariable

from bayes_irl.arrays import Floats, add_up, times
from bayes_irl.inference.engine import transport
from bayes_irl.inference.engine.approximation import Approximation
from bayes_irl.inference.engine.scaling import FEW_GROUPS
from bayes_irl.inference.graph.observed import observe
from bayes_irl.inference.graph.ops import Cotangents, ShapedOp, Shapes, Tensors, as_constant
from bayes_irl.inference.graph.own_draws import guarded
from bayes_irl.inference.graph.pooled import Coefficients, Whiten
from bayes_irl.inference.graph.precision import in_double_precision
from bayes_irl.inference.paper.coordinates import BETA, Coordinates, GroupCoordinates
from bayes_irl.inference.paper.posterior import saved_hyper
from bayes_irl.inference.paper.structure import Structure

_LOG_SHIFT = -4.0


class _Conditioning(NamedTuple):
    """The parameters of `Effects`."""

    parent: TensorVariable
    root: TensorVariable
    pull: TensorVariable
    precision: TensorVariable

    @classmethod
    def among(cls, inputs: Tensors) -> "_Conditioning":
        """From a random variable's inputs, which end with its parameters."""
        return cls(*inputs[-len(cls._fields) :])


class TransportGradient(ShapedOp):
    function = transport.effects_gradient

    def output_shapes(self, shapes: Shapes) -> Shapes:
        white, parent, root, *_ = shapes
        return [white, parent, root]


class Transport(ShapedOp):
    function = transport.effects

    def output_shapes(self, shapes: Shapes) -> Shapes:
        white, *_ = shapes
        return [white, white[:1]]

    def backward(self, inputs: Tensors, outputs: Tensors, cotangents: Cotangents) -> Tensors:
        given = [
            pt.zeros_like(o) if c is None else c for c, o in zip(cotangents, outputs, strict=True)
        ]
        return list(TransportGradient()(*inputs, *given, return_list=True))


class EffectsRV(RandomVariable):
    name = "bayes_irl_effects"
    signature = "(g,k),(k,v),(g,k),(g,k,k)->(g,v)"
    dtype = "float64"
    _print_name = ("StandardNormal", "\\operatorname{N}")

    @classmethod
    def rng_fn(cls, rng: np.random.Generator, parent: Floats, root: Floats, *_: object) -> Floats:
        return rng.standard_normal((len(parent), root.shape[1]))


class Effects(pm.Continuous):
    """Standard normal numbers by group and coordinate. The parameters only serve `Conditioned`."""

    rv_op = EffectsRV()

    @classmethod
    def dist(cls, *parameters: TensorVariable, **kwargs: Any) -> TensorVariable:
        return super().dist(list(parameters), **kwargs)

    def logp(value: TensorVariable, *_: TensorVariable) -> TensorVariable:
        return -0.5 * (value**2 + np.log(2 * np.pi)).sum()

    def support_point(
        rv: TensorVariable,
        size: TensorVariable,
        parent: TensorVariable,
        root: TensorVariable,
        *site: TensorVariable,
    ) -> TensorVariable:
        white = pt.zeros((parent.shape[0], root.shape[1]))
        return Conditioned().backward(white, parent, root, *site)


class Conditioned(Transform):
    name, ndim_supp = "white", 2

    def backward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        effects, _ = Transport()(value, *_Conditioning.among(inputs))
        return pt.specify_shape(effects, value.type.shape)

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        _, root, _, precision = _Conditioning.among(inputs)
        factor = pt.linalg.cholesky(pt.eye(root.shape[1]) + root.T @ precision @ root)
        centered = value - self.backward(pt.zeros_like(value), *inputs)
        return (factor * centered[..., None]).sum(axis=1)

    def log_jac_det(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        _, log_det = Transport()(value, *_Conditioning.among(inputs))
        return log_det.sum()


@in_double_precision
def hierarchical_model(structure: Structure, fitted: Approximation) -> pm.Model:
    problem, layout, levels = structure.problem, structure.layout, structure.levels
    chart = Coordinates(*map(as_constant, vars(layout.chart).values()))
    coords = {
        "coordinate": layout.coordinates,
        "varying": [layout.coordinates[k] for k in layout.varying],
        "hyperparameter": layout.labels,
        **{level.name: level.labels for level in levels},
    }
    with pm.Model(coords=coords) as model:
        whitening = tuple(map(as_constant, _hyper_whitening(structure, fitted)))
        hyper = Coefficients(
            "hyper",
            structure.hyperprior,
            whitening,
            as_constant,
            dims="hyperparameter",
            default_transform=Whiten(),
        )
        roots = layout.roots(hyper)
        whitening = _population_whitening(structure, fitted, roots[0])
        u = Coefficients(
            "population",
            structure.population_prior,
            whitening,
            as_constant,
            dims="coordinate",
            default_transform=Whiten(),
        )[None, :]
        if problem.stated.precision.any():
            distance = chart(u, pt)[0, : layout.terms] - as_constant(problem.stated.center)
            pm.Potential(
                "priors", -0.5 * (as_constant(problem.stated.precision) * distance**2).sum()
            )
        typical = chart(u, pt)[0]
        for level, root, site in zip(levels, roots, _sites(structure, fitted), strict=True):
            u = u[as_constant(level.parent)]
            if level is levels[-1] and layout.predictors:
                u = u + as_constant(structure.design) @ layout.effects(hyper)
            parameters = u, root, *map(as_constant, site)
            z = Effects(
                f"{level.name}_effects",
                *parameters,
                dims=(level.name, "varying"),
                default_transform=Conditioned(),
            )
            u = u + z @ root.T
            if level.name == "segment":
                assert structure.shares is not None
                typical = (as_constant(structure.shares)[:, None] * chart(u, pt)).sum(axis=0)
        for k, name in enumerate(problem.spec.names):
            pm.Deterministic(name, typical[k])
        u = guarded(u, model["beta"], typical[BETA], 1 / problem.scales.units[BETA])
        own = GroupCoordinates(
            chart, as_constant(structure.chart.implied), as_constant(structure.chart.observed)
        )
        observe(problem, own(u, pt)[:, : layout.terms], as_constant)
    return model


def _sites(structure: Structure, fitted: Approximation) -> list[tuple[Floats, Floats]]:
    """By level, the pull and precision of each group's likelihood in its own coordinates."""
    (sites,), (conditionals,) = fitted.sites, fitted.conditionals
    by_level = [(sites.score + times(sites.information, sites.point), sites.information)]
    if len(structure.levels) > 1:
        precision = sites.information - conditionals.coupling.mT @ conditionals.coupling
        pull = conditionals.score + times(precision, fitted.means)
        segment = structure.levels[-1].parent
        by_level.insert(0, (add_up(pull, segment), add_up(precision, segment)))
    return by_level


def _center(structure: Structure, fitted: Approximation) -> Floats:
    """The hyperparameters as this model has them."""
    shared, hyper, _ = fitted.population
    return saved_hyper(structure, shared[None], hyper[None])[0]


def _hyper_whitening(structure: Structure, fitted: Approximation) -> tuple[Floats, ...]:
    layout, center = structure.layout, _center(structure, fitted)
    width = saved_hyper(structure, fitted.system.sd[None], fitted.hyper_system.sd[None])[0]
    spreads, shift = slice(layout.spreads), np.zeros(len(center))
    log_sd = np.log(width[spreads])
    shift[spreads], width[spreads] = 1 / log_sd, center[spreads] * log_sd
    # With few groups a spread has a long tail. Far down the softplus, it is on a log scale.
    counts = [len(level.labels) for level in structure.levels]
    (few,) = np.nonzero(np.repeat(counts, len(layout.varying)) < FEW_GROUPS)
    shift[few], width[few] = _LOG_SHIFT, center[few] / np.logaddexp(0, _LOG_SHIFT)
    center[spreads] = 0
    return center, shift, np.diag(width), np.diag(1 / width)


def _population_whitening(
    structure: Structure, fitted: Approximation, root: TensorVariable
) -> tuple[TensorVariable, ...]:
    """With few groups the population's sd grows with their spread, so it follows the top root."""
    layout, groups = structure.layout, len(structure.levels[0].labels)
    covariance = fitted.system.covariance[: layout.terms, : layout.terms]
    from_spread = (layout.roots(_center(structure, fitted))[0] ** 2).sum(axis=1) / groups
    rest = np.maximum(np.diag(covariance) - from_spread, 1e-4 * np.diag(covariance))
    growth = ((rest + (root**2).sum(axis=1) / groups) / (rest + from_spread)) ** 0.5
    factor = np.linalg.cholesky(covariance)
    return (
        as_constant(fitted.population.shared[: layout.terms]),
        as_constant(np.zeros(layout.terms)),
        growth[:, None] * as_constant(factor),
        as_constant(np.linalg.inv(factor)) / growth,
    )
