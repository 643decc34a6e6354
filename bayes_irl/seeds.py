"""From a user's seed to random numbers."""

import hashlib
import secrets

import numpy as np

from bayes_irl.errors import InputError

Seed = int | np.random.Generator | None


def repeatable(seed: Seed) -> int:
    """A whole number to put on record and run from: the one given, or one drawn."""
    if seed is None:
        return secrets.randbits(32)
    rng = generator(seed)
    if isinstance(seed, int | np.integer):
        return int(seed)
    own = _seed_if_unused(rng)
    drawn = int(rng.integers(2**32))  # in either case, so that the generator moves on
    return drawn if own is None else own


def _seed_if_unused(rng: np.random.Generator) -> int | None:
    """The n of a fresh `default_rng(n)`, if it is small enough for any reader of JSON."""
    bits = rng.bit_generator
    own = getattr(bits.seed_seq, "entropy", None)
    if not (isinstance(bits, np.random.PCG64) and isinstance(own, int) and own < 2**53):
        return None
    return own if bits.state == np.random.PCG64(own).state else None


def key_of(label: str) -> int:
    """A seed from a label, the same in every run and whoever else is asked about."""
    return int.from_bytes(hashlib.blake2b(label.encode(errors="replace"), digest_size=7).digest())


def generator(seed: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(
            f"A seed is a whole number from 0 up, or a NumPy Generator; got {seed!r}."
        ) from None
