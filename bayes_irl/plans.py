"""Tariffs and bills."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bayes_irl.errors import InputError, require_count, require_number

MAX_CYCLE_DAYS = 3660


@dataclass(frozen=True)
class Plan:
    """A `fee` buys a `quota` for a cycle of `days`; each unit beyond it costs `price`.

    `price=inf` is a hard cap, `quota=inf` an unlimited plan and `quota=0` pay-as-you-go.
    """

    name: str
    fee: float
    quota: float
    price: float
    days: int = 30

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError(f"A plan's name must be some text, not {self.name!r}.")
        of = f"of plan {self.name!r}"
        checked = {
            "fee": require_number(f"The fee {of}", self.fee, least=0),
            "quota": require_number(f"The quota {of}", self.quota, least=0, infinite=True),
            "price": require_number(f"The price {of}", self.price, least=0, infinite=True),
            "days": require_count(f"The days {of}", self.days, most=MAX_CYCLE_DAYS),
        }
        for field, value in checked.items():
            object.__setattr__(self, field, value)

    def bill(self, usage: ArrayLike) -> NDArray[np.float64]:
        """What a cycle with this total usage costs."""
        overage = np.maximum(np.asarray(usage, dtype=float) - self.quota, 0.0)
        return self.fee + np.where(overage > 0, self.price, 0.0) * overage


def as_plans(plans: Plan | Iterable[Plan]) -> tuple[Plan, ...]:
    """One or more plans, with distinct names."""
    listed = tuple(plans) if isinstance(plans, Iterable) else (plans,)
    if not listed or not all(isinstance(plan, Plan) for plan in listed):
        raise InputError("Give at least one plan, as Plan(name, fee=, quota=, price=).")
    seen: set[str] = set()
    for plan in listed:
        if plan.name in seen:
            raise InputError(f"Two plans are named {plan.name!r}. Give each its own name.")
        seen.add(plan.name)
    return listed


def largest_quota(plans: Iterable[Plan]) -> float:
    """The largest finite quota, or 0 if every plan is unlimited."""
    return max((plan.quota for plan in plans if np.isfinite(plan.quota)), default=0.0)
