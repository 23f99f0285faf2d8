"""Read a text file whose fields are separated by commas, semicolons, tabs or bars."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections import Counter

import pandas as pd

from skcombine._core.runtime.warnings import notify
from skcombine.exceptions import TableWarning

_SEPARATORS = ";\t|,"  # The comma is last, so that it loses a tie: it may be the decimal mark.
_SAMPLE = 20_000  # This many characters are enough to show the separator.
# The marks of UTF-32 are tested first, because one of them begins with a mark of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def read_delimited(data: bytes, encoding: str) -> pd.DataFrame:
    """Return every field as text, in a table without a header."""
    text = _decode(data, encoding)
    if re.match(r"(?i)\s*<(?:\?xml|!doctype|html|head|meta|table)", text):
        raise ValueError(
            "The file is a web page or XML, whatever its name says. Open it in a spreadsheet, and save it as .xlsx or "
            "CSV."
        )
    try:
        separator = max(_SEPARATORS, key=lambda separator: _find_commonest_width(text, separator)[0])
        rows, width = _split(text, separator), _find_commonest_width(text, separator)[1]
    except csv.Error as error:
        raise ValueError(
            f"The file cannot be split into fields ({error}). Look for a quotation mark that is never closed."
        ) from None
    _check_rows(rows, separator, width)
    widest = max(map(len, rows), default=0)
    return pd.DataFrame([row + [""] * (widest - len(row)) for row in rows])


def _decode(data: bytes, encoding: str) -> str:
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), encoding)
    remedy = (
        "Name its encoding with --encoding, such as cp1252 for Western Europe and the Americas, cp1251 for Cyrillic, "
        "gb18030 for Chinese, cp932 for Japanese, or utf-16-le."
    )
    try:
        text = data.decode(encoding).rstrip("\x1a\0")
    except LookupError:
        raise ValueError(f"There is no encoding named {encoding!r}. {remedy}") from None
    except UnicodeError:
        raise ValueError(f"The file is not {encoding} text. {remedy}") from None
    # UTF-16 without its mark decodes as UTF-8, with a NUL beside each Latin letter or digit.
    if text.count("\0") > len(text) / 3:
        raise ValueError(f"The file is not {encoding} text. {remedy}")
    return text


def _split(text: str, separator: str) -> list[list[str]]:
    return list(csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True))


def _find_commonest_width(text: str, separator: str) -> tuple[int, int]:
    """Return how many rows have the commonest number of fields, and then that number."""
    widths = Counter(len(row) for row in _split(text[:_SAMPLE], separator) if len(row) > 1)
    return max(((count, width) for width, count in widths.items()), default=(0, 0))


def _check_rows(rows: list[list[str]], separator: str, width: int) -> None:
    """Refuse rows whose fields have moved or have been swallowed, and warn of a last row that was cut off."""
    for number, row in enumerate(rows, 1):
        if any("\n" in field and field.count(separator) >= max(width - 1, 1) for field in row[-1:]) and (
            len(row) != width or number == len(rows)
        ):
            raise ValueError(
                f"Line {number} opens a quotation mark that takes in the lines after it. Close or remove that mark."
            )
    # The header is the first row that is mostly filled. Lines of export details above it may be as wide as half of it.
    filled = (place for place, row in enumerate(rows) if sum(map(bool, row)) > max(width / 2, 1))
    if (start := next(filled, None)) is None:
        return
    header = rows[start]
    if len(header) < width:
        after_blank = [place + 1 for place, row in enumerate(rows[start:-1], start) if not any(row)]
        if after_blank and len(rows[after_blank[0]]) == width and after_blank[0] < len(rows) / 2:
            start, header = after_blank[0], rows[after_blank[0]]
    for number, row in enumerate(rows[start:], start + 1):
        if any(row[len(header) :]):
            raise ValueError(
                f"Line {number} has more fields than the header. If {separator!r} occurs within a value, put quotes "
                "around that value."
            )
    *body, last = (row for row in rows[start:] if any(row))
    if 1 < len(last) < width and all(len(row) == width for row in body):
        notify(
            TableWarning(
                f"The last line has {len(last)} fields where the others have {width}, so the file may have been cut "
                "off. The fields that it lacks are read as missing."
            )
        )
