"""Read one sheet of an Excel workbook, with each cell in its own type and with merged cells filled down."""

from __future__ import annotations

import datetime as dt
import io
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from skcombine._core.runtime.checks import import_extra
from skcombine._core.runtime.warnings import notify, quiet
from skcombine.exceptions import TableWarning

if TYPE_CHECKING:
    from openpyxl.worksheet.worksheet import Worksheet
    from xlrd.sheet import Cell

_YEARS = range(1900, 2101)


@dataclass(frozen=True)
class Sheet:
    rows: list[list[object]]  # An empty cell is None.
    merged: list[tuple[int, int, int]]  # Each merged range has its first row, the row after its last, and its column.
    is_visible: bool

    def is_filled(self) -> bool:
        return any(cell is not None for row in self.rows for cell in row)

    def holds_table(self) -> bool:
        """Tell a table from a page of notes, by whether two of its rows have a number beside another cell."""
        rows = ([cell for cell in row if cell is not None] for row in self.rows)
        return sum(len(row) > 1 and any(isinstance(cell, int | float) for cell in row) for row in rows) > 1


def read_xlsx(data: bytes, name: str | None) -> pd.DataFrame:
    """Read a sheet of a workbook in the format of Excel 2007 and later."""
    openpyxl = import_extra("openpyxl", "excel", "Reading an .xlsx workbook")
    with _explain_damage():
        book = openpyxl.load_workbook(io.BytesIO(data), data_only=True)
        sheets = {page.title: _collect_cells(page) for page in book.worksheets}
    name = _choose_sheet(sheets, name)
    with _explain_damage():
        # openpyxl gives either the formulas or their saved results, so the formulas take a second reading.
        page = openpyxl.load_workbook(io.BytesIO(data), read_only=True)[name]
        page.reset_dimensions()
        formulas = [cell.coordinate for row in page.iter_rows() for cell in row if cell.data_type == "f"]
    _check_calculated(book[name], formulas)
    return _fill_merged_cells(sheets[name])


def _collect_cells(page: Worksheet) -> Sheet:
    merged = [(area.min_row - 1, area.max_row, area.min_col - 1) for area in page.merged_cells.ranges]
    return Sheet([list(row) for row in page.iter_rows(values_only=True)], merged, page.sheet_state == "visible")


def _check_calculated(page: Worksheet, formulas: list[str]) -> None:
    """Report formulas that a program wrote without calculating them. It saves no result, or it saves zeros."""
    remedy = "Open the workbook in a spreadsheet, recalculate it, and save it again."
    # A formula whose result is an empty text has no value either, but it has the type of a text.
    if blank := [place for place in formulas if page[place].value is None and page[place].data_type == "n"]:
        raise ValueError(f"{len(blank)} formulas have no saved result, the first being in cell {blank[0]}. {remedy}")
    if formulas and all(page[place].value in (0, dt.time(0), dt.timedelta(0)) for place in formulas):
        notify(
            TableWarning(
                f"Every formula has the saved result 0, as in cell {formulas[0]}, so they may never have been "
                f"calculated. {remedy}"
            )
        )


def read_xls(data: bytes, name: str | None) -> pd.DataFrame:
    """Read a sheet of a workbook in the format of Excel 97 to 2003."""
    xlrd = import_extra("xlrd", "excel", "Reading an .xls workbook")

    def convert(cell: Cell) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            # A time that rounds up to 24:00 stays a date, as it does in an .xlsx workbook.
            return moment.time() if moment.date() == xlrd.xldate_as_datetime(0, book.datemode).date() else moment
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        return None if cell.value == "" else cell.value

    with _explain_damage():
        book = xlrd.open_workbook(file_contents=data, formatting_info=True, logfile=io.StringIO())
        sheets = {
            page.name: Sheet(
                [[convert(cell) for cell in row] for row in page.get_rows()],
                [(first, after, column) for first, after, column, _ in page.merged_cells],
                page.visibility == 0,
            )
            for page in book.sheets()
        }
    return _fill_merged_cells(sheets[_choose_sheet(sheets, name)])


@contextmanager
def _explain_damage() -> Iterator[None]:
    """Give one clear error for a file that cannot be parsed. The parsers raise errors of a dozen unrelated types."""
    try:
        with quiet():  # openpyxl warns of styles and extensions that it ignores.
            yield
    except MemoryError:
        raise
    except Exception as error:
        raise ValueError(
            f"The file cannot be read as an Excel workbook ({error}). It may be damaged, protected by a password, or "
            "of another kind, such as .ods, .xlsb or .zip. Open it, and save it again as .xlsx or CSV."
        ) from error


def _choose_sheet(sheets: dict[str, Sheet], name: str | None) -> str:
    if name is not None and name in sheets:
        return name
    filled = [title for title, sheet in sheets.items() if sheet.is_filled()]
    if name is None and not filled:
        if len(sheets) == 1:
            return next(iter(sheets))  # It may hold formulas without results, which have their own message.
        raise ValueError("Every sheet of the workbook is empty. Check that it is the right file.")
    if name is None and len(filled) == 1:
        return filled[0]
    tables = [title for title in filled if sheets[title].is_visible and sheets[title].holds_table()]
    if name is not None or len(tables) != 1:
        raise ValueError(f"The workbook has the sheets {filled}. Name one of them with --sheet.")
    notify(
        TableWarning(
            f"The sheet {tables[0]!r} is read, because it is the only visible one of {filled} with a table of numbers. "
            "To read another, name it with --sheet."
        )
    )
    return tables[0]


def _fill_merged_cells(sheet: Sheet) -> pd.DataFrame:
    """Repeat a merged cell in each of its rows. ``regularize`` spreads a header's cell over its columns."""
    cells = pd.DataFrame(sheet.rows, dtype=object)
    numbers = []
    for first, after, column in sheet.merged:
        if after - first > 1 and first < len(cells) and column < cells.shape[1]:
            value = sheet.rows[first][column]
            cells.iloc[first:after, column] = value
            if isinstance(value, int | float) and value not in _YEARS:
                numbers.append((first + 1, value))
    if numbers:
        row, value = min(numbers)
        notify(
            TableWarning(
                f"{len(numbers)} numbers are merged over several rows, the first being {value:g} in row {row}. Each is "
                "repeated in all its rows. If it is their total, unmerge it and give each row its own share."
            )
        )
    return cells
