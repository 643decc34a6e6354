"""Noise or heterogeneity: the test, segment finding, the paper's study and model comparison."""

import arviz as az
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import special, stats

import bayes_irl as bi
from tests import plain
from tests.conftest import FLAT, PLAN, SMALL, TRUTH
from tests.populations import sized, usage_of


def verdict_on(usage, permutations=199):
    return bi.Model().fit(usage, "map").heterogeneity(permutations=permutations)


def test_p_values_are_uniform_for_identical_customers_on_two_plans():
    found = [verdict_on(FLAT.simulate([PLAN, SMALL], 4, 24, seed=seed), 99) for seed in range(40)]
    assert stats.kstest([result.p_value for result in found], "uniform").pvalue > 0.005
    quiet = next(result for result in found if not result.differ)
    assert "No evidence" in repr(quiet)
    assert np.isinf(quiet.table.cycles_needed).all()
    assert pd.concat(result.table.noise_share for result in found).mean() > 0.8


def test_a_difference_in_eta_is_found_and_measured():
    table = sized(np.ones(300)).assign(eta=TRUTH["eta"] * np.tile([0.67, 1.33], 150))
    usage = usage_of(table, seed=1)
    found = verdict_on(usage)
    eta = found.table.loc["eta"]
    assert found.p_value <= 0.01
    assert found.table.noise_share.idxmin() == "eta"
    assert "really differ" in found.verdict
    assert eta.apparent_sd * np.sqrt(1 - eta.noise_share) == pytest.approx(table.eta.std(), rel=0.3)
    sd = bi.Model().fit(usage, "laplace", seed=1).summary().sd["eta"] * np.sqrt(2700)
    assert found.cycles_to_detect("eta", 0.1) == pytest.approx(2 * (2.8 * sd / 0.1) ** 2, rel=0.25)


def test_seasons_are_not_taken_for_differences():
    """Customers are alike, but half come in a season of heavier use."""
    frame = FLAT.simulate(bi.Plan("all", 1, np.inf, 0), 4, 40, seed=1).to_frame()
    late = frame.customer > "c20"
    frame = frame.assign(
        usage=frame.usage * (1 + late), date=frame.date + pd.to_timedelta(late * 182, "D")
    )
    assert verdict_on(bi.read_usage(frame, bi.Plan("all", 1, np.inf, 0))).p_value > 0.01


def test_too_little_data_is_said_to_be_so():
    assert "cannot tell" in verdict_on(FLAT.simulate(PLAN, 1, 30, seed=1)).verdict
    with pytest.raises(bi.InputError, match="takes two"):
        verdict_on(FLAT.simulate(PLAN, 9, seed=1))


def test_a_hierarchical_fit_adds_its_spreads(varied, truths):
    beta = varied.heterogeneity().table.loc["beta"]
    assert beta.p_value < 0.01
    assert 0.9 * beta.spread_lower < truths.beta.std() < 1.1 * beta.spread_upper


def test_planted_segments_are_found():
    size = np.tile([1.0, 2.0, 1.0], 15)
    found = bi.find_segments(usage_of(sized(size), seed=1, cycles=4), seed=1)
    assert found.count == 2
    assert (found.labels.astype(float) == size).mean() >= 0.95
    assert_allclose(found.membership.sum(axis=1), 1)
    assert bi.Model(by="segment").fit(found.usage, "map").segments().customers.sum() == 45


def test_identical_customers_are_one_segment():
    assert bi.find_segments(FLAT.simulate([PLAN, SMALL], 4, 40, seed=1), seed=1).count == 1


def test_the_papers_noise_study():
    study = bi.noise_study(cycles=[10, 100], repeats=60, seed=1)
    few, many = study.table.loc[10], study.table.loc[100]
    assert_allclose(few.asymptotic_sd / few.truth, [0.83, 0.32, 1.18, 0.285, 1.30], rtol=0.03)
    assert_allclose(many.sd, many.asymptotic_sd, rtol=3.5 / np.sqrt(2 * 60))
    assert (many.bias.abs() < 3.5 * many.sd / np.sqrt(60)).all()
    assert study.plot(Figure()).shape == (2, 5)


def test_the_noise_study_of_a_fit(pooled):
    table = bi.noise_study(pooled, cycles=[240], repeats=2, seed=1).table.loc[240]
    assert_allclose(table.asymptotic_sd, pooled.summary().sd, rtol=0.1)


def test_loo_is_close_to_refitting(usage):
    fit, frame = bi.Model().fit(usage, "laplace", seed=1), usage.to_frame()
    pointwise = getattr(found := fit.loo(), "loo_i", None)
    pointwise = np.ravel(found.elpd_i if pointwise is None else pointwise)
    assert len(pointwise) == 50
    for cycle in (0, 7, 31):
        left_out = frame.index // 30 == cycle
        rest, one = (
            bi.read_usage(part, usage.plans) for part in (frame[~left_out], frame[left_out])
        )
        refit = bi.Model().fit(rest, "laplace", seed=1).score(one).log_score.item()
        assert pointwise[cycle] == pytest.approx(refit, abs=0.1)


@pytest.mark.filterwarnings("ignore:Estimated shape")
@pytest.mark.pymc
def test_loo_and_the_held_out_score_prefer_the_right_model(varied):
    pooled = bi.Model().fit(varied.usage, "laplace", seed=1)
    assert az.compare({"pooled": pooled.loo(), "customers": varied.loo()}).index[0] == "customers"
    early, late = varied.usage.split(cycles=2)
    assert (len(early), len(late)) == (80 * 120, 80 * 60)
    scores = [
        m.fit(early, "laplace", seed=1).score(late).log_score.sum()
        for m in (bi.Model(), varied.model)
    ]
    assert scores[1] > scores[0]


def test_the_score_is_the_mean_likelihood(pooled):
    new = FLAT.simulate(PLAN, 2, seed=9)
    draws = pooled.idata.posterior["coefficients"].to_numpy()[0]
    by_day = plain.log_likelihood(new.to_frame())(draws.T[..., None])
    expected = special.logsumexp(by_day.reshape(-1, 2, 30).sum(axis=2), axis=0) - np.log(len(draws))
    assert_allclose(pooled.score(new).log_score, expected, atol=0.03)


def test_held_out_days_remember_the_earlier_ones(usage):
    fit = bi.Model(terms=["habit"]).fit(usage, "map")
    late = fit.score(usage.split()[1])
    assert_allclose(late.log_score, fit.score(usage).log_score[late.index])
