"""Finding segments: a mixture of pooled policies over customers, fitted by EM."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayes_irl.arrays import Floats, Mask
from bayes_irl.errors import InputError, require_count
from bayes_irl.inference.estimator import CustomerLikelihoods
from bayes_irl.inference.methods import estimator_of
from bayes_irl.inference.mode import find_mode
from bayes_irl.inference.specification import Specification
from bayes_irl.progress import track
from bayes_irl.seeds import Seed, generator
from bayes_irl.threads import one_blas_thread
from bayes_irl.usage.daily import DailyStates

_FOLDS = 4
_MIN_CUSTOMERS = 8
_EVIDENCE = 2.0  # standard errors of held-out gain that one more segment must bring


class Segmentation(NamedTuple):
    """What the public `Segments` holds."""

    usage: DailyStates
    membership: pd.DataFrame
    table: pd.DataFrame
    scores: pd.DataFrame


@dataclass(frozen=True)
class _Weighted:
    """The likelihood of one segment: each customer's, times their probability of being in it."""

    customers: CustomerLikelihoods
    weights: Floats

    def derivatives(self, x: Floats, order: int = 2) -> list[Floats]:
        present = self.weights > 0
        sums = self.customers.derivatives(x, order)
        weights = self.weights[present]
        return [np.tensordot(weights, total[present], 1)[None] for total in sums]

    def value(self, x: Floats) -> Floats:
        return self.derivatives(x, 0)[0]


@dataclass(frozen=True)
class _Mixture:
    points: Floats
    shares: Floats
    joint: Floats  # log of share × likelihood, by customer and segment

    @property
    def log_scores(self) -> Floats:
        scores: Floats = special.logsumexp(self.joint, axis=1)
        return scores

    @property
    def membership(self) -> Floats:
        return np.exp(self.joint - self.log_scores[:, None])


def _improve(
    customers: CustomerLikelihoods, mixture: _Mixture, membership: Floats, fitted: Mask
) -> _Mixture:
    """EM on the `fitted` customers, with a Newton step in place of each maximisation."""
    points, previous = mixture.points, -np.inf
    for round_ in range(60):
        weights = membership * fitted[:, None]
        points = np.array(
            [
                find_mode(_Weighted(customers, w), customers.prior, [x], 1 if round_ else 4).point
                for x, w in zip(points, weights.T, strict=True)
            ]
        )
        shares = (weights.sum(axis=0) + 0.5) / (fitted.sum() + 0.5 * len(points))
        own = np.column_stack([customers.derivatives(x, 0)[0] for x in points])
        mixture = _Mixture(points, shares, np.log(shares) + np.maximum(own, -1e300))
        membership, total = mixture.membership, mixture.log_scores[fitted].sum()
        if total - previous < 0.002 * fitted.sum():
            break
        previous = total
    return mixture


class _Candidate(NamedTuple):
    """A way to halve a segment."""

    overdispersion: float
    segment: int
    side: Mask  # by customer


def _split(customers: CustomerLikelihoods, mixture: _Mixture, fitted: Mask) -> _Mixture:
    """Halve a segment along the line in which its members' scores are most overdispersed."""
    candidates = []
    for k, (x, weights) in enumerate(zip(mixture.points, mixture.membership.T, strict=True)):
        _, scores, information = customers.derivatives(x, 2)
        weights = weights * fitted
        scores, information = np.nan_to_num(scores), np.nan_to_num(information)
        total = np.tensordot(weights, information, 1) + np.diag(customers.prior.precision)
        size = np.sqrt(np.diag(total))
        white = np.linalg.solve(
            np.linalg.cholesky(total / np.outer(size, size)), (scores / size).T
        ).T
        # Capped in length, so that one wild customer does not set the direction.
        lengths = np.linalg.norm(white, axis=1).clip(1e-300)
        cap = np.quantile(lengths, 0.9, weights=weights + 1e-300, method="inverted_cdf")
        white *= np.minimum(1, cap / lengths)[:, None]
        white -= np.average(white, axis=0, weights=weights + 1e-300)
        values, vectors = np.linalg.eigh(white.T * weights @ white)
        overdispersion = (values[-1] - 1) * weights.sum()
        candidates.append(_Candidate(overdispersion, k, white @ vectors[:, -1] > 0))
    tried = []
    for _, k, side in sorted(candidates, key=lambda one: -one.overdispersion)[:2]:
        membership = np.column_stack([mixture.membership, mixture.membership[:, k] * side])
        membership[:, k] *= ~side
        start = replace(mixture, points=np.vstack([mixture.points, mixture.points[k]]))
        tried.append(_improve(customers, start, membership, fitted))
    return max(tried, key=lambda found: found.log_scores[fitted].sum())


@one_blas_thread()
def find_segments(
    usage: DailyStates, model: Specification, most: int, seed: Seed, progress: bool
) -> Segmentation:
    size, most = len(usage.customers), require_count("most", most, most=50)
    if size < _MIN_CUSTOMERS:
        raise InputError(f"Finding segments takes at least {_MIN_CUSTOMERS} customers, not {size}.")
    customers = estimator_of(model).customer_likelihoods(model, usage, progress)
    fold = generator(seed).permutation(size) % _FOLDS
    subsets = [fold != f for f in range(_FOLDS + 1)]  # the last is everyone
    start = _Mixture(customers.pooled[None], np.ones(1), np.zeros((size, 1)))
    mixtures = [_improve(customers, start, start.membership, fitted) for fitted in subsets]

    def held_out(mixtures: list[_Mixture]) -> Floats:
        return np.array([m.log_scores for m in mixtures[:_FOLDS]])[fold, np.arange(size)]

    scores = [(held_out(mixtures).sum(), np.nan, np.nan)]
    for _ in track(range(1, min(most, size // 4)), "Segments", progress):
        larger = [
            _split(customers, m, fitted)
            for m, fitted in zip(mixtures, subsets[:_FOLDS], strict=False)
        ]
        gain = held_out(larger) - held_out(mixtures)
        gain_se = gain.std(ddof=1) * np.sqrt(size)
        scores.append((held_out(larger).sum(), gain.sum(), gain_se))
        if not gain.sum() > _EVIDENCE * gain_se:
            break
        mixtures = [*larger, _split(customers, mixtures[-1], subsets[-1])]
    tried = pd.RangeIndex(1, len(scores) + 1, name="segments")
    return _report(
        usage,
        customers,
        mixtures[-1],
        pd.DataFrame(scores, tried, ["log_score", "gain", "gain_se"]),
    )


def _report(
    usage: DailyStates, customers: CustomerLikelihoods, mixture: _Mixture, scores: pd.DataFrame
) -> Segmentation:
    daily = usage.customer_means(usage.days["usage"].to_numpy())
    level = daily @ mixture.membership / mixture.membership.sum(axis=0).clip(1e-300)
    order = np.argsort(level)
    names = pd.Index([str(k + 1) for k in range(len(order))], name="segment")
    membership = pd.DataFrame(mixture.membership[:, order], usage.customers.index, names)
    table = customers.coefficients(mixture.points[order]).set_axis(names)
    table.insert(0, "daily_usage", level[order], allow_duplicates=True)
    table.insert(0, "share", membership.mean(), allow_duplicates=True)
    note = "Segments were found from this usage, so a fit to it will overstate their differences."
    labelled = usage.customers.assign(segment=membership.idxmax(axis=1).astype("str"))
    return Segmentation(
        replace(usage, customers=labelled, given_census=None, notes=(*usage.notes, note)),
        membership,
        table,
        scores,
    )
