"""A trial's terms, put on the record of those who were given them.

An export often keeps the plans' names during a trial. But a plan is its terms, so in the trial's
cycles the treated are moved to twins of their plans, such as "small (trial)".
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_irl.arrays import Mask, Places
from bayes_irl.errors import InputError
from bayes_irl.reading.days.states import tracked_again
from bayes_irl.tariffs.plan import Plan, as_plans
from bayes_irl.tariffs.proposal import Proposal
from bayes_irl.usage.calendar import as_dates
from bayes_irl.usage.daily import DailyStates
from bayes_irl.usage.record import Record, in_batches


def treated(
    usage: DailyStates, ids: pd.Index, start: int, until: int, line_up: Proposal
) -> DailyStates:
    """With these customers on the line-up, in their cycles that open from `start` and before
    `until`. A plan that is held only there is the trial's own already, and stays."""
    ledger = usage.ledger
    cycles, is_treated = ledger.cycles, ledger.customers.index.isin(ids)
    in_trial = is_treated[cycles.customer] & (cycles.start >= start) & (cycles.start < until)
    if not in_trial.any():
        return usage
    other = pd.concat([_openings(usage, is_treated), ledger.other_days], ignore_index=True)
    other_plan = other["plan"].to_numpy()
    on_day = in_trial[usage.ledger_rows].repeat(np.diff(usage.cycle_bounds))
    on_other = in_trial[ledger.rows_of(other["customer"].to_numpy(), other["cycle"].to_numpy())]
    inside = np.append(usage.plan[on_day], other_plan[on_other])
    shared = np.intersect1d(inside, np.append(usage.plan[~on_day], other_plan[~on_other]))
    if not len(shared):
        return usage

    plans, twin, prices = _with_twins(usage, shared, line_up, start)
    codes = np.where(on_day, twin[usage.plan], usage.plan)
    days = usage.days.assign(plan=pd.Categorical.from_codes(codes, [plan.name for plan in plans]))
    following = ledger.customers["next_plan"].to_numpy()
    goes_back = in_trial[ledger.bounds[1:] - 1] & (ledger.next_start >= until) & (following < 0)
    last_plan = other.groupby("customer")["plan"].last().reindex(range(len(following)))
    last_plan.iloc[ledger.places(usage.customers.index)] = usage.plan[usage.customer_bounds[1:] - 1]
    ledger = replace(
        ledger,
        customers=ledger.customers.assign(
            next_plan=np.where(goes_back, last_plan, following).astype(np.int64)
        ),
        other_days=other.assign(plan=np.where(on_other, twin[other_plan], other_plan)),
    )
    first, last = as_dates(np.sort(cycles.start[in_trial])).astype("datetime64[D]")[[0, -1]]
    count = len(np.unique(cycles.customer[in_trial]))
    note = f"{count:,} customers have a trial's terms in the cycles that open {first} to {last}."
    usage = replace(usage, days=days, plans=plans, prices=prices, given_ledger=ledger)
    return tracked_again(replace(usage, notes=(*usage.notes, note)))


def _openings(usage: DailyStates, is_treated: Mask) -> pd.DataFrame:
    """As `other_days`: the plan of each cycle's first day that has no row, which would otherwise be
    taken from the cycle before."""
    ledger, parts = usage.ledger, []
    for ids in in_batches(ledger, ledger.customers.index[is_treated]):
        record = Record.of(usage, ids)
        cycles, firsts = record.cycles, record.bounds[:-1]
        columns = {
            "customer": ledger.places(ids)[cycles.customer],
            "cycle": cycles.number,
            "days_left": cycles.length - cycles.first,
            "plan": record.plan[firsts].astype(np.int64),
            "usage": np.nan,
        }
        parts.append(pd.DataFrame(columns)[record.source[firsts] < 0])
    return pd.concat(parts)


def _with_twins(
    usage: DailyStates, shared: Places, line_up: Proposal, start: int
) -> tuple[tuple[Plan, ...], Places, pd.DataFrame | None]:
    """All the plans, each earlier one's twin among them, and the price history."""
    offered, price_list = {plan.name: plan for plan in line_up.plans}, usage.price_list
    twins: dict[str, Plan] = {}
    twin, histories = np.arange(len(usage.plans)), [usage.prices]
    for number in shared:
        held = usage.plans[number]
        terms = offered.get(line_up.moves.get(held.name, held.name))
        if terms is None or terms == price_list.on(held, np.datetime64(start - 1, "D")):
            terms = held
        if (terms.days, terms.months) != (held.days, held.months):
            raise InputError(
                f"The trial changes the length of a cycle for the holders of {held.name!r}. Give "
                "its plans their own names in the usage and the plans table."
            )
        name = f"{terms.name} (trial)"
        if terms is held and held.name in price_list.rows:
            histories.append(price_list.rows[held.name].assign(plan=name))
        twins[name] = replace(terms, name=name)
        twin[number] = len(usage.plans) + [*twins].index(name)
    prices = None if usage.prices is None else pd.concat(histories, ignore_index=True)
    return as_plans([*usage.plans, *twins.values()]), twin, prices
