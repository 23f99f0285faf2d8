"""The load model's weather: the choice of columns of X, and their response curves, outliers and seasonal normals."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from skcombine._core.data.arrays import AppendOnlyArray, Cells, Floats, Ints
from skcombine._core.data.history import History
from skcombine._core.data.seasons import YEAR, Season
from skcombine._core.storage.saving import saved
from skcombine.forecasters.features._terms import CovariateCode, fourier_terms
from skcombine.forecasters.load import _maths as load
from skcombine.forecasters.load._calendar import DAY_OFF, YEAR_COSINE, YEAR_SINE
from skcombine.preparation.outliers._detection import OutlierDetection, OutlierDetector

# _TODAY gives the number of linear pieces in each channel's response curve. _EARLIER describes the curves for the
# earlier days from which the lags of load come, each as (channel, pieces, days back).
_TODAY = {
    load.RAW: 6,
    load.QUICK: 6,
    load.DAILY: 6,
    load.SLOW: 3,
    load.LATER: 4,
    load.MEAN: 4,
    load.HIGHEST: 4,
    load.LOWEST: 3,
}
_EARLIER = (
    (load.RAW, 4, 1),
    (load.QUICK, 4, 1),
    (load.DAILY, 4, 1),
    (load.QUICK, 2, 7),
    (load.LATER, 3, 1),
    (load.HIGHEST, 2, 1),
    (load.LOWEST, 2, 1),
)
_MOST_WEATHER = 6  # At most this many columns are taken as weather when the user names none.
_PERSISTENCE = 0.7  # This share of a departure from the seasonal normal remains on the next day.
# The outlier detector sees 1 + _DETECTOR_UNIT * z, where z is the standardised weather. On that scale, the detector
# reacts to jumps of about three standard deviations.
_DETECTOR_UNIT = 0.09
# A future value that lies more than this many standard deviations beyond every past reading is taken for a mistake.
_BEYOND_RECORD = 2.5


@saved("weather")
@dataclass(frozen=True)
class Weather:
    """One weather column of X, measured in standard deviations from its median."""

    column: int
    centre: float
    scale: float
    readings: AppendOnlyArray  # The readings are stored on the outlier detector's scale.
    detection: OutlierDetection | None
    limits: tuple[float, float] = (-np.inf, np.inf)
    yearly: Any = None  # These coefficients of a mean and two yearly harmonics give the seasonal normal of each day.
    daily: Any = None  # This is each slot's mean departure from the day's normal.
    spread: float = 1.0  # This is the standard deviation of the departures from the normal.

    @classmethod
    def of(cls, history: History, column: int, detects_outliers: bool) -> Weather:
        values = history.X.rows.values[:, column].astype(float)  # type: ignore[union-attr]
        low, centre, high = np.nanquantile(values, [0.1, 0.5, 0.9])
        weather = cls(
            column,
            float(centre),
            float(high - low) / 2.56 or float(np.nanstd(values)) or 1.0,
            AppendOnlyArray(values[:0]),
            None,
        )
        readings = weather._readings(history, 0)
        season = Season.of(history.axis)
        # On a still night, rounded readings can repeat although the sensor is not stuck.
        detector = OutlierDetector(season, fewest_repeats=max(season.short // 2, 3))
        detection = detector.on(history.showing(readings, with_X=False)) if detects_outliers else None
        return replace(weather, readings=readings, detection=detection)

    def standard(self, rows: Cells) -> Floats:
        return (rows[:, self.column].astype(float) - self.centre) / self.scale

    def _readings(self, history: History, start: int) -> AppendOnlyArray:
        new = 1 + _DETECTOR_UNIT * self.standard(history.X.rows.values[start:])  # type: ignore[union-attr]
        return self.readings.extended(new) if start else AppendOnlyArray(new)

    def advanced(self, history: History, start: int) -> tuple[Weather, int]:
        """Add the rows from ``start`` on. Return the new weather, and how many of its leading values are unchanged.

        ``start`` is either 0 or the number of rows seen so far.
        """
        readings, detection, unchanged = self._readings(history, start), self.detection, start
        if detection is not None:
            shown = history.showing(readings, with_X=False)
            detection, unchanged = detection.advanced(shown) if start else (detection.detector.on(shown), 0)
        return replace(self, readings=readings, detection=detection), unchanged

    def values(self, start: int, stop: int) -> Floats:
        return (
            (self.readings if self.detection is None else self.detection.values).values[start:stop] - 1
        ) / _DETECTOR_UNIT

    def with_normal(self, days: Ints, slots: Ints, per_day: int) -> Weather:
        values = self.values(0, len(days))
        known = ~np.isnan(values)
        values, days, slots = values[known], days[known], slots[known]
        if np.ptp(days) > 0.8 * YEAR:
            counts = np.bincount(days - days[0])
            seen = np.flatnonzero(counts)
            yearly = np.linalg.lstsq(_year(seen + days[0]), np.bincount(days - days[0], values)[seen] / counts[seen])[0]
        else:
            yearly = np.append(values[days > days[-1] - 28].mean(), np.zeros(4))
        rest = values - (_year(np.arange(days[0], days[-1] + 1)) @ yearly)[days - days[0]]
        daily = np.bincount(slots, rest, per_day) / np.maximum(np.bincount(slots, minlength=per_day), 1)
        daily -= daily.mean()
        limits = (float(values.min()) - _BEYOND_RECORD, float(values.max()) + _BEYOND_RECORD)
        return replace(self, limits=limits, yearly=yearly, daily=daily, spread=float(np.std(rest - daily[slots])))

    def completed(self, grid: Floats, first_day: int, last: float) -> tuple[Floats, Floats]:
        """Impute the NaN in a grid of (days, slots). Return the grid, and each imputed value's standard deviation.

        An imputed value is the seasonal normal plus the latest known departure from the normal, which decays by the
        factor _PERSISTENCE each day. ``last`` is the value just before the grid.
        """
        if not np.isnan(grid).any():
            return grid, np.zeros(grid.shape)
        normal = ((_year(np.arange(first_day - 1, first_day + len(grid))) @ self.yearly)[:, None] + self.daily).ravel()
        departures = np.append(last, grid) - normal[len(self.daily) - 1 :]
        places = np.arange(len(departures))
        latest = np.maximum.accumulate(np.where(np.isnan(departures), 0, places))
        kept = _PERSISTENCE ** ((places - latest) / len(self.daily))
        values = normal[len(self.daily) :] + (kept * np.nan_to_num(departures[latest]))[1:]
        return values.reshape(grid.shape), self.spread * np.sqrt(1 - kept[1:] ** 2).reshape(grid.shape)

    def anomalies(self, history: History) -> pd.DataFrame | None:
        if self.detection is None or not len(self.detection.aside):
            return None
        table = self.detection.report(history.showing(self.readings))
        table[["value", "expected"]] = self.centre + self.scale * (table[["value", "expected"]] - 1) / _DETECTOR_UNIT
        return table.assign(kind=f"{history.X.columns[self.column]}: " + table["kind"])  # type: ignore[union-attr]


def _year(days: Ints) -> Floats:
    return np.column_stack([np.ones(len(days)), fourier_terms(days / YEAR, np.arange(1, 3))])


def weather_columns(history: History, named: Any, y: Floats, days: Ints) -> list[int]:
    """Return the positions of X's weather columns, in descending order of how much of the load they explain."""
    X = history.X
    names = [] if named is None else list(named) if isinstance(named, list | tuple | pd.Index) else [named]
    if unknown := [name for name in names if X is None or name not in X.columns]:
        raise ValueError(
            f"weather names {unknown[0]!r}, but X has the columns {list(X.columns) if X else []}. Pass it in X."
        )
    if X is None:
        return []
    days, scores = days - days[0], {}
    daily_load = _daily_means(y, days)
    for j, name in enumerate(X.columns):
        is_usable = j not in dict(X.labelled) and not pd.isna(X.rows.values[:, j]).all()
        if name in names and not is_usable:
            raise ValueError(f"weather names {name!r}, which holds no numbers. Convert it with pd.to_numeric.")
        if is_usable and (named is None or name in names):
            values = X.rows.values[:, j].astype(float)
            daily = _daily_means(np.clip(values, *np.nanquantile(values, [0.002, 0.998])), days)
            if named is not None or _is_persistent(daily):
                scores[j] = _explained(daily, daily_load)
    return sorted(scores, key=lambda j: (-round(scores[j], 9), str(X.columns[j])))[: len(names) or _MOST_WEATHER]


def _daily_means(values: Floats, days: Ints) -> Floats:
    known = ~np.isnan(values)
    counts = np.bincount(days, known)
    return np.bincount(days, np.where(known, values, 0)) / np.where(counts > 0, counts, np.nan)


def _is_persistent(daily: Floats) -> bool:
    """Return whether daily means behave like weather, which differs every day and yet resembles the day before.

    Prices, flags and counters do not do both.
    """
    changes = np.diff(daily)
    changes = changes[~np.isnan(changes)]
    if len(changes) < 10 or np.mean(changes != 0) < 0.6 or min(np.mean(changes > 0), np.mean(changes < 0)) < 0.15:
        return False
    return bool(changes.var() < 1.4 * np.nanvar(daily))


def _explained(daily: Floats, y: Floats) -> float:
    """Return the share of the load's seven-day changes that a piecewise-linear function of the column explains."""
    standard = (daily - np.nanmedian(daily)) / (np.nanstd(daily) or 1)
    table = np.column_stack([standard, np.maximum(standard + 0.5, 0), np.maximum(standard - 0.5, 0), y])
    changes = table[7:] - table[:-7]
    changes = changes[~np.isnan(changes).any(axis=1)]
    fitted = changes[:, :3] @ np.linalg.lstsq(changes[:, :3], changes[:, 3])[0]
    return float(fitted @ fitted / (changes[:, 3] @ changes[:, 3] or 1))


def hinges(weather: tuple[Weather, ...], plain: tuple[CovariateCode, ...], count: int) -> tuple[Floats, int]:
    """Return the table of the covariates' hinge functions, and how many of its leading rows the far model reads."""
    far: list[Any] = []
    near: list[Any] = []

    def curve(
        rows: list[Any], j: int, pieces: int, channel: int, back: int = 0, factor: int = -1, size: float = 1
    ) -> None:
        if channel >= load.LATER and len(weather[j].daily) == 1:
            return  # With one row a day, these channels equal the value itself.
        # Knots lie halfway between quantiles and even spacing, so that the rare extremes get pieces too.
        shares = np.arange(1, pieces) / pieces
        values = weather[j].values(0, count) if pieces > 1 else np.zeros(1)
        values = values[~np.isnan(values)]
        values = np.sort(values[:: len(values) // 5000 | 1])
        knots = (np.quantile(values, shares) + values[0] + shares * np.ptp(values)) / 2
        rows += [(j, channel, back, low, high, factor, size) for low, high in pairwise([-np.inf, *knots, np.inf])]

    for j in range(len(weather)):
        for channel, pieces in _TODAY.items():
            if j == 0 or channel in (load.RAW, load.DAILY):
                curve(far, j, 3 if j else pieces, channel, size=0.5 if j else 1)
        for channel, pieces, back in _EARLIER:
            if j == 0 or channel == load.RAW:
                curve(near, j, 2 if j else pieces, channel, back, size=0.5 if j else 1)
        for factor in (YEAR_COSINE, YEAR_SINE, DAY_OFF) if j == 0 else ():
            curve(far, j, 2, load.QUICK, factor=factor, size=0.5)
    for j in range(len(weather), len(weather) + sum(len(code.usual) for code in plain)):
        curve(far, j, 1, load.RAW)
        curve(near, j, 1, load.RAW, back=1)
    return np.array(far + near, dtype=float).reshape(-1, load.SIZE + 1), len(far)
