"""What a tariff does to a day: the map between usage that was wanted and usage that was chosen.

Given the day's level, the reference is a gamma density, and the policy is that density times
exp(-η × charges + δ × the value of tomorrow). Between knots the exponent is linear in usage, so
each piece is again a gamma density, smaller by the factor 1 + sensitivity × marginal price. The
map joins equal quantiles of the two. A spike, being a shock to the level, shrinks by that same
factor, and is not cut off.

A planner's value of tomorrow solves the soft Bellman recursion at δ = 1, which for gamma days has
a closed form: their sum is gamma too. It is linear between a few more knots.
"""

import math
from typing import NamedTuple

from bayes_irl.arrays import Floats
from bayes_irl.policy.kernel.compiling import helper, inline
from bayes_irl.policy.real.kernel.dual import Number, constant, exp, log, value_of
from bayes_irl.policy.real.kernel.scores import (
    FAR,
    NOTHING,
    gamma_log_ratio,
    gamma_score,
    log_add,
    log_below,
    log_between,
    log_steepness,
    score_below,
)

CAP_FACTOR = 21.0  # ahead of time, a cap counts as the price that would leave a 21st of usage
_PACES = (0.6, 1.5, 3.5)  # a planner's further knots, in days of usage at an even pace
_SPENT = 1e-7  # of a day's usage: less quota than this is none
_OUT_OF_REACH = 6.0  # in normal scores
KNOT, PRICE = range(2)  # the columns of `Tariff.tiers`


class Tariff(NamedTuple):
    """What is ahead on one day, once any pack is bought."""

    quota_left: float
    days_left: float
    price: float
    is_throttled: bool
    pack_price: float  # of a unit in the cheapest pack, or infinite
    tiers: Floats  # a row for each: how far past the quota it starts, and its price


class Customer(NamedTuple):
    log_today: Number  # the mean of today, if it is active and usage is free
    log_usual: Number  # the same for the days to come
    shape: Number  # of the gamma density
    active: Number  # the share of days that are not idle
    sensitivity: Number
    barrier: Number  # stands for sensitivity × price under throttling or a cap
    foresight: float


class Piece(NamedTuple):
    """A range of today's usage over which the marginal cost is constant."""

    start: float
    end: float
    segment: int  # 0 within the quota, 1 past it, and from 2 on a tier
    part: int  # how many pieces there have been
    log_factor: Number
    log_weight: Number  # of its gamma density
    cost: Number  # the integral of the factor up to its end
    ahead: Number  # tomorrow's cost, from its end


class Carried(NamedTuple):
    log_wanted: Number
    log_stretch: Number  # the log derivative of that in log usage
    log_normaliser: Number  # of an active day


@inline
def price_factor(sensitivity: Number, price: float) -> Number:
    """Usage at no price over usage at this one. It stays positive for any sensitivity."""
    pull = sensitivity * price
    if value_of(pull) >= 0:
        return 1 + pull
    return 1 / (1 - pull)


@inline
def _factor(customer: Customer, tariff: Tariff, segment: int, is_ahead: bool) -> Number:
    if segment == 0:
        return constant(1.0, customer.shape)
    price = tariff.price if segment == 1 else tariff.tiers[segment - 2, PRICE]
    if is_ahead:
        price = min(price, tariff.pack_price)
        if math.isinf(price):
            return constant(CAP_FACTOR, customer.shape)
    if tariff.is_throttled or math.isinf(price):
        return 1 + customer.barrier
    return price_factor(customer.sensitivity, price)


@inline
def _segment_end(tariff: Tariff, segment: int) -> float:
    if segment == 0:
        return tariff.quota_left
    if segment > len(tariff.tiers):
        return math.inf
    return tariff.quota_left + tariff.tiers[segment - 1, KNOT]


@inline
def _score(shape: Number, usage: float, log_mean: Number) -> Number:
    if usage <= 0:
        return constant(-FAR, shape)
    if math.isinf(usage):
        return constant(FAR, shape)
    return gamma_score(shape, math.log(usage) - log_mean)


@inline
def _log_mass(shape: Number, start: float, end: float, log_mean: Number) -> Number:
    return log_between(_score(shape, start, log_mean), _score(shape, end, log_mean))


@inline
def _log_weight(
    shape: Number, mean: Number, factor: Number, log_factor: Number, start: float, cost: Number
) -> Number:
    """What keeps the density continuous at the start of a piece."""
    return shape * ((factor * start - cost) / mean - log_factor)


@helper
def cost_ahead(customer: Customer, tariff: Tariff, usage: float) -> Number:
    """-δV/η of the days after today, times the sensitivity, if today has this usage."""
    days, active = tariff.days_left - 1, customer.active
    if days <= 0 or customer.foresight == 0:
        return constant(0.0, active)
    # One gamma density, with the mean and variance of the sum of those days, idle ones included.
    shape = days * active / (1 / customer.shape + 1 - active)
    log_mean = customer.log_usual + log(days * active)
    mean = exp(log_mean)
    total, cost = constant(NOTHING, active), constant(0.0, active)
    start, segment = 0.0, 0
    while start < math.inf:
        end = _segment_end(tariff, segment) - usage
        if end > start:
            factor = _factor(customer, tariff, segment, True)
            log_factor = log(factor)
            weight = _log_weight(shape, mean, factor, log_factor, start, cost)
            total = log_add(total, weight + _log_mass(shape, start, end, log_mean - log_factor))
            if end < math.inf:
                cost = cost + factor * (end - start)
            start = end
        segment += 1
    return total * mean / shape * -_discount(customer.foresight, days)


@inline
def _discount(foresight: float, days: float) -> float:
    """The mean of δ, δ², ... over the days to come."""
    if foresight >= 1:
        return 1.0
    return foresight * (1 - foresight**days) / (1 - foresight) / days


@inline
def _before_the_first(customer: Customer, tariff: Tariff) -> Piece:
    zero = constant(0.0, customer.shape)
    return Piece(0.0, 0.0, 0, 0, zero, zero, zero, cost_ahead(customer, tariff, 0.0))


@helper
def _following(customer: Customer, tariff: Tariff, piece: Piece) -> Piece:
    start, segment, mean = piece.end, piece.segment, exp(customer.log_today)
    least = start + _SPENT * value_of(mean)  # a diverging search can make it infinite, or NaN
    while segment <= len(tariff.tiers) and not _segment_end(tariff, segment) > least:
        segment += 1
    end = _segment_end(tariff, segment)
    factor = _factor(customer, tariff, segment, False)
    ahead, cost = piece.ahead, piece.cost
    if end < math.inf:
        if customer.foresight > 0 and tariff.days_left > 1:
            if piece.part < len(_PACES) and (piece.part == 0 or segment == piece.segment):
                end *= 1 - (1 - 1 / tariff.days_left) ** _PACES[piece.part]
            ahead = cost_ahead(customer, tariff, end)
            factor = factor + (ahead - piece.ahead) / (end - start)
            if value_of(factor) < 1e-3:  # only a free tier after a dear one comes near this
                factor = constant(1e-3, factor)
        cost = cost + factor * (end - start)
    log_factor = log(factor)
    weight = _log_weight(customer.shape, mean, factor, log_factor, start, piece.cost)
    return Piece(start, end, segment, piece.part + 1, log_factor, weight, cost, ahead)


@inline
def _mass_in(customer: Customer, piece: Piece, start: float, end: float) -> Number:
    log_mean = customer.log_today - piece.log_factor
    return piece.log_weight + _log_mass(customer.shape, start, end, log_mean)


@helper
def is_out_of_reach(customer: Customer, tariff: Tariff, usage: float) -> bool:
    """Whether the quota is so far off that the day is as if usage were free."""
    room, shape = tariff.quota_left - usage, value_of(customer.shape)
    log_mean = value_of(customer.log_today)
    if _score(shape, room, log_mean) < _OUT_OF_REACH:
        return False
    if customer.foresight == 0 or tariff.days_left <= 1:
        return True
    log_mean = max(log_mean, value_of(customer.log_usual)) + math.log(tariff.days_left)
    return _score(shape * tariff.days_left, room, log_mean) > _OUT_OF_REACH


@helper
def wanted_from(customer: Customer, tariff: Tariff, usage: float) -> Carried:
    """The usage at no price that has the same quantile as this usage has under the tariff."""
    zero, log_usage = constant(0.0, customer.shape), math.log(usage)
    if is_out_of_reach(customer, tariff, usage):
        return Carried(zero + log_usage, zero, zero)
    below, above = zero + NOTHING, zero + NOTHING
    piece = _before_the_first(customer, tariff)
    log_factor, log_weight = zero, zero
    while piece.end < math.inf:
        piece = _following(customer, tariff, piece)
        if piece.part == 1 and math.isinf(piece.end):  # one price all day is a change of scale
            return Carried(piece.log_factor + log_usage, zero, piece.log_weight)
        if piece.start < usage:
            below = log_add(below, _mass_in(customer, piece, piece.start, min(piece.end, usage)))
            log_factor, log_weight = piece.log_factor, piece.log_weight
        if piece.end > usage:
            above = log_add(above, _mass_in(customer, piece, max(piece.start, usage), piece.end))
    total = log_add(below, above)
    if value_of(below) < value_of(above):
        score = score_below(below - total)
    else:
        score = -score_below(above - total)
    wanted = gamma_log_ratio(customer.shape, score)
    chosen = log_usage + log_factor - customer.log_today
    own = gamma_score(customer.shape, chosen)
    densities = log_weight - total + 0.5 * (score - own) * (score + own)
    stretch = densities + log_steepness(chosen) - log_steepness(wanted)
    return Carried(wanted + customer.log_today, stretch, total)


@helper
def log_normaliser(customer: Customer, tariff: Tariff) -> Number:
    """Of an active day, against using nothing."""
    if is_out_of_reach(customer, tariff, 0.0):
        return constant(0.0, customer.shape)
    piece, total = _before_the_first(customer, tariff), constant(NOTHING, customer.shape)
    while piece.end < math.inf:
        piece = _following(customer, tariff, piece)
        total = log_add(total, _mass_in(customer, piece, piece.start, piece.end))
    return total


@helper
def chosen_from(customer: Customer, tariff: Tariff, wanted: float, log_total: float) -> float:
    """The inverse of `wanted_from`, for floats, given `log_normaliser`."""
    if is_out_of_reach(customer, tariff, wanted):
        return wanted
    score = gamma_score(customer.shape, math.log(wanted) - customer.log_today)
    below, above = log_total + log_below(score), log_total + log_below(-score)
    piece = _following(customer, tariff, _before_the_first(customer, tariff))
    if math.isinf(piece.end):
        return wanted * math.exp(-piece.log_factor)
    passed = NOTHING
    while piece.end < math.inf:
        reached = log_add(passed, _mass_in(customer, piece, piece.start, piece.end))
        if score < 3:
            if reached > below:
                break
        elif _mass_beyond(customer, tariff, piece) < above:
            break
        piece, passed = _following(customer, tariff, piece), reached

    # The mass wanted within the piece, from whichever of its ends keeps more digits.
    log_mean = customer.log_today - piece.log_factor
    start = _score(customer.shape, piece.start, log_mean)
    end = _score(customer.shape, piece.end, log_mean)
    if score < 3:
        inside = _log_less(below, passed) - piece.log_weight
        own = _moved_up(start, inside)
    else:
        inside = _log_less(above, _mass_beyond(customer, tariff, piece)) - piece.log_weight
        own = -_moved_up(-end, inside)
    usage = math.exp(log_mean + gamma_log_ratio(customer.shape, own))
    return min(max(usage, piece.start), piece.end)


@helper
def _mass_beyond(customer: Customer, tariff: Tariff, piece: Piece) -> float:
    total = NOTHING
    while piece.end < math.inf:
        piece = _following(customer, tariff, piece)
        total = log_add(total, _mass_in(customer, piece, piece.start, piece.end))
    return total


@helper
def _log_less(larger: float, smaller: float) -> float:
    return larger + math.log(max(-math.expm1(smaller - larger), 1e-300))


@helper
def _moved_up(score: float, log_mass: float) -> float:
    """The normal score that has this much more mass below it."""
    below = log_add(log_below(score), log_mass)
    if below < math.log(0.5):
        return score_below(below)
    return -score_below(_log_less(log_below(-score), log_mass))
