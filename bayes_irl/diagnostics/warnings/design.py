"""What is said of a line-up that is designed."""

from collections.abc import Sequence

import pandas as pd

from bayes_irl.diagnostics.warnings.choices import UNKNOWN
from bayes_irl.errors import listed

_NOTABLE = 0.01  # of the customers
NOBODY_PAYS = (
    "A plan with a new name only goes on sale, and nobody may move to it. To change what today's "
    "customers pay, keep their plan's name, or move them with `replaces` (Proposal(moves=))."
)


def about_a_search(
    table: pd.DataFrame, at_an_end: Sequence[str], narrowed: Sequence[str]
) -> list[str]:
    """`table` is the winner's projection. The others name terms."""
    basis, lost = table.attrs["basis"]["status"], table["left_change"].iloc[-1]
    said = []
    if basis.get("churn_elasticity", UNKNOWN) == UNKNOWN:
        said.append(
            "The record does not show that dearer bills make customers leave, so little but your "
            "ranges and limits holds the charges down. Try the line-up on a few first."
        )
    if lost > _NOTABLE * table.attrs["customers"]:
        said.append(
            f"A further {lost:,.0f} customers leave, and what they would bring later is not "
            "counted. To weigh that, look more months ahead, or set max_extra_churn= "
            "(--max-extra-churn)."
        )
    if narrowed:
        said.append(
            f"The ranges of {listed(narrowed)} were narrowed to between half and twice the terms "
            "on record. For the whole of them, pass extrapolate=True (--extrapolate)."
        )
    if at_an_end:
        said.append(f"These are at an end of their range, which may set them: {listed(at_an_end)}.")
    return said
