"""What is settled before the rows are read."""

from dataclasses import dataclass

import pandas as pd

from bayes_irl.reading.columns.roles import Columns
from bayes_irl.reading.columns.selection import Selection
from bayes_irl.reading.rules import Rules
from bayes_irl.tariffs.plan import Plan


@dataclass(frozen=True)
class Setting:
    plans: tuple[Plan, ...]
    mapping: Columns
    selection: Selection
    rules: Rules
    unit: str | None
    notes: tuple[str, ...]
    prices: pd.DataFrame | None = None
    prices_name: str = ""  # of their table, for messages
