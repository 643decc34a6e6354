"""The flexible policy met with data: its likelihood, design and the user's priors."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayes_irl.arrays import Floats, Places
from bayes_irl.inference.real.layout import Kind, Layout, with_plans
from bayes_irl.inference.real.likelihood import Likelihood
from bayes_irl.inference.specification import Specification
from bayes_irl.policy.real.coefficients import Core
from bayes_irl.policy.real.family import RealFamily
from bayes_irl.usage.daily import DailyStates

SPREAD_SD = 1.0  # of the prior on the logarithm of each spread
SHARE_WEIGHT = 0.7  # of the Dirichlet prior on the kinds' shares, for each
_MANY_DAYS = 300_000
_STEP = 1e-5


class Stated(NamedTuple):
    """The user's priors at a point: each one's gap in sds, and its gradient in the effects."""

    gaps: Floats
    jacobian: Floats


def family_of(spec: Specification) -> RealFamily:
    return RealFamily(spec.all_terms)


@dataclass(frozen=True)
class Problem:
    family: RealFamily
    likelihood: Likelihood
    priors: Mapping[str, tuple[float, float]]

    @classmethod
    def of(cls, spec: Specification, usage: DailyStates, layout: Layout | None = None) -> "Problem":
        family = family_of(spec)
        layout = layout or Layout.of(spec, family, usage)
        return cls(family, Likelihood.of(layout, family, usage), spec.priors)

    @property
    def layout(self) -> Layout:
        return self.likelihood.layout

    @property
    def usage(self) -> DailyStates:
        return self.likelihood.usage

    @property
    def is_large(self) -> bool:
        """Whether a pass over the days takes so long that the correction must make fewer."""
        return len(self.usage) > _MANY_DAYS

    @cached_property
    def design(self) -> Floats:
        """A row for each of the likelihood's runs."""
        return np.asarray(self.layout.design(with_plans(self.usage))[self.likelihood.owner])

    @cached_property
    def last_run(self) -> Places:
        """Each customer's. The first has their own number, and one with a rival mode has two."""
        owner, last = self.likelihood.owner, np.arange(len(self.usage.customers))
        last[owner[len(last) :]] = np.arange(len(last), len(owner))
        return last

    def by_customer(self, logs: Floats) -> Floats:
        """Logarithms by run (last axis), with each customer's added up."""
        first, further = np.split(logs.copy(), [len(self.usage.customers)], axis=-1)
        split = self.likelihood.owner[first.shape[-1] :]
        first[..., split] = np.logaddexp(first[..., split], further)
        return first

    def with_kinds(self, kinds: tuple[Kind, ...]) -> "Problem":
        layout = replace(self.layout, kinds=kinds)
        return replace(self, likelihood=replace(self.likelihood, layout=layout))

    def coordinates(self, shared: Floats, own: Floats) -> Floats:
        """From the customers' own deviations, shaped (..., customers, varying)."""
        means = self.layout.means(shared, self.design)
        x = np.broadcast_to(means, (*own.shape[:-1], means.shape[-1])).copy()
        x[..., list(self.layout.varying)] += own
        return x

    def shocks(self, shared: Floats) -> Floats:
        return shared[len(self.layout.effects.center) :]

    def stated(self, shared: Floats) -> Stated:
        """They are on the typical customer's coefficients, in the user's units."""
        layout, size = self.layout, len(self.layout.coordinates)
        if not self.priors:
            return Stated(np.zeros(0), np.zeros((0, len(layout.effects.center))))
        x = layout.means(shared, layout.typical[None])
        points = np.vstack([x, x + _STEP * np.eye(size), x - _STEP * np.eye(size)])
        coefficients = layout.coefficients(points)
        named = dict(zip(layout.names, coefficients.T, strict=True))
        named["eta"] = coefficients[:, Core.sensitivity] * self.family.eta_per_sensitivity(
            coefficients
        )
        gaps = np.array([(named[name] - mean) / sd for name, (mean, sd) in self.priors.items()])
        slopes = (gaps[:, 1 : size + 1] - gaps[:, size + 1 :]) / (2 * _STEP)
        jacobian = np.array([layout.pulled(row[None], layout.typical[None]) for row in slopes])
        return Stated(gaps[:, 0], jacobian)
