"""Tables of proposals."""

import datetime
import re

import openpyxl
import pandas as pd
import pytest
from numpy import inf

from bayes_irl import DataWarning, InputError, Plan, read_plans
from bayes_irl.reading.read import read_proposals
from bayes_irl.tariffs.proposal import MAX_PLANS, MAX_PROPOSALS, Proposal
from tests.reading.files import saved

TODAYS = (Plan("Surf", 20, 15, 10), Plan("Old Max", 70, 30, 7), Plan("unlimited", 60, inf, 0))
HEAD = "proposal,plan,fee,quota,price"
TABLE = (
    f"{HEAD},start,replaces|"
    "simple,one,35.5,20,2.5,,Surf; Old Max|"
    "cheap unlimited,unlimited,48.0,inf,0.0,,|"
    "simple,unlimited,60,inf,0,2027-04-01,"
)
EXPECTED = {
    "simple": Proposal(
        [Plan("one", 35.5, 20, 2.5), TODAYS[2]],
        start="2027-04-01",
        moves={"Surf": "one", "Old Max": "one"},
    ),
    "cheap unlimited": Proposal([Plan("unlimited", 48, inf, 0)]),
}


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        return read_proposals(saved(tmp_path, text, "new.csv", encoding), **options)

    return read


def test_proposals_come_in_the_order_of_the_table(read):
    assert list(read(TABLE).items()) == list(EXPECTED.items())


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_as_a_spreadsheet_saves_it(read, encoding):
    text = (
        "Scenario;Plan;Fee;Quota;Price;Effective date;Replaces|"
        'simple ;one;35,5;20;2,5;1 April 2027;"SURF;old  max;"|'
        "cheap unlimited;Unlimited;48;unlimited;;;-|"
        " simple;UNLIMITED;60;unlimited;0;2027-04-01;|;;;;;;||"
    )
    assert read(text, encoding, known=TODAYS) == EXPECTED


def test_a_frame(tmp_path):
    frame = pd.read_csv(saved(tmp_path, TABLE), parse_dates=["start"])
    assert read_proposals(frame) == EXPECTED
    for empty in (None, float("nan")):
        found = read_proposals(frame.assign(start=empty, replaces=empty))
        assert found["simple"] == Proposal(EXPECTED["simple"].plans)


def test_merged_cells(tmp_path):
    book = openpyxl.Workbook()
    book.active.append([*HEAD.split(","), "start"])
    book.active.append([2027, "a", 1, 2, 3, datetime.date(2027, 4, 1)])
    book.active.append([None, "b", 4, 5, 6])
    book.active.append(["later", "a", 7, 8, 9])
    book.active.merge_cells("A2:A3")
    book.active.merge_cells("F2:F3")
    book.save(tmp_path / "new.xlsx")
    assert read_proposals(tmp_path / "new.xlsx") == {
        "2027": Proposal([Plan("a", 1, 2, 3), Plan("b", 4, 5, 6)], start="2027-04-01"),
        "later": Proposal([Plan("a", 7, 8, 9)]),
    }


@pytest.mark.parametrize(
    ("proposal", "start"),
    [
        ("scenario", "start date"),
        ("Line-up", "from"),
        ("lineup", "effective"),
        ("line_up", "Valid from"),
        ("option", "effective_date"),
    ],
)
def test_other_headers(read, proposal, start):
    assert read(TABLE.replace("proposal", proposal).replace("start", start)) == EXPECTED


def test_a_plans_table_is_one_proposal(read):
    assert read("plan,fee,quota,price|a,1,2,3") == {"proposal": Proposal([Plan("a", 1, 2, 3)])}


def test_options(read):
    found = read(
        "idea,plan,fee,quota,price,margin,start|x,a,1,2 GB,0,5%,01/04/2027",
        columns={"proposal": "idea"},
        unit="MB",
        kilo=1024,
        ignore="margin",
        date_order="dmy",
    )
    assert found == {"x": Proposal([Plan("a", 1, 2048, 0)], start="2027-04-01")}


def test_seasons_stay_with_their_proposal(read):
    found = read(f"{HEAD},season,replaces|x,a,1,0,1,,b|y,a,1,0,1,,|x,a,1,0,2,Jun-Sep,b")
    (summer,) = found["x"].plans[0].seasons
    assert (summer.changes["price"], found["x"].moves) == (2, {"b": "a"})
    assert found["y"] == Proposal([Plan("a", 1, 0, 1)])


def test_case_tells_known_plans_apart_if_it_must(read):
    known = [Plan("a", 1, 2, 3), Plan("A", 4, 5, 6)]
    assert read(f"{HEAD}|x,a,1,2,3|x,A,4,5,6", known=known) == {"x": Proposal(known)}


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (",b,1,2,3,,", "the empty cell in column 'proposal' must name the proposal"),
        ("Simple,b,1,2,3,,", "'Simple' in column 'proposal' differs from 'simple' only in case"),
        ("Today,b,1,2,3,,", "'Today' in column 'proposal' is reserved for today's line-up"),
        (
            "simple,Unlimited,1,2,3,,",
            "'Unlimited' in column 'plan' is listed twice in its proposal",
        ),
        ("x,,1,2,3,,", "the empty cell in column 'plan' must name the plan"),
        ("x,b,,2,3,,", "the empty cell in column 'fee' must be a number"),
        ("x,b,1,-2,3,,", "quota of plan 'b' must be at least 0"),
        ("simple,b,1,2,3,2027-05-01,", "second start for 'simple', which starts on 2027-04-01"),
        ("x,b,1,2,3,01/04/2027,", "day-first or month-first. Write .* as in 2027-04-01"),
        ("x,b,1,2,3,April 2027,", "is a month, not a day. Write .* as in 2027-04-01"),
        ("x,b,1,2,3,soon,", "'soon' in column 'start' is not a date"),
        ("x,b,1,2,3,,Surf; Turf", r"'Turf', which is not one of today's plans \('Surf', "),
        ("simple,b,1,2,3,,Unlimited", "'unlimited', which is still on sale in 'simple'"),
        ("simple,b,1,2,3,,surf", "'Surf', which 'one' already replaces in 'simple'"),
    ],
)
def test_a_bad_row_is_named(read, row, message):
    with pytest.raises(InputError, match=f"new.csv, line 6: .*{message}"):
        read(f"{TABLE}||{row}", known=TODAYS)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEAD, "new.csv has no rows"),
        (f"{HEAD},discount|x,a,1,2,3,10%", "new.csv: the column 'discount' may be a term"),
        ("plan,fee,quota,price|a,1,2,3|a,4,5,6", "add a `proposal` column"),
        (
            HEAD + "".join(f"|x{n},a,1,2,3" for n in range(MAX_PROPOSALS + 1)),
            "line 52: 'x50' in column 'proposal' is past the limit of 50 proposals",
        ),
        (
            HEAD + "".join(f"|x,a{n},1,2,3" for n in range(MAX_PLANS + 1)),
            "new.csv, proposal 'x': The number of plans in a line-up must be at most 200",
        ),
    ],
    ids=["empty", "unknown term", "unnamed", "many proposals", "many plans"],
)
def test_a_bad_table(read, text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(text)


def test_a_row_of_totals_is_not_set_aside_silently(read):
    with pytest.warns(DataWarning, match="last row of .*new.csv looks like a row of totals"):
        assert read(f"{TABLE}|Total,,143.5,,,,") == EXPECTED


def test_read_plans_recognises_proposals(tmp_path):
    with pytest.raises(InputError, match=r"line 4: .* a proposals file\. Give it to `project`"):
        read_plans(saved(tmp_path, TABLE))
