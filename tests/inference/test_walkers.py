"""Hamiltonian steps with kept momentum, against distributions whose quantiles are known."""

import numpy as np
import pytest
from scipy import stats

from bayes_irl.inference.walkers import Walkers

COUNT = 4000


def skewed(x):
    return x - np.exp(x), 1 - np.exp(x)


def narrow_and_far(x):
    return -0.5 * ((x - 3) / 0.2) ** 2, -(x - 3) / 0.2**2


def walled(x):
    """As in the kernel, there is no gradient past the wall."""
    return np.where(x < 0.5, -0.5 * x**2, -np.inf), np.where(x < 0.5, -x, np.nan)


def walked(density, steps):
    """The walkers' last positions, and the share of their steps that they took."""
    walkers = Walkers(COUNT, np.array([1.0, 0.5]), np.random.default_rng(0))
    moves = []
    for _ in range(steps):
        here, gradient = density(walkers.position)
        proposal = walkers.proposal(gradient)
        there, gradient = density(proposal.position)
        moves.append(walkers.take(proposal, (there - here).sum(axis=1), gradient))
    return walkers.position, np.mean(moves)


@pytest.mark.parametrize(
    ("density", "law"),
    [
        (skewed, stats.gumbel_l()),
        (narrow_and_far, stats.norm(3, 0.2)),
        (walled, stats.truncnorm(-np.inf, 0.5)),
    ],
    ids=["skewed", "narrow_and_far", "walled"],
)
def test_walkers_end_up_distributed_as_their_density(density, law):
    positions, _ = walked(density, 400)
    for column in positions.T:
        assert stats.kstest(column, law.cdf).pvalue > 0.001


def test_on_a_standard_normal_every_step_is_taken():
    positions, share = walked(lambda x: (-0.5 * x**2, -x), 40)
    assert share == 1
    assert positions.std(axis=0) == pytest.approx(1, abs=0.04)
