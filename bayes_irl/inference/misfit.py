"""The error that a model's misfit may add to a response, judged by quotas that nobody has."""

from collections.abc import Sequence

import numpy as np

LEAST_FALL = 0.01  # in log usage: a smaller response is within what misfit gives unseen


def misfit_sd(false: Sequence[tuple[float, float]], least: float) -> float:
    """Its sd, from false effects of either sign and their sds: what they have beyond chance."""
    if not false:
        return 0.0
    excess = np.average(
        [mean**2 - sd**2 for mean, sd in false], weights=[1 / sd for _, sd in false]
    )
    return float(np.sqrt(max(excess, 0) + least**2))
