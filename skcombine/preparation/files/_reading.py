"""Read a CSV, Excel or Parquet file as it stands. The messages name the flags of the command that reads it."""

from __future__ import annotations

import io
from pathlib import Path

import pandas as pd

from skcombine.preparation.files._delimited import read_delimited
from skcombine.preparation.files._workbooks import read_xls, read_xlsx

_ZIP, _OLD_OFFICE, _PARQUET = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1"
_OTHER_KINDS = {b"%PDF": "a PDF document", b"\x1f\x8b": "compressed with gzip", b"7z\xbc\xaf": "a 7-Zip archive"}


def read_cells(path: Path, encoding: str = "utf-8-sig", sheet: str | None = None) -> pd.DataFrame:
    """Return every row of a file, its titles included, for ``regularize`` to find the header and read the numbers.

    The content decides the kind of file, because exports often have a misleading extension. Text stays text, and the
    cells of a workbook keep their types.
    """
    data = path.read_bytes()
    if not data.strip():
        raise ValueError(f"{path.name} is empty. Save or export the table again.")
    if data.startswith(_ZIP):
        return read_xlsx(data, sheet)
    if data.startswith(_OLD_OFFICE):
        return read_xls(data, sheet)
    if sheet is not None:
        raise ValueError(f"{path.name} is not an Excel workbook, so it has no sheets. Leave out --sheet.")
    if data.startswith(_PARQUET):
        return _read_parquet(data)
    for signature, kind in _OTHER_KINDS.items():
        if data.startswith(signature):
            raise ValueError(f"{path.name} is {kind}. Give the table itself, as a CSV, Excel or Parquet file.")
    return read_delimited(data, encoding)


def _read_parquet(data: bytes) -> pd.DataFrame:
    try:
        return pd.read_parquet(io.BytesIO(data))
    except ImportError:
        raise ImportError("Reading a Parquet file needs pyarrow. Install it with: pip install pyarrow") from None
    except (OSError, ValueError) as error:
        raise ValueError(f"The Parquet file is damaged or incomplete ({error}). Export it again.") from None
