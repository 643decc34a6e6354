"""The factor on some terms of a line-up at which its projected revenue meets a target."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import cache, partial

import numpy as np
from scipy import optimize

from bayes_irl.diagnostics.warnings.design import NOBODY_PAYS
from bayes_irl.display import chance
from bayes_irl.errors import InputError
from bayes_irl.pricing.design.designed import Designed
from bayes_irl.pricing.design.levers import Scaling, tidy
from bayes_irl.pricing.projection.run import Asked
from bayes_irl.pricing.projection.sketch import Change, Sketch
from bayes_irl.progress import counting

NAME = "solved"
_UP, _DOWN = (1.1, 1.25, 1.5, 2.0, 3.0, 5.0, 10.0), (0.9, 0.75, 0.5, 0.25, 0.0)
_NEAR = 1e-4  # of today's revenue
_DIGITS = 5  # of the factor, which is enough to come so near
_CORRECTIONS = 8


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Designed):
    """The line-up with its terms scaled by the `factor`.

    `probability_of_shortfall` is the chance that revenue changes by less than the target.
    """

    _: KW_ONLY
    factor: float
    probability_of_shortfall: float
    _varied: str

    @property
    def verdict(self) -> str:
        return (
            f"With {self._varied} × {self.factor:g}, {self._change_in('revenue')}. The chance of "
            f"falling short of the target is {chance(self.probability_of_shortfall)}. "
            f"{self._for_customers}"
        )


def solve(asked: Asked, scaling: Scaling, target: float, progress: bool) -> Solution:
    """A sketch finds the factor. It is adjusted to agree with the whole projection there, and asked
    again, until the projection meets the target."""
    like = {NAME: scaling.at(1.0), f"{NAME}, doubled": scaling.at(2.0)}
    sketch = Sketch.of(asked.about(like), is_open=False)
    with counting("Solving", progress) as count:

        @cache
        def sketched(factor: float) -> float:
            count()
            return sketch.change(NAME, scaling.at(factor)).revenue

        def gap(calibration: Callable[[float], float], factor: float) -> float:
            return calibration(sketched(factor)) - target

        if sketched(1.0) == sketched(_UP[0]) == sketched(_DOWN[-1]):
            raise InputError(f"Scaling {scaling.words} changes no bill. {NOBODY_PAYS}")
        changes: dict[float, float] = {}  # in the whole projection, by factor
        for _ in range(_CORRECTIONS):
            calibration = _line_through([(sketched(k), own) for k, own in changes.items()])
            factor = tidy(_nearest_to_zero(partial(gap, calibration)), _DIGITS)
            if factor in changes:
                break
            line_up = scaling.at(factor)
            table, projected = projection = asked.about({NAME: line_up}).project(progress)
            changes[factor] = Change.projected(projection, NAME).revenue
            if abs(changes[factor] - target) <= _NEAR:
                return Solution(
                    line_up.plans,
                    start=line_up.start,
                    moves=line_up.moves,
                    projection=table,
                    notes=tuple(table.attrs["notes"]),
                    factor=factor,
                    probability_of_shortfall=projected[NAME].chance_below("revenue", target),
                    _varied=scaling.words,
                )
    factor, change = min(changes.items(), key=lambda tried: abs(tried[1] - target))
    raise InputError(
        f"No factor from 0 to {_UP[-1]:g} on {scaling.words} changes revenue by {target:+.2%}. The "
        f"nearest is {change:+.2%}, with a factor of {factor:.3g}. Ask for less, or vary more."
    )


def _line_through(pairs: list[tuple[float, float]]) -> Callable[[float], float]:
    """From the sketch's change to the projection's, by the last two of these pairs of them."""
    x, y = pairs[-1] if pairs else (0.0, 0.0)
    slope = 1.0
    if len(pairs) > 1 and (x - pairs[-2][0]) * (y - pairs[-2][1]) > 0:
        slope = (y - pairs[-2][1]) / (x - pairs[-2][0])
    return lambda sketched: y + slope * (sketched - x)


def _nearest_to_zero(gap: Callable[[float], float]) -> float:
    """Revenue rises to a peak and may then fall, so the first zero on the way from 1 is taken. A
    surplus is first sought below 1, which gives the lower of two prices that bring the same."""
    if gap(1.0) == 0:
        return 1.0
    sign = np.sign(gap(1.0))
    for rungs in (_DOWN, _UP) if sign > 0 else (_UP, _DOWN):
        for inner, outer in zip((1.0, *rungs), rungs, strict=False):
            if sign * gap(outer) <= 0:
                return _zero_between(gap, inner, outer)
    ladder = sorted([1.0, *_DOWN, *_UP])
    place = int(np.argmin([sign * gap(rung) for rung in ladder]))
    if place in (0, len(ladder) - 1):
        return ladder[place]
    around = ladder[place - 1], ladder[place + 1]
    peak = optimize.minimize_scalar(lambda x: sign * gap(x), bounds=around, options={"xatol": 1e-3})
    return float(peak.x) if peak.fun > 0 else _zero_between(gap, around[0], peak.x)


def _zero_between(gap: Callable[[float], float], one: float, other: float) -> float:
    return float(optimize.brentq(gap, one, other, rtol=10.0**-_DIGITS))
