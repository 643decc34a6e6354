"""A folder of results that describes one run of a command, whatever was run into it before."""

import hashlib
import json
import os
import sys
from collections.abc import Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from bayes_irl.atomic import replacing
from bayes_irl.errors import InputError
from bayes_irl.locations import Location, Url, local_copy
from bayes_irl.writing.parts import replacing_parts
from bayes_irl.writing.tables import Content, staged

# All that each command may write: its files, and its folders with their Parquet data sets.
_FILES = {
    "fit": (
        *("fit.nc", "summary.csv", "report.html"),
        *("by_customer.csv", "by_segment.csv", "set_apart.csv", "membership.csv"),
    ),
    "prepare": (
        *("daily.csv", "rows.csv", "account.csv"),
        *("daily_plans.csv", "daily_prices.csv", "daily_customers.csv"),
    ),
    "forecast": ("forecast.csv", "forecast_by_cycle.csv", "forecast_by_month.csv", "backtest.csv"),
    "project": (
        "projection.csv",
        *(f"projection_by_{part}.csv" for part in ("month", "plan", "month_and_plan", "customer")),
        *(f"projection_{part}.csv" for part in ("bridge", "moves", "basis")),
        *("projection_backtest.csv", "projection_backtest_by_month.csv"),
    ),
}
_DATA_SETS: dict[str, dict[str, tuple[str, ...]]] = {
    "fit": {"by_customer": ("customers", "plans")},
    "prepare": {"daily": ("days",)},
}


class Results:
    """Of a command that writes some files only where they apply.

    A hidden file lists the checksums of what it wrote. So its next run can remove the files that it
    does not replace, and leave alone one of the same name that anybody else wrote or changed.
    """

    def __init__(self, out: Location, command: str, inputs: Collection[Location]) -> None:
        self.out, self._command, self._inputs = out, command, inputs
        self._manifest = out / f".bayes-irl-{command}.json"
        self._checksums: dict[str, str] = {}
        self._data_sets: set[str] = set()

    def write(self, files: Mapping[str, Content]) -> None:
        """These take their places together, and what an earlier run left goes with the first."""
        assert set(files) <= set(_FILES[self._command])
        with ExitStack() as stack:
            manifest = stack.enter_context(replacing(self._manifest))
            copies = staged(stack, self.out, files)
            checksums = self._checksums | {name: _checksum(at) for name, at in copies.items()}
            manifest.write_text(json.dumps(checksums, indent=1), "utf-8")
            if not self._checksums:
                self._remove_earlier(checksums)
        self._checksums = checksums

    def data_set(self, name: str) -> Location:
        """The place for a folder of Parquet files, which the caller writes."""
        self._data_sets.add(name)
        return self.out / name

    def left_over(self) -> list[str]:
        """What looks like a result of this run, and is not."""
        names = [*_FILES[self._command], *_DATA_SETS.get(self._command, ())]
        others = [name for name in names if name not in {*self._checksums, *self._data_sets}]
        return [name for name in others if self._checksums and _exists(self.out / name)]

    def _remove_earlier(self, replaced: Collection[str]) -> None:
        earlier = self._earlier_checksums()
        for name in set(_FILES[self._command]).intersection(earlier).difference(replaced):
            place = self.out / name
            with suppress(InputError, OSError):  # it has gone, or `left_over` will name it
                if place.resolve() not in self._inputs and _checksum(place) == earlier[name]:
                    _remove(place)
        for name, data_sets in _DATA_SETS.get(self._command, {}).items():
            folder = self.out / name
            is_read = any(
                f"{one}{os.sep}".startswith(f"{folder.resolve()}{os.sep}") for one in self._inputs
            )
            if name not in self._data_sets and not is_read and _exists(folder):
                with suppress(InputError, OSError):
                    with replacing_parts(folder, data_sets):  # by none; it knows its own parts
                        pass
                    if isinstance(folder, Path):
                        folder.rmdir()

    def _earlier_checksums(self) -> dict[str, str]:
        with suppress(InputError, OSError, ValueError), local_copy(self._manifest) as copy:
            if isinstance(listed := json.loads(copy.read_bytes()), dict):
                return listed
        return {}


@contextmanager
def results_in(out: Location, command: str, inputs: Collection[Location] = ()) -> Iterator[Results]:
    """However the block ends, the user is told of anything that could not be cleared away."""
    results = Results(out, command, inputs)
    try:
        yield results
    finally:
        if names := results.left_over():
            print(
                f"bayes-irl: not from this run, but left in {out}: {', '.join(names)}.",
                file=sys.stderr,
            )


def _checksum(place: Location) -> str:
    with local_copy(place) as copy, copy.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _exists(place: Location) -> bool:
    if isinstance(place, Url):
        with place.opened() as (store, path):
            return bool(store.exists(path))
    return os.path.exists(place)


def _remove(place: Location) -> None:
    if isinstance(place, Url):
        with place.opened("write") as (store, path):
            store.rm_file(path)
    else:
        place.unlink()
