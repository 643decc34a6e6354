"""Importance-weighted moments, against distributions whose moments are known."""

import numpy as np
from numpy.testing import assert_allclose
from scipy import special, stats

from bayes_irl.inference.weighting import WIDENING, Weighed, exact_moments, on_random_axes


def test_the_moments_are_those_of_a_skewed_posterior_and_exact_where_it_is_flat():
    """The first number is the standardised log of a gamma variable, and the second is untouched."""
    shape, groups = 4.0, 400
    white = WIDENING * np.random.default_rng(0).standard_normal((100, groups, 2))
    white = np.concatenate([white, -white])
    w, root = white[..., 0], shape**0.5
    misfit = root * w - shape * np.exp(w / root) + w**2 / 2
    gradient = np.stack([root * (1 - np.exp(w / root)) + w, 0 * w], axis=-1)
    found = exact_moments(Weighed(white, misfit, gradient))
    mean, variance = root * (special.digamma(shape) - np.log(shape)), special.polygamma(1, shape)
    assert_allclose(found.mean[:, 0].mean(), mean, atol=0.03)
    assert_allclose(found.covariance[:, 0, 0].mean(), shape * variance, atol=0.1)
    assert_allclose(found.mean[:, 1], 0, atol=1e-12)
    assert_allclose(found.covariance[:, 1], np.tile([0, 1], (groups, 1)), atol=1e-12)


def test_draws_past_a_wall_have_no_weight_and_one_draw_earns_no_trust():
    white = np.random.default_rng(0).standard_normal((20, 2, 1))
    misfit, gradient = np.zeros((20, 2)), np.zeros((20, 2, 1))
    misfit[1:, 0], gradient[1:, 0] = -np.inf, np.nan
    found = exact_moments(Weighed(white, misfit, gradient))
    assert found.trust.tolist() == [0, 1]
    assert np.isfinite(found.covariance).all()


def test_vectors_on_random_axes_are_standard_normal_and_at_right_angles():
    white = on_random_axes(5, 4000, 3, np.random.default_rng(0))
    assert_allclose((white[0] * white[2]).sum(axis=1), 0, atol=1e-12)
    for draw in white:
        assert stats.kstest(draw.ravel(), "norm").pvalue > 0.001
