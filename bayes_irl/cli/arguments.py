"""The commands and their options."""

from argparse import ArgumentParser, ArgumentTypeError
from pathlib import Path

from bayes_irl import __version__
from bayes_irl.data.rules import CHOICES, Rules


def _pair(text: str) -> tuple[str, str]:
    name, _, value = text.partition("=")
    if not name or not value:
        raise ArgumentTypeError(f"{text!r} must have the form NAME=VALUE")
    return name.strip(), value


def _add_reading(command: ArgumentParser) -> None:
    add = command.add_argument_group("reading the data").add_argument
    add("usage", metavar="USAGE", help="table with customer, date and usage")
    add("--plans", required=True, metavar="FILE", help="table with plan, fee, quota and price")
    add("--customers", metavar="FILE", help="table with customer, plan, segment, start, end")
    add("--column", type=_pair, action="append", default=[], metavar="ROLE=NAME",
        help="the header for a role, such as usage=litres; repeat as needed")  # fmt: skip
    explained = {
        "negative": "what to do with rows of negative usage",
        "missing": "skip a day without a row, or count it as zero usage",
        "uncertain": "what to do with days after a missing day in their cycle",
        "date_order": "day or month first, for dates that could be either",
    }
    for name, text in explained.items():
        default = getattr(Rules, name)
        text += f" (default: {default})" if default else ""
        add(f"--{name.replace('_', '-')}", choices=CHOICES[name], default=default, help=text)


def _add_output(command: ArgumentParser, default: str | None = None, seed: bool = True) -> None:
    command.add_argument(
        "--out", type=Path, required=default is None, default=default, metavar="DIR",
        help="folder for the results" + (f" (default: {default})" if default else ""),
    )  # fmt: skip
    if seed:
        command.add_argument("--seed", type=int, metavar="N", help="makes the run repeatable")


def parser() -> ArgumentParser:
    top = ArgumentParser(
        prog="bayes-irl",
        description="Learn how customers on quota plans respond to price, from their daily usage.",
        allow_abbrev=False,
    )
    top.add_argument("--version", action="version", version=f"bayes-irl {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str) -> ArgumentParser:
        return commands.add_parser(name, help=text, description=text, allow_abbrev=False)

    _add_output(command("demo", "run the whole job on simulated customers"), "demo-output")

    fit = command("fit", "fit a model to usage; writes fit.nc and summary.csv")
    _add_reading(fit)
    _add_output(fit)
    add = fit.add_argument
    add(
        "--model",
        default="pooled",
        metavar="NAME|FILE",
        help="a preset or a TOML file (default: pooled)",
    )
    add("--method", default="nuts", choices=("map", "laplace", "nuts"), help="(default: nuts)")
    add("--find-segments", action="store_true", help="find segments from the usage first, for --model segments")
    add("--draws", type=int, metavar="N", help="draws to keep from each chain")
    add("--tune", type=int, metavar="N", help="tuning steps of each chain")
    add("--chains", type=int, metavar="N", help="number of chains")

    simulate = command("simulate", "simulate customers; writes usage.csv and plans.csv")
    _add_output(simulate)
    add = simulate.add_argument
    add("--fit", metavar="FILE", help="a saved fit to simulate from (default: the paper's policy)")
    add(
        "--plans",
        metavar="FILE",
        help="plans, dealt to customers in turn (default: the policy's own)",
    )
    add("--customers", type=int, default=100, metavar="N", help="(default: 100)")
    add("--cycles", type=int, default=9, metavar="N", help="for each customer (default: 9)")
    add("--set", type=_pair, action="append", default=[], metavar="NAME=VALUE",
        help="change a coefficient, such as eta=0.3; repeat as needed")  # fmt: skip

    noise = command("noise", "the scatter of estimates among identical customers; writes noise.csv and noise.png")
    _add_output(noise, "noise-output")
    add = noise.add_argument
    add("--fit", metavar="FILE", help="a saved fit to take as the truth (default: the paper's policy)")
    add("--plans", metavar="FILE", help="(default: the fit's own, or the paper's)")
    add("--cycles", type=int, nargs="+", default=[10, 100, 1000], metavar="N", help="(default: 10 100 1000)")
    add("--repeats", type=int, default=100, metavar="N", help="(default: 100)")
    return top
