"""How far off the population's reported means and spreads may be, as a fit's diagnostics."""

from typing import Any

import numpy as np

from bayes_irl.arrays import Floats, Places
from bayes_irl.inference.real.layout import Layout
from bayes_irl.policy.real.coefficients import WEEKDAYS, Core


def places(layout: Layout) -> Places:
    """Of what is reported, among the shared effects and then the log spreads.

    That is all but the dates and their spread.
    """
    spreads = len(layout.centers) + np.arange(len(layout.spreads) - 1)
    return np.append(np.arange(len(layout.effect_labels)), spreads)


def reported(layout: Layout, values: Floats) -> Floats:
    """The values (last axis) at those places. Only the weekdays' differences count."""
    found = values[..., places(layout)]
    weekdays = np.flatnonzero(np.isin(layout.effect_labels, WEEKDAYS))
    if len(weekdays):
        found[..., weekdays] -= found[..., weekdays].mean(axis=-1, keepdims=True)
    return found


def diagnostics(layout: Layout, errors: Floats) -> dict[str, Any]:
    """From the error in each reported value, in posterior sds."""
    of_means, of_spreads = np.split(errors, [len(layout.effect_labels)])
    labels = [*layout.effect_labels, *(f"spread[{name}]" for name in layout.spreads)]
    is_of_price = [
        label.partition("[")[0] == Core.sensitivity.name for label in layout.effect_labels
    ]
    return {
        "price_error": float(of_means[is_of_price].max(initial=0)),
        "mean_error": float(of_means.max()),
        "spread_error": float(of_spreads.max()),
        "least_settled": labels[errors.argmax()],
    }
