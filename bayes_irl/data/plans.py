"""The plans table."""

import numpy as np

from bayes_irl.data import cells
from bayes_irl.data.cells import Integers
from bayes_irl.data.roles import Matched
from bayes_irl.data.table import Column
from bayes_irl.errors import InputError
from bayes_irl.plans import MAX_CYCLE_DAYS, Plan, as_plans


def plans_from(matched: Matched) -> tuple[Plan, ...]:
    places, names = cells.names(matched["plan"])
    matched["plan"].refuse(places < 0, "must name the plan.")
    terms = {role: cells.numbers(matched[role]) for role in ("fee", "quota", "price")}
    for role, values in terms.items():
        matched[role].refuse(
            np.isnan(values), "must be a number; inf means no limit or a hard cap."
        )
    if "days" in matched:
        terms["days"] = cells.whole_numbers(matched["days"], 1, MAX_CYCLE_DAYS, 30).astype(float)
    plans: list[Plan] = []
    for row, place in enumerate(places):
        try:
            plans.append(Plan(names[place], **{role: terms[role][row] for role in terms}))
            as_plans(plans)
        except InputError as error:
            raise InputError(f"{matched.table.locate(row)}: {error}") from None
    return tuple(plans)


def plan_numbers(column: Column, plans: tuple[Plan, ...]) -> Integers:
    """Each cell's place in `plans`, or -1 if it is empty."""
    places, names = cells.names(column)
    known = {plan.name: number for number, plan in enumerate(plans)}
    numbers = np.array([*(known.get(name, -2) for name in names), -1])[places]
    listed = ", ".join(map(repr, list(known)[:20]))
    column.refuse(numbers == -2, f"is not one of the plans ({listed}). Add it or correct it.")
    return numbers
