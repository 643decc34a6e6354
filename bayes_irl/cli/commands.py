"""The commands about usage, single plans and offers."""

from argparse import Namespace
from collections.abc import Mapping
from functools import partial

import pandas as pd

from bayes_irl.api.fit import Fit, result_of
from bayes_irl.api.model import Model, load
from bayes_irl.api.noise_study import noise_study
from bayes_irl.api.policy import PAPER_PLAN, PAPER_POLICY, known_policy
from bayes_irl.api.questions import plans_for
from bayes_irl.api.simulation import simulate_like
from bayes_irl.api.usage import billed, usage_from
from bayes_irl.atomic import require_writable
from bayes_irl.cli import outputs, printing
from bayes_irl.cli.folder import results_in
from bayes_irl.cli.inputs import (
    behaviour,
    input_files,
    reading_of,
    saved_fit,
    usage_of,
    write_tables,
)
from bayes_irl.errors import InputError, require_choice, require_count, require_known
from bayes_irl.policy import simulation
from bayes_irl.policy.known import with_changes
from bayes_irl.reading.columns.plans import plans_table
from bayes_irl.reading.days.assembly import Reading
from bayes_irl.reading.partitions.stored import Partitions
from bayes_irl.reading.read import read_plans
from bayes_irl.seeds import generator
from bayes_irl.tariffs.plan import Plan
from bayes_irl.usage.account import ACCOUNT
from bayes_irl.usage.daily import DailyStates
from bayes_irl.writing.tables import Content, write_together


def apply(arguments: Namespace) -> None:
    require_writable(arguments.out)
    fitted = saved_fit(arguments)
    print(usage := usage_of(reading_of(arguments)))
    plans, seed = _plans(fitted, arguments.compare, arguments), arguments.seed or 0
    table = fitted.apply(usage, arguments.out, plans, past_terms=arguments.past_terms, seed=seed)
    heading = "Means over the customers:"
    if arguments.compare:
        units = printing.units(fitted.usage.unit)
        heading = f"Per customer and cycle. {units}\n{printing.RERATED}"
    print(f"\n{heading}", table.to_string(float_format="{:.4g}".format), sep="\n")
    print(*printing.notes(table), f"\nWrote each customer's figures in {arguments.out}.", sep="\n")


def simulate(arguments: Namespace) -> None:
    require_writable(arguments.out)
    changes = {name: _number_for(name, value) for name, value in arguments.set}
    cycles = require_count("cycles", arguments.cycles)
    customers, rng = require_count("customers", arguments.customers), generator(arguments.seed)
    if arguments.fit:
        fitted = load(arguments.fit)
        result, plans = result_of(fitted), _plans(fitted, arguments.plans, arguments)
        states = simulate_like(result, plans, cycles, customers, changes, arguments.typical, rng)
        covariates = states.covariates(result.family.columns)
    else:
        policy, covariates = with_changes(*known_policy(PAPER_POLICY), changes), []
        plans = (PAPER_PLAN,)
        if arguments.plans:
            plans = read_plans(arguments.plans, ignore=arguments.ignore)
        states = simulation.simulate(*policy, plans, cycles, customers, rng, {})
    print(states)
    outputs.write_simulated(usage_from(states), arguments.out, covariates)


def _number_for(name: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"--set {name}= needs a number, not {text!r}.") from None


def noise(arguments: Namespace) -> None:
    from matplotlib.figure import Figure

    from bayes_irl.report.canvas import own_style, save

    require_writable(out := arguments.out)
    study = noise_study(
        load(arguments.fit) if arguments.fit else None,
        read_plans(arguments.plans, ignore=arguments.ignore) if arguments.plans else None,
        cycles=arguments.cycles,
        repeats=arguments.repeats,
        seed=arguments.seed,
    )
    with own_style():
        study.plot(figure := Figure())
        tables = {"noise.csv": study.table, "estimates.csv": study.estimates}
        write_together(out, {**tables, "noise.png": partial(save, figure)})
    print(f"{study}\n\nWrote noise.csv, estimates.csv and noise.png in {out}.")


def prepare(arguments: Namespace) -> None:
    require_writable(out := arguments.out)
    reading = reading_of(arguments)
    usage = usage_of(reading)
    account = pd.DataFrame({"what": ACCOUNT, "count": usage.account}).rename_axis("key")
    tables = {"daily_plans.csv": plans_table(usage.plans), "account.csv": account}
    if usage.prices is not None:
        tables["daily_prices.csv"] = usage.prices
    if isinstance(reading, Partitions):
        with results_in(out, "prepare", input_files(arguments, tables)) as results:
            outputs.write_parts(reading, results.data_set("daily"))
            results.write(tables)
        print(f"{usage}\n\nWrote daily/days, {', '.join(tables)} in {out}.")
        return
    daily = reading.usage.to_frame()
    daily["filled"] = (reading.rows < 0).astype(int)
    tables = {"daily.csv": daily, **tables, "rows.csv": reading.audit.to_frame()}
    if reading.usage.customers.size:
        tables["daily_customers.csv"] = reading.usage.customers
    write_tables(tables, arguments)
    total = reading.usage.days["usage"].sum()
    print(f"{usage}\n{total:,.10g} {reading.usage.unit or 'units'} in all.")
    print(f"\nWrote {', '.join(tables)} in {out}.")


def bills(arguments: Namespace) -> None:
    require_writable(arguments.out)
    reading = reading_of(arguments)
    source, seed = reading.usage if isinstance(reading, Reading) else reading, arguments.seed or 0
    usage = source if isinstance(source, DailyStates) else source.sample
    print(source)
    statements = {"as paid": billed(source, None, seed)}
    if arguments.line_up:
        line_up = read_plans(
            arguments.line_up, unit=usage.unit, kilo=usage.kilo, ignore=arguments.ignore
        )
        if usage.prices is not None:
            statements["as listed today"] = billed(source, usage.plans, seed)
        statements["under the line-up"] = billed(source, line_up, seed)
    *_, last = statements.values()
    write_tables({"bills.csv": last.bills, "revenue.csv": last.revenue}, arguments)
    print(f"\n{printing.revenue(statements, usage.notes)}")
    print(f"\nWrote bills.csv and revenue.csv in {arguments.out}.")


def compare(arguments: Namespace) -> None:
    require_writable(arguments.out)
    fitted = saved_fit(arguments)
    eta = arguments.eta
    seed = arguments.seed or 0
    plans = plans_for(result_of(fitted), arguments.plans, arguments.ignore)
    if arguments.chosen:
        if len(asked := arguments.customer or [None]) > 1:
            raise InputError("--chosen is one customer's choice. Give one --customer.")
        bounds = fitted.eta_bounds(
            arguments.chosen,
            _plans(fitted, arguments.menu, arguments) or plans,
            customer=asked[0],
            seed=seed,
        )
        print(f"{bounds}\n")
        are_usable = bounds.explained and bounds.outer[1] < float("inf")
        if eta is None and bounds.agrees is None and are_usable:
            eta = bounds
    table = fitted.compare_plans(
        plans,
        by=arguments.by,
        customers=arguments.customer,
        quota_left=arguments.quota_left,
        days_left=arguments.days_left,
        past_terms=arguments.past_terms,
        eta=eta,
        paths=arguments.paths,
        seed=seed,
    )
    write_tables({"comparison.csv": table}, arguments)
    print(f"{printing.comparison(table)}\n\nWrote comparison.csv in {arguments.out}.")


def forecast(arguments: Namespace) -> None:
    require_writable(arguments.out)
    fitted, plan, seed = saved_fit(arguments), arguments.plan, arguments.seed or 0
    if arguments.plans:
        offered = {
            one.name: one for one in plans_for(result_of(fitted), arguments.plans, arguments.ignore)
        }
        name = next(iter(offered)) if plan is None and len(offered) == 1 else plan
        require_choice(f"--plan, for {arguments.plans},", name, offered)
        plan = offered[name]
    table = fitted.forecast(
        plan,
        cycles=arguments.cycles,
        customers=arguments.customer,
        columns=arguments.future,
        seed=seed,
    )
    parts = [name for name in ("by_cycle", "by_month") if name in table.attrs]
    tables = {"forecast.csv": table} | {f"forecast_{name}.csv": table.attrs[name] for name in parts}
    print(printing.forecast(table, arguments.cycles or 1))
    if arguments.backtest:
        tables["backtest.csv"] = fitted.backtest(seed=seed)
        print(f"\n{printing.backtest(tables['backtest.csv'])}")
    write_tables(tables, arguments)
    print(f"\nWrote {', '.join(tables)} in {arguments.out}.")


def offers(arguments: Namespace) -> None:
    require_writable(arguments.out)
    plan = {term: getattr(arguments, term) for term in ("fee", "quota", "price")}
    pack = {"size": arguments.top_up, "fee": arguments.top_up_fee}
    wants_plan = all(value is not None for value in plan.values())
    wants_pack = all(value is not None for value in pack.values())
    incomplete = _is_partly_given(plan) or _is_partly_given(pack)
    if incomplete or not (wants_plan or wants_pack):
        raise InputError(
            "Give --fee, --quota and --price; or --top-up and --top-up-fee; or both sets."
        )
    fitted, designs = saved_fit(arguments), {}
    common = {"unit_cost": arguments.unit_cost, "eta": arguments.eta, "seed": arguments.seed or 0}
    if wants_plan:
        known = {one.name: one for one in fitted.usage.plans}
        if arguments.like:
            require_known("plan", arguments.like, known)
        designs["offers.csv"] = fitted.design_offers(
            **plan,
            menu=arguments.menu,
            public=arguments.public,
            like=known.get(arguments.like),
            **behaviour(arguments),
            **common,
        )
    if wants_pack:
        designs["top_up.csv"] = fitted.design_top_up(
            **pack, days_left=arguments.days_left, **common
        )
    # Written even when empty, so that no earlier recommendation is left standing.
    files: dict[str, Content] = {name: result.assignments for name, result in designs.items()}
    if arguments.report:
        files["report.html"] = partial(fitted.report, offers=list(designs.values()))
    write_tables(files, arguments)
    print(*designs.values(), f"Wrote {' and '.join(designs)} in {arguments.out}.", sep="\n\n")


def _is_partly_given(options: Mapping[str, object]) -> bool:
    given = [value is not None for value in options.values()]
    return any(given) and not all(given)


def _plans(fitted: Fit[Model], path: str | None, arguments: Namespace) -> tuple[Plan, ...] | None:
    return plans_for(result_of(fitted), path, arguments.ignore) if path else None
