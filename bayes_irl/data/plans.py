"""The plans table."""

from dataclasses import asdict

import numpy as np
import pandas as pd

from bayes_irl.data import cells, limits, numerals, units
from bayes_irl.data.cells import Integers
from bayes_irl.data.roles import Matched
from bayes_irl.data.table import Column
from bayes_irl.errors import InputError
from bayes_irl.plans import MAX_CYCLE_DAYS, Plan


def plans_from(matched: Matched, converter: units.Converter) -> tuple[Plan, ...]:
    limits.require_within(matched.table.name, len(matched.table), limits.PLANS, "plans")
    places, names = cells.names(matched["plan"])
    matched["plan"].refuse(places < 0, "must name the plan.")
    matched["plan"].refuse(pd.Index(places).duplicated(), "is listed twice. Keep one row.")
    quota = converter.amounts(matched["quota"])
    price = converter.amounts(matched["price"], True, units.unit_of(matched["quota"]) or "")
    terms = {
        "fee": units.fees(matched["fee"]),
        "quota": quota,
        "price": np.where(np.isinf(quota) & np.isnan(price), 0, price),
    }
    for role, values in terms.items():
        matched[role].refuse(
            np.isnan(values),
            "must be a number. Write `unlimited` for no quota, and `cap` as the price of a hard "
            "cap.",
        )
    if "days" in matched:
        terms["days"] = numerals.whole_numbers(matched["days"], 1, MAX_CYCLE_DAYS, 30).astype(float)
    plans = []
    for row, place in enumerate(places):
        try:
            plans.append(Plan(names[place], **{role: terms[role][row] for role in terms}))
        except InputError as error:
            raise InputError(f"{matched.table.origin(row)}: {error}") from None
    return tuple(plans)


def plans_table(plans: tuple[Plan, ...]) -> pd.DataFrame:
    return pd.DataFrame(map(asdict, plans)).rename(columns={"name": "plan"})


def plan_numbers(column: Column, plans: tuple[Plan, ...]) -> Integers:
    """Each cell's place in `plans`, or -1 if it is empty. Case matters only if it must."""
    places, names = cells.names(column)
    known = {plan.name: number for number, plan in enumerate(plans)}
    folded = {name.casefold(): number for name, number in known.items()}
    folded = folded if len(folded) == len(known) else {}
    numbers = np.array([*(known.get(name, folded.get(name.casefold(), -2)) for name in names), -1])[
        places
    ]
    listed = ", ".join(map(repr, list(known)[:20]))
    column.refuse(numbers == -2, f"is not one of the plans ({listed}). Add it or correct it.")
    return numbers
