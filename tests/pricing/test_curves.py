"""The customers behind the report's curves."""

import numpy as np
import pandas as pd
import pytest

import bayes_irl as bi
from bayes_irl.api.usage import states_of
from bayes_irl.pricing.curves import cross_section


def steady(sizes):
    rows = [(f"c{n}", 1, day, size) for n, size in enumerate(sizes) for day in range(1, 31)]
    days = pd.DataFrame(rows, columns=["customer", "cycle", "day", "usage"])
    return days, states_of(bi.read_usage(days, bi.Plan("plan", 10, 300, 0.5)))


@pytest.mark.parametrize("seed", range(3))
def test_a_cross_section_has_the_middle_of_each_third(seed):
    days, usage = steady(np.random.default_rng(seed).permutation(9) + 1.0)
    sizes = days.groupby("customer").usage.mean()
    assert sizes[cross_section(usage, 3)].tolist() == [2, 5, 8]


def test_a_cross_section_of_few_customers_has_them_all():
    _, usage = steady([3.0, 1.0, 2.0])
    assert sorted(cross_section(usage, 5)) == ["c0", "c1", "c2"]
