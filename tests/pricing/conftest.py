"""Small fits that the tests of projections, designs and trials share."""

import pytest

import bayes_irl as bi
from benchmarks import year_ahead
from tests import panels


@pytest.fixture(scope="session")
def utility():
    """One flat price for half of 2024. Nobody moves or leaves."""
    return bi.fit(bi.read_usage(panels.households(), panels.FLAT), seed=1, draws=100)


@pytest.fixture(scope="session")
def restless():
    """A simulated market of 60 customers, its proposals and its fit."""
    market, proposals = year_ahead.operator_of("restless", seed=4, customers=60)
    return market, proposals, bi.fit(year_ahead.usage_of(market.tables()), seed=1, draws=100)
