"""What the usual price does to a day under the paper's policy."""

from typing import NamedTuple

import numpy as np

from bayes_irl.arrays import Floats
from bayes_irl.inference.result import Result
from bayes_irl.policy.interface import Coefficients
from bayes_irl.policy.real.elasticity import RISE
from bayes_irl.usage.state import State


class Slowdown(NamedTuple):
    """Of a mid-cycle day with the quota spent."""

    price: float
    fall: Floats  # in usage, as a share of that at no price
    elasticity: Floats


def slowdown(fit: Result, coefficients: Coefficients) -> Slowdown | None:
    """None if no plan has a price, or usage at none has no bound."""
    days, family = fit.usage.days, fit.family
    is_priced = np.isfinite(days["quota_left"]) & days["price"].between(0, np.inf, "neither")
    if not is_priced.any():
        return None
    price = float(days["price"][is_priced].median())
    read = (family.columns | {"days_left"}) - {"throttled"}
    named = fit.usage.state(read).named
    usual = {name: float(np.mean(values)) for name, values in named.items() if name in read}
    prices = price * np.array([[1.0], [0.0], [RISE]])
    state = State.from_named({**usual, "quota_left": 0.0, "price": prices})
    policy = family.policy(coefficients)
    if not np.isfinite(policy.value(state)).all():
        return None
    paying, free, dearer = policy.day(state, np.array(0.5)).outlook().usage
    return Slowdown(price, 1 - paying / free, np.log(dearer / paying) / np.log(RISE))
