from pathlib import Path

import pytest
from hypothesis import settings

import bayes_irl as bi
from bayes_irl.policy.policy import PAPER_PLAN as PLAN
from bayes_irl.policy.policy import PAPER_POLICY as PAPER

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).parents[1]
FIXTURES = ROOT / "tests" / "fixtures"
TRUTH = {"mu": 0.036, "beta": 0.0025, "gamma": 0.001, "eta": 0.33, "kappa": 0.0007, "idle": 1.3}
FLAT = bi.Policy(bi.Utility(**TRUTH))
SMALL = bi.Plan("small", fee=12, quota=400, price=0.4)
__all__ = ["PAPER", "PLAN"]


def flat(**changes):
    return bi.Policy(bi.Utility(**TRUTH | changes))


@pytest.fixture(scope="session")
def usage():
    return FLAT.simulate([PLAN, SMALL], cycles=5, customers=10, seed=1)


@pytest.fixture(scope="session")
def public():
    """The folder of public data sets, which is not part of the project."""
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public data sets are not beside this checkout")
    return folder
