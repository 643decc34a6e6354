"""A hierarchical specification met with data: its groups, priors and likelihood by group."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayes_irl.arrays import Floats, Places
from bayes_irl.errors import InputError
from bayes_irl.inference.mode import Prior
from bayes_irl.inference.paper.coordinates import BETA, MU, Coordinates, GroupCoordinates
from bayes_irl.inference.paper.group_likelihood import GroupLikelihood
from bayes_irl.inference.paper.layout import Layout
from bayes_irl.inference.paper.problem import Problem
from bayes_irl.inference.predictors import predictors_from
from bayes_irl.policy.terms import FORESIGHT, PAPER
from bayes_irl.usage.daily import require_attribute


@dataclass(frozen=True)
class Level:
    name: str
    labels: pd.Index
    parent: Places  # in the level above; all 0 at the top


def _loading_order(problem: Problem) -> list[int]:
    """Each coordinate loads on those before it. Added terms on the slope come early, as every day
    informs them: loadings on a coordinate that few days inform lie on a thin shell, which NUTS
    crosses very slowly."""
    terms = problem.family.terms
    added = [k for k, term in enumerate(terms) if term.on == "slope" and term not in PAPER]
    first = [MU, BETA, *added]
    return first + [k for k in range(len(terms)) if k not in first]


@dataclass(frozen=True)
class Structure:
    """The groups of the last level have coefficients of their own."""

    problem: Problem
    layout: Layout
    levels: tuple[Level, ...]

    @classmethod
    def of(cls, problem: Problem) -> "Structure":
        spec, customers = problem.spec, problem.usage.customers
        levels, owner = [], np.zeros(len(customers), np.int64)
        if "segment" in spec.levels:
            owner, labels = pd.factorize(require_attribute(customers, "segment"), sort=True)
            levels.append(Level("segment", labels, np.zeros(len(labels), np.int64)))
        if "customer" in spec.levels:
            levels.append(Level("customer", customers.index, owner))
        # Tails follow the scale unless listed: one customer has too few spikes to settle theirs.
        # Nor can one customer's days tell their foresight from their eta.
        usual = [t.name for t in spec.all_terms if t.on != "tail" and t != FORESIGHT]
        vary = set(spec.vary or ["scale", *usual])
        # A coefficient that all the data cannot identify has no spread to find.
        vary -= {name for name in problem.unidentified if name not in ("mu", "beta")}
        if not vary:
            raise InputError(
                f"The data cannot identify {' or '.join(spec.vary or ())}, so it cannot vary. "
                "Let something else vary, or fit the pooled model."
            )
        moves = [name in vary for name in spec.names]
        if "scale" in vary:
            moves[BETA] = moves[MU] or moves[BETA]
            moves[MU] = True
        layout = Layout(
            Coordinates.of(problem, vary),
            spec.levels,
            (*spec.names, *vary & {"scale"}),
            tuple(k for k in reversed(_loading_order(problem)) if moves[k]),
            predictors_from(customers, spec.predictors),
        )
        return cls(problem, layout, tuple(levels))

    @cached_property
    def chart(self) -> GroupCoordinates:
        return GroupCoordinates.of(self.layout.chart, self.problem)

    @cached_property
    def likelihood(self) -> GroupLikelihood:
        return GroupLikelihood(self.chart, self.problem.sums)

    @property
    def activity(self) -> Floats:
        """Each group's total usage, and its days with any."""
        if self.problem.spec.by == "segment":
            return self.problem.scales.totals.activity.T
        return self.problem.activity.T

    @cached_property
    def shares(self) -> Floats | None:
        """Of the customers, by segment. The reported coefficients are means over these very
        segments, as a few of them say little about the population of all possible ones."""
        if self.levels[0].name != "segment":
            return None
        counts = np.array([self.problem.usage.census.segments[s] for s in self.levels[0].labels])
        return counts / counts.sum()

    @cached_property
    def design(self) -> Floats:
        """The predictors of the last level's groups."""
        groups = len(self.levels[-1].labels)
        return self.layout.design(self.problem.usage.customers)[:groups]

    @cached_property
    def center(self) -> Floats:
        """The coordinates of a plain customer: of typical size and spread, with no other term."""
        center, sharpness = np.zeros(self.layout.terms), self.problem.scales.sharpness
        center[BETA] = np.log(sharpness)
        if not self.layout.scaled:
            center[MU] = sharpness - 1
        return center

    @cached_property
    def population_prior(self) -> Prior:
        scale = self.problem.default.scale * self.problem.scales.units
        scale[BETA] = 2.5
        if self.layout.scaled:
            scale[MU] = 2.5
            scale[self._on("idle")] = 5.0
            scale[self._on("tail")] = max(10.0, 0.5 * self.problem.scales.sharpness)
        return Prior.gaussian(self.center, scale)

    @cached_property
    def sizes(self) -> Floats:
        """How much each coordinate might plausibly differ between groups."""
        scales = self.problem.scales
        pooled = self.problem.default_mode.point - self.problem.default.center
        sizes = np.hypot(1.5 * np.sqrt(scales.sharpness), 0.3 * pooled * scales.units)
        sizes[BETA] = 1.0
        if self.layout.scaled:
            sizes[MU] = 1.0
            sizes[self._on("idle")] = 2.0
        return sizes

    def _on(self, slot: str) -> list[int]:
        """The coordinates of the terms on a slot. With a scale, those on `idle` are log odds."""
        terms = enumerate(self.problem.family.terms)
        return [k for k, term in terms if term.on == slot and term != FORESIGHT]

    @cached_property
    def hyperprior(self) -> Prior:
        """Half-normal spreads; normal loadings and effects."""
        layout, sizes = self.layout, self.sizes[list(self.layout.varying)]
        scale = np.concatenate(
            [
                *[sizes] * len(layout.by),
                [(2 if on == MU else 1) * self.sizes[k] / self.sizes[on] for k, on in layout.pairs],
                *[sizes] * len(layout.predictors),
            ]
        )
        lower = np.where(np.arange(len(scale)) < layout.spreads, 0.0, -np.inf)
        return Prior.gaussian(np.zeros(len(scale)), scale, lower)
