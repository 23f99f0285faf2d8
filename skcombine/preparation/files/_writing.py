"""Write a CSV file in which a spreadsheet finds no formula, and replace files without putting the old ones at risk."""

from __future__ import annotations

import os
import re
import shutil
import uuid
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path

import pandas as pd

# A spreadsheet that splits lines at semicolons or tabs does not honour the quotes around our fields. So a cell can
# start after either of those, or after a line break, as well as at the start of a text.
_FORMULA_START = re.compile(r'(?:^|(?<=[;\t\r\n]))(?=[\s"]*[=+\-@])')


def format_csv(table: pd.DataFrame) -> bytes:
    """Return a table without its index as CSV, with an apostrophe wherever a text could start a formula."""
    safe = table.map(_escape_formulas).rename(columns=_escape_formulas)
    # With both characters in the line ending, the csv module quotes a text that holds either of them.
    return str(safe.to_csv(index=False, float_format="%.10g", lineterminator="\r\n")).encode("utf-8-sig")


def _escape_formulas(cell: object) -> object:
    return _FORMULA_START.sub("'", cell) if isinstance(cell, str) else cell


def replace_files(contents: Mapping[Path, bytes]) -> None:
    """Write all the files, or else leave all of them as they were.

    Every file is first written in full under a temporary name, and only then are they renamed. If a renaming fails,
    the files that have been replaced already are restored from copies.
    """
    with ExitStack() as cleanup:

        def name_temporary(path: Path) -> Path:
            temporary = path.with_name(f".{uuid.uuid4().hex}.part")
            cleanup.callback(temporary.unlink, missing_ok=True)
            return temporary

        drafts, copies = {}, {}
        for given, content in contents.items():
            path = given.resolve()  # A symbolic link stays, and the file that it names is replaced.
            drafts[path] = name_temporary(path)
            with drafts[path].open("xb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            if path.exists():
                shutil.copymode(path, drafts[path])
                copies[path] = Path(shutil.copy2(path, name_temporary(path)))
        with ExitStack() as undo:
            for path, draft in drafts.items():
                draft.replace(path)
                undo.callback(_restore, path, copies.get(path))
            undo.pop_all()


def _restore(path: Path, copy: Path | None) -> None:
    if copy is None:
        path.unlink()
    else:
        copy.replace(path)
