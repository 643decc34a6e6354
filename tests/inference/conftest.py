import numpy as np
import pytest

from tests.populations import described, differing


@pytest.fixture(scope="module")
def small():
    """Six customers in two segments, with the predictors of `NESTED`."""
    table = differing(6, np.random.default_rng(1))
    return described(
        table, segment=list("abbaab"), age=[20, 35, 50, 41, 63, 29], town=list("xxyyxx")
    )
