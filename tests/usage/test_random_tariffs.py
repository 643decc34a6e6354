"""The ledger against a plain day-by-day biller, over random tariffs and contracts."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayes_irl as bi
from bayes_irl.reading.columns.plans import plans_table
from bayes_irl.writing.tables import write_csv
from tests import plain_biller
from tests.usage.tariffs import random_contract, random_history, random_line_up, random_plan, tables

pytestmark = pytest.mark.filterwarnings("ignore::bayes_irl.errors.DataWarning")
ITEMS = ["usage", "fee", "overage_charge", "pack_charge", "bill"]


def market(seed, customers=5):
    rng = np.random.default_rng(seed)
    plans = random_line_up(rng)
    contracts = {f"c{n}": random_contract(rng, plans) for n in range(customers)}
    return rng, plans, contracts, random_history(rng, plans)


def assert_billed_alike(bills, contracts, history):
    rows = [
        {"customer": name, **row}
        for name, own in contracts.items()
        for row in plain_biller.bills(own, history)
    ]
    expected, found = pd.DataFrame(rows), bills[bills.customer != "witness"]
    assert found.customer.tolist() == expected.customer.tolist()
    assert found.start.dt.date.tolist() == expected.start.tolist()
    assert found.plan.tolist() == expected.plan.tolist()
    assert_allclose(found[ITEMS], expected[ITEMS], rtol=1e-9, atol=1e-9)
    assert_allclose(found[[*ITEMS[1:-1], "minimum_charge"]].sum(axis=1), found.bill)


@pytest.mark.parametrize("seed", range(40))
def test_as_paid_and_under_a_line_up(seed):
    rng, plans, contracts, history = market(seed)
    usage = bi.read_usage(plans=plans, increment=2.5, **tables(contracts, history))
    assert_billed_alike(usage.bills(), contracts, history)

    new = random_plan(rng, "a", plans[0].days, plans[0].months, plans[0].rollover)
    for own in contracts.values():
        own.plans = {since: new if plan.name == "a" else plan for since, plan in own.plans.items()}
    assert_billed_alike(usage.bills([new]), contracts, ())


@pytest.mark.parametrize("seed", range(10))
def test_any_plan_is_written_and_read_back(seed, tmp_path):
    plans = market(seed)[1]
    write_csv(plans_table(tuple(plans)), tmp_path / "plans.csv")
    assert list(bi.read_plans(tmp_path / "plans.csv")) == plans


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.usefixtures("unchecked")
def test_a_comparison_bills_as_the_ledger_does(seed, tmp_path):
    """Each plan under any name; and on the one that they had, replay gives back the record."""
    rng, plans, _, _ = market(100 + seed)
    own, other = (replace(plan, packs=()) for plan in plans)
    while not own.quota:  # one price from the first unit says nothing of the response
        own = replace(random_plan(rng, "a", own.days, own.months, own.rollover), packs=())
    contracts = {f"c{n}": random_contract(rng, [own]) for n in range(8)}
    arguments = tables(contracts, []) | {"missing": "skip" if seed % 2 else "zero"}
    usage = bi.read_usage(plans=own, increment=2.5, **arguments)
    bi.Model().fit(usage, "map").save(tmp_path / "fit.nc")
    fit = bi.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(fit.usage.bills(), usage.bills())

    asked = [own, other, replace(other, name="renamed")]
    table = fit.compare_plans(asked, by="customer", eta=0.2, progress=False)
    ids = table.index.unique("customer")
    for plan in asked:
        bills = usage.bills([replace(plan, name="a")]).groupby("customer").bill.mean()
        assert_allclose(table.rerated_bill.xs(plan.name, level="plan"), bills[ids])
    on_own = table.xs("a", level="plan")
    assert on_own.bill.notna().all()
    assert_allclose(on_own[["bill", "paid"]], on_own[["rerated_bill"] * 2], rtol=1e-6)
    assert_allclose(*(table.bill.xs(name, level="plan") for name in ("b", "renamed")))
