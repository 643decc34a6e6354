"""Spreading NumPy and Numba work over the cores."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from bayes_irl.progress import track

Item = TypeVar("Item")
Output = TypeVar("Output")
_MOST = 8  # beyond this, the interpreter's lock is the limit


def cores() -> int:
    return min(os.cpu_count() or 1, _MOST)


def in_threads(
    function: Callable[[Item], Output], items: Sequence[Item], label: str | None = None
) -> list[Output]:
    """With a label, it shows progress."""
    if len(items) < 2:
        return [function(item) for item in items]
    pool = ThreadPoolExecutor(cores())
    try:
        futures = [pool.submit(function, item) for item in items]
        return [future.result() for future in (track(futures, label) if label else futures)]
    finally:
        pool.shutdown(cancel_futures=True)
