"""The commands about whole line-ups: projecting, designing and trying them."""

from argparse import Namespace
from collections.abc import Mapping
from functools import partial
from typing import Any

from bayes_irl.api import trials
from bayes_irl.api.fit import Fit, result_of
from bayes_irl.api.model import Model
from bayes_irl.api.projection import proposals_for
from bayes_irl.atomic import require_writable
from bayes_irl.cli import projection
from bayes_irl.cli.inputs import (
    assumptions,
    reading_of,
    saved_fit,
    trial_of,
    usage_of,
    write_tables,
)
from bayes_irl.errors import InputError, require_choice
from bayes_irl.pricing.design.designed import Designed
from bayes_irl.tariffs.proposal import Proposal
from bayes_irl.writing.tables import Content


def project(arguments: Namespace) -> None:
    require_writable(arguments.out)
    fitted, source = saved_fit(arguments), arguments.proposals
    if not arguments.usage and arguments.plans and not source:
        source, arguments.plans = arguments.plans, None
    proposals = proposals_for(result_of(fitted).usage, source, arguments.ignore)
    options = _options(arguments)
    table = fitted.project(proposals, **options)
    tables = projection.files(table)
    print(projection.shown(table, has_cost=arguments.unit_cost > 0))
    if arguments.backtest is not None:
        common = {name: options[name] for name in ("today", "barred", "seed")}
        tested = fitted.backtest(months=arguments.backtest, **common)
        tables["projection_backtest.csv"] = tested
        tables["projection_backtest_by_month.csv"] = tested.attrs["by_month"]
        print(f"\n{projection.backtest(tested)}")
    write_tables(tables, arguments)
    print(f"\nWrote projection.csv, and its parts as projection_*.csv, in {arguments.out}.")


def solve(arguments: Namespace) -> None:
    require_writable(arguments.out)
    fitted = saved_fit(arguments)
    line_up, vary = _line_up(fitted, arguments), arguments.vary or "price"
    solution = fitted.solve(line_up, vary, arguments.revenue_change, **_options(arguments))
    _publish(solution, _files(solution), arguments)


def best_line_up(arguments: Namespace) -> None:
    from matplotlib.figure import Figure

    from bayes_irl.report import design_plots
    from bayes_irl.report.canvas import own_style, save

    require_writable(arguments.out)
    fitted = saved_fit(arguments)
    ranges: dict[str, dict[str, tuple[float, float]]] = {}
    for plan, term, ends in arguments.range:
        ranges.setdefault(plan, {})[term] = ends
    limits = ("max_extra_churn", "max_usage_change", "max_bill_rise", "share_above")
    best = fitted.best_line_up(
        ranges,
        line_up=_line_up(fitted, arguments),
        **{name: getattr(arguments, name) for name in ("within", "extrapolate", *limits)},
        **_options(arguments),
    )
    with own_style():
        figure = Figure((6.5, 4), layout="constrained")
        design_plots.trade_off(best.trade_off, figure.subplots())
        trade_off = {"trade_off.csv": best.trade_off, "trade_off.png": partial(save, figure)}
        _publish(best, {**_files(best), **trade_off}, arguments)


def design_trial(arguments: Namespace) -> None:
    require_writable(arguments.out)
    fitted = saved_fit(arguments)
    aim = ("outcome", "power", "cycles", "size", "treated_share")
    design = fitted.design_trial(
        _line_up(fitted, arguments),
        **{name: getattr(arguments, name) for name in aim},
        **_options(arguments),
    )
    _publish(design, design.files, arguments)


def read_trial(arguments: Namespace) -> None:
    require_writable(arguments.out)
    print(usage := usage_of(reading_of(arguments)), end="\n\n")
    trial = trial_of(usage, arguments)
    assert trial
    found = trials.read_trial(usage, trial, seed=arguments.seed or 0)
    tables = {"readout.csv": found.effects, "readout_by_customer.csv": found.by_customer}
    _publish(found, tables, arguments)


def _line_up(fitted: Fit[Model], arguments: Namespace) -> dict[str, Proposal] | None:
    if arguments.line_up is None:
        return None
    proposals = proposals_for(result_of(fitted).usage, arguments.line_up, arguments.ignore)
    if arguments.proposal is None:
        return proposals
    require_choice(f"--proposal, for {arguments.line_up},", arguments.proposal, proposals)
    return {arguments.proposal: proposals[arguments.proposal]}


def _options(arguments: Namespace) -> dict[str, Any]:
    """Those of `Fit.project`, as far as the command has them."""
    if arguments.usage and not arguments.plans:
        raise InputError("USAGE needs its --plans. Proposals go after --proposals or --line-up.")
    if arguments.plans and not arguments.usage:
        raise InputError("--plans are those of USAGE. Give that too, or leave them out.")
    usage = None
    if arguments.usage:
        print(usage := usage_of(reading_of(arguments)), end="\n\n")
    return {**assumptions(arguments), "usage": usage}


def _files(designed: Designed) -> dict[str, Content]:
    name = designed.projection.index[-1]
    return {
        f"{name}.csv": designed.to_csv,
        f"{name}_projection.csv": designed.projection,
        f"{name}_by_customer.csv": designed.by_customer,
    }


def _publish(result: object, files: Mapping[str, Content], arguments: Namespace) -> None:
    write_tables(files, arguments)
    print(f"{result}\n\nWrote {', '.join(files)} in {arguments.out}.")
