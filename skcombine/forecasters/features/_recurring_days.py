"""Calendar effects that are detected in a series: peaks on the same days of each month or year, and trading days."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.ndimage import median_filter
from scipy.special import fdtrc

from skcombine._core.data.arrays import Flags, Floats, Ints, magnitude
from skcombine._core.data.axis import TimeAxis
from skcombine._core.data.calendar import Calendar, easter_sundays, weekday
from skcombine._core.data.history import History
from skcombine._core.storage.saving import saved
from skcombine.forecasters.features._date_inputs import covered_days, days_of_month, paydays

# Each kind of day has a code. Codes 1 to 31 are the days of the month, the codes from _LAST_DAYS count back from the
# month's last day, the codes from _PAYDAYS are the paydays, and the codes from _DATES are the dates of the year.
_LAST_DAYS, _PAYDAYS, _DATES = 32, 35, 64
# The search needs at least _FEWEST_DAYS values, and reads at most the last _MOST_DAYS rows.
_FEWEST_DAYS, _MOST_DAYS = 84, 1500
_FEWEST_MONTHS = 36
_MOST_FOUND = 16
# A day's effect must reach this many standard errors. Among some hundred candidate days, one does so by chance in about
# one series in a thousand.
_PROOF = 4.5
_DATE_SIZE = 3.5  # A date of the year must also stand out by this many standard deviations, on average over the years.
_RUN_UPS = (3, 7, 10, 14)  # The regression may mix run-ups to Easter of these lengths, in days.
_SEASONAL_WINDOW = 57  # A moving median over this many days follows the yearly season, but not a run-up.
_CHANCE = 0.002  # A trading-day effect is accepted if its p-value is below this.


@saved("recurring_days")
@dataclass(frozen=True)
class RecurringDays:
    codes: tuple[int, ...] = ()
    trading_days: bool = False  # If this is true, a month's count of each day of the week has an effect.
    easter: bool = False  # If this is true, demand rises or falls in the run-up to Easter.

    def __bool__(self) -> bool:
        return bool(self.codes) or self.trading_days or self.easter

    @classmethod
    def of(cls, history: History, calendar: Calendar | None) -> RecurringDays:
        step, count = history.axis.step_days() or 0, min(len(history), _MOST_DAYS)
        y, span = history.y[-count:], (history.start + len(history) - count, history.start + len(history))
        known = y[~np.isnan(y)]
        if 0.9 < step < 1.9 and len(known) >= _FEWEST_DAYS:
            y, days = _comparable(y, known), covered_days(history.axis, *span)[0]
            return cls(_peak_days(y, history.axis, span, calendar), easter=_has_run_up_to_easter(y, days, calendar))
        if 27 < step < 32 and len(known) >= _FEWEST_MONTHS:
            return cls((), _has_trading_days(_comparable(y, known), _weekday_counts(history.axis, *span)))
        return cls()

    def blocks(self, axis: TimeAxis, start: int, stop: int, calendar: Calendar | None) -> list[Floats]:
        """Return the groups of regression columns for the positions from ``start`` to ``stop``."""
        if self.trading_days:
            counts = _weekday_counts(axis, start, stop)
            return [counts[:, :1], counts[:, 1:]]
        blocks = [_make_ramps(covered_days(axis, start, stop)[0], _RUN_UPS)] if self.easter else []
        if self.codes:
            blocks.append((_codes(axis, start, stop, calendar)[:, :, None] == np.array(self.codes)).any(axis=1) * 1.0)
        return blocks


def _comparable(y: Floats, known: Floats) -> Floats:
    """Return y on a scale on which effects add up: in logarithms if y is positive, and otherwise over its magnitude."""
    return np.log(y) if known.min() > 0 else y / magnitude(y)


@lru_cache(maxsize=32)
def _codes(axis: TimeAxis, start: int, stop: int, calendar: Calendar | None) -> Ints:
    """Return each day's codes as (days, kinds of code), with 0 where a day has no code of a kind.

    The result is cached, because the series of a panel ask for the same spans.
    """
    days = covered_days(axis, start, stop)[0]
    every = np.arange(days.min() - 10, days.max() + 11)
    is_working = weekday(every) < 5
    if calendar is not None:
        is_working = ~calendar.is_weekend(every) & ~calendar.is_holiday(every)
    marks, (dates, left) = paydays(every, is_working)[days - every[0]], days_of_month(days)
    months = days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64) % 12
    last = (_LAST_DAYS + left) * (left < _PAYDAYS - _LAST_DAYS)
    return np.column_stack([dates, last, marks * (_PAYDAYS + np.arange(marks.shape[1])), _DATES + 32 * months + dates])


def _peak_days(y: Floats, axis: TimeAxis, span: tuple[int, int], calendar: Calendar | None) -> tuple[int, ...]:
    """Select greedily the codes of the days whose departures are the most significant, and return those codes.

    A departure is measured from the 15-day moving median, after the effects of the weekdays have been removed.
    """
    days = covered_days(axis, *span)[0]
    rows = ~np.isnan(y) if calendar is None else ~np.isnan(y) & ~calendar.is_holiday(days)
    y, days = y[rows], days[rows]
    if len(y) < _FEWEST_DAYS:
        return ()
    rest, weekdays = y - median_filter(y, 15, mode="mirror"), weekday(days)
    for day in np.unique(weekdays):
        y[weekdays == day] -= np.median(rest[weekdays == day])
    rest = y - median_filter(y, 15, mode="mirror")
    # The noise is estimated from the 80% quantile of the absolute departures. Many ties would set their median, and the
    # peaks themselves would set their mean.
    if (noise := float(np.quantile(np.abs(rest), 0.8) / 1.28) or float(rest.std())) < 1e-9:
        return ()
    codes, found = _codes(axis, *span, calendar)[rows], list[int]()
    rest, counts = rest / noise, np.bincount(codes.ravel())
    is_date = np.arange(len(counts)) >= _DATES
    for _ in range(_MOST_FOUND):
        # The departures are clipped, so that one extreme day cannot make its code significant.
        sums = np.bincount(codes.ravel(), np.repeat(np.clip(rest, -_PROOF, _PROOF), codes.shape[1]))
        scores = np.abs(sums) / np.sqrt(np.maximum(counts, 1))
        is_usable = np.where(is_date, (counts >= 2) & (np.abs(sums) >= _DATE_SIZE * counts), counts >= 3)
        is_usable[[0, *found]] = False
        if (scores * is_usable).max() < _PROOF:
            break
        found.append(best := int(np.argmax(np.round(scores * is_usable, 6))))
        own: Flags = (codes == best).any(axis=1)
        rest[own] -= np.median(rest[own])
    return tuple(sorted(found))


def _make_ramps(days: Ints, lengths: tuple[int, ...]) -> Floats:
    """Return a column for each length. It rises over that many days to 1 on Easter eve, and is otherwise 0."""
    years = days.astype("datetime64[D]").astype("datetime64[Y]").astype(np.int64) + 1970
    until = (easter_sundays(years) - days)[:, None]
    return np.where(until > 0, np.maximum(1 - (until - 1) / np.array(lengths), 0), 0.0)


def _has_run_up_to_easter(y: Floats, days: Ints, calendar: Calendar | None) -> bool:
    """Test whether the week before each of at least two Easters stands out from the other weeks, in the same way."""
    rows = ~np.isnan(y) if calendar is None else ~np.isnan(y) & ~calendar.is_holiday(days)
    y, days = y[rows], days[rows]
    ramp = _make_ramps(days, (7,))[:, 0]
    lasts = np.flatnonzero((ramp[:-1] > 0) & (ramp[1:] == 0))
    if len(lasts := lasts[lasts >= 6]) < 2:
        return False
    weekly = np.convolve(y - median_filter(y, _SEASONAL_WINDOW, mode="mirror"), np.full(7, 1 / 7), "valid")
    weekly -= np.median(weekly)
    noise = np.quantile(np.abs(weekly), 0.8) / 1.28 + 1e-9
    # Each year is clipped, so that one extreme week cannot pass the test alone.
    return bool(abs(np.clip(weekly[lasts - 6] / noise, -_PROOF, _PROOF).sum()) > _PROOF * np.sqrt(len(lasts)))


def _weekday_counts(axis: TimeAxis, start: int, stop: int) -> Floats:
    """Return each month's trading-day contrasts.

    The first column is (weekdays - 2.5 * weekend days) / 2.5. The other six columns are the counts of Monday to
    Saturday, each less the count of Sundays.
    """
    firsts, stops = covered_days(axis, start, stop)
    lengths = (stops - firsts)[:, None]
    counts = lengths // 7 + ((np.arange(7) - weekday(firsts)[:, None]) % 7 < lengths % 7)
    return np.column_stack(
        [(counts[:, :5].sum(axis=1) - 2.5 * counts[:, 5:].sum(axis=1)) / 2.5, counts[:, :6] - counts[:, 6:]]
    )


def _has_trading_days(y: Floats, counts: Floats) -> bool:
    """Test for a trading-day effect by an F test on the series differenced at lags 1 and 12, as X-13 does."""
    table = np.diff(np.column_stack([y, counts]), axis=0)
    table = table[12:] - table[:-12]
    table = table[~np.isnan(table[:, 0])]
    for design in (table[:, 1:2], table[:, 2:]):
        # Differences of noise are not independent, so the degrees of freedom are halved.
        total, freedom = table[:, 0] @ table[:, 0], (len(table) - design.shape[1]) / 2
        if freedom > 4 and total > 1e-18:
            left = np.sum((table[:, 0] - design @ np.linalg.lstsq(design, table[:, 0])[0]) ** 2) + 1e-9 * total
            if fdtrc(design.shape[1], freedom, (total - left) / design.shape[1] / (left / freedom)) < _CHANCE:
                return True
    return False
