"""A projection's tables, from its sums."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayes_irl.arrays import Floats
from bayes_irl.pricing.projection.line_ups import Horizon, LineUp
from bayes_irl.pricing.projection.sums import BRIDGE, FIGURES, Sums
from bayes_irl.pricing.uncertainty import hull, smooth_interval
from bayes_irl.tariffs.proposal import TODAY
from bayes_irl.usage.calendar import month_of

_REVENUE, _MARGIN = FIGURES.index("revenue"), FIGURES.index("margin")
_LEAST_MOVES = 0.005  # expected, to be listed


class Projected(NamedTuple):
    """Of one line-up. The first `sums` give the figures; any others only widen the intervals.

    The customers stand for `scale` times as many, of whom they are a random sample.
    """

    sums: Sequence[Sums]
    scale: float

    def _noise(self, sums: Sums) -> Floats:
        means = sums.draws.mean(axis=2)
        between = (sums.squares - means**2 / len(sums.by_customer)).clip(0)
        return np.asarray(sums.luck / self.scale + between * (1 - 1 / self.scale))

    def figures(self) -> dict[str, Floats]:
        """Each by month, and then in all."""
        mean = self.sums[0].draws.mean(axis=2)
        ends = [
            smooth_interval(np.moveaxis(own.draws, 2, 0), self._noise(own)) for own in self.sums
        ]
        lower, upper = hull(mean, ends)
        lower[0, np.arange(len(FIGURES)) != _MARGIN] = np.delete(lower[0], _MARGIN, 0).clip(0)
        mean, lower, upper = self.scale * np.array([mean, lower, upper])
        counts = np.s_[0, [FIGURES.index("left"), FIGURES.index("moved")]]
        lower[counts], upper[counts] = np.floor(lower[counts] + 1e-9), np.ceil(upper[counts] - 1e-9)
        table: dict[str, Floats] = {}
        for k, figure in enumerate(FIGURES):
            for kind, name in enumerate((figure, f"{figure}_change")):
                own = {name: mean, f"{name}_lower": lower, f"{name}_upper": upper}
                table |= {key: values[kind, k] + 0.0 for key, values in own.items()}
        return table

    def open_change(self, figure: str) -> float:
        """The expected one in all, with whatever is open allowed for."""
        return float(self.scale * self.sums[-1].draws[1, FIGURES.index(figure), :, -1].mean())

    def chance_below(self, figure: str, share: float = 0.0) -> float:
        """Of a change by less than this share of today's, with whatever is open allowed for."""
        sums, place = self.sums[-1], FIGURES.index(figure)
        level, change = sums.draws[:, place, :, -1]
        excess, sd = change - share * (level - change), np.sqrt(self._noise(sums)[1, place, -1])
        return float(np.mean(special.ndtr(-excess / sd) if sd else excess < 0))

    def break_even_churn(self, first_month: int) -> float:
        """The share of customers who, by leaving as it starts, would take its gain with them."""
        margin, change = self.sums[0].draws[:, _MARGIN].mean(axis=1)
        at_stake = margin[first_month:-1].sum()
        return float(change[-1] / at_stake) if at_stake > 0 else np.nan

    def bridge(self) -> dict[str, float]:
        mean = self.sums[0].bridge.mean(axis=1)
        lower, upper = hull(mean, [smooth_interval(own.bridge.T) for own in self.sums])
        level, change = self.scale * self.sums[0].draws[:, _REVENUE, :, -1].mean(axis=1)
        steps = {"": mean, "_lower": lower, "_upper": upper}
        found = {
            name + end: self.scale * own[k]
            for k, name in enumerate(BRIDGE)
            for end, own in steps.items()
        }
        return {TODAY: level - change, **found, "revenue": level}


def tables(
    projected: Mapping[str, Projected], line_ups: Mapping[str, LineUp], horizon: Horizon
) -> tuple[pd.DataFrame, dict[str, pd.DataFrame]]:
    """The one with a row for each line-up, and the others by their name in its `attrs`."""
    parts = {name: _tables(own, line_ups[name], horizon) for name, own in projected.items()}
    joined = {
        kind: pd.concat({name: own[kind] for name, own in parts.items()}, names=["proposal"])
        for kind in parts[TODAY]
    }
    joined["bridge"] = joined["bridge"].droplevel(1).drop(TODAY)
    return joined.pop("total").droplevel(1), joined


def _tables(projected: Projected, line_up: LineUp, horizon: Horizon) -> dict[str, pd.DataFrame]:
    sums, months = projected.sums[0], horizon.months
    by_plan = projected.scale * sums.by_plan.rename_axis(["month", "plan"])
    table = pd.DataFrame(projected.figures())
    table["customers"] = by_plan["customers"].groupby("month").sum()
    first_month = 0
    if horizon.first is not None and line_up.start > 0:
        first_month = max(int(month_of(np.array([line_up.start]))[0]) - horizon.first, 0)
    total = table[months:].assign(
        probability_of_loss=projected.chance_below("margin"),
        break_even_churn=projected.break_even_churn(first_month),
    )
    in_months = by_plan.drop(months)
    month, plan = (in_months.index.get_level_values(level) for level in range(2))
    moves = projected.scale * sums.moves.rename_axis(["from", "to"]).to_frame("customers")
    return {
        "total": total,
        "by_month": table[:months].set_axis(horizon.labels),
        "by_plan": by_plan.xs(months),
        "by_month_and_plan": in_months.set_axis(
            pd.MultiIndex.from_arrays([horizon.labels[month], plan])
        ),
        "bridge": pd.DataFrame([projected.bridge()]),
        "moves": moves[moves["customers"] > _LEAST_MOVES],
        "by_customer": sums.by_customer.sort_index(),
    }
