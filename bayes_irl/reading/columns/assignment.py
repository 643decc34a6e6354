"""A trial's assignment: a row for each customer, with their group."""

import numpy as np
import pandas as pd

from bayes_irl.errors import InputError, listed
from bayes_irl.reading.columns import cells, headers
from bayes_irl.reading.columns.roles import Matched, headers_of

CONTROL, TREATED = "control", "treated"
_UNTREATED = {"control", "controlgroup", "holdout", "untreated", "0", "false", "no"}


def assignment_from(matched: Matched) -> pd.DataFrame:
    """By customer, the `group`: CONTROL or TREATED."""
    for role in ("customer", "group"):
        if role not in matched:
            raise InputError(
                f"{matched.table.name} has no {role!r} column; it has {headers_of(matched.table)}. "
                "Give the right one that name."
            )
    places, ids = cells.identifiers(matched["customer"])
    matched["customer"].refuse(pd.Index(places).duplicated(), "is listed twice. Keep one row.")
    column = matched["group"]
    written = cells.texts(column)
    column.refuse(np.array(written) == "", f"must name the group: {CONTROL} or {TREATED}.")
    groups = {text: headers.spelling(text) for text in dict.fromkeys(written)}
    spellings = set(groups.values())
    if len(spellings) != 2 or len(spellings & _UNTREATED) != 1:
        raise InputError(
            f"{matched.table.name} has the groups {listed([*map(repr, groups)], 6)}. Give two, and "
            f"name one of them {CONTROL!r}. Read each further group beside it in turn."
        )
    group = [CONTROL if groups[text] in _UNTREATED else TREATED for text in written]
    return pd.DataFrame({"group": group}, ids[places].rename("customer"))
