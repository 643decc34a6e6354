"""Further simulated worlds, kept back for a final test: do not read while developing a model.

Their rules differ from those in `cued_worlds`, whose `Population` simulates them.
"""

import numpy as np

from benchmarks.cued_worlds import World, essentials, logit, root
from benchmarks.worlds import DAYS


def alert_early_or_late(now):
    """More of the price the earlier the first alert came, and all of it after the second."""
    warned, over = (now.told(alert) for alert in now.alerts)
    days_left_then = DAYS - now.day + warned - 1
    return np.maximum((warned > 0) * np.minimum(days_left_then / 12, 1), over > 0)


def alert_sinking_in(now):
    """Habits change slowly: each day after the alert closes 35% of the gap to the full price."""
    return 1 - 0.65 ** now.told(now.alerts[0])


def pace_weekly_check(now):
    """Every seventh day, the full price for a week if the last week's rate would pass the quota."""
    check = now.day // 7 * 7
    rate = (now.so_far[check] - now.so_far[max(check - 7, 0)]) / 7
    return now.so_far[check] + rate * (DAYS - check) > now.plan.quota


def pace_reserve(now):
    """Smoothly more with each day's ration used ahead of a budget that keeps a tenth in reserve."""
    days_ahead = now.share / 0.9 * DAYS - now.day
    return (1 + np.tanh((days_ahead - 2) / 3)) / 2


WORLDS = {
    "alert_kept_1": World("alert", alert_early_or_late, essentials, (0.7, 1.0), idle=0.08),
    "alert_kept_2": World("alert", alert_sinking_in, root, (0.85,), persistence=0.4),
    "pace_kept_1": World("pace", pace_weekly_check, logit, noise=0.7),
    "pace_kept_2": World("pace", pace_reserve, essentials, sensitivity=0.35),
}
