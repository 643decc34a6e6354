"""The moments of a day's usage under any policy, from its quantiles."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_irl.arrays import Floats, Values
from bayes_irl.policy.interface import DailyPolicy
from bayes_irl.policy.kernel.quantiles import BELOW_ONE
from bayes_irl.usage.state import State, spend

# The trapezoid rule in normal scores. Its steps are short because of the kink at the quota.
_SCORES = np.linspace(-6.0, 7.0, 651)
_WEIGHTS = special.softmax(-0.5 * _SCORES**2)
_CELLS = 2**17  # states × scores in hand at once


class Moments(NamedTuple):
    """Of one day's usage, idle days included."""

    mean: Floats
    variance: Floats
    overage: Floats


def idle_probability(policy: DailyPolicy, state: State) -> Floats:
    return np.asarray(sum(share * idle for share, _, idle in _options(policy, state)))


def moments(policy: DailyPolicy, state: State) -> Moments:
    """For a policy with one set of coefficients."""
    sums = np.zeros((3, *state.shape))
    parts = min(sums[0].size * len(_SCORES) // _CELLS + 1, len(_SCORES))
    for share, taken, idle in _options(policy, state):
        for at in np.array_split(np.arange(len(_SCORES)), parts):
            numbers = idle + np.multiply.outer(special.ndtr(_SCORES[at]), 1 - idle)
            usage = policy.day(taken, np.minimum(numbers, BELOW_ONE)).usage
            terms = usage, usage**2, spend(usage, taken.quota_left)
            sums += share * (1 - idle) * np.tensordot(_WEIGHTS[at], terms, (0, 1))
    mean, square, overage = sums
    return Moments(mean, square - mean**2, overage)


def _options(policy: DailyPolicy, state: State) -> Iterator[tuple[Values, State, Floats]]:
    """For no pack and for each one: its chance, the state with it, and the chance of no usage."""
    for option, share in enumerate(policy.pack_shares(state) if state.packs else [1.0]):
        taken = state.with_pack(option)
        yield share, taken, policy.distribution(taken, np.zeros(state.shape))
