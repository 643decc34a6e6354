"""Draws of the hyperparameters, by Hamiltonian Monte Carlo with all else integrated out.

A small spread and the loadings that multiply it form a funnel, whose mean no Gaussian finds. The
steps never touch the days, and the scaling is already right, so NUTS's warm-up would be wasted.
"""

import numpy as np

from bayes_irl.arrays import Floats
from bayes_irl.inference.hierarchy.approximation import Approximation
from bayes_irl.inference.hierarchy.scaling import HyperScaling
from bayes_irl.progress import track

_STEPS, _FIRST_STEP, _LONGEST_STEP = 4, 0.45, 0.55  # of a path, and in sds
_WARM_UP, _ACCEPT = 10, 0.8
_MANY_GROUPS = 2000
_MOST_SHIFT = 0.2  # in sds


def white_draws(
    fitted: Approximation,
    scaling: HyperScaling,
    count: int,
    rng: np.random.Generator,
    progress: bool,
) -> Floats:
    """In the scaling's white numbers, a row for each draw."""
    white, step = np.zeros(len(fitted.point)), _FIRST_STEP
    here = scaling.density(fitted, white)
    whites, gradients = [], []
    paths = 2 if len(fitted.sites.pull) <= _MANY_GROUPS else 1  # for each draw
    for number in track(range(_WARM_UP + paths * count), "Drawing spreads", progress):
        momentum, length = rng.standard_normal(len(white)), step * rng.uniform(0.7, 1.3)
        energy, moved, there = momentum @ momentum / 2 - here.value, white, here
        for _ in range(_STEPS):
            momentum = momentum + length / 2 * there.gradient
            moved = moved + length * momentum
            there = scaling.density(fitted, moved)
            momentum = momentum + length / 2 * there.gradient
        with np.errstate(over="ignore"):  # a path that diverges has no chance
            chance = np.exp(np.minimum(energy + there.value - momentum @ momentum / 2, 0.0))
        if rng.random() < chance:
            white, here = moved, there
        step = min(step * np.exp((chance - _ACCEPT) / np.sqrt(4 + number)), _LONGEST_STEP)
        whites.append(white)
        gradients.append(here.gradient)
    # The gradient's exact mean is 0, so that of the draws is most of their own mean's error.
    kept = slice(_WARM_UP, None, paths)
    shift = np.mean(gradients[kept], axis=0).clip(-_MOST_SHIFT, _MOST_SHIFT)
    return np.asarray(whites[kept] + shift)
