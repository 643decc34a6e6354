"""What several commands read, by their arguments, and the guard on writing over it."""

from argparse import Namespace
from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import Any

from bayes_irl.api.fit import Fit
from bayes_irl.api.model import Model, load
from bayes_irl.api.trials import trial_for
from bayes_irl.api.usage import PartitionedUsage, Usage, front_of
from bayes_irl.cli.folder import results_in
from bayes_irl.diagnostics.warnings.choices import Stated
from bayes_irl.errors import InputError
from bayes_irl.locations import Location, located
from bayes_irl.pricing.trials.trial import Trial
from bayes_irl.reading.days.assembly import Reading
from bayes_irl.reading.partitions.stored import Partitions
from bayes_irl.reading.read import read
from bayes_irl.reading.rules import Rules
from bayes_irl.writing.tables import Content

_TABLES = ("plans", "customers", "prices", "line_up", "proposals", "future", "trial", "fit")


def saved_fit(arguments: Namespace) -> Fit[Model]:
    if arguments.elasticity and getattr(arguments, "eta", None):
        raise InputError("--elasticity stands for --eta. Give one of them, not both.")
    return load(arguments.fit).assuming(arguments.elasticity)


def behaviour(arguments: Namespace) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in Stated._fields}


def assumptions(arguments: Namespace) -> dict[str, Any]:
    """The options of `Fit.project` about the future, as far as the command has them."""
    barred, names = arguments.barred or [], ("months", "unit_cost", "newcomers", "today")
    return {
        **{name: getattr(arguments, name) for name in names if name in arguments},
        **behaviour(arguments),
        "barred": None in barred or barred,
        "columns": arguments.future,
        "seed": arguments.seed or 0,
    }


def trial_of(usage: Usage | PartitionedUsage, arguments: Namespace) -> Trial | None:
    run = arguments.start, arguments.cycles, arguments.line_up
    if arguments.trial is None:
        if any(run):
            raise InputError("--start, --cycles and --line-up describe a --trial. Give that too.")
        return None
    return trial_for(usage, arguments.trial, *run)


def usage_of(reading: Reading | Partitions) -> Usage | PartitionedUsage:
    return front_of(reading.usage if isinstance(reading, Reading) else reading)


def reading_of(arguments: Namespace) -> Reading | Partitions:
    columns = {
        role: names[0] if len(names) == 1 else names
        for role, names in _grouped(arguments.column).items()
    }
    rules = Rules(**{rule.name: getattr(arguments, rule.name) for rule in fields(Rules)})
    tables = arguments.usage, arguments.plans, arguments.customers
    where = _grouped(arguments.where)
    scheduler, workdir = arguments.scheduler, arguments.workdir
    return read(*tables, columns, rules, scheduler, workdir, where, arguments.prices)


def _grouped(pairs: list[tuple[str, str]]) -> dict[str, list[str]]:
    """The distinct values that a repeated option gives for each name."""
    groups: dict[str, list[str]] = {}
    for name, value in dict.fromkeys(pairs):
        groups.setdefault(name, []).append(value)
    return groups


def input_files(arguments: Namespace, written: Iterable[str] = ()) -> set[Location]:
    """The files that the command reads. None of those to be `written` may be among them."""
    given = [
        *getattr(arguments, "usage", []),
        *(getattr(arguments, name, None) for name in _TABLES),
    ]
    inputs = {located(path).resolve() for path in given if isinstance(path, str)}
    for name in written:
        if (arguments.out / name).resolve() in inputs:
            raise InputError(f"{arguments.out / name} is one of the inputs. Choose another --out.")
    return inputs


def write_tables(tables: Mapping[str, Content], arguments: Namespace) -> None:
    with results_in(arguments.out, arguments.command, input_files(arguments, tables)) as results:
        results.write(tables)
