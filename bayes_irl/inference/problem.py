"""A specification met with data: the likelihood, its prior and the posterior's mode."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_irl.errors import InputError
from bayes_irl.inference.identification import unidentified
from bayes_irl.inference.likelihood import Likelihood
from bayes_irl.inference.mode import Mode, find_mode, starting_points
from bayes_irl.inference.priors import Mask, Prior, Scales, chosen_prior, default_prior
from bayes_irl.inference.specification import Specification
from bayes_irl.policy.usage import Usage

# A default prior this much wider moves no estimate by more than 1e-10 of its size, yet keeps
# one finite where the likelihood has no maximum.
_FLAT = 1e5


@dataclass(frozen=True)
class Problem:
    """The pooled problem: every customer has the same coefficients."""

    spec: Specification
    usage: Usage

    def __post_init__(self) -> None:
        if not isinstance(self.usage, Usage):
            raise InputError("A model needs a Usage. Make one with read_usage(table, plans=...).")

    @cached_property
    def likelihood(self) -> Likelihood:
        return Likelihood.of(self.spec._family(self.usage), self.usage)

    @cached_property
    def scales(self) -> Scales:
        return Scales.of(self.likelihood, self.usage)

    @cached_property
    def default(self) -> Prior:
        return default_prior(self.likelihood, self.scales)

    @cached_property
    def _chosen(self) -> tuple[Prior, Mask]:
        return chosen_prior(self.spec, self.default, self.scales, self.usage._cycles)

    @property
    def prior(self) -> Prior:
        return self._chosen[0]

    @property
    def stated(self) -> Prior:
        """The user's priors and penalty alone: flat where the default would apply."""
        return self.prior.widened(self._chosen[1], np.inf)

    @cached_property
    def default_mode(self) -> Mode:
        return find_mode(self.likelihood, self.default, starting_points(self.likelihood))

    @cached_property
    def mode(self) -> Mode:
        return self._mode_under(self.prior) if not self._chosen[1].all() else self.default_mode

    @cached_property
    def _identification(self) -> tuple[dict[str, str], Mask]:
        return unidentified(
            self.likelihood, self.usage, self.scales, self.default_mode, self.default
        )

    @property
    def unidentified(self) -> dict[str, str]:
        return self._identification[0]

    def estimate(self) -> tuple[Mode, dict[str, str]]:
        """The paper's estimate, and what it cannot identify: no default prior unless needed."""
        reasons, carried = self._identification
        free = self._chosen[1] & ~carried
        while free.any():
            mode = self._mode_under(self.prior.widened(free, _FLAT))
            runaway = free & (mode.sd > 1e3 * self.default.scale)
            if not runaway.any():
                return mode, reasons
            names = np.array(self.spec._names)[runaway].tolist()
            reasons = (
                dict.fromkeys(names, "the likelihood has no maximum, with so few days") | reasons
            )
            free &= ~runaway
        return self.mode, reasons

    def _mode_under(self, prior: Prior) -> Mode:
        return find_mode(self.likelihood, prior, [self.default_mode.point])
