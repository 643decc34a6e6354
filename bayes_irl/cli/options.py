"""The options that several commands share."""

from argparse import ArgumentParser, ArgumentTypeError
from collections.abc import Callable, Sequence
from dataclasses import fields

from bayes_irl.locations import located
from bayes_irl.reading.rules import Rules

_SIGNED = ("--elasticity", "--revenue-change", "--max-usage-change", "--max-extra-churn")


def pair(text: str) -> tuple[str, str]:
    name, _, value = text.partition("=")
    if not name or not value:
        raise ArgumentTypeError(f"{text!r} must have the form NAME=VALUE")
    return name.strip(), value


def _condition(text: str) -> tuple[str, str]:
    """A pair whose value may be empty."""
    if len(text) > 1 and text.find("=") == len(text) - 1:
        return text[:-1].strip(), ""
    return pair(text)


def add_repeated(add: Callable[..., object], name: str = "ignore") -> None:
    (about,) = (rule.metadata for rule in fields(Rules) if rule.name == name)
    metavar = "COLUMN" if about["kind"] is str else "X"
    add(
        f"--{name}",
        type=about["kind"],
        action="append",
        default=[],
        metavar=metavar,
        help=about["help"],
    )


def add_past_terms(add: Callable[..., object]) -> None:
    add(
        "--past-terms", action="store_true", help="bill plans by their price history, not as listed"
    )


def add_reading(command: ArgumentParser, is_required: bool = True) -> None:
    add = command.add_argument_group("reading the data").add_argument
    add(
        "usage",
        nargs="+" if is_required else "*",
        metavar="USAGE",
        help="files, or a folder, with customer, date and usage",
    )
    add(
        "--plans",
        required=is_required,
        metavar="FILE",
        help="table with plan, fee, quota and price",
    )
    add("--customers", metavar="FILE", help="table with customer, plan, segment, start, end")
    add(
        "--prices",
        metavar="FILE",
        help="table with date, plan, price, and any end, fee, quota or tiers",
    )
    add("--column", type=pair, action="append", default=[], metavar="ROLE=NAME",
        help="the header for a role, such as usage=litres; repeat as needed, and for usage to add "
        "columns up")  # fmt: skip
    add("--where", type=_condition, action="append", default=[], metavar="NAME=VALUE",
        help="keep only the rows with this value in this column, * standing for any text; repeat "
        "for more values or columns")  # fmt: skip
    for rule in fields(Rules):
        if "choices" not in rule.metadata:
            add_repeated(add, rule.name)
            continue
        choices, text = rule.metadata["choices"], rule.metadata["help"]
        add(f"--{rule.name.replace('_', '-')}", type=type(choices[0]) if choices else str,
            choices=choices or None, metavar=None if choices else "NAME", default=rule.default,
            help=text + (f" (default: {rule.default})" if rule.default else ""))  # fmt: skip
    add = command.add_argument_group("Parquet data larger than memory").add_argument
    add("--scheduler", metavar="ADDRESS",
        help="a Dask cluster's address, or local (the default above 30 million rows)")  # fmt: skip
    add("--workdir", metavar="DIR", help="for scratch files; every worker must see it")


def number_range(text: str) -> tuple[float, float]:
    try:
        lowest, _, highest = text.partition(":")
        return float(lowest), float(highest or lowest)
    except ValueError:
        raise ArgumentTypeError(f"{text!r} must be a number, or LOWEST:HIGHEST") from None


def add_elasticity(command: ArgumentParser) -> None:
    command.add_argument(
        "--elasticity",
        type=number_range,
        metavar="LOW:HIGH",
        help="assume this response to price, as -0.3 or -0.5:-0.2, in place of the fitted one",
    )


def with_ranges_attached(arguments: Sequence[str]) -> list[str]:
    """argparse would take a range such as -0.5:-0.2, or -5%, for an option."""
    attached: list[str] = []
    for argument in arguments:
        if attached and attached[-1] in _SIGNED and not argument.startswith("--"):
            attached[-1] += f"={argument}"
        else:
            attached.append(argument)
    return attached


def add_behaviour(command: ArgumentParser) -> None:
    group = command.add_argument_group("assumptions in place of the record: a value or LOW:HIGH")
    for option, text in (
        ("--looking", "the share of customers who look at the line-up in a cycle, as 0.05"),
        ("--churn", "the share who leave in a month, as 0.015"),
        (
            "--churn-elasticity",
            "the elasticity of that share to the bill, as 1",
        ),
    ):
        group.add_argument(option, type=number_range, metavar="RANGE", help=text)


def add_future(command: ArgumentParser) -> None:
    text = "a table with a date, and the future values of covariates such as the weather"
    command.add_argument("--future", metavar="FILE", help=text)


def add_output(command: ArgumentParser, default: str | None = None, seed: bool = True) -> None:
    command.add_argument(
        "--out", type=located, required=default is None, default=default, metavar="DIR",
        help="folder for the results" + (f" (default: {default})" if default else ""),
    )  # fmt: skip
    if seed:
        command.add_argument("--seed", type=int, metavar="N", help="makes the run repeatable")


def add_trial(command: ArgumentParser, is_required: bool) -> None:
    add = command.add_argument_group("a trial within the usage").add_argument
    add("--trial", required=is_required, metavar="DIR|FILE",
        help="the folder that design-trial wrote, or a table with customer and group")  # fmt: skip
    add("--start", metavar="DATE", help="its first day, as 2027-04-01 (default: as designed)")
    add("--cycles", type=int, metavar="N", help="its length (default: as designed, or to the end)")
    add("--line-up", metavar="FILE", help="the terms of the treated (default: as designed)")
