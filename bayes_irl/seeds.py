"""From a user's seed to random numbers."""

import secrets

import numpy as np

from bayes_irl.errors import InputError

Seed = int | np.random.Generator | None


def repeatable(seed: Seed) -> int:
    """A whole number to put on record and run from: the one given, or one drawn."""
    if seed is None:
        return secrets.randbits(32)
    rng = generator(seed)
    return int(seed if isinstance(seed, int | np.integer) else rng.integers(2**32))


def generator(seed: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(
            f"A seed is a whole number from 0 up, or a NumPy Generator; got {seed!r}."
        ) from None
