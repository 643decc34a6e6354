"""Plots of a designed line-up."""

import pandas as pd
from matplotlib.axes import Axes

from bayes_irl.report.canvas import ACCENT, MODEL, MUTED, prepared


def trade_off(table: pd.DataFrame, ax: Axes | None) -> Axes:
    ax = prepared(
        ax,
        "Change in a customer's mean bill for a cycle",
        "Change in the margin, with 95% intervals",
        "What the margin costs the customers",
    )
    table = table.sort_values("bill_change")
    bills, margins = table["bill_change"], table["margin_change"]
    ax.axhline(0, color=MUTED, linewidth=0.8)
    ax.vlines(bills, table["margin_change_lower"], table["margin_change_upper"], color=MODEL)
    ax.plot(bills, margins, "o-", color=MODEL)
    for name, row in table.iterrows():
        ax.annotate(
            f"{name}\n{row['pay_more']:.0%} pay more",
            (row["bill_change"], row["margin_change_upper"]),
            xytext=(0, 4),
            textcoords="offset points",
            ha="center",
            fontsize="small",
        )
    ax.plot(bills["best"], margins["best"], "o", color=ACCENT)
    ax.margins(x=0.15, y=0.2)
    return ax
