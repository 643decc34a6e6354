"""A plan's alerts: in Python, in plans derived from it, and in a table of plans."""

import json
from dataclasses import asdict, replace

import numpy as np
import openpyxl
import pandas as pd
import pytest

import bayes_irl as bi
from bayes_irl.errors import InputError
from bayes_irl.reading.columns.plans import plans_table
from bayes_irl.tariffs.plan import with_terms
from bayes_irl.tariffs.traits import charges_alike, forms_of, other_terms, simplified
from bayes_irl.writing.tables import write_csv

pytestmark = pytest.mark.filterwarnings("ignore::bayes_irl.errors.DataWarning")
PLAIN = bi.Plan("p", fee=20, quota=10, price=2)
ALERTED = replace(PLAIN, alerts=[0.8, 1])


def read(path):
    usage = pd.DataFrame({"customer": "c", "date": pd.date_range("2024-04-01", periods=30)})
    return bi.read_usage(usage.assign(GB=0.3, plan="p"), path).plans


def alerts_in(folder, cell, header="alerts", row="p,20,10,2.5"):
    separator = ";" if ";" in row else ","
    head = separator.join(["plan", "fee", "quota", "price", header])
    (folder / "plans.csv").write_text(f'{head}\n{row}{separator}"{cell}"\n', encoding="utf-8")
    return read(folder / "plans.csv")[0].alerts


def test_alerts_are_sorted_distinct_floats():
    assert repr(replace(PLAIN, alerts=[1, 0.5, 1.0]).alerts) == "(0.5, 1.0)"
    assert replace(PLAIN, alerts=0.8).alerts == (0.8,)
    assert replace(PLAIN, alerts=np.array([3, 1])).alerts == (1, 3)


def test_alerts_survive_json_and_are_printed_only_if_listed():
    assert {bi.Plan(**json.loads(json.dumps(asdict(ALERTED))))} == {ALERTED}
    assert repr(PLAIN) == "Plan(name='p', fee=20.0, quota=10.0, price=2.0, days=30)"
    assert repr(ALERTED).endswith("days=30, alerts=(0.8, 1.0))")


@pytest.mark.parametrize("alerts", [80, [0.5, 360], 0, -1, np.nan, "80%", True, None, [[0.8]]])
def test_an_alert_is_a_share(alerts):
    with pytest.raises(InputError, match=r"plan 'p'.*share of the quota, as 0\.8"):
        replace(PLAIN, alerts=alerts)


def test_alerts_are_few_and_need_a_quota():
    with pytest.raises(InputError, match=r"plan 'p'.*at most 8"):
        replace(PLAIN, alerts=np.linspace(0.1, 0.9, 9))
    for quota in 0, np.inf:
        with pytest.raises(InputError, match=r"Plan 'p'.*finite quota above 0"):
            replace(ALERTED, quota=quota)


def test_derived_plans_keep_their_alerts_while_they_have_a_quota():
    assert [with_terms(ALERTED, quota=q).alerts for q in (5, 0, np.inf)] == [(0.8, 1), (), ()]
    seasonal = replace(ALERTED, seasons=[bi.Season("Jun-Sep", quota=0)])
    assert [form.alerts for form in forms_of(seasonal)] == [(), (0.8, 1)]
    assert simplified(replace(ALERTED, minimum=30, price=0)).fee == 30


def test_alerts_change_behaviour_and_no_bill():
    assert ALERTED.bill([5, 12]).tolist() == [20, 24]
    assert charges_alike(PLAIN, ALERTED)
    assert charges_alike(ALERTED, replace(ALERTED, fee=5))
    assert not charges_alike(ALERTED, replace(PLAIN, alerts=0.8))


def test_alerts_in_words():
    assert other_terms(ALERTED) == "alerts at 80% and 100% of the quota"
    assert other_terms(replace(PLAIN, alerts=0.875)) == "an alert at 87.5% of the quota"


@pytest.mark.parametrize(
    ("header", "cell", "alerts"),
    [
        ("alerts", "80%", (0.8,)),
        ("alert", "0.8", (0.8,)),
        ("Usage alerts", "50%; 80%; 100%", (0.5, 0.8, 1)),
        ("Alert thresholds", "50/80/100%", (0.5, 0.8, 1)),
        ("alerts", "0.5;0.8", (0.5, 0.8)),
        ("alerts", "0.5,0.8", (0.5, 0.8)),
        ("alerts", "80% and 100%", (0.8, 1)),
        ("alerts", "50 %, 80 %, and 100 % of the quota", (0.5, 0.8, 1)),
        ("alerts", "50,80,100%", (0.5, 0.8, 1)),
        ("alerts", "80,100%", (0.8, 1)),
        ("alerts", "33.3% 2%", (0.02, 0.333)),
        ("Alerts (%)", "80; 100", (0.8, 1)),
        ("alert_pct", "80", (0.8,)),
        ("Alerts (% of quota)", "80", (0.8,)),
        ("alerts", "8 GB; 500 MB", (0.05, 0.8)),
        ("Alerts (GB)", "2; 8", (0.2, 0.8)),
        ("alerts", "", ()),
        ("alerts", "None", ()),
    ],
)
def test_written_alerts(tmp_path, header, cell, alerts):
    assert alerts_in(tmp_path, cell, header) == alerts


@pytest.mark.parametrize("row", ["p;20;10;2,5", "p;20;10;2"])
@pytest.mark.parametrize("cell", ["0,5; 0,8750", "50% / 87,5%", "50,00 %; 87,50 %"])
def test_decimal_commas(tmp_path, row, cell):
    assert alerts_in(tmp_path, cell, row=row) == (0.5, 0.875)


@pytest.mark.parametrize("header", ["alerts", "alerts (%)"])
def test_a_percent_cell(tmp_path, header):
    book = openpyxl.Workbook()
    book.active.append(["plan", "fee", "quota", "price", header])
    book.active.append(["p", 20, 10, 2, 0.8])
    book.active["E2"].number_format = "0%"
    book.save(tmp_path / "plans.xlsx")
    assert read(tmp_path / "plans.xlsx")[0].alerts == (0.8,)


@pytest.mark.parametrize(
    ("cell", "row", "cause"),
    [
        ("80", "p,20,10,2", "percentage or an amount of usage. Write it as 80%"),
        ("50,80%", "p,20,10,2", "two alerts, or one with a decimal comma"),
        ("0.5; 80%", "p,20,10,2", "not all written in one way"),
        ("2/8 GB", "p,20,10,2", "not all written in one way"),
        ("yes", "p,20,10,2", "not a list of alerts.*--ignore"),
        ("8 kWh", "p,20,10,2", "cannot be converted"),
        ("400%", "p,20,10,2", "at most 3"),
        ("80%", "p,20,unlimited,0", "finite quota above 0"),
        ("8 GB", "p,20,0,2", "finite quota above 0"),
    ],
)
def test_unclear_alerts_are_refused(tmp_path, cell, row, cause):
    with pytest.raises(InputError, match=rf"plans\.csv, line 2: .*{cause}"):
        alerts_in(tmp_path, cell, row=row)


def test_a_table_of_plans_reads_back(tmp_path):
    plans = (
        replace(ALERTED, seasons=[bi.Season("Jun-Sep", price=3)]),
        replace(PLAIN, name="thirds", alerts=[0.125, 1 / 3, 3]),
        replace(PLAIN, name="silent"),
    )
    write_csv(plans_table(plans), tmp_path / "plans.csv")
    assert read(tmp_path / "plans.csv") == read(plans_table(plans)) == plans
    assert "alerts" not in plans_table((PLAIN,))
