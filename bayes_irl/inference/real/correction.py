"""Customers' own estimates given a population, corrected against the exact likelihood.

A customer's likelihood is skewed, so its score at their mode is not its mean over their posterior.
They take the Newton step that the gap asks for. It is kept short, as the gap holds only nearby.
The evidence for each kind takes the like gap in the likelihood itself.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayes_irl.arrays import Floats
from bayes_irl.inference.real.approximation import Approximation
from bayes_irl.threads import in_threads
from bayes_irl.usage.census import lots

_PAIRS = 3  # of opposite points around each mode
_MOST = 0.7  # of a gap, in sds of the customer's score
_MOST_VALUE = 3.0  # of a gap in the log-likelihood
_LONGEST = 1.0  # of the step, in posterior sds


class _Gaps(NamedTuple):
    """By customer, the exact likelihood's mean less its expansion's."""

    value: Floats
    score: Floats


def own_corrected(fitted: Approximation) -> Approximation:
    """Far cheaper than `averaging`, as no error adds up over customers."""
    problem, point, layout = fitted.problem, fitted.point, fitted.problem.layout
    if not layout.varying:
        return fitted
    x = problem.coordinates(point.shared, point.own)
    found = [_gaps(fitted, k, own) for k, own in enumerate(x)]
    gaps = np.array([own.score for own in found])
    pairs = zip(fitted.parts, found, strict=True)
    parts = [part._replace(evidence=part.evidence + own.value) for part, own in pairs]
    roots = np.array([part.root for part in fitted.parts])
    step = np.einsum("kcij,kcil,kcl->kcj", roots, roots, gaps[..., list(layout.varying)])
    longest = _LONGEST * np.linalg.norm(roots, axis=2)
    own = point.own + step.clip(-longest, longest)
    return replace(fitted, point=replace(point, own=own), parts=parts)


def _gaps(fitted: Approximation, k: int, x: Floats) -> _Gaps:
    """For kind k."""
    problem, varying = fitted.problem, list(fitted.problem.layout.varying)
    kind, shocks = problem.layout.kinds[k], problem.shocks(fitted.point.shared)
    everyone = np.arange(len(x))
    # Each customer's directions are their own, whoever else is there.
    rngs = (np.random.default_rng(int(key)) for key in lots(problem.usage.customers.index))
    signs = np.stack([rng.choice([-1.0, 1.0], (_PAIRS, len(varying))) for rng in rngs], axis=1)
    at_mode = problem.likelihood.sites(x, shocks, kind, everyone, with_dates=False)

    def gaps(white: Floats) -> _Gaps:
        step = np.zeros(x.shape)
        step[:, varying] = np.einsum("cij,ci->cj", fitted.parts[k].root, white)
        expected = at_mode.moved(step, np.zeros(0))
        with np.errstate(all="ignore"):
            exact = problem.likelihood.scores(x + step, shocks, kind)
        return _Gaps(exact.value - expected.value, exact.score - expected.score)

    found = zip(*in_threads(gaps, [*signs, *-signs]), strict=True)
    value, score = (np.nan_to_num(np.mean(own, axis=0)) for own in found)
    bound = _MOST * np.sqrt(np.einsum("cii->ci", at_mode.information))
    return _Gaps(value.clip(-_MOST_VALUE, _MOST_VALUE), score.clip(-bound, bound))
