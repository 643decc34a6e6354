"""The search among ways of responding to price.

A way stays in the fit unless the data rule it out. So where they cannot tell two apart, the draws
have customers of both.
"""

from dataclasses import replace

import numpy as np

from bayes_irl.arrays import Floats
from bayes_irl.inference.engine.approximation import Approximation
from bayes_irl.inference.engine.hierarchy import Population
from bayes_irl.inference.engine.search import search
from bayes_irl.inference.real.evidence import Evidence
from bayes_irl.inference.real.kinds import KINDS, PLANNER, REACTOR, Kind, cued
from bayes_irl.inference.real.problem import Problem
from bayes_irl.policy.real.coefficients import Core
from bayes_irl.policy.real.cues import Cue, LastBill, felt_on_record
from bayes_irl.usage.daily import DailyStates

_WARM_UP, _TRIAL = 5, 2  # rounds: from the plain fit, and after a smaller change
_FIRST_RESPONSE = 0.5  # where a search starts, at least
_SOME_MEMORY = 0.5
_MISFIT = 12.0  # in log evidence: a last bill that nobody heeds can gain half of this
_RULED_OUT = 0.05  # a cue's share of the customers, below which it is dropped


def among_kinds(plain: Evidence, progress: bool) -> Evidence:
    """The plain fit, in which all react alike, stands unless the kinds show a response."""
    found, tests = plain, plain.placebos
    if tests.hints_at_planning or (tests.planning and plain.shows_response):
        found = _without_cues(plain, progress)
    shows_a_cue = any(map(found.placebos.hints_at, found.placebos.cues))
    if shows_a_cue or (found is not plain and _leaves_room_for_a_cue(found)):
        found = _with_cues(plain, found, progress)
    is_capped_only = not plain.paying["customers"] and tests.hints_at_planning
    return found if found.shows_response or is_capped_only else plain


def _without_cues(plain: Evidence, progress: bool) -> Evidence:
    """A planner's level is well above their usage, which a search from the plain fit may never
    find. So all are first fitted as planners, and each kind starts from its own fit."""
    planning, reacting = _as_one_kind(plain, PLANNER, progress), plain.fitted
    better = max(planning, reacting, key=lambda fitted: fitted.log_evidence.sum())
    points = np.concatenate([(planning if kind == PLANNER else reacting).points for kind in KINDS])
    problem = plain.problem.with_kinds(KINDS)
    return Evidence(problem, search(_start(problem, better.population, points), progress))


def _with_cues(plain: Evidence, earlier: Evidence, progress: bool) -> Evidence:
    """The same for each cue that shows, in the form that suits the data best.

    If none shows in its usual form, those that act within a cycle may in another.
    """
    cues = list(plain.placebos.cues)
    sought = [cue for cue in cues if earlier.placebos.hints_at(cue)]
    sought = sought or [cue for cue in cues if not isinstance(cue, LastBill)]
    points = dict.fromkeys(KINDS, plain.fitted.points[0])
    if earlier is not plain:
        points = dict(zip(KINDS, earlier.fitted.points, strict=True))
    best = earlier
    for cue in cues:
        if cue in sought:
            alone = _with_older_bills(_in_best_form(plain, cue, progress))
            points[alone.problem.layout.kinds[0]] = alone.fitted.points[0]
            best = max(best, alone, key=lambda one: one.log_evidence)
        else:
            points[cued(cue)] = points[REACTOR]
    problem = plain.problem.with_kinds(tuple(points))
    start = _start(problem, best.fitted.population, np.array([*points.values()]))
    return _pruned(problem, search(start, progress, rounds=_TRIAL), progress)


def _leaves_room_for_a_cue(found: Evidence) -> bool:
    """None of them shows, but the data may be too few to rule them out."""
    fitted, cues = found.fitted, tuple(map(cued, found.placebos.cues))
    if not cues:
        return False
    problem = found.problem.with_kinds((*KINDS, *cues))
    points = np.array([fitted.points[KINDS.index(REACTOR)]] * len(cues))
    of_cues = Approximation.at(found.problem.with_kinds(cues).hierarchy, fitted.population, points)
    shares = np.full(len(KINDS) + len(cues), 1 / (len(KINDS) + len(cues)))
    population = fitted.population._replace(shares=shares)
    wider = Approximation(problem.hierarchy, population, [*fitted.sites, *of_cues.sites])
    return len(_kept(problem, wider)) > len(KINDS)


def _pruned(problem: Problem, fitted: Approximation, progress: bool) -> Evidence:
    """Searched to the end, without the cues that are ruled out."""
    while True:
        kept = _kept(problem, fitted)
        problem = problem.with_kinds(tuple(problem.layout.kinds[k] for k in kept))
        population = fitted.population._replace(shares=fitted.shares[kept])
        sites = [fitted.sites[k] for k in kept]
        fitted = search(Approximation(problem.hierarchy, population, sites), progress)
        if len(_kept(problem, fitted)) == len(kept):
            return Evidence(problem, fitted)


def _kept(problem: Problem, fitted: Approximation) -> list[int]:
    pairs = enumerate(zip(problem.layout.kinds, fitted.membership.mean(axis=1), strict=True))
    return [k for k, (kind, share) in pairs if not kind.cue or share >= _RULED_OUT]


def _start(problem: Problem, earlier: Population, points: Floats) -> Approximation:
    layout, shared, kinds = problem.layout, earlier.shared.copy(), len(points)
    response = layout.effect_labels.index(Core.sensitivity.name)
    shared[response] = max(shared[response], _FIRST_RESPONSE)
    points[..., Core.sensitivity] = problem.hierarchy.means(shared)[:, Core.sensitivity]
    # The kinds explain much of these spreads.
    is_of_kinds = np.isin(list(layout.spreads), (Core.scale.name, Core.sensitivity.name))
    hyper = np.where(is_of_kinds, layout.hyperprior.center, earlier.hyper)
    population = Population(shared, hyper, np.full(kinds, 1 / kinds))
    return Approximation.at(problem.hierarchy, population, points)


def _as_one_kind(plain: Evidence, kind: Kind, progress: bool) -> Approximation:
    problem, fitted = plain.problem.with_kinds((kind,)), plain.fitted
    return search(
        _start(problem, fitted.population, fitted.points.copy()), progress, rounds=_WARM_UP
    )


def _promise(fitted: Approximation) -> float:
    """The log evidence that the next step of the shared effects is expected to reach."""
    system = fitted.system
    return float(fitted.log_evidence.sum() + system.gradient @ system.step / 2)


def _with_older_bills(alone: Evidence) -> Evidence:
    """With some memory of those, unless the data rule it out.

    What older bills hold back changes slowly, and began before the record, so the level takes much
    of it. The likeliest form thus has too short a memory, and too small a response.
    """
    (cue,) = alone.problem.layout.cues
    if not isinstance(cue, LastBill) or cue.memory >= _SOME_MEMORY:
        return alone
    longer = replace(cue, memory=_SOME_MEMORY, earlier=True, half_life=0.0)
    problem, best = alone.problem.with_kinds((cued(longer),)), search(alone.fitted, False)
    fitted = search(Approximation.at(problem.hierarchy, best.population, best.points), False)
    if _promise(fitted) < _promise(best) - _MISFIT:
        return Evidence(alone.problem, best)
    return Evidence(problem, fitted)


def _are_alike(one: Cue, other: Cue, usage: DailyStates) -> bool:
    """Whether they make no difference to these days, as when the plans list their own alerts."""
    return all(map(np.array_equal, felt_on_record(one, usage), felt_on_record(other, usage)))


def _in_best_form(plain: Evidence, cue: Cue, progress: bool) -> Evidence:
    """With everyone going by it. Its options are tried in turn, until none of them gains."""
    fitted, seen = _as_one_kind(plain, cued(cue), progress), {cue}
    while True:
        before = cue
        for name in cue.OPTIONS:
            tried = {cue: fitted}
            for form in (replace(cue, **{name: value}) for value in cue.OPTIONS[name]):
                if form not in seen and not _are_alike(form, cue, plain.problem.usage):
                    hierarchy = plain.problem.with_kinds((cued(form),)).hierarchy
                    tried[form] = Approximation.at(hierarchy, fitted.population, fitted.points)
            seen.update(tried)
            best = max(tried, key=lambda form: _promise(tried[form]))
            if best != cue:
                moved = search(tried[best], False, rounds=_TRIAL)
                if _promise(moved) > _promise(fitted):  # a long step may disappoint
                    cue, fitted = best, moved
        if cue == before:
            return Evidence(plain.problem.with_kinds((cued(cue),)), fitted)
