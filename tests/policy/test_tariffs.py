"""Tiers, packs, throttling, blocks and heavy tails, against quadrature and known truths."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy import inf
from numpy.testing import assert_allclose
from scipy import integrate, stats

import bayes_irl as bi
from bayes_irl.api.fit import result_of
from bayes_irl.api.policy import known_policy
from bayes_irl.api.usage import states_of
from bayes_irl.inference.graph import nuts
from bayes_irl.inference.paper.likelihood.days import Likelihood
from bayes_irl.policy.utility import coefficients_of
from tests.conftest import FLAT, PAPER, PLAN, SMALL, TRUTH

EXTRA = {"pack": -2.0, "pack_need": 5.0, "pack_days": 0.5, "throttle": 0.1}
TAIL = bi.Term("heavy", "tail", knot=45)
POLICY = bi.Policy(bi.Utility(**TRUTH, extra=EXTRA), quota_cap=600)
HEAVY = bi.Policy(bi.Utility(**TRUTH, extra={"heavy": 0.09}), terms=[TAIL], quota_cap=600)
TIERED = bi.Plan("tiered", 12, 300, 0.2, tiers=[(330, 0.6), (400, 0.05)])
PACKS = bi.Plan("packs", 12, 400, inf, packs=[(50, 6), (150, 14)])
SLOW = bi.Plan("slow", 15, 400, 0, throttled=True)
BLOCKS = replace(SMALL, name="blocks", block=50)
EVERYTHING = replace(TIERED, name="everything", packs=PACKS.packs, block=10)
CASES = {
    "tiers": (POLICY, TIERED),
    "packs": (POLICY, PACKS),
    "throttled": (POLICY, SLOW),
    "blocks": (POLICY, BLOCKS),
    "everything": (POLICY, EVERYTHING),
    "tail": (HEAVY, SMALL),
    "tail under a cap": (HEAVY, replace(SMALL, price=inf)),
}
QUICK = {"draws": 40, "paths": 8, "progress": False}


def mass(policy, plan, q, d, over, size=0, cost=0, upto=inf):
    """One option's weight × mass of usage up to `upto`, with charges taken from the bill."""
    u, extra, q = policy.utility, policy.utility.extra, q + size
    smooth = bi.Plan("p", 0, plan.quota, plan.price, tiers=plan.tiers)

    def density(a):
        past = max(a - q, 0)
        charge = smooth.bill(plan.quota + over + past) - smooth.bill(plan.quota + over)
        r = (u.mu + u.gamma * d) * a - u.beta * a**2 / 2 - u.eta * charge
        r += extra.get("heavy", 0) * max(a - TAIL.knot, 0)
        return np.exp(r - plan.throttled * extra.get("throttle", 0) * past)

    knots = [0, q, TAIL.knot, *(q + max(at - plan.quota - over, 0) for at, _ in plan.tiers), 900]
    edges = np.unique(np.minimum(knots, min(upto, q if plan.price == inf else inf)))
    total = sum(
        integrate.quad(density, *ends, epsabs=0, epsrel=1e-12)[0] for ends in pairwise(edges)
    )
    taste = size and extra["pack"] + extra["pack_need"] * size / q + extra["pack_days"] * np.log(d)
    return np.exp(taste - u.eta * cost) * (total + np.exp(u.idle + u.kappa * min(q, 600)))


def options(plan):
    return [(0, 0), *plan.packs]


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(("q", "over"), [(300, 0), (12, 0), (0, 0), (0, 22), (0, 95), (5, 40)])
def test_log_z_matches_quadrature(case, q, over):
    policy, plan = CASES[case]
    over *= plan.price < inf
    expected = sum(mass(policy, plan, q, 9, over, *option) for option in options(plan))
    assert_allclose(policy.log_partition(q, 9, plan, overage=over), np.log(expected), rtol=1e-10)
    for size, cost in options(plan):
        idle = mass(policy, plan, q, 9, over, size, cost, upto=0) / expected
        found = policy.logp(0, q, 9, plan, overage=over, pack=size)
        assert_allclose(found, np.log(idle), atol=1e-10)


@settings(max_examples=30)
@given(
    st.floats(0, 60),
    st.floats(0, 1),
    st.lists(
        st.tuples(st.integers(301, 400), st.floats(0, 2)), max_size=4, unique_by=lambda t: t[0]
    ),
    st.floats(-0.05, 0.1),
)
def test_any_tiers_and_tail_match_quadrature(q, price, tiers, heavy):
    plan = bi.Plan("p", 0, 300, price, tiers=tiers)
    policy = replace(HEAVY, utility=replace(HEAVY.utility, extra={"heavy": heavy}))
    assert_allclose(
        policy.log_partition(q, 5, plan), np.log(mass(policy, plan, q, 5, 0)), rtol=1e-9
    )


@pytest.mark.parametrize("case", CASES)
def test_the_sampler_follows_the_density(case):
    policy, plan = CASES[case]
    q = 70 if policy is HEAVY else 8
    drawn = policy.sample(np.full(20000, q), 9, plan, seed=1)
    grid = np.unique([q, *np.quantile(drawn, np.linspace(0.002, 0.998, 40)), 0, inf])
    below = [sum(mass(policy, plan, q, 9, 0, *o, upto=x) for o in options(plan)) for x in grid]
    seen = (drawn[:, None] <= grid).mean(axis=0)
    assert stats.kstwo.sf(abs(seen - np.divide(below, below[-1])).max(), len(drawn)) > 1e-3
    assert drawn.mean() == pytest.approx(policy.moments(q, 9, plan).mean, rel=0.03)


@pytest.mark.parametrize("reference", [None, PAPER.reference])
def test_derivatives_match_finite_differences(reference):
    utility = replace(POLICY.utility, extra=EXTRA | {"heavy": 0.05})
    policy = bi.Policy(utility, reference, [TAIL], 600)
    usage = policy.simulate([EVERYTHING, PACKS, SLOW, PLAN], 4, 8, seed=1)
    likelihood = Likelihood.of(known_policy(policy).family, states_of(usage))
    x = np.array([*coefficients_of(utility).values()])
    value, gradient, information = (total[0] for total in likelihood.derivatives(x))
    sd = np.diag(information) ** -0.5
    for k, step in enumerate(1e-4 * np.diag(sd)):
        up, down = likelihood.derivatives(x + step), likelihood.derivatives(x - step)
        assert_allclose(gradient[k] * sd[k], (up[0] - down[0]) / 2e-4, atol=1e-6)
        assert_allclose(information[k] * sd * sd[k], (down[1] - up[1])[0] * sd / 2e-4, atol=1e-6)
    days = usage.to_frame().assign(over=states_of(usage).overage_so_far())
    by_plan = (
        policy.logp(d.usage, d.quota_left, d.days_left, plan, pack=d.pack, overage=d.over).sum()
        for plan in usage.plans
        for d in [days[days.plan == plan.name]]
    )
    assert_allclose(value, sum(by_plan))


def read_back(usage):
    return bi.read_usage(usage.to_frame().drop(columns=["quota_left", "price"]), usage.plans)


@pytest.mark.parametrize(
    ("policy", "plans", "terms"),
    [
        (POLICY, [TIERED], []),
        (POLICY, [PACKS], []),
        (POLICY, [SLOW, SMALL], []),
        (POLICY, [BLOCKS], []),
        (POLICY, [EVERYTHING, PLAN], []),
        (HEAVY, [SMALL], [TAIL]),
        (bi.Policy(bi.Utility(**TRUTH, extra={"tail1": 0.04, "tail2": 0.02})), [SMALL], ["tail"]),
    ],
)
@pytest.mark.slow
def test_parameters_are_recovered_and_the_checks_pass(policy, plans, terms):
    usage = read_back(policy.simulate(plans, 10, 100, seed=1))
    fit = bi.Model(terms=terms).fit(usage, "laplace", seed=1, draws=200)
    truth = pd.Series(coefficients_of(policy.utility))[result_of(fit).model.names]
    table = fit.summary().loc[truth.index]
    assert (abs(table["mean"] - truth) < 3.5 * table.sd).all()
    assert table.identified.all()
    assert table.sd["eta"] < 0.1 * TRUTH["eta"]
    assert fit.diagnostics["price_response"] == "positive"
    assert fit.checks().passed
    if SLOW in plans:
        cost = fit.summary().loc["throttle_cost"]
        assert abs(cost["mean"] - 0.1 / TRUTH["eta"]) < 3.5 * cost.sd


@pytest.mark.slow
def test_the_graph_has_the_likelihoods_gradient_and_nuts_runs(tmp_path):
    usage = POLICY.simulate([EVERYTHING, SLOW], 5, 20, seed=1)
    exact, quick = (bi.Model().fit(usage, m, seed=1, progress=False) for m in ("nuts", "laplace"))
    assert exact.converged
    apart = abs(exact.summary()["mean"] - quick.summary()["mean"]) / exact.summary().sd
    assert apart.max() < 0.25
    density, size = nuts.log_density_and_gradient(bi.Model().build(usage))
    x = np.full(size, 0.3)
    slopes = [(density(x + h)[0] - density(x - h)[0]) / 2e-5 for h in 1e-5 * np.eye(size)]
    assert_allclose(density(x)[1], slopes, atol=1e-5)
    exact.save(tmp_path / "fit.nc")
    loaded = bi.load(tmp_path / "fit.nc")
    assert (loaded.usage.plans, loaded.model) == (usage.plans, exact.model)
    loaded.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert all(words in page for words in ("a pack of 50 for 6", "Throttling holds", "<th>Packs"))


def test_a_tail_lets_usage_vary_more_than_an_exponential():
    policy = bi.Policy(bi.Utility(-0.1, 0, idle=-50, extra={"heavy": 0.09}), terms=[TAIL])
    found = policy.moments(inf, 1, 0)
    assert np.sqrt(found.variance) / found.mean > 2


def test_bills_worked_out():
    assert_allclose(TIERED.bill([250, 310, 350, 500]), [12, 14, 30, 12 + 6 + 42 + 5])
    assert PACKS.bill(580, packs=[50, 150]) == 12 + 6 + 14
    assert PACKS.bill(451, packs=[50]) == inf
    assert SLOW.bill(5000) == 15
    assert_allclose(BLOCKS.bill([400, 400.1, 450, 451]), [12, 32, 32, 52])
    assert EVERYTHING.bill(391, packs=[50]) == pytest.approx(12 + 6 + 30 * 0.2 + 20 * 0.6)


@pytest.mark.parametrize("plan", [TIERED, PACKS, SLOW, BLOCKS, EVERYTHING], ids=lambda p: p.name)
def test_expected_bills_are_those_of_simulated_cycles(plan):
    days = POLICY.simulate(plan, 4000, seed=2).to_frame()
    usage, packs = (
        days.get(name, 0 * days.usage).to_numpy().reshape(-1, 30) for name in ("usage", "pack")
    )
    bills = [plan.bill(a.sum(), p[p > 0]) for a, p in zip(usage, packs, strict=True)]
    if plan is EVERYTHING:  # a pack does not cover the overage before it
        over = (days.usage - days.quota_left - days.pack).clip(lower=0).groupby(days.cycle).sum()
        bills = plan.bill(plan.quota + over) + 6 * (packs == 50).sum(1) + 14 * (packs == 150).sum(1)
    found = POLICY.compare_plans(plan).iloc[0]
    expected = {"bill": bills, "usage": usage.sum(axis=1), "packs": (packs > 0).sum(axis=1)}
    for name in set(expected) & set(found.index):
        assert abs(found[name] - np.mean(expected[name])) <= 4 * stats.sem(expected[name]) + 1e-9


@pytest.mark.parametrize("change", [{"tiers": [(430, 0.4)]}, {"packs": [(100, 1e6)]}])
@pytest.mark.parametrize("reference", [None, PAPER.reference])
def test_a_tier_at_the_same_price_or_an_unaffordable_pack_changes_nothing(change, reference):
    policy, other = replace(POLICY, reference=reference), replace(SMALL, name="other", **change)
    one, two = (policy.simulate(plan, 20, seed=1).to_frame() for plan in (SMALL, other))
    assert_allclose(one.usage, two.usage, rtol=1e-7)
    state = one.usage, one.quota_left, one.days_left
    assert_allclose(policy.logp(*state, other), policy.logp(*state, 0.4), atol=1e-11)
    table = policy.compare_plans([SMALL, other], **QUICK)[["usage", "bill", "utility", "surplus"]]
    assert_allclose(table.iloc[0], table.iloc[1], rtol=1e-7)


def test_surplus_counts_money_once():
    """Its slope in a price is minus what is bought at that price, if later days do not change."""
    late = {"quota_left": 0, "days_left": 1}
    dearer = replace(PACKS, name="dearer", packs=[(s, cost + 0.1) for s, cost in PACKS.packs])
    plain = replace(POLICY, utility=replace(POLICY.utility, extra={"pack": 0.0}))
    table = plain.compare_plans([PACKS, dearer], **late)
    assert table.surplus_change["dearer"] == pytest.approx(-0.1 * table.packs.mean(), rel=0.01)
    table = POLICY.compare_plans([SMALL, BLOCKS])
    assert table.surplus_change["blocks"] == pytest.approx(-table.bill_change["blocks"])
    assert 0 < table.bill_change["blocks"] < 50 * 0.4


def test_a_start_past_the_quota_knows_its_tier():
    past = POLICY.compare_plans(TIERED, quota_left=-150, days_left=5, **QUICK)
    same = POLICY.compare_plans(bi.Plan("p", 12, 300, 0.05), quota_left=0, days_left=5, **QUICK)
    assert_allclose(past[["usage", "bill"]], same[["usage", "bill"]], rtol=1e-7)


def test_what_no_fitted_plan_had_is_not_predicted(pooled):
    table = pooled.compare_plans([TIERED, PACKS, SLOW], **QUICK)
    assert table.usage.isna().tolist() == [False, True, True]
    assert "no fitted plan has throttling" in table["flags"]["slow"]
    found = pooled.design_offers(fee=(0, 50), quota=400, price=0, unit_cost=0, like=SLOW, **QUICK)
    assert "no fitted plan has throttling" in found.reason
    with pytest.raises(bi.InputError, match="needs the coefficient `pack`"):
        FLAT.simulate(PACKS)


def test_one_pack_price_does_not_identify_eta():
    usage = POLICY.simulate(replace(PACKS, packs=[(100, 10)]), 10, 30, seed=1)
    fit = bi.Model().fit(usage, "laplace", seed=1)
    assert "all packs cost the same" in fit.diagnostics["unidentified"]["eta"]
    with pytest.raises(bi.InputError, match="does not tell eta from pack"):
        fit.compare_plans(PACKS, eta=0.3)


@pytest.mark.slow
def test_offers_keep_the_terms_of_the_plan_that_they_are_like():
    terms = {"fee": (0, 80), "quota": (500, 600), "price": 0.2, "unit_cost": 0.03}
    found = POLICY.design_offers(**terms, like=EVERYTHING, current=TIERED, **QUICK)
    (offer,) = found.plans
    assert (offer.packs, offer.block) == (EVERYTHING.packs, 10)
    assert_allclose(np.array(offer.tiers), [(offer.quota + 30, 0.6), (offer.quota + 100, 0.05)])
    table = POLICY.compare_plans([TIERED, offer])
    assert table.surplus_change[offer.name] > -3 * table.surplus_change_error[offer.name]
    top_up = POLICY.design_top_up(size=100, fee=(0, 60), unit_cost=0.03, current=TIERED, **QUICK)
    assert top_up.summary.loc["margin", "mean"] > 0


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ({"tiers": [(300, 1)]}, "not beyond its quota"),
        ({"tiers": [(500, 1), (500, 2)]}, "distinct amounts"),
        ({"tiers": [500, 1]}, "list of"),
        ({"tiers": [(500, 1)], "price": inf}, "hard cap"),
        ({"packs": [(0, 1)]}, "above 0"),
        ({"packs": [(10, 1)], "quota": inf}, "unlimited"),
        ({"throttled": True}, "price of 0"),
        ({"block": -1}, "at least 0"),
    ],
)
def test_bad_plans_are_explained(terms, words):
    with pytest.raises(bi.InputError, match=words):
        replace(SMALL, **terms)
