"""Gaussian stand-ins for each group's likelihood, and the steps that refine them."""

import numpy as np

from bayes_irl.arrays import Floats, Mask, Places, times
from bayes_irl.inference import log_odds
from bayes_irl.inference.hierarchy.gaussians import Gaussians, Sites
from bayes_irl.inference.hierarchy.group_likelihood import GroupLikelihood
from bayes_irl.inference.hierarchy.modes import Modes, climb
from bayes_irl.inference.hierarchy.structure import Structure

MAX_ROUNDS = 200
_SETTLED = 0.02  # how far the average group's mean still wants to move, in its sds
_STALE = 0.1  # how far a group's Gaussian may change, in its sds, before its site is taken anew
_PATIENCE = 15  # rounds in which a group may want to move by over an sd
_LATE = 60  # the round from which a much smaller wish counts as well
_ASTRAY = 10.0  # in log density below its mode, at which a group starts again from there
_CLOSE = 1e-3  # standard deviations; differences this narrow give the curvature at a point
_REACH = 3**0.5  # standard deviations; differences this wide match a Gaussian's fourth moment


def averaged_sites(likelihood: GroupLikelihood, groups: Gaussians) -> tuple[Sites, Mask]:
    """Sites with the likelihood's mean gradient and curvature under each group's Gaussian.

    Taken at the mode instead, they would miss its skew. That error is the same for every group,
    so it would outgrow the population mean's standard deviation as groups are added. Also returns
    which groups have a distribution of usage at their mean; the others' sites say nothing.
    """
    mean, root = groups.mean, groups.root
    central = likelihood.derivatives(mean, 1).gradient
    proper = np.isfinite(central.sum(axis=1))
    central[~proper] = 0.0
    gradient, bend = central.copy(), np.empty_like(root)
    for k in range(mean.shape[1]):
        up = likelihood.derivatives(mean + _REACH * root[..., k], 1).gradient
        down = likelihood.derivatives(mean - _REACH * root[..., k], 1).gradient
        lost = ~(proper & np.isfinite(up).all(axis=1) & np.isfinite(down).all(axis=1))
        up[lost] = down[lost] = central[lost]  # a point with no distribution tells nothing
        gradient += (up + down - 2 * central) / (2 * _REACH**2)
        bend[..., k] = (down - up) / (2 * _REACH)
    if (place := likelihood.common_log_odds) is not None:
        # This part has either sign by chance. Kept only where positive, it would add up to a false
        # precision, so the population takes its sum instead.
        bend[:, place] -= (
            log_odds.bend(mean[:, place], gradient[:, place])[:, None] * root[:, place]
        )
    white = root.mT @ bend
    values, vectors = np.linalg.eigh(0.5 * (white + white.mT))
    directions = np.linalg.solve(root.mT, vectors)
    precision = directions * np.maximum(values, 0)[:, None, :] @ directions.mT
    return Sites.bounded(mean, gradient, precision), proper


class Refinement:
    """Moves sites towards the averaged ones, by less for a group that overshoots.

    Most groups stand still after a few rounds, so each keeps its `target` until its Gaussian
    changes. `unrest` counts the rounds in which a group has wanted to move far. If that goes on,
    its likelihood has a cliff that no average settles on, and its site is taken at its mode.
    """

    def __init__(self, structure: Structure, start: Floats) -> None:
        count, terms = start.shape
        self.likelihood = structure.likelihood
        self.widest = structure.population_prior.scale
        self.share = np.ones(count)
        self.unrest = np.zeros(count, np.int64)
        self.wish = np.zeros(count)  # how far each mean last wanted to move, in its sds
        self.last = np.zeros((count, terms + terms**2))
        self.target = Sites(np.zeros((count, terms)), np.zeros((count, terms, terms)))
        self.taken_at = Gaussians(start.copy(), np.zeros((count, terms, terms)))
        self.proper = np.ones(count, dtype=bool)
        self.rounds = 0
        self.is_fresh = False  # whether the last step took every target anew

    def step(self, sites: Sites, groups: Gaussians, afresh: bool = False) -> tuple[Sites, bool]:
        """The new sites, and whether the groups have settled."""
        self._retarget(groups, afresh)
        at_mode = self.unrest >= _PATIENCE
        climbed, modes = self._modes(sites, groups, at_mode | (self._wishes(sites, groups) > 1))
        pinned = at_mode[climbed]
        self.target.put(climbed[pinned], modes.sites.of_groups(pinned))
        self.proper |= at_mode
        self.wish = self._wishes(sites, groups)
        self.rounds += 1
        self.unrest += self.wish > (1 if self.rounds < _LATE else _SETTLED)
        moved = sites.towards(self.target, self._shares(sites, groups))
        astray = modes.gain > _ASTRAY
        moved.put(climbed[astray], modes.sites.of_groups(astray))
        settled = np.minimum(self.wish, 1).mean() < _SETTLED and not astray.any()
        return moved, bool(settled)

    def _moves(self, sites: Sites, groups: Gaussians) -> Floats:
        """What the target asks of each group's mean, in its sds."""
        pull = self.target.gradient(groups.mean) - sites.gradient(groups.mean)
        return times(groups.root.mT, pull)

    def _wishes(self, sites: Sites, groups: Gaussians) -> Floats:
        return np.where(self.proper, np.abs(self._moves(sites, groups)).max(axis=1), np.inf)

    def _shares(self, sites: Sites, groups: Gaussians) -> Floats:
        """Of the way to the target: at most 2 sds, and a precision between halved and 4 times."""
        move = self._moves(sites, groups)
        bend = groups.root.mT @ (self.target.precision - sites.precision) @ groups.root
        step = np.hstack([move, bend.reshape(len(move), -1)])
        turned = (step * self.last).sum(axis=1) < 0
        self.share = np.minimum(np.where(turned, 0.6, 1.2) * self.share, 1)
        self.last = step
        bends = np.linalg.eigvalsh(bend)
        excess = [np.linalg.norm(move, axis=1) / 2, bends[:, -1] / 3, -2 * bends[:, 0]]
        shares: Floats = self.proper / np.max([*excess, 1 / self.share], axis=0)
        return shares

    def _retarget(self, groups: Gaussians, afresh: bool) -> None:
        before = self.taken_at
        changes = np.dstack([groups.mean - before.mean, groups.root - before.root])
        stale = np.abs(np.linalg.solve(groups.root, changes)).max(axis=(1, 2)) > _STALE
        wanted = self.likelihood.to_evaluate(stale | afresh)
        self.is_fresh = len(wanted) == len(stale)
        if not len(wanted):
            return
        own = Gaussians(groups.mean[wanted], groups.root[wanted])
        found, self.proper[wanted] = averaged_sites(self.likelihood.of_groups(wanted), own)
        self.target.put(wanted, found)
        before.mean[wanted], before.root[wanted] = own.mean, own.root

    def _modes(self, sites: Sites, groups: Gaussians, suspect: Mask) -> tuple[Places, Modes]:
        """The modes of these groups, given all the others. Also returns which were searched.

        Past a wall in the likelihood, as where a tail's second mode takes all the mass, averaged
        derivatives are no guide. A search that never goes downhill is.
        """
        wanted = self.likelihood.to_evaluate(suspect)
        own, mean, root = sites.of_groups(wanted), groups.mean[wanted], groups.root[wanted]
        if not len(wanted):
            return wanted, Modes(mean, own, np.zeros(0))
        # What all else says of a group: its Gaussian without its own site.
        values, vectors = np.linalg.eigh(root.mT @ own.precision @ root)
        directions = np.linalg.solve(root.mT, vectors)
        others = directions * np.maximum(1 - values, 0)[:, None, :] @ directions.mT
        others += np.diag(self.widest**-2)
        likelihood = self.likelihood.of_groups(wanted)
        found = climb(likelihood, mean, -own.gradient(mean), others)
        # Where the model fits badly, the true curvature can be many times Fisher's information.
        width = np.linalg.inv(Sites(mean, found.sites.precision + others).squares.root).mT
        close, _ = averaged_sites(likelihood, Gaussians(found.point, _CLOSE * width))
        slope = found.sites.gradient(found.point)
        return wanted, found._replace(sites=Sites.bounded(found.point, slope, close.precision))
