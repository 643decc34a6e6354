"""The commands and their options."""

from argparse import ArgumentParser, ArgumentTypeError
from collections.abc import Callable, Sequence
from dataclasses import fields

from bayes_irl import __version__
from bayes_irl.locations import located
from bayes_irl.reading.rules import Rules


def _pair(text: str) -> tuple[str, str]:
    name, _, value = text.partition("=")
    if not name or not value:
        raise ArgumentTypeError(f"{text!r} must have the form NAME=VALUE")
    return name.strip(), value


def _condition(text: str) -> tuple[str, str]:
    """A pair whose value may be empty."""
    if len(text) > 1 and text.find("=") == len(text) - 1:
        return text[:-1].strip(), ""
    return _pair(text)


def _add_repeated(add: Callable[..., object], name: str = "ignore") -> None:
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


def _add_past_terms(add: Callable[..., object]) -> None:
    add(
        "--past-terms", action="store_true", help="bill plans by their price history, not as listed"
    )


def _add_reading(command: ArgumentParser, is_required: bool = True) -> None:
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
    add("--column", type=_pair, action="append", default=[], metavar="ROLE=NAME",
        help="the header for a role, such as usage=litres; repeat as needed, and for usage to add "
        "columns up")  # fmt: skip
    add("--where", type=_condition, action="append", default=[], metavar="NAME=VALUE",
        help="keep only the rows with this value in this column, * standing for any text; repeat "
        "for more values or columns")  # fmt: skip
    for rule in fields(Rules):
        if "choices" not in rule.metadata:
            _add_repeated(add, rule.name)
            continue
        choices, text = rule.metadata["choices"], rule.metadata["help"]
        add(f"--{rule.name.replace('_', '-')}", type=type(choices[0]) if choices else str,
            choices=choices or None, metavar=None if choices else "NAME", default=rule.default,
            help=text + (f" (default: {rule.default})" if rule.default else ""))  # fmt: skip
    add = command.add_argument_group("Parquet data larger than memory").add_argument
    add("--scheduler", metavar="ADDRESS",
        help="a Dask cluster's address, or local (the default above 30 million rows)")  # fmt: skip
    add("--workdir", metavar="DIR", help="for scratch files; every worker must see it")


def _range(text: str) -> tuple[float, float]:
    try:
        lowest, _, highest = text.partition(":")
        return float(lowest), float(highest or lowest)
    except ValueError:
        raise ArgumentTypeError(f"{text!r} must be a number, or LOWEST:HIGHEST") from None


def _add_elasticity(command: ArgumentParser) -> None:
    command.add_argument(
        "--elasticity",
        type=_range,
        metavar="LOW:HIGH",
        help="assume this response to price, as -0.3 or -0.5:-0.2, in place of the fitted one",
    )


def with_ranges_attached(arguments: Sequence[str]) -> list[str]:
    """argparse would take a range such as -0.5:-0.2 for an option."""
    attached: list[str] = []
    for argument in arguments:
        if attached[-1:] == ["--elasticity"] and not argument.startswith("--"):
            attached[-1] += f"={argument}"
        else:
            attached.append(argument)
    return attached


def _add_question(command: ArgumentParser) -> None:
    command.add_argument("fit", metavar="FIT", help="a saved fit")
    add = command.add_argument_group("in place of the fitted eta").add_argument
    add(
        "--eta",
        type=_range,
        metavar="LOW:HIGH",
        help="a value or range that you know from elsewhere",
    )


def _add_compare(command: ArgumentParser) -> None:
    _add_question(command)
    _add_output(command, "compare-output")
    add = command.add_argument
    add("--plans", required=True, metavar="FILE", help="the plans; changes are from the first")
    _add_past_terms(add)
    add("--by", choices=("segment", "customer"), help="(default: the whole population)")
    add(
        "--quota-left",
        type=float,
        metavar="X",
        help="with --days-left, to start mid-cycle; negative for overage so far",
    )
    add("--days-left", type=int, metavar="N")
    add(
        "--chosen",
        metavar="PLAN",
        help="the plan that was chosen from --menu: prints the bounds on eta, and uses them if the "
        "fit has no eta",
    )
    add("--menu", metavar="FILE", help="the plans that were on offer (default: --plans)")
    add("--customer", action="append", metavar="ID", help="only this customer; repeat as needed")
    add("--paths", type=int, metavar="N", help="simulated cycles for each posterior draw")


def _add_behaviour(command: ArgumentParser) -> None:
    group = command.add_argument_group("assumptions in place of the record: a value or LOW:HIGH")
    for option, text in (
        ("--looking", "the share of customers who look at the line-up in a cycle, as 0.05"),
        ("--churn", "the share who leave in a month, as 0.015"),
        (
            "--churn-elasticity",
            "the elasticity of that share to the bill, as 1",
        ),
    ):
        group.add_argument(option, type=_range, metavar="RANGE", help=text)


def _add_future(command: ArgumentParser) -> None:
    text = "a table with a date, and the future values of covariates such as the weather"
    command.add_argument("--future", metavar="FILE", help=text)


def _add_project(command: ArgumentParser) -> None:
    add = command.add_argument
    add("fit", metavar="FIT", help="a saved fit")
    add("--proposals", metavar="FILE", help="a plans table with a proposal column")
    add("--months", type=int, default=12, metavar="N", help="(default: 12)")
    add("--unit-cost", type=float, default=0.0, metavar="X", help="your cost of a unit of usage")
    add("--today", action="append", metavar="PLAN",
        help="a plan that is on sale now; repeat as needed (default: all)")  # fmt: skip
    add("--barred", action="append", nargs="?", metavar="PLAN|ID",
        help="who may not choose to move; repeat as needed. By itself: everyone")  # fmt: skip
    add("--newcomers", type=float, default=0.0, metavar="N", help="who join a month (default: 0)")
    add("--backtest", type=int, nargs="?", const=6, metavar="MONTHS",
        help="also hold out the last months on record, and project them (default: 6)")  # fmt: skip
    _add_future(command)
    _add_output(command, "project-output")
    _add_behaviour(command)
    _add_reading(command, is_required=False)


def _add_offers(command: ArgumentParser) -> None:
    _add_question(command)
    _add_behaviour(command)
    _add_output(command, "offers-output")
    command.add_argument(
        "--unit-cost", type=float, required=True, metavar="X", help="your cost of a unit of usage"
    )
    command.add_argument(
        "--report", action="store_true", help="also write a report with the offers in it"
    )
    add = command.add_argument_group("a new plan: each term is a value or LOW:HIGH").add_argument
    for term in ("fee", "quota", "price"):
        add(f"--{term}", type=_range, metavar="RANGE")
    add(
        "--like",
        metavar="PLAN",
        help="a fitted plan whose tiers, packs, blocks and throttling to keep",
    )
    add("--menu", type=int, default=1, metavar="N", help="the most offers to make (default: 1)")
    add(
        "--public",
        action="store_true",
        help="open the menu to all, instead of choosing who gets what",
    )
    add = command.add_argument_group("a late-cycle top-up").add_argument
    add("--top-up", type=_range, metavar="RANGE", help="its size")
    add("--top-up-fee", type=_range, metavar="RANGE")
    add("--days-left", type=int, default=7, metavar="N", help="when it is offered (default: 7)")


def _add_output(command: ArgumentParser, default: str | None = None, seed: bool = True) -> None:
    command.add_argument(
        "--out", type=located, required=default is None, default=default, metavar="DIR",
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

    fit = command("fit", "fit a model to usage; writes fit.nc, summary.csv and report.html")
    _add_reading(fit)
    _add_output(fit)
    add = fit.add_argument
    add(
        "--model",
        default="real",
        metavar="NAME|FILE",
        help="a TOML file or a preset: real, or the paper's pooled, paper, segments or customers "
        "(default: real)",
    )
    add(
        "--method",
        choices=("map", "laplace", "nuts"),
        help="(default: laplace for real, and nuts for the paper's models)",
    )
    add(
        "--find-segments",
        action="store_true",
        help="find segments from the usage first, and give the model a level for them",
    )
    add("--draws", type=int, metavar="N", help="from the posterior; for nuts, from each chain")
    add("--tune", type=int, metavar="N", help="for nuts: tuning steps of each chain")
    add("--chains", type=int, metavar="N", help="for nuts: the number of chains")
    add("--target-accept", type=float, metavar="RATE", help="for nuts: higher takes shorter steps")
    add("--exact", action="store_true", help="never compress the days, as the paper's models may")

    apply = command("apply", "estimate every customer from a saved fit; writes Parquet tables")
    apply.add_argument("fit", metavar="FIT", help="a saved fit")
    _add_reading(apply)
    _add_output(apply, "apply-output")
    apply.add_argument("--compare", metavar="FILE", help="plans to compare for each customer")
    _add_past_terms(apply.add_argument)

    simulate = command("simulate", "simulate customers; writes usage.csv and plans.csv")
    _add_output(simulate)
    add = simulate.add_argument
    add(
        "--fit",
        metavar="FILE",
        help="a saved fit, whose customers are copied (default: the paper's policy)",
    )
    add("--typical", action="store_true", help="make every customer the fit's typical one")
    add(
        "--plans",
        metavar="FILE",
        help="plans, dealt to customers in turn (default: the fit's own, or the paper's)",
    )
    add("--customers", type=int, default=100, metavar="N", help="(default: 100)")
    add("--cycles", type=int, default=9, metavar="N", help="for each customer (default: 9)")
    add("--set", type=_pair, action="append", default=[], metavar="NAME=VALUE",
        help="give everyone this coefficient, such as eta=0.3; repeat as needed")  # fmt: skip

    noise = command(
        "noise",
        "the scatter of estimates among identical customers; writes noise.csv and noise.png",
    )
    _add_output(noise, "noise-output")
    add = noise.add_argument
    add(
        "--fit",
        metavar="FILE",
        help="a saved fit to take as the truth (default: the paper's policy)",
    )
    add("--plans", metavar="FILE", help="(default: the fit's own, or the paper's)")
    add(
        "--cycles",
        type=int,
        nargs="+",
        default=[10, 100, 1000],
        metavar="N",
        help="(default: 10 100 1000)",
    )
    add("--repeats", type=int, default=100, metavar="N", help="(default: 100)")

    prepare = command(
        "prepare", "read usage without fitting; writes the daily table and an account of every row"
    )
    _add_reading(prepare)
    _add_output(prepare, "prepare-output", seed=False)
    bills = command("bills", "bill the usage, with no fit; writes bills.csv and revenue.csv")
    _add_reading(bills)
    _add_output(bills, "bills-output")
    bills.add_argument(
        "--line-up", metavar="FILE", help="plans to bill in place of those of the same name"
    )
    _add_compare(command("compare", "what other plans would do; writes comparison.csv"))
    _add_offers(command("offers", "the offers that add most margin; writes whom to offer what"))
    _add_project(
        command(
            "project",
            "what today's line-up and each proposal will earn; writes projection.csv. With USAGE, "
            "for everyone in it",
        )
    )
    forecast = command("forecast", "each customer's next cycles; writes forecast.csv")
    _add_future(forecast)
    _add_output(forecast, "forecast-output")
    add = forecast.add_argument
    add("fit", metavar="FIT", help="a saved fit")
    add("--plan", metavar="NAME", help="put everyone on this plan (default: each one's last)")
    add("--plans", metavar="FILE", help="the table that holds that plan (default: the fit's own)")
    add("--customer", action="append", metavar="ID", help="only this customer; repeat as needed")
    add("--cycles", type=int, metavar="N", help="add up so many, and write each (default: one)")
    add("--backtest", action="store_true", help="also try the forecast on the last recorded cycle")
    add = command("report", "write the HTML report of a saved fit").add_argument
    add("fit", metavar="FIT", help="a saved fit")
    add(
        "--plans",
        metavar="FILE",
        help="plans to compare (default: the fit's own)",
    )
    add(
        "--out",
        type=located,
        metavar="PATH",
        help="an .html file or a folder (default: beside the fit)",
    )
    for name in ("simulate", "noise", "compare", "forecast", "report"):  # they read only plans
        _add_repeated(commands.choices[name].add_argument)
    for name in ("fit", "apply", "compare", "offers", "project", "forecast", "report"):
        _add_elasticity(commands.choices[name])
    return top
