"""The commands and their options."""

from argparse import ArgumentParser

from bayes_irl import __version__
from bayes_irl.cli import line_up_arguments
from bayes_irl.cli.options import (
    add_behaviour,
    add_elasticity,
    add_future,
    add_output,
    add_past_terms,
    add_reading,
    add_repeated,
    add_trial,
    number_range,
    pair,
)
from bayes_irl.locations import located


def _add_question(command: ArgumentParser) -> None:
    command.add_argument("fit", metavar="FIT", help="a saved fit")
    add = command.add_argument_group("in place of the fitted eta").add_argument
    add(
        "--eta",
        type=number_range,
        metavar="LOW:HIGH",
        help="a value or range that you know from elsewhere",
    )


def _add_compare(command: ArgumentParser) -> None:
    _add_question(command)
    add_output(command, "compare-output")
    add = command.add_argument
    add("--plans", required=True, metavar="FILE", help="the plans; changes are from the first")
    add_past_terms(add)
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


def _add_offers(command: ArgumentParser) -> None:
    _add_question(command)
    add_behaviour(command)
    add_output(command, "offers-output")
    command.add_argument(
        "--unit-cost", type=float, required=True, metavar="X", help="your cost of a unit of usage"
    )
    command.add_argument(
        "--report", action="store_true", help="also write a report with the offers in it"
    )
    add = command.add_argument_group("a new plan: each term is a value or LOW:HIGH").add_argument
    for term in ("fee", "quota", "price"):
        add(f"--{term}", type=number_range, metavar="RANGE")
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
    add("--top-up", type=number_range, metavar="RANGE", help="its size")
    add("--top-up-fee", type=number_range, metavar="RANGE")
    add("--days-left", type=int, default=7, metavar="N", help="when it is offered (default: 7)")


def parser() -> ArgumentParser:
    top = ArgumentParser(
        prog="bayes-irl",
        description="What would a new line-up of plans earn? Start with demo, or with fit.",
        allow_abbrev=False,
    )
    top.add_argument("--version", action="version", version=f"bayes-irl {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str) -> ArgumentParser:
        return commands.add_parser(name, help=text, description=text, allow_abbrev=False)

    add_output(command("demo", "run fit on a simulated operator with proposals"), "demo-output")

    fit = command("fit", "from usage, plans and any proposals to an answer and report.html")
    add_output(fit)
    line_up_arguments.add_proposals(fit)
    add_reading(fit)
    add_trial(fit, is_required=False)
    add = fit.add_argument_group("the model").add_argument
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
    add_reading(apply)
    add_output(apply, "apply-output")
    apply.add_argument("--compare", metavar="FILE", help="plans to compare for each customer")
    add_past_terms(apply.add_argument)

    simulate = command("simulate", "simulate customers; writes usage.csv and plans.csv")
    add_output(simulate)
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
    add("--set", type=pair, action="append", default=[], metavar="NAME=VALUE",
        help="give everyone this coefficient, such as eta=0.3; repeat as needed")  # fmt: skip

    noise = command(
        "noise",
        "the scatter of estimates among identical customers; writes noise.csv and noise.png",
    )
    add_output(noise, "noise-output")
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
    add_reading(prepare)
    add_output(prepare, "prepare-output", seed=False)
    bills = command("bills", "bill the usage, with no fit; writes bills.csv and revenue.csv")
    add_reading(bills)
    add_output(bills, "bills-output")
    bills.add_argument(
        "--line-up", metavar="FILE", help="plans to bill in place of those of the same name"
    )
    _add_compare(command("compare", "what other plans would do; writes comparison.csv"))
    _add_offers(command("offers", "the offers that add most margin; writes whom to offer what"))
    line_up_arguments.add_commands(command)
    forecast = command("forecast", "each customer's next cycles; writes forecast.csv")
    add_future(forecast)
    add_output(forecast, "forecast-output")
    add = forecast.add_argument
    add("fit", metavar="FIT", help="a saved fit")
    add("--plan", metavar="NAME", help="put everyone on this plan (default: each one's last)")
    add("--plans", metavar="FILE", help="the table that holds that plan (default: the fit's own)")
    add("--customer", action="append", metavar="ID", help="only this customer; repeat as needed")
    add("--cycles", type=int, metavar="N", help="add up so many, and write each (default: one)")
    add("--backtest", action="store_true", help="also try the forecast on the last recorded cycle")
    report = command("report", "write the report of a saved fit, as for other proposals")
    line_up_arguments.add_proposals(report)
    add = report.add_argument
    add("fit", metavar="FIT", help="a saved fit")
    add("--seed", type=int, metavar="N", help="of the projection (default: 0)")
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
        add_repeated(commands.choices[name].add_argument)
    for name in ("fit", "apply", "compare", "offers", "forecast", "report"):
        add_elasticity(commands.choices[name])
    return top
