"""The correction of the flexible policy's population must settle, and not run away."""

import numpy as np
import pytest

from benchmarks.price_changes import fitted, with_a_season


@pytest.mark.parametrize("seed", range(3))
def test_spreads_stay_small_where_no_day_is_idle(seed):
    """The coefficients of idle days then have a cliff on one side, and nothing on the other."""
    fit = fitted(*with_a_season(seed, has_controls=False))
    means = fit.summary()["mean"]
    assert fit.diagnostics["mean_error"] < 0.5
    assert means["spread[monday]"] < 0.06  # these customers have no weekly rhythm
    assert means["variation"] == pytest.approx(0.3, rel=0.1)
    assert np.isfinite(fit.customers().scale).all()


def test_the_level_settles_although_free_dates_nearly_cancel_it():
    fit = fitted(*with_a_season(0, has_controls=True))
    assert fit.diagnostics["mean_error"] < 0.5
    assert not any("Laplace" in text for text in fit.warnings)
