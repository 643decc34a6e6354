"""Simulated populations whose customers have known coefficients."""

import numpy as np
import pandas as pd

import bayes_irl as bi
from bayes_irl.api.policy import PAPER_PLAN
from bayes_irl.api.usage import usage_from
from bayes_irl.policy.paper import family_for
from bayes_irl.policy.simulation import simulate

TRUTH = {"mu": 0.036, "beta": 0.0025, "gamma": 0.001, "eta": 0.33, "kappa": 0.0007, "idle": 1.3}

NESTED = bi.Model(
    by=["segment", "customer"], predictors=["age", "town"], priors={"eta": (0.3, 0.2)}
)


def sized(scale):
    """Coefficients of customers `scale` times as large as the usual one."""
    table = pd.DataFrame(TRUTH, range(len(scale)))
    table[["mu", "beta", "gamma"]] /= np.power.outer(scale, [1, 2, 1])
    return table.assign(idle=table.idle + np.log(scale))


def differing(customers, rng):
    """Customers who differ in size and, independently of it, in every coefficient."""
    table = sized(rng.lognormal(0.1, 0.25, customers))
    for name, sd in {"mu": 0.25, "beta": 0.15, "gamma": 0.35, "eta": 0.3}.items():
        table[name] *= rng.lognormal(0, sd, customers)
    table[["kappa", "idle"]] += rng.normal(0, [0.0006, 0.4], (customers, 2))
    return table


def usage_of(table, seed, cycles=9, plans=(PAPER_PLAN,), reference=None):
    family = family_for([name for name in table if name not in TRUTH], (), reference, None)
    coefficients = {name: column.to_numpy() for name, column in table.items()}
    states = simulate(
        family, coefficients, tuple(plans), cycles, len(table), np.random.default_rng(seed), {}
    )
    return usage_from(states)


def described(table, cycles=3, **attributes):
    usage = usage_of(table, seed=1, cycles=cycles)
    return bi.read_usage(
        usage.to_frame(), PAPER_PLAN, customers=usage.customers.reset_index().assign(**attributes)
    )
