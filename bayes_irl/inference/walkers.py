"""Hamiltonian steps that cost one gradient each, for many posteriors close to a standard normal.

A step follows the standard normal's own orbit, with a kick from the rest of the gradient at each
end, and Metropolis's rule makes it exact. The momentum is mostly kept from step to step, so a
walker travels as on a long path, but can take turns with others on which its density depends.
"""

from typing import NamedTuple

import numpy as np

from bayes_irl.arrays import Floats, Mask

WARM_UP, _TUNING = 25, 100  # steps: those that are of no use, and those that tune the later ones
_FRICTION, _FRICTION_WHEN_WARMING = 0.35, 1.0  # for each radian of the orbit
_ACCEPT = 0.87  # a rejection turns a walker back, which costs far more than a shorter step
_FIRST_ANGLE, _WIDEST_ANGLE = 0.5, 1.1
_JITTER = (0.7, 1.2)  # of the angle
_DRIFT = 0.05  # of `_level`, in each step
_FIRST_ROUGHNESS, _ROUGHEST = 0.1, 3.0
_POWER = 0.75  # to which a column's angle falls with its roughness


class Proposal(NamedTuple):
    position: Floats
    momentum: Floats  # before the second kick
    angle: Floats
    misfit: Floats  # at the start: what the gradient has beyond a standard normal's


class Walkers:
    """A row for each. They start at 0, and each tunes the angle of its steps in each column."""

    def __init__(self, count: int, speed: Floats, rng: np.random.Generator) -> None:
        """`speed` multiplies the angle in each column."""
        self.position = np.zeros((count, len(speed)))
        self._momentum = rng.standard_normal(self.position.shape)
        self._angle = np.full(count, _FIRST_ANGLE)
        # The sum of the changes in the misfit. Where they are small, a step can be long.
        self._roughness = np.full(self.position.shape, _FIRST_ROUGHNESS)
        # Metropolis's uniform number drifts, so that rejections come together (Neal, 2020).
        self._level = rng.uniform(-1, 1, count)
        self._speed, self._rng, self._steps = speed, rng, 0

    def proposal(self, gradient: Floats) -> Proposal:
        """From the log density's gradient at the present positions."""
        angle = self._angles() * self._rng.uniform(*_JITTER, (len(self.position), 1))
        friction = _FRICTION_WHEN_WARMING if self._steps < WARM_UP else _FRICTION
        kept, fresh = np.exp(-friction * angle), self._rng.standard_normal(angle.shape)
        self._momentum = kept * self._momentum + np.sqrt(1 - kept**2) * fresh
        misfit = gradient + self.position
        kicked = self._momentum + np.tan(angle / 2) * misfit
        position = np.cos(angle) * self.position + np.sin(angle) * kicked
        momentum = np.cos(angle) * kicked - np.sin(angle) * self.position
        return Proposal(position, momentum, angle, misfit)

    def take(self, proposal: Proposal, gain: Floats | float, gradient: Floats) -> Mask:
        """Which of them move, given the gain in log density and the gradient at the proposal."""
        with np.errstate(all="ignore"):  # it may lie past a wall
            misfit = gradient + proposal.position
            momentum = proposal.momentum + np.tan(proposal.angle / 2) * misfit
            log_ratio = gain + 0.5 * (self._momentum**2 - momentum**2).sum(axis=1)
            ratio = np.nan_to_num(np.exp(log_ratio))
        self._level = (self._level + 1 + _DRIFT) % 2 - 1
        moves = np.abs(self._level) < ratio
        self._level[moves] /= ratio[moves]
        self.position = np.where(moves[:, None], proposal.position, self.position)
        self._momentum = np.where(moves[:, None], momentum, -self._momentum)
        if self._steps < _TUNING:
            self._tune(np.minimum(ratio, 1), misfit - proposal.misfit)
        self._steps += 1
        return np.asarray(moves)

    def _angles(self) -> Floats:
        roughest = self._roughness.max(axis=1, keepdims=True)
        angles = self._angle[:, None] * (roughest / self._roughness) ** _POWER
        return np.asarray(np.minimum(angles, _WIDEST_ANGLE) * self._speed)

    def _tune(self, acceptance: Floats, change: Floats) -> None:
        """`_angle` is that of the roughest column."""
        factor = np.exp(1.2 * (acceptance - _ACCEPT) / np.sqrt(4 + self._steps))
        self._angle = np.minimum(self._angle * factor, _WIDEST_ANGLE)
        self._roughness += np.minimum(np.nan_to_num(np.abs(change)), _ROUGHEST)
