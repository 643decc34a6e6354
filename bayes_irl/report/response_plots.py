"""Plots of the response to price: what it would do, and the evidence for it."""

from itertools import pairwise

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from bayes_irl.diagnostics import cached
from bayes_irl.diagnostics.pacing import EDGES
from bayes_irl.diagnostics.warnings.assumption import ASSUMED
from bayes_irl.errors import InputError
from bayes_irl.inference.result import Result
from bayes_irl.pricing.curves import Curve
from bayes_irl.report.canvas import ACCENT, INK, MODEL, MUTED, prepared

_FIGURES = {
    "usage": "usage ({unit} a cycle)",
    "bill": "revenue (money a cycle)",
    "surplus_change": "surplus (money a cycle)",
}


def against_a_term(curve: Curve, figure: str, ax: Axes | None = None) -> Axes:
    """One figure against the price or the quota, with the range in the data marked."""
    table, unit = curve.table, curve.table.attrs.get("unit") or "units"
    term = f"quota ({unit})" if table.index.name == "quota" else "price past the quota"
    ax = prepared(ax, term, _FIGURES[figure].format(unit=unit))
    ax.axvspan(*curve.observed, color=MUTED, alpha=0.25, lw=3, label="in the data")
    if table[figure].notna().any():
        ends = table[f"{figure}_lower"], table[f"{figure}_upper"]
        ax.fill_between(table.index, *ends, color=MODEL, alpha=0.3, lw=0)
        label = "assumed response" if ASSUMED in table else "predicted"
        ax.plot(table.index, table[figure], ".-", color=MODEL, label=label)
    if (same := table.get(f"rerated_{figure}")) is not None:
        ax.plot(table.index, same, "--", color=INK, lw=1, label="same usage")
        ax.set_ylim(0, 1.1 * ax.dataLim.y1 or 1)
    ax.legend(frameon=False, fontsize="small", handlelength=1.5)
    return ax


def pacing(fit: Result, ax: Axes | None = None) -> Axes:
    """Usage against the chance of running out. Planners cut back well before they do."""
    found = cached.paced(fit)
    if found is None:
        raise InputError("Nobody in this fit has a quota, so there is none to pace.")
    ax = prepared(ax, "chance of running out, at the customer's usual rate", "usage ÷ their mean")
    x = np.arange(len(EDGES))
    bands = {
        "this fit": (found.fitted, MODEL),
        "a fit in which nobody plans": (found.without_planners, ACCENT),
    }
    for label, (replicas, color) in bands.items():
        if replicas is not None:
            ends = pd.DataFrame(replicas).quantile([0.025, 0.975]).to_numpy()
            ends = np.where(np.isnan(found.data), np.nan, ends)  # too few days to compare
            ax.fill_between(x, *ends, color=color, alpha=0.4, lw=0, label=label)
    ax.plot(x, found.data, ".-", color=INK, lw=1.3, label="data")
    ranges = [f"{100 * low:.0f}–{high:.0%}" for low, high in pairwise(EDGES)]
    ax.set_xticks(x, [*ranges, "run out"])
    ax.margins(y=0.2)
    ax.legend(frameon=False, fontsize="small", handlelength=1)
    return ax


def price_changes(fit: Result, ax: Axes | None = None) -> Axes:
    """Usage around changes of price, beside that of customers whose price stayed."""
    found = cached.events(fit)
    if found is None:
        raise InputError("No price changes in this fit's data. Give a history with prices=.")
    way = "rise" if found.are_rises else "fall"
    ax = prepared(ax, f"days from a {way} in price", "usage against the week before")
    ax.axvline(0, color=MUTED, lw=0.6)
    ax.plot(found.days, np.expm1(found.changed), ".-", color=ACCENT, label="price changed")
    if np.isfinite(found.stayed).any():
        ax.plot(found.days, np.expm1(found.stayed), ".-", color=INK, label="price stayed")
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.set_xticks(found.days[::7])
    ax.legend(frameon=False, fontsize="small", handlelength=1)
    return ax


def shifted_prices(fit: Result, ax: Axes | None = None) -> Axes:
    """The response to the real prices, and to the same ones shifted to other dates."""
    response = fit.diagnostics["response"]
    ax = prepared(ax, "days by which the prices are shifted", "fall in usage at the usual price")
    ax.axhline(0, color=MUTED, lw=0.6)
    for own in response["shifted"]:
        ax.plot(own["days"], own["fall"], "o", color=MODEL, ms=4)
    real = response["sources"]["price changes"]
    ax.errorbar(0, real["fall"], 1.96 * real["sd"], fmt="o", color=ACCENT, label="the real dates")
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.legend(frameon=False, fontsize="small", handlelength=1)
    return ax
