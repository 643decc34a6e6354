"""Runs a script's studies, and writes each one's table between its markers in a page of docs/.

A table is written once its study has finished, and only if every setting had its default. Any other
run prints its table and leaves the page alone.
"""

import argparse
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bayes_irl.atomic import replacing
from benchmarks.measure import print_machine

DOCS = Path(__file__).parents[1] / "docs"
END = "<!-- end of table -->"


@dataclass(frozen=True)
class Study:
    rows: Callable  # from the command's arguments to rows of cells
    headings: tuple[str, ...]
    page: str | None  # None if no page shows it
    marker: str

    def run(self, asked):
        """The table as Markdown. Each row is printed as it comes, since some take minutes."""
        lines = [line_of(self.headings), line_of(["---"] * len(self.headings))]
        print("", *lines, sep="\n", flush=True)
        for cells in self.rows(asked):
            if len(cells) != len(self.headings):
                raise ValueError(f"The row {cells} does not fit the headings {self.headings}.")
            lines.append(line_of(cells))
            print(lines[-1], flush=True)
        return "\n".join(lines)


class Script:
    """The command line of `python -m benchmarks.<name>`, and its studies."""

    def __init__(self, name, description):
        self.name = name
        self.studies = {}
        self.parser = argparse.ArgumentParser(
            description=description, formatter_class=argparse.RawDescriptionHelpFormatter
        )

    def study(self, *headings, page="benchmarks.md"):
        """Marks a function that gives the rows under these headings."""

        def add(rows):
            marker = f"<!-- written by benchmarks.{self.name} {rows.__name__} -->"
            self.studies[rows.__name__] = Study(rows, headings, page, marker)
            return rows

        return add

    def run(self, arguments=None):
        """Runs the studies that are named, or else all that a page shows."""
        self.parser.add_argument("studies", nargs="*", help=", ".join(self.studies))
        asked = self.parser.parse_intermixed_args(arguments)
        names = asked.studies or [name for name, study in self.studies.items() if study.page]
        for name in names:
            if name not in self.studies:
                self.parser.error(f"{name} is not one of {', '.join(self.studies)}")
        warnings.simplefilter("ignore")
        print_machine()
        for name in names:
            study = self.studies[name]
            table = study.run(asked)
            if study.page and self._has_defaults(asked):
                write(DOCS / study.page, study.marker, table)
                print(f"Written to docs/{study.page}.", flush=True)

    def _has_defaults(self, asked):
        """Paths only say where the inputs lie, so they are not settings."""
        return all(
            value == self.parser.get_default(name)
            for name, value in vars(asked).items()
            if name != "studies" and not isinstance(value, Path)
        )


def write(page, marker, table):
    """Replaces what lies between the marker and its end. The page is never left half written."""
    text = page.read_text("utf-8")
    before, _, rest = text.partition(marker)
    old_table, end, after = rest.partition(END)
    if text.count(marker) != 1 or not end or "<!--" in old_table:
        raise ValueError(f"{page} must hold {marker} once, and then {END}.")
    with replacing(page) as draft:
        draft.write_text(f"{before}{marker}\n\n{table}\n\n{END}{after}", "utf-8")


def line_of(cells):
    return "| " + " | ".join(map(str, cells)) + " |"


def number(value, style):
    """With a true minus sign."""
    return format(value, style).replace("-", "−")


def rounded(value):
    """A positive number to two significant digits, or to a whole number if that has more."""
    magnitude = int(np.floor(np.log10(float(f"{value:.2g}"))))
    return f"{value:,.{max(1 - magnitude, 0)}f}"


def span(values, style):
    """From the least to the greatest, as in "92 to 98%", or one figure if they round alike."""
    least, greatest = number(np.min(values), style), number(np.max(values), style)
    if least == greatest:
        return least
    return f"{least.removesuffix('%')} to {greatest}"


def count(flags):
    """How many are true, as in "8 of 9"."""
    return f"{np.count_nonzero(flags)} of {len(flags)}"
