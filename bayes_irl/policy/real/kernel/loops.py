"""The `real` policy over many days at once, in floats.

The first six arguments of each are the fields of `Setting`, with a first axis by day. But
`coefficients` are by set, and the seventh gives each day's.
"""

import math
from typing import Any

import numpy as np

from bayes_irl.arrays import Floats, Places
from bayes_irl.policy.kernel.compiling import CUBE, INDEX, MATRIX, VECTOR, compiled, inline
from bayes_irl.policy.real.kernel import day as one_day
from bayes_irl.policy.real.kernel import reference, response
from bayes_irl.policy.real.kernel.day import COST, SIZE, Setting, setting_of
from bayes_irl.policy.real.kernel.dual import borrowed
from bayes_irl.policy.real.kernel.reference import Memory, Shape, Traits
from bayes_irl.policy.real.kernel.scores import log_add, log_below

SETTINGS = (MATRIX, INDEX, MATRIX, MATRIX, CUBE, CUBE, INDEX)
REMEMBERED = len(Memory._fields)
LOG_DENSITY, DISTRIBUTION, WANTED = range(3)  # the first columns of `observed`
USAGE, LOSS = range(2)  # those of `chosen`
AFTER = -REMEMBERED  # the last columns of both have the memory after the day
_NO_TRAITS = Traits(Shape(0.0, 0.0, 0.0, 0.0, 0.0, 0.0), 0.0, 0.0, 0.0, 0.0)  # until the first day


@inline
def _recalled(memories: Floats, day: int) -> Memory:
    row = borrowed(memories)[day]
    return Memory(row[0], row[1], row[2], row[3], row[4])


def observed(*arrays: Any) -> Floats:
    """After the first seven: `memories`, `follows`, the usage and the size of any pack bought.

    A day that `follows` the one before takes its memory from that.
    """
    *settings, memories, follows, usage, bought = arrays
    out: Floats = _given_the_pack(*settings, memories, follows, usage, bought)
    if settings[Setting._fields.index("packs")].shape[1]:  # apart, so most data never compile it
        before = np.where(follows[:, None], np.roll(out[:, AFTER:], 1, axis=0), memories)
        out[:, LOG_DENSITY] += _log_pack_shares(*settings, np.ascontiguousarray(before), bought)
    return out


@compiled(*SETTINGS, MATRIX, VECTOR, VECTOR, VECTOR)
def _given_the_pack(
    coefficients: Floats,
    slots: Places,
    features: Floats,
    facts: Floats,
    tiers: Floats,
    packs: Floats,
    owner: Places,
    memories: Floats,
    follows: Floats,
    usage: Floats,
    bought: Floats,
) -> Floats:
    out = np.empty((len(usage), 1 + WANTED + REMEMBERED))
    memory, traits = reference.blank(0.0), _NO_TRAITS
    for i in range(len(usage)):
        day = setting_of(coefficients, slots, features, facts, tiers, packs, owner[i], i)
        if i == 0 or owner[i] != owner[i - 1]:
            traits = reference.traits_of(day.coefficients, 0.0)
        if not follows[i]:
            memory = _recalled(memories, i)
        today = one_day.observe(day, memory, traits, usage[i], bought[i])
        log_idle = 0.0 if today.is_forced else -log_add(0.0, -today.idle_odds)
        density, below = log_idle, math.exp(log_idle)
        if usage[i] > 0:
            log_active = -math.inf if today.is_forced else log_idle - today.idle_odds
            density = log_active + today.log_amount
            below += math.exp(log_active + log_below(today.score))
        out[i, LOG_DENSITY], out[i, DISTRIBUTION] = density, below
        out[i, WANTED], memory = today.wanted, today.memory
        for k in range(REMEMBERED):
            out[i, AFTER + k] = memory[k]
    return out


@compiled(*SETTINGS, MATRIX, VECTOR)
def _log_pack_shares(
    coefficients: Floats,
    slots: Places,
    features: Floats,
    facts: Floats,
    tiers: Floats,
    packs: Floats,
    owner: Places,
    memories: Floats,
    bought: Floats,
) -> Floats:
    out = np.empty(len(owner))
    for i in range(len(owner)):
        day = setting_of(coefficients, slots, features, facts, tiers, packs, owner[i], i)
        traits = reference.traits_of(day.coefficients, 0.0)
        out[i] = one_day.log_pack_share(day, _recalled(memories, i), traits, bought[i])
    return out


@compiled(*SETTINGS, MATRIX, VECTOR)
def chosen(
    coefficients: Floats,
    slots: Places,
    features: Floats,
    facts: Floats,
    tiers: Floats,
    packs: Floats,
    owner: Places,
    memories: Floats,
    numbers: Floats,
) -> Floats:
    out = np.empty((len(numbers), 1 + LOSS + REMEMBERED))
    traits, pieces = _NO_TRAITS, response.room_for_pieces(tiers.shape[1])
    for i in range(len(numbers)):
        day = setting_of(coefficients, slots, features, facts, tiers, packs, owner[i], i)
        if i == 0 or owner[i] != owner[i - 1]:
            traits = reference.traits_of(day.coefficients, 0.0)
        today = one_day.choose(day, _recalled(memories, i), traits, numbers[i], pieces)
        out[i, USAGE], out[i, LOSS] = today.usage, today.loss
        for k in range(REMEMBERED):
            out[i, AFTER + k] = today.memory[k]
    return out


@compiled(*SETTINGS, MATRIX)
def option_worths(
    coefficients: Floats,
    slots: Places,
    features: Floats,
    facts: Floats,
    tiers: Floats,
    packs: Floats,
    owner: Places,
    memories: Floats,
) -> Floats:
    """The log weights of no pack and of each one."""
    out = np.full((len(owner), 1 + packs.shape[1]), -math.inf)
    for i in range(len(owner)):
        day = setting_of(coefficients, slots, features, facts, tiers, packs, owner[i], i)
        memory, traits = _recalled(memories, i), reference.traits_of(day.coefficients, 0.0)
        out[i, 0] = one_day.option_worth(day, memory, traits, 0.0, 0.0)
        for k, pack in enumerate(day.packs):
            if pack[SIZE] > 0:
                out[i, k + 1] = one_day.option_worth(day, memory, traits, pack[SIZE], pack[COST])
    return out


@compiled(MATRIX)
def gammas(coefficients: Floats) -> Floats:
    """For each set: the log of an active day's mean over its median, and its gamma's shape."""
    out = np.empty((len(coefficients), 2))
    for i in range(len(coefficients)):
        traits = reference.traits_of(coefficients[i], 0.0)
        out[i, 0], out[i, 1] = traits.log_mean_ratio, traits.gamma_shape
    return out
