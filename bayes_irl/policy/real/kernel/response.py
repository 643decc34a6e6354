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

import numpy as np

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
_FREE, _FELT, _OVER, _FIRST_TIER = range(4)  # the segments of a day's usage
KNOT, PRICE = range(2)  # the columns of `Tariff.tiers`
_START, _END, _LOG_FACTOR, _LOG_WEIGHT, _LOG_MASS = range(5)  # those of a table of pieces


class Tariff(NamedTuple):
    """What is ahead on one day, once any pack is bought."""

    quota_left: float
    days_left: float
    price: float
    is_throttled: bool
    pack_price: float  # of a unit in the cheapest pack, or infinite
    tiers: Floats  # a row for each: how far past the quota it starts, and its price
    free: float  # the usage before any price is felt: at most the quota left
    felt_price: float  # from there to the quota's end
    reacts: float  # the share of the real price that is felt past the quota, if that is more


class Customer(NamedTuple):
    log_today: Number  # the mean of today, if it is active and usage is free
    log_usual: Number  # the same for the days to come
    shape: Number  # of the gamma density
    active: Number  # the share of days that are not idle
    sensitivity: Number
    barrier: Number  # stands for sensitivity × price under throttling or a cap
    foresight: float


class Horizon(NamedTuple):
    """The days after today, as one gamma density with the mean and variance of their sum."""

    is_weighed: bool  # if not, the other fields are 0
    shape: Number
    mean: Number
    log_mean: Number
    worth: Number  # turns their log normaliser into a cost today
    factor: Number  # just past the quota
    log_factor: Number


class Piece(NamedTuple):
    """A range of today's usage over which the marginal cost is constant."""

    start: float
    end: float
    log_start: float
    log_end: float
    segment: int  # _FREE, _FELT, _OVER, or after that a tier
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
    if segment == _FREE:
        return constant(1.0, customer.shape)
    if segment == _FELT:
        return price_factor(customer.sensitivity, tariff.felt_price)
    price = tariff.price if segment == _OVER else tariff.tiers[segment - _FIRST_TIER, PRICE]
    if is_ahead:
        price = min(price, tariff.pack_price)
        if math.isinf(price):
            return constant(CAP_FACTOR, customer.shape)
    if tariff.is_throttled or math.isinf(price):
        return 1 + customer.barrier
    return price_factor(customer.sensitivity, max(tariff.reacts * price, tariff.felt_price))


@inline
def _segment_end(tariff: Tariff, segment: int) -> float:
    if segment == _FREE:
        return tariff.free
    if segment == _FELT:
        return tariff.quota_left
    if segment - _OVER >= len(tariff.tiers):
        return math.inf
    return tariff.quota_left + tariff.tiers[segment - _OVER, KNOT]


@inline
def _log_of(usage: float) -> float:
    if usage <= 0:
        return -math.inf
    return usage if math.isinf(usage) else math.log(usage)


@inline
def _score(shape: Number, log_usage: float, log_mean: Number) -> Number:
    if math.isinf(log_usage):
        return constant(math.copysign(FAR, log_usage), shape)
    return gamma_score(shape, log_usage - log_mean)


@inline
def _log_mass(shape: Number, log_start: float, log_end: float, log_mean: Number) -> Number:
    return log_between(_score(shape, log_start, log_mean), _score(shape, log_end, log_mean))


@inline
def _log_weight(
    shape: Number, mean: Number, factor: Number, log_factor: Number, start: float, cost: Number
) -> Number:
    """What keeps the density continuous at the start of a piece."""
    return shape * ((factor * start - cost) / mean - log_factor)


@inline
def horizon_of(customer: Customer, tariff: Tariff) -> Horizon:
    days, active = tariff.days_left - 1, customer.active
    if days <= 0 or customer.foresight == 0:
        zero = constant(0.0, active)
        return Horizon(False, zero, zero, zero, zero, zero, zero)
    shape = days * active / (1 / customer.shape + 1 - active)  # idle days included
    log_mean = customer.log_usual + log(days * active)
    mean, factor = exp(log_mean), _factor(customer, tariff, _OVER, True)
    worth = mean / shape * -_discount(customer.foresight, days)
    return Horizon(True, shape, mean, log_mean, worth, factor, log(factor))


@helper
def cost_ahead(customer: Customer, tariff: Tariff, horizon: Horizon, usage: float) -> Number:
    """-δV/η of the days after today, times the sensitivity, if today has this usage."""
    zero = constant(0.0, customer.shape)
    if not horizon.is_weighed:
        return zero
    shape, total, cost = horizon.shape, zero + NOTHING, zero
    start, log_start, segment = 0.0, -math.inf, _FREE
    while start < math.inf:
        end = _segment_end(tariff, segment) - usage
        if end > start:
            factor, log_factor = zero + 1, zero
            if segment == _OVER:
                factor, log_factor = horizon.factor, horizon.log_factor
            elif segment != _FREE:
                factor = _factor(customer, tariff, segment, True)
                log_factor = log(factor)
            log_end = _log_of(end)
            weight = _log_weight(shape, horizon.mean, factor, log_factor, start, cost)
            mass = _log_mass(shape, log_start, log_end, horizon.log_mean - log_factor)
            total = log_add(total, weight + mass)
            if end < math.inf:
                cost = cost + factor * (end - start)
            start, log_start = end, log_end
        segment += 1
    return total * horizon.worth


@inline
def _discount(foresight: float, days: float) -> float:
    """The mean of δ, δ², ... over the days to come."""
    if foresight >= 1:
        return 1.0
    return foresight * (1 - foresight**days) / (1 - foresight) / days


@inline
def _before_the_first(customer: Customer, tariff: Tariff, horizon: Horizon) -> Piece:
    zero, ahead = constant(0.0, customer.shape), cost_ahead(customer, tariff, horizon, 0.0)
    return Piece(0.0, 0.0, -math.inf, -math.inf, _FREE, 0, zero, zero, zero, ahead)


@inline
def _following(
    customer: Customer, tariff: Tariff, horizon: Horizon, mean: Number, piece: Piece
) -> Piece:
    """`mean` is today's."""
    start, segment = piece.end, piece.segment
    least = start + _SPENT * value_of(mean)  # a diverging search can make it infinite, or NaN
    while segment - _OVER < len(tariff.tiers) and not _segment_end(tariff, segment) > least:
        segment += 1
    end = _segment_end(tariff, segment)
    factor = _factor(customer, tariff, segment, False)
    ahead, cost = piece.ahead, piece.cost
    if end < math.inf:
        if horizon.is_weighed:
            if piece.part < len(_PACES) and (piece.part == 0 or segment == piece.segment):
                end *= 1 - (1 - 1 / tariff.days_left) ** _PACES[piece.part]
            ahead = cost_ahead(customer, tariff, horizon, end)
            factor = factor + (ahead - piece.ahead) / (end - start)
            if value_of(factor) < 1e-3:  # only a free tier after a dear one comes near this
                factor = constant(1e-3, factor)
        cost = cost + factor * (end - start)
    log_factor = log(factor)
    weight = _log_weight(customer.shape, mean, factor, log_factor, start, piece.cost)
    log_start, log_end, part = piece.log_end, _log_of(end), piece.part + 1
    return Piece(start, end, log_start, log_end, segment, part, log_factor, weight, cost, ahead)


@inline
def _mass_in(customer: Customer, piece: Piece, log_start: float, log_end: float) -> Number:
    log_mean = customer.log_today - piece.log_factor
    return piece.log_weight + _log_mass(customer.shape, log_start, log_end, log_mean)


@helper
def is_out_of_reach(customer: Customer, tariff: Tariff, usage: float) -> bool:
    """Whether any price is so far off that the day is as if usage were free."""
    log_room, shape = _log_of(tariff.free - usage), value_of(customer.shape)
    log_mean = value_of(customer.log_today)
    if _score(shape, log_room, log_mean) < _OUT_OF_REACH:
        return False
    if customer.foresight == 0 or tariff.days_left <= 1:
        return True
    log_mean = max(log_mean, value_of(customer.log_usual)) + math.log(tariff.days_left)
    return _score(shape * tariff.days_left, log_room, log_mean) > _OUT_OF_REACH


@helper
def wanted_from(customer: Customer, tariff: Tariff, usage: float) -> Carried:
    """The usage at no price that has the same quantile as this usage has under the tariff.

    For an idle day, only the normaliser means anything.
    """
    zero, log_usage = constant(0.0, customer.shape), _log_of(usage)
    if is_out_of_reach(customer, tariff, usage):
        return Carried(zero + log_usage, zero, zero)
    below, above = zero + NOTHING, zero + NOTHING
    horizon, mean = horizon_of(customer, tariff), exp(customer.log_today)
    piece = _before_the_first(customer, tariff, horizon)
    log_factor, log_weight = zero, zero
    while piece.end < math.inf:
        piece = _following(customer, tariff, horizon, mean, piece)
        if piece.part == 1 and math.isinf(piece.end):  # one price all day is a change of scale
            return Carried(piece.log_factor + log_usage, zero, piece.log_weight)
        if piece.start < usage:
            below = log_add(
                below, _mass_in(customer, piece, piece.log_start, min(piece.log_end, log_usage))
            )
            log_factor, log_weight = piece.log_factor, piece.log_weight
        if piece.end > usage:
            above = log_add(
                above, _mass_in(customer, piece, max(piece.log_start, log_usage), piece.log_end)
            )
    total = log_add(below, above)
    if usage <= 0:
        return Carried(zero, zero, total)
    is_low = value_of(below) < value_of(above)
    score = score_below((below if is_low else above) - total) * (1.0 if is_low else -1.0)
    wanted = gamma_log_ratio(customer.shape, score)
    chosen = log_usage + log_factor - customer.log_today
    within = gamma_score(customer.shape, chosen)
    densities = log_weight - total + 0.5 * (score - within) * (score + within)
    stretch = densities + log_steepness(chosen) - log_steepness(wanted)
    return Carried(wanted + customer.log_today, stretch, total)


@inline
def room_for_pieces(tiers: int) -> Floats:
    """A table for those of one day."""
    return np.empty((_FIRST_TIER + tiers + len(_PACES), _LOG_MASS + 1))


@helper
def _log_total(customer: Customer, tariff: Tariff, pieces: Floats | None) -> Number:
    horizon, mean = horizon_of(customer, tariff), exp(customer.log_today)
    piece, total = _before_the_first(customer, tariff, horizon), constant(NOTHING, mean)
    while piece.end < math.inf:
        piece = _following(customer, tariff, horizon, mean, piece)
        mass = _mass_in(customer, piece, piece.log_start, piece.log_end)
        total = log_add(total, mass)
        if pieces is not None:
            row = pieces[piece.part - 1]
            row[_START], row[_END], row[_LOG_MASS] = piece.start, piece.end, mass
            row[_LOG_FACTOR], row[_LOG_WEIGHT] = piece.log_factor, piece.log_weight
    return total


@inline
def log_normaliser(customer: Customer, tariff: Tariff, pieces: Floats | None) -> Number:
    """Of an active day, against using nothing. With floats, it can keep the `pieces` it meets."""
    if is_out_of_reach(customer, tariff, 0.0):
        return constant(0.0, customer.shape)
    return _log_total(customer, tariff, pieces)


@helper
def chosen_from(
    customer: Customer, tariff: Tariff, wanted: float, log_total: float, pieces: Floats
) -> float:
    """The inverse of `wanted_from`, for floats, given `log_normaliser` and its pieces."""
    if is_out_of_reach(customer, tariff, wanted):
        return wanted
    if log_total == 0:  # only a spike reaches the quota, so no pieces were kept
        _log_total(customer, tariff, pieces)
    if math.isinf(pieces[0, _END]):
        return wanted * math.exp(-pieces[0, _LOG_FACTOR])

    # The mass wanted is counted from whichever end of the day keeps more digits.
    score = gamma_score(customer.shape, math.log(wanted) - customer.log_today)
    last = 0
    while pieces[last, _END] < math.inf:
        last += 1
    at, step, stop = (0, 1, last) if score < 3 else (last, -1, 0)
    sought, passed = log_total + log_below(step * score), NOTHING
    while at != stop:
        reached = log_add(passed, pieces[at, _LOG_MASS])
        if reached > sought:
            break
        at, passed = at + step, reached
    piece = pieces[at]
    log_mean = customer.log_today - piece[_LOG_FACTOR]
    edge = _score(customer.shape, _log_of(piece[_START if step > 0 else _END]), log_mean)
    within = step * _moved_up(step * edge, _log_less(sought, passed) - piece[_LOG_WEIGHT])
    usage = math.exp(log_mean + gamma_log_ratio(customer.shape, within))
    return min(max(usage, piece[_START]), piece[_END])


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
