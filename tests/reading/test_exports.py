"""Files as people save them: each gives the clean result, or a message with the option to use."""

import bz2
import gzip
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import polars
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import bayes_irl as bi
from bayes_irl.cli import main
from bayes_irl.reading.files import limits
from tests.reading.files import daily, saved

PLAN = bi.Plan("p", 10, 20000, 0.01)
DAYS = pd.date_range("2024-01-20", periods=35)
CLEAN = pd.DataFrame(
    {
        "customer": np.repeat(["007", "7", "Müller, S."], 35),
        "date": np.tile(DAYS, 3),
        "usage": np.random.default_rng(1).gamma(2, 500, 105).round(2),
    }
)
EXPECTED = bi.read_usage(CLEAN, PLAN).to_frame()
HEADERS = [
    ["customer", "date", "usage"],
    [" CUSTOMER ", "Date", "Usage (MB)"],
    ["Account ID", "Timestamp", "mb_used"],
    ["user_id", "Day", "Consumption [kWh]"],
]
NUMBERS = [
    "{:.2f}".format,
    "{:,.2f}".format,
    lambda x: f"{x:.2f}".replace(".", ","),
    lambda x: f"{x:,.2f}".translate(str.maketrans(",.", ".,")),
    lambda x: f"{x:,.2f}".translate(str.maketrans(",.", "\xa0,")),
]
DATES = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y 23:30", "%d %b %Y", "%B %d, %Y", "%Y%m%d",
         "%Y-%m-%dT23:30:00-08:00", "%m/%d/%Y 1:05 PM", "serial"]  # fmt: skip


def assert_clean(source, **options):
    pd.testing.assert_frame_equal(bi.read_usage(source, PLAN, **options).to_frame(), EXPECTED)


@settings(max_examples=80)
@given(st.data())
def test_any_combination_of_forms_reads_alike(tmp_path_factory, data):
    def pick(*choices):
        return data.draw(st.sampled_from(choices))

    number, date, header = pick(*NUMBERS), pick(*DATES), pick(*HEADERS)
    dates = (
        (CLEAN.date - pd.Timestamp("1899-12-30")).dt.days
        if date == "serial"
        else CLEAN.date.dt.strftime(date)
    )
    table = CLEAN.assign(date=dates.astype(str), usage=CLEAN.usage.map(number)).sample(
        frac=1, random_state=pick(1, 2)
    )
    rows = [header, *table.to_numpy().tolist()]
    if pick(False, True):
        rows.insert(40, ["", "", ""])
        rows.append([pick("Total", ""), "", number(CLEAN.usage.sum())])
    if pick(False, True):
        rows = [["Usage report", "", ""], ["Customer:", "all", ""], ["", "", ""], *rows]
    frame = pd.DataFrame([["", *row, ""] for row in rows] if pick(False, True) else rows)
    path = tmp_path_factory.mktemp("forms") / "usage"
    if (pack := pick(bytes, bytes, gzip.compress, bz2.compress, None)) is None:
        frame.to_excel(path := path.with_suffix(".xlsx"), index=False, header=False)
    else:
        text = frame.to_csv(
            sep=pick(*",;\t|"), lineterminator=pick("\n", "\r\n", "\r"), index=False, header=False
        )
        path.write_bytes(
            pack(text.encode(pick("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252")))
        )
    assert_clean(path)


def test_frames_workbooks_and_folders(tmp_path):
    assert_clean(polars.from_pandas(CLEAN))
    assert_clean(
        polars.from_pandas(CLEAN)
        .with_columns(polars.col("customer").cast(polars.Categorical))
        .lazy()
    )
    assert_clean(CLEAN.set_index(["customer", "date"]))
    assert_clean(CLEAN.assign(date=CLEAN.date.dt.tz_localize("Asia/Tokyo")))
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"Notes": ["read me"]}).to_excel(book, sheet_name="About", index=False)
        CLEAN.to_excel(book, sheet_name="Data", index=False)
    assert_clean(tmp_path / "book.xlsx")
    CLEAN.to_parquet(tmp_path / "parts", partition_cols=["customer"])
    assert_clean(tmp_path / "parts")
    CLEAN[:50].to_csv(tmp_path / "a.csv.zip", index=False)
    CLEAN[50:].set_axis(["Customer", "DATE", "Consumption"], axis=1).to_csv(
        tmp_path / "b.tsv", sep="\t", decimal=",", index=False
    )
    assert_clean([tmp_path / "a.csv.zip", tmp_path / "b.tsv"])


def test_a_column_for_each_day_or_slot(tmp_path):
    CLEAN.pivot(index="customer", columns="date", values="usage").to_excel(tmp_path / "days.xlsx")
    assert_clean(tmp_path / "days.xlsx")
    slots = CLEAN.assign(**{f"{h:02}:00-{h + 6:02}:00": CLEAN.usage / 4 for h in (0, 6, 12, 18)})
    assert_clean(slots.drop(columns="usage"))


def test_the_local_day_across_a_clock_change(tmp_path):
    stamps = pd.date_range(
        "2024-10-26", "2024-10-29", freq="h", tz="Europe/Madrid", inclusive="left"
    )
    expected = {"10-26": 24, "10-27": 25, "10-28": 24}
    forms = [
        (stamps, {}),
        (stamps.tz_localize(None), {}),
        (stamps.tz_convert("UTC"), {"timezone": "Europe/Madrid"}),
    ]
    for times, options in forms:
        pd.DataFrame({"time": times, "kWh": 1}).to_csv(tmp_path / "hours.csv", index=False)
        assert (
            daily(bi.read_usage(tmp_path / "hours.csv", bi.Plan("p", 1, 500, 1), **options))
            == expected
        )


def test_meter_readings_with_a_drop_out_a_gap_and_a_reset(tmp_path):
    readings = [
        100,
        103,
        110,
        0,
        118,
        119,
        124,
        126,
        4,
        9,
        12,
        19,
        23,
        24,
        30,
        32,
        39,
        40,
        45,
        47,
        50,
        58,
        60,
        61,
        69,
        70,
        75,
        77,
        80,
        88,
        91,
    ]
    frame = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=31), "reading": readings})
    usage = bi.read_usage(frame, bi.Plan("p", 1, 100, 1), readings="cumulative")
    assert list(daily(usage).values())[:9] == [3, 7, 4, 4, 1, 5, 2, 4, 5]
    assert [usage.account[k] for k in ("faulty_readings", "meter_resets", "days_estimated")] == [
        1,
        1,
        2,
    ]
    with pytest.raises(bi.InputError, match=r"look cumulative.*--readings"):
        bi.read_usage(frame, PLAN)


@pytest.mark.parametrize(("kilo", "gb"), [(1000, 1000), (1024, 1024)])
def test_plans_with_units(tmp_path, kilo, gb):
    plans = saved(
        tmp_path,
        "Tariff;Monthly fee;Allowance;Overage price|S;20,50 €;15 GB;10 €/GB|L;70 €;unlimited;|C;5 "
        "€;9 GiB;cap",
    )
    usage = bi.read_usage(
        CLEAN.assign(plan="s").rename(columns={"usage": "Data (MB)"}), plans, kilo=kilo
    )
    assert usage.plans[:2] == (
        bi.Plan("S", 20.5, 15 * gb, 10 * (1 / gb)),
        bi.Plan("L", 70, np.inf, 0),
    )
    assert (usage.plans[2].quota, usage.plans[2].price) == (
        pytest.approx(9 * 2**30 / kilo**2),
        np.inf,
    )
    assert f"1 GB was taken as {gb:,} MB" in repr(usage)
    assert "usage = 'Data (MB)'" in repr(usage)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("plan,fee,quota,price|a,1,15 GB,$10/GB", "unit of usage is not known.*--unit"),
        ("plan,fee,quota,price (ct/kWh)|a,1,15,30", "in cents"),
        ('plan,fee,quota,price|a,1,"15,360",1', "--decimal"),
        ("plan,fee,quota,price|a,$1,15,1|b,€2,15,1", "another currency"),
    ],
)
def test_doubtful_plans(tmp_path, text, words):
    with pytest.raises(bi.InputError, match=words):
        bi.read_usage(CLEAN, saved(tmp_path, text))


def test_a_quota_in_another_unit_is_noticed():
    with pytest.warns(bi.DataWarning, match="orders of magnitude"):
        bi.read_usage(CLEAN, bi.Plan("p", 1, 15, 10))


@pytest.mark.parametrize(
    ("text", "words", "settled", "total"),
    [
        ("date;usage|2024-01-01;1.234", "--decimal", {"decimal": "comma"}, 1234),
        ("date,usage|01/02/2024,5", "--date-order", {"date_order": "dmy"}, 5),
        (
            "date,usage,Consumption|2024-01-01,5,6",
            "'usage', 'Consumption'",
            {"columns": {"usage": "consumption"}},
            6,
        ),
        ("date,usage|2024-01-01,5|2024-01-01,5", "line 3.*--duplicates", {"duplicates": "drop"}, 5),
        (
            "ref,date,usage|a,2024-01-01,5|b,2024-01-01,6|a,2024-01-02,1|b,2024-01-02,2",
            "'ref' may be one",
            {"columns": {"customer": "(none)"}},
            14,
        ),
        (
            "customer,date,usage|Иванов,2024-01-01,5",
            "line 2.*--encoding",
            {"encoding": "cp1251"},
            5,
        ),
    ],
)
def test_what_is_ambiguous_names_its_option(tmp_path, text, words, settled, total):
    path, plan = saved(tmp_path, text, encoding="cp1251"), bi.Plan("p", 1, np.inf, 0)
    with pytest.raises(bi.InputError, match=words):
        bi.read_usage(path, plan)
    assert bi.read_usage(path, plan, **settled).to_frame().usage.sum() == total


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("date,usage|2024-01-01,1,5", "line 2: '5' is past the header"),
        ('date,usage|2024-01-01,"1|2024-01-02,2', "never closed"),
        ("date;usage|2024-01-01;1,5|2024-01-02;2.5|2024-01-03;0,5", "line 3.*decimal mark"),
        ("date,usage|13/01/2024,1|01/14/2024,1|15/01/2024,2", "line 3.*order of the others"),
        ("customer,date,usage|4.47E+11,2024-01-01,1", "rounded"),
        ('title|customer,date,usage|"two|lines",2024-01-01,1||a,2024-01-02,x', "line 6: 'x'"),
        ("date,usage|2024-01-01,5 kWh|2024-01-02,5 GB", "cannot be converted"),
        ("\0\1\2\3\0\0\7", "not text"),
    ],
)
def test_broken_files_are_refused_at_their_line(tmp_path, text, words):
    with pytest.raises(bi.InputError, match=words):
        bi.read_usage(saved(tmp_path, text), PLAN)


def test_a_customer_called_total_and_duplicates_that_a_time_gives_away(tmp_path):
    text = (
        "customer,date,usage|a,2024-01-01 09:00,500|a,2024-01-01 09:00,500|Total,2024-01-01 "
        "09:00,1000"
    )
    usage = bi.read_usage(saved(tmp_path, text), PLAN)
    assert usage.to_frame().usage.tolist() == [1000, 500]
    assert usage.account["duplicates_dropped"] == 1


def test_plan_changes_by_date_and_days_past_a_cap(tmp_path):
    plans = [bi.Plan("cap", 1, 10, np.inf), bi.Plan("big", 2, 100, 1)]
    listed = saved(
        tmp_path, "customer,plan,start|a,big,2024-01-04|a,cap,2024-01-01", "customers.csv"
    )
    path = saved(tmp_path, "customer,date,usage|a,2024-01-01,6|a,2024-01-02,7|a,2024-01-05,1")
    days = bi.read_usage(path, plans, customers=listed, missing="zero", past_cap="drop").to_frame()
    assert days[["plan", "quota_left"]].to_numpy().tolist() == [
        ["cap", 10],
        ["cap", 0],
        ["big", 87],
        ["big", 87],
    ]


def test_limits(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "ALWAYS_UNPACKED", 2**20)
    (tmp_path / "bomb.gz").write_bytes(gzip.compress(b"0" * 2**25))
    with zipfile.ZipFile(tmp_path / "bomb.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", b" " * 2**25)
    saved(tmp_path, "date,usage" + ",x" * 30000, "wide.csv")
    for name in ("bomb.gz", "bomb.xlsx", "wide.csv"):
        with pytest.raises(bi.InputError, match="the limit"):
            bi.read_usage(tmp_path / name, PLAN)


def test_numbers_stored_in_a_workbook_keep_their_meaning(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["customer", "date", "usage", "note"])
    book.active.append([7, DAYS[0].to_pydatetime(), 1.234, "0,5"])
    book.active["A2"].number_format = "000"
    book.save(tmp_path / "book.xlsx")
    days = bi.read_usage(tmp_path / "book.xlsx", bi.Plan("p", 1, 30, 1)).to_frame()
    assert days.loc[0, ["customer", "usage"]].tolist() == ["007", 1.234]


def test_model_files_in_any_encoding(tmp_path):
    for encoding in ("utf-8-sig", "utf-16", "cp1252"):
        path = saved(tmp_path, 'terms = [{name = "t", column = "°C"}]\r|', "m.toml", encoding)
        assert bi.Model.read(path).terms == (bi.Term("t", column="°C"),)


def test_prepare_accounts_for_every_row(tmp_path):
    text = "customer,date,usage|=1+1,2024-01-01,4|=1+1,2024-01-01,3"
    text += "|=1+1,2024-01-02,-1|=1+1,2024-01-03,2"
    files = [
        str(saved(tmp_path, text)),
        "--plans",
        str(saved(tmp_path, "plan,fee,quota,price|p,1,90,1", "plans.csv")),
    ]
    assert (
        main(["prepare", *files, "--negative", "drop", "--missing", "zero", "--out", str(tmp_path)])
        == 0
    )
    rows = pd.read_csv(tmp_path / "rows.csv")
    assert dict(zip(rows.number, rows.fate, strict=True)) == {
        2: "kept",
        3: "rows_summed",
        4: "negative_dropped",
        5: "kept",
    }
    again = bi.read_usage(tmp_path / "daily.csv", tmp_path / "daily_plans.csv").to_frame()
    assert again[["customer", "usage", "filled"]].to_numpy().tolist() == [
        ["=1+1", 7, 0],
        ["=1+1", 0, 1],
        ["=1+1", 2, 0],
    ]


def test_public_exports(public):
    def read(name, **options):
        return bi.read_usage(public / "exports" / name, bi.Plan("p", 1, np.inf, 0), **options)

    # Each row ends in a spare separator, which must not push the first of its 96 values out.
    enel = read("enel_it_wide.csv").to_frame()
    assert_allclose([len(enel), enel.usage.sum(), enel.usage[0]], [30, 269.281, 11.613])
    gas = read("grdf_gas_daily.xlsx", columns={"usage": "Energie consommée (kWh)"}).to_frame()
    assert (len(gas), gas.usage.sum()) == (363, 23181)
    fluvius = read("fluvius_nl_quarterhour.csv")
    assert fluvius.to_frame().usage.sum() == pytest.approx(18.192)
    assert fluvius.account["blank_usage"] == 2566
    with pytest.raises(bi.InputError, match="look cumulative"):
        read("homewizard_water.csv")
    water = read("homewizard_water.csv", readings="cumulative").to_frame()
    assert 400_000 < water.usage.sum() <= 403_410
