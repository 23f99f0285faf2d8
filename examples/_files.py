"""Reading a user's CSV or Excel file as it stands, and writing a CSV file that is safe to open in a spreadsheet."""

import codecs
import csv
import io
from collections import Counter
from pathlib import Path

import pandas as pd


def read_cells(path: Path, encoding: str, sheet: str | None) -> pd.DataFrame:
    """Every row, titles included, and text as text. ``regularize`` finds the header and reads the numbers."""
    data = path.read_bytes()
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        sheets = pd.read_excel(path, sheet_name=None, header=None, keep_default_na=False)
        sheets = {name: cells for name, cells in sheets.items() if not cells.empty}
        if sheet not in sheets and (sheet is not None or len(sheets) != 1):
            raise ValueError(f"The workbook has the sheets {list(sheets)}. Name one of them with --sheet.")
        return sheets[sheet or next(iter(sheets))]
    encoding = "utf-16" if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else encoding
    try:
        text = data.decode(encoding).rstrip("\x1a\0")
    except (UnicodeError, LookupError):
        raise ValueError(f"The file is not {encoding} text. Name its encoding with --encoding.") from None

    def rows(mark: str, lines: str) -> list[list[str]]:
        return list(csv.reader(io.StringIO(lines, newline=None), delimiter=mark, skipinitialspace=True))

    def commonest_width(mark: str) -> tuple[int, int]:
        """How many rows have it, and then the width. A decimal comma splits the data rows, but not the header."""
        widths = Counter(len(row) for row in rows(mark, text[:20_000]) if len(row) > 1)
        return max(((count, width) for width, count in widths.items()), default=(0, 0))

    mark = max(";\t|,", key=lambda mark: commonest_width(mark)[0])
    cells, width = rows(mark, text), commonest_width(mark)[1]
    header = next((row for row in cells if sum(map(bool, row)) > max(width / 2, 1)), [])
    for number, row in enumerate(cells[cells.index(header) :] if header else ()):
        if any(row[max(len(header), 1) :]):
            raise ValueError(
                f"Line {cells.index(header) + number + 1} has more fields than the header. If {mark!r} occurs within a "
                "value, put quotes around that value."
            )
    return pd.DataFrame(cells)


def write_csv(table: pd.DataFrame, path: Path) -> None:
    def as_text(cell: object) -> object:
        # A spreadsheet would run these as formulas.
        return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell

    table.map(as_text).rename(columns=as_text).to_csv(path, index=False, encoding="utf-8-sig", float_format="%.10g")
