"""A folder of results that describes one run of a command, whatever was run into it before."""

import hashlib
import json
import os
import sys
from collections.abc import Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from bayes_irl.atomic import replacing, writing
from bayes_irl.errors import InputError
from bayes_irl.locations import Location, Url, local_copy
from bayes_irl.writing.parts import replacing_parts
from bayes_irl.writing.tables import Content, staged

_PROJECTION = (
    "projection.csv",
    *(f"projection_{part}.csv" for part in ("by_month", "by_plan", "by_month_and_plan")),
    *(f"projection_{part}.csv" for part in ("by_customer", "bridge", "moves", "basis")),
)
# All that each command may write: its files, and its folders with their Parquet data sets.
_FILES = {
    "fit": (
        *("fit.nc", "summary.csv", "report.html"),
        *("by_customer.csv", "by_segment.csv", "set_apart.csv", "membership.csv", *_PROJECTION),
    ),
    "prepare": (
        *("daily.csv", "rows.csv", "account.csv"),
        *("daily_plans.csv", "daily_prices.csv", "daily_customers.csv"),
    ),
    "bills": ("bills.csv", "revenue.csv"),
    "report": ("report.html", *_PROJECTION),
    "compare": ("comparison.csv",),
    "offers": ("offers.csv", "top_up.csv", "report.html"),
    "forecast": ("forecast.csv", "forecast_by_cycle.csv", "forecast_by_month.csv", "backtest.csv"),
    "project": (*_PROJECTION, "projection_backtest.csv", "projection_backtest_by_month.csv"),
    "solve": ("solved.csv", "solved_projection.csv", "solved_by_customer.csv"),
    "best-line-up": (
        *("best.csv", "best_projection.csv", "best_by_customer.csv"),
        *("trade_off.csv", "trade_off.png"),
    ),
    "design-trial": (
        "trial.json",
        *(f"trial_{part}.csv" for part in ("assignment", "line_up", "effects", "sizes")),
    ),
    "read-trial": ("readout.csv", "readout_by_customer.csv"),
}
# A new fit outdates the answers of the last, which go. What may have been acted on is only named.
_ANSWERS = ("report", "compare", "forecast", "project")
_DESIGNS = ("offers", "solve", "best-line-up", "design-trial")
_DATA_SETS: dict[str, dict[str, tuple[str, ...]]] = {
    "fit": {"by_customer": ("customers", "plans")},
    "prepare": {"daily": ("days",)},
}


class Results:
    """What one run of a command writes.

    A hidden file lists the checksums of what it wrote. So its next run can remove the files that it
    does not replace, and leave alone one of the same name that anybody else wrote or changed.
    """

    def __init__(self, out: Location, command: str, inputs: Collection[Location]) -> None:
        self.out, self._command, self._inputs = out, command, inputs
        self._checksums: dict[str, str] = {}
        self._data_sets: set[str] = set()

    def write(self, files: Mapping[str, Content]) -> None:
        """These take their places together, and what an earlier run left goes with the first."""
        assert set(files) <= set(_FILES[self._command])
        if self._checksums and self._listed(self._command) != self._checksums:
            raise InputError(f"Another run has written to {self.out}. Give each its own --out.")
        with ExitStack() as stack:
            manifest = stack.enter_context(replacing(self._manifest(self._command)))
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
        if self._command == "fit":
            names += [name for command in (*_ANSWERS, *_DESIGNS) for name in self._listed(command)]
        ours = {*self._checksums, *self._data_sets}
        others = [name for name in dict.fromkeys(names) if name not in ours]
        return [name for name in others if self._checksums and _exists(self.out / name)]

    def _remove_earlier(self, replaced: Collection[str]) -> None:
        for command in (self._command, *(_ANSWERS if self._command == "fit" else ())):
            for name, checksum in self._listed(command).items():
                place = self.out / name
                with suppress(InputError, OSError):  # it has gone, or `left_over` will name it
                    is_needed = name in replaced or place.resolve() in self._inputs
                    if not is_needed and _checksum(place) == checksum:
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

    def _manifest(self, command: str) -> Location:
        return self.out / f".bayes-irl-{command}.json"

    def _listed(self, command: str) -> dict[str, str]:
        """The checksums of the files that it last wrote here."""
        with suppress(InputError, OSError, ValueError), local_copy(self._manifest(command)) as copy:
            if isinstance(listed := json.loads(copy.read_bytes()), dict):
                return {name: listed[name] for name in _FILES[command] if name in listed}
        return {}


@contextmanager
def results_in(out: Location, command: str, inputs: Collection[Location] = ()) -> Iterator[Results]:
    """However the block ends, the user is told of anything that could not be cleared away."""
    results = Results(out, command, inputs)
    with _alone_in(out):
        try:
            yield results
        finally:
            if names := results.left_over():
                _say(f"not from this run, but left in {out}: {', '.join(names)}.")


@contextmanager
def _alone_in(out: Location) -> Iterator[None]:
    """Runs take turns, by a lock on the folder itself, which leaves no file and ends with its run.

    Where there are no such locks, `Results.write` stops the run that was overtaken.
    """
    with ExitStack() as stack:
        if isinstance(out, Path) and sys.platform != "win32":
            import fcntl

            with writing(out):
                out.mkdir(parents=True, exist_ok=True)
            with suppress(OSError):  # some network drives have none
                stack.callback(os.close, folder := os.open(out, os.O_RDONLY))
                try:
                    fcntl.flock(folder, fcntl.LOCK_EX | fcntl.LOCK_NB)
                except BlockingIOError:
                    _say(f"waiting for another run to finish writing to {out}.")
                    fcntl.flock(folder, fcntl.LOCK_EX)
        yield


def _say(text: str) -> None:
    print(f"bayes-irl: {text}", file=sys.stderr)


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
