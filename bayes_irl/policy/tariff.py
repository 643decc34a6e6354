"""A plan's terms as entries of a state. A plain plan has only its price."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayes_irl.plans import Plan

# Entries are NumPy arrays, or PyTensor tensors when `xp` is `pytensor.tensor`.
State = Mapping[str, Any]

OVERAGE = "(overage so far)"
ON_OFFER = "(on offer)"


def columns(plans: Sequence[Plan], places: Any = 0) -> dict[str, Any]:
    """For days on `plans[places]`. A plan with fewer tiers or packs gets ones that do nothing."""
    found: dict[str, list[float]] = {"price": [plan.price for plan in plans]}
    if any(plan.throttled for plan in plans):
        found["throttled"] = [plan.throttled for plan in plans]
    kinds: dict[str, Any] = {
        "tier": ([p._steps for p in plans], np.inf),
        "pack": ([p.packs for p in plans], 0.0),
    }
    for kind, (listed, absent) in kinds.items():
        for n in range(max(map(len, listed))):
            pairs = [own[n] if n < len(own) else (absent, 0.0) for own in listed]
            found[f"({kind} {n})"], found[f"({kind} {n} money)"] = map(
                list, zip(*pairs, strict=True)
            )
    return {name: np.array(values, float)[places] for name, values in found.items()}


def state_on(plan: Plan, quota_left: Any, days_left: Any, overage: Any = 0.0) -> dict[str, Any]:
    state = {"quota_left": quota_left, "days_left": days_left, **columns([plan])}
    return state | {OVERAGE: overage} if plan.tiers or plan.block else state


def _pairs(state: State, kind: str) -> list[tuple[Any, Any]]:
    found: list[tuple[Any, Any]] = []
    while (name := f"({kind} {len(found)})") in state:
        found.append((state[name], state[f"({kind} {len(found)} money)"]))
    return found


def tiers(state: State) -> list[tuple[Any, Any]]:
    """The overage at which each tier starts, and the change in price there."""
    return _pairs(state, "tier")


def packs(state: State) -> list[tuple[Any, Any]]:
    """Each pack's size and cost."""
    return _pairs(state, "pack")


def tier_knots(state: State) -> list[Any]:
    """The usage today at which each tier starts. Packs and rollover push the tiers back."""
    return [state["quota_left"] + np.maximum(at - state[OVERAGE], 0.0) for at, _ in tiers(state)]


def finite_price(state: State, xp: Any = np) -> Any:
    """The price, or 0 under a hard cap, where no coefficient can move the kink."""
    return xp.where(xp.isinf(state["price"]), 0.0, state["price"])


def with_pack(state: State, which: Any) -> State:
    """The state once option `which` is taken: 0 for no pack, or a pack's number from 1."""
    if not (offered := packs(state)):
        return state
    size, cost = (np.choose(which, [0.0, *values]) for values in zip(*offered, strict=True))
    return {
        **state,
        "quota_left": state["quota_left"] + size,
        "pack_size": size,
        "pack_cost": cost,
        ON_OFFER: (which == 0) | (size > 0),
    }


def option_of(state: State, size: Any) -> Any:
    """The number of the pack of this size, or 0."""
    return sum((n * ((size == own) & (own > 0)) for n, (own, _) in enumerate(packs(state), 1)), 0)
