"""Attributes of customers that shift their expected coefficients."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_irl.arrays import Floats
from bayes_irl.errors import InputError
from bayes_irl.usage.daily import require_attribute

MAX_LEVELS = 30  # of a predictor that is text


@dataclass(frozen=True)
class Predictor:
    """A customer attribute: standardised if a number, else 1 at `level` less that level's share."""

    column: str
    level: str | None
    center: float
    sd: float

    @property
    def label(self) -> str:
        return self.column if self.level is None else f"{self.column}={self.level}"

    def values(self, customers: pd.DataFrame) -> Floats:
        """A customer with no value counts as average."""
        if self.column not in customers:
            return np.zeros(len(customers))
        cells = customers[self.column]
        raw = cells if self.level is None else (cells == self.level).where(cells.notna())
        return np.nan_to_num((raw.to_numpy(dtype=float) - self.center) / self.sd)


def predictors_from(customers: pd.DataFrame, columns: Iterable[str]) -> tuple[Predictor, ...]:
    found = []
    for column in columns:
        cells = require_attribute(customers, column)
        if cells.nunique() < 2:
            raise InputError(f"The predictor {column!r} is the same for everyone. Leave it out.")
        if pd.api.types.is_numeric_dtype(cells):
            found.append(Predictor(column, None, float(cells.mean()), float(cells.std())))
        elif 0 < len(odd := _not_numbers(cells)) < cells.count() / 5:
            raise InputError(
                f"The predictor {column!r} is mostly numbers, but customer {odd.index[0]!r} has "
                f"{odd.iloc[0]!r}. Correct that, or make all its values text."
            )
        elif cells.nunique() > MAX_LEVELS:
            raise InputError(
                f"The predictor {column!r} has {cells.nunique():,} different texts, and the limit "
                f"is {MAX_LEVELS}. Merge some, or use it as the segment."
            )
        else:  # each level is set against the commonest
            shares = cells.value_counts(normalize=True).iloc[1:].sort_index()
            found += [Predictor(column, level, share, 1.0) for level, share in shares.items()]
    return tuple(found)


def _not_numbers(cells: pd.Series) -> pd.Series:
    numbers = pd.to_numeric(cells.astype("str").str.replace(",", "."), errors="coerce")
    return cells[numbers.isna()].dropna()
