"""Kinds of array, products of stacks of them, and runs of rows that share a key."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[Any]  # of float64, which NumPy's own annotations often lose track of
Places = NDArray[np.int64]
Keys = NDArray[np.uint64]  # fixed random numbers, which serve as seeds
Mask = NDArray[np.bool_]
Dates = NDArray[np.datetime64]
Values = Floats | float  # anything that broadcasts

ONE_DAY = np.timedelta64(1, "D")


def times(matrices: Floats, vectors: Floats) -> Floats:
    """Each matrix times its vector."""
    return (matrices @ vectors[..., None])[..., 0]


def starts_of_runs(*keys: NDArray[np.generic]) -> Mask:
    """True where a row begins a new run of equal keys."""
    first = np.zeros(len(keys[0]), dtype=bool)
    first[:1] = True
    for key in keys:
        first[1:] |= key[1:] != key[:-1]
    return first


def rows_of_runs(bounds: Places, runs: Places) -> Places:
    """The rows of these runs, one run after another. Run r is bounds[r] to bounds[r + 1]."""
    starts, lengths = bounds[runs], np.diff(bounds)[runs]
    shifts = np.repeat(starts - np.cumsum(lengths) + lengths, lengths)
    return shifts + np.arange(len(shifts))


def runs_in_step(bounds: Places) -> tuple[Places, list[Places]]:
    """The runs from longest to shortest, and for each step the rows of those still going."""
    order = np.argsort(-np.diff(bounds), kind="stable")
    starts, lengths = bounds[:-1][order], np.diff(bounds)[order]
    going = np.searchsorted(-lengths, -np.arange(lengths.max(initial=0)))
    return order, [starts[:count] + step for step, count in enumerate(going)]


def add_up(values: Floats, owner: Places, groups: int | None = None) -> Floats:
    """Sums over the first axis by owner."""
    order = np.argsort(owner, kind="stable")
    present, starts = np.unique(owner[order], return_index=True)
    sums = np.zeros((groups or present[-1] + 1, *values.shape[1:]))
    sums[present] = np.add.reduceat(values[order], starts)
    return sums


def owners(bounds: Places) -> Places:
    """The run of each row."""
    return np.repeat(np.arange(len(bounds) - 1), np.diff(bounds))


def bounds_of(lengths: Places) -> Places:
    """Of runs that have these lengths."""
    return np.append(0, np.cumsum(lengths))
