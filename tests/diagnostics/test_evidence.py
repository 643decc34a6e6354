"""Where the evidence on the response comes from, and the uncertainty of the model's form."""

from dataclasses import replace

import numpy as np
import pytest

import bayes_irl as bi
from bayes_irl.api.fit import result_of
from bayes_irl.diagnostics.warnings.evidence import about_the_evidence
from bayes_irl.policy.real.family import RealFamily
from bayes_irl.pricing import model_form
from bayes_irl.pricing.cohort import Cohort
from benchmarks.price_changes import TRUE_SENSITIVITY, fitted, with_a_season
from tests.flexible import REAL, coefficients, usage_of
from tests.policy.test_flexible import PLAIN, PLANS


@pytest.mark.parametrize("seed", range(2))
def test_a_control_group_tells_a_price_from_the_season(seed):
    fit = fitted(*with_a_season(seed, has_controls=True, customers=40, days=120))
    found = fit.summary().loc["sensitivity"]
    assert abs(found["mean"] - TRUE_SENSITIVITY) < 3 * found["sd"]
    assert fit.diagnostics["price_response"] == "positive"
    assert list(fit.diagnostics["response"]["sources"]) == ["price changes"]
    changed, stayed = bi.plots.price_changes(fit).lines[1:]
    gap = np.log1p(changed.get_ydata()[7:]) - np.log1p(stayed.get_ydata()[7:])
    assert gap.mean() == pytest.approx(np.log(1.3 / 1.6), abs=0.15)


def test_without_one_the_fit_says_what_it_cannot_tell(tmp_path):
    fit = fitted(*with_a_season(0, has_controls=False, customers=20, days=90))
    assert fit.diagnostics["price_response"] != "positive"
    assert "changed for everybody at once, on 1 date," in " ".join(fit.warnings)
    fit.report(tmp_path / "report.html")
    assert "Where does the evidence come from?" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_packs_and_the_quota_each_give_an_estimate():
    usage = usage_of(coefficients(30), PLANS[-1], 4, seed=1)
    fit = replace(REAL, foresight=0).fit(usage, "laplace", 1, draws=100)
    sources = fit.diagnostics["response"]["sources"]
    assert set(sources) == {"quota", "packs"}
    for own in sources.values():
        assert abs(own["fall"] - np.log(1.9)) < 3 * own["sd"]


@pytest.mark.parametrize(("other", "disagrees"), [(0.1, True), (0.45, False)])
def test_sources_that_disagree_are_warned_of(other, disagrees):
    sources = {"quota": {"fall": 0.5, "sd": 0.01}, "packs": {"fall": other, "sd": 0.01}}
    assert bool(about_the_evidence({"response": {"sources": sources}}, True)) == disagrees


def test_the_models_form_is_in_more_doubt_for_planners(planners):
    cohort = Cohort.of(result_of(planners[0]))
    names = cohort.family.names
    given = np.ones((400, 2, len(names)))
    given[..., names.index("foresight")] = [0, 1]
    given[..., names.index("cue")] = 0
    errors = np.log(model_form.everywhere(cohort, given)[..., names.index("sensitivity")])
    assert errors.mean(axis=0) == pytest.approx([0, 0], abs=1e-12)
    assert errors.std(axis=0) == pytest.approx([0.08, 0.3], rel=0.01)


def test_the_models_form_widens_intervals_away_from_the_record(planners, monkeypatch):
    fit, _ = planners
    plans, some = (
        [*fit.usage.plans, replace(PLAIN, name="far", quota=100)],
        fit.usage.customers.index[:25],
    )

    def widths():
        table = fit.compare_plans(plans, customers=some)
        return (table.bill_response_upper - table.bill_response_lower).to_numpy()

    with_form = widths()
    monkeypatch.setattr(RealFamily, "form_errors", lambda self, coefficients: (0.0, 0.0))
    assert with_form[0] == pytest.approx(0, abs=1e-6)
    assert with_form[1] > 1.1 * widths()[1]
    assert model_form.distance(plans[1], fit.usage.plans) == pytest.approx(np.log(5))


@pytest.mark.slow
def test_the_report_says_who_plans_in_a_managers_words(planners, tmp_path):
    fit, _ = planners
    fit.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    opening = page[page.index('id="findings"') : page.index("<h2>")]
    assert "pace their quota" in opening
    assert opening.index("last cycle hidden") < opening.index("checks against the data")
    assert not {"eta", "mu", "beta", "kappa", "scale"} & set(opening.replace(",", " ").split())
    assert "What would another price or quota do?" in page
