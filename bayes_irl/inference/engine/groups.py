"""Groups' posteriors given a population that is already fitted."""

from dataclasses import dataclass

import numpy as np

from bayes_irl.arrays import Floats, Keys, Places
from bayes_irl.inference.engine import correction
from bayes_irl.inference.engine.approximation import UNLIKELY
from bayes_irl.inference.engine.draws import GroupGaussians
from bayes_irl.inference.engine.elimination import Conditionals, membership
from bayes_irl.inference.engine.search import ROUNDS, Damping, renewed
from bayes_irl.inference.engine.sites import NO_DATES, GroupLikelihood, Sites

_PAIRS = 2  # of the correction, whose noise does not add up here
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
        """From a guess at the groups' coordinates."""
        points = self.means.copy()
        points[:, self.varying] = start[:, self.varying]
        sites = [kind.sites(points, NO_DATES).or_blank() for kind in self.kinds]
        conditionals = [self._conditionals(own, np.arange(len(points))) for own in sites]
        damping = Damping(self.longest_step[self.varying])
        is_going = np.ones((len(sites), len(points)), bool)
        for number in range(ROUNDS):
            sd = np.array([own.sd for own in conditionals])
            steps = damping.of(np.array([own.step for own in conditionals]), sd)
            is_going &= np.abs(steps / sd).max(axis=2, initial=0) > tolerance
            if number > 1:
                is_going &= self._membership(conditionals) > UNLIKELY
            if not is_going.any():
                break
            for k, likelihood in enumerate(self.kinds):
                proposed, groups = sites[k].point.copy(), np.flatnonzero(is_going[k])
                proposed[np.ix_(groups, self.varying)] += steps[k, groups]
                sites[k], failed, _ = renewed(
                    likelihood, sites[k], is_going[k], proposed, sites[k].point, NO_DATES, NO_DATES
                )
                damping.gain[k, failed] /= 4
                fresh = self._conditionals(sites[k], groups)
                for field, new in zip(conditionals[k], fresh, strict=True):
                    field[groups] = new
        return GroupGaussians(self.keys, self.varying, self.means, sites, conditionals)

    def corrected(self, start: Floats) -> GroupGaussians:
        """With one pass of the correction."""
        modes, everyone = self.modes(start), np.arange(len(self.means))
        if not len(self.varying):
            return modes
        chances, sites = self._membership(modes.conditionals), []
        for own in zip(self.kinds, modes.sites, modes.conditionals, chances, strict=True):
            gaps, _ = correction.measure(*own, self.varying, self.keys, NO_DATES, _PAIRS)
            sites.append(own[1].plus(gaps))
        conditionals = [self._conditionals(own, everyone) for own in sites]
        return GroupGaussians(self.keys, self.varying, self.means, sites, conditionals)

    def _conditionals(self, sites: Sites, groups: Places) -> Conditionals:
        root = self.prior_root[groups] if self.prior_root.ndim > 2 else self.prior_root
        return Conditionals.of(sites.take(groups), self.means[groups], self.varying, root)

    def _membership(self, conditionals: list[Conditionals]) -> Floats:
        return membership(np.array([own.log_evidence for own in conditionals]), self.shares)
