"""The size of a whole data set, and its division into parts of whole customers."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_irl.arrays import Places

PART_ROWS = 1_000_000


@dataclass(frozen=True)
class Census:
    """What a part or a sample must know of the whole."""

    days: int
    cycles: int
    customers: int
    largest_left: float  # the most finite quota that anyone had left
    plans: Sequence[str]  # those in use
    segments: Mapping[str, int]  # customers in each

    def __add__(self, other: "Census") -> "Census":
        return Census(
            self.days + other.days,
            self.cycles + other.cycles,
            self.customers + other.customers,
            max(self.largest_left, other.largest_left),
            sorted({*self.plans, *other.plans}),
            dict(Counter(self.segments) + Counter(other.segments)),
        )


def part_count(rows: int) -> int:
    return max(math.ceil(rows / PART_ROWS), 1)


def lots(ids: pd.Index) -> NDArray[np.uint64]:
    """A fixed random number for each id, so that parts do not depend on how files were laid out."""
    return pd.util.hash_array(ids.to_numpy(object), categorize=False)


def part_of(ids: pd.Index, count: int) -> Places:
    """The part, from 0 to `count` - 1, that each customer belongs to."""
    return (lots(ids) % np.uint64(count)).astype(np.int64)
