"""The log-likelihood summed by group: over days, over compressed nodes, or over parts."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol, TypeVar

import numpy as np

from bayes_irl.arrays import Floats, Places, add_up, rows_of_runs
from bayes_irl.inference.paper.likelihood.days import Bounds, Derivatives, Likelihood

T = TypeVar("T")


@dataclass(frozen=True)
class Sums:
    """Run r of the likelihood belongs to group owner[r]. Results have the groups first.

    A compressed likelihood leaves out a part that is linear: `linear` · (coefficients, 1).
    """

    likelihood: Likelihood
    bounds: Bounds
    owner: Places
    groups: int
    linear: Floats | None = None

    def derivatives(self, coefficients: Floats, order: int = 2) -> Derivatives:
        if self.has_a_run_for_each_group:
            return self.likelihood.derivatives(coefficients, self.bounds, order)
        x = np.broadcast_to(coefficients, (self.groups, np.shape(coefficients)[-1]))
        sums = self.likelihood.derivatives(x[self.owner], self.bounds, order)
        if not np.array_equal(self.owner, np.arange(self.groups)):
            by_group = [add_up(part, self.owner, self.groups) for part in sums.up_to(order)]
            sums = Derivatives.of(by_group)
        if self.linear is None:
            return sums
        slopes, constant = self.linear[:, :-1], self.linear[:, -1]
        value = sums.value + ((slopes * x).sum(axis=1) + constant)
        gradient = sums.gradient + slopes if order > 0 else sums.gradient
        return Derivatives(value, gradient, sums.information)

    def value(self, coefficients: Floats) -> Floats:
        return self.derivatives(coefficients, 0).value

    def values(self, draws: Floats) -> Floats:
        """The total at each draw."""
        return np.array([self.value(x).sum() for x in draws])

    def pooled(self) -> "Sums":
        linear = None if self.linear is None else self.linear.sum(axis=0, keepdims=True)
        return Sums(self.likelihood, self.likelihood.whole, np.zeros(1, np.int64), 1, linear)

    def for_many_passes(self) -> "Sums":
        return replace(self, likelihood=self.likelihood.for_many_passes(self.bounds))

    @cached_property
    def has_a_run_for_each_group(self) -> bool:
        """Of days, and not of compressed nodes."""
        return self.linear is None and np.array_equal(self.owner, np.arange(self.groups))

    def of_runs(self, runs: Bounds) -> "Sums":
        """Of an exact likelihood, with a group for each of these runs."""
        bounds = np.append(0, np.cumsum(np.diff(self.bounds)[runs]))
        days = rows_of_runs(self.bounds, runs)
        return Sums(self.likelihood.take(days), bounds, np.arange(len(runs)), len(runs))

    def only(self, group: int) -> "Sums":
        """Of a compressed likelihood, which has one run for each group."""
        nodes = slice(self.bounds[group], self.bounds[group + 1])
        linear = np.asarray(self.linear)[group : group + 1]
        return replace(self, likelihood=self.likelihood.take(nodes), linear=linear).pooled()


class ByPart(Protocol):
    """Calls function(part, *arguments) on each part of the data, as `Problem.by_part` does."""

    def __call__(self, function: Callable[..., T], *arguments: object, label: str) -> list[T]: ...


class _Part(Protocol):
    @property
    def exact(self) -> Sums: ...


@dataclass(frozen=True)
class Passes:
    """The same for data that are not in memory: each evaluation reads them all."""

    by_part: ByPart
    is_pooled: bool = False

    def derivatives(self, coefficients: Floats, order: int = 2) -> Derivatives:
        parts = self.by_part(_derivatives, coefficients, order, label="Summing")
        sums = [np.sum(own, axis=0) for own in zip(*parts, strict=True)]
        if self.is_pooled:
            sums = [total.sum(axis=0, keepdims=True) for total in sums]
        return Derivatives(*sums)

    def value(self, coefficients: Floats) -> Floats:
        return self.derivatives(coefficients, 0).value

    def values(self, draws: Floats) -> Floats:
        return np.asarray(np.sum(self.by_part(_values, draws, label="Checking"), axis=0))

    def pooled(self) -> "Passes":
        return replace(self, is_pooled=True)


def _derivatives(part: _Part, coefficients: Floats, order: int) -> Derivatives:
    return part.exact.derivatives(coefficients, order)


def _values(part: _Part, draws: Floats) -> Floats:
    return part.exact.values(draws)
