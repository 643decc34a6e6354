from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

import bayes_irl as bi
from bayes_irl.api.policy import PAPER_PLAN as PLAN
from bayes_irl.api.policy import PAPER_POLICY as PAPER
from bayes_irl.diagnostics.warnings import refusals
from tests import flexible
from tests.populations import TRUTH, differing, usage_of

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).parents[1]
FIXTURES = ROOT / "tests" / "fixtures"
FLAT = bi.Policy(bi.Utility(**TRUTH))
SMALL = bi.Plan("small", fee=12, quota=400, price=0.4)
__all__ = ["PAPER", "PLAN", "TRUTH"]


def flat(**changes):
    return bi.Policy(bi.Utility(**TRUTH | changes))


@pytest.fixture
def unchecked(monkeypatch):
    """No model is rejected, to test the arithmetic of pricing on records that no policy made."""
    monkeypatch.setattr(refusals, "of_model", lambda fit: None)


@pytest.fixture(scope="session")
def usage():
    return FLAT.simulate([PLAN, SMALL], cycles=5, customers=10, seed=1)


@pytest.fixture(scope="session")
def truths():
    return differing(80, np.random.default_rng(1))


@pytest.fixture(scope="session")
def varied(truths):
    """A fit to 80 customers who differ, in two segments that mean nothing."""
    frame = usage_of(truths, seed=1, cycles=6, plans=[PLAN, SMALL]).to_frame()
    frame["segment"] = np.where(frame.customer <= "c30", "early", "late")
    return bi.Model(by="customer").fit(bi.read_usage(frame, [PLAN, SMALL]), "laplace", seed=1)


@pytest.fixture(scope="session")
def pooled():
    return bi.Model().fit(FLAT.simulate([PLAN, SMALL], 6, 40, seed=2), "laplace", seed=1)


@pytest.fixture(scope="session")
def planners():
    return flexible.of_three_kinds(seed=1)


@pytest.fixture(scope="session")
def public():
    """The folder of public data sets, which is not part of the project."""
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public data sets are not beside this checkout")
    return folder
