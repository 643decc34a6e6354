"""The data (dark) against the range of 95% of the cycles simulated from the fit (blue)."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from bayes_irl.arrays import Floats
from bayes_irl.diagnostics import cached
from bayes_irl.inference.result import Result
from bayes_irl.pricing.uncertainty import interval
from bayes_irl.report.canvas import ACCENT, INK, MODEL, MUTED, in_unit, prepared


def _against(ax: Axes, x: Floats, values: Floats) -> Axes:
    ax.fill_between(
        x,
        *interval(values[1:]),
        color=MODEL,
        alpha=0.4,
        lw=0,
        label="model",
    )
    ax.plot(x, values[0], color=INK, lw=1.3, marker="." if len(x) < 3 else "", label="data")
    ax.margins(y=0.2)
    ax.legend(
        ncols=3,
        loc="upper right",
        fontsize="small",
        handlelength=1,
        columnspacing=1,
        edgecolor="none",
        framealpha=1,
    )
    return ax


def _shares(fit: Result, check: str, ax: Axes) -> Axes:
    curve = cached.checked(fit).curves[check]
    ax.yaxis.set_major_formatter(PercentFormatter(1, None))
    _against(ax, (curve.x[1:] + curve.x[:-1]) / 2, np.diff(curve.values))
    ax.set_ylim(0, 1.2 * ax.dataLim.y1 or 1)
    return ax


def _share(fit: Result, check: str, ax: Axes) -> Axes:
    values = cached.checked(fit).curves[check].values[:, 0]
    ax.hist(
        values[1:],
        12,
        range=(values[1:].min(), max(values[1:].max(), values[1:].min() + 1e-3)),
        color=MODEL,
        alpha=0.4,
        label="model",
    )
    ax.axvline(values[0], color=INK, label="data")
    ax.xaxis.set_major_formatter(PercentFormatter(1, None))
    ax.legend(frameon=False)
    return ax


def daily_usage(fit: Result, ax: Axes | None = None) -> Axes:
    """The distribution of usage on days with any."""
    return _shares(
        fit, "daily", prepared(ax, in_unit("usage in a day", fit.usage), "share of active days")
    )


def idle_days(fit: Result, ax: Axes | None = None) -> Axes:
    """The share of days without usage."""
    return _share(fit, "idle", prepared(ax, "share of days with no usage", "simulations"))


def usage_by_day(fit: Result, ax: Axes | None = None) -> Axes:
    """Mean usage through the cycle."""
    curve = cached.checked(fit).curves["by_day"]
    ax = prepared(ax, "days left in the cycle", in_unit("mean usage", fit.usage))
    _against(ax, curve.x, curve.values).invert_xaxis()
    return ax


def cycle_totals(fit: Result, ax: Axes | None = None) -> Axes:
    """The distribution of a cycle's usage around its quota."""
    by_quota = cached.checked(fit).totals_by_quota
    ax = prepared(
        ax,
        "a cycle's usage ÷ its quota" if by_quota else in_unit("usage in a cycle", fit.usage),
        "share of cycles",
    )
    if by_quota:
        ax.axvline(1, color=ACCENT, lw=1, label="quota")
    return _shares(fit, "totals", ax)


def over_quota(fit: Result, ax: Axes | None = None) -> Axes:
    """The share of cycles that pass their quota."""
    return _share(fit, "over_quota", prepared(ax, "share of cycles over quota", "simulations"))


def calibration(fit: Result, ax: Axes | None = None) -> Axes:
    """Where each day falls in its predicted distribution. Level is right."""
    return _shares(
        fit, "calibration", prepared(ax, "the day's predicted quantile", "share of days")
    )


def autocorrelation(fit: Result, ax: Axes | None = None) -> Axes:
    """Of the prediction errors of one customer."""
    curve = cached.checked(fit).curves["autocorrelation"]
    ax = prepared(ax, "days apart", "correlation of errors")
    ax.axhline(0, color=MUTED, lw=0.6)
    return _against(ax, curve.x, curve.values)


def placebo(fit: Result, ax: Axes | None = None) -> Axes:
    """η fitted against shifted quotas. A real response is strongest at the real one."""
    table = cached.shifted(fit)
    ax = prepared(ax, "assumed quota ÷ real quota", "eta, with 95% interval")
    ax.axhline(0, color=MUTED, lw=0.6)
    for shift, row in table.iterrows():
        ax.errorbar(
            shift, row["eta"], 1.96 * row["sd"], fmt="o", color=ACCENT if shift == 1 else MODEL
        )
    ax.set_xticks(table.index, ["real" if shift == 1 else f"{shift:g}" for shift in table.index])
    return ax
