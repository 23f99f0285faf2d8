"""Read numbers that were saved or typed as text."""

from __future__ import annotations

import math
from collections.abc import Hashable
from decimal import Decimal

import numpy as np
import pandas as pd

from skcombine._core.runtime.warnings import notify
from skcombine.exceptions import TableWarning

_BLANKS = {"", "-", "--", "---", "\u2013", "\u2014", "?", ".", "..", "...", ":", "n/a", "n.a.", "<na>", "missing"}
_BLANKS |= {"#n/a", "#value!", "#div/0!", "#ref!", "#num!", "#name?", "#null!", "\u2026"}
_BLANK_WORDS = {"na", "nan", "nat", "null", "none"}  # These may also be the names of series.
# Statistics offices print these in place of a figure. In a column of labels they are labels like any other.
_NO_FIGURE = (
    r"(?i)not (?:available|applicable|reported|meaningful|published)|no data(?: reported| available)?|unavailable"
    r"|withheld|suppressed|confidential|n\.?d\.?|k\. ?a\.|nm|[wx]|\((?:na|[dsx])\)|\[[cuwxz]\]|: ?[a-z]{1,2}|\*+"
)
_FEWEST_FIGURES = 3  # A column with fewer distinct numbers than this may hold flags, such as 0 and x.
_MOST_CODES = 10
MOSTLY = 0.8  # This share of a column's cells decides what it holds, despite notes and typing errors.
_NUMBER = r"[+-]?(?:\d[\d.,]*|[.,]\d+)(?:[eE][+-]?\d+)?"


def tidy_text(column: pd.Series) -> pd.Series:
    """Return text without its padding, and NaN for the ways of writing that a value is missing.

    A cell that is a number already, as in a workbook, stays a number, so that no decimal mark is looked for in it.
    """
    return pd.Series([_tidy_cell(cell) for cell in column.to_numpy(object, na_value=None)], column.index, dtype=object)


def _tidy_cell(cell: object) -> object:
    if cell is None:
        return math.nan
    if isinstance(cell, int | np.integer) and not isinstance(cell, bool):
        return int(cell)
    if isinstance(cell, float | np.floating | Decimal) and math.isfinite(cell):
        return int(cell) if cell == int(cell) else float(cell)
    text = str(cell).strip().strip("\ufeff\u200b\0")
    return math.nan if text.lower() in _BLANKS else text


def convert_to_text(column: pd.Series) -> pd.Series:
    """Return a column of labels with its number cells as text, so that the labels can be sorted and compared."""
    if column.dtype != object or pd.api.types.infer_dtype(column) == "string":
        return column
    return column.map(str, na_action="ignore").astype(object)


def mask_missing_figures(column: pd.Series) -> pd.Series:
    """Return a column of numbers with NaN for marks such as "Not Available". Return any other column as it is."""
    if not is_text(column):
        return column
    distinct = pd.Series(column.dropna().unique(), dtype=object)
    is_mark = distinct.astype(str).str.fullmatch(_NO_FIGURE).to_numpy(bool)
    if not is_mark.any():
        return column
    is_phrase = distinct[is_mark].str.contains(" ").all()
    figures = mask_blank_words(column.mask(column.isin(distinct[is_mark])))
    has_figures = figures.nunique() >= (1 if is_phrase else _FEWEST_FIGURES)
    return figures if has_figures and measure_numeric_share(figures) > MOSTLY else column


def drop_missing_figures(table: pd.DataFrame) -> pd.DataFrame:
    """Apply ``mask_missing_figures`` to every column, and say which marks were read as missing values."""
    table = table.copy()
    for j, (name, column) in enumerate(list(table.items())):
        if (figures := mask_missing_figures(column)) is not column:
            marks = column[figures.isna()].dropna()
            notify(
                TableWarning(
                    f"The column {name!r} has {list(marks.unique())} in place of a number in {len(marks)} rows. Those "
                    "values are read as missing."
                )
            )
            table.isetitem(j, figures)
    return table


def notify_numbers_in_text(column: pd.Series, name: Hashable) -> None:
    """Warn of a column that is kept as text although most of its cells are numbers, or numbers with a unit or flag."""
    distinct = pd.Series(column.dropna().unique(), dtype=object)
    if len(distinct) <= _MOST_CODES:
        return
    bare = strip_to_digits(distinct)
    is_plain = bare.str.fullmatch(_NUMBER)
    if bare.str.fullmatch(rf"{_NUMBER}\D{{0,8}}").mean() > 0.5 and not is_plain.all():
        notify(
            TableWarning(
                f"The column {name!r} is kept as text, because it holds cells like {distinct[~is_plain].iloc[0]!r}. "
                "If it should be numbers, remove the words, units or flags from its cells."
            )
        )


def mask_blank_words(column: pd.Series) -> pd.Series:
    """Return a column with NaN in place of words such as "NA" and "null"."""
    if not is_text(column):
        return column
    words = [value for value in column.dropna().unique() if str(value).lower() in _BLANK_WORDS]
    return column.mask(column.isin(words)) if words else column


def strip_to_digits(text: pd.Series) -> pd.Series:
    """Strip currency signs and the spaces or apostrophes that group digits, and write (12) and 12- as -12."""
    bare = text.dropna().astype(str).str.normalize("NFKC").str.replace("\u2212", "-")
    bare = bare.str.replace("[\\s'\u2019$€£¥₹%]|^=|\"", "", regex=True)
    return bare.str.replace(r"^\((.*)\)$", r"-\1", regex=True).str.replace(r"^([\d.,]+)-$", r"-\1", regex=True)


def measure_numeric_share(text: pd.Series) -> float:
    """Return the share of the filled cells that are spelt as numbers, or 1 if no cell is filled."""
    counts = text.value_counts()  # Each distinct cell is tested once, since a long table has few of them.
    is_number = strip_to_digits(pd.Series(counts.index, dtype=object)).str.fullmatch(_NUMBER).to_numpy(bool)
    return float(counts[is_number].sum() / counts.sum()) if counts.sum() else 1.0


def holds_numbers(column: pd.Series) -> bool:
    """Tell whether a column holds numbers, perhaps with a few typing errors.

    A few distinct codes, such as 0, a, b and c, are labels however common the 0 is.
    """
    if column.dtype.kind in "biuf":
        return True
    distinct = column.drop_duplicates()
    return measure_numeric_share(column) > MOSTLY and not (
        len(distinct) <= _MOST_CODES and measure_numeric_share(distinct) <= 0.5
    )


def find_decimal_marks(bare: pd.Series) -> set[str]:
    """Return the marks, of the point and the comma, that at least one value proves to be the decimal mark."""
    marks = set()
    for mark, other in ((".", ","), (",", ".")):
        point, grouper = f"[{mark}]", f"[{other}]"
        # A mark is decimal if it follows the other mark, if other than three digits follow it, or if it comes after a
        # lone zero or four digits. It is decimal too if the other mark occurs twice in one number.
        proofs = rf"{grouper}.*{point}|{point}(?:\d{{1,2}}|\d{{4,}})(?:[eE].*)?$"
        proofs += rf"|(?:^[+-]?0?|\d{{4}}){point}|{grouper}.*{grouper}"
        if bare.str.contains(proofs).any():
            marks.add(mark)
    return marks


def read_numbers(columns: dict[Hashable, pd.Series], decimal: str | None) -> dict[Hashable, pd.Series]:
    """Read columns of tidy cells as numbers.

    A column whose text does not show its decimal mark follows the other columns. Cells that are numbers already keep
    their values, and are no evidence of the mark.
    """
    is_written = {name: cells.map(lambda cell: isinstance(cell, str)).astype(bool) for name, cells in columns.items()}
    bare = {name: strip_to_digits(cells[is_written[name]]) for name, cells in columns.items()}
    shown = {name: find_decimal_marks(values) for name, values in bare.items()}
    anywhere = set().union(*shown.values())
    numbers = {}
    for name, values in bare.items():
        if len(junk := values[~values.str.fullmatch(_NUMBER)]):
            raise ValueError(
                f"The column {name!r} holds numbers, but also {columns[name][junk.index[0]]!r} in row {junk.index[0]}. "
                "Correct that value, or leave it blank."
            )
        marks = {decimal} if decimal else shown[name] or anywhere
        if len(marks) != 1 and len(doubtful := values[values.str.contains(",")]):
            raise ValueError(
                f"The column {name!r} holds {columns[name][doubtful.index[0]]!r}, in which the comma could mark "
                'decimals or thousands. Pass decimal="," or decimal=".".'
            )
        if not marks and (is_dotted := values.str.contains(".", regex=False)).any():
            doubt = (
                f"The column {name!r} holds {columns[name][is_dotted.idxmax()]!r}, in which the point could mark "
                "decimals or thousands."
            )
            # Beside values such as 950, a value such as 1.050 more likely means thousands, so a warning is not enough.
            if (
                values[~is_dotted].str.fullmatch(r"[+-]?\d{3}").any()
                and values[is_dotted].str.match(r"[+-]?\d\.").all()
            ):
                raise ValueError(f'{doubt} Pass decimal="," or decimal=".".')
            notify(TableWarning(f'{doubt} It is read as a decimal point. For thousands, pass decimal=",".'))
        mark = marks.pop() if marks == {","} else "."
        grouper = "," if mark == "." else "."
        misplaced = values.str.contains(rf"[{grouper}](?!\d{{3}}(?!\d)|\d\d[{grouper}])|[{mark}].*[.,]")
        if misplaced.any():
            raise ValueError(
                f"The column {name!r} has {mark!r} as its decimal mark, but holds "
                f"{columns[name][misplaced.idxmax()]!r} in row {misplaced.idxmax()}. Write all its values in one way."
            )
        plain = values.str.replace(grouper, "").str.replace(mark, ".")
        written = plain.astype(object).map(float).astype(float).reindex(columns[name].index)
        numbers[name] = written.fillna(columns[name].mask(is_written[name]).astype(float))
    return numbers


def is_text(column: pd.Series) -> bool:
    return column.dtype.kind == "O" and not isinstance(column.dtype, pd.PeriodDtype)
