"""The benchmarks write their tables into the docs, and only from a finished, documented run."""

import importlib
import re
from pathlib import Path

import pytest

from benchmarks import tables
from benchmarks.tables import END, Script, count, line_of, rounded, span
from tests.conftest import ROOT

PAGES = ("benchmarks.md", "london.md", "water.md")
WRITTEN = re.compile(rf"^(<!-- written by [^\n]* -->)\n\n((?:\|[^\n]*\n)+)\n{END}$", re.MULTILINE)
MARKER = "<!-- written by benchmarks.example squares -->"
BEFORE = f"Above\n\n{MARKER}\n\n| Old |\n\n{END}\n\nBelow\n"


@pytest.fixture
def page(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "DOCS", tmp_path)
    page = tmp_path / "benchmarks.md"
    page.write_text(BEFORE, "utf-8")
    return page


def example(rows):
    script = Script("example", "")
    script.parser.add_argument("--data", type=Path)
    script.parser.add_argument("--sizes", type=int, nargs="+", default=[2, 3])
    script.study("Size", "Square")(rows)
    return script


def squares(asked):
    for size in asked.sizes:
        yield size, size**2


@pytest.mark.parametrize("line", ["", "squares", "--sizes 2 3", "--data elsewhere"])
def test_the_documented_run_replaces_its_table_and_nothing_else(page, line):
    example(squares).run(line.split())
    table = "| Size | Square |\n| --- | --- |\n| 2 | 4 |\n| 3 | 9 |"
    assert page.read_text("utf-8") == BEFORE.replace("| Old |", table)
    assert list(page.parent.iterdir()) == [page]


def test_another_run_only_prints(page, capsys):
    example(squares).run(["--sizes", "5"])
    assert "| 5 | 25 |" in capsys.readouterr().out
    assert page.read_text("utf-8") == BEFORE


def test_an_unfinished_run_writes_nothing(page):
    def squares(_):
        yield 2, 4
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        example(squares).run([])
    assert page.read_text("utf-8") == BEFORE


def test_a_row_must_fit_the_headings(page):
    def squares(_):
        yield 2, 4, 8

    with pytest.raises(ValueError, match="does not fit"):
        example(squares).run([])
    assert page.read_text("utf-8") == BEFORE


@pytest.mark.parametrize(
    "text",
    ["No marker", MARKER, BEFORE + BEFORE, f"{MARKER}\nProse\n<!-- written by another -->\n{END}"],
    ids=["missing", "unended", "twice", "ended only by the next table"],
)
def test_wrong_markers_are_refused(page, text):
    page.write_text(text, "utf-8")
    with pytest.raises(ValueError, match="must hold"):
        tables.write(page, MARKER, "| New |")
    assert page.read_text("utf-8") == text


def test_figures_are_rounded_for_the_reader():
    assert list(map(rounded, (0.444, 4.46, 9.97, 1346.2))) == ["0.44", "4.5", "10", "1,346"]
    assert span([0.98, 0.921], ".0%") == "92 to 98%"
    assert span([-0.421, -0.419], ".2f") == "−0.42"
    assert count([True, False, True]) == "2 of 3"


@pytest.mark.parametrize("name", PAGES)
def test_a_pages_tables_are_those_that_the_scripts_write(name):
    headings = {}
    for path in (ROOT / "benchmarks").glob("*.py"):
        if "SCRIPT = " in path.read_text("utf-8"):
            studies = importlib.import_module(f"benchmarks.{path.stem}").SCRIPT.studies.values()
            headings |= {study.marker: study.headings for study in studies if study.page == name}
    text = (ROOT / "docs" / name).read_text("utf-8")
    written = WRITTEN.findall(text)
    assert sorted(marker for marker, _ in written) == sorted(headings)
    for marker, table in written:
        first, _, *rows = table.splitlines()
        assert first == line_of(headings[marker])
        assert rows, f"{marker} has no figures"
    assert re.findall(r"^\|.*", WRITTEN.sub("", text), re.MULTILINE) == []
