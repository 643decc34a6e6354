"""What links a replayed cycle to the next, for customers who go by their last bill."""

from collections import defaultdict
from collections.abc import Mapping
from functools import partial

import numpy as np

from bayes_irl.arrays import Floats, Places, Values


class BillMemory:
    """The columns that each customer's bills leave, by draw, as their cycles are replayed."""

    def __init__(self, shape: tuple[int, int], first_shifts: Mapping[str, Floats]) -> None:
        self._first_shifts, self._cycles = first_shifts, np.zeros(shape[1])
        self._columns: dict[str, Floats] = defaultdict(partial(np.zeros, shape))
        self._shifts: dict[str, Floats] = defaultdict(partial(np.zeros, shape))

    def recall(self, owner: Places, recorded: Mapping[str, Values]) -> dict[str, Floats]:
        """For these customers' next cycles, which began with the `recorded` columns."""
        if not self._columns:
            shifts = self._first_shifts.items()
            return {name: (recorded[name] + own[:, owner]).clip(0) for name, own in shifts}
        columns = {name: values[:, owner] for name, values in self._columns.items()}
        self._cycles[owner] += 1
        for name, values in columns.items():
            self._shifts[name][:, owner] += values - recorded[name]
        return columns

    def keep(self, owner: Places, columns: Mapping[str, Floats]) -> None:
        for name, values in columns.items():
            self._columns[name][:, owner] = values

    @property
    def mean_shifts(self) -> dict[str, Floats]:
        return {name: total / self._cycles.clip(1) for name, total in self._shifts.items()}
