"""The examples in the README and the docs run as written, and their links lead somewhere."""

import json
import re
import shlex
from pathlib import Path

import matplotlib
import pytest

import bayes_irl as bi
from bayes_irl.cli import main
from bayes_irl.cli.arguments import parser
from tests.conftest import ROOT

MANUAL = sorted((ROOT / "docs").rglob("*.md"))
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *MANUAL]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
BLOCK = re.compile(r"^```(\w*) ?(\S*)\n(.*?)^```", re.DOTALL | re.MULTILINE)
RUN = {"python", "toml", "console"}


def blocks(page):
    """Each one's kind, the name of the file that it stands for, and its text."""
    return BLOCK.findall(page.read_text("utf-8"))


def lines(code):
    return code.replace("\\\n", "").splitlines()


def prose(page):
    text = page.read_text("utf-8")
    if page.suffix == ".md":
        return BLOCK.sub("", text)
    cells = json.loads(text)["cells"]
    return "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "markdown")


def links(page):
    """Each one's file and anchor."""
    for target in re.findall(r"\]\((?!https?:)([^)]+)\)", prose(page)):
        path, _, anchor = target.partition("#")
        yield (page.parent / path).resolve() if path else page, anchor


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def name_of(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.parametrize(
    "page", [page for page in PAGES if any(kind in RUN for kind, *_ in blocks(page))], ids=name_of
)
@pytest.mark.slow
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("Agg")
    names = {}
    for kind, file, code in blocks(page):
        if kind == "python":
            exec(code, names)
        elif kind == "csv":
            Path(file).write_text(code, "utf-8")
        elif kind == "toml":
            Path("model.toml").write_text(code, "utf-8")
            assert bi.Model.read("model.toml") != bi.Model()
        elif kind == "console":
            for line in lines(code):
                assert main(shlex.split(line.removeprefix("$ bayes-irl"))) == 0


def test_commands_on_the_readers_files_are_well_formed():
    scripts = [code for page in PAGES for kind, _, code in blocks(page) if kind == "sh"]
    commands = [line for code in scripts for line in lines(code) if line.startswith("bayes-irl ")]
    assert commands
    for command in commands:
        parser().parse_args(shlex.split(command, comments=True)[1:])


def test_the_docs_name_every_public_name_and_option():
    text = "".join(page.read_text("utf-8") for page in PAGES if page.name != "CHANGELOG.md")
    commands = parser()._subparsers._group_actions[0].choices
    options = {flag for command in commands.values() for flag in command._option_string_actions}
    methods = {
        name
        for kind in (bi.Fit, bi.Policy, bi.Model, bi.Usage)
        for name in dir(kind)
        if name[0] != "_"
    }
    expected = {*bi.__all__, *bi.plots.__all__, *commands, *methods, *options} - {"-h"}
    assert {name for name in expected if not re.search(rf"(?<!\w){name}\b", text)} == set()


@pytest.mark.parametrize("page", [*PAGES, *NOTEBOOKS], ids=name_of)
def test_links_lead_somewhere(page):
    for target, anchor in links(page):
        assert target.exists()
        assert not anchor or anchor in anchors(target), (name_of(target), anchor)


def test_every_page_and_notebook_can_be_found():
    assert set(MANUAL) <= {target for target, _ in links(ROOT / "README.md")}
    assert set(NOTEBOOKS) <= {target for page in MANUAL for target, _ in links(page)}


@pytest.mark.parametrize("notebook", NOTEBOOKS, ids=name_of)
def test_notebooks_are_stored_as_run(notebook):
    cells = json.loads(notebook.read_text("utf-8"))["cells"]
    assert all(cell["execution_count"] for cell in cells if cell["cell_type"] == "code")
