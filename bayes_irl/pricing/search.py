"""The best point within some ranges and limits: a scan, and SciPy's COBYQA from its best.

Every value is simulated on the same luck, so it is continuous but has no gradient to go by.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import optimize
from scipy.stats import qmc

from bayes_irl.arrays import Floats
from bayes_irl.errors import InputError, require_number

Point = tuple[float, ...]
_FINEST = 0.005  # of a range
_SLIGHT = 1e-9  # an excess over a limit that is only rounding


class Range(NamedTuple):
    """The values that a term may take."""

    lowest: float
    highest: float

    def clip(self, value: float) -> float:
        return min(max(value, self.lowest), self.highest)


def as_range(name: str, given: object, may_be_infinite: bool = False) -> Range:
    """A number is a fixed value."""
    pair = tuple(given) if isinstance(given, tuple | list) else (given,)
    values = [require_number(name, x, least=0, infinite=may_be_infinite) for x in pair]
    if len(values) not in (1, 2) or values[0] > values[-1] or values[0] < values[-1] == np.inf:
        raise InputError(f"Give {name} as one number, or as a finite (lowest, highest) pair.")
    return Range(values[0], values[-1])


class Score(NamedTuple):
    """A point's `value`, and its `excess` over each limit, which is 0 or less where that holds."""

    value: float
    excess: Sequence[float] = ()

    @property
    def keeps_the_limits(self) -> bool:
        return all(own <= _SLIGHT for own in self.excess)

    @property
    def rank(self) -> tuple[float, float]:
        """The limits come first."""
        return -sum(own for own in self.excess if own > _SLIGHT), self.value


Scorer = Callable[[Point], Score]


def best_of(score: Scorer, points: Iterable[Point]) -> Point:
    """The first, of equals."""
    return max(points, key=lambda point: score(point).rank)


def scan(ranges: Sequence[Range], count: int) -> list[Point]:
    """So many points that spread evenly, and the same each time."""
    shares = qmc.Halton(max(len(_free(ranges)), 1), scramble=False).random(count + 1)[1:]
    return [*dict.fromkeys(_point(ranges, own) for own in shares)]


class Stride(NamedTuple):
    """At most so many `steps` for each free term, the first by a share `reach` of its range."""

    steps: int
    reach: float


def climb(score: Scorer, ranges: Sequence[Range], start: Point, stride: Stride) -> Point:
    """The best of the points that were tried."""
    free, tried = _free(ranges), [start]
    if not free:
        return start

    @cache
    def at(shares: Point) -> Score:
        tried.append(_point(ranges, np.array(shares)))
        return score(tried[-1])

    limits = []
    if score(start).excess:
        limits = [optimize.NonlinearConstraint(lambda x: at(tuple(x)).excess, -np.inf, 0.0)]
    optimize.minimize(
        lambda x: -at(tuple(x)).value,
        [(start[k] - ranges[k].lowest) / np.ptp(ranges[k]) for k in free],
        method="COBYQA",
        bounds=[(0.0, 1.0)] * len(free),
        constraints=limits,
        options={
            "maxfev": stride.steps * (len(free) + 1),
            "initial_tr_radius": stride.reach,
            "final_tr_radius": _FINEST,
        },
    )
    return best_of(score, tried)


def _free(ranges: Sequence[Range]) -> list[int]:
    return [k for k, own in enumerate(ranges) if own.lowest < own.highest]


def _point(ranges: Sequence[Range], shares: Floats) -> Point:
    """From each free term's share of its range."""
    point = [own.lowest for own in ranges]
    for k, share in zip(_free(ranges), shares.tolist(), strict=False):
        point[k] = ranges[k].clip((1 - share) * ranges[k].lowest + share * ranges[k].highest)
    return tuple(point)
