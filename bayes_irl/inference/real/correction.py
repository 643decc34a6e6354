"""Customers' own estimates given a population, corrected against the exact likelihood.

A customer's likelihood is skewed, so its score at their mode is not its mean over their posterior.
They take the Newton step that the gap asks for. It is kept short, as the gap holds only nearby.
"""

from dataclasses import replace

import numpy as np

from bayes_irl.arrays import Floats
from bayes_irl.inference.real.approximation import Approximation
from bayes_irl.threads import in_threads
from bayes_irl.usage.census import lots

_PAIRS = 3  # of opposite points around each mode
_MOST = 0.7  # of a gap, in sds of the customer's score
_LONGEST = 1.0  # of the step, in posterior sds


def own_corrected(fitted: Approximation) -> Approximation:
    """Far cheaper than `averaging`, as no error adds up over customers."""
    problem, point, layout = fitted.problem, fitted.point, fitted.problem.layout
    if not layout.varying:
        return fitted
    x = problem.coordinates(point.shared, point.own)
    gaps = np.array([_gap(fitted, k, own) for k, own in enumerate(x)])
    roots = np.array([part.root for part in fitted.parts])
    step = np.einsum("kcij,kcil,kcl->kcj", roots, roots, gaps[..., list(layout.varying)])
    longest = _LONGEST * np.linalg.norm(roots, axis=2)
    return replace(fitted, point=replace(point, own=point.own + step.clip(-longest, longest)))


def _gap(fitted: Approximation, k: int, x: Floats) -> Floats:
    """For kind k, shaped (customers, coordinates)."""
    problem, varying = fitted.problem, list(fitted.problem.layout.varying)
    kind, shocks = problem.layout.kinds[k], problem.shocks(fitted.point.shared)
    everyone = np.arange(len(x))
    # Each customer's directions are their own, whoever else is there.
    rngs = (np.random.default_rng(int(key)) for key in lots(problem.usage.customers.index))
    signs = np.stack([rng.choice([-1.0, 1.0], (_PAIRS, len(varying))) for rng in rngs], axis=1)
    at_mode = problem.likelihood.sites(x, shocks, kind, everyone)

    def score(white: Floats) -> Floats:
        moved = x.copy()
        moved[:, varying] += np.einsum("cij,ci->cj", fitted.parts[k].root, white)
        with np.errstate(all="ignore"):
            return problem.likelihood.scores(moved, shocks, kind).score

    mean = np.mean(in_threads(score, [*signs, *-signs]), axis=0)
    bound = _MOST * np.sqrt(np.einsum("cii->ci", at_mode.information))
    return np.asarray(np.nan_to_num(mean - at_mode.score).clip(-bound, bound))
