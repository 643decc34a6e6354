"""`read_usage`."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from bayes_irl.api.usage import PartitionedUsage, Usage, front_of
from bayes_irl.atomic import PathLike
from bayes_irl.reading.columns.selection import Where
from bayes_irl.reading.days.assembly import Reading
from bayes_irl.reading.files.sources import Source
from bayes_irl.reading.read import read
from bayes_irl.reading.rules import Rules
from bayes_irl.tariffs.plan import Plan


def read_usage(
    source: Source,
    plans: Plan | Iterable[Plan] | Source,
    *,
    customers: Source | None = None,
    prices: Source | None = None,
    columns: Mapping[str, str | Sequence[str]] | None = None,
    where: Where | None = None,
    scheduler: Any = None,
    workdir: PathLike | None = None,
    **options: Any,
) -> Usage | PartitionedUsage:
    """Turn usage into daily states. Print the result to see what was done to the rows.

    `source` is a file, several files, a folder, or a pandas or Polars frame. `columns` gives the
    header for a role, as in {"usage": "litres"}, or several of usage to add up. `where` keeps the
    rows that have a value, or one of a list, as in {"Register": "E1"}. The options are those of the
    command line, such as negative="drop"; an error names the one that would settle it.

    `prices` is a table of date, plan and price, each row holding until the plan's next or its own
    `end`. It may also give `tiers`, and a `fee` or `quota`, which starts with the next cycle.

    The result is a `Usage`. It is a `PartitionedUsage`, kept on disk under `workdir`, for a Dask
    frame, for very large Parquet data, or given a `scheduler`: an address, a client or "local".
    """
    rules = Rules.of(options)
    found = read(source, plans, customers, columns or {}, rules, scheduler, workdir, where, prices)
    return front_of(found.usage if isinstance(found, Reading) else found)
