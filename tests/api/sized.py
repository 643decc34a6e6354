"""Eight light customers and eight heavy ones, and a fit of each kind to them."""

from functools import cache

import pandas as pd

import bayes_irl as bi

PLANS = [bi.Plan("small", 12, 400, 0.4), bi.Plan("large", 50, 700, 0.5)]
CUSTOMERS = pd.DataFrame(
    {"customer": range(16), "segment": [1] * 8 + [2] * 8, "age": [25] * 8 + [60] * 8}
)
QUICK = {"draws": 40, "paths": 8, "progress": False}
_MODELS = {
    "pooled": bi.Model(),
    "segments": bi.Model(by="segment"),
    "customers": bi.Model(by="customer", vary=["scale"], predictors=["age"]),
    "nested": bi.Model(by=["segment", "customer"], vary=["scale", "eta"]),
    "real": bi.Model(reference="flexible", by=["segment", "customer"], predictors=["age"]),
}


def _days(size, group):
    utility = bi.Utility(0.036 / size, 0.0025 / size**2, 0.001 / size, 0.33, idle=1.5)
    days = bi.Policy(utility).simulate(PLANS, 3, 8, seed=group).to_frame()
    ids = pd.factorize(days["customer"])[0] + 8 * group
    return days[["date", "plan", "usage"]].assign(customer=ids)


DAYS = pd.concat([_days(0.8, 0), _days(1.25, 1)], ignore_index=True)


def read(days, customers=None):
    return bi.read_usage(days, PLANS, customers=customers, unit="MB")


@cache
def fitted(name):
    return _MODELS[name].fit(read(DAYS, CUSTOMERS), "laplace", seed=1, draws=200, progress=False)
