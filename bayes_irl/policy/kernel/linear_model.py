"""From coefficients to natural parameters and the likelihood, and from scores back to gradients.

Each term's feature, times its coefficient, adds to the natural parameter in its slot. A run is a
stretch of days that share their coefficients.
"""

import numba
import numpy as np

from bayes_irl.arrays import Floats, Places
from bayes_irl.policy.kernel.compiling import INDEX, MATRIX, VECTOR, compiled
from bayes_irl.policy.kernel.one_kink import BLOCK, WORK, put_densities
from bayes_irl.policy.kernel.rows import CURVATURE, FURTHER, IDLE, KINK, SLOPE


@numba.njit(fastmath={"contract"})
def put_natural(
    out: Floats, start: int, stop: int, coefficients: Floats, offset: Floats, features: Floats,
    slots: Places, bounds: Places,
) -> None:  # fmt: skip
    """Write `natural_parameters` of the days from `start` to `stop` into `out`."""
    if coefficients.shape != (len(bounds) - 1, len(slots)):
        raise ValueError("There must be one coefficient for each run and term.")
    shift = np.uint64(start)  # unsigned indices need no check for wrapping round
    for slot in range(len(offset)):
        for i in range(np.uint64(stop - start)):
            out[slot, i] = offset[slot, i + shift]
    for run in range(np.searchsorted(bounds, start, "right") - 1, np.searchsorted(bounds, stop)):
        first, last = max(bounds[run], start) - start, min(bounds[run + 1], stop) - start
        for k in range(len(slots)):
            row, coefficient = np.uint64(slots[k]), coefficients[run, k]
            for i in range(np.uint64(first), np.uint64(last)):
                out[row, i] += coefficient * features[k, i + shift]


@compiled(MATRIX, MATRIX, MATRIX, INDEX, INDEX)
def natural_parameters(
    coefficients: Floats, offset: Floats, features: Floats, slots: Places, bounds: Places
) -> Floats:
    """offset + Σ coefficient × feature, where run g is days bounds[g] to bounds[g + 1]."""
    out = np.empty(offset.shape)
    put_natural(out, 0, offset.shape[1], coefficients, offset, features, slots, bounds)
    return out


@compiled(MATRIX, MATRIX, MATRIX, INDEX, INDEX, VECTOR, VECTOR)
def log_likelihood(
    coefficients: Floats, offset: Floats, features: Floats, slots: Places, bounds: Places,
    quota: Floats, usage: Floats,
) -> tuple[Floats, Floats]:  # fmt: skip
    """`log_density` of `natural_parameters`, without their round trip through memory."""
    if not len(usage) == len(quota) == offset.shape[1]:
        raise ValueError("Usage and states must have one length.")
    out, work = np.empty((5, len(usage))), np.empty(WORK)
    part = np.empty((FURTHER, 8 * BLOCK))
    for start in range(0, len(usage), part.shape[1]):
        stop = min(start + part.shape[1], len(usage))
        put_natural(part, start, stop, coefficients, offset, features, slots, bounds)
        q, a = quota[start:stop], usage[start:stop]
        slope, curvature, kink, idle = part[SLOPE], part[CURVATURE], part[KINK], part[IDLE]
        put_densities(out, start, work, slope, curvature, kink, idle, q, a)
    return out[0], out[1:]


@compiled(MATRIX, VECTOR, MATRIX, INDEX, INDEX, fastmath="reassoc")
def feature_sums(
    scores: Floats, weights: Floats, features: Floats, slots: Places, bounds: Places
) -> Floats:
    """Σ weight × score × feature by run and term: the transpose of `natural_parameters`."""
    out = np.empty((len(bounds) - 1, len(slots)))
    for run in range(len(bounds) - 1):
        for k in range(len(slots)):
            slot, total = np.uint64(slots[k]), 0.0
            for i in range(np.uint64(bounds[run]), np.uint64(bounds[run + 1])):
                total += weights[i] * scores[slot, i] * features[k, i]
            out[run, k] = total
    return out


@compiled(MATRIX, MATRIX, MATRIX, INDEX, INDEX, VECTOR, VECTOR, fastmath="reassoc")
def run_totals(
    coefficients: Floats, offset: Floats, features: Floats, slots: Places, bounds: Places,
    quota: Floats, usage: Floats,
) -> tuple[Floats, Floats]:  # fmt: skip
    """`log_likelihood` and its gradient in the coefficients by run, with nothing kept by day."""
    if not len(usage) == len(quota) == offset.shape[1]:
        raise ValueError("Usage and states must have one length.")
    value, gradient = np.zeros(len(coefficients)), np.zeros(coefficients.shape)
    part, out, work = np.empty((FURTHER, 8 * BLOCK)), np.empty((5, 8 * BLOCK)), np.empty(WORK)
    for start in range(0, len(usage), part.shape[1]):
        stop = min(start + part.shape[1], len(usage))
        put_natural(part, start, stop, coefficients, offset, features, slots, bounds)
        q, a = quota[start:stop], usage[start:stop]
        put_densities(out, 0, work, part[SLOPE], part[CURVATURE], part[KINK], part[IDLE], q, a)
        runs = np.searchsorted(bounds, start, "right") - 1, np.searchsorted(bounds, stop)
        for run in range(*runs):
            first, last = max(bounds[run], start), min(bounds[run + 1], stop)
            value[run] += out[0, first - start : last - start].sum()
            for k in range(len(slots)):
                scores = out[1 + slots[k], first - start : last - start]
                feature, total = features[k, first:last], 0.0
                for i in range(len(scores)):
                    total += scores[i] * feature[i]
                gradient[run, k] += total
    return value, gradient
