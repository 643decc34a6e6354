"""What made-up quotas show, and whether usage falls with the chance of running out.

On a large panel any misfit is significant. So the response to price is allowed a further error, of
the size that the same model finds at quotas which nobody has. All are score tests, at the fit, and
their effects are falls in log usage.
"""

from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayes_irl.arrays import Floats
from bayes_irl.inference import misfit
from bayes_irl.inference.engine.approximation import Approximation
from bayes_irl.inference.engine.elimination import SharedSystem, shared_system
from bayes_irl.inference.real.problem import Problem
from bayes_irl.policy.real.coefficients import Slot
from bayes_irl.policy.real.cues import Alerts, Cue, felt_on_record, usual_cues
from bayes_irl.usage.balance import balance, chance_of_running_out
from bayes_irl.usage.daily import DailyStates

_STEPS = (0.25, 0.5, 0.75, 1.4)  # multiples of the quota, past which usage might seem to fall
_OF_ALERTS = (0.5, 0.75)  # those of them at which alerts are often sent
_PACED = (0.6, 1.6)  # and those towards which it might seem to be paced
_LEAST_HINT = 0.03  # the fall in log usage that is worth a search among kinds


class Effect(NamedTuple):
    mean: float
    sd: float

    @property
    def is_a_hint(self) -> bool:
        return self.mean > _LEAST_HINT + 2.5 * self.sd


class Placebos(NamedTuple):
    steps: dict[float, Effect]  # by multiple of the quota
    pacing: dict[float, Effect]  # the same, for the whole range of the chance of running out
    planning: Effect | None  # and that at the real quota
    cues: dict[Cue, Effect]  # in their usual forms, at the usual price

    def misfit_sd(self, with_pacing: bool) -> float:
        """The sd of the error that misfit may add to a response which rests on the quota."""
        false = [*self.steps.values(), *(self.pacing.values() if with_pacing else ())]
        return misfit.misfit_sd(false, misfit.LEAST_FALL)

    @property
    def hints_at_planning(self) -> bool:
        return self.planning is not None and self.planning.is_a_hint

    def hints_at(self, cue: Cue) -> bool:
        effects = [self.cues.get(cue)]
        if isinstance(cue, Alerts):  # an earlier one shows as a made-up quota would
            effects += map(self.steps.get, _OF_ALERTS)
        return any(effect and effect.is_a_hint for effect in effects)


def placebos(problem: Problem, fitted: Approximation) -> Placebos:
    usage = problem.usage
    has_quota = np.isfinite(usage.quotas) & (usage.quotas > 0)
    features: dict[Hashable, Floats] = {}
    cues = usual_cues(usage)
    if has_quota.any():
        steps = {multiple: 1.0 * (balance(usage, multiple) <= 0) for multiple in _STEPS}
        paced = {multiple: pressure(usage, multiple) for multiple in (*_PACED, 1.0)}
        features |= {key: own * has_quota for key, own in (steps | paced).items()}
    for cue in cues:
        free, price, _ = felt_on_record(cue, usage)
        features[cue] = (np.asarray(free) <= 0) * price / problem.layout.price
    if not features:
        return Placebos({}, {}, None, {})
    effects = score_tests(problem, fitted, -np.array([*features.values()]).T)
    found = {key: own for key, own in zip(features, effects, strict=True) if own}
    return Placebos(
        {multiple: found[multiple] for multiple in _STEPS if multiple in found},
        {multiple: found[multiple] for multiple in _PACED if multiple in found},
        found.get(1.0),
        {cue: found[cue] for cue in cues if cue in found},
    )


def pressure(usage: DailyStates, multiple: float) -> Floats:
    """The chance of running out of this multiple of the quota, or 0 once that has happened."""
    left = balance(usage, multiple)
    return np.asarray(chance_of_running_out(usage, left) * (left > 0))


def score_tests(problem: Problem, fitted: Approximation, features: Floats) -> list[Effect | None]:
    """The effect on log usage of each column, added alone; None if the data say next to nothing."""
    room = problem.likelihood.room
    batches = (features[:, first : first + room] for first in range(0, features.shape[1], room))
    return [effect for batch in batches for effect in _tested_together(problem, fitted, batch)]


def _tested_together(
    problem: Problem, fitted: Approximation, features: Floats
) -> list[Effect | None]:
    system, extra = with_features(problem, fitted, features, [Slot.level] * features.shape[1])
    others = np.setdiff1d(np.arange(len(system.gradient)), extra)
    known = SharedSystem(system.gradient[others], system.precision[np.ix_(others, others)])
    crossed = system.precision[np.ix_(extra, others)]
    taken = crossed @ known.covariance
    information = system.precision[extra, extra] - (taken * crossed).sum(axis=1)
    scores = system.gradient[extra] - taken @ known.gradient
    return [
        Effect(float(score / own), float(own**-0.5)) if own > 4 else None
        for score, own in zip(scores, information, strict=True)
    ]


def with_features(
    problem: Problem, fitted: Approximation, features: Floats, slots: list[Slot]
) -> tuple[SharedSystem, Floats]:
    """The shared system with further terms in these slots, all at 0, and their places in it."""
    first, extra = len(problem.layout.effects.intercepts), features.shape[1]
    hierarchy = replace(
        problem, likelihood=problem.likelihood.with_terms(features, slots)
    ).hierarchy
    shared = np.insert(fitted.population.shared, [first] * extra, 0.0)
    points = np.pad([own.point for own in fitted.sites], [(0, 0), (0, 0), (0, extra)])
    wider = Approximation.at(hierarchy, fitted.population._replace(shared=shared), points)
    system = shared_system(
        hierarchy, wider.population, wider.sites, wider.conditionals, fitted.membership
    )
    return system, first + np.arange(extra)
