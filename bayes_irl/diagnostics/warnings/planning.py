"""Whether a fit without foresight has found customers who plan ahead."""

from collections.abc import Mapping
from typing import Any

_CLEAR = 3.0  # sds above zero
_LEAST_HELD_BACK = 0.03  # of all usage: a large panel makes any misfit significant


def finds_planning(diagnostics: Mapping[str, Any]) -> bool:
    """Whether usage falls clearly with the chance of running out, and most at the real quota."""
    if not (found := diagnostics.get("planning")):
        return False
    if found["effect"] < _CLEAR * found["sd"] or found["held_back"] < _LEAST_HELD_BACK:
        return False
    false = [one["effect"] for one in found["made_up"] if one["effect"] > _CLEAR * one["sd"]]
    return bool(max(false, default=0) < found["effect"])
