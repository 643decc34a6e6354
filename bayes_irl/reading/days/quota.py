"""The quota left at the start of each day."""

import math

import numba
import numpy as np

from bayes_irl.arrays import Floats, Mask
from bayes_irl.reading.columns.cells import Integers


@numba.njit(cache=True, nogil=True)
def track_quota(
    bounds: Integers,
    opens: Integers,
    time: Integers,
    usage: Floats,
    plan: Integers,
    quotas: Floats,
    tiered: Mask,
    given: Floats,
    packs: Floats,
) -> tuple[Floats, Mask, int]:
    """The quota left, whether it is uncertain, and the number of plan changes within cycles.

    `quotas` are by day. A missing day counts as no usage, so the figures after it are upper bounds.
    A new plan's quota applies at once, less the cycle's usage so far. `given` (empty, or NaN where
    unknown) overrides all that. A day's pack (`packs` may be empty) comes after its figure.
    """
    left = np.empty(len(time))
    uncertain = np.empty(len(time), np.bool_)
    changes = 0
    for cycle in range(len(opens)):
        first = bounds[cycle]
        quota = quotas[first]
        used = 0.0
        due = opens[cycle]  # the time of the next day, if none is missing
        gap = False
        for i in range(first, bounds[cycle + 1]):
            gap |= time[i] != due
            if i > first and plan[i] != plan[i - 1]:
                quota = max(quotas[i] - used, 0.0)
                changes += 1
            if len(given) and not math.isnan(given[i]):
                quota = given[i]
                gap = False
            left[i] = quota
            uncertain[i] = gap and (0 < quota < math.inf or tiered[plan[i]])
            net = usage[i] - packs[i] if len(packs) else usage[i]
            quota = max(quota - net, 0.0)
            used += net
            due = time[i] + 1
    return left, uncertain, changes
