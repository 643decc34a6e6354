"""A table of future covariates, such as the weather, with a row for each date."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from bayes_irl.errors import InputError
from bayes_irl.reading.columns import dates, numerals
from bayes_irl.reading.columns.roles import Matched
from bayes_irl.reading.rules import Rules
from bayes_irl.usage.calendar import NO_DATE, as_dates


def covariates_from(matched: Matched, names: Collection[str]) -> dict[str, pd.Series]:
    """Those of these `names` that it has, in any letter case."""
    spelt = {name.casefold(): name for name in names}
    others = [other for other in matched.others if other.header.casefold() in spelt]
    if not others:
        raise InputError(
            f"{matched.table.name} has none of the covariates that the model reads "
            f"({', '.join(names)}). Give a column one of those names."
        )
    column = matched["date"]
    days = dates.read(column, Rules(), remedy="Write the year first, as in 2027-04-01.").days
    column.refuse(days == NO_DATE, "must hold a date.")
    column.refuse(pd.Index(days).duplicated(), "is listed twice. Keep one row for each date.")
    found = {}
    for other in others:
        values = numerals.numbers(other)
        other.refuse(~np.isfinite(values), "must be a number.")
        found[spelt[other.header.casefold()]] = pd.Series(values, as_dates(days))
    return found
