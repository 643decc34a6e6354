"""Plans' terms as arrays, which both the bill and the policies read."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayes_irl.arrays import Floats, Mask, Places

ROUNDING = 1e-9  # amounts this close, in relative terms, are the same
Pairs = Sequence[tuple[float, float]]


class Terms(NamedTuple):
    """An entry for each plan, day or spell. Amounts are for the whole cycle that it lies in.

    Tiers and packs lie along a last axis. An entry that has fewer than others has blanks: tiers
    that start at infinity, and packs of size 0.
    """

    fee: Floats
    quota: Floats
    minimum: Floats
    price: Floats
    tier_starts: Floats  # the overage at which each starts
    tier_prices: Floats
    pack_sizes: Floats
    pack_costs: Floats
    block: Floats
    volume: Mask
    throttled: Mask
    rollover: Floats  # cycles for which unused quota is kept
    increment: Floats

    def take(self, entries: Places | Mask | int) -> "Terms":
        return Terms(*(values[entries] for values in self))

    @property
    def covered(self) -> Floats:
        """The overage that the minimum charge pays for, at graduated prices."""
        unspent = np.maximum(self.minimum - self.fee, 0.0)
        covered = np.zeros_like(unspent)
        if not unspent.any():
            return covered
        start, price = covered, self.price
        ends = [*np.moveaxis(self.tier_starts, -1, 0), np.inf]
        later_prices = [*np.moveaxis(self.tier_prices, -1, 0), price]
        with np.errstate(divide="ignore", invalid="ignore"):
            for end, later_price in zip(ends, later_prices, strict=True):
                bought = np.where(unspent > 0, np.fmin(unspent / price, end - start), 0.0)
                covered = covered + bought
                unspent = np.where(bought < end - start, 0.0, unspent - bought * price)
                start, price = end, later_price
        return np.where(np.isfinite(covered), covered, 0.0)

    def at_the_margin(self) -> "Terms":
        """As a customer meets them: what the minimum pays for is as good as quota."""
        covered = self.covered
        if not covered.any():
            return self
        return self._replace(
            fee=np.maximum(self.fee, self.minimum),
            quota=self.quota + covered,
            minimum=np.zeros_like(self.minimum),
            tier_starts=np.maximum(self.tier_starts - covered[..., None], 0.0),
        )

    def charges_like(self, other: "Terms") -> Mask:
        """By entry, whether usage costs the same on both, whatever the fee."""
        alike = np.ones(len(self.fee), bool)
        own, others = self.at_the_margin()._asdict(), other.at_the_margin()._asdict()
        for name in own.keys() - {"fee", "minimum"}:
            one, two = own[name], others[name]
            if one.ndim == 1:
                alike &= one == two
                continue
            blank = np.inf if name == "tier_starts" else 0.0
            width = max(one.shape[1], two.shape[1])
            alike &= (widened(one, width, blank) == widened(two, width, blank)).all(axis=1)
        return alike


def as_columns(pairs: Sequence[Pairs], blank: float) -> tuple[Floats, Floats]:
    """The firsts and the seconds of each entry's pairs. Missing ones are (`blank`, 0)."""
    width = max(map(len, pairs))
    padded = [[*own, *[(blank, 0.0)] * (width - len(own))] for own in pairs]
    table = np.array(padded, float).reshape(len(pairs), width, 2)
    return table[..., 0].copy(), table[..., 1].copy()


def widened(table: Floats, width: int, blank: float) -> Floats:
    return np.pad(table, ((0, 0), (0, width - table.shape[1])), constant_values=blank)


def rounded_up(amounts: Floats, step: float) -> Floats:
    """To whole steps. A step of 0 leaves an amount as it is."""
    return np.abs(np.ceil(amounts / step - ROUNDING)) * step if step else amounts
