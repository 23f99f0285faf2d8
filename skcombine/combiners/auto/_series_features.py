"""What ``AutoCombiner`` needs to know of a series in order to choose its members."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from skcombine._core.data.calendar import Calendar, Holidays
from skcombine._core.data.history import History
from skcombine._core.data.seasons import YEAR, season_length
from skcombine.combiners.engine._zeros import FEWEST_ROWS, Zeros
from skcombine.forecasters.features._recurring_days import RecurringDays

WEEK, _HOURS_A_DAY = 7, 24
# Every signature starts with this. A saved model whose signatures lack it has the members of an earlier release.
POOL_VERSION = "the pool around DemandNet"


@dataclass(frozen=True)
class SeriesFeatures:
    count: int
    period: int
    step: float | None  # This is the length of a row in days. It is None for undated rows.
    lowest: float
    zeros: Zeros
    has_X: bool
    holidays: Holidays
    detects_outliers: bool
    has_network: bool
    is_mostly_missing: bool  # Most rows are gaps, and the rest do not add up to a season.
    has_recurring_days: bool = False  # Some days of the month or the year stand out, or the trading days matter.

    @property
    def day(self) -> int:
        """The rows in a day, or 0 for daily and coarser rows. On an integer index, only ``sp`` can tell."""
        rows = self.period * (self.period % _HOURS_A_DAY == 0) if self.step is None else round(1 / self.step)
        return rows if rows > 1 else 0

    @property
    def kind(self) -> str:
        is_load = self.day and self.period % self.day == 0 and self.count >= FEWEST_ROWS * self.day
        return self.zeros.kind or ("load" if is_load else "general")

    @property
    def has_seasons(self) -> bool:
        return self.period > 1 and self.count >= 2 * self.period and not self.is_mostly_missing

    @property
    def spans_a_year(self) -> bool:
        """Tell whether the rows are dated, are at most a week long, and cover more than a year."""
        return self.step is not None and self.step <= WEEK and self.count * self.step > YEAR


def describe(
    history: History, zeros: Zeros, sp: int | None, holidays: Holidays, detects_outliers: bool, has_network: bool
) -> SeriesFeatures:
    """``history`` has NaN in place of its outliers."""
    period, y = season_length(sp, history.axis), history.y[zeros.stop or zeros.launch :]
    known = y[~np.isnan(y)]
    return SeriesFeatures(
        count=max(len(y), FEWEST_ROWS),
        period=period,
        step=history.axis.step_days(),
        lowest=known.min(initial=np.inf),
        zeros=zeros,
        has_X=history.X is not None,
        holidays=holidays,
        detects_outliers=detects_outliers,
        has_network=has_network,
        is_mostly_missing=len(known) < min(len(y) / 2, period),
    )


def add_recurring_days(series: SeriesFeatures, history: History) -> SeriesFeatures:
    if series.kind != "general":
        return series
    active = history.window(series.zeros.launch, len(history))
    return replace(
        series, has_recurring_days=bool(RecurringDays.of(active, Calendar.for_series(series.holidays, history)))
    )


def list_observations(series: SeriesFeatures, history: History) -> dict[str, str]:
    """Return the rows of ``choices_`` that say what was seen in the series."""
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
            f"The local members drop the season for want of data: they need two full ones, {2 * series.period} "
            f"points, and there are {series.count}."
        )
    return seen
