"""Where the evidence on the response to price comes from, and what it has to assume."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

_LEAST_DATES = 8  # of changes for everybody, for the dates to be unlike others only in price
_DISAGREE, _APART = 3.0, 0.25  # in sds, and as a share of the larger estimate


def hits_everybody(diagnostics: Mapping[str, Any]) -> bool:
    """Whether prices change, and mostly with nobody to compare."""
    changes = diagnostics.get("price_changes")
    return bool(changes and changes["controlled"] < changes["dates"] / 2)


def rests_on_a_few_dates(diagnostics: Mapping[str, Any]) -> bool:
    """Whether the only evidence is a few changes that hit everybody at once."""
    if not hits_everybody(diagnostics):
        return False
    changes = diagnostics["price_changes"]
    return bool(changes["dates"] < _LEAST_DATES and not changes["has_other_evidence"])


def about_the_evidence(diagnostics: Mapping[str, Any], has_calendar: bool) -> list[str]:
    said = []
    if hits_everybody(diagnostics):
        dates = diagnostics["price_changes"]["dates"]
        counted = "1 date" if dates == 1 else f"{dates:,} dates"
        said.append(
            f"The price changed for everybody at once, on {counted}, so the "
            "data cannot tell its effect from the season's or from anything else that happened "
            "then. What they say of it assumes that those dates were otherwise like any others. "
            "Customers whose price stayed would settle it."
        )
    if diagnostics.get("price_changes") and not has_calendar:
        said.append(
            "Prices change by date, and this model has no calendar: it may take a season for a "
            "response, and its intervals count rows, not dates. Fit the `real` model."
        )
    sources = diagnostics.get("response", {}).get("sources", {})
    for (name, one), (other_name, other) in itertools.combinations(sources.items(), 2):
        gap = abs(one["fall"] - other["fall"])
        is_clear = gap > _DISAGREE * np.hypot(one["sd"], other["sd"])
        if is_clear and gap > _APART * max(abs(one["fall"]), abs(other["fall"])):
            said.append(
                f"The evidence disagrees. By the {name}, the usual price cuts usage by "
                f"{-np.expm1(-one['fall']):.1%}; by the {other_name}, by "
                f"{-np.expm1(-other['fall']):.1%}. Predictions blend the two."
            )
    return said
