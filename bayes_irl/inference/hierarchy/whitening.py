"""Standard normal numbers to each group's effects, given its parent, the root and its site.

Centred effects sample badly when groups are alike, and non-centred ones when they differ.
Here the effects are z = mean + R⁻ᵀ·white, where the mean and the precision R·Rᵀ are those of z's
Gaussian approximation at the current hyperparameters, which suits both. The map is exact: a
poor site costs speed, never accuracy.
"""

import math

import numba
import numpy as np
from numba import types

from bayes_irl.arrays import Floats

_ARRAY = {n: types.Array(types.float64, n, "C", readonly=True) for n in (1, 2, 3)}
_INPUTS = (*[_ARRAY[2]] * 4, _ARRAY[3])
_OPTIONS = {
    "fastmath": {"contract", "reassoc"},
    "error_model": "numpy",
    "nogil": True,
    "cache": True,
}


@numba.njit(**_OPTIONS)
def _factor(
    parent: Floats, root: Floats, pull: Floats, precision: Floats, reach: Floats, inverse: Floats,
    residual: Floats, half: Floats,
) -> None:  # fmt: skip
    """Fill reach = precision·root, inverse = R⁻¹, the site's gradient, and half = Rᵀ·mean."""
    terms, size = root.shape
    for i in range(terms):
        residual[i] = pull[i]
        for j in range(size):
            reach[i, j] = 0.0
        for k in range(terms):
            residual[i] -= precision[i, k] * parent[k]
            for j in range(size):
                if root[k, j] != 0:
                    reach[i, j] += precision[i, k] * root[k, j]
    for i in range(size):
        for j in range(i + 1):
            total = 1.0 if i == j else 0.0
            for k in range(terms):
                total += root[k, i] * reach[k, j]
            for k in range(j):
                total -= inverse[i, k] * inverse[j, k]
            inverse[i, j] = 1 / math.sqrt(total) if i == j else total * inverse[j, j]
        half[i] = 0.0
        for k in range(terms):
            half[i] += root[k, i] * residual[k]
        for k in range(i):
            half[i] -= inverse[i, k] * half[k]
        half[i] *= inverse[i, i]
    for i in range(size):  # so far it held R, with its diagonal inverted
        for j in range(i):
            total = 0.0
            for k in range(j, i):
                total -= inverse[i, k] * inverse[k, j]
            inverse[i, j] = total * inverse[i, i]


@numba.njit([_INPUTS], **_OPTIONS)
def effects(
    white: Floats, parent: Floats, root: Floats, pull: Floats, precision: Floats
) -> tuple[Floats, Floats]:
    """Each group's effects, and the log determinant of its map."""
    terms, size = root.shape
    reach, inverse = np.empty((terms, size)), np.zeros((size, size))
    residual, half = np.empty(terms), np.empty(size)
    z, log_det = np.zeros(white.shape), np.empty(len(white))
    for g in range(len(white)):
        _factor(parent[g], root, pull[g], precision[g], reach, inverse, residual, half)
        volume = 1.0
        for i in range(size):
            volume *= inverse[i, i]
            for j in range(i + 1):
                z[g, j] += inverse[i, j] * (half[i] + white[g, i])
        log_det[g] = math.log(volume)
    return z, log_det


@numba.njit([(*_INPUTS, _ARRAY[2], _ARRAY[1])], **_OPTIONS)
def effects_gradient(
    white: Floats, parent: Floats, root: Floats, pull: Floats, precision: Floats, by_z: Floats,
    by_log_det: Floats,
) -> tuple[Floats, Floats, Floats]:  # fmt: skip
    """Gradients in white, parent and root, from those in the two results of `effects`."""
    terms, size = root.shape
    reach, inverse = np.empty((terms, size)), np.zeros((size, size))
    residual, half = np.empty(terms), np.empty(size)
    middle, left, by_inner = np.empty((size, size)), np.empty((size, size)), np.empty((size, size))
    by_white = np.zeros(white.shape)
    by_parent = np.zeros(parent.shape)
    by_root = np.zeros(root.shape)
    for g in range(len(white)):
        _factor(parent[g], root, pull[g], precision[g], reach, inverse, residual, half)
        y = by_white[g]
        for i in range(size):
            for j in range(i + 1):
                y[i] += inverse[i, j] * by_z[g, j]
        for j in range(size):
            by_pull = 0.0
            for i in range(j, size):
                by_pull += inverse[i, j] * y[i]
            for k in range(terms):
                by_parent[g, k] -= reach[k, j] * by_pull
                by_root[k, j] += residual[k] * by_pull
        # Twice the gradient in R·Rᵀ is R⁻ᵀ·middle·R⁻¹: the derivative of a Cholesky factor, with
        # those of the mean and the determinant.
        for i in range(size):
            for j in range(i + 1):
                middle[i, j] = middle[j, i] = -(white[g, i] + half[i]) * y[j] - y[i] * half[j]
            middle[i, i] -= by_log_det[g]
        for i in range(size):
            for j in range(size):
                total = 0.0
                for k in range(i, size):
                    total += inverse[k, i] * middle[k, j]
                left[i, j] = total
            for j in range(i + 1):
                total = 0.0
                for k in range(j, size):
                    total += left[i, k] * inverse[k, j]
                by_inner[i, j] = by_inner[j, i] = total
        for k in range(terms):
            for j in range(size):
                total = 0.0
                for i in range(size):
                    total += reach[k, i] * by_inner[j, i]
                by_root[k, j] += total
    return by_white, by_parent, by_root
