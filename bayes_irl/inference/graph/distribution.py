"""One day's usage as a PyMC distribution."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pymc.distributions.shape_utils import rv_size_is_none
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RandomVariable

from bayes_irl.arrays import Floats
from bayes_irl.errors import InputError
from bayes_irl.inference.graph.ops import log_density, log_height
from bayes_irl.policy.columns import require_read
from bayes_irl.policy.density import JUST_ABOVE_ZERO, Density, Natural
from bayes_irl.policy.paper import family_for
from bayes_irl.policy.terms import Term
from bayes_irl.policy.utility import Reference
from bayes_irl.usage.state import State

# Draws are one vectorised NumPy call, so calling out of Numba for them costs nothing.
warnings.filterwarnings("ignore", "Numba will use object mode to run bayes_irl_")

PRINT_NAME = ("Consumption", "\\operatorname{Consumption}")  # as text and as LaTeX

Parameter: TypeAlias = TensorVariable | ArrayLike


class ConsumptionRV(RandomVariable):
    name = "bayes_irl_consumption"
    signature = "(),(),(),(),()->()"
    dtype = "float64"
    _print_name = PRINT_NAME

    @classmethod
    def rng_fn(cls, rng: np.random.Generator, *arguments: Any) -> Floats:
        *natural, quota, size = arguments
        shape = np.broadcast(*natural, quota).shape if size is None else size
        return Density(Natural.from_rows(natural), [quota]).quantile(rng.random(shape))[0]


class Consumption(pm.Continuous):
    """A day's usage under the maximum-entropy policy: a mass at zero and a density above it.

    The coefficients `mu`, `beta`, `gamma`, `eta`, `kappa` and `idle` and the state `quota_left`,
    `days_left` and `price` may be numbers, arrays or tensors that broadcast. `reference`, `terms`
    and `quota_cap` are as in `Policy`; `extra` holds the coefficients of extra terms and
    `columns` what they read. Draws are of single days in the given states, not of whole cycles.
    A `quota_left` below zero is a quota that is spent, and counts as 0.
    """

    rv_op = ConsumptionRV()

    @classmethod
    def dist(
        cls,
        mu: Parameter,
        beta: Parameter,
        gamma: Parameter = 0.0,
        eta: Parameter = 0.0,
        kappa: Parameter = 0.0,
        idle: Parameter = 0.0,
        *,
        quota_left: Parameter,
        days_left: Parameter,
        price: Parameter,
        reference: Reference | None = None,
        terms: Iterable[str | Term] = (),
        extra: Mapping[str, Parameter] | None = None,
        columns: Mapping[str, Parameter] | None = None,
        quota_cap: float | None = None,
        **kwargs: Any,
    ) -> TensorVariable:
        family = family_for(extra or {}, terms, reference, quota_cap)
        if any(term.on in ("tail", "pack") for term in family.terms):
            raise InputError("Consumption has one kink. For tails or packs, use Model.build.")
        standard = {
            "mu": mu,
            "beta": beta,
            "gamma": gamma,
            "eta": eta,
            "kappa": kappa,
            "idle": idle,
        }
        named = {"quota_left": quota_left, "days_left": days_left, "price": price}
        require_read(family, columns or {}, besides=("throttled",))
        _require_a_state(named)
        tensors = _tensors({**(columns or {}), **named})
        state = State.from_named(tensors | {"quota_left": pt.maximum(tensors["quota_left"], 0)})
        utility = family.utility(_tensors({**standard, **(extra or {})}), state, pt)
        natural = family.offset(state, pt, log_height).plus(utility)
        return super().dist([*natural.rows, state.quota_left], **kwargs)

    def logp(
        value: TensorVariable,
        slope: TensorVariable,
        curvature: TensorVariable,
        kink: TensorVariable,
        idle: TensorVariable,
        quota: TensorVariable,
    ) -> TensorVariable:
        # The kernel gives -inf for a negative curvature by itself.
        return log_density(slope, curvature, kink, idle, quota, value)

    def logcdf(value: TensorVariable, *parameters: TensorVariable) -> TensorVariable:
        has_tail, log_tail = _log_tail(value, *parameters)
        inside = pt.log1mexp(pt.switch(has_tail & (value > 0), log_tail, -1.0))
        inside = pt.switch(value > 0, inside, log_density(*parameters, np.float64(0)))
        return pt.switch(value < 0, -np.inf, pt.switch(has_tail, inside, 0.0))

    def logccdf(value: TensorVariable, *parameters: TensorVariable) -> TensorVariable:
        has_tail, log_tail = _log_tail(value, *parameters)
        return pt.switch(value < 0, 0.0, pt.switch(has_tail, log_tail, -np.inf))

    def support_point(
        rv: TensorVariable,
        size: TensorVariable,
        slope: TensorVariable,
        curvature: TensorVariable,
        kink: TensorVariable,
        idle: TensorVariable,
        quota: TensorVariable,
    ) -> TensorVariable:
        # Near the mode of the usage that the quota covers, or of the overage if it covers none.
        rate = pt.switch(quota > 0, -slope, kink - slope)
        typical = 2 / (rate + pt.sqrt(rate**2 + 4 * curvature))
        point = pt.switch(quota > 0, pt.minimum(typical, quota), typical)
        point = pt.broadcast_arrays(pt.switch(pt.isinf(point), 1.0, point), idle)[0]
        return point if rv_size_is_none(size) else pt.full(size, point)


def _log_tail(
    value: TensorVariable,
    slope: TensorVariable,
    curvature: TensorVariable,
    kink: TensorVariable,
    idle: TensorVariable,
    quota: TensorVariable,
) -> tuple[TensorVariable, TensorVariable]:
    """Whether usage can exceed the value, and if so the log of that chance.

    That is the density there over the height at which the rest of the curve, normalised, starts.
    """
    is_past_cap = pt.isinf(kink) & (value >= quota)
    has_tail = ~(is_past_cap | (value >= np.inf))
    # Harmless stand-ins keep the gradient finite where the result is not used.
    usage = pt.switch((value > 0) & (value < np.inf), value, np.float64(JUST_ABOVE_ZERO))
    kink = pt.switch(is_past_cap, 1.0, kink)
    here = log_density(slope, curvature, kink, idle, quota, usage)
    onward = Natural(slope - curvature * usage, curvature, kink, idle)
    rest = log_height(Density(onward, [pt.maximum(quota - usage, 0)]))
    return has_tail, pt.minimum(here - rest, 0)


def _require_a_state(named: Mapping[str, Parameter]) -> None:
    """A tensor's values are not known yet."""
    for name, values in named.items():
        least = -np.inf if name == "quota_left" else 0
        if not hasattr(values, "owner") and not np.all(np.asarray(values, float) >= least):
            bound = " from 0 up" if least == 0 else ""
            raise InputError(f"Each {name.replace('_', ' ')} must be a number{bound}.")


def _tensors(values: Mapping[str, Parameter]) -> dict[str, TensorVariable]:
    # Plain numbers go through NumPy, as PyTensor would store some of them in single precision.
    return {
        name: pt.cast(x if hasattr(x, "owner") else pt.as_tensor(np.asarray(x, float)), "float64")
        for name, x in values.items()
    }
