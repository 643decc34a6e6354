"""Where a customer's record breaks with its past: a late start, a step in level, or a stop."""

import numpy as np
import pandas as pd
from scipy.special import betaln

from bayes_irl.arrays import Floats, Mask, Places, owners, starts_of_runs
from bayes_irl.usage.daily import DailyStates

_STEP = np.log(10)  # in mean log usage
_CLEAR = 3.0  # times the sd of log usage on either side
LEAST_DAYS = 7  # with usage, on either side of a step; or without, before a late start
_LEAST_STOP = 28  # days without usage
_CATCHING_UP = 4.0  # times a customer's median active day
_CHANCE = 1e-3  # of a run of idle days, below which it is no accident


def _clearest_step(logs: Floats, owner: Places) -> Places:
    """The first day after each customer's step, for those who have one. Days are in order."""
    by_customer = pd.Series(logs).groupby(owner)
    centred = logs - by_customer.transform("mean").to_numpy()
    count = by_customer.transform("size").to_numpy()
    before = by_customer.cumcount().to_numpy()
    total = pd.Series(centred).groupby(owner).cumsum().to_numpy() - centred
    is_inside = (before >= LEAST_DAYS) & (count - before >= LEAST_DAYS)
    step = np.where(is_inside, total * count / np.maximum(before * (count - before), 1), 0.0)
    explained = step * total / count  # of the variance
    best = pd.Series(explained).groupby(owner).idxmax().to_numpy()
    rest = pd.Series(centred**2).groupby(owner).mean().to_numpy() - explained[best]
    return np.asarray(best[step[best] ** 2 > np.maximum(_STEP**2, _CLEAR**2 * rest)])


def is_before_a_step(usage: DailyStates) -> Mask:
    """By day, whether the customer's level has since changed tenfold or more, all at once."""
    amount, is_before = usage.days["usage"].to_numpy(), np.zeros(len(usage), bool)
    days = np.flatnonzero(amount > 0)
    while len(days):
        firsts = days[_clearest_step(np.log(amount[days]), usage.customer[days])]
        first = np.zeros(len(usage.customers), np.int64)
        first[usage.customer[firsts]] = firsts
        is_before |= np.arange(len(usage)) < first[usage.customer]
        days = days[(first[usage.customer[days]] > 0) & ~is_before[days]]
    return is_before


def _idle_run(usage: DailyStates, ends: Places, least: int) -> Places:
    """By customer, the idle days around this day of theirs, if those are too many to be chance.

    A spent hard cap leaves no choice, so its days break a run.
    """
    days = usage.days
    has_choice = np.isfinite(days["price"]) | (days["quota_left"] > 0)
    is_idle = ((days["usage"] == 0) & has_choice).to_numpy()
    bounds = np.append(np.flatnonzero(starts_of_runs(usage.customer, is_idle)), len(usage))
    run = np.diff(bounds)[owners(bounds)[ends]] * is_idle[ends]
    idle = np.bincount(usage.customer, is_idle)
    active = np.diff(usage.customer_bounds) - idle
    # Given their other days, from Jeffreys's prior on the share that are idle.
    log_chance = betaln(idle + 0.5, active + 0.5) - betaln(idle - run + 0.5, active + 0.5)
    return np.asarray(run * ((run >= least) & ((log_chance < np.log(_CHANCE)) | (active == 0))))


def days_dormant(usage: DailyStates) -> Places:
    """By customer, for how long they have stopped at the end of their record, or 0."""
    return _idle_run(usage, usage.customer_bounds[1:] - 1, _LEAST_STOP)


def is_dormant(usage: DailyStates) -> Mask:
    """By day, whether it is one of those."""
    days_to_go = usage.customer_bounds[1:][usage.customer] - np.arange(len(usage))
    return np.asarray(days_to_go <= days_dormant(usage)[usage.customer])


def as_they_are_now(usage: DailyStates) -> DailyStates:
    """Without the days before a late start, or before a step. Everyone keeps some."""
    first, days = usage.customer_bounds[:-1], np.diff(usage.customer_bounds)
    waited = _idle_run(usage, first, LEAST_DAYS)
    start = first + np.where(waited < days, waited, 0)
    is_past = (np.arange(len(usage)) < start[usage.customer]) | is_before_a_step(usage)
    return usage.select(~is_past) if is_past.any() else usage


def is_catching_up(usage: DailyStates) -> Mask:
    """By day, whether a meter that is back from a gap seems to have put what it missed on it."""
    amount = usage.days["usage"]
    usual = amount.where(amount > 0).groupby(usage.customer).transform("median").to_numpy()
    follows_a_gap = (np.diff(usage.times, prepend=0) > 1) & ~starts_of_runs(usage.customer)
    return np.asarray(follows_a_gap & (amount.to_numpy() > _CATCHING_UP * usual))
