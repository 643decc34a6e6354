"""The log-likelihood of daily states and its derivatives, summed over runs of days."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_irl.arrays import Floats, Places, Values
from bayes_irl.inference.paper.likelihood.ahead import Ahead, Recorded
from bayes_irl.policy.family import ROW_OF_SLOT, Family
from bayes_irl.policy.foresight.planner import PlannerFamily
from bayes_irl.policy.kernel import linear_model, many_kinks, one_kink
from bayes_irl.policy.kernel.rows import FURTHER, LOG_NORMALISER, MEANS
from bayes_irl.threads import in_threads
from bayes_irl.usage.daily import DailyStates
from bayes_irl.usage.state import State

Bounds = Places

_CHUNK = 2**15  # days at a time, so that the working memory stays small at any size


class Derivatives(NamedTuple):
    """A log-likelihood by run or by group. Parts beyond the order asked for have no terms."""

    value: Floats  # (runs,)
    gradient: Floats  # (runs, terms)
    information: Floats  # (runs, terms, terms): minus the Hessian, or for planners its mean

    @classmethod
    def of(cls, parts: Sequence[Floats]) -> "Derivatives":
        """From the first one, two or three parts. The others are left empty."""
        runs = len(parts[0])
        empty = [np.empty((runs, 0)), np.empty((runs, 0, 0))]
        return cls(*parts, *empty[len(parts) - 1 :])

    def up_to(self, order: int) -> tuple[Floats, ...]:
        """The parts that an evaluation to this order fills."""
        return self[: order + 1]


class _Chunk(NamedTuple):
    runs: slice  # that have days in it
    days: "Likelihood"
    bounds: Bounds  # of those runs, within it


@dataclass(frozen=True)
class Likelihood:
    """Run g is days bounds[g] to bounds[g + 1], and has row g of the coefficients.

    Every result has the runs on its first axis. Without bounds, all days are one run. The first
    axis of the data is a day's options, a pack or none, of which number 0 was taken.
    """

    family: Family
    terms: Places  # the term and the natural parameter of each row of features
    slots: Places
    features: Floats  # (options, rows, days)
    offset: Floats  # (options, natural parameters, days)
    knots: Floats  # (options, knots, days)
    usage: Floats
    weights: Floats | None = None
    ahead: Ahead | None = None  # for planners
    chunks: tuple[_Chunk, ...] = ()  # see `for_many_passes`

    @classmethod
    def of(cls, family: Family, usage: DailyStates) -> "Likelihood":
        state = usage.state(family.columns)
        return cls.at(family, state, usage.days["usage"].to_numpy(), usage.bought)

    @classmethod
    def at(cls, family: Family, state: State, usage: Floats, bought: Values = 0.0) -> "Likelihood":
        taken = state.option_of(bought)
        others = (np.where(taken == n, 0, n) for n in range(1, 1 + len(state.packs)))
        states = [state.with_pack(option) for option in (taken, *others)]

        def stacked(by_option: list[list[Values]]) -> Floats:
            shaped = [[np.broadcast_to(x, len(usage)) for x in own] for own in by_option]
            return np.array(shaped, float)

        contributions = [family.contributions(own) for own in states]
        terms = np.array([one.term for one in contributions[0]])
        slots = np.array([one.row for one in contributions[0]])
        features = stacked([[one.feature for one in own] for own in contributions])
        knots = stacked([family.knots(own) for own in states])
        offsets = [family.offset(own) for own in states]
        if knots.shape[:2] == (1, 1) and slots.max() < FURTHER:  # then the weight cancels
            offset = stacked([own.rows for own in offsets])
        else:
            offset = stacked([[*own.rows, own.weight] for own in offsets])
        ahead = Ahead.of(family, state) if isinstance(family, PlannerFamily) else None
        return cls(family, terms, slots, features, offset, knots, usage, ahead=ahead)

    @property
    def is_plain(self) -> bool:
        """One kink and no packs, which the fused kernel handles."""
        return self.offset.shape[1] == FURTHER

    @property
    def quota(self) -> Floats:
        return self.knots[0, 0]

    @property
    def recorded(self) -> Recorded:
        return self.terms, self.slots, self.features, self.offset, self.knots, self.usage

    @property
    def whole(self) -> Bounds:
        return np.array([0, len(self.usage)])

    @cached_property
    def _by_term(self) -> Floats:
        return np.eye(self.terms.max() + 1)[self.terms]

    def take(self, days: slice | Bounds) -> "Likelihood":
        """The likelihood of these days alone."""

        def taken(values: Floats) -> Floats:
            return np.ascontiguousarray(values[..., days])

        return replace(
            self,
            features=taken(self.features),
            offset=taken(self.offset),
            knots=taken(self.knots),
            usage=taken(self.usage),
            weights=None if self.weights is None else taken(self.weights),
            ahead=self.ahead.take(days) if self.ahead else None,
            chunks=(),
        )

    def for_many_passes(self, bounds: Bounds) -> "Likelihood":
        """For these runs only. It keeps its chunks, and leaves any threads to the caller."""
        if self.ahead:
            return self
        starts = range(0, len(self.usage), _CHUNK)
        return replace(self, chunks=tuple(self._chunk(start, bounds) for start in starts))

    def _chunk(self, start: int, bounds: Bounds) -> _Chunk:
        part = self if len(self.usage) <= _CHUNK else self.take(slice(start, start + _CHUNK))
        first = np.searchsorted(bounds, start, "right") - 1
        last = np.searchsorted(bounds, start + len(part.usage))
        within = np.clip(bounds[first : last + 1] - start, 0, len(part.usage))
        return _Chunk(slice(first, last), part, within)

    def with_terms(self, slot: str, features: Floats) -> "Likelihood":
        """With a further term on this slot for each row of `features`."""
        new, options = self.terms.max() + 1 + np.arange(len(features)), len(self.features)
        return replace(
            self,
            terms=np.append(self.terms, new),
            slots=np.append(self.slots, np.full(len(new), ROW_OF_SLOT[slot])),
            features=np.hstack([self.features, np.tile(features, (options, 1, 1))]),
        )

    def statistics(self) -> Floats:
        """What each natural parameter multiplies in the log density, a row for each."""
        a = self.usage
        if self.is_plain:
            return np.array([a, -0.5 * a**2, -np.maximum(a - self.quota, 0), a == 0])
        return np.vstack([many_kinks.statistics(self.knots[0], a), np.ones(len(a))])

    def observed(self) -> Floats:
        """What each coefficient multiplies, shaped (terms, days)."""
        values: Floats = self.features[0] * self.statistics()[self.slots]
        count = len(self._by_term.T)
        np.add.at(values, self.terms[count:], values[count:].copy())
        return values[:count]

    def value(self, coefficients: Floats, bounds: Bounds | None = None) -> Floats:
        return self.derivatives(coefficients, bounds, order=0).value

    def derivatives(
        self, coefficients: Floats, bounds: Bounds | None = None, order: int = 2
    ) -> Derivatives:
        """By run, to `order`, at coefficients shaped (terms,) or (runs, terms)."""
        edges = self.whole if bounds is None else bounds
        runs = len(edges) - 1
        by_term = self._by_term
        rows, terms = by_term.shape
        by_run = coefficients
        if np.shape(coefficients) != (runs, terms):
            by_run = np.broadcast_to(coefficients, (runs, terms))
        if self.ahead:
            run = np.repeat(np.arange(runs), np.diff(edges))
            return Derivatives.of(self.ahead.sums(self.recorded, by_run, run, run, order))
        by_row = by_run[:, self.terms]

        def summed(chunk: _Chunk) -> tuple[slice, list[Floats]]:
            own = np.ascontiguousarray(by_row[chunk.runs])
            return chunk.runs, chunk.days.sums_by_row(own, chunk.bounds, order)

        if self.chunks:
            found = [summed(chunk) for chunk in self.chunks]
        else:
            starts = range(0, len(self.usage), _CHUNK)
            found = in_threads(lambda start: summed(self._chunk(start, edges)), starts)
        totals = [np.zeros((runs, *[rows] * k)) for k in range(order + 1)]
        for at, sums in found:
            for total, value in zip(totals, sums, strict=False):
                total[at] += value
        value, gradient, information = Derivatives.of(totals)
        if rows > terms and order > 0:
            gradient = gradient @ by_term
        if rows > terms and order > 1:
            information = by_term.T @ information @ by_term
        return Derivatives(value, gradient, information)

    def sums_by_row(self, coefficients: Floats, bounds: Bounds, order: int) -> list[Floats]:
        """The derivatives up to `order`, with a coefficient for each row of features."""
        if self.is_plain:
            return self._plain_sums(coefficients, bounds, order)
        return self._general_sums(coefficients, bounds, order)

    def _plain_sums(self, coefficients: Floats, bounds: Bounds, order: int) -> list[Floats]:
        design = (self.features[0], self.slots, bounds)
        linear = (coefficients, self.offset[0], *design)
        if order < 2 and self.weights is None:
            return list(linear_model.run_totals(*linear, self.quota, self.usage)[: order + 1])
        logp, scores = linear_model.log_likelihood(*linear, self.quota, self.usage)
        weights = np.ones(len(logp)) if self.weights is None else self.weights
        with np.errstate(invalid="ignore"):  # no weight makes up for a day with no distribution
            sums = [np.add.reduceat(np.where(logp > -np.inf, weights * logp, logp), bounds[:-1])]
        if order > 0:
            sums.append(linear_model.feature_sums(scores, weights, *design))
        if order > 1:
            entries = one_kink.covariance(*linear_model.natural_parameters(*linear), self.quota)
            sums.append(_sandwich(entries[one_kink.COVARIANCE_ROW], weights, *design))
        return sums

    def _general_sums(self, coefficients: Floats, bounds: Bounds, order: int) -> list[Floats]:
        linear = (coefficients, self.offset, self.features, self.slots, bounds)
        logp, gradient = many_kinks.log_likelihood(*linear, self.knots, self.usage)
        sums = [np.add.reduceat(logp, bounds[:-1])]
        if order > 0:
            sums.append(many_kinks.run_sums(gradient, np.ones(len(logp)), bounds))
        if order > 1:
            with np.errstate(invalid="ignore"):
                sums.append(self._general_information(coefficients, bounds))
        return sums

    def _general_information(self, coefficients: Floats, bounds: Bounds) -> Floats:
        """The covariance of the features within each option, plus that between the options."""
        values, means, within = [], [], []
        for offset, features, knots in zip(self.offset, self.features, self.knots, strict=True):
            natural = linear_model.natural_parameters(
                coefficients, offset, features, self.slots, bounds
            )
            pieces, expected = many_kinks.split(natural, knots)
            values.append(expected[LOG_NORMALISER] + natural[-1])
            statistics = np.vstack([expected[MEANS:], np.ones(len(self.usage))])
            means.append(features * statistics[self.slots])
            within.append(many_kinks.covariance(pieces, expected, knots))
        shares = special.softmax(values, axis=0)
        total = np.zeros((len(bounds) - 1, *[len(self.slots)] * 2))
        mean = np.einsum("on,orn->rn", shares, means)
        for share, own, covariance, features in zip(
            shares, means, within, self.features, strict=True
        ):
            padded = np.pad(covariance, [(0, 1), (0, 1), (0, 0)])
            total += _sandwich(padded, share, features, self.slots, bounds)
            if len(shares) > 1:
                ones = np.ones((1, 1, len(share)))
                total += _sandwich(ones, share, own - mean, 0 * self.slots, bounds)
        return total


def _sandwich(
    covariance: Floats, weights: Floats, features: Floats, slots: Places, bounds: Bounds
) -> Floats:
    """Σ weight × feature j × covariance[slot j, slot k] × feature k, by run."""
    rows = [
        linear_model.feature_sums(covariance[slot], weights * feature, features, slots, bounds)
        for slot, feature in zip(slots, features, strict=True)
    ]
    return np.stack(rows, axis=1)
