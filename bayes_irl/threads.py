"""Spreading NumPy and Numba work over the cores."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from bayes_irl.progress import track

Item = TypeVar("Item")
Output = TypeVar("Output")
_MOST = 8  # beyond this, the interpreter's lock is the limit
_WORKER = "bayes_irl worker"


@cache
def cores() -> int:
    """Those that this process may use, within its affinity and its container's quota."""
    import joblib

    return min(int(joblib.cpu_count()), _MOST)


def in_threads(
    function: Callable[[Item], Output], items: Sequence[Item], label: str | None = None
) -> list[Output]:
    """With a label, it shows progress. Work that is already spread is not spread again."""
    if len(items) < 2 or threading.current_thread().name.startswith(_WORKER):
        return [function(item) for item in items]
    pool = ThreadPoolExecutor(cores(), _WORKER)
    try:
        futures = [pool.submit(function, item) for item in items]
        return [future.result() for future in (track(futures, label) if label else futures)]
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """For a fit, whose matrices are small and whose work is already spread over the cores.

    BLAS's own threads spin while they wait, which slows a fit severalfold on a busy machine, and
    their number changes its rounding. The limit is the process's, so only the main thread sets it.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    with _thread_pools().limit(limits=1, user_api="blas"):
        yield


@cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (it has a BLAS of its own, which is found only once loaded)

    return ThreadpoolController()
