"""The hierarchical PyMC model. Its transforms come from the approximation; its density does not."""

from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RandomVariable

from bayes_irl.arrays import Floats
from bayes_irl.inference.graph.observed import observe
from bayes_irl.inference.graph.ops import Cotangents, ShapedOp, Shapes, Tensors, as_constant
from bayes_irl.inference.graph.own_draws import guarded
from bayes_irl.inference.graph.pooled import Coefficients, Whiten
from bayes_irl.inference.graph.precision import in_double_precision
from bayes_irl.inference.hierarchy import whitening
from bayes_irl.inference.hierarchy.approximation import Approximation
from bayes_irl.inference.hierarchy.coordinates import BETA, Coordinates, GroupCoordinates
from bayes_irl.inference.hierarchy.scaling import HyperScaling, PopulationScaling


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
    function = whitening.effects_gradient

    def output_shapes(self, shapes: Shapes) -> Shapes:
        white, parent, root, *_ = shapes
        return [white, parent, root]


class Transport(ShapedOp):
    function = whitening.effects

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
def hierarchical_model(fitted: Approximation) -> pm.Model:
    structure, marginal = fitted.structure, fitted.marginal
    problem, layout, levels = structure.problem, structure.layout, structure.levels
    chart = Coordinates(*map(as_constant, vars(layout.chart).values()))
    coords = {
        "coordinate": layout.coordinates,
        "varying": [layout.coordinates[k] for k in layout.varying],
        "hyperparameter": layout.labels,
        **{level.name: level.labels for level in levels},
    }
    with pm.Model(coords=coords) as model:
        whitening = tuple(map(as_constant, _hyper_whitening(fitted)))
        hyper = Coefficients(
            "hyper",
            structure.hyperprior,
            whitening,
            as_constant,
            dims="hyperparameter",
            default_transform=Whiten(),
        )
        roots = layout.roots(hyper)
        whitening = _population_whitening(fitted, roots[0])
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
        for level, root, own_likelihood in zip(levels, roots, marginal.own, strict=True):
            u, site = u[as_constant(level.parent)], own_likelihood.sites
            if level is levels[-1]:
                site = fitted.sites
                if layout.predictors:
                    u = u + as_constant(structure.design) @ layout.effects(hyper)
            parameters = u, root, as_constant(site.pull), as_constant(site.precision)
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


def _hyper_whitening(fitted: Approximation) -> tuple[Floats, ...]:
    scaling = HyperScaling.of(fitted)
    return scaling.center, scaling.shift, np.diag(scaling.width), np.diag(1 / scaling.width)


def _population_whitening(
    fitted: Approximation, root: TensorVariable
) -> tuple[TensorVariable, ...]:
    scaling = PopulationScaling.of(fitted)
    growth, factor = scaling.growth(root), scaling.factor
    center, unused = as_constant(scaling.center), as_constant(np.zeros(len(factor)))
    return (
        center,
        unused,
        growth[:, None] * as_constant(factor),
        as_constant(np.linalg.inv(factor)) / growth,
    )
