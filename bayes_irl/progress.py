"""Progress bars for long work."""

import sys
from collections.abc import Iterable
from typing import TypeVar

from tqdm import tqdm

Item = TypeVar("Item")


def track(items: Iterable[Item], label: str, show: bool = True) -> Iterable[Item]:
    """Iterate, with a bar on standard error once the work has taken two seconds."""
    return tqdm(
        items,
        desc=label,
        delay=2,
        mininterval=1 if sys.stderr.isatty() else 10,
        leave=False,
        disable=not show,
    )
