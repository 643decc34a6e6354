"""Few draws that spread as evenly as many would.

Forty random draws give an sd to 11%. So the posterior's are taken one from each stratum of the
response to price, and whatever else is uncertain is paired with those strata as in a lattice.
"""

from functools import lru_cache

import numpy as np
from scipy import special

from bayes_irl.arrays import Floats, Places

_TRIED = 200  # steps of a lattice


def middles(size: int, count: int) -> Places:
    """Of `count` equal runs of `size` places."""
    return np.asarray((np.arange(count) + 0.5) * size / count, np.int64)


def _normal_scores(count: int) -> Floats:
    return np.asarray(special.ndtri((np.arange(count) + 0.5) / count))


@lru_cache(maxsize=8)
def lattice(count: int) -> Floats:
    """Two rows of evenly spaced shares, to pair with so many strata in rising order.

    Each goes round in equal steps. Of those, it takes the steps and starts whose normal scores
    are least correlated with the earlier rows', in their first three powers.
    """
    places, scores = np.arange(count), _normal_scores(count)
    hermite = np.array([3 * scores, scores**2 - 1, (scores**3 - 3 * scores) / 3])
    steps = places[np.gcd(places, count) == 1]
    steps, starts = steps[:: len(steps) // _TRIED + 1], places[:: count // 40 + 1]
    rows = [places]
    for _ in range(2):
        earlier = np.vstack([hermite[:, row] for row in rows])
        options = ((start + step * places) % count for step in steps for start in starts)
        rows.append(min(options, key=lambda row: ((earlier @ hermite[:, row].T) ** 2).sum()))
    return (np.array(rows[1:]) + 0.5) / count


def restratified(values: Floats, pool: Floats) -> Floats:
    """Each unit's draws replaced by one from each of its own strata of the pool, rank for rank.

    Both are shaped (draws, units, columns), lie in the order of the population's strata, and are
    ranked by the last column first. The ranks keep what the units' draws have in common. As in Iman
    and Conover's method, they are first rid of chance correlations with the strata and the lattice.
    """
    count, in_pool = len(values), np.lexsort(pool.T).T
    scores = _normal_scores(count)[np.lexsort(values.T).T.argsort(axis=0)]
    shared = np.column_stack([_normal_scores(count), *special.ndtri(lattice(count))])
    excess = np.linalg.pinv(shared) @ scores
    pool_scores = _normal_scores(len(pool))
    excess[0] -= pool_scores @ pool_scores[in_pool] / (pool_scores @ pool_scores)
    ranks = (scores - shared @ excess).argsort(axis=0).argsort(axis=0)
    chosen = np.take_along_axis(in_pool[middles(len(pool), count)], ranks, axis=0)
    return np.take_along_axis(pool, chosen[..., None], axis=0)
