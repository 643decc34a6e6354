"""One day's distribution of usage, on arrays that broadcast.

Draws invert the distribution function. Usage then rises with the day's one uniform number, so runs
that share their numbers can be compared closely.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bayes_irl.errors import InputError
from bayes_irl.policy import kernel
from bayes_irl.policy.kernel import Floats
from bayes_irl.policy.quantiles import BELOW_ONE, among_two, piece_quantile


class Unbounded(InputError):
    """Usage has no distribution, as its density does not fall."""


def many_kinks() -> Any:
    """The general kernel. It compiles on import, and plain plans never need it."""
    from bayes_irl.policy import pieces

    return pieces


class Law(NamedTuple):
    """Slope, curvature, kink, idle weight and a kink for each further knot. The quota is knot 0."""

    natural: list[Any]
    knots: list[Any]

    def moments(self) -> list[Floats]:
        """The log normaliser, P(a > 0), P(a > q) and the means of the statistics."""
        return self._call(_moments)

    def log_density(self, usage: Any) -> Floats:
        return self._call(_log_density, usage)[0]

    def log_height(self) -> Floats:
        """The log density just above zero, given that the day is not idle."""
        return self.active().log_density(5e-324)

    def distribution(self, usage: Floats) -> Floats:
        """The chance of using at most this much."""
        slope, curvature, kink, *others = self.natural
        # The mass above is the density there over that of the rest of the curve, at its start.
        knots = [np.maximum(knot - usage, 0.0) for knot in self.knots]
        rest = Law([slope - curvature * usage, curvature, kink, *others], knots).log_height()
        here, at_cap = self.log_density(usage), np.isinf(kink) & (usage >= self.knots[0])
        with np.errstate(invalid="ignore", over="ignore"):
            above = np.where(at_cap, 0.0, np.exp(here - rest))
            return np.where(usage > 0, 1 - above, np.exp(here))

    def active(self) -> "Law":
        return Law([*self.natural[:3], -np.inf, *self.natural[4:]], self.knots)

    def quantile(self, u: Any) -> list[Floats]:
        """The usage at which the distribution function reaches u, followed by the `moments`."""
        return self._call(_quantile, u)

    def _call(self, function: Callable[..., Any], *more: Any) -> list[Floats]:
        given = [np.asarray(x, dtype=float) for x in (*self.natural, *self.knots, *more)]
        shape = np.broadcast_shapes(*(x.shape for x in given))
        flat = np.array([np.broadcast_to(x, shape) for x in given]).reshape(
            len(given), math.prod(shape)
        )
        first, second = len(self.natural), len(self.natural) + len(self.knots)
        rows = function(flat[:first], flat[first:second], *flat[second:])
        return [row.reshape(shape) for row in rows]


def _moments(natural: Floats, knots: Floats) -> Any:
    if len(knots) == 1:
        return kernel.moments(*natural, *knots)
    return many_kinks().split(natural, knots)[1]


def _log_density(natural: Floats, knots: Floats, usage: Floats) -> Any:
    if len(knots) == 1:
        return kernel.log_density(*natural, *knots, usage)[:1]
    seen = many_kinks().statistics(knots, usage)
    return [many_kinks().log_density(natural, seen, _moments(natural, knots)[0])]


def _quantile(natural: Floats, knots: Floats, u: Floats) -> list[Floats]:
    locate = _among_two if len(knots) == 1 else _among_many
    with np.errstate(all="ignore"):
        expected, start, length, slope, within = locate(natural, knots, u)
    require_proper(expected[0])
    usage = start + piece_quantile(slope, natural[1], length, within)
    return [np.where(u < expected[6], 0.0, np.fmax(usage, np.finfo(float).tiny)), *expected]


def _among_two(natural: Floats, knots: Floats, u: Floats) -> tuple[Floats, ...]:
    """The moments, and the piece that holds u: its start, length, slope and u's place in it."""
    expected = _moments(natural, knots)
    return expected, *among_two(natural, knots[0], expected, u)


def _among_many(natural: Floats, knots: Floats, u: Floats) -> tuple[Floats, ...]:
    pieces, expected = many_kinks().split(natural, knots)
    which, within = pick(np.vstack([expected[6], pieces[:, many_kinks().SHARE]]), u)
    start, length, slope = pieces[which - 1, :3, np.arange(len(u))].T.copy()
    return expected, start, length, slope, within


def pick(shares: Floats, u: Any) -> tuple[Any, Floats]:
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
