"""The covariates that a fit's model reads, and the values that they are given for the future."""

from collections.abc import Mapping
from typing import TypeAlias, cast

import pandas as pd

from bayes_irl.errors import InputError, require_number
from bayes_irl.inference.result import Result
from bayes_irl.reading.files.sources import Source
from bayes_irl.reading.read import read_covariates
from bayes_irl.usage import habit
from bayes_irl.usage.daily import COLUMNS
from bayes_irl.usage.future import Covariates

FutureColumns: TypeAlias = Mapping[str, float] | Source | None


def covariates_of(fit: Result) -> list[str]:
    read = fit.usage.covariates(fit.family.columns)
    return [name for name in read if name not in (*COLUMNS, *habit.COLUMNS)]


def future_covariates(fit: Result, columns: FutureColumns) -> Covariates:
    """From a number for each, or from a table with a row for each date."""
    if columns is None or (isinstance(columns, Mapping) and not columns):
        return {}
    names = covariates_of(fit)
    is_numbers = isinstance(columns, Mapping) and all(map(pd.api.types.is_scalar, columns.values()))
    numbers = cast("Mapping[str, float]", columns) if is_numbers else None
    if not names or (numbers and numbers.keys() - set(names)):
        what = f"the column {min(numbers.keys() - set(names))!r}" if numbers else "that table"
        raise InputError(
            f"No term of this model reads {what}. Leave it out, or fit `real` with "
            'terms=[Term(NAME, "slope", COLUMN)] to usage that has it.'
        )
    if numbers is None:
        return read_covariates(columns, names)
    return {name: require_number(name, value) for name, value in numbers.items()}
