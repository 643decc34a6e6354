"""Standard normal numbers to each group's effects, given its parent, the root and its site.

Centred effects sample badly when groups are alike, and non-centred ones when they differ.
Here the effects are z = mean + R⁻ᵀ·white, where the mean and the precision R·Rᵀ are those of z's
Gaussian approximation at the current hyperparameters, which suits both. The map is exact: a
poor site costs speed, never accuracy.

The matrices are tiny, so groups go through in blocks, on a last axis over which loops vectorise.
"""

import math
from typing import NamedTuple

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
_BLOCK = 128


class _Factors(NamedTuple):
    reach: Floats  # precision·root
    inverse: Floats  # R⁻¹
    residual: Floats  # the site's gradient at the parent
    half: Floats  # Rᵀ·mean


@numba.njit(**_OPTIONS)
def _groups_last(values: Floats) -> Floats:
    out = np.empty((values.shape[1], len(values)))
    for g in range(len(values)):
        for i in range(len(out)):
            out[i, g] = values[g, i]
    return out


@numba.njit(**_OPTIONS)
def _factors(parent: Floats, root: Floats, pull: Floats, precisions: Floats) -> _Factors:
    (terms, size), groups = root.shape, range(len(parent))
    precision = _groups_last(precisions.reshape(len(parent), -1)).reshape(terms, terms, -1)
    center, residual = _groups_last(parent), _groups_last(pull)
    reach, half = np.zeros((terms, size, len(parent))), np.zeros((size, len(parent)))
    lower, inverse = np.zeros((size, size, len(parent))), np.zeros((size, size, len(parent)))
    for i in range(terms):
        for k in range(terms):
            for g in groups:
                residual[i, g] -= precision[i, k, g] * center[k, g]
            for j in range(size):
                weight = root[k, j]
                if weight != 0:
                    for g in groups:
                        reach[i, j, g] += precision[i, k, g] * weight
    for i in range(size):
        for j in range(i + 1):
            entry = lower[i, j]
            for k in range(terms):
                weight = root[k, i]
                if weight != 0:
                    for g in groups:
                        entry[g] += weight * reach[k, j, g]
            for k in range(j):
                for g in groups:
                    entry[g] -= lower[i, k, g] * lower[j, k, g]
            if j < i:
                for g in groups:
                    entry[g] *= inverse[j, j, g]
        for g in groups:
            inverse[i, i, g] = 1 / math.sqrt(1 + lower[i, i, g])
        for j in range(i):
            for k in range(j, i):
                for g in groups:
                    inverse[i, j, g] -= lower[i, k, g] * inverse[k, j, g] * inverse[i, i, g]
        for k in range(terms):
            weight = root[k, i]
            if weight != 0:
                for g in groups:
                    half[i, g] += weight * residual[k, g]
        for k in range(i):
            for g in groups:
                half[i, g] -= lower[i, k, g] * half[k, g]
        for g in groups:
            half[i, g] *= inverse[i, i, g]
    return _Factors(reach, inverse, residual, half)


@numba.njit([_INPUTS], **_OPTIONS)
def effects(
    white: Floats, parent: Floats, root: Floats, pull: Floats, precision: Floats
) -> tuple[Floats, Floats]:
    """Each group's effects, and the log determinant of its map."""
    z, log_det = np.zeros(white.shape), np.empty(len(white))
    for start in range(0, len(white), _BLOCK):
        at = slice(start, start + _BLOCK)
        _, inverse, _, half = _factors(parent[at], root, pull[at], precision[at])
        for g in range(half.shape[1]):
            volume = 1.0
            for i in range(len(half)):
                volume *= inverse[i, i, g]
                for j in range(i + 1):
                    z[start + g, j] += inverse[i, j, g] * (half[i, g] + white[start + g, i])
            log_det[start + g] = math.log(volume)
    return z, log_det


@numba.njit(**_OPTIONS)
def _by_inner(
    inverse: Floats, half: Floats, white: Floats, by_white: Floats, by_log_det: Floats
) -> Floats:
    """Twice the gradient in R·Rᵀ, which is R⁻ᵀ·middle·R⁻¹: the derivative of a Cholesky factor,
    with those of the mean and the determinant."""
    size, groups = len(half), range(half.shape[1])
    middle, left, out = np.empty(inverse.shape), np.zeros(inverse.shape), np.zeros(inverse.shape)
    for i in range(size):
        for j in range(i + 1):
            for g in groups:
                middle[i, j, g] = -(white[i, g] + half[i, g]) * by_white[j, g]
                middle[i, j, g] -= by_white[i, g] * half[j, g]
        for g in groups:
            middle[i, i, g] -= by_log_det[g]
    for i in range(size):
        for j in range(size):
            for k in range(i, size):
                entry = middle[max(k, j), min(k, j)]
                for g in groups:
                    left[i, j, g] += inverse[k, i, g] * entry[g]
        for j in range(i + 1):
            for k in range(j, size):
                for g in groups:
                    out[i, j, g] += left[i, k, g] * inverse[k, j, g]
    return out  # its lower triangle


@numba.njit([(*_INPUTS, _ARRAY[2], _ARRAY[1])], **_OPTIONS)
def effects_gradient(
    white: Floats, parent: Floats, root: Floats, pull: Floats, precision: Floats, by_z: Floats,
    by_log_det: Floats,
) -> tuple[Floats, Floats, Floats]:  # fmt: skip
    """Gradients in white, parent and root, from those in the two results of `effects`."""
    terms, size = root.shape
    by_white, by_parent, by_root = np.empty(white.shape), np.empty(parent.shape), 0 * root
    for start in range(0, len(white), _BLOCK):
        at = slice(start, start + _BLOCK)
        reach, inverse, residual, half = _factors(parent[at], root, pull[at], precision[at])
        given, groups = _groups_last(by_z[at]), range(half.shape[1])
        y, by_pull, by_center = np.zeros(half.shape), np.zeros(half.shape), np.zeros(residual.shape)
        for i in range(size):
            for j in range(i + 1):
                for g in groups:
                    y[i, g] += inverse[i, j, g] * given[j, g]
            for j in range(i + 1):
                for g in groups:
                    by_pull[j, g] += inverse[i, j, g] * y[i, g]
        by_inner = _by_inner(inverse, half, _groups_last(white[at]), y, by_log_det[at])
        for k in range(terms):
            for j in range(size):
                total = 0.0
                for g in groups:
                    by_center[k, g] -= reach[k, j, g] * by_pull[j, g]
                    total += residual[k, g] * by_pull[j, g]
                for i in range(size):
                    entry = by_inner[max(i, j), min(i, j)]
                    for g in groups:
                        total += reach[k, i, g] * entry[g]
                by_root[k, j] += total
        for g in groups:
            for i in range(size):
                by_white[start + g, i] = y[i, g]
            for k in range(terms):
                by_parent[start + g, k] = by_center[k, g]
    return by_white, by_parent, by_root
