"""Write a CSV file in which a spreadsheet finds no formula."""

from __future__ import annotations

import os
import re
from pathlib import Path

import pandas as pd

# A spreadsheet that splits lines at semicolons or tabs does not honour the quotes around our fields. So a cell can
# start after either of those, or after a line break, as well as at the start of a text.
_FORMULA_START = re.compile(r'(?:^|(?<=[;\t\r\n]))(?=[\s"]*[=+\-@])')


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write a table without its index, with an apostrophe wherever a text could start a formula.

    An earlier file is replaced only once the new one is complete.
    """
    safe = table.map(_escape_formulas).rename(columns=_escape_formulas)
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        # With both characters in the line ending, the csv module quotes a text that holds either of them.
        safe.to_csv(partial, index=False, encoding="utf-8-sig", float_format="%.10g", lineterminator="\r\n")
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _escape_formulas(cell: object) -> object:
    return _FORMULA_START.sub("'", cell) if isinstance(cell, str) else cell
