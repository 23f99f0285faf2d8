"""Real CSV, Excel and Parquet files are read to the values that were put in them."""

import csv
import datetime as dt
import io
import os
import sys
import zipfile
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from skcombine import regularize
from skcombine.exceptions import TableWarning
from skcombine.preparation.files._reading import read_cells
from skcombine.preparation.files._writing import format_csv, replace_files

openpyxl, xlsxwriter, xlwt = map(pytest.importorskip, ("openpyxl", "xlsxwriter", "xlwt"))
pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::DeprecationWarning:skcombine")

DAYS = list(pd.date_range("2024-01-13", periods=4).to_pydatetime())
HOURS = pd.date_range("2024-01-13", periods=48, freq="h")
PLAIN = [["date", "units"], *zip(DAYS, [1, 2, 3, 4], strict=True)]
SERIAL = 45304  # Excel's number for 13 January 2024


def save_xlsx(path, rows, merged, formats):
    book = openpyxl.Workbook()
    for i, row in enumerate(rows):
        for j, value in enumerate(row):
            cell = book.active.cell(i + 1, j + 1, value)
            cell.number_format = formats(i, j) or cell.number_format
    for top, bottom, left, right in merged:
        book.active.merge_cells(None, top + 1, left + 1, bottom + 1, right + 1)
    book.save(path)


def save_xls(path, rows, merged, formats):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Sheet", cell_overwrite_ok=True)
    for top, bottom, left, right in merged:
        sheet.merge(top, bottom, left, right)
    for i, row in enumerate(rows):
        for j, value in enumerate(row):
            style = xlwt.XFStyle()
            style.num_format_str = formats(i, j) or ("yyyy-mm-dd" if isinstance(value, dt.date) else "General")
            sheet.write(i, j, value, style)
    book.save(path)


@pytest.fixture(params=[save_xlsx, save_xls], ids=["xlsx", "xls"])
def workbook(request, tmp_path):
    """Return a function that saves rows in a workbook. A merged range is (top, bottom, left, right), from 0."""

    def save(rows, merged=(), formats=lambda row, column: None):
        request.param(tmp_path / "book", rows, merged, formats)
        return tmp_path / "book"

    return save


def read(path, **options):
    return regularize(read_cells(path), **options)


def test_number_cells_keep_their_values_beside_and_among_decimal_commas(workbook):
    tonnes, prices = [1.234, 2.345, 125, 1e-7], ["2,5", 1.234, "1.234,5", "#N/A"]
    result = read(workbook([["Deliveries"], [], ["date", "tonnes", "price"], *zip(DAYS, tonnes, prices, strict=True)]))
    assert list(result.index) == DAYS
    assert_array_equal(result["tonnes"], tonnes)
    assert_array_equal(result["price"], [2.5, 1.234, 1234.5, np.nan])


def test_series_named_by_numbers_and_by_text_are_all_text(workbook):
    rows = [[item, day, 1.5] for item in (101, "007", "A2") for day in DAYS]
    assert list(read(workbook([["item", "date", "units"], *rows])).index.unique(0)) == ["007", "101", "A2"]


@pytest.mark.parametrize("style", ["hh:mm", "[h]:mm", None])
def test_24_00_ends_the_day_in_a_column(workbook, style):
    rows = [[DAYS[row // 24], (row % 24 + 1) / 24, row + 0.5] for row in range(48)]
    path = workbook([["date", "time", "MW"], *rows], formats=lambda row, column: style if column == 1 else None)
    pd.testing.assert_series_equal(
        read(path, stamps="end")["MW"], pd.Series(np.arange(48) + 0.5, HOURS), check_names=False, check_index_type=False
    )


@pytest.mark.parametrize("style", ["hh:mm", "[h]:mm"])
def test_24_00_ends_the_day_in_a_header(workbook, style):
    ends = np.cumsum(np.full(24, 1 / 24)).tolist()  # The last is a little less than 1, as a formula leaves it.
    rows = [["date", *ends], *([day, *range(24 * n, 24 * n + 24)] for n, day in enumerate(DAYS[:2]))]
    result = read(workbook(rows, formats=lambda row, column: style if row == 0 and column else None))
    assert list(result.index) == list(HOURS)
    assert_array_equal(result["value"], range(48))


def save_formulas(path, header, columns):
    """Save columns of (number format, results), in which each cell after the first adds an hour to the one above."""
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, header)
        for j, (pattern, results) in enumerate(columns):
            style = book.add_format({"num_format": pattern})
            sheet.write(1, j, results[0], style)
            for row, result in enumerate(results[1:], 2):
                sheet.write_formula(row, j, f"={'ABC'[j]}{row}+1/24", style, result)
        sheet.write_column(1, len(columns), np.arange(48.0))
    return path


def test_timestamps_that_formulas_made_are_whole_hours(tmp_path):
    results = SERIAL + np.arange(48) * (1 / 24 - 0.005 / 86400)  # Excel's fill handle loses 5 ms in each row.
    result = read(save_formulas(tmp_path / "book", ["time", "MW"], [("yyyy-mm-dd hh:mm", results)]))
    assert list(result.index) == list(HOURS)


def test_drift_of_several_seconds_is_removed_and_reported():
    hours = pd.date_range("2024-01-01", periods=900, freq="h")
    table = pd.DataFrame({"time": hours - pd.to_timedelta(5 * np.arange(900), "ms"), "MW": 1.0})
    with pytest.warns(TableWarning, match="2024-02-07 10:59:55.505000 is read as 2024-02-07 11:00"):
        assert list(regularize(table).index) == list(hours)


def test_readings_that_are_a_fraction_of_a_second_apart_are_not_rounded():
    times = pd.date_range("2024-01-01", periods=900, freq="100ms")
    assert list(regularize(pd.DataFrame({"time": times, "MW": 1.0})).index) == list(times)


def test_a_time_formula_that_runs_on_into_the_next_day(tmp_path):
    columns = [("yyyy-mm-dd", SERIAL + np.arange(48) // 24), ("hh:mm", np.arange(48) * (1 / 24 - 0.002 / 86400))]
    result = read(save_formulas(tmp_path / "book", ["date", "time", "MW"], columns))
    assert list(result.index) == list(HOURS)
    assert_array_equal(result["MW"], range(48))


def test_formulas_without_results_are_refused_and_those_with_zeros_are_reported(tmp_path):
    save_xlsx(tmp_path / "book", [*PLAIN[:-1], [DAYS[-1], "=B4+1"]], (), lambda row, column: None)
    with pytest.raises(ValueError, match="no saved result.*cell B5.*save it again"):
        read_cells(tmp_path / "book")
    with pytest.warns(TableWarning, match="Every formula has the saved result 0, as in cell A3"):
        read_cells(save_formulas(tmp_path / "book", ["a", "b"], [("0", [0] * 48)]))


def test_years_merged_over_months_and_a_region_merged_over_its_items(workbook):
    rows = [
        ["Sales by month"],
        ["region", "item", 2023, None, 2024],
        [None, None, "Nov", "Dec", "Jan", "Feb"],
        ["North", "bolt", 1, 2, 3, 4],
        [None, "nut", 5, 6, 7, 8],
        ["South", "bolt", 9, 10, 11, 12],
    ]
    merged = [(0, 0, 0, 5), (1, 2, 0, 0), (1, 2, 1, 1), (1, 1, 2, 3), (1, 1, 4, 5), (3, 4, 0, 0)]
    with pytest.warns(TableWarning, match="joined into names such as '2024 Feb'"):
        result = read(workbook(rows, merged))["value"]
    assert list(result.index.unique(-1)) == list(pd.date_range("2023-11", periods=4, freq="MS"))
    assert list(result.index.droplevel(-1).unique()) == [("North", "bolt"), ("North", "nut"), ("South", "bolt")]
    assert_array_equal(result, range(1, 13))


@pytest.mark.parametrize("header", [None, 0, [0, 1]])
def test_shops_merged_over_their_measures(workbook, header):
    rows = [["date", "North", None, "South"], [None, "units", "price", "units", "price"]]
    path = workbook([*rows, *([day, 1, 2.125, 3, 4.5] for day in DAYS)], [(0, 1, 0, 0), (0, 0, 1, 2), (0, 0, 3, 4)])
    cells = read_cells(path) if header is None else pd.read_excel(path, header=header)
    with nullcontext() if header == [0, 1] else pytest.warns(TableWarning, match="The header has two rows"):
        result = regularize(cells)
    assert list(result.index) == DAYS
    assert result.iloc[0].to_dict() == {"North units": 1, "North price": 2.125, "South units": 3, "South price": 4.5}


@pytest.mark.parametrize(
    "rows",
    [
        [["item", DAYS[0], None, DAYS[1]], [None, "units", "price", "units", "price"], ["bolt", 1, 1.125, 2, 2.5]],
        [["item", "units", None, "price"], [None, *DAYS[:2] * 2], ["bolt", 1, 2, 1.125, 2.5]],
    ],
    ids=["dates above", "measures above"],
)
def test_dates_and_measures_in_a_merged_header(workbook, rows):
    with pytest.warns(TableWarning, match="The header has two rows"):
        result = read(workbook([*rows, ["nut", 7, 7, 7, 7]], [(0, 1, 0, 0), (0, 0, 1, 2), (0, 0, 3, 4)]))
    assert list(result.index) == [(item, day) for item in ("bolt", "nut") for day in DAYS[:2]]
    assert result.to_dict("list") == {"units": [1, 2, 7, 7], "price": [1.125, 2.5, 7, 7]}


def test_a_fiscal_year_merged_over_its_months_is_refused(workbook):
    rows = [["item", 2024], [None, "Nov", "Dec", "Jan", "Feb"], ["bolt", 1, 2, 3, 4], ["nut", 1, 2, 3, 4]]
    with pytest.raises(ValueError, match="Under the year 2024, 'Dec' is followed by 'Jan'"):
        read(workbook(rows, [(0, 0, 1, 4)]))


def test_a_number_merged_over_rows_is_reported(workbook):
    with pytest.warns(TableWarning, match="merged over several rows, the first being 3 in row 4"):
        assert_array_equal(read(workbook([*PLAIN[:-1], [DAYS[-1]]], [(3, 4, 1, 1)]))["units"], [1, 2, 3, 3])


def test_dates_whose_day_and_month_a_spreadsheet_swapped_are_refused(workbook):
    dates = [dt.datetime(2024, 11, 1), dt.datetime(2024, 12, 1), "13/01/2024", "14/01/2024"]
    with pytest.raises(ValueError, match="'13/01/2024' with dates such as '2024-11-01.*swapped"):
        read(workbook([["date", "units"], *zip(dates, range(4), strict=True)]))
    dates[:2] = dt.datetime(2024, 1, 11), dt.datetime(2024, 1, 12)
    assert list(read(workbook([["date", "units"], *zip(dates, range(4), strict=True)])).index.day) == [11, 12, 13, 14]


def test_a_workbook_that_was_cut_off_is_refused(workbook):
    path = workbook(PLAIN)
    path.write_bytes(path.read_bytes()[:1500])
    with pytest.raises(ValueError, match="cannot be read as an Excel workbook.*damaged"):
        read_cells(path)


def test_a_workbook_with_a_broken_sheet_is_refused(tmp_path):
    save_xlsx(tmp_path / "whole", PLAIN, (), lambda row, column: None)
    with zipfile.ZipFile(tmp_path / "whole") as whole, zipfile.ZipFile(tmp_path / "broken", "w") as broken:
        for name in whole.namelist():
            broken.writestr(name, whole.read(name)[:-200] if name.endswith("sheet1.xml") else whole.read(name))
    with pytest.raises(ValueError, match="cannot be read as an Excel workbook"):
        read_cells(tmp_path / "broken")


def test_a_missing_reader_names_the_extra(workbook, monkeypatch):
    path = workbook(PLAIN)
    for module in ("openpyxl", "xlrd"):
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=r"skcombine\[excel\]"):
        read_cells(path)


def test_the_only_sheet_with_a_table_is_chosen_and_two_are_asked_about(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "book"
    book.active.append(["These are last week's sales."])
    for name in ("Sales", "Stock"):
        sheet = book.create_sheet(name)
        for row in PLAIN:
            sheet.append(row)
    book.save(path)
    for name in (None, "Slaes"):
        with pytest.raises(ValueError, match=r"\['Sheet', 'Sales', 'Stock'\]. Name one of them with --sheet"):
            read_cells(path, sheet=name)
    assert read_cells(path, sheet="Stock").shape == (5, 2)
    book["Stock"].sheet_state = "hidden"
    book.save(path)
    with pytest.warns(TableWarning, match="The sheet 'Sales' is read"):
        assert_array_equal(read(path)["units"], [1, 2, 3, 4])


TEXT = "date,shop,units\n2024-01-13,Zürich,1.5\n2024-01-14,Zürich,2.5\n2024-01-13,NA,3.5\n2024-01-14,NA,4.5\n"


@pytest.mark.parametrize(
    "data",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.replace(",", "\t").encode("utf-16"),
        TEXT.encode("utf-32"),
        ("sep=;\n" + TEXT.replace(",", ";").replace(".", ",")).replace("\n", "\r\n").encode(),
        ("Exported,Monday\n\n" + TEXT + "\n\n").replace("\n", "\r").encode(),
    ],
    ids=["utf-8", "utf-16", "utf-32", "semicolons", "export details"],
)
def test_text_files(tmp_path, data):
    (tmp_path / "sales.xls").write_bytes(data)
    result = read(tmp_path / "sales.xls")["units"]
    assert result.unstack(0).to_dict("list") == {"NA": [3.5, 4.5], "Zürich": [1.5, 2.5]}


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "is empty"),
        (TEXT.encode("cp1252"), "--encoding, such as cp1252"),
        (TEXT.replace("ü", "u").encode("utf-16-le"), "--encoding"),
        (TEXT.replace("2.5", "2,5").encode(), "Line 3 has more fields"),
        (TEXT.replace("Zürich,2.5", '"Zürich,2.5').encode(), "Line 3 opens a quotation mark"),
        (b"<html><table><tr><td>1,2</td></tr></table></html>", "web page"),
        (b"%PDF-1.7", "PDF"),
    ],
    ids=["empty", "cp1252", "utf-16 without a mark", "extra field", "open quote", "html", "pdf"],
)
def test_text_files_that_are_refused(tmp_path, data, message):
    (tmp_path / "sales.csv").write_bytes(data)
    with pytest.raises(ValueError, match=message):
        read_cells(tmp_path / "sales.csv")


def test_a_text_file_that_was_cut_off_is_reported(tmp_path):
    (tmp_path / "sales.csv").write_bytes(TEXT.encode()[:-5])
    with pytest.warns(TableWarning, match="may have been cut off"):
        read_cells(tmp_path / "sales.csv")


def test_parquet_with_the_time_in_its_index(tmp_path):
    pytest.importorskip("pyarrow")
    path = tmp_path / "sales"
    pd.DataFrame({"units": [1.234, 2, 3, 4]}, pd.Index(DAYS, name="day")).to_parquet(path)
    assert read(path)["units"].to_dict() == dict(zip(DAYS, [1.234, 2, 3, 4], strict=True))
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(ValueError, match="Parquet file is damaged"):
        read_cells(path)


@pytest.mark.parametrize("separator", ",;\t")
def test_no_written_cell_starts_a_formula(separator):
    names = ["=1+1", "a;=1+1;", "b\r=2+2", "c\t@SUM(A1)", "d\n +3", 'e;"=4', " -f", "g,=5", "north-east"]
    text = format_csv(pd.DataFrame({"@item": names, "x;=y": -1.5})).decode("utf-8-sig")
    cells = [cell for row in csv.reader(io.StringIO(text, newline=""), delimiter=separator) for cell in row]
    assert {cell for cell in cells if cell.lstrip().startswith(tuple("=+-@"))} <= {"-1.5"}
    assert "north-east,-1.5" in text and "'=1+1,-1.5" in text


@pytest.mark.parametrize("failing", ["fsync", "replace"])
def test_a_failed_write_leaves_the_earlier_files(tmp_path, monkeypatch, failing):
    old, new, locked = tmp_path / "old.csv", tmp_path / "new.png", tmp_path / "locked.html"
    replace_files({old: b"earlier", locked: b"earlier"})
    calls, original = [], getattr(os, failing)

    def fail_on_the_third_file(*arguments):
        calls.append(arguments)
        if len(calls) == 3:
            raise OSError("no space left")
        return original(*arguments)

    monkeypatch.setattr(os, failing, fail_on_the_third_file)
    with pytest.raises(OSError, match="no space left"):
        replace_files({old: b"later", new: b"later", locked: b"later"})
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == {old: b"earlier", locked: b"earlier"}
