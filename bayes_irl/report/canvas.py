"""The look that all plots share."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from functools import cache
from typing import Any

from matplotlib import font_manager, style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayes_irl.atomic import PathLike, replacing
from bayes_irl.usage.daily import DailyStates

INK, MODEL, ACCENT, MUTED = "#1c2430", "#2a6fb0", "#c8502a", "#8a94a3"
BAND_COLORS = ("#1f5486", "#5f97c9", "#b9d3ea", "#e4e8ed", "#f3c9b5", "#e08d66", "#b5341c")


def own_style(settings: Mapping[str, Any] | None = None) -> AbstractContextManager[None]:
    """Matplotlib's defaults and these settings, whatever the user's style. It is for pictures that
    go into files; a plot on the user's axes follows their style."""
    return style.context(["default", dict(settings or {})])


def literal(text: object) -> str:
    """Users' text, safe from Matplotlib's reading of dollar signs as mathematics."""
    return "".join(c if c.isprintable() else " " for c in str(text)).replace("$", r"\$")


def short(name: str, most: int = 24) -> str:
    return literal(name if len(name) <= most else name[: most - 1] + "…")


def in_unit(label: str, usage: DailyStates) -> str:
    return f"{label} ({usage.unit})" if usage.unit else label


@cache
def _fonts() -> list[str]:
    """The usual font, then installed ones for the scripts that it lacks."""
    wide = ("Noto Sans CJK JP", "Hiragino Sans", "Yu Gothic", "Microsoft YaHei", "Arial Unicode MS")
    return ["sans-serif", *sorted(set(wide) & set(font_manager.get_font_names()))]


def prepared(ax: Axes | None, xlabel: str = "", ylabel: str = "", title: str = "") -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(5.5, 3.4), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    ax.set(xlabel=literal(xlabel), ylabel=literal(ylabel))
    ax.set_title(literal(title), loc="left", fontsize="medium")
    ax.tick_params(labelfontfamily=_fonts())
    ax.xaxis.set_major_locator(MaxNLocator(4))
    ax.ticklabel_format(scilimits=(-3, 5), useOffset=False)
    return ax


def save(figure: Figure, path: PathLike) -> None:
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=110)
