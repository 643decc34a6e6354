"""Customers whose posterior has a second mode, as when fast or slow memory would explain them.

No one Gaussian describes that, and NUTS seldom crosses between modes. So such a customer's
coordinates are split by a soft border, and each side is a run of its own. The two likelihoods add
up to the customer's, so the posterior is the same wherever the border lies.
"""

from dataclasses import replace

import numpy as np

from bayes_irl.arrays import Floats, Places, times
from bayes_irl.inference.real.approximation import Approximation, approximate
from bayes_irl.inference.real.elimination import Eliminated
from bayes_irl.inference.real.likelihood import Borders
from bayes_irl.inference.real.problem import Problem
from bayes_irl.policy.real.coefficients import Core

# Pairs of opposite starts are drawn from the population, besides the mirror image of the mode. The
# fewer the customers, the more one of them can move the population.
_PAIRS_AMONG_FEW, _PAIRS, _FEW = 5, 2, 300
_ROUNDS = 25
_APART = 4.0  # posterior sds, from which a mode is another
_MOST_SHORTFALL = 6.0  # in log evidence
_STEEPNESS = 3.0  # of a border: log odds for each posterior sd


def with_rivals(fitted: Approximation, rng: np.random.Generator) -> Approximation:
    """Each customer is searched as their likeliest kind, and the best rival serves every kind."""
    likeliest = fitted.membership.argmax(axis=0)
    jumps, precision = np.zeros(fitted.point.own.shape[1:]), np.zeros(fitted.parts[0].root.shape)
    for k in np.unique(likeliest):
        who = np.flatnonzero(likeliest == k)
        jumps[who], precision[who] = _rivals(fitted, k, who, rng)
    who = np.flatnonzero(jumps.any(axis=1))
    return split(fitted, who, jumps[who], precision[who]) if len(who) else fitted


def split(fitted: Approximation, who: Places, jumps: Floats, precision: Floats) -> Approximation:
    """With a second run for these customers, so far from their first, and a border halfway."""
    problem, point, layout = fitted.problem, fitted.point, fitted.problem.layout
    varying, customers = np.array(layout.varying), len(problem.design)
    pull = times(precision, jumps)
    slope = _STEEPNESS * pull / np.sqrt((pull * jumps).sum(axis=1, keepdims=True))
    likeliest = fitted.membership.argmax(axis=0)[who]
    x = problem.coordinates(point.shared, point.own)[likeliest, who][:, varying]
    offset = -(slope * (x + jumps / 2)).sum(axis=1)

    owner = np.append(np.arange(customers), who)
    borders = Borders(np.zeros((len(owner), len(layout.coordinates))), np.full(len(owner), np.inf))
    for runs, side in ((who, -1), (np.arange(customers, len(owner)), 1)):
        borders.slope[np.ix_(runs, varying)] = side * slope
        borders.offset[runs] = side * offset
    likelihood = replace(problem.likelihood.of_runs(owner), borders=borders)
    return replace(
        fitted,
        problem=replace(problem, likelihood=likelihood),
        point=replace(point, own=np.concatenate([point.own, point.own[:, who] + jumps], axis=1)),
        parts=[Eliminated(*(field[owner] for field in part)) for part in fitted.parts],
        date_following=None,
    )


def _pairs(problem: Problem) -> int:
    if problem.is_large:
        return 0
    return _PAIRS_AMONG_FEW if len(problem.design) <= _FEW else _PAIRS


def _rivals(
    fitted: Approximation, k: int, who: Places, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """The jump to each one's best other mode, or 0, and the precision that goes with both."""
    layout, present = fitted.problem.layout, fitted.point.own[k, who]
    problem = fitted.problem.with_kinds((layout.kinds[k],))
    problem = replace(problem, likelihood=problem.likelihood.of_runs(who))

    def searched(own: Floats) -> Approximation:
        start = replace(fitted.point, own=own[None], shares=np.ones(1))
        return approximate(problem, start, False, holds_population=True, rounds=_ROUNDS)

    spread = np.exp(fitted.point.log_spreads[: len(layout.varying)])
    draws = spread * rng.standard_normal((_pairs(fitted.problem), *present.shape))
    is_plain = np.isin(layout.varying, [Core.scale, Core.variation])  # the record shows these
    home = searched(present.copy())
    (home_mode,), (home_part,) = home.point.own, home.parts
    best = home_part.evidence - _MOST_SHORTFALL
    jumps, precision = np.zeros(present.shape), np.zeros(home_part.root.shape)
    for start in (-present, *draws, *-draws):
        found = searched(np.where(is_plain, present, start))
        (mode,), (part,) = found.point.own, found.parts
        both = np.linalg.inv((part.covariance + home_part.covariance) / 2)
        gaps = [(gap * times(both, gap)).sum(axis=1) for gap in (mode - home_mode, mode - present)]
        has_settled = (np.abs(part.step) < np.sqrt(part.variance)).all(axis=1)
        is_better = (np.minimum(*gaps) > _APART**2) & has_settled & (part.evidence > best)
        best = np.where(is_better, part.evidence, best)
        jumps[is_better], precision[is_better] = (mode - present)[is_better], both[is_better]
    return jumps, precision
