"""Further simulated worlds, kept back for a final test: do not read while developing a model.

Their rules differ from those in `cued_worlds`, whose `Population` simulates them.
"""

import numpy as np

from benchmarks.cued_worlds import World, logit, root
from benchmarks.worlds import DAYS


def essentials(price):
    """35% less at a price of 0.3: 40% of usage is essential, and the rest gives way."""
    return 0.4 + 0.6 / (1 + (price / 0.25) ** 2)


def bill_against_usual(now):
    """The last bill against the one expected, which starts at the fee and adapts 30% a cycle.

    A bill a quarter above it brings the full price. One as expected brings 40% if it had overage.
    """
    bills, expected = now.plan.fee + now.plan.price * now.overages, now.plan.fee
    for bill in bills[:-1]:
        expected = expected + 0.3 * (bill - expected)
    surprise = np.maximum(bills[-1] / expected - 1, 0)
    return np.minimum(0.4 * (now.overages[-1] > 0) + 2.4 * surprise, 1)


def bill_on_guard(now):
    """Each bill over 105% of the quota closes 60% of the gap to the full price.

    A smaller excess is shrugged off. The guard stays up until a bill under 85% of the quota
    reassures, and each of those halves it.
    """
    guard = np.zeros(now.totals.shape[-1])
    for share in now.totals / now.plan.quota:
        guard = np.select([share > 1.05, share < 0.85], [0.6 + 0.4 * guard, guard / 2], guard)
    return guard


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
    "bill_kept_1": World("last bill", bill_against_usual, essentials, persistence=0.4),
    "bill_kept_2": World("last bill", bill_on_guard, logit, drift=0.1, noise=0.65),
    "alert_kept_1": World("alert", alert_early_or_late, essentials, (0.7, 1.0), idle=0.08),
    "alert_kept_2": World("alert", alert_sinking_in, root, (0.85,), persistence=0.4),
    "pace_kept_1": World("pace", pace_weekly_check, logit, noise=0.7),
    "pace_kept_2": World("pace", pace_reserve, essentials, sensitivity=0.35),
}
