"""The posterior mode by Newton's method, with exact zeros under L1 and β held to its bound."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from bayes_irl.arrays import Floats, Mask

_DONE = 1e-12  # of the Newton decrement: a last step of a millionth of a posterior sd
_NEAR = 1e-4


@dataclass(frozen=True)
class Prior:
    """Independent Gaussians, or Laplace densities where `sharp`, cut off below `lower`."""

    center: Floats
    scale: Floats
    sharp: Mask
    lower: Floats

    @classmethod
    def gaussian(cls, center: Floats, scale: Floats, lower: Floats | None = None) -> "Prior":
        lower = np.full(len(center), -np.inf) if lower is None else lower
        return cls(center, scale, np.zeros(len(center), dtype=bool), lower)

    @property
    def precision(self) -> Floats:
        """Of the Gaussian with the same variance."""
        return np.where(self.sharp, 0.5, 1.0) / self.scale**2

    def energy(self, x: Floats) -> Floats:
        """Minus the log density, up to a constant."""
        z = (x - self.center) / self.scale
        return np.where(self.sharp, np.abs(z), 0.5 * z**2).sum(axis=-1)

    def widened(self, which: Mask, by: float) -> "Prior":
        return replace(self, scale=np.where(which, by * self.scale, self.scale))


@dataclass(frozen=True)
class Mode:
    point: Floats
    information: Floats  # of the likelihood alone
    precision: Floats  # with the prior's
    push: Floats  # how steeply the log posterior falls away from a bound; else 0
    converged: bool
    steps: int

    @property
    def covariance(self) -> Floats:
        return inverse(self.precision)

    def absorbed(self, shared: Floats) -> float:
        """The information on a new term that these coefficients take, given what it shares."""
        free = self.push == 0
        total = shared.sum(axis=0)[free]
        return float(total @ inverse(self.precision[np.ix_(free, free)]) @ total)

    @property
    def sd(self) -> Floats:
        return np.sqrt(np.diag(self.covariance))


def inverse(matrix: Floats) -> Floats:
    """Of positive definite matrices in any units, even ones that rounding has made singular."""
    root = np.sqrt(np.diagonal(matrix, axis1=-2, axis2=-1))
    outer = root[..., :, None] * root[..., None, :]
    values, vectors = np.linalg.eigh(matrix / outer)
    return (vectors / np.maximum(values, 1e-14)[..., None, :]) @ vectors.mT / outer


class Concave(Protocol):
    """A log-likelihood of one run. `derivatives` gives its value, gradient and information."""

    def value(self, x: Floats, /) -> Floats: ...
    def derivatives(self, x: Floats, /) -> Sequence[Floats]: ...


def find_mode(likelihood: Concave, prior: Prior, starts: list[Floats], most: int = 200) -> Mode:
    def objective(x: Floats) -> float:
        return float(prior.energy(x) - likelihood.value(x)[0])

    x = min(starts, key=objective) if len(starts) > 1 else starts[0]
    converged, longest, before = False, 1.0, np.inf
    smooth = np.where(prior.sharp, 0.0, prior.precision)
    for steps in range(most + 1):
        value, score, information = (total[0] for total in likelihood.derivatives(x))
        gradient = smooth * (x - prior.center) - score
        if converged or steps == most:
            break
        curvature = information + np.diag(smooth + 1e-12 * prior.precision)
        target = _minimise_quadratic(x, gradient, curvature, prior)
        decrement = (target - x) @ curvature @ (target - x)
        current = prior.energy(x) - value
        if before < decrement < _NEAR:  # with foresight, Fisher's information can overshoot
            longest /= 2
        before = decrement
        for length in longest * 0.5 ** np.arange(60):
            trial = target if length == 1 else x + length * (target - x)
            change = objective(trial) - current
            # Close to the mode, the gain is smaller than the rounding in the sum.
            if change <= -1e-4 * length * decrement or (decrement < _NEAR and change < _NEAR):
                break
        else:
            break
        x, converged = trial, decrement < _DONE
    pull = gradient + prior.sharp * np.where(x < prior.center, -1, 1) / prior.scale
    push = np.where(x <= prior.lower, np.maximum(pull, 0), 0.0)
    return Mode(
        x, information, information + np.diag(prior.precision), push, bool(converged), steps
    )


def _minimise_quadratic(start: Floats, gradient: Floats, curvature: Floats, prior: Prior) -> Floats:
    """The exact minimum of a quadratic about `start`, with the prior's L1 terms and bounds.

    An active-set method: a coordinate that meets its kink or bound is held there, and is let go
    when the slope on one side favours moving.
    """
    x, center = start.copy(), prior.center
    weight = prior.sharp / prior.scale
    held = (x <= prior.lower) | (prior.sharp & (x == center))
    side = np.where(x < center, -1.0, 1.0)
    for _ in range(20 * len(x)):
        slope = gradient + curvature @ (x - start) + weight * side
        step = np.zeros_like(x)
        step[~held] = -inverse(curvature[np.ix_(~held, ~held)]) @ slope[~held]
        kink = np.where(prior.sharp & (side * step < 0), center, np.copysign(np.inf, step))
        stop = np.where(step < 0, np.maximum(kink, prior.lower), kink)
        room = np.divide(stop - x, step, out=np.full_like(x, np.inf), where=step != 0)
        k = int(room.argmin())
        x += min(room[k], 1.0) * step
        if room[k] < 1:
            x[k], held[k] = stop[k], True
            continue
        slope = gradient + curvature @ (x - start)
        up = -slope - weight * np.where(x < center, -1, 1)
        down = np.where(x > prior.lower, slope + weight * np.where(x > center, 1, -1), 0.0)
        gain = held * np.maximum(up, down) / np.sqrt(np.diag(curvature))
        k = int(gain.argmax())
        if gain[k] < 1e-10:
            break
        held[k] = False
        side[k] = np.sign(x[k] - center[k]) or (1.0 if up[k] > down[k] else -1.0)
    return x
