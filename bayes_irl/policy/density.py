"""One day's distribution of usage, on arrays that broadcast.

Draws invert the distribution function. Usage then rises with the day's one uniform number, so runs
that share their numbers can be compared closely.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, Protocol, Self

import numpy as np

from bayes_irl.arrays import Floats, Places, Values
from bayes_irl.policy.interface import Unbounded
from bayes_irl.policy.kernel import many_kinks, one_kink
from bayes_irl.policy.kernel.quantiles import BELOW_ONE, among_two, piece_quantile
from bayes_irl.policy.kernel.rows import (
    CURVATURE,
    FURTHER,
    IDLE,
    KINK,
    LOG_NORMALISER,
    MEANS,
    OVER,
    SLOPE,
)
from bayes_irl.usage.state import spend

JUST_ABOVE_ZERO = 5e-324


class Natural(NamedTuple):
    """The natural parameters of a day's density, and the log weight of its option."""

    slope: Values  # multiplies a
    curvature: Values  # -a²/2
    kink: Values  # -(a - q)₊
    idle: Values  # 1[a = 0]
    further: tuple[Values, ...] = ()  # -(a - k)₊ for each further knot k: tiers, and then tails
    weight: Values = 0.0

    @classmethod
    def from_rows(cls, rows: Sequence[Values] | Floats, weight: Values = 0.0) -> "Natural":
        return cls(rows[SLOPE], rows[CURVATURE], rows[KINK], rows[IDLE], (*rows[FURTHER:],), weight)

    @property
    def rows(self) -> list[Values]:
        """In the kernel's order, without the weight."""
        return [self.slope, self.curvature, self.kink, self.idle, *self.further]

    def plus(self, other: "Natural") -> "Natural":
        rows = [one + another for one, another in zip(self.rows, other.rows, strict=True)]
        return Natural.from_rows(rows, self.weight + other.weight)


class DensityMoments(NamedTuple):
    log_normaliser: Floats
    over: Floats  # P(a > q)
    idle: Floats  # P(a = 0)
    usage: Floats  # E[a]
    square: Floats  # E[a²]
    overage: Floats  # E[(a - q)₊]
    beyond: tuple[Floats, ...]  # E[(a - k)₊] for each further knot
    later: Values = 0.0  # δ × the mean of tomorrow's value

    @classmethod
    def from_rows(cls, rows: Sequence[Floats]) -> "DensityMoments":
        means = rows[MEANS:]
        return cls(
            log_normaliser=rows[LOG_NORMALISER],
            over=rows[OVER],
            idle=means[IDLE],
            usage=means[SLOPE],
            square=-2 * means[CURVATURE],
            overage=0.0 - means[KINK],
            beyond=tuple(-mean for mean in means[FURTHER:]),
        )

    def mean_of(self, exponent: Natural) -> Floats:
        """The expectation of the exponent that has these parameters."""
        total = exponent.slope * self.usage - 0.5 * exponent.curvature * self.square
        total = total - exponent.kink * self.overage + exponent.idle * self.idle
        for kink, beyond in zip(exponent.further, self.beyond, strict=True):
            total = total - kink * beyond
        return np.asarray(total)


class DayDensity(Protocol):
    """What a policy asks of a day's distribution: a `Density`, or a planner's."""

    @property
    def natural(self) -> Natural: ...
    def moments(self) -> DensityMoments: ...
    def log_density(self, usage: Values) -> Floats: ...
    def distribution(self, usage: Floats) -> Floats: ...
    def active(self) -> Self: ...
    def quantile(self, u: Values) -> tuple[Floats, DensityMoments]: ...


class Density(NamedTuple):
    """A mass at zero, and pieces of Gaussians between the knots. The first knot is the quota."""

    natural: Natural
    knots: list[Values]

    def moments(self) -> DensityMoments:
        return DensityMoments.from_rows(self._call(_moments))

    def log_density(self, usage: Values) -> Floats:
        (values,) = self._call(_log_density, usage)
        return values

    def log_height(self) -> Floats:
        """The log density just above zero, given that the day is not idle."""
        return self.active().log_density(JUST_ABOVE_ZERO)

    def distribution(self, usage: Floats) -> Floats:
        """The chance of using at most this much."""
        natural, quota = self.natural, self.knots[0]
        # The mass above is the density there over that of the rest of the curve, at its start.
        onward = natural._replace(slope=natural.slope - natural.curvature * usage)
        rest = Density(onward, [spend(knot, usage) for knot in self.knots]).log_height()
        here, at_cap = self.log_density(usage), np.isinf(natural.kink) & (usage >= quota)
        with np.errstate(invalid="ignore", over="ignore"):
            above = np.where(at_cap, 0.0, np.exp(here - rest))
            return np.where(usage > 0, 1 - above, np.exp(here))

    def active(self) -> "Density":
        """Given that the day is not idle."""
        return Density(self.natural._replace(idle=-np.inf), self.knots)

    def quantile(self, u: Values) -> tuple[Floats, DensityMoments]:
        """The usage at which the distribution function reaches u. The moments come free with it."""
        usage, *rows = self._call(_quantile, u)
        return usage, DensityMoments.from_rows(rows)

    def _call(self, function: Callable[..., Iterable[Floats]], *more: Values) -> list[Floats]:
        """Broadcast and flatten the arguments for a kernel, and give its rows that shape again."""
        natural = self.natural.rows
        given = [np.asarray(x, dtype=float) for x in (*natural, *self.knots, *more)]
        shape = np.broadcast_shapes(*(x.shape for x in given))
        stacked = np.array([np.broadcast_to(x, shape) for x in given])
        flat = stacked.reshape(len(given), math.prod(shape))
        first, second = len(natural), len(natural) + len(self.knots)
        rows = function(flat[:first], flat[first:second], *flat[second:])
        return [row.reshape(shape) for row in rows]


def _moments(natural: Floats, knots: Floats) -> Floats:
    if len(knots) == 1:
        return one_kink.moments(*natural, *knots)
    return many_kinks.split(natural, knots)[1]


def _log_density(natural: Floats, knots: Floats, usage: Floats) -> Sequence[Floats]:
    if len(knots) == 1:
        return one_kink.log_density(*natural, *knots, usage)[:1]
    seen = many_kinks.statistics(knots, usage)
    return [many_kinks.log_density(natural, seen, _moments(natural, knots)[0])]


def _quantile(natural: Floats, knots: Floats, u: Floats) -> list[Floats]:
    locate = _among_two if len(knots) == 1 else _among_many
    with np.errstate(all="ignore"):
        expected, start, length, slope, within = locate(natural, knots, u)
    require_proper(expected[LOG_NORMALISER])
    usage = start + piece_quantile(slope, natural[CURVATURE], length, within)
    return [
        np.where(u < expected[MEANS + IDLE], 0.0, np.fmax(usage, np.finfo(float).tiny)),
        *expected,
    ]


def _among_two(natural: Floats, knots: Floats, u: Floats) -> tuple[Floats, ...]:
    """The moments, and the piece that holds u: its start, length, slope and u's place in it."""
    expected = _moments(natural, knots)
    return expected, *among_two(natural, knots[0], expected, u)


def _among_many(natural: Floats, knots: Floats, u: Floats) -> tuple[Floats, ...]:
    pieces, expected = many_kinks.split(natural, knots)
    which, within = pick(np.vstack([expected[MEANS + IDLE], pieces[:, many_kinks.SHARE]]), u)
    start, length, slope = pieces[which - 1, :3, np.arange(len(u))].T.copy()
    return expected, start, length, slope, within


def pick(shares: Floats, u: Floats) -> tuple[Places, Floats]:
    """Which of the shares (first axis) holds u, and a uniform number for its place in that one."""
    above = np.cumsum(shares[::-1], axis=0)[::-1]  # from the top, to keep a far tail's digits
    which = (1 - u <= above[1:]).sum(axis=0)
    share, upper = (np.take_along_axis(x, which[None], 0)[0] for x in (shares, above))
    with np.errstate(divide="ignore", invalid="ignore"):
        within = np.where(share == 1, u, (upper - (1 - u)) / share)
    return which, np.clip(np.nan_to_num(within), 0, BELOW_ONE)


def require_proper(log_normaliser: Floats) -> None:
    if not np.isfinite(log_normaliser).all():
        raise Unbounded(
            "These coefficients give no distribution of usage in some states: the curvature "
            "(beta, plus the reference's) must be positive, or zero with a falling density."
        )
