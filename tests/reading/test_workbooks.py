"""The rules of xlsx."""

import datetime
import threading
import warnings
import zipfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import MAC_EPOCH

import bayes_irl as bi
from bayes_irl.reading.files import workbook as workbooks
from bayes_irl.reading.rules import Rules
from tests.reading.files import DAYS, UNLIMITED, by_customer, daily, saved

HEADER = ["customer", "date", "usage"]
STRICT = [
    (f"schemas.openxmlformats.org/{part}/2006/", f"purl.oclc.org/ooxml/{part}/")
    for part in ("spreadsheetml", "officeDocument", "drawingml")
]


def workbook(folder, rows, merged=(), edits=(), header=HEADER, formats=None, **settings):
    """`edits` replace text in the XML, to give what other programs write."""
    book = openpyxl.Workbook()
    for name, value in settings.items():
        setattr(book, name, value)
    for row in [header, *rows]:
        book.active.append(row)
    for cell, number_format in (formats or {}).items():
        book.active[cell].number_format = number_format
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(folder / "plain.xlsx")
    with (
        zipfile.ZipFile(folder / "plain.xlsx") as plain,
        zipfile.ZipFile(folder / "book.xlsx", "w") as edited,
    ):
        for name in plain.namelist():
            text = plain.read(name).decode().replace("<v></v>", "<v />").replace("<v/>", "<v />")
            for old, new in edits:
                text = text.replace(old, new)
            edited.writestr(name, text)
    return folder / "book.xlsx"


def test_a_date_only_cell_is_not_midnight(tmp_path):
    readings = [["a", DAYS[0], 100], ["a", DAYS[1], 103]]
    path = workbook(tmp_path, readings)
    assert daily(bi.read_usage(path, UNLIMITED, readings="cumulative")) == {"03-15": 3}
    stamped = [[who, pd.Timestamp(day).to_pydatetime(), value] for who, day, value in readings]
    path = workbook(tmp_path, stamped)
    assert daily(bi.read_usage(path, UNLIMITED, readings="cumulative")) == {"03-14": 3}


@pytest.mark.parametrize("day", [DAYS[0], datetime.datetime(2024, 3, 14)])
def test_sessions_that_are_alike_are_kept(tmp_path, day):
    path = workbook(tmp_path, [["a", day, amount] for amount in [1, *range(100, 0, -2), 1]])
    assert daily(bi.read_usage(path, UNLIMITED, readings="usage")) == {"03-14": 2552}


@pytest.mark.parametrize(
    "stored", ["8.94450010000000E+18", "8944500100000000000", "1234567890123450"]
)
def test_ids_that_a_workbook_rounded_are_refused(tmp_path, stored):
    path = workbook(tmp_path, [[777, DAYS[0], 1]], edits=[(">777<", f">{stored}<")])
    with pytest.raises(bi.InputError, match=r"row 2.*rounded.*as text"):
        bi.read_usage(path, UNLIMITED)


def test_long_ids_are_kept_if_they_are_whole(tmp_path):
    ids = ["8944500100000000001", "8944500100000000000"]
    rows = [[777, DAYS[0], 1], [778, DAYS[0], 2]]
    path = workbook(tmp_path, rows, edits=[(">777<", f">{ids[0]}<"), (">778<", f">{ids[1]}<")])
    frame = pd.DataFrame({"customer": map(int, ids), "date": DAYS[0], "usage": [1, 2]})
    for source in path, frame:
        assert by_customer(bi.read_usage(source, UNLIMITED)) == {ids[0]: [1], ids[1]: [2]}
    for ids in frame.customer.astype(float), np.float32([20_000_001, 20_000_000]):
        with pytest.raises(bi.InputError, match="rounded"):
            bi.read_usage(frame.assign(customer=ids), UNLIMITED)


@pytest.mark.parametrize("result", ["<v />", "", "<v>0</v>"])
def test_formulas_that_were_never_calculated_are_refused(tmp_path, result):
    rows = [["a", DAYS[0], 1], ["a", DAYS[1], "=1+2"], ["a", DAYS[2], 1]]
    with pytest.raises(bi.InputError, match=r"row 3.*'usage' is a formula.*never calculated"):
        bi.read_usage(
            workbook(tmp_path, rows, edits=[("<v />", result)]), UNLIMITED, missing="zero"
        )


def test_a_formula_is_found_in_a_cell_without_an_address(tmp_path):
    path = workbook(tmp_path, [["a", DAYS[0], 1], ["a", DAYS[1], "=1+2"]], edits=[(' r="C3"', "")])
    with pytest.raises(bi.InputError, match=r"row 3.*never calculated"):
        bi.read_usage(path, UNLIMITED)


def test_formulas_with_results_or_in_totals_are_read(tmp_path):
    path = workbook(tmp_path, [["a", DAYS[0], "=1+2"]], edits=[("<v />", "<v>3</v>")])
    assert daily(bi.read_usage(path, UNLIMITED)) == {"03-14": 3}
    path = workbook(tmp_path, [["a", DAYS[0], 3], ["Total", None, "=SUM(C2:C2)"]])
    assert daily(bi.read_usage(path, UNLIMITED)) == {"03-14": 3}


def test_merged_cells_name_each_row_but_count_once(tmp_path):
    rows = [["a", DAYS[0], 1], [None, None, 2], [7, DAYS[0], 5], [None, DAYS[1], None]]
    path = workbook(tmp_path, rows, merged=["A2:A3", "B2:B3", "A4:A5", "C4:C5"])
    assert by_customer(bi.read_usage(path, UNLIMITED)) == {"a": [3], "7": [5]}
    with pytest.raises(bi.InputError, match="must name the customer"):
        bi.read_usage(workbook(tmp_path, rows, merged=["A2:A3", "B2:B3"]), UNLIMITED)


def test_a_hidden_sheet_is_read_only_by_name(tmp_path):
    book = openpyxl.Workbook()
    book.active.title = "Now"
    for title, rows in {
        "Now": [HEADER, ["a", DAYS[0], 1]],
        "Old": [[*HEADER, "plan"], ["a", DAYS[0], 9, "p"]],
    }.items():
        sheet = book[title] if title in book else book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book["Old"].sheet_state = "hidden"
    book.save(path := tmp_path / "book.xlsx")
    assert daily(bi.read_usage(path, UNLIMITED)) == {"03-14": 1}
    assert daily(bi.read_usage(path, UNLIMITED, sheet="Old")) == {"03-14": 9}
    book["Now"].delete_rows(1, 2)
    book.save(path)
    with pytest.raises(bi.InputError, match=r"'Now', 'Old' \(hidden\).*--sheet"):
        bi.read_usage(path, UNLIMITED)


@pytest.mark.parametrize("day", [43903, 43903.5, 20240314, DAYS[0]])
def test_a_workbook_may_count_days_from_1904(tmp_path, day):
    (tmp_path / "listed").mkdir()
    header = ["customer", "end"]
    listed = workbook(tmp_path / "listed", [["a", 43903]], header=header, epoch=MAC_EPOCH)
    path = workbook(tmp_path, [["a", day, 43903]], epoch=MAC_EPOCH)
    days = bi.read_usage(path, UNLIMITED, customers=listed, outside="drop").to_frame()
    assert days[["date", "usage"]].to_numpy().tolist() == [[pd.Timestamp(DAYS[0]), 43903]]


def test_each_file_counts_days_from_its_own_year(tmp_path):
    path = workbook(tmp_path, [["a", 43903, 1]], epoch=MAC_EPOCH)
    other = saved(tmp_path, "customer,date,usage|a,45366,2")
    assert daily(bi.read_usage([other, path], UNLIMITED)) == {"03-14": 1, "03-15": 2}


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("step", [1 / 24, 0.04166666, 0.0416666088, 0.0416667])
def test_times_that_were_filled_down_give_whole_days(tmp_path, step, order):
    serials = np.cumsum([45365, *[step] * (24 * (150 if step == 1 / 24 else 10) - 1)])[::order]
    serials[30] += 0.003  # typed by hand
    formats = {f"B{row + 2}": "yyyy-mm-dd h:mm" for row in range(len(serials))}
    path = workbook(tmp_path, [["a", serial, 1] for serial in serials], formats=formats)
    assert set(daily(bi.read_usage(path, UNLIMITED)).values()) == {24}


def test_a_time_just_before_midnight_keeps_its_day(tmp_path):
    ends = [datetime.datetime.combine(day, datetime.time(23, 59, 59, 999_000)) for day in DAYS]
    for stamps in ends, [*ends[:3], datetime.datetime(2024, 3, 17, 9, 12, 31)]:
        path = workbook(tmp_path, [["a", stamp, 1] for stamp in stamps])
        assert daily(bi.read_usage(path, UNLIMITED)) == {f"{day:%m-%d}": 1 for day in DAYS}


@pytest.mark.parametrize(
    "form", ['0.0 "{}"', '#,##0.0_ "{}";[Red]-0.0', 'General" {}"', r"0\ \{0[0]}\{0[1]}", "0 [${}]"]
)
def test_units_in_number_formats_count(tmp_path, form):
    rows = [["a", DAYS[0], 1.234], ["a", DAYS[1], 500]]
    path = workbook(tmp_path, rows, formats={"C2": form.format("GB"), "C3": form.format("MB")})
    assert daily(bi.read_usage(path, UNLIMITED, unit="MB")) == {"03-14": 1234, "03-15": 500}


def test_formats_whose_words_are_not_the_numbers_unit(tmp_path):
    def read(*formats):
        rows = [["a", DAYS[0], 2000], ["a", DAYS[1], 500]]
        path = workbook(tmp_path, rows, formats=dict(zip(["C2", "C3"], formats, strict=True)))
        return list(daily(bi.read_usage(path, UNLIMITED, unit="MB")).values())

    assert read('0 "est."', "0") == read('0.0, "GB"', '0 "MB"') == [2000, 500]
    assert read(*['[<1000]0 "MB";0.0, "GB"'] * 2) == [2000, 500]
    with pytest.raises(bi.InputError, match=r"row 2.*ГБ"):
        read('0 "ГБ"', '0 "МБ"')


def test_plans_take_units_from_their_formats(tmp_path):
    formats = {"B2": '0.00 "Kč"', "C2": '0 "GB"', "D2": '"$"0.00"/GB"'}
    header = ["plan", "fee", "quota", "price"]
    path = workbook(tmp_path, [["p", 20, 15, 10]], header=header, formats=formats)
    assert bi.read_plans(path, unit="MB") == (bi.Plan("p", 20, 15_000, 0.01),)


def test_escaped_line_breaks_are_undone(tmp_path):
    header = ["customer_x000D_", "date", "Usage_x000D_\n(GB)"]
    path = workbook(tmp_path, [["a_x000d_", DAYS[0], 2], ["b_x1234_", DAYS[0], 1]], header=header)
    usage = bi.read_usage(path, UNLIMITED, unit="MB")
    assert by_customer(usage) == {"a": [2000], "b_x1234_": [1000]}


def test_strict_ooxml(tmp_path):
    rows = [["a", DAYS[0], 1], [None, datetime.datetime(2024, 3, 15, 9), 2]]
    path = workbook(tmp_path, rows, merged=["A2:A3"], edits=STRICT, iso_dates=True)
    assert daily(bi.read_usage(path, UNLIMITED)) == {"03-14": 1, "03-15": 2}


def test_threads_leave_the_warning_filters_alone(tmp_path):
    no_style = [('<cellStyle name="Normal" xfId="0" builtinId="0" hidden="0" />', "")]
    path = workbook(tmp_path, [["a", DAYS[0], 1]], edits=no_style)
    first_is_reading, second_is_reading, first_is_done = (threading.Event() for _ in range(3))

    def read(says, awaits):
        def recognise(row):
            if not says.is_set():
                says.set()
                warnings.warn("someone else's", stacklevel=1)
                awaits.wait(0.2)
            return 0

        return len(workbooks.read(path, "book", Rules(), recognise))

    with warnings.catch_warnings(record=True, action="always") as shown:
        filters = list(warnings.filters)
        with ThreadPoolExecutor(2) as pool:
            first = pool.submit(read, first_is_reading, second_is_reading)
            first.add_done_callback(lambda _: first_is_done.set())
            first_is_reading.wait(5)
            second = pool.submit(read, second_is_reading, first_is_done)
        assert (first.result(), second.result(), warnings.filters) == (1, 1, filters)
    assert [str(warning.message) for warning in shown] == ["someone else's"] * 2
