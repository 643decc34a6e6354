"""The options of the commands about whole line-ups."""

from argparse import ArgumentParser, ArgumentTypeError
from collections.abc import Callable

from bayes_irl.cli.options import (
    add_behaviour,
    add_elasticity,
    add_future,
    add_output,
    add_reading,
    add_trial,
    number_range,
)

_PROPOSALS = "line-ups to set against today's: a plans table with a proposal column"


def add_commands(command: Callable[[str, str], ArgumentParser]) -> None:
    text = (
        "what today's line-up and each proposal will earn; writes projection.csv. With USAGE, for "
        "everyone in it"
    )
    _add_project(command("project", text))
    _add_solve(command("solve", "scale a line-up to a target for revenue; writes solved.csv"))
    _add_best(command("best-line-up", "the terms that do most for the margin; writes best.csv"))
    _add_design(command("design-trial", "how many customers it takes to try a line-up, and which"))
    read = command("read-trial", "what a trial showed; writes readout.csv")
    add_reading(read)
    add_trial(read, is_required=True)
    add_output(read, "read-trial-output")


def _share(text: str) -> float:
    try:
        return float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        raise ArgumentTypeError(f"{text!r} must be a share, as 0.05 or 5%") from None


def _rise(text: str) -> float | str:
    return text if text.endswith("%") else number_range(text)[1]


def _named_range(text: str) -> tuple[str, str, tuple[float, float]]:
    name, _, ends = text.rpartition("=")
    plan, _, term = name.rpartition(":")
    if not plan:
        raise ArgumentTypeError(f"{text!r} must have the form PLAN:TERM=LOW:HIGH")
    return plan.strip(), term, number_range(ends)


def _add_customers(command: ArgumentParser, out: str) -> None:
    _add_assumptions(command)
    add_elasticity(command)
    add_output(command, out)
    add_reading(command, is_required=False)


def add_proposals(command: ArgumentParser) -> None:
    """What a report's decision is about."""
    command.add_argument("--proposals", metavar="FILE", help=_PROPOSALS)
    _add_horizon(command)
    _add_assumptions(command)


def _add_assumptions(command: ArgumentParser) -> None:
    """What any projection is told of the customers."""
    add = command.add_argument
    add("--today", action="append", metavar="PLAN",
        help="a plan that is on sale now; repeat as needed (default: all)")  # fmt: skip
    add("--barred", action="append", nargs="?", metavar="PLAN|ID",
        help="who may not choose to move; repeat as needed. By itself: everyone")  # fmt: skip
    add_future(command)
    add_behaviour(command)


def _add_horizon(command: ArgumentParser) -> None:
    add = command.add_argument
    add("--months", type=int, default=12, metavar="N", help="(default: 12)")
    add("--unit-cost", type=float, default=0.0, metavar="X", help="your cost of a unit of usage")
    add("--newcomers", type=float, default=0.0, metavar="N", help="who join a month (default: 0)")


def _add_line_up(command: ArgumentParser, is_required: bool = False) -> None:
    add = command.add_argument
    add("fit", metavar="FIT", help="a saved fit")
    text = "a table of plans or proposals" + ("" if is_required else " (default: today's)")
    add("--line-up", required=is_required, metavar="FILE", help=text)
    add("--proposal", metavar="NAME", help="the one to take, if the table has several")


def _add_project(command: ArgumentParser) -> None:
    add = command.add_argument
    add("fit", metavar="FIT", help="a saved fit")
    add("--proposals", metavar="FILE", help=_PROPOSALS)
    add("--backtest", type=int, nargs="?", const=6, metavar="MONTHS",
        help="also hold out the last months on record, and project them (default: 6)")  # fmt: skip
    _add_horizon(command)
    _add_customers(command, "project-output")


def _add_solve(command: ArgumentParser) -> None:
    _add_line_up(command)
    add = command.add_argument
    add("--vary", action="append", metavar="[PLAN:]TERM",
        help="fee, minimum, quota, price, a tier as tier2, or a plan; repeat as needed (default: "
        "price, which is that of every tier)")  # fmt: skip
    add("--revenue-change", type=_share, default=0.0, metavar="SHARE",
        help="the target, as 0.05 or 5%% (default: 0)")  # fmt: skip
    _add_horizon(command)
    _add_customers(command, "solve-output")


def _add_best(command: ArgumentParser) -> None:
    _add_line_up(command)
    add = command.add_argument_group("what to search").add_argument
    add("--range", type=_named_range, action="append", default=[], metavar="PLAN:TERM=LOW:HIGH",
        help="as small:fee=15:25; repeat as needed. A new name is a new plan")  # fmt: skip
    add("--within", type=_share, metavar="SHARE", help="by how much any other term may move")
    add("--extrapolate", action="store_true", help="go beyond half and twice the terms on record")
    add = command.add_argument_group("limits").add_argument
    add("--max-extra-churn", type=_share, metavar="SHARE",
        help="the further share of customers who may leave in those months")  # fmt: skip
    add("--max-usage-change", type=_share, metavar="SHARE", help="below zero for a saving")
    add("--max-bill-rise", type=_rise, metavar="X", help="in money for a cycle, or as 10%%")
    add("--share-above", type=_share, default=0.0, metavar="SHARE",
        help="the customers whose bill may rise by more (default: 0)")  # fmt: skip
    _add_horizon(command)
    _add_customers(command, "best-line-up-output")


def _add_design(command: ArgumentParser) -> None:
    _add_line_up(command, is_required=True)
    add = command.add_argument
    add("--outcome", choices=("revenue", "usage", "churn"), default="revenue",
        help="the effect that the trial must tell (default: revenue)")  # fmt: skip
    add("--power", type=_share, default=0.8, metavar="SHARE", help="its chance to (default: 0.8)")
    add("--cycles", type=int, metavar="N", help="(default: 3, or more if it takes more)")
    add("--size", type=int, metavar="N", help="customers in both groups (default: the fewest)")
    add("--treated-share", type=_share, default=0.5, metavar="SHARE", help="(default: 0.5)")
    _add_customers(command, "design-trial-output")
