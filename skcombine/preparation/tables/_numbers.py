"""Numbers that were saved or typed as text."""

from __future__ import annotations

from collections.abc import Hashable

import pandas as pd

from skcombine._core.runtime.warnings import notify
from skcombine.exceptions import TableWarning

_BLANKS = {"", "-", "--", "---", "\u2013", "\u2014", "?", ".", "..", "...", ":", "n/a", "n.a.", "<na>", "missing"}
_BLANKS |= {"#n/a", "#value!", "#div/0!", "#ref!"}
_BLANK_WORDS = {"na", "nan", "nat", "null", "none"}  # which may also be names
_MOST_CODES = 10
MOSTLY = 0.8  # of a column's cells: enough to say what it holds, despite notes and slips
_NUMBER = r"[+-]?(?:\d[\d.,]*|[.,]\d+)(?:[eE][+-]?\d+)?"


def tidy_text(column: pd.Series) -> pd.Series:
    """Text without padding, and NaN for the ways of writing that a value is missing."""
    text = column.astype(object).map(lambda value: str(value).strip().strip("\ufeff\u200b\0"), na_action="ignore")
    return text.mask(text.map(lambda value: value.lower() in _BLANKS, na_action="ignore").eq(True)).astype(object)


def without_blank_words(column: pd.Series) -> pd.Series:
    if not is_text(column):
        return column
    words = [value for value in column.dropna().unique() if str(value).lower() in _BLANK_WORDS]
    return column.mask(column.isin(words)) if words else column


def bare_digits(text: pd.Series) -> pd.Series:
    """Without currency signs, grouping by spaces or apostrophes, and accountants' ways of writing a minus."""
    bare = text.dropna().astype(str).str.normalize("NFKC").str.replace("\u2212", "-")
    bare = bare.str.replace("[\\s'\u2019$€£¥₹%]|^=|\"", "", regex=True)
    return bare.str.replace(r"^\((.*)\)$", r"-\1", regex=True).str.replace(r"^([\d.,]+)-$", r"-\1", regex=True)


def numeric_share(text: pd.Series) -> float:
    counts = text.value_counts()  # a long table has few distinct labels
    is_number = bare_digits(pd.Series(counts.index, dtype=object)).str.fullmatch(_NUMBER).to_numpy(bool)
    return float(counts[is_number].sum() / counts.sum()) if counts.sum() else 1.0


def holds_numbers(column: pd.Series) -> bool:
    """Perhaps with a few slips. Codes such as 0, a, b and c are labels, however common the 0."""
    if column.dtype.kind in "biuf":
        return True
    distinct = column.drop_duplicates()
    return numeric_share(column) > MOSTLY and not (len(distinct) <= _MOST_CODES and numeric_share(distinct) <= 0.5)


def decimal_marks(bare: pd.Series) -> set[str]:
    """The marks that some value shows to be the decimal one."""
    marks = set()
    for mark, other in ((".", ","), (",", ".")):
        point, grouper = f"[{mark}]", f"[{other}]"
        # After the other mark; before other than three digits; after a zero or four digits; or the other is repeated.
        proofs = rf"{grouper}.*{point}|{point}(?:\d{{1,2}}|\d{{4,}})(?:[eE].*)?$"
        proofs += rf"|(?:^[+-]?0?|\d{{4}}){point}|{grouper}.*{grouper}"
        if bare.str.contains(proofs).any():
            marks.add(mark)
    return marks


def read_numbers(columns: dict[Hashable, pd.Series], decimal: str | None) -> dict[Hashable, pd.Series]:
    """Columns of tidy text as numbers. One that does not show its decimal mark follows the others."""
    bare = {name: bare_digits(text) for name, text in columns.items()}
    shown = {name: decimal_marks(values) for name, values in bare.items()}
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
            # Hundreds beside what would be ones are most likely beside thousands.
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
        numbers[name] = plain.astype(object).map(float).astype(float).reindex(columns[name].index)
    return numbers


def is_text(column: pd.Series) -> bool:
    return column.dtype.kind == "O" and not isinstance(column.dtype, pd.PeriodDtype)
