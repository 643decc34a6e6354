"""Tiers, packs, throttling and blocks in plans and usage tables."""

import pandas as pd
import pytest
from numpy import inf
from numpy.testing import assert_allclose

import bayes_irl as bi
from bayes_irl.cli import main
from bayes_irl.reading.columns.plans import plans_table
from bayes_irl.writing.tables import write_csv
from tests.policy.test_tariffs import BLOCKS, EVERYTHING, PACKS, POLICY, SLOW, TIERED

PLANS = (TIERED, PACKS, SLOW, BLOCKS, EVERYTHING)


def test_plans_round_trip(tmp_path):
    write_csv(plans_table(PLANS), tmp_path / "plans.csv")
    assert bi.read_plans(tmp_path / "plans.csv") == PLANS


def test_units_and_decimal_commas(tmp_path):
    (tmp_path / "plans.csv").write_text(
        "Plan;Fee;Quota;Price;Tiers;Add-ons;Block size;Throttled\n"
        "a;9,99;2 GB;10 €/GB;3 GB: 7,5 €/GB | 5 GB: 5 €/GB;500 MB: 3,50 €;1 GB;no\n"
        "b;5;1 GB;;;;;Yes\n",
        "utf-8",
    )
    a, b = bi.read_plans(tmp_path / "plans.csv", unit="MB")
    assert_allclose(a.tiers, [(3000, 0.0075), (5000, 0.005)])
    assert (a.packs, a.block, a.throttled) == (((500, 3.5),), 1000, False)
    assert b == bi.Plan("b", 5, 1000, 0, throttled=True)


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        ({"tiers": "900"}, "index 0.*threshold: price"),
        ({"tiers": "900: much"}, "'tiers' is not a number"),
        ({"tiers": "900:"}, "index 0: The tiers"),
        ({"tiers": "100: 1"}, "index 0: Plan 'a' has a tier at 100"),
        ({"packs": "1 GB: 5"}, "unit of usage is not known"),
        ({"throttled": "slow"}, "yes or no"),
    ],
)
def test_bad_terms_name_their_row(cells, words):
    with pytest.raises(bi.InputError, match=words):
        bi.read_plans(pd.DataFrame([{"plan": "a", "fee": 1, "quota": 600, "price": 1, **cells}]))


def days(usage, pack, dates=(1, 2, 3, 4)):
    return pd.DataFrame({"date": [f"2024-01-0{d}" for d in dates], "usage": usage, "pack": pack})


def test_a_pack_adds_to_the_quota_on_its_own_day():
    frame = days([390, 20, 10, 30, 100], [None, 0, 50, 0, 150], (1, 2, 2, 3, 5))
    found = bi.read_usage(frame, PACKS, missing="zero").to_frame()
    assert found.quota_left.tolist() == [400, 10, 30, 0, 0]
    assert found.pack.tolist() == [0, 50, 0, 0, 150]


def test_a_gap_makes_the_tier_uncertain():
    frame = days([350, 10, 10, 10], 0, (1, 2, 4, 5))
    assert bi.read_usage(frame, TIERED).account["uncertain_days"] == 2


@pytest.mark.parametrize(
    ("frame", "words"),
    [
        (days(10, 0).drop(columns="pack"), "has packs, but .* no `pack` column"),
        (days(10, [0, 0, 70, 0]), "index 2.*not the size of a pack"),
        (days([1, None, 1, 1], [0, 50, 0, 0]), "index 1.*no usable usage"),
        (days([1, 2, 3, 4], [0, 50, 50, 0], (1, 2, 2, 3)), "index 2.*second pack"),
        (days([400, 60, 0, 0], [0, 50, 0, 0]), "index 1.*more than the 50 left"),
    ],
)
def test_bad_purchases_name_their_row(frame, words):
    with pytest.raises(bi.InputError, match=words):
        bi.read_usage(frame, PACKS)


@pytest.mark.slow
def test_the_commands_carry_them_all(tmp_path, capsys):
    plans = (EVERYTHING, SLOW, bi.Plan("capped", 12, 400, inf, packs=[(50, 6)]))
    bi.Model().fit(POLICY.simulate(plans, 8, 30, seed=1), "laplace", 1).save(tmp_path / "fit.nc")
    fit, out = str(tmp_path / "fit.nc"), ["--out", str(tmp_path)]
    listed = ["--plans", str(tmp_path / "plans.csv")]
    assert main(["simulate", "--fit", fit, "--customers", "6", "--seed", "1", *out]) == 0
    assert main(["prepare", str(tmp_path / "usage.csv"), *listed, *out]) == 0
    assert set(pd.read_csv(tmp_path / "daily.csv").pack) == {0, 50, 150}
    assert main(["compare", fit, *listed, "--paths", "8", *out]) == 0
    assert pd.read_csv(tmp_path / "comparison.csv").packs.gt(0).tolist() == [True, False, True]
    terms = ["--fee", "0:80", "--quota", "600", "--price", "0", "--unit-cost", "0"]
    assert main(["offers", fit, *terms, "--like", "slow", *out]) == 0
    assert "(slow past the quota)" in " ".join(capsys.readouterr().out.split())
