"""The likelihood at a cost that does not grow with the data.

A day's log density is that of an idle day in its state, plus terms that are linear in the
coefficients and so need only sums. The first part is smooth in the quota left. So within each
stratum and panel of log(1 + q/c), the days give way to Chebyshev nodes whose weights reproduce
their moments. All parts of the data share the panels, and their summaries add.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numba
import numpy as np
import pandas as pd
from numpy.polynomial import chebyshev

from bayes_irl.arrays import Floats, Places, add_up
from bayes_irl.inference.paper.likelihood.days import Likelihood
from bayes_irl.inference.paper.likelihood.sums import ByPart, Passes, Sums
from bayes_irl.inference.paper.scales import Scales
from bayes_irl.policy.family import Family
from bayes_irl.policy.foresight.planner import PlannerFamily
from bayes_irl.policy.kernel.rows import IDLE
from bayes_irl.usage.daily import DailyStates
from bayes_irl.usage.state import State

TOLERANCE = 1e-4  # in the total log-likelihood
MIN_DAYS = 20_000
MAX_LEVELS = 16  # of a covariate that becomes strata
_GAIN = 3  # days for each node, below which it does not pay
_MAX_NODES, _MAX_ROUNDS = 2_000_000, 8
_ORDER, _WIDTH = 14, 0.9  # nodes in a panel, and the widest panel
_NODES = chebyshev.chebpts1(_ORDER)
_TO_WEIGHTS = np.linalg.inv(chebyshev.chebvander(_NODES, _ORDER - 1))
_SPENT, _UNLIMITED = -1, -2  # panels of one node each


class Compressible(Protocol):
    """What compression needs of a `Problem`, whether of all the data or of one part."""

    @property
    def family(self) -> Family: ...
    @property
    def usage(self) -> DailyStates: ...
    @property
    def likelihood(self) -> Likelihood: ...
    @property
    def scales(self) -> Scales: ...
    @property
    def owner(self) -> Places: ...
    @property
    def groups(self) -> int: ...
    @property
    def by_part(self) -> ByPart: ...


class Compression(NamedTuple):
    """The outcome of compressing. The record is empty if it was not tried."""

    sums: Sums | None
    record: dict[str, str | float]  # for the diagnostics: its size and error, or why it failed


class Summary(NamedTuple):
    """All that is kept of one part's days."""

    moments: pd.DataFrame  # Chebyshev moments, with a row for each group, panel and stratum
    linear: Floats  # (groups, terms + 1): what multiplies each coefficient, then a constant


def obstacle(family: Family, usage: DailyStates) -> str | None:
    """Why these days cannot be compressed, if they cannot."""
    if isinstance(family, PlannerFamily):
        return "foresight ties each day's usage to the quota that it leaves"
    if usage.has_tiers or any(plan.packs for plan in usage.used_plans):
        return "tiers and packs make a day depend on more than the quota left"
    for term in family.terms:
        column = str(term.column)
        if term.on in ("tail", "pack") or column in ("recent_usage", "usual_usage", "pace"):
            return f"the term {term.name!r} differs from day to day"
        if usage.covariates({column}) and usage.days[column].nunique() > MAX_LEVELS:
            return f"the column of the term {term.name!r} has more than {MAX_LEVELS} values"
    return None


@dataclass(frozen=True)
class Grid:
    unit: float  # c
    edges: Floats

    @classmethod
    def first(cls, family: Family, day: float, capped: bool) -> "Grid":
        # Under a hard cap the normaliser goes as log q, down to where idle days take over.
        unit = day / 1000 if capped else day
        top = max(np.log1p((family.quota_cap or 0) / unit), 1e-3)
        return cls(unit, np.linspace(0, top, int(top / _WIDTH) + 2))

    def place(self, quota: Floats) -> tuple[Places, Floats]:
        """Each day's panel, and its position there from -1 to 1."""
        x = np.log1p(np.where(np.isinf(quota), 0, quota) / self.unit)
        panel = np.searchsorted(self.edges[1:-1], x)
        position = 2 * (x - self.edges[panel]) / np.diff(self.edges)[panel] - 1
        return np.select([quota == 0, np.isinf(quota)], [_SPENT, _UNLIMITED], panel), position

    def quotas(self, panel: Places) -> Floats:
        """Shaped (panels, nodes)."""
        own = panel.clip(0)[:, None]
        x = self.edges[own] + np.diff(self.edges)[own] * (_NODES + 1) / 2
        special = [panel[:, None] == _SPENT, panel[:, None] == _UNLIMITED]
        return np.select(special, [0.0, np.inf], self.unit * np.expm1(x))

    def split(self, errors: Floats) -> "Grid":
        """Halve each panel with a notable share of the error, and quarter the worst."""
        counts = 1 + (errors >= 1e-3 * errors.max()) + 2 * (errors >= 0.1 * errors.max())
        panels = zip(self.edges, self.edges[1:], counts, strict=False)
        edges = [np.linspace(low, high, count + 1)[1:] for low, high, count in panels]
        return replace(self, edges=np.concatenate([[0], *edges]))


@numba.njit(cache=True, nogil=True)
def _moments(cell: Places, position: Floats, cells: int) -> Floats:
    out = np.zeros((cells, _ORDER))
    for i in range(len(cell)):
        row, before, now = out[cell[i]], position[i], 1.0
        for k in range(_ORDER):
            row[k] += now
            before, now = now, 2 * position[i] * now - before
    return out


def summarise(part: Compressible, grid: Grid) -> Summary:
    usage, likelihood = part.usage, part.likelihood
    state = usage.state(part.family.columns).named
    panel, position = grid.place(np.asarray(state.pop("quota_left")))
    keys = {"(group)": part.owner[usage.customer], "(panel)": panel, **state}
    cells = pd.DataFrame(keys, copy=False).groupby(list(keys))
    index = cells.size().index
    moments = pd.DataFrame(_moments(cells.ngroup().to_numpy(), position, len(index)), index)

    statistics = likelihood.statistics()
    statistics[IDLE] -= 1  # less those of an idle day
    constant = (np.where(statistics == 0, 0, likelihood.offset[0]) * statistics).sum(axis=0)
    by_day = np.vstack([likelihood.features[0] * statistics[likelihood.slots], constant])
    by_customer = np.add.reduceat(by_day, usage.customer_bounds[:-1], axis=1).T
    return Summary(moments, add_up(by_customer, part.owner, part.groups))


@dataclass(frozen=True)
class Nodes:
    sums: Sums
    panel: Places  # of each cell
    days: Floats  # in each cell

    @classmethod
    def of(cls, family: Family, grid: Grid, summaries: list[Summary]) -> "Nodes":
        frames = [summary.moments for summary in summaries]
        linear = [summary.linear for summary in summaries]
        moments = pd.concat(frames).groupby(level=frames[0].index.names).sum()
        keys = {name: column.to_numpy() for name, column in moments.index.to_frame().items()}
        panel, days = keys.pop("(panel)"), moments[0].to_numpy()
        weights = np.where(panel[:, None] < 0, days[:, None], moments.to_numpy() @ _TO_WEIGHTS)
        cell, node = np.nonzero((panel[:, None] >= 0) | (np.arange(_ORDER) == 0))
        state = {str(name): values[cell] for name, values in keys.items()}
        state["quota_left"] = grid.quotas(panel)[cell, node]
        likelihood = Likelihood.at(family, State.from_named(state), np.zeros(len(cell)))
        groups = np.arange(len(linear[0]))
        sums = Sums(
            replace(likelihood, weights=weights[cell, node]),
            np.append(np.searchsorted(state["(group)"], groups), len(cell)),
            groups,
            len(groups),
            np.sum(linear, axis=0),
        )
        return cls(sums, panel, days)

    def errors(self, draws: Floats, panels: int) -> Floats:
        """By panel, roughly: the days in it times the last terms of its Chebyshev series."""
        sums, regular = self.sums, self.panel >= 0
        plain = replace(sums.likelihood, weights=None)
        each, owner = np.arange(len(plain.usage) + 1), np.repeat(sums.owner, np.diff(sums.bounds))
        inside = np.repeat(regular, np.where(regular, _ORDER, 1))
        values = np.array([plain.value(x[owner], each)[inside] for x in draws])
        last = np.nan_to_num(values, neginf=0).reshape(len(draws), -1, _ORDER) @ _TO_WEIGHTS[-2:].T
        return np.bincount(self.panel[regular], abs(last).max((0, 2)) * self.days[regular], panels)


def compress(problem: Compressible, trials: Callable[[Sums], Floats]) -> Compression:
    """Refine the panels until the compressed likelihood matches the exact one.

    `trials` gives the coefficients at which to check it, shaped (draws, groups, terms).
    """
    days = problem.scales.totals.days
    exact = Passes(problem.by_part)
    if reason := obstacle(problem.family, problem.usage):
        return Compression(None, {"reason": reason})
    grid = Grid.first(problem.family, problem.scales.usage, bool(problem.scales.totals.capped))
    for _ in range(_MAX_ROUNDS):
        summaries = problem.by_part(summarise, grid, label="Compressing")
        nodes = Nodes.of(problem.family, grid, summaries)
        size = len(nodes.sums.likelihood.usage)
        if size > min(days / _GAIN, _MAX_NODES):
            return Compression(None, {"reason": f"it would take {size:,} nodes for {days:,} days"})
        draws = trials(nodes.sums)
        error = float(np.abs(nodes.sums.values(draws) - exact.values(draws)).max())
        if error < TOLERANCE:
            return Compression(nodes.sums, {"nodes": size, "error": error, "checked": len(draws)})
        grid = grid.split(nodes.errors(draws, len(grid.edges) - 1))
    return Compression(
        None, {"reason": f"its error of {error:.2g} did not fall below {TOLERANCE:g}"}
    )
