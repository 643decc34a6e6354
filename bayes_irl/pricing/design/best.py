"""The line-up that does most for the expected margin, within ranges and limits."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd

from bayes_irl.arrays import Floats
from bayes_irl.diagnostics.warnings import design as design_warnings
from bayes_irl.display import chance
from bayes_irl.errors import InputError
from bayes_irl.pricing import search
from bayes_irl.pricing.design.designed import Designed, share_paying_more
from bayes_irl.pricing.design.limits import Limits
from bayes_irl.pricing.design.space import Space
from bayes_irl.pricing.projection.run import Asked, Projection
from bayes_irl.pricing.projection.sketch import Change, Sketch
from bayes_irl.pricing.search import Point, Score, Stride
from bayes_irl.progress import counting
from bayes_irl.seeds import key_of
from bayes_irl.tariffs.proposal import TODAY, Proposal

NAME = "best"
# Caps on the rise of the mean bill, as shares of the winner's.
_GENTLER = {"no rise": 0.0, "a third": 1 / 3, "two thirds": 2 / 3}
_DRAWS = 16  # at most, while searching
_SCANNED = 2  # points for each term
_WIDE, _CLOSE = Stride(steps=10, reach=0.25), Stride(steps=4, reach=0.1)
_CORRECTIONS, _PASSES = 5, 4
_IDLE = 0.002  # of the gain


@dataclass(frozen=True, eq=False, repr=False)
class BestLineUp(Designed):
    """`trade_off` has the margin that is left if the mean bill may rise less, and the terms for it.

    `alternatives` has those line-ups by name, as proposals.
    """

    _: KW_ONLY
    trade_off: pd.DataFrame
    alternatives: dict[str, Proposal]
    _limits: tuple[str, ...]

    @property
    def verdict(self) -> str:
        own = self.projection.loc[NAME]
        said = "With the best line-up that was found"
        if own["margin_change"] <= 0:
            said = "Nothing that was tried earns more than today's line-up. With the best of it"
        said += (
            f", {self._change_in('margin')}. The chance of a loss is "
            f"{chance(own['probability_of_loss'])}. {self._for_customers}"
        )
        if not self._limits:
            return said
        return f"{said} The limits are expected to hold: {'; '.join(self._limits)}."

    @property
    def _tables(self) -> list[pd.DataFrame]:
        forms = {
            "bill_change": "{:+z,.2f}",
            "pay_more": "{:.0%}",
            "margin_change": "{:+z,.0f}",
            "left_change": "{:+z,.0f}",
        }
        shown = pd.DataFrame({k: self.trade_off[k].map(form.format) for k, form in forms.items()})
        if self._limits:
            shown["keeps_the_limits"] = self.trade_off["keeps_the_limits"]
        return [*super()._tables, shown.rename_axis(index=None, columns="trade-off")]


@dataclass
class _Search:
    """`shifts` make the sketch's excess over each limit agree with the whole projection's."""

    space: Space
    limits: Limits
    sketch: Sketch
    count: Callable[[], object]
    shifts: Floats | float = 0.0
    tried: dict[Point, Change] = field(default_factory=dict)

    def change(self, point: Point) -> Change:
        if point not in self.tried:
            self.tried[point] = self.sketch.change(NAME, self.space.at(point))
            self.count()
        return self.tried[point]

    def rise(self, point: Point) -> float:
        """Of the mean bill, as a share."""
        change = self.change(point)
        return float(change.bill_changes.mean() / (change.bills.mean() or 1.0))

    def score(self, point: Point, most_rise: float | None = None) -> Score:
        change = self.change(point)
        excess = (np.array(self.limits.excess(change)) + self.shifts).tolist()
        if most_rise is not None:
            excess.append(self.rise(point) - most_rise)
        return Score(change.margin, excess)

    def climb(self, stride: Stride, most_rise: float | None = None) -> Point:
        """From the best that has been tried."""
        score = partial(self.score, most_rise=most_rise)
        start = search.best_of(score, [*self.tried])
        return search.climb(score, self.space.ranges, start, stride)

    def printable(self, point: Point) -> Point:
        """Rounded, and then a step up or down in each term for as long as that helps."""
        point = self.space.rounded(point)
        for _ in range(_PASSES):
            before = point
            for place, value in enumerate(point):
                values = self.space.printable(place, value)
                options = [_with(point, place, own) for own in values]
                point = search.best_of(self.score, options)
            if point == before:
                break
        return self._without_idle_changes(point)

    def _without_idle_changes(self, point: Point) -> Point:
        """A term stays as it was unless changing it matters."""
        least = self.score(point).value - _IDLE * abs(self.score(point).value)
        for place, value in enumerate(self.space.start):
            score = self.score(other := _with(point, place, value))
            if score.keeps_the_limits and score.value >= least:
                point = other
        return point

    def shortfall(self, point: Point, change: Change) -> Floats:
        """Of the sketch's excess over each limit, from that of this whole projection."""
        return np.subtract(self.limits.excess(change), self.limits.excess(self.change(point)))


def _with(point: Point, place: int, value: float) -> Point:
    return *point[:place], value, *point[place + 1 :]


def best_line_up(asked: Asked, space: Space, limits: Limits, progress: bool) -> BestLineUp:
    """It is searched for in a sketch with luck of its own, and valued by the whole projection."""
    lowest, highest = map(space.at, zip(*space.ranges, strict=True))
    question = replace(
        asked.question,
        proposals={NAME: highest, f"{NAME}, at the lowest": lowest},
        draws=_DRAWS,
        seed=key_of(f"search {asked.question.seed}"),
    )
    sketch = Sketch.of(asked._replace(question=question), is_open=True)
    limits.require_a_basis(sketch.projector.basis)

    def value(point: Point) -> Projection:
        return asked.about({NAME: space.at(point)}).project(progress)

    with counting("Searching", progress) as count:
        own = _Search(space, limits, sketch, count)
        for point in [space.start, *search.scan(space.ranges, _SCANNED * len(space.ranges) + 4)]:
            own.change(point)
        if len({change.margin for change in own.tried.values()}) == 1:
            raise InputError(
                f"Nothing in these ranges changes a bill. {design_warnings.NOBODY_PAYS}"
            )
        point = own.climb(_WIDE)
        if own.score(point).excess:
            own.shifts = own.shortfall(point, Change.projected(value(point), NAME))
            point = own.climb(_CLOSE)
        rise = own.rise(point)
        gentler = {
            name: space.rounded(own.climb(_CLOSE, most_rise=share * rise))
            for name, share in reversed(_GENTLER.items())
            if rise > 0
        }
        point, projection = _within_the_limits(own, value)

    alternatives = {name: gentler[name] for name in _GENTLER if gentler.get(name, point) != point}
    proposals = {name: space.at(each) for name, each in alternatives.items()}
    others = [asked.about(proposals).project(progress)] if proposals else []
    line_up, table = space.at(point), projection.table
    ends, narrowed = [*space.at_an_end(point)], [*map(str, space.narrowed)]
    notes = design_warnings.about_a_search(table, ends, narrowed)
    return BestLineUp(
        line_up.plans,
        start=line_up.start,
        moves=line_up.moves,
        projection=table,
        notes=(*notes, *table.attrs["notes"]),
        trade_off=_trade_off([*others, projection], space, limits, alternatives | {NAME: point}),
        alternatives=proposals,
        _limits=tuple(limits.reached(Change.projected(projection, NAME))),
    )


def _within_the_limits(
    own: _Search, value: Callable[[Point], Projection]
) -> tuple[Point, Projection]:
    """The best that can be printed and keeps them in the whole projection, which goes with it."""
    point, refused = search.best_of(own.score, [*own.tried]), []
    for _ in range(_CORRECTIONS):
        if (point := own.printable(point)) in refused:
            break
        projection = value(point)
        change = Change.projected(projection, NAME)
        if own.limits.hold(change):
            return point, projection
        own.shifts = np.maximum(own.shifts, own.shortfall(point, change))
        refused.append(point)
    raise InputError(
        "No line-up was found in these ranges that keeps the limits. With the nearest, "
        f"{'; '.join(own.limits.reached(change))}. Widen the ranges, or ease a limit."
    )


def _trade_off(
    projections: list[Projection], space: Space, limits: Limits, points: dict[str, Point]
) -> pd.DataFrame:
    rows = {}
    for projection in projections:
        table = projection.table
        for name in table.index.drop(TODAY):
            each = table.attrs["by_customer"].loc[name]
            rows[name] = {
                "bill_change": each["bill_change"].mean(),
                "pay_more": share_paying_more(each),
                **table.loc[name].filter(like="margin_change"),
                **table.loc[name, ["probability_of_loss", "usage_change", "left_change"]],
                "keeps_the_limits": limits.hold(Change.projected(projection, name)),
                **dict(zip(map(str, space.levers), points[name], strict=True)),
            }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("line_up")
