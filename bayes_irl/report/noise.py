"""Histograms of the noise study."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from bayes_irl.diagnostics.noise_study import Scatter
from bayes_irl.report.canvas import ACCENT, INK, MODEL, prepared


def estimates(study: Scatter, parameter: str, cycles: int, ax: Axes | None = None) -> Axes:
    """One parameter's estimates at one size, with the truth and the asymptotic normal curve."""
    ax = prepared(ax, title=f"{parameter}, {cycles:,} cycles")
    values = study.estimates.loc[cycles, parameter].dropna()
    truth, sd = study.table.loc[(cycles, parameter), ["truth", "asymptotic_sd"]]
    ax.set_yticks([])
    if values.empty or not np.isfinite(sd):
        ax.text(0.5, 0.5, "not identified", ha="center", transform=ax.transAxes)
        return ax
    ax.hist(values, bins=16, density=True, color=MODEL, alpha=0.6, label="estimates")
    z = np.linspace(-3.5, 3.5, 100)
    curve = np.exp(-0.5 * z**2) / (sd * np.sqrt(2 * np.pi))
    ax.plot(truth + sd * z, curve, color=INK, lw=1, label="asymptotic")
    ax.axvline(truth, color=ACCENT, label="truth")
    return ax


def grid(study: Scatter, figure: Figure) -> NDArray[np.object_]:
    """A row of axes for each size and a column for each parameter."""
    sizes, names = study.estimates.index.unique("cycles"), study.estimates.columns
    figure.set(size_inches=(2.7 * len(names), 2.1 * len(sizes) + 0.4), layout_engine="constrained")
    axes = figure.subplots(len(sizes), len(names), squeeze=False)
    for (row, column), ax in np.ndenumerate(axes):
        estimates(study, names[column], sizes[row], ax)
    legend = max((ax.get_legend_handles_labels() for ax in axes.flat), key=lambda x: len(x[0]))
    figure.legend(*legend, loc="outside lower center", ncols=3, frameon=False)
    return axes
