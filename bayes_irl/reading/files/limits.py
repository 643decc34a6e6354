"""Sizes past which input is refused before it is read."""

from bayes_irl.errors import InputError
from bayes_irl.usage.daily import MAX_DAYS

ROWS = MAX_DAYS
IN_MEMORY_PARQUET = 30_000_000  # rows; more are read in partitions
PARTITIONED_ROWS = 20_000_000_000
COLUMNS = 20_000
BYTES = 4 * 2**30  # of a text file, or of any file once unpacked
WORKBOOK_CELLS = 20_000_000
PLANS = 10_000
PRICES = 1_000_000  # rows of a price history
ALWAYS_UNPACKED = 2**27  # bytes that any compressed file may hold
_EXPANSION = 300  # beyond that, how many times its own size


def unpacked(packed: int) -> int:
    """The most that a compressed file of this size may hold."""
    return min(BYTES, max(ALWAYS_UNPACKED, _EXPANSION * packed))


def require_within(name: str, size: int, limit: int, what: str) -> None:
    if size > limit:
        raise InputError(
            f"{name} has more than {limit:,} {what}, which is the limit. Check that it is the "
            "right file; if so, split it up."
        )
