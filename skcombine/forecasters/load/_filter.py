"""The training of the load model: a Kalman filter updates the regressions of each time of day, one day at a time.

Days follow the series' local clock, and a slot is one time of day. ``_maths`` defines the near and the far model.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from skcombine._core.data.arrays import AppendOnlyArray, Cells, Floats, Ints
from skcombine._core.data.axis import DAY
from skcombine._core.data.history import History
from skcombine._core.model.base import Model
from skcombine._core.storage.saving import saved
from skcombine.exceptions import ModelFitWarning, OutlierWarning, SkcombineWarning
from skcombine.forecasters.features._terms import CovariateCode
from skcombine.forecasters.load import _maths as load
from skcombine.forecasters.load._calendar import ORDINARY, DayColumns
from skcombine.forecasters.load._maths_errors import Errors
from skcombine.forecasters.load._maths_profile import Records, smoothed, smoothing_weights, usual_days
from skcombine.forecasters.load._weather import Weather

_DIFFUSE = 1e4
# These are the prior variances of the coefficients, by group of columns.
_PRIORS = {"week": 20.0, "year": 0.5, "holiday": 2.0, "X": 3.0, "lags": 1.0}
# These are each model's daily process noise variances: first of the level, and then of each other coefficient.
_DRIFT = {load.NEAR: (3e-3, 7e-6), load.FAR: (1e-2, 1e-5)}
_DAYS_AT_ONCE = 366
_SMOOTHING_DAYS = 180  # The smoothing across slots is learned from this many of the latest days.


@saved("load_state")
@dataclass(frozen=True)
class State:
    """The state of the Kalman filters at a midnight."""

    day: int  # This is the day that begins at that midnight.
    row: int  # This is the first row of the series at or after that midnight.
    past: Floats
    context: Floats  # These are the covariates' channels over the last CONTEXT_DAYS days.
    means: Floats
    covariances: Floats
    scales: Floats
    errors: Errors
    records: Records | None = None  # The records are on the model's scale, less each slot's centre.


@dataclass(frozen=True)
class LoadFilter(Model):
    per_day: int
    is_dated: bool  # If this is false, each row is treated as one day.
    # The model reads log(y / unit), and below y / unit = floor it reads the tangent of the logarithm at that point. If
    # the floor is None, the model reads y / unit.
    floor: float | None
    unit: float
    columns: DayColumns
    weather: tuple[Weather, ...]
    plain: tuple[CovariateCode, ...]
    hinges: Floats
    far_hinges: int
    centres: Any = None  # Each slot's centre is its mean load on the model's scale.
    lag_unit: float = 1.0
    first_day: int = 0
    # This AppendOnlyArray holds the calendar columns from `first_day` on, and is kept filled beyond the series' end.
    calendar: Any = None
    state: Any = None
    seen: int = 0
    # A note about outliers is paired with the name of the column of X that holds the outliers.
    notes: tuple[str | tuple[str, Hashable], ...] = ()
    smoothing: Floats | None = None  # These weights come from ``smoothing_weights``.
    is_bounded: bool = False  # If this is true, forecasts are kept near each slot's lowest and highest recorded load.

    def warnings(self) -> list[SkcombineWarning]:
        return [
            ModelFitWarning(note) if isinstance(note, str) else OutlierWarning(note[0], column=note[1])
            for note in self.notes
        ]

    def suspect_covariates(self, history: History) -> list[pd.DataFrame]:
        return [table for one in self.weather if (table := one.anomalies(history)) is not None]

    def without_holidays(self, first_day: int) -> Self:
        if (calendar := self.columns.calendar) is None:
            return self
        # The stored calendar columns are dropped, because their rows for future days include the holidays.
        columns = replace(self.columns, calendar=calendar.until(first_day))
        return replace(self, columns=columns, calendar=AppendOnlyArray(self.calendar.values[:0]))

    def scaled(self, y: Floats) -> Floats:
        y = y / self.unit
        if self.floor is None:
            return y
        return np.log(np.maximum(y, self.floor)) + np.minimum(y / self.floor - 1, 0)

    def restored(self, values: Floats) -> Floats:
        if self.floor is not None:
            below = np.minimum(values - np.log(self.floor), 0)
            values = np.exp(values - below) + self.floor * below
        return self.unit * values

    def places(self, history: History, start: int, stop: int) -> tuple[Ints, Ints]:
        """Return the local day and the slot of each row from ``start`` to ``stop``."""
        if not self.is_dated:
            return np.arange(start, stop), np.zeros(stop - start, dtype=np.int64)
        days, rest = np.divmod(history.axis.local_clock(history.start + start, history.start + stop), DAY)
        return days, rest * self.per_day // DAY

    def grid(self, values: Floats, days: Ints, slots: Ints, count: int) -> Floats:
        """Arrange values as (days, slots), with days counted from 0 and NaN where there is no value.

        When the clocks go back and repeat an hour, the later value is kept.
        """
        grid = np.full((count, self.per_day, *values.shape[1:]), np.nan)
        inside = (days >= 0) & (days < count)
        grid[days[inside], slots[inside]] = values[inside]
        return grid

    def _covariates(self, history: History, start: int, stop: int, ahead: Cells | None = None) -> Floats:
        """Return the standardised covariates of the rows from ``start`` to ``stop``, and then of the rows ``ahead``."""
        if history.X is None:
            return np.empty((stop - start, 0))
        rows = history.X.rows.values[start:stop]
        rows = rows if ahead is None else np.concatenate([rows, ahead])
        columns = [np.append(one.values(start, stop), one.standard(rows[stop - start :])) for one in self.weather]
        return np.column_stack([*columns, *(code.encoded(rows) for code in self.plain)])

    def _channels(self, state: State, grid: Floats, doubt: float = 0.0) -> tuple[Floats, bool]:
        """Return the channels of the covariates in ``grid``, and whether any missing weather was imputed.

        The channels begin with the state's context days. Each imputed value is shifted by ``doubt`` times its standard
        deviation.
        """
        grid, is_guessed = grid.copy(), False
        for j, one in enumerate(self.weather):
            grid[:, :, j], spread = one.completed(grid[:, :, j], state.day, state.context[-1, -1, j, load.RAW])
            grid[:, :, j] += doubt * spread
            is_guessed |= bool(spread.any())
        return np.concatenate([state.context, load.channels(grid, state.context[-1, -1])]), is_guessed

    def _day_columns(self, first: int, count: int) -> Floats:
        start = first - self.first_day
        if start + count <= len(self.calendar):
            return self.calendar.values[start : start + count]
        return self.columns.table(first, first + count)

    def _run(
        self, state: State, y: Floats, channels: Floats, after: Floats | None = None, measures: bool = False
    ) -> Any:
        """Run the kernel ``load.run`` on the days of ``y``, and return its results with the forecasts smoothed.

        If ``after`` is given, the filters learn: the new covariances are written to ``after``, and the state's
        ``past``, ``means`` and ``scales`` change in place. Forecasts are smoothed only if the model has smoothing
        weights.
        """
        counts = np.array([self.columns.far_count, self.far_hinges])
        noise = np.repeat([_DRIFT[model] for model in (load.NEAR, load.FAR)], [1, state.means.shape[2] - 1], axis=1)
        data = (y, self._day_columns(state.day, len(y)), channels, self.hinges, counts)
        past, learns = state.past.copy() if after is None else state.past, after is not None
        moving = (past, state.means, state.covariances, after if learns else state.covariances, noise, state.scales)
        # The usual days must be computed before the kernel advances ``past`` in place.
        usual = None if self.smoothing is None else usual_days(y, past)
        expected, variances, inputs = load.run(*data, *moving, self.lag_unit, learns, measures)
        for model in (load.NEAR, load.FAR):
            if usual is not None and self.smoothing is not None:
                expected[:, :, model] = smoothed(expected[:, :, model], usual, self.smoothing)
        return expected, variances, inputs

    def started(self, history: History) -> Self:
        """Return the model with its initial state. The first days of the history only give the lags their values."""
        days, slots = self.places(history, 0, min(len(history), (load.PAST_DAYS + 1) * self.per_day))
        first, lead = int(days[0]), int(np.clip((days[-1] - days[0]) // 4, 1, 7))
        opening = self.grid(self.scaled(history.y[: len(days)]), days - first, slots, lead) - self.centres
        known = ~np.isnan(opening)
        opening = np.where(known, opening, np.nansum(opening, axis=0) / np.maximum(known.sum(axis=0), 1))
        past = np.vstack([np.resize(opening[::-1], (load.PAST_DAYS, self.per_day)), opening.mean(axis=0)])
        covariates = np.nan_to_num(self.grid(self._covariates(history, 0, len(days)), days - first, slots, lead))
        context = load.channels(covariates, np.repeat(covariates.mean(axis=(0, 1))[:, None], load.CHANNELS, axis=1))
        context = context[np.arange(-load.CONTEXT_DAYS, 0) % lead]

        calendar = self.columns.table(first, first + _DAYS_AT_ONCE)
        sizes = (calendar.shape[1] + len(self.hinges) + load.LAGS, self.columns.far_count + self.far_hinges)
        own = self.columns.far_count
        groups = [
            1,
            8,
            ORDINARY - 9,
            own - ORDINARY,
            self.far_hinges,
            calendar.shape[1] - own,
            len(self.hinges) - self.far_hinges,
            load.LAGS,
        ]
        priors = np.repeat(
            [_DIFFUSE, *(_PRIORS[name] for name in ("week", "year", "holiday", "X", "holiday", "X", "lags"))], groups
        )
        triangles = [np.diag(priors[:size])[np.tril_indices(size)] for size in sizes]
        covariances, typical = np.tile(np.concatenate(triangles), (self.per_day, 1)), self.lag_unit
        arrays = (np.zeros((2, self.per_day, sizes[0])), covariances, np.full((2, self.per_day), typical))
        row = int(np.searchsorted(np.maximum.accumulate(days), first + lead))
        state = State(first + lead, row, past, context, *arrays, Errors.blank(typical, self.per_day))
        state = replace(state, records=Records(opening.min(axis=0), opening.max(axis=0)) if self.is_bounded else None)
        return replace(self, first_day=first, calendar=AppendOnlyArray(calendar), state=state, seen=len(history))

    def _through(self, history: History) -> tuple[Self, Floats]:
        """Filter each complete day after the state's midnight. Return the model and the day-ahead forecasts."""
        model, forecasts = self, [np.empty(0)]
        while True:
            state = model.state
            stop = min(state.row + _DAYS_AT_ONCE * self.per_day, len(history))
            days, slots = self.places(history, state.row, stop + 1)
            days = np.maximum.accumulate(days) - state.day
            count = int(days[-1])  # The day that holds row `stop` is not complete, so it is not counted.
            if count <= 0:
                return model, np.concatenate(forecasts)
            rows = int(np.searchsorted(days, count))
            days, slots, stop = days[:rows], slots[:rows], state.row + rows
            if (listed := model.first_day + len(model.calendar)) < state.day + count + 15:
                later = self.columns.table(listed, state.day + count + _DAYS_AT_ONCE)
                model = replace(model, calendar=model.calendar.extended(later))
            y = self.grid(self.scaled(history.y[state.row : stop]), days, slots, count) - self.centres
            channels = model._channels(
                state, self.grid(model._covariates(history, state.row, stop), days, slots, count)
            )[0]
            moved = replace(state, past=state.past.copy(), means=state.means.copy(), scales=state.scales.copy())
            covariances = np.empty_like(state.covariances)
            expected, variances, _ = model._run(moved, y, channels, covariances)
            errors = state.errors.after(y[:, :, None] - expected, variances)
            context = channels[-load.CONTEXT_DAYS :].copy()
            moved = replace(
                moved, day=state.day + count, row=stop, context=context, covariances=covariances, errors=errors
            )
            model = replace(model, state=replace(moved, records=state.records and state.records.after(y)))
            forecasts.append((expected[:, :, load.NEAR] + self.centres)[days, slots])

    def learned(self, history: History) -> Self:
        """Return the model after filtering the whole history.

        If smoothing across slots improves the day-ahead forecasts, the history is filtered again with smoothing.
        """
        start = self.started(history)
        model, forecasts = start._through(history)
        if not len(forecasts):
            return model
        rows = slice(start.state.row, model.state.row)
        days, slots = self.places(history, rows.start, rows.stop)
        tables = [
            self.grid(values, days - days[0], slots, days[-1] - days[0] + 1)[-_SMOOTHING_DAYS:] - self.centres
            for values in (forecasts, self.scaled(history.y[rows]))
        ]
        weights = smoothing_weights(*tables)
        return model if weights is None else replace(start, smoothing=weights)._through(history)[0]

    def _watching(self, history: History, start: int) -> tuple[Self, int]:
        """Add the weather of the rows from ``start`` on.

        Return the new model, and the number of leading rows whose weather the outlier detection left unchanged.
        """
        moved = [one.advanced(history, start) for one in self.weather]
        model = replace(self, weather=tuple(one for one, _ in moved), seen=len(history))
        return model.noting_weather(history, self), min((unchanged for _, unchanged in moved), default=start)

    def noting_weather(self, history: History, before: Self | None = None) -> Self:
        notes = []
        for j, one in enumerate(self.weather):
            if one.detection is not None and len(rows := one.detection.aside):
                rows = rows if before is None else np.setdiff1d(rows, before.weather[j].detection.aside)  # type: ignore[union-attr]
                if len(rows) and history.X is not None:
                    name = history.X.columns[one.column]
                    text = (
                        f"Suspect readings of {name!r} were set aside: {len(rows)}, the first at "
                        f'{history.label(rows[0])}. See anomalies_. Set outliers="keep" to use them as they are.'
                    )
                    notes.append((text, name))
        return replace(self, notes=(*self.notes[-5:], *notes)) if notes else self

    def advance(self, history: History) -> Self:
        model, unchanged = self._watching(history, self.seen)
        return (model if unchanged >= self.state.row else model.started(history))._through(history)[0]

    def replay(self, history: History) -> Self:
        return self._watching(history, 0)[0].started(history)._through(history)[0]
