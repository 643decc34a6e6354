"""Every public name, argument, flag and column, in a form that can be compared.

`python -m tests.api.surface` pins those that the docs show and that no release has yet.
"""

import dataclasses
import inspect
import json
import re
import typing

import bayes_irl as bi
from bayes_irl.cli.arguments import parser
from tests.api.sized import PLANS, QUICK, fitted
from tests.conftest import FIXTURES, ROOT

UNRELEASED = FIXTURES / "interface-unreleased.json"
_PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
_CODE = re.findall(r"```.*?```|`[^`]+`", "".join(p.read_text("utf-8") for p in _PAGES), re.DOTALL)
_SHOWN = set(re.findall(r"--[\w-]+|\w+", " ".join(_CODE)))


def arguments(function):
    """Each one as `name`, `name=default`, `*name`, `**name`; a lone `*` precedes keywords."""
    listed = []
    for one in inspect.signature(function).parameters.values():
        if one.name == "self" or one.name.startswith("_"):
            continue
        if one.kind is one.KEYWORD_ONLY and "*" not in listed:
            listed.append("*")
        stars = {one.VAR_POSITIONAL: "*", one.VAR_KEYWORD: "**"}.get(one.kind, "")
        default = "" if one.default is one.empty else f"={one.default!r}"
        listed.append(f"{stars}{one.name}{default}")
    return listed


def _is_ours(value):
    return getattr(value, "__module__", "").startswith("bayes_irl") and callable(value)


def _returned(function):
    """Our own classes among what it is annotated to return."""
    kind = inspect.signature(function).return_annotation
    return [one for one in (kind, *typing.get_args(kind)) if inspect.isclass(one) and _is_ours(one)]


def _members(kind):
    names = set(dir(kind))
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    return {name: getattr(kind, name, None) for name in sorted(names) if name[0] != "_"}


def _python():
    entries, functions, classes = {}, [], []
    for name in bi.__all__:
        value = getattr(bi, name)
        if name == "Consumption":
            entries["Consumption.dist"] = arguments(value.dist)
        elif not inspect.isclass(value):
            entries[name] = arguments(value)
            functions.append(value)
        elif issubclass(value, Exception):
            entries[name] = [base.__name__ for base in value.__bases__]
        else:
            is_made_for_users = name in ("Fit", "Usage", "PartitionedUsage")
            entries[name] = [] if is_made_for_users else arguments(value)
            functions += filter(_is_ours, _members(value).values())
            classes.append(value)
    for kind in classes + [kind for function in functions for kind in _returned(function)]:
        for member, value in _members(kind).items():
            entries[f"{kind.__name__}.{member}"] = arguments(value) if _is_ours(value) else []
    plots = {f"plots.{name}": arguments(getattr(bi.plots, name)) for name in bi.plots.__all__}
    return entries | plots


def _tables():
    """The columns of the tables that users read, and the keys of their `attrs`."""
    fit = fitted("real")
    tables = {
        "summary": fit.summary(),
        "customers": fit.customers(),
        "compare_plans": fit.compare_plans(PLANS, customers=["0", "8"], **QUICK),
        "forecast": fit.forecast(customers=["0"], progress=False),
        "bills": fit.usage.bills(),
        "revenue": fit.usage.revenue(),
    }
    return {
        f"{name}() {label}": []
        for name, table in tables.items()
        for label in (*table.columns, *(f"attrs {key}" for key in table.attrs))
    }


def _commands():
    entries = {}
    for name, command in parser()._subparsers._group_actions[0].choices.items():
        for action in command._actions:
            flag = action.option_strings[-1] if action.option_strings else action.metavar
            takes = [f"{key}={getattr(action, key)}" for key in ("nargs", "default", "required")]
            entries[f"bayes-irl {name} {flag}"] = [*takes, *map(str, action.choices or ())]
    return entries


def surface():
    """By dotted name, by table or by command: its arguments."""
    return _python() | _tables() | _commands()


def is_shown(name):
    """Whether the docs have it as code. An interval's ends go with their figure."""
    return re.sub(r"_(lower|upper)$", "", re.split("[. ]", name)[-1]) in _SHOWN


def pinned(path):
    return json.loads(path.read_text("utf-8"))


def write(entries, path):
    lines = (f"{json.dumps(name)}: {json.dumps(entries[name])}" for name in sorted(entries))
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")


if __name__ == "__main__":
    released = {}
    for path in sorted(set(FIXTURES.glob("interface-*.json")) - {UNRELEASED}):
        released |= pinned(path)
    new = {name: one for name, one in surface().items() if released.get(name) != one}
    write({name: one for name, one in new.items() if is_shown(name)}, UNRELEASED)
