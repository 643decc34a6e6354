"""The examples in the README and the docs run as written."""

import re
import shlex

import matplotlib
import pytest

import bayes_irl as bi
from bayes_irl.cli import main
from bayes_irl.cli.arguments import parser
from tests.conftest import ROOT

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"```(python|toml|console)\n(.*?)```", re.DOTALL)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text("utf-8"))], ids=lambda p: p.name
)
@pytest.mark.slow
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("Agg")
    names = {}
    for kind, code in BLOCK.findall(page.read_text("utf-8")):
        if kind == "python":
            exec(code, names)
        elif kind == "toml":
            (tmp_path / "model.toml").write_text(code, "utf-8")
            assert bi.Model.read("model.toml") != bi.Model()
        else:
            for line in code.replace("\\\n", "").splitlines():
                assert main(shlex.split(line.removeprefix("$ bayes-irl"))) == 0


def test_the_docs_name_every_public_name_and_option():
    text = "".join(page.read_text("utf-8") for page in PAGES)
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


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), (page.name, target)
