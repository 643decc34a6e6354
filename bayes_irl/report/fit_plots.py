"""Plots of a posterior, its sampler, its customers and its plans."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter
from scipy import stats

from bayes_irl.arrays import Floats
from bayes_irl.diagnostics import cached
from bayes_irl.diagnostics.warnings.assumption import ASSUMED
from bayes_irl.errors import InputError, require_known
from bayes_irl.inference.methods import estimator_of
from bayes_irl.inference.result import Result
from bayes_irl.pricing.rerating import BANDS
from bayes_irl.report.canvas import (
    ACCENT,
    BAND_COLORS,
    INK,
    MODEL,
    MUTED,
    in_unit,
    prepared,
    short,
)

_PLAN_LABELS = {
    "surplus_change": "customer's surplus against the first plan (money a cycle)",
    "bill": "bill (money a cycle)",
    "bill_response": "response in the bill (money a cycle)",
    "usage": "usage ({unit} a cycle)",
    "overage": "overage ({unit} a cycle)",
    "run_out": "chance of running out",
}
_BILLS = {"rerated": "if usage stayed the same", "predicted": "with the response"}


def _draws(fit: Result, parameter: str) -> Floats:
    require_known("parameter", parameter, fit.model.names)
    return fit.groups["posterior"][parameter].to_numpy()


_priors = cached.once(lambda fit, rng: estimator_of(fit.model).prior_densities(fit, rng))


def prior_and_posterior(fit: Result, parameter: str, ax: Axes | None = None) -> Axes:
    """A prior that lies flat along the axis has left the answer to the data."""
    draws, ax = _draws(fit, parameter).ravel(), prepared(ax, title=parameter)
    if len(draws) < 2:
        raise InputError("A point estimate has no posterior to plot. Fit by laplace or nuts.")
    ax.hist(
        draws, 30, density=True, histtype="stepfilled", color=MODEL, alpha=0.5, label="posterior"
    )
    x = np.linspace(*ax.get_xlim(), 100)
    density = _priors(fit)[parameter](x)
    ax.plot(x, density, color=ACCENT, label="prior", clip_on=False, zorder=3)
    ax.set_yticks([])
    ax.legend(frameon=False, fontsize="small", handlelength=1, loc="upper right")
    return ax


def _require_chains(fit: Result) -> None:
    if fit.method != "nuts":
        raise InputError(f"This plot is of the NUTS sampler, and the fit is by {fit.method}.")


def ranks(fit: Result, parameter: str, ax: Axes | None = None) -> Axes:
    """Each chain's share of the ranks among all draws. Chains that agree are level."""
    _require_chains(fit)
    draws, ax = _draws(fit, parameter), prepared(ax, "rank", "chain", parameter)
    for chain, own in enumerate(stats.rankdata(draws).reshape(draws.shape), 1):
        counts, edges = np.histogram(own, 15, (0.5, draws.size + 0.5))
        ax.stairs(
            chain + 0.6 * counts / counts.mean() - 0.3,
            edges,
            baseline=chain - 0.3,
            fill=True,
            color=MODEL,
            alpha=0.6,
        )
        ax.axhline(chain + 0.3, color=INK, lw=0.5, ls="--")
    ax.set_yticks(range(1, len(draws) + 1))
    return ax


def energy(fit: Result, ax: Axes | None = None) -> Axes:
    """If the steps in energy are much narrower than its spread, the tails are under-explored."""
    _require_chains(fit)
    values = fit.groups["sample_stats"]["energy"].to_numpy()
    ax = prepared(ax, "energy", title="energy")
    parts = {"spread": (values - values.mean(), MODEL), "steps": (np.diff(values), ACCENT)}
    for label, (part, color) in parts.items():
        ax.hist(
            part.ravel(),
            30,
            density=True,
            histtype="stepfilled",
            color=color,
            alpha=0.45,
            label=label,
        )
    ax.set_yticks([])
    ax.legend(frameon=False, fontsize="small", handlelength=1)
    return ax


def customers(fit: Result, parameter: str = "eta", ax: Axes | None = None) -> Axes:
    """Separate estimates in order, against the range that noise gives identical customers."""
    band = cached.band(fit)
    require_known("parameter", parameter, band.alike)
    label = in_unit("a typical day's usage", fit.usage) if parameter == "scale" else parameter
    order = band.separate[parameter].sort_values()
    who = "customers" if len(order) == fit.usage.census.customers else "a sample of customers"
    ax = prepared(ax, f"{who}, by their separate estimate", label)
    x, alike = np.arange(1, len(order) + 1), band.alike[parameter]
    ax.fill_between(
        x, alike.min(axis=0), alike.max(axis=0), color=MODEL, alpha=0.35, lw=0, label="noise alone"
    )
    ax.plot(x, order, ".", color=INK, ms=4, label="separate")
    if parameter in band.fitted:
        ax.plot(
            x, band.fitted.loc[order.index, parameter], ".", color=ACCENT, ms=3, label="this fit"
        )
    # A customer with few days can be estimated anywhere, and would squash the rest.
    low, high = np.quantile([order, *alike], [0.03, 0.97], axis=1)
    margin = 0.6 * (high.max() - low.min())
    if margin > 0:
        ax.set_ylim(
            max(ax.get_ylim()[0], low.min() - margin), min(ax.get_ylim()[1], high.max() + margin)
        )
    ax.legend(frameon=False)
    return ax


def plans(comparison: pd.DataFrame, figure: str = "surplus_change", ax: Axes | None = None) -> Axes:
    """One figure of `compare_plans`, with its 95% intervals."""
    if f"{figure}_lower" not in comparison:
        raise InputError(
            f"The comparison has no figure {figure!r}. Try usage, bill or surplus_change."
        )
    label = _PLAN_LABELS.get(figure, figure).format(unit=comparison.attrs.get("unit") or "units")
    title = "with the assumed response" if ASSUMED in comparison else ""
    ax, y = prepared(ax, label, title=title), -np.arange(len(comparison))
    ax.barh(y, comparison[figure], 0.55, color=MODEL, alpha=0.5)
    ax.hlines(y, comparison[f"{figure}_lower"], comparison[f"{figure}_upper"], color=INK)
    ax.axvline(0, color=MUTED, lw=0.6)
    names = (" / ".join(row) if isinstance(row, tuple) else row for row in comparison.index)
    ax.set_yticks(y, [*map(short, names)])
    return ax


def bill_changes(comparison: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """For each plan of `compare_plans`, the customers by how far their bill would fall or rise."""
    changes = comparison.attrs.get("bill_changes")
    if not changes:
        raise InputError("This takes a fit's comparison of whole cycles for customers on record.")
    rows = {
        (plan, kind): changes[kind][plan]
        for plan in comparison.index.unique("plan")
        for kind in changes
        if plan in changes[kind]
    }
    ax, y, left = prepared(ax, "share of customers"), -np.arange(len(rows)), np.zeros(len(rows))
    for band, color in zip(BANDS, BAND_COLORS, strict=True):
        shares = np.array([row[band] for row in rows.values()])
        bars = ax.barh(y, shares, 0.75, left, color=color, label=band)
        labels = [f"{share:.0%}" if share >= 0.05 else "" for share in shares]
        is_dark = color in (BAND_COLORS[0], BAND_COLORS[-1])
        ax.bar_label(bars, labels, label_type="center", color="white" if is_dark else INK)
        left += shares
    ax.set_yticks(y, [f"{short(plan)}, {_BILLS[kind]}" for plan, kind in rows])
    ax.set_xlim(0, 1)
    ax.xaxis.set_major_formatter(PercentFormatter(1, 0))
    ax.legend(
        ncols=4 if ax.bbox.width < 6 * ax.figure.dpi else len(BANDS),
        loc="lower right",
        bbox_to_anchor=(1, 1),
        frameon=False,
        fontsize="small",
        handlelength=1,
        columnspacing=1,
    )
    return ax
