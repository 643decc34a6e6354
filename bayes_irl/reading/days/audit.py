"""What became of each row."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayes_irl.arrays import Places
from bayes_irl.reading.files.table import Origin
from bayes_irl.usage.account import ACCOUNT

_FATES = ["kept", *ACCOUNT]


@dataclass
class Audit:
    """`counts` has the keys of ACCOUNT, and more. A row's fate is what last happened to it."""

    origin: Origin
    counts: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)
    left_out: list[Origin] = field(default_factory=list)  # by --where, so not in `origin`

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
        origin = Origin.joined([self.origin, *self.left_out])
        fates = np.full(len(origin.numbers), _FATES.index("not_selected"))
        fates[: len(self.fates)] = self.fates
        codes, places = pd.factorize(pd.Index(origin.places))
        place = codes[origin.source]
        frame = pd.DataFrame(
            {"place": places[place], "number": origin.numbers, "fate": pd.Index(_FATES)[fates]}
        )
        if len(fates) == len(self.fates):
            return frame
        return frame.iloc[np.lexsort((origin.numbers, place))].reset_index(drop=True)
