"""A specification met with data: the likelihood, its prior and the posterior's mode."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TypeVar, cast

import numpy as np
import pandas as pd

from bayes_irl.arrays import Floats, Places, add_up
from bayes_irl.inference.mode import Concave, Mode, Prior, find_mode
from bayes_irl.inference.paper.identification import Unidentified, unidentified
from bayes_irl.inference.paper.laplace import spread_out
from bayes_irl.inference.paper.likelihood import compression
from bayes_irl.inference.paper.likelihood.ahead import require_centred_covariates
from bayes_irl.inference.paper.likelihood.compression import Compression
from bayes_irl.inference.paper.likelihood.days import Likelihood
from bayes_irl.inference.paper.likelihood.sums import Passes, Sums
from bayes_irl.inference.paper.log_odds import Bent
from bayes_irl.inference.paper.priors import (
    ChosenPrior,
    chosen_prior,
    default_prior,
    starting_points,
)
from bayes_irl.inference.paper.scales import Scales, Totals
from bayes_irl.inference.screening import Screen, to_fit
from bayes_irl.inference.specification import Specification
from bayes_irl.policy.paper import PaperFamily
from bayes_irl.reading.partitions.stored import Partitions
from bayes_irl.usage.daily import DailyStates, require_attribute

# A default prior this much wider moves no estimate by more than 1e-10 of its size, yet keeps
# one finite where the likelihood has no maximum.
_FLAT = 1e5

T = TypeVar("T")


@dataclass(frozen=True)
class Problem:
    """The prior and mode are those of the pooled problem, in which all have the same coefficients.

    With `whole`, the likelihood is that of all its parts, and `usage` is only its sample.
    """

    spec: Specification
    usage: DailyStates
    whole: Partitions | None = None
    compress: bool = False
    progress: bool = False
    given_scales: Scales | None = None
    set_apart: Mapping[str, str] = field(default_factory=dict)  # who is not in `usage`, and why

    @classmethod
    def of(
        cls, spec: Specification, source: DailyStates | Partitions, compress: bool, progress: bool
    ) -> "Problem":
        if isinstance(source, DailyStates):
            usage, whole = source, None
        else:
            usage, whole = source.sample, source
        if "customer" in spec.levels:
            whole, compress = None, False
        set_apart = Screen.of(usage, spec.levels).reasons(whole or usage, progress)
        described = to_fit(usage, set_apart)
        if spec.foresight:
            require_centred_covariates(spec.family(usage).columns, usage)
        return cls(spec.for_usage(usage), described, whole, compress, progress, set_apart=set_apart)

    @cached_property
    def family(self) -> PaperFamily:
        return cast("PaperFamily", self.spec.family(self.usage))

    @cached_property
    def likelihood(self) -> Likelihood:
        return Likelihood.of(self.family, self.usage)

    @cached_property
    def segments(self) -> pd.Index:
        return pd.Index(sorted(self.usage.census.segments), dtype="str")

    @cached_property
    def owner(self) -> Places:
        """Each customer's group: the only one, their segment, or their own."""
        if self.spec.by == "segment":
            return self.segments.get_indexer(require_attribute(self.usage.customers, "segment"))
        if self.spec.by:
            return np.arange(len(self.usage.customers))
        return np.zeros(len(self.usage.customers), np.int64)

    @property
    def groups(self) -> int:
        return len(self.segments) if self.spec.by == "segment" else int(self.owner[-1]) + 1

    def by_part(self, function: Callable[..., T], *arguments: object, label: str) -> list[T]:
        """function(problem, *arguments) for each part of the data, wherever that is."""
        if self.whole is None and (self.usage.part_count == 1 or not self.compress):
            return [function(self, *arguments)]
        work = partial(_on_part, function, self.spec, self.set_apart, arguments)
        found = (self.whole or self.usage).map_parts(work, label if self.progress else None)
        return [result for result in found if result is not None]

    @cached_property
    def scales(self) -> Scales:
        if self.given_scales:
            return self.given_scales
        sums = Totals.added(self.by_part(_totals, label="Measuring"))
        return Scales.of(sums, self.family, self.usage)

    @cached_property
    def activity(self) -> Floats:
        """By group, its total usage and its days with any."""
        a, starts = self.likelihood.usage, self.usage.customer_bounds[:-1]
        return add_up(np.add.reduceat([a, a > 0], starts, axis=1).T, self.owner, self.groups)

    @cached_property
    def exact(self) -> Sums:
        """Over the days in memory."""
        sums = Sums(self.likelihood, self.usage.customer_bounds, self.owner, self.groups)
        return sums if self.spec.by else sums.pooled()

    @property
    def passes(self) -> Passes:
        return Passes(self.by_part)

    @cached_property
    def compressed(self) -> Compression:
        if not self.compress or self.scales.totals.days < compression.MIN_DAYS:
            return Compression(None, {})
        return compression.compress(self, self._trials)

    @cached_property
    def sums(self) -> Sums | Passes:
        """The likelihood by group that the fit uses."""
        in_memory = self.whole is None or not self.usage.is_sample
        return self.compressed.sums or (self.exact if in_memory else self.passes)

    def _trials(self, sums: Sums) -> Floats:
        """Each group's own mode, and draws from well out in its posterior."""
        starts = [find_mode(sums.pooled(), self.prior, self._starts).point]
        own = (sums.only(group) for group in range(sums.groups))
        found = [spread_out(one, self.prior, find_mode(one, self.prior, starts)) for one in own]
        return np.stack(found, axis=1)

    @property
    def _starts(self) -> list[Floats]:
        return starting_points(self.family, self.scales)

    @cached_property
    def default(self) -> Prior:
        return default_prior(self.family, self.scales)

    @cached_property
    def _chosen(self) -> ChosenPrior:
        cycles = self.usage.census.cycles if self.whole else self.usage.cycle_count
        return chosen_prior(self.spec, self.default, self.scales, cycles)

    @property
    def prior(self) -> Prior:
        return self._chosen.prior

    @property
    def stated(self) -> Prior:
        """The user's priors and penalty alone: flat where the default would apply."""
        return self.prior.widened(self._chosen.is_default, np.inf)

    @property
    def _pooled(self) -> Concave:
        place = self.family.foresight_place
        return self.sums.pooled() if place is None else Bent(self.sums.pooled(), place)

    @cached_property
    def default_mode(self) -> Mode:
        return find_mode(self._pooled, self.default, self._starts)

    @cached_property
    def mode(self) -> Mode:
        return self.default_mode if self._chosen.is_default.all() else self._mode_under(self.prior)

    @cached_property
    def _identification(self) -> Unidentified:
        return unidentified(self.family, self.scales, self.default_mode, self.default)

    @property
    def unidentified(self) -> dict[str, str]:
        return self._identification.reasons

    def estimate(self) -> tuple[Mode, dict[str, str]]:
        """The paper's estimate, and what it cannot identify: no default prior unless needed."""
        reasons = self.unidentified
        free = self._chosen.is_default & ~self._identification.needs_prior
        while free.any():
            mode = self._mode_under(self.prior.widened(free, _FLAT))
            runaway = free & (mode.sd > 1e3 * self.default.scale)
            if not runaway.any():
                return mode, reasons
            names = np.array(self.spec.names)[runaway].tolist()
            why = "the likelihood has no maximum, with so few days"
            reasons = dict.fromkeys(names, why) | reasons
            free &= ~runaway
        return self.mode, reasons

    def _mode_under(self, prior: Prior) -> Mode:
        return find_mode(self._pooled, prior, [self.default_mode.point])


def _on_part(
    function: Callable[..., T],
    spec: Specification,
    set_apart: Mapping[str, str],
    arguments: tuple[object, ...],
    part: DailyStates,
    number: int,
) -> T | None:
    if all(customer in set_apart for customer in part.customers.index):
        return None
    return function(Problem(spec, to_fit(part, set_apart)), *arguments)


def _totals(part: Problem) -> Totals:
    return Totals.of(part.likelihood, part.usage, part.activity)
