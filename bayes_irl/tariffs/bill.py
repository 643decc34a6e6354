"""The one bill. Re-rating, replay, forecasts and offers differ only in what they pass it."""

import math
from typing import NamedTuple

import numba
import numpy as np

from bayes_irl.arrays import Floats, Mask, Places
from bayes_irl.tariffs.terms import ROUNDING, Terms

SPENT = 0.01  # of a hard cap: usage never quite reaches one, so this counts as running out
_SLIVER = 1e-5  # of a pack: less is the rounding of amounts that were once stored in 32 bits


class Spells(NamedTuple):
    """Cycles as runs of spells, and spells as runs of days that have the same terms."""

    cycle_bounds: Places  # cycle c is spells cycle_bounds[c] to cycle_bounds[c + 1]
    day_bounds: Places  # and spell s is days day_bounds[s] to day_bounds[s + 1]
    follows: Mask  # by cycle: it is the same customer's next, so quota may roll over into it
    new_plan: Mask  # by spell: the customer moves to another plan with it
    share: Floats  # by spell: of its fee and minimum, what is due. A cycle's add up to 1.

    @classmethod
    def whole(cls, cycles: int, days: int, in_a_row: int = 1) -> "Spells":
        """Cycles of one spell each, of which every `in_a_row` are one customer's."""
        bounds = np.arange(cycles + 1)
        follows = bounds[:-1] % in_a_row > 0
        return cls(bounds, bounds * days, follows, np.zeros(cycles, bool), np.ones(cycles))


class Bills(NamedTuple):
    """Shaped (sets of usage, cycles)."""

    usage: Floats
    quota: Floats  # of the plan on which the cycle ended
    rolled_over: Floats  # into the cycle
    overage: Floats
    fee: Floats
    overage_charge: Floats
    pack_charge: Floats
    minimum_charge: Floats  # what it takes to bring the other items up to the minimum
    run_out_day: Floats  # of the days that were given, from 1; or 0 if the quota lasted
    unused: Floats  # quota that rolls over into the next cycle

    @property
    def total(self) -> Floats:
        return self.fee + self.overage_charge + self.pack_charge + self.minimum_charge


class Mornings(NamedTuple):
    """Before each day's pack and usage, shaped (sets of usage, days)."""

    quota_left: Floats
    overage: Floats  # so far in the cycle
    added: Floats  # to the quota left overnight


class Days(NamedTuple):
    """What happened. Each is shaped (sets, days), or (1, days) if it is the same in all sets."""

    usage: Floats
    packs: Floats | None = None  # the size bought, or 0. One that the plan lacks is not bought.
    added: Floats | None = None  # quota that came or went overnight, beyond what the terms give
    stated: Floats | None = None  # the quota left, where it is known; it overrides the terms


def bill(terms: Terms, spells: Spells, days: Days, overage_so_far: float = 0.0) -> Bills:
    """Each cycle's items, for `terms` by spell.

    Past a hard cap, usage takes the cheapest run of one size of pack, or is cut off. With an
    `overage_so_far`, the days are the end of a cycle, and that overage has been charged already.
    """
    return _run(terms, spells, days, overage_so_far, by_day=False)[0]


def mornings(terms: Terms, spells: Spells, days: Days) -> Mornings:
    """The same walk through the days, for where each one starts."""
    return _run(terms, spells, days, 0.0, by_day=True)[1]


def _run(
    terms: Terms, spells: Spells, days: Days, overage_so_far: float, by_day: bool
) -> tuple[Bills, Mornings]:
    # Numba compiles anew for each layout of array, so all are given one.
    tables = (np.empty((1, 0)) if values is None else np.atleast_2d(values) for values in days)
    days = Days(*(_plain(np.asarray(values, float)) for values in tables))
    terms, spells = Terms(*map(_plain, terms)), Spells(*map(_plain, spells))
    sets, count = days.usage.shape
    bills = Bills(*np.zeros((len(Bills._fields), sets, len(spells.follows))))
    found = Mornings(*np.zeros((len(Mornings._fields), sets, count if by_day else 0)))
    _walk(terms, spells, days, float(overage_so_far), bills, found)
    return bills, found


def _plain(values: Floats) -> Floats:
    return np.require(values, requirements=["C", "W"])


@numba.njit(cache=True, nogil=True)
def _walk(terms, spells, days, overage_so_far, bills, found):  # type: ignore[no-untyped-def]
    """Fill in `bills`, and `found` if it has room."""
    overages = np.empty((len(spells.share), 2))  # before and after each spell
    for k in range(len(days.usage)):
        usage = days.usage[k]
        packs, added = days.packs[k % len(days.packs)], days.added[k % len(days.added)]
        stated = days.stated[0]
        opening = 0  # the customer's first cycle
        for cycle in range(len(spells.follows)):
            first, stop = spells.cycle_bounds[cycle], spells.cycle_bounds[cycle + 1]
            if not spells.follows[cycle]:
                opening = cycle
            carried = 0.0
            if cycle > opening and terms.rollover[first] > 0:
                carried = bills.unused[k, cycle - 1]
            left, overage = terms.quota[first] + carried, overage_so_far
            used = bought = adjusted = pack_charge = run_out_day = 0.0
            for spell in range(first, stop):
                if spells.new_plan[spell]:  # its quota applies at once, less the usage so far
                    balance = terms.quota[spell] + carried + bought - used
                    left, overage = max(balance, 0.0), max(-balance, 0.0)
                overages[spell, 0] = 0.0 if spell == first else overage
                spent = SPENT * terms.quota[spell] if math.isinf(terms.price[spell]) else 0.0
                for day in range(spells.day_bounds[spell], spells.day_bounds[spell + 1]):
                    change = added[day] if len(added) else 0.0
                    if len(stated) and math.isfinite(stated[day] - left):
                        change = stated[day] - left
                    left = max(left + change, 0.0)
                    adjusted += change
                    if found.quota_left.size:
                        found.quota_left[k, day], found.overage[k, day] = left, overage
                        found.added[k, day] = change
                    if len(packs) and packs[day] > 0:
                        for pack in range(terms.pack_sizes.shape[1]):
                            if terms.pack_sizes[spell, pack] == packs[day]:
                                left += packs[day]
                                bought += packs[day]
                                pack_charge += terms.pack_costs[spell, pack]
                    used += usage[day]
                    overage += max(usage[day] - left, 0.0)
                    left = max(left - usage[day], 0.0)
                    if run_out_day == 0 and left <= spent and left < math.inf:
                        run_out_day = day + 1 - spells.day_bounds[first]
                overages[spell, 1] = overage

            fee = minimum = charge = beyond = 0.0
            for spell in range(first, stop):
                before, after = overages[spell, 0], overages[spell, 1]
                fee += spells.share[spell] * terms.fee[spell]
                minimum += spells.share[spell] * terms.minimum[spell]
                beyond += after - before
                if after > before and math.isinf(terms.price[spell]):
                    pack_charge += _covering_packs(terms, spell, after - before)
                elif after > before:
                    charge += _charge(terms, spell, before, after, overage)
            bills.minimum_charge[k, cycle] = max(minimum - fee - charge - pack_charge, 0.0)
            if overage_so_far > 0 and math.isfinite(terms.price[first]):
                charge -= _charge(terms, first, 0.0, overage_so_far, overage_so_far)
            bills.usage[k, cycle], bills.overage[k, cycle] = used, beyond - overage_so_far
            bills.fee[k, cycle], bills.overage_charge[k, cycle] = fee, charge
            bills.pack_charge[k, cycle], bills.run_out_day[k, cycle] = pack_charge, run_out_day
            bills.quota[k, cycle], bills.rolled_over[k, cycle] = terms.quota[stop - 1], carried

            # The oldest quota is used first, so what is left is the newest. Packs are not kept.
            quota, lasts = terms.quota[stop - 1], terms.rollover[stop - 1]
            if lasts > 0 and quota < math.inf:
                unused = max(quota + carried + adjusted - used, 0.0)
                if lasts <= cycle - opening:
                    unused = min(unused, bills.quota[k, cycle + 1 - int(lasts) : cycle + 1].sum())
                bills.unused[k, cycle] = unused


@numba.njit(cache=True, nogil=True)
def _charge(terms: Terms, spell: int, before: float, after: float, in_all: float) -> float:
    """For the overage between `before` and `after`, in a cycle that has so much `in_all`."""
    block = terms.block[spell]
    if block > 0:  # a block costs the price of the day on which it is begun
        before = math.ceil(before / block - ROUNDING) * block
        after = math.ceil(after / block - ROUNDING) * block
        in_all = math.ceil(in_all / block - ROUNDING) * block
    price = terms.price[spell]
    charge = price * (after - before)
    for tier in range(terms.tier_starts.shape[1]):
        start, step = terms.tier_starts[spell, tier], terms.tier_prices[spell, tier] - price
        if not terms.volume[spell]:
            charge += step * max(after - max(before, start), 0.0)
        elif in_all > start * (1 + ROUNDING):
            charge += step * (after - before)
        price += step
    return float(charge)


@numba.njit(cache=True, nogil=True)
def _covering_packs(terms: Terms, spell: int, excess: float) -> float:
    cheapest = math.inf
    for pack in range(terms.pack_sizes.shape[1]):
        size = terms.pack_sizes[spell, pack]
        if size > 0:
            count = math.ceil(excess / size - _SLIVER)
            cheapest = min(cheapest, count * terms.pack_costs[spell, pack])
    return cheapest if cheapest < math.inf else 0.0
