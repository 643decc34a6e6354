"""Simulated customers who follow the flexible policy."""

import numpy as np
import pandas as pd

import bayes_irl as bi
from bayes_irl.policy.interface import DATE_EFFECT, policy_at
from bayes_irl.policy.real.coefficients import CALENDAR
from bayes_irl.policy.real.family import RealFamily
from bayes_irl.policy.terms import as_terms
from bayes_irl.usage.daily import WEEKDAY, weekday_of
from bayes_irl.usage.state import State

REAL = bi.Model.read("real")
FAMILY = RealFamily((*CALENDAR, *as_terms(["throttle", "packs"])))
USUAL = {
    **{"scale": 20, "variation": 0.5, "idle": -3, "sensitivity": 3, "skew": -0.2, "tails": 0.4},
    **{"fast_gain": 0.3, "fast_decay": 0.5, "slow_gain": 0.03, "slow_decay": 0.98},
    **{"spread_gain": 0.05, "spread_decay": 0.8, "spread_level": -0.2, "bound": 0.15},
    **{"idle_fast": 1, "idle_slow": 0.2, "idle_level": -0.5, "idle_price": 0.3},
    **{"saturday": 0.2, "pack": -3, "pack_need": 3, "heeds": 1},
}


def coefficients(customers=1, family=FAMILY, **changes):
    """Shaped (customers, names)."""
    named = USUAL | changes
    return np.column_stack([np.broadcast_to(named.get(n, 0.0), customers) for n in family.names])


def simulate(own, plan, cycles, rng, family=FAMILY, shocks=0.0):
    """A frame of days for customers with these coefficients."""
    dates = np.datetime64("2024-01-01") + np.arange(cycles * plan.days)
    shocks, policy = np.broadcast_to(shocks, len(dates)), policy_at(family, own)
    parts, memory = [], {}
    for number, date in enumerate(dates):
        cycle, day = divmod(number, plan.days)
        if day == 0:
            state = State.on_plan(plan, plan.quota, plan.days).with_columns(memory)
        today = {WEEKDAY: weekday_of(np.array(date)), DATE_EFFECT: shocks[number]}
        found = policy.day(state.with_columns(today), rng.random(len(own)))
        columns = {"date": date, "cycle": cycle, "day": day + 1, "usage": found.usage}
        if plan.packs:
            columns["pack"] = found.taken.pack_size
        parts.append(pd.DataFrame({"customer": [f"c{n:03}" for n in range(len(own))], **columns}))
        state, memory = found.next_state, found.memory
    return pd.concat(parts)


def usage_of(own, plan, cycles, seed):
    return bi.read_usage(simulate(own, plan, cycles, np.random.default_rng(seed)), plan)


def of_three_kinds(seed):
    """A `real` fit, and the truth: half plan ahead, and a quarter ignore the price."""
    kind = np.arange(48) % 4
    scale = 20 * np.exp(np.random.default_rng(seed).normal(0, 0.3, len(kind)))
    own = coefficients(len(kind), scale=scale, foresight=kind < 2, heeds=kind < 3)
    usage = usage_of(own, bi.Plan("plain", 10, 500, 0.3), 5, seed)
    truth = pd.DataFrame({"scale": scale, "plans": kind < 2}, usage.customers.index)
    return REAL.fit(usage, seed=1, draws=200, progress=False), truth
