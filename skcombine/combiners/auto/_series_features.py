"""What kind of series ``AutoCombiner`` has before it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from skcombine._core.data.arrays import Floats, magnitude
from skcombine._core.data.blocks import Windows
from skcombine._core.data.calendar import Calendar, Holidays
from skcombine._core.data.gaps import imputed
from skcombine._core.data.history import History
from skcombine._core.data.seasons import YEAR, Season, season_length
from skcombine.combiners.engine._zeros import FEWEST_ROWS, Zeros
from skcombine.forecasters.features._adjustment import Adjustments, find_search_starts
from skcombine.forecasters.features._recurring_days import RecurringDays

_ROUNDING = 1e-18  # squared changes that add up to less, at unit size, are none


@dataclass(frozen=True)
class SeriesFeatures:
    count: int
    period: int
    step: float | None  # in days
    lowest: float
    zeros: Zeros
    year: float  # how surely the series repeats a yearly shape, from 0 to 1
    has_X: bool
    holidays: Holidays
    detects_outliers: bool  # whether suspect readings are set aside
    variance_ratio: float = 1.0  # see `variance_ratio`; measured only in a general series with seasons
    is_mostly_missing: bool = False  # most rows are gaps, and the rest do not add up to a season
    has_recurring_days: bool = False  # peaks on the same days of each month or year, or trading days

    @property
    def day(self) -> int:
        """Rows in a day of load; 0 for a coarser series. On an integer index, only sp can tell."""
        if self.step is None:
            return self.period * (self.period % 24 == 0)
        return round(1 / self.step) * (self.step < 0.51)

    @property
    def kind(self) -> str:
        is_load = self.day and self.period % self.day == 0 and self.count >= 4 * self.day
        return self.zeros.kind or ("load" if is_load else "general")

    @property
    def has_seasons(self) -> bool:
        return self.period > 1 and self.count >= 2 * self.period and not self.is_mostly_missing

    @property
    def rows_a_year(self) -> float:
        return rows_a_year(self.step, self.period)

    @property
    def signature(self) -> tuple[object, ...]:
        """What, if it changes, calls for other members."""
        days = self.count * (self.step or 0) if (self.step or 2) < 2 else 0
        spans = (bool(self.rows_a_year) and self.count > self.rows_a_year, days >= 49)
        return (
            self.kind,
            self.zeros.launch,
            self.has_seasons,
            spans,
            float(np.sign(self.lowest)),
            self.count >= 12,
            *["recurring days"] * self.has_recurring_days,
        )


def rows_a_year(step: float | None, period: int) -> float:
    """For daily and weekly series; 0 for any other."""
    if step is None:
        return {7: YEAR, 52: YEAR / 7, 53: YEAR / 7}.get(period, 0.0)
    return YEAR / step if 0.51 <= step < 15 else 0.0


def describe(
    history: History, zeros: Zeros, sp: int | None, season: Season, holidays: Holidays, detects_outliers: bool
) -> SeriesFeatures:
    """``history`` has NaN for suspect readings."""
    period, step = season_length(sp, history.axis), history.axis.step_days()
    begin = zeros.stop or zeros.launch
    y = history.y[begin:]
    known = y[~np.isnan(y)]
    year = yearly_strength(y, rows_a_year(step, period))
    count = max(len(y), FEWEST_ROWS)
    series = SeriesFeatures(
        count, period, step, known.min(initial=np.inf), zeros, year, history.X is not None, holidays, detects_outliers
    )
    series = replace(series, is_mostly_missing=len(known) < min(len(y) / 2, period))
    if series.kind == "general":
        recurring = RecurringDays.of(history.window(begin, len(history)), Calendar.for_series(holidays, history))
        series = replace(series, has_recurring_days=bool(recurring))
    if series.kind != "general" or not series.has_seasons:
        return series
    recent = history.window(begin + int(find_search_starts(np.array(len(y)), period)), len(history))
    return replace(series, variance_ratio=variance_ratio(recent, season, period))


def variance_ratio(history: History, season: Season, period: int) -> float:
    """The squared change over a season, per row, over that from row to row (Lo and MacKinlay), seasonally adjusted.

    It is 1 for a random walk, less if changes tend to be undone, and more if they last. Unmeasurable counts as 1.
    """
    if np.isnan(history.y).all():
        return 1.0
    windows, lag = Windows.stack([history]), max(period, 3)
    y = Adjustments.fit(imputed(history, season).values[None], windows.lengths, np.array([period]), 1.0).transform(
        windows
    )[0]
    near, far = (changes[~np.isnan(changes)] ** 2 for changes in (np.diff(y), y[lag:] - y[:-lag]))
    return float(far.mean() / lag / near.mean()) if len(far) and near.sum() > _ROUNDING else 1.0


def yearly_strength(y: Floats, year: float) -> float:
    """How much more a month's mean resembles the one a year before than those three and six months before."""
    if not year or len(y) < 1.4 * year:
        return 0.0
    width, known = round(year / 13), ~np.isnan(y)
    totals, counts = (np.append(0, np.cumsum(values)) for values in (np.where(known, y, 0) / magnitude(y), known))
    counts = counts[width:] - counts[:-width]
    means = (totals[width:] - totals[:-width]) / np.where(counts > width / 2, counts, np.nan)

    def unlikeness(lag: float) -> float:
        changes = means[round(lag) :] - means[: -round(lag)]
        changes = changes[~np.isnan(changes)]
        return float(np.abs(changes - np.median(changes)).mean()) if len(changes) > year / 4 else np.nan

    same, other = unlikeness(year), max(unlikeness(year / 4), unlikeness(year / 2))
    return float(np.clip(2.2 - 2.4 * same / other, 0, 1)) if other > 1e-9 and same >= 0 else 0.0


def what_was_seen(series: SeriesFeatures, history: History) -> dict[str, str]:
    zeros, seen = series.zeros, {}
    if zeros.launch:
        seen["(launch)"] = f"The zeros before the launch at {history.label(zeros.launch)} are left out."
    if zeros.stop:
        seen["(stopped)"] = f"Demand has stopped since {history.label(zeros.stop)}, so the forecast is zero."
    elif zeros.is_seasonal:
        seen["(short season)"] = "Demand comes in the same weeks of each year, and in no others."
    elif zeros.kind:
        seen["(intermittent)"] = f"Demand is intermittent: {zeros.share:.0%} of the periods have none."
    if zeros.closed:
        seen["(closed)"] = f"{len(zeros.closed)} periods of each cycle are always closed, and are forecast as zero."
    if series.has_recurring_days:
        seen["(calendar)"] = "Some days of the month or year stand out, or a month's trading days matter."
    if series.kind == "general" and series.period > 1 and series.count < 2 * series.period:
        seen["(season)"] = (
            f"The season is dropped for want of data: it needs two full ones, {2 * series.period} points, "
            f"and there are {series.count}."
        )
    if series.kind == "general" and series.period < 50 and series.count <= series.rows_a_year:
        seen["(year)"] = "The yearly season is dropped for want of data: it needs more than a year."
    elif series.year and series.kind == "general":
        seen["(year)"] = "The series repeats a yearly shape, so far steps go to the members that know it."
    return seen
