"""The unbounded coordinates in which each coefficient has a Gaussian prior, and those priors."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_irl.arrays import Floats
from bayes_irl.policy.real.coefficients import WEEKDAYS, Slot, slot_of
from bayes_irl.policy.terms import Term


@dataclass(frozen=True)
class Coordinate:
    """The coefficient is `low` + `unit` × the link of the coordinate.

    center, sd: of the prior on the population's mean.
    spread: the prior median of the sd between customers.
    varies: whether customers differ in it, unless the model says otherwise.
    """

    name: str
    link: str
    center: float
    sd: float
    spread: float
    varies: bool = False
    unit: float = 1.0
    low: float = 0.0


_REACH = 40.0


class Link(NamedTuple):
    forward: Callable[[Floats], Floats]
    slope: Callable[[Floats], Floats]
    inverse: Callable[[Floats], Floats]


def _exp(x: Floats) -> Floats:
    return np.exp(x.clip(-_REACH, _REACH))


def _expit_slope(x: Floats) -> Floats:
    return np.asarray(special.expit(x) * special.expit(-x))


LINKS = {
    "same": Link(np.asarray, np.ones_like, np.asarray),
    "exp": Link(_exp, _exp, np.log),
    "expit": Link(special.expit, _expit_slope, special.logit),
    # The coordinate is the fall in log usage at a price of 1 / unit.
    "fall": Link(
        lambda x: np.sign(x) * np.expm1(np.abs(x).clip(max=_REACH)),
        lambda x: _exp(np.abs(x)),
        lambda pull: np.sign(pull) * np.log1p(np.abs(pull)),
    ),
}
_CORE = (
    Coordinate("scale", "exp", 0.0, 1.5, 0.6, varies=True),
    Coordinate("variation", "exp", -0.7, 1.0, 0.3, varies=True),
    Coordinate("idle", "same", -4.0, 2.5, 0.8, varies=True),
    Coordinate("sensitivity", "fall", 0.0, 0.7, 0.08, varies=True),
    Coordinate("skew", "same", 0.0, 0.6, 0.15, varies=True),
    Coordinate("tails", "expit", -1.7, 0.8, 0.25, varies=True, unit=2.5),
    # These bounds keep the two levels apart, and make the memory forget its own errors.
    Coordinate("fast_gain", "expit", -1.0, 1.2, 0.3, varies=True, unit=1.2, low=-0.15),
    Coordinate("fast_decay", "expit", 0.3, 0.8, 0.3, unit=0.8),
    # A floor here would force persistence on planners, and so overstate their response.
    Coordinate("slow_gain", "expit", -3.2, 1.3, 0.3, varies=True, unit=0.6),
    Coordinate("slow_decay", "expit", 1.5, 1.3, 0.3, unit=0.04, low=0.96),
    Coordinate("spread_gain", "expit", -3.3, 1.2, 0.3),
    Coordinate("spread_decay", "expit", 2.0, 1.0, 0.3),
    Coordinate("spread_level", "same", 0.0, 0.4, 0.15, varies=True),
    Coordinate("idle_fast", "same", 1.0, 1.5, 0.5),
    Coordinate("idle_slow", "exp", -1.0, 1.3, 0.3),
    Coordinate("idle_level", "same", 0.0, 1.0, 0.3),
    Coordinate("idle_price", "expit", 0.0, 2.0, 0.3),
    Coordinate("bound", "expit", -2.5, 1.2, 0.5, unit=3.0, low=0.03),
)
_BUILT_IN = {
    **{day: Coordinate(day, "same", 0.0, 0.15, 0.03, varies=True) for day in WEEKDAYS},
    "trend": Coordinate("trend", "same", 0.0, 0.1, 0.03),
    "pack": Coordinate("pack", "same", -3.0, 3.0, 0.5, varies=True),
    "pack_need": Coordinate("pack_need", "same", 0.0, 4.0, 0.5),
    "pack_days": Coordinate("pack_days", "same", 0.0, 1.5, 0.2),
}


def coordinates_for(
    terms: tuple[Term, ...], features: Floats, median: float, price: float
) -> tuple[Coordinate, ...]:
    """In the units of data with these terms' features, median active day and usual price."""
    own, offset = [], 0.0
    for term, values in zip(terms, features.T, strict=True):
        slot = slot_of(term)
        if slot == Slot.barrier:
            own.append(Coordinate(term.name, "same", 0.0, 2.0, 0.3))
        elif term.name in _BUILT_IN:
            own.append(_BUILT_IN[term.name])
        else:
            size = float(values.std()) or float(np.abs(values).max()) or 1.0
            unit = 1 / (size * price) if slot == Slot.sensitivity else 1 / size
            own.append(Coordinate(term.name, "same", 0.0, 1.0, 0.05, True, unit))
            offset += (values.mean() / size) ** 2  # the level must be free to make up for it
    units = {"scale": median, "sensitivity": 1 / price}
    core = [replace(one, unit=units.get(one.name, one.unit)) for one in _CORE]
    core[0] = replace(core[0], sd=float(np.sqrt(core[0].sd ** 2 + offset)))
    return (*core, *own)
