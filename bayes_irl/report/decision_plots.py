"""Pictures of revenue, and of what a proposal does to it and to customers."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from bayes_irl.pricing.projection.sums import BRIDGE
from bayes_irl.report import numbers
from bayes_irl.report.canvas import (
    ACCENT,
    BAND_COLORS,
    INK,
    MODEL,
    MUTED,
    literal,
    prepared,
    short,
)
from bayes_irl.report.decision import Decision
from bayes_irl.tariffs.proposal import TODAY

STEPS = dict(
    zip(
        BRIDGE,
        ("new terms, same usage", "changes in usage", "changes of plan", "customers leaving"),
        strict=True,
    )
)
_MOST_PLANS, _MOST_MOVES = 6, 6
_THOUSANDS = FuncFormatter(lambda value, _: f"{value:,.10g}".replace("-", "−"))


def _month_axis(ax: Axes, labels: pd.Index) -> None:
    places = np.unique(np.linspace(0, len(labels) - 1, 4).round().astype(int))
    ax.set_xticks(places, [numbers.month(labels[place]) for place in places])
    ax.set_xlabel("" if isinstance(labels, pd.PeriodIndex) else str(labels.name))
    ax.yaxis.set_major_locator(MaxNLocator(5))
    ax.yaxis.set_major_formatter(_THOUSANDS)


def _in_money(label: str, decision: Decision) -> str:
    return f"{label} ({decision.money.currency})" if decision.money.currency else label


def with_other_plans_joined(by_month: pd.DataFrame) -> pd.DataFrame:
    if len(by_month.columns) <= _MOST_PLANS:
        return by_month
    others = by_month.iloc[:, _MOST_PLANS - 1 :]
    joined = others.sum(axis=1).rename(f"{len(others.columns)} other plans")
    return pd.concat([by_month.iloc[:, : _MOST_PLANS - 1], joined], axis=1)


def recorded_revenue(decision: Decision, ax: Axes) -> Axes:
    table = with_other_plans_joined(decision.by_month)
    ax, below = prepared(ax, title=_in_money("Revenue so far, by plan", decision)), 0.0
    colors = colormaps["Blues_r"](np.linspace(0.15, 0.75, len(table.columns)))
    bars = []
    for (_, revenue), color in zip(table.items(), colors, strict=True):
        bars.append(ax.bar(np.arange(len(table)), revenue, 0.8, below, color=color))
        below = below + revenue.to_numpy()
    _month_axis(ax, table.index)
    names = [*map(short, table.columns)]
    ax.legend(bars, names, ncols=3, loc="upper center", bbox_to_anchor=(0.5, -0.14), frameon=False)
    return ax


def revenue_ahead(decision: Decision, proposal: str | None, ax: Axes) -> Axes:
    """Today's line-up, beside any one proposal."""
    ax = prepared(ax, title=_in_money("Revenue ahead, with 95% ranges", decision))
    drawn = {"today's plans": (TODAY, MUTED)}
    if proposal:
        drawn[f"“{short(proposal)}”"] = proposal, MODEL
    for label, (name, color) in drawn.items():
        table = decision.part("by_month", name)
        x, ends = np.arange(len(table)), table[["revenue_lower", "revenue_upper"]].to_numpy().T
        ax.fill_between(x, *ends, color=color, alpha=0.25, lw=0)
        ax.plot(x, table["revenue"], ".-", color=color, label=label)
    _month_axis(ax, table.index)
    ax.set_ylim(bottom=0)
    ax.legend(ncols=2, loc="upper center", bbox_to_anchor=(0.5, -0.14), frameon=False)
    return ax


def _labelled_rows(ax: Axes, names: list[str]) -> None:
    """The figures stand at the bars, so the chart needs no scale."""
    ax.set_yticks(-np.arange(len(names)), names)
    ax.set_xticks([])
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)


def _write_beside(ax: Axes, ends: pd.Series, texts: list[str]) -> None:
    for place, (end, text) in enumerate(zip(ends, texts, strict=True)):
        ax.annotate(literal(text), (end, -place), (3, 0), textcoords="offset points", va="center")


def bridge(decision: Decision, proposal: str, ax: Axes) -> Axes:
    """Each step starts where the last one ended."""
    steps = decision.projected.attrs["bridge"].loc[proposal, [*STEPS]].astype(float)
    sizes = pd.concat([steps, pd.Series({"all": steps.sum()})])
    starts = np.append(steps.cumsum() - steps, 0.0)
    colors = [*(MODEL if step >= 0 else ACCENT for step in steps), INK]
    ax = prepared(ax)
    ax.barh(-np.arange(len(sizes)), sizes, 0.65, starts, color=colors)
    ax.axvline(0, color=MUTED, lw=0.6)
    texts = [*(decision.step(proposal, name) for name in STEPS), decision.money(steps.sum(), True)]
    _write_beside(ax, starts + sizes.clip(0), texts)
    _labelled_rows(ax, [*STEPS.values(), "change in revenue"])
    return ax


def moves(decision: Decision, proposal: str, ax: Axes) -> Axes:
    table, ax = decision.moves(proposal).head(_MOST_MOVES), prepared(ax)
    y = -np.arange(len(table))
    for name, label, shift, color in (
        ("today", "today's plans", 0.2, MUTED),
        ("proposal", "this proposal", -0.2, MODEL),
    ):
        bars = ax.barh(y + shift, table[name], 0.4, color=color, label=label)
        ax.bar_label(bars, fmt="{:,.0f}", padding=3, fontsize="small")
    _labelled_rows(ax, [f"{short(old, 12)} → {short(new, 12)}" for old, new in table.index])
    ax.legend(ncols=2, loc="upper right", bbox_to_anchor=(1, 0), frameon=False, fontsize="small")
    return ax


def bill_changes(decision: Decision, proposal: str, ax: Axes) -> Axes:
    shares, ax = decision.bill_changes[proposal][::-1], prepared(ax)
    ax.barh(-np.arange(len(shares)), shares, 0.7, color=BAND_COLORS[::-1])
    _write_beside(ax, shares, [f"{share:.0%}" for share in shares])
    _labelled_rows(ax, [*shares.index])
    return ax
