"""The soft Bellman recursion in plain NumPy, by brute force on an even grid."""

from itertools import pairwise

import numpy as np
from scipy import interpolate, special

_GAUSS = 0.5 + np.array([-1, 1]) / 12**0.5  # two points in each cell of usage


class Planner:
    """V[d] and the expected totals, as functions of the balance: quota left, or minus the overage.

    The plan's quota, tiers and packs must be multiples of `step`. `slope` is what covariates add,
    and `tails` are (knot, coefficient) pairs.
    """

    def __init__(self, utility, foresight, plan, step=2.0, largest=240.0, slope=0.0, tails=()):
        self.u, self.foresight, self.plan = utility, foresight, plan
        self.slope, self.tails = slope, tails
        self.lowest = plan.quota - max([plan.quota, *dict(plan.tiers)])
        highest = plan.quota + 4 * max([0, *dict(plan.packs)])
        self.grid = np.arange(self.lowest, highest + step / 2, step)
        self.usage = np.append(0, (np.arange(0, largest, step)[:, None] + step * _GAUSS).ravel())
        self.log_width = np.where(self.usage > 0, np.log(step / 2), 0)
        self.value, self.totals = [0 * self.grid], np.zeros((len(self.grid), 2))
        for d in range(1, plan.days + 1):
            logs, left = self._options(d, self.grid[:, None], self.usage)
            self.value.append(special.logsumexp(logs + self.log_width, axis=(0, 2)))
            chances = np.exp(logs + self.log_width - self.value[-1][:, None])
            overage = np.minimum(np.maximum(-left, 0), self.usage)
            today = np.stack([self.usage + 0 * left, overage], axis=-1)
            self.totals = np.einsum("oqa,oqak->qk", chances, today + self._at(self.totals, left))

    def _at(self, table, balance):
        """A spline between each two points at which the price changes."""
        balance = balance.clip(self.lowest, self.grid[-1])
        ends = sorted({0, self.grid[-1], *(self.plan.quota - t for t, _ in self.plan.tiers)})
        found = np.empty(balance.shape + table.shape[1:])
        for low, high in pairwise(ends):
            own, inside = (self.grid >= low) & (self.grid <= high), balance >= low
            found[inside] = interpolate.CubicSpline(self.grid[own], table[own])(balance[inside])
        return found

    def _charges(self, balance, a):
        plan = self.plan
        if np.isinf(plan.price):
            return np.where(a > balance, np.inf, 0)
        return plan.bill(plan.quota - balance + a) - plan.bill(plan.quota - balance)

    def _options(self, d, balance, a):
        """For no pack and for each one: the log weight of this usage, and the balance it leaves."""
        u, logs, lefts = self.u, [], []
        for size, cost in [(0, 0), *self.plan.packs]:
            q = balance + size
            log = (u.mu + self.slope + u.gamma * d) * a - u.beta * a**2 / 2
            log = log + sum(c * np.maximum(a - knot, 0) for knot, c in self.tails)
            log = log - u.eta * (cost + self._charges(q, a))
            log = log + (a == 0) * (u.idle + u.kappa * q.clip(0, self.plan.quota))
            if self.plan.throttled:
                log = log - u.extra["throttle"] * np.maximum(a - q, 0)
            if size:
                log = log + u.extra["pack"] + u.extra["pack_need"] * size / q
                log = log + u.extra["pack_days"] * np.log(d)
            logs.append(log + self.foresight * self._at(self.value[d - 1], q - a))
            lefts.append(q - a)
        return np.array(logs), np.array(lefts)

    def log_partition(self, balance, d):
        return self._at(self.value[d], np.asarray(balance, float))

    def logp(self, a, balance, d, option=0):
        a, balance = np.broadcast_arrays(np.asarray(a, float), np.asarray(balance, float))
        return self._options(d, balance, a)[0][option] - self.log_partition(balance, d)

    def mean(self, balance, d):
        """Of the day's usage, at a point of the grid."""
        logs, _ = self._options(d, np.array([float(balance)]), self.usage)
        return special.softmax(logs + self.log_width).sum(axis=0) @ self.usage

    @property
    def cycle(self):
        """The expected usage and overage of a whole cycle."""
        return self._at(self.totals, np.array([self.plan.quota]))[0]
