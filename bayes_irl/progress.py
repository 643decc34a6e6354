"""Progress bars for long work."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from tqdm import tqdm

Item = TypeVar("Item")


def bar_options(label: str, show: bool) -> dict[str, Any]:
    """Keyword arguments for tqdm. A log file gets fewer updates than a terminal."""
    every = 1 if sys.stderr.isatty() else 10
    return {"desc": label, "delay": 2, "mininterval": every, "leave": False, "disable": not show}


def track(
    items: Iterable[Item], label: str, show: bool = True, total: int | None = None
) -> Iterable[Item]:
    """Iterate, with a bar on standard error once the work has taken two seconds."""
    return tqdm(items, total=total, **bar_options(label, show))


@contextmanager
def counting(label: str, show: bool) -> Iterator[Callable[[], object]]:
    """For work whose length is not known: it gives what to call after each step."""
    with tqdm(unit=" tried", **bar_options(label, show)) as bar:
        yield bar.update
