"""Read dates and times that were saved or typed as text or as numbers."""

from __future__ import annotations

import re
from collections.abc import Hashable
from datetime import date

import numpy as np
import pandas as pd

from skcombine._core.data.arrays import Flags, Floats
from skcombine._core.data.cleaning import place
from skcombine._core.runtime.warnings import quiet

_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
MONTH = (
    r"(?:jan(?:uary)?|feb(?:r?uary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|sep(?:t(?:ember)?)?"
    r"|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)"
)
WEEK_NAME = r"(?i)week|wk|^kw$|yyww"
_DAY_AND_MONTH = r"^(\d{1,2})[./-](\d{1,2})[./-](\d{4}|\d{2})(?!\d)"
YEARS = range(1800, 2201)  # A whole number is read as a date only if its year lies in this range.
CLOCK = r"\d{1,2}:\d\d(?::\d\d)?(?:\s*[AaPp][Mm])?"
_OFFSET = r"\d\s*(?:Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)$"
_LOOKS_LIKE = "(?i)" + "|".join(
    (
        r"^\d{4}\s*(?:[/年-]|\.\d\d?\.|[qmw])\s*[qmw]?\d",
        r"^\d\d?[./-]\d\d?[./-](?:\d{4}|\d\d)(?!\d)",
        r"^\d\d?/\d{4}$|^q\d\W*\d|^\d{8}T|^\d{4}\W*w(?:k|eek)\W*\d|^k?w(?:k|eek)?\W*\d\d?\W+\d{4}$",
        rf"\b{MONTH}\b.*\d|\d.*\b{MONTH}\b|^{MONTH}\d{{2,4}}$|^\d\d?{MONTH}\d{{0,4}}\b",
    )
)
_SPELLINGS = (
    (r"^(\d{4})\s*年\s*(\d+)\s*月\s*(\d+)\s*日", r"\1-\2-\3"),
    (r"^(\d{4})\s*(?:年|-?[Mm]|[/-])\s*(\d\d?)\s*月?$", r"\1-\2-1"),
    (r"^(\d\d?)/(\d{4})$", r"\2-\1-1"),
    (r"^(\d{4})[./](\d\d?)[./](\d\d?)", r"\1-\2-\3"),
    (r"(?i)^q(\d)\W*(\d{4})$", r"\2Q\1"),
    (r"(?i)^(\d{4})\W*q([1-4])$", lambda found: f"{found[1]}-{3 * int(found[2]) - 2}-1"),
    (r"(?i)^(\d{4})\W*w(?:k|eek)?\W*(\d\d?)$", lambda found: _find_monday(found[1], found[2])),
    (r"(?i)^k?w(?:k|eek)?\W*(\d\d?)\W+(\d{4})$", lambda found: _find_monday(found[2], found[1])),
    (rf"(?i)^({MONTH})\W*(\d\d|\d{{4}})$", lambda found: f"1 {found[1]} {_complete_year(found[2])}"),
    # Two-digit years are completed here, because dateutil would choose their century by another rule.
    (rf"(?i)^(\d\d?)\W*({MONTH})\W*(\d\d)(?![\d:])", lambda found: f"{found[1]} {found[2]} {_complete_year(found[3])}"),
    (rf"(?i)^({MONTH})\W*(\d\d?)\W+(\d\d)(?![\d:])", lambda found: f"{found[2]} {found[1]} {_complete_year(found[3])}"),
    # dateutil reads "GMT+1" as POSIX does, an hour behind UTC, so it is rewritten as the offset +01:00.
    (
        r"\s*(?:GMT|UTC)\s*([+-])(\d\d?):?(\d\d)?(?:\s*\(.*\))?$",
        lambda found: f" {found[1]}{found[2]:0>2}:{found[3] or '00'}",
    ),
    (r"^(\d{4})-(\d\d?)-(\d\d?)(?!\d)", lambda found: f"{found[1]}-{found[2]:0>2}-{found[3]:0>2}"),
)


def _complete_year(year: str) -> int:
    """Return a year in four digits. Two digits mean a year from 1969 to 2068, as they do in ``strptime``."""
    return int(year) if len(year) == 4 else int(year) + (2000 if int(year) < 69 else 1900)


def _find_monday(year: str, week: str) -> str:
    """Return the date of the Monday of an ISO week, as text."""
    try:
        return f"{date.fromisocalendar(int(year), int(week), 1):%F}"
    except ValueError:
        raise ValueError(
            f"{year} has no week {int(week)} in the ISO calendar, so these weeks are numbered in another way. Give the "
            "date on which each starts."
        ) from None


def read_month(text: str) -> int:
    """Return the number of the month that has this English name or abbreviation, or 0 for any other text."""
    return _MONTHS.index(text[:3].lower()) // 4 + 1 if re.fullmatch(rf"(?i){MONTH}\.?", text) else 0


def join_date_parts(fields: dict[str, pd.Series]) -> pd.Index:
    """Build dates from a column of years, and columns of quarters, of ISO weeks, or of months and perhaps days."""
    text = {part: column.astype(str).str.removesuffix(".0") for part, column in fields.items()}
    if "month" in text:
        months = text["month"].map(lambda month: str(read_month(month) or month).lstrip("Mm"))
        return read_timestamps(text["year"] + "-" + months + "-" + text.get("day", "1"), str(list(fields)), None)
    part = "week" if "week" in text else "quarter"
    return read_timestamps(
        text["year"] + part[0] + text[part].str.replace(r"^\D+", "", regex=True), str(list(fields)), None
    )


def _spell_weeks(column: pd.Series, name: Hashable) -> pd.Series:
    """Rewrite values such as 202405 and 2024-05 as ISO weeks, if they are not months.

    They are weeks if any number is above twelve, or if the column's name says so.
    """
    pattern = r"^((?:19|20)\d\d)(?:[-/ ]?(\d\d)|[-/](\d))(?:\.0)?$"
    if not re.match(pattern, str(column.iloc[0])):
        return column
    parts = column.astype(str).str.extract(pattern)
    numbers = parts[1].fillna(parts[2]).astype(float)
    if numbers.between(1, 53).all() and (numbers.max() > 12 or re.search(WEEK_NAME, str(name))):
        return (parts[0] + "W" + numbers.astype(int).astype(str)).astype(object)
    return column


def looks_like_dates(column: pd.Series) -> bool:
    """Tell whether a column has a type of dates, or mostly holds text that is spelt as a date."""
    if column.dtype.kind == "M" or isinstance(column.dtype, pd.PeriodDtype):
        return True
    sample = column.dropna().iloc[:200]
    return column.dtype.kind == "O" and len(sample) > 0 and sample.astype(str).str.contains(_LOOKS_LIKE).mean() > 0.5


def read_timestamps(column: pd.Series, name: Hashable, dayfirst: bool | None) -> pd.Index:
    """Read a column as an index of dates, periods or whole numbers.

    If ``dayfirst`` is None, a number above 12 shows the order of the day and the month. Failing that, the order is the
    only one that makes the dates a regular sequence without gaps.
    """
    if column.dtype.kind == "M" or isinstance(column.dtype, pd.PeriodDtype):
        return pd.Index(column)
    column = _spell_weeks(column, name) if len(column) else column
    if column.dtype.kind == "O" and column.astype(str).str.fullmatch(r"-?\d+(\.\d+)?").all():
        column = column.astype(float)
    if column.dtype.kind in "iuf":
        return _read_numeric_times(column.to_numpy(dtype=float), name)
    codes, distinct = pd.factorize(column.astype(str))
    text = pd.Series(distinct, dtype=object)
    _check_one_kind_of_period(text, name)
    parts = text.str.extract(_DAY_AND_MONTH).iloc[:, :2].astype(float)
    if parts.isna().all(axis=None):
        return _parse_dates(text, name, True)[codes]
    if dayfirst is None and (parts[0] > 12).any() != (parts[1] > 12).any():
        dayfirst = bool((parts[0] > 12).any())
    elif dayfirst is None and (parts > 12).any(axis=None):
        raise ValueError(
            f"The column {name!r} has the day first in {text[parts[0] > 12].iloc[0]!r}, but second in "
            f"{text[parts[1] > 12].iloc[0]!r}. Write all its dates in one way."
        )
    elif dayfirst is None and (differ := parts[0].notna() & (parts[0] != parts[1])).any():
        regular = [order for order in (True, False) if _is_unbroken(_parse_dates(text, name, order))]
        if len(regular) != 1:
            raise ValueError(
                f"The dates in the column {name!r}, such as {text[differ].iloc[0]!r}, could have the day or the "
                "month first. Pass dayfirst=True or dayfirst=False."
            )
        dayfirst = regular[0]
    timestamps = _parse_dates(text, name, bool(dayfirst))
    _check_not_half_converted(timestamps, text, parts[0].notna().to_numpy(), name)
    return timestamps[codes]


def _check_one_kind_of_period(text: pd.Series, name: Hashable) -> None:
    """Refuse years or quarters among finer periods, since each would be read as its first month."""
    for pattern, kind in ((r"\d{4}(?:\.0)?", "year"), (r"(?i)\d{4}\W*q[1-4]|q[1-4]\W*\d{4}", "quarter")):
        is_kind = text.str.fullmatch(pattern).to_numpy(bool)
        if is_kind.any() and not is_kind.all() and looks_like_dates(text[~is_kind]):
            raise ValueError(
                f"The column {name!r} holds the {kind} {text[is_kind].iloc[0]!r} beside periods of another length, "
                f"such as {text[~is_kind].iloc[0]!r}. Keep the rows of one kind of period."
            )


def _check_not_half_converted(timestamps: pd.DatetimeIndex, text: pd.Series, is_text: Flags, name: Hashable) -> None:
    """Refuse the dates of a spreadsheet that expected the day and the month in the other order.

    Such a spreadsheet swaps the two wherever the day is 12 or less, and leaves the other dates as text.
    """
    converted, left = timestamps[~is_text].tz_localize(None), timestamps[is_text].tz_localize(None)
    if not len(converted) or (converted.day > 12).any() or (left.day <= 12).any():
        return
    swapped = pd.DatetimeIndex([date.replace(month=date.day, day=date.month) for date in converted])
    as_given, as_swapped = (left.append(dates).to_period("M").nunique() for dates in (converted, swapped))
    if as_swapped < as_given or (swapped.is_monotonic_increasing and not converted.is_monotonic_increasing):
        example = text[~is_text][converted != swapped].iloc[0]
        raise ValueError(
            f"The column {name!r} mixes text such as {text[is_text].iloc[0]!r} with dates such as {example!r}, whose "
            "day and month a spreadsheet seems to have swapped. Import the original file again with its own order of "
            "day and month, or use the original file itself."
        )


def _is_unbroken(timestamps: pd.Index) -> bool:
    """Tell whether the timestamps form a regular sequence without gaps."""
    try:
        axis, positions = place(timestamps.unique(), "time")
    except ValueError:
        return False
    # A few days in a row can also be read as the 11th of several months, which nobody means.
    return bool(np.ptp(positions) == len(positions) - 1) and type(axis.offset) is not pd.DateOffset


def _parse_dates(given: pd.Series, name: Hashable, dayfirst: bool) -> pd.DatetimeIndex:
    """Parse dates by rewriting each known spelling in the form of ISO 8601. Text that is no date is refused."""

    def iso(found: re.Match[str]) -> str:
        day, month = (found[1], found[2]) if dayfirst else (found[2], found[1])
        return f"{_complete_year(found[3])}-{month}-{day}"

    text = given.str.normalize("NFKC").str.replace(_DAY_AND_MONTH, iso, regex=True)
    text = text.str.replace(r"^(\d{4}\S+\d)[ T]+(\d):", r"\1 0\2:", regex=True)
    text = _spell_years(text)
    for pattern, spelling in _SPELLINGS:
        text = text.str.replace(pattern, spelling, regex=True)
    ends_day = text.str.contains(r"[ T]24:00").to_numpy(dtype=bool)
    text = text.str.replace(r"([ T])24:00", r"\g<1>00:00", regex=True)
    zoned = text.str.contains(":") & text.str.contains(_OFFSET)
    if zoned.any() and not zoned.all():
        raise ValueError(
            f"The column {name!r} has a UTC offset in {given[zoned].iloc[0]!r}, but none in {given[~zoned].iloc[0]!r}. "
            "Write all its timestamps in one way."
        )
    with quiet():
        timestamps = pd.to_datetime(text, format="ISO8601", errors="coerce", utc=bool(zoned.any()))
        if timestamps.hasnans:
            # pandas may guess the format only of text with a month's name or with AM or PM. By now the order of the
            # day and the month in such text is not in doubt.
            spelt = text.where(text.str.contains(rf"(?i){MONTH}|[ap]m$"))
            timestamps = timestamps.fillna(
                pd.to_datetime(spelt, format="mixed", errors="coerce", utc=bool(zoned.any()))
            )
    if timestamps.hasnans:
        raise ValueError(
            f"The column {name!r} holds {given[timestamps.isna()].iloc[0]!r}, which is not a date. Correct or drop it."
        )
    if (lacks_year := timestamps.dt.year < 100).any():
        raise ValueError(f"The column {name!r} holds {given[lacks_year].iloc[0]!r}, which has no year. Add the years.")
    found = pd.DatetimeIndex(timestamps) + pd.to_timedelta(ends_day.astype(int), unit="D")
    if not zoned.any():
        return found
    offsets = text.str.extract(r"([+-]\d\d):?(\d\d)?$").fillna("00").drop_duplicates()
    # If every timestamp has the same UTC offset, that offset is kept, so that the days start at the local midnight.
    if len(offsets) == 1 and (offset := ":".join(offsets.iloc[0]))[1:] not in ("0:00", "00:00"):
        return found.tz_convert(pd.Timestamp(f"2000-01-01T00:00{offset}").tz)
    return found


def _spell_years(text: pd.Series) -> pd.Series:
    """Rewrite text such as "24-Jan" as "Jan 24", if its number is a year.

    The number is a year if it changes less often down the column than the month does. Otherwise it is a day.
    """
    parts = text.str.extract(rf"(?i)^(\d\d)\W*({MONTH})$")
    if parts[0].hasnans or (changes := parts.ne(parts.shift()).sum())[1] <= changes[0]:
        return text
    return parts[1] + " " + parts[0]


def _read_numeric_times(values: Floats, name: Hashable) -> pd.Index:
    """Read numbers as the digits of dates, as Unix seconds, as a spreadsheet's day numbers, or else as steps."""
    is_whole, low, high = bool((values == np.round(values)).all()), values.min(), values.max()
    for spelling in ("%Y%m", "%Y%m%d", "%Y%m%d%H", "%Y%m%d%H%M", "%Y%m%d%H%M%S"):
        scale = 10 ** (len(spelling) - 2)
        if is_whole and YEARS.start * scale <= low and high < YEARS.stop * scale:
            digits = pd.Index(values.astype(np.int64).astype(str))
            ends_day = digits.str[8:10] == "24"
            digits = digits.where(~ends_day, digits.str[:8] + "00" + digits.str[10:])
            timestamps = pd.to_datetime(digits, format=spelling, errors="coerce")
            if not timestamps.hasnans:
                return timestamps + pd.to_timedelta(ends_day.astype(int), unit="D")
    if low > 5e8 and high < 4e9:
        return pd.to_datetime(values, unit="s", utc=True)
    if low > 2e4 and high < 7e4 and re.search(r"(?i)date|day|time|timestamp|month|^ds$", str(name)):
        return pd.to_datetime(values, unit="D", origin="1899-12-30").round("s")  # Spreadsheets count days so.
    if not is_whole:
        raise ValueError(
            f"The column {name!r} holds {values[values != np.round(values)][0]}, which is no date or step."
        )
    return pd.Index(values.astype(np.int64))


def read_times_of_day(column: pd.Series, name: Hashable) -> pd.TimedeltaIndex:
    """Read text such as "7:30", "24:00" or "1:00 PM" as the time since midnight.

    A range such as "00:00-00:30" gives its start.
    """
    parts = column.astype(str).str.extract(r"^(\d{1,2}):(\d\d)(?::(\d\d))?\s*([AaPp])?")
    if parts[0].hasnans:
        raise ValueError(f"The column {name!r} holds {column[parts[0].isna()].iloc[0]!r}, which is no time of day.")
    hours, minutes, seconds = (parts[j].astype(float).fillna(0).to_numpy() for j in range(3))
    half = parts[3].astype(object).fillna("").map(str.lower).to_numpy()
    hours = np.where(half == "", hours, hours % 12 + 12 * (half == "p"))
    return pd.to_timedelta(3600 * hours + 60 * minutes + seconds, unit="s")
