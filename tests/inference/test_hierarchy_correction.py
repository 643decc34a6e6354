"""How close partial pooling's approximation comes to the exact posterior."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayes_irl as bi
from tests.conftest import TRUTH
from tests.populations import differing, usage_of


@pytest.mark.slow
def test_laplace_agrees_with_nuts():
    usage = usage_of(differing(20, np.random.default_rng(2)), seed=2)
    exact, quick = (
        bi.Model(by="customer").fit(usage, m, seed=1, progress=False) for m in ("nuts", "laplace")
    )
    assert exact.converged
    assert quick.diagnostics["efficiency"] > 0.7
    exact, quick = exact.summary(), quick.summary()
    assert quick.approximate.tolist() == [row.startswith("spread") for row in quick.index]
    assert not exact.approximate.any()
    assert (abs(exact["mean"] - quick["mean"]) < 0.5 * exact.sd)[~quick.approximate].all()
    assert_allclose(quick.sd[list(TRUTH)], exact.sd[list(TRUTH)], rtol=0.2)
