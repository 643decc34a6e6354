"""One day of the `real` policy: the reference and the response together."""

import math
from typing import NamedTuple

from bayes_irl.arrays import Floats, Places
from bayes_irl.policy.kernel.compiling import helper, inline
from bayes_irl.policy.real.coefficients import Core, Fact
from bayes_irl.policy.real.kernel import reference, response
from bayes_irl.policy.real.kernel.dual import (
    Number,
    borrowed,
    chain_two,
    constant,
    exp,
    log,
    narrow_zero,
    slope_at,
    value_of,
    variable,
)
from bayes_irl.policy.real.kernel.reference import Memory, Shifts, Traits, coefficient
from bayes_irl.policy.real.kernel.response import CAP_FACTOR, Carried, Customer, Tariff
from bayes_irl.policy.real.kernel.scores import log_add, log_below, score_below
from bayes_irl.policy.real.kernel.splines import LOG_ROOT_TWO_PI
from bayes_irl.tariffs.terms import ROUNDING

_STEADIEST = 50.0  # of a gamma's shape, as far as idle days go: a variation of 0.14
SIZE, COST = range(2)  # the columns of `Setting.packs`


class Setting(NamedTuple):
    """All that is given on one day."""

    coefficients: Floats
    slots: Places  # by term
    features: Floats  # by term
    facts: Floats  # by `Fact`
    tiers: Floats
    packs: Floats  # a row for each; one that is not on offer has no size


@inline
def setting_of(
    coefficients: Floats,
    slots: Places,
    features: Floats,
    facts: Floats,
    tiers: Floats,
    packs: Floats,
    owner: int,
    day: int,
) -> Setting:
    """From tables with a row for each set of coefficients, and for each day."""
    return Setting(
        borrowed(coefficients)[owner],
        borrowed(slots),
        borrowed(features)[day],
        borrowed(facts)[day],
        borrowed(tiers)[day],
        borrowed(packs)[day],
    )


class Observed(NamedTuple):
    """A recorded day, given its pack."""

    is_forced: bool  # a spent cap left no choice
    idle_odds: Number
    log_amount: Number  # the log density of an active day's usage, or its log mass at a cap
    score: Number  # its normal score
    wanted: float  # the usage to expect had it been free; NaN if the day does not tell
    memory: Memory  # after it


class Chosen(NamedTuple):
    usage: float
    loss: float  # the worth of the usage forgone, in money
    memory: Memory  # after it


@inline
def _tariff(day: Setting, bought: float) -> Tariff:
    facts = day.facts
    return Tariff(
        facts[Fact.quota_left.value] + bought,
        facts[Fact.days_left.value],
        facts[Fact.price.value],
        facts[Fact.throttled.value] > 0,
        facts[Fact.pack_price.value],
        day.tiers,
        min(facts[Fact.free.value], facts[Fact.quota_left.value]) + bought,
        facts[Fact.felt_price.value],
        facts[Fact.reacts.value],
    )


@inline
def _matters(day: Setting, tariff: Tariff) -> bool:
    """Whether the tariff can change what the customer does."""
    if math.isinf(tariff.quota_left):
        return False
    if tariff.is_throttled or math.isinf(tariff.price):
        return True
    is_priced = tariff.reacts > 0 and (tariff.price > 0 or len(tariff.tiers) > 0)
    return day.facts[Fact.heeds.value] > 0 and (is_priced or tariff.felt_price > 0)


@inline
def _sensitivity(day: Setting, shifts: Shifts) -> Number:
    return coefficient(day.coefficients, Core.sensitivity, shifts.level) + shifts.sensitivity


@inline
def _customer(day: Setting, memory: Memory, shifts: Shifts, traits: Traits) -> Customer:
    log_usual = reference.log_level(traits, memory) + traits.log_mean_ratio
    return Customer(
        log_usual + memory.fast + shifts.level,
        log_usual,
        traits.gamma_shape,
        traits.active,
        _sensitivity(day, shifts) * day.facts[Fact.heeds.value],
        exp(shifts.barrier),
        day.facts[Fact.foresight.value],
    )


@inline
def _narrowed(customer: Customer) -> Customer:
    """With derivatives in its own fields alone, which the response then carries cheaply."""
    like = narrow_zero(customer.shape)
    return Customer(
        variable(value_of(customer.log_today), 0, like),
        variable(value_of(customer.log_usual), 1, like),
        variable(value_of(customer.shape), 2, like),
        variable(value_of(customer.active), 3, like),
        variable(value_of(customer.sensitivity), 4, like),
        variable(value_of(customer.barrier), 5, like),
        customer.foresight,
    )


@inline
def _widened(x: Number, customer: Customer) -> Number:
    """A result on `_narrowed(customer)`, with derivatives in the coefficients again."""
    levels = chain_two(
        value_of(x), slope_at(x, 0), customer.log_today, slope_at(x, 1), customer.log_usual
    )
    shapes = chain_two(0.0, slope_at(x, 2), customer.shape, slope_at(x, 3), customer.active)
    prices = chain_two(0.0, slope_at(x, 4), customer.sensitivity, slope_at(x, 5), customer.barrier)
    return levels + shapes + prices


@inline
def _carried(customer: Customer, tariff: Tariff, usage: float) -> Carried:
    carried = response.wanted_from(_narrowed(customer), tariff, usage)
    return Carried(
        _widened(carried.log_wanted, customer),
        _widened(carried.log_stretch, customer),
        _widened(carried.log_normaliser, customer),
    )


@inline
def _priced_odds(day: Setting, free_odds: Number, log_normaliser: Number, traits: Traits) -> Number:
    """The normaliser grows with the gamma's shape, so the least price would stop a constant
    customer altogether."""
    if value_of(traits.gamma_shape) > _STEADIEST:
        log_normaliser = log_normaliser * _STEADIEST / traits.gamma_shape
    return free_odds - coefficient(day.coefficients, Core.idle_price, free_odds) * log_normaliser


@inline
def _log_median(traits: Traits, memory: Memory, shifts: Shifts) -> Number:
    return reference.log_level(traits, memory) + memory.fast + shifts.level


@inline
def observe(day: Setting, memory: Memory, traits: Traits, usage: float, bought: float) -> Observed:
    """The derivative in the date's effect follows the terms'."""
    zero, tariff = constant(0.0, memory.slow), _tariff(day, bought)
    is_capped = math.isinf(tariff.price)
    if is_capped and tariff.quota_left <= 0:
        return Observed(True, zero, zero, zero, math.nan, memory)
    shifts = reference.shifts_of(day.coefficients, day.slots, day.features, zero)
    shape = reference.shape_of(day.coefficients, traits, memory, shifts)
    odds = free_odds = reference.idle_odds(day.coefficients, memory, shifts)
    log_usage = math.log(usage) if usage > 0 else 0.0
    log_wanted, log_stretch = zero + log_usage, zero
    if _matters(day, tariff):
        carried = _carried(_customer(day, memory, shifts, traits), tariff, usage)
        log_wanted, log_stretch = carried.log_wanted, carried.log_stretch
        odds = _priced_odds(day, odds, carried.log_normaliser, traits)
    log_amount = score = surprise = zero
    log_mean = value_of(_log_median(traits, memory, shifts)) + value_of(traits.log_mean_ratio)
    if usage > 0:
        wanted = math.exp(value_of(log_wanted))
        # A date's shock is remembered like any other surprise, so a season builds up from them.
        deviation = log_wanted - _log_median(traits, memory, shifts)
        surprise, _ = reference.normal_score(shape, deviation)
        place = reference.FIRST_TERM + len(day.slots)
        shock = variable(day.facts[Fact.date_effect.value], place, zero)
        about_shock = reference.widened(shape, day.facts[Fact.date_sd.value])
        score, slope = reference.normal_score(about_shock, deviation - shock)
        if is_capped and usage >= (1 - ROUNDING) * tariff.quota_left:  # they wanted at least this
            log_amount = log_below(-score)
            wanted += math.exp(log_mean) * (1 + 1 / value_of(traits.gamma_shape)) / 2  # on average
            surprise = exp(-0.5 * surprise * surprise - LOG_ROOT_TWO_PI - log_below(-surprise))
        else:
            log_amount = log(slope) + log_stretch - 0.5 * score * score
            log_amount = log_amount - (LOG_ROOT_TWO_PI + log_usage)
    else:  # the price may have been why it was idle
        idle_anyway = reference.chance(value_of(free_odds)) / reference.chance(value_of(odds))
        wanted = max(1 - idle_anyway, 0.0) * math.exp(log_mean)
    idle = reference.chance(odds)
    memory = reference.after(day.coefficients, memory, shape, idle, usage <= 0, surprise)
    return Observed(False, odds, log_amount, score, wanted, memory)


@helper
def option_worth(day: Setting, memory: Memory, traits: Traits, size: float, cost: float) -> Number:
    """The log weight of buying this pack, or none if it has no size."""
    shifts = reference.shifts_of(day.coefficients, day.slots, day.features, memory.slow)
    tariff, customer = _tariff(day, size), _customer(day, memory, shifts, traits)
    narrow = _narrowed(customer)
    costs = (
        response.cost_ahead(narrow, tariff, response.horizon_of(narrow, tariff), 0.0)
        + narrow.sensitivity * cost
    )
    today = response.log_normaliser(narrow, tariff, None) * narrow.active
    worth = _widened(today - costs * narrow.shape / exp(narrow.log_today), customer)
    if size > 0:
        worth = worth - shifts.pack_cost * cost * customer.shape / exp(customer.log_today)
        return worth + shifts.pack + shifts.pack_need * (size / tariff.quota_left)
    return worth


@helper
def log_pack_share(day: Setting, memory: Memory, traits: Traits, bought: float) -> Number:
    taken = total = option_worth(day, memory, traits, 0.0, 0.0)
    for pack in day.packs:
        if pack[SIZE] > 0:
            worth = option_worth(day, memory, traits, pack[SIZE], pack[COST])
            total = log_add(total, worth)
            if pack[SIZE] == bought:
                taken = worth
    return taken - total


@helper
def _forgone(wanted: float, usage: float) -> float:
    """The worth of the usage between the two, times the sensitivity."""
    least = max(usage, wanted / CAP_FACTOR)
    log_ratio = math.log(wanted / least)
    if abs(log_ratio) < 1e-7:
        return 0.0
    return wanted * log_ratio - (wanted - least) + (CAP_FACTOR - 1) * (least - usage)


@helper
def _divergence(odds: float, free_odds: float) -> float:
    """The relative entropy of one chance of an idle day from another."""
    apart = reference.chance(odds) * (odds - free_odds)
    return max(apart - log_add(0.0, odds) + log_add(0.0, free_odds), 0.0)


@inline
def choose(day: Setting, memory: Memory, traits: Traits, number: float, pieces: Floats) -> Chosen:
    """The day that has this quantile, once any pack is bought. For floats; `pieces` is scratch."""
    coefficients, tariff = day.coefficients, _tariff(day, 0.0)
    shifts = reference.shifts_of(coefficients, day.slots, day.features, 0.0)
    shape = reference.shape_of(coefficients, traits, memory, shifts)
    odds = free_odds = reference.idle_odds(coefficients, memory, shifts)
    is_capped = math.isinf(tariff.price)
    is_forced = is_capped and tariff.quota_left <= 0
    matters = _matters(day, tariff) and not is_forced
    customer = _customer(day, memory, shifts, traits)
    total, loss = 0.0, 0.0
    if matters:
        total = response.log_normaliser(customer, tariff, pieces)
        odds = _priced_odds(day, free_odds, total, traits)
        if abs(odds - free_odds) > 1e-9:
            temperature = exp(customer.log_today) / customer.shape
            loss = _divergence(odds, free_odds) * temperature / coefficients[Core.idle_price.value]

    idle = reference.chance(odds)
    usage, surprise = 0.0, 0.0
    if number >= idle:
        below, above = (number - idle) / (1 - idle), (1 - number) / (1 - idle)
        score = score_below(math.log(max(min(below, above), 1e-300)))
        score = score if below < above else -score
        shock, shock_sd = day.facts[Fact.date_effect.value], day.facts[Fact.date_sd.value]
        deviation = reference.deviation_at(reference.widened(shape, shock_sd), score)
        surprise = score
        if shock != 0 or shock_sd != 0:
            deviation += shock
            surprise, _ = reference.normal_score(shape, deviation)
        usage = wanted = max(math.exp(_log_median(traits, memory, shifts) + deviation), 1e-300)
        if matters:
            usage = response.chosen_from(customer, tariff, wanted, total, pieces)
        if is_capped:
            usage = min(usage, tariff.quota_left)
        loss += _forgone(wanted, usage)
        if tariff.is_throttled:
            loss += customer.barrier * max(usage - tariff.quota_left, 0.0)
    if loss > 0:
        sensitivity = _sensitivity(day, shifts)
        loss = loss / sensitivity if sensitivity > 0 else math.nan
    if not is_forced:
        memory = reference.after(coefficients, memory, shape, idle, number < idle, surprise)
    return Chosen(usage, loss, memory)
