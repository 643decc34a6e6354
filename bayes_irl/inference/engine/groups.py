"""Groups' posteriors given a population that is already fitted."""

from dataclasses import dataclass

import numpy as np

from bayes_irl.arrays import Floats, Keys, Places
from bayes_irl.inference.engine import correction
from bayes_irl.inference.engine.draws import GroupGaussians
from bayes_irl.inference.engine.elimination import Conditionals, membership
from bayes_irl.inference.engine.search import ROUNDS, Damping, renewed
from bayes_irl.inference.engine.sites import NO_DATES, GroupLikelihood, Sites

_PAIRS = 2  # of the correction, whose noise does not add up here
_LIKELY = 0.05  # a group's chance of a kind, below which that goes uncorrected
_SETTLED = 0.2  # of a group's step in its sds; that last step is still taken


@dataclass(frozen=True)
class GivenPopulation:
    """As in `Hierarchy`, but with any dates' shocks fixed inside the likelihoods.

    Each group stops on its own, so that none depends on who else is there.
    """

    kinds: tuple[GroupLikelihood, ...]
    keys: Keys
    means: Floats  # (groups, coordinates)
    varying: Places
    prior_root: Floats  # of the deviations' covariance, for all or by group
    shares: Floats
    longest_step: Floats

    def modes(self, start: Floats, tolerance: float = _SETTLED) -> GroupGaussians:
        """From a guess at the groups' coordinates.

        The kinds' modes are close, so each starts from the next one's: the first costs the most.
        """
        points = self.means.copy()
        points[:, self.varying] = start[:, self.varying]
        sites: list[Sites] = []
        conditionals: list[Conditionals] = []
        for likelihood in reversed(self.kinds):
            own, given = self._mode(likelihood, points, tolerance)
            sites, conditionals, points = [own, *sites], [given, *conditionals], own.point
        return GroupGaussians(self.keys, self.varying, self.means, sites, conditionals)

    def _mode(
        self, likelihood: GroupLikelihood, start: Floats, tolerance: float
    ) -> tuple[Sites, Conditionals]:
        sites = likelihood.sites(start, NO_DATES).or_blank()
        conditionals = self._conditionals(sites, np.arange(len(start)))
        damping, is_going = Damping(self.longest_step[self.varying]), np.ones(len(start), bool)
        for _ in range(ROUNDS):
            sd = conditionals.sd
            steps = damping.of(conditionals.step, sd)
            is_going &= np.abs(steps / sd).max(axis=1, initial=0) > tolerance
            if not is_going.any():
                break
            proposed, groups = sites.point.copy(), np.flatnonzero(is_going)
            proposed[np.ix_(groups, self.varying)] += steps[groups]
            sites, failed, _ = renewed(
                likelihood, sites, is_going, proposed, sites.point, NO_DATES, NO_DATES
            )
            damping.gain[failed] /= 4
            for field, new in zip(conditionals, self._conditionals(sites, groups), strict=True):
                field[groups] = new
        return sites, conditionals

    def corrected(self, start: Floats) -> GroupGaussians:
        """With one pass of the correction."""
        modes, everyone = self.modes(start), np.arange(len(self.means))
        if not len(self.varying):
            return modes
        chances = membership(modes.log_evidence, self.shares)
        chances[chances < _LIKELY] = 0.0
        sites = []
        for own in zip(self.kinds, modes.sites, modes.conditionals, chances, strict=True):
            gaps, _ = correction.measure(*own, self.varying, self.keys, NO_DATES, _PAIRS)
            sites.append(own[1].plus(gaps))
        conditionals = [self._conditionals(own, everyone) for own in sites]
        return GroupGaussians(self.keys, self.varying, self.means, sites, conditionals)

    def _conditionals(self, sites: Sites, groups: Places) -> Conditionals:
        root = self.prior_root[groups] if self.prior_root.ndim > 2 else self.prior_root
        return Conditionals.of(sites.take(groups), self.means[groups], self.varying, root)
