"""Spreading NumPy and Numba work over the cores."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Output = TypeVar("Output")
_MOST = 8  # beyond this, the interpreter's lock is the limit


def in_threads(function: Callable[[Item], Output], items: Sequence[Item]) -> list[Output]:
    if len(items) < 2:
        return [function(item) for item in items]
    with ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST)) as pool:
        return list(pool.map(function, items))
