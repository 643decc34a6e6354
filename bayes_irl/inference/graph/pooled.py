"""The pooled PyMC model."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RandomVariable
from scipy import special

from bayes_irl.arrays import Floats
from bayes_irl.inference.graph.observed import observe
from bayes_irl.inference.graph.ops import Store, Tensors, as_constant
from bayes_irl.inference.graph.precision import in_double_precision
from bayes_irl.inference.mode import Mode, Prior
from bayes_irl.inference.paper.laplace import bounded_first
from bayes_irl.inference.paper.problem import Problem

_PRIOR_ROWS = 5
_LOWER = 3  # among the rows of a prior's table: center, scale, sharp, lower and log mass


class _Whitening(NamedTuple):
    """The parameters of `Coefficients`."""

    prior: TensorVariable
    corner: TensorVariable
    shift: TensorVariable
    root: TensorVariable
    unroot: TensorVariable

    @classmethod
    def among(cls, inputs: Tensors) -> "_Whitening":
        """From a random variable's inputs, which end with its parameters."""
        return cls(*inputs[-len(cls._fields) :])


class CoefficientsRV(RandomVariable):
    name = "bayes_irl_coefficients"
    signature = "(p,k),(k),(k),(k,k),(k,k)->(k)"
    dtype = "float64"
    _print_name = ("Prior", "\\operatorname{Prior}")

    @classmethod
    def rng_fn(cls, rng: np.random.Generator, prior: Floats, *arguments: Any) -> Floats:
        *_, batch = arguments
        center, scale, sharp, _, log_mass = np.moveaxis(prior, -2, 0)
        size = center.shape if batch is None else (*batch, center.shape[-1])
        # The log of the probability above the draw, inverted for each kind of prior.
        above = log_mass + np.log1p(-rng.random(size))
        laplace = np.where(above < -np.log(2), -above - np.log(2), np.log(-2 * np.expm1(above)))
        return center + scale * np.where(sharp, laplace, -special.ndtri_exp(above))


class Coefficients(pm.Continuous):
    """A `Prior` as a distribution.

    Its first parameter is the prior. The others only serve `Whiten`, as a transform can see no
    shared variables but those of its distribution.
    """

    rv_op = CoefficientsRV()

    @classmethod
    def dist(
        cls, prior: Prior, whitening: Iterable[TensorVariable], store: Store, **kwargs: Any
    ) -> TensorVariable:
        z = (prior.lower - prior.center) / prior.scale
        laplace = np.where(z > 0, -z - np.log(2), np.log1p(-0.5 * np.exp(-np.abs(z))))
        log_mass = np.where(prior.sharp, laplace, special.log_ndtr(-z))  # left by the bound
        table = np.array([prior.center, prior.scale, prior.sharp, prior.lower, log_mass])
        return super().dist([store(table), *whitening], **kwargs)

    def logp(value: TensorVariable, prior: TensorVariable, *_: TensorVariable) -> TensorVariable:
        center, scale, sharp, lower, log_mass = (prior[..., row, :] for row in range(_PRIOR_ROWS))
        z = (value - center) / scale
        density = pt.switch(sharp, -pt.abs(z) - np.log(2), -0.5 * (z**2 + np.log(2 * np.pi)))
        return pt.switch(value < lower, -np.inf, density - pt.log(scale) - log_mass).sum(axis=-1)

    def support_point(
        rv: TensorVariable, size: TensorVariable, *parameters: TensorVariable
    ) -> TensorVariable:
        point = Whiten().backward(pt.zeros_like(_Whitening.among(parameters).corner), *parameters)
        return point if rv_size_is_none(size) else pt.full((*size, point.shape[-1]), point)


class Whiten(Transform):
    """Coordinates in which the posterior is close to a standard normal.

    β leaves its bound through a softplus, which is linear when the bound is far and turns the
    exponential posterior of an optimum on the bound into a logistic one. The other coefficients
    follow β along the Gaussian approximation's regression line.
    """

    name, ndim_supp = "white", 1

    @staticmethod
    def parameters(prior: Prior, mode: Mode) -> tuple[Floats, ...]:
        k, root = bounded_first(mode, prior)
        width = 1 / (1 / root[k, k] + mode.push[k])
        root[:, k] *= width / root[k, k]
        shift = np.zeros(len(root))
        shift[k] = (mode.point[k] - prior.lower[k]) / width
        corner = mode.point - root @ shift
        corner[k] = prior.lower[k]
        unroot = np.linalg.inv(root / mode.sd[:, None]) / mode.sd
        return corner, shift, root, unroot

    def backward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        prior, corner, shift, root, _ = _Whitening.among(inputs)
        bent = pt.switch(_is_free(prior), value, pt.softplus(value + shift))
        return corner + (root * bent[..., None, :]).sum(axis=-1)

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        prior, corner, shift, _, unroot = _Whitening.among(inputs)
        bent = (unroot * (value - corner)[..., None, :]).sum(axis=-1)
        return pt.switch(_is_free(prior), bent, bent + pt.log1mexp(-pt.abs(bent)) - shift)

    def log_jac_det(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        prior, _, shift, root, _ = _Whitening.among(inputs)
        bend = pt.switch(_is_free(prior), 0.0, pt.softplus(-value - shift))
        return (pt.log(pt.diagonal(root, axis1=-2, axis2=-1)) - bend).sum(axis=-1)


def _is_free(prior: TensorVariable) -> TensorVariable:
    return pt.isinf(prior[..., _LOWER, :])


@in_double_precision
def pooled_model(problem: Problem, store: Store = as_constant) -> pm.Model:
    names = problem.spec.names
    whitening = map(store, Whiten.parameters(problem.prior, problem.mode))
    with pm.Model(coords={"term": names}) as model:
        coefficients = Coefficients(
            "coefficients",
            problem.prior,
            whitening,
            store,
            dims="term",
            default_transform=Whiten(),
        )
        for k, name in enumerate(names):
            pm.Deterministic(name, coefficients[k])
        observe(problem, coefficients[None, :], store)
    return model
