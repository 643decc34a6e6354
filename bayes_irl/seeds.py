"""From a user's seed to random numbers."""

import numpy as np

from bayes_irl.errors import InputError

Seed = int | np.random.Generator | None


def generator(seed: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(
            f"A seed is a whole number from 0 up, or a NumPy Generator; got {seed!r}."
        ) from None
