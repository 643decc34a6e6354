"""What became of each row."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayes_irl.arrays import Places
from bayes_irl.reading.files.table import Origin
from bayes_irl.usage.daily import ACCOUNT

_FATES = ["kept", *ACCOUNT]


@dataclass
class Ledger:
    """`counts` has the keys of ACCOUNT. A row's fate is the last thing that happened to it."""

    origin: Origin
    counts: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.fates = np.zeros(len(self.origin.numbers), np.int8)

    def mark(self, fate: str, rows: Places, count: bool = True) -> None:
        """Give this fate to the rows at these places in the table, and `count` them."""
        self.fates[rows] = _FATES.index(fate)
        if count:
            self.counts[fate] += len(rows)

    @property
    def account(self) -> dict[str, int]:
        return {key: int(self.counts[key]) for key in ACCOUNT}

    def to_frame(self) -> pd.DataFrame:
        places = pd.Index(self.origin.places)[self.origin.source]
        return pd.DataFrame(
            {"place": places, "number": self.origin.numbers, "fate": pd.Index(_FATES)[self.fates]}
        )
