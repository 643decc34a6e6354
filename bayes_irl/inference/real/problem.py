"""The `real` policy met with data: its hierarchy for the engine, and where a search starts."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from bayes_irl.arrays import Floats
from bayes_irl.inference.engine.approximation import Approximation
from bayes_irl.inference.engine.hierarchy import Hierarchy, Population, Quadratic
from bayes_irl.inference.real.kinds import Kind
from bayes_irl.inference.real.layout import Layout, with_plans
from bayes_irl.inference.real.likelihood import Likelihood
from bayes_irl.inference.specification import Specification
from bayes_irl.policy.real.coefficients import Core
from bayes_irl.policy.real.family import RealFamily
from bayes_irl.usage.census import lots
from bayes_irl.usage.daily import DailyStates
from bayes_irl.usage.variation import LEAST_REPEATS

MINOR = tuple(own for own in Core if own not in (Core.scale, Core.sensitivity))
_LONGEST_STEP = 0.7  # in any coordinate
_FIRST_GAINS = (0.1, 0.8)  # the range of a first guess at the fast gain
_SMALL = 1e-5
_MEAN_SHOCK_SD = 0.005  # on each weekday


@dataclass(frozen=True)
class Problem:
    usage: DailyStates
    likelihood: Likelihood
    design: Floats
    priors: Mapping[str, tuple[float, float]]

    @classmethod
    def of(
        cls,
        spec: Specification,
        usage: DailyStates,
        layout: Layout | None = None,
        shocks: Mapping[int, float] | None = None,
    ) -> "Problem":
        """`shocks` are by date, for a likelihood that takes them as known."""
        family = RealFamily(spec.all_terms, shocks or {})
        layout = layout or Layout.of(spec, family, usage)
        design = layout.design(with_plans(usage))
        return cls(usage, Likelihood.of(layout, family, usage), design, spec.priors)

    @property
    def layout(self) -> Layout:
        return self.likelihood.layout

    def with_kinds(self, kinds: tuple[Kind, ...]) -> "Problem":
        layout = replace(self.layout, kinds=kinds)
        return replace(self, likelihood=replace(self.likelihood, layout=layout))

    def of_kind(self, kind: Kind) -> Likelihood:
        return self.likelihood.of_kind(kind, self.usage)

    @cached_property
    def hierarchy(self) -> Hierarchy:
        layout = self.layout
        return Hierarchy(
            tuple(map(self.of_kind, layout.kinds)),
            lots(self.usage.customers.index),
            self.design,
            layout.effects,
            layout.hyperprior,
            np.full(len(layout.coordinates), _LONGEST_STEP),
            Core.sensitivity,
            self._stated if self.priors or layout.dates else None,
            MINOR,
        )

    def typical(self, shared: Floats, names: Iterable[str]) -> tuple[Floats, Floats]:
        """The typical customer's coefficients, and their gradients in the effects."""
        layout, size = self.layout, len(self.layout.coordinates)
        steps = _SMALL * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])
        named = layout.named(layout.typical_point(shared) + steps)
        values = np.array([named[name] for name in names])
        slopes = (values[:, 1 : size + 1] - values[:, size + 1 :]) / (2 * _SMALL)
        effects = layout.effects
        return values[:, 0], slopes[:, effects.coordinate] * layout.typical[effects.column]

    @cached_property
    def _balance(self) -> tuple[Floats, Floats]:
        """Rows that give each weekday's mean shock in prior sds; and their precision.

        A shock adds to its weekday and to the level, so only repeats can tell them apart. Left
        free, they would part so that large shocks mend the misfit of customers whom the weather
        moves more or less than others.
        """
        effects, weekday = self.layout.effects, np.array(self.layout.dates, np.int64) % 7
        is_on = weekday == np.arange(7)[:, None]
        repeats = is_on.sum(axis=1, keepdims=True)
        if repeats.min() < LEAST_REPEATS:  # the weekdays are then left out
            is_on, repeats = is_on.any(axis=0, keepdims=True), np.array(max(len(weekday), 1))
        rows = np.pad(is_on / repeats / _MEAN_SHOCK_SD, ((0, 0), (effects.count, 0)))
        return rows, rows.T @ rows

    def _stated(self, shared: Floats) -> Quadratic:
        """The balance of the shocks, and the user's priors. Those are on the typical customer's
        coefficients, in the user's units."""
        jacobian, precision = self._balance
        gap = jacobian @ shared
        if self.priors:
            values, slopes = self.typical(shared, self.priors)
            mean, sd = np.transpose(list(self.priors.values()))
            slopes = np.pad(slopes / sd[:, None], ((0, 0), (0, len(self.layout.dates))))
            gap, jacobian = np.append(gap, (values - mean) / sd), np.vstack([jacobian, slopes])
            precision = precision + slopes.T @ slopes
        return Quadratic(-0.5 * gap @ gap, -gap @ jacobian, precision)

    @cached_property
    def _guesses(self) -> dict[Core, pd.Series]:
        """Each customer's level, variation, memory and idle days from their own record."""
        usage, unit = self.usage, self.layout.coordinates[Core.scale].unit
        amount, days = self.likelihood.usage, np.diff(usage.customer_bounds)
        owner, logs = usage.customer[amount > 0], pd.Series(np.log(amount[amount > 0]))
        active = np.bincount(owner, minlength=len(days))
        changes = logs.groupby(owner).diff()
        steps = changes.abs().groupby(owner).mean()
        # Changes from day to day have an autocorrelation of -1/2 with no memory, and 0 with all.
        products = (changes * changes.groupby(owner).shift()).groupby(owner).mean()
        gain = (1 + 2 * products / (changes**2).groupby(owner).mean()).clip(*_FIRST_GAINS)
        fast = self.layout.coordinates[Core.fast_gain]
        guesses = {
            Core.scale: logs.groupby(owner).median() - np.log(unit),
            Core.variation: np.log(0.85 * steps + 0.01),
            Core.fast_gain: special.logit((gain - fast.low) / fast.unit),
            Core.idle: pd.Series(np.log((days - active + 0.5) / (active + 0.5))).clip(upper=-1),
        }
        return {k: guess.reindex(range(len(days))) for k, guess in guesses.items()}

    def first_points(self, shared: Floats) -> Floats:
        points = self.layout.effects.means(shared, self.design)
        for k, guess in self._guesses.items():
            points[:, k] = np.where(guess.isna(), points[:, k], guess)
        return points

    def start(self, population: Population | None = None) -> Approximation:
        """From this population, or else from the prior's at the usual customer's guesses."""
        layout, kinds = self.layout, len(self.layout.kinds)
        if population is None:
            shared = layout.effects.center.copy()
            for k, guess in self._guesses.items():
                if guess.notna().any():
                    shared[layout.effect_labels.index(layout.names[k])] = guess.median()
            population = Population(shared, layout.hyperprior.center, np.full(kinds, 1 / kinds))
        points = np.array([self.first_points(population.shared)] * kinds)
        return Approximation.at(self.hierarchy, population, points)
