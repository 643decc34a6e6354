"""A parameter's prior, which is Gaussian on a scale that has no bounds."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from bayes_irl.arrays import Floats, Values

Parameters = Mapping[str, Values]  # by name; they broadcast with the cycles


class Prior(NamedTuple):
    centre: float
    sd: float
    meaning: str
    value_at: Callable[[Floats], Floats] = np.positive


def at(priors: Mapping[str, Prior], scores: Floats) -> dict[str, Floats]:
    """So many prior sds from the centre. The parameters lie along the last axis."""
    return {
        name: prior.value_at(prior.centre + prior.sd * scores[..., k])
        for k, (name, prior) in enumerate(priors.items())
    }
