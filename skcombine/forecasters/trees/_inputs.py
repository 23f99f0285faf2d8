"""The layout of a series on a regular grid, and the table of inputs that the forest reads from that grid."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from skcombine._core.data.arrays import Cells, Floats, Ints, magnitude, zero_for_nan
from skcombine._core.data.calendar import Calendar
from skcombine._core.data.history import History
from skcombine._core.data.seasons import YEAR, Season
from skcombine._core.storage.saving import saved
from skcombine.forecasters.features._date_inputs import date_inputs
from skcombine.forecasters.trees import _maths_inputs as maths
from skcombine.forecasters.trees._covariates import PanelCode, encoded, panel_codes

_KNEE = 0.2  # The transform asinh(y / knee) is nearly linear below the knee, which is this share of the mean of abs(y).
_LARGEST_LOG = 30.0
_MOST_HOLIDAYS = 14  # At most this many holidays are distinguished by name.
# Apart from the inputs of a seasonal cycle, no input reads further back than this many windows of the level.
_LONG_WINDOWS = 8


@saved("tree_inputs")
@dataclass(frozen=True)
class Inputs:
    """The specification of a forest's inputs."""

    season: Season
    spans: Ints  # The docstring of ``maths.inputs`` describes the spans.
    calendar: Calendar | None
    holidays: tuple[str, ...]
    is_dated: bool
    known: tuple[PanelCode, ...]
    static: tuple[PanelCode, ...]
    past_only: tuple[PanelCode, ...]
    # If this is true, y is transformed by asinh, which resembles a logarithm but accepts zero and negative values.
    in_logs: bool = False

    @classmethod
    def of(cls, histories: Sequence[History], season: Season, calendar: Calendar | None) -> Inputs:
        longest, names = max(histories, key=len), set[str]()
        step = longest.axis.step_days()
        if calendar is not None:
            first, last = longest.days()[[0, -1]]
            names = {name for day, name in calendar.between(first, last).items() if first <= day <= last}
        codes = panel_codes([history.X for history in histories])
        return cls(
            season,
            _spans(season, step, len(longest)),
            calendar,
            tuple(sorted(names))[:_MOST_HOLIDAYS],
            step is not None,
            tuple(code for code in codes if not code.is_static),
            tuple(code for code in codes if code.is_static),
            panel_codes([history.past_X for history in histories]),
        )

    def has_columns_of(self, other: Inputs) -> bool:
        """Return whether both specifications have the same spans, holidays and covariates. Their scaling may differ."""

        def columns(inputs: Inputs) -> object:
            groups = (inputs.known, inputs.static, inputs.past_only)
            codes = [[(code.name, set(code.labels or ())) for code in group] for group in groups]
            return inputs.spans.tolist(), inputs.holidays, codes

        return columns(self) == columns(other)

    @property
    def window(self) -> int:
        return int(self.spans[0])

    @property
    def lead(self) -> int:
        """The number of rows after a target whose covariates are read, since weather is seldom timed to the hour."""
        return self.season.short // 12 if self.season.short < self.season.period else 0

    @property
    def reach(self) -> int:
        """The number of rows before an origin on which the origin's inputs depend."""
        cycles = self.spans[2::2] * (self.spans[3::2] + 1)
        return int(max((_LONG_WINDOWS + 1) * self.window, cycles.max(initial=0)))

    def restored(self, values: Floats) -> Floats:
        """Convert values from the scale of a grid to multiples of the grid's unit, which undoes any asinh transform."""
        return np.sinh(np.clip(values, -_LARGEST_LOG, _LARGEST_LOG)) if self.in_logs else values

    def laid_out(self, history: History, horizon: int, ahead: Cells | None) -> Grid:
        """Return the history on a regular grid. ``ahead`` holds the rows of X over the horizon."""
        count, total = len(history), len(history) + horizon
        # The grid follows the local clock, so that a lag of one day is the same hour after the clocks change, and
        # across a holiday.
        places = np.maximum.accumulate(self.season.counter(history, 0, total))
        places -= places[0]
        places[count:] = np.maximum(places[count:], places[count - 1] + 1)

        is_regular = places[-1] + 1 == total and bool((places[1:] > places[:-1]).all())

        def on_grid(table: Floats) -> Floats:
            if is_regular:
                return table
            grid = np.full((places[-1] + 1, table.shape[1]), np.nan)
            grid[places] = table
            return grid

        # Rounding to 32 bits keeps a change of units from reaching the splits.
        unit, short = magnitude(history.y), int(self.spans[1])
        values = history.y / unit
        if self.in_logs:
            knee = _KNEE * float(np.nansum(np.abs(values))) / max(int((~np.isnan(values)).sum()), 1) or 1.0
            unit, values = unit * knee, np.arcsinh(values / knee)
        y = on_grid(np.append(values.astype(np.float32), np.full(horizon, np.nan))[:, None])
        known = self._layers(on_grid(encoded(self.known, history.X, total, ahead)))
        totals, moments = maths.running_sums(y, maths.surprises(y, short), known)
        past = self._layers(on_grid(encoded(self.past_only, history.past_X, total)))
        static = zero_for_nan(np.fmax.reduce(encoded(self.static, history.X, count))) if self.static else np.empty(0)
        dates, events = np.empty((total, 0)), 0
        if self.is_dated:
            dates, events = date_inputs(
                history.axis, history.start, history.start + total, self.calendar, self.holidays
            )
        dates = dates if is_regular else zero_for_nan(on_grid(dates))
        return Grid(self.spans, places, unit, y[:, 0].copy(), totals, known, moments, past, static, dates, events)

    def _layers(self, table: Floats) -> Floats:
        """Return five layers of each covariate, as (covariates, rows, layers).

        The layers are the value, its surprise, a quick and a slow exponentially weighted average, and a centred moving
        average. ``_maths_inputs`` defines a surprise.
        """
        if not table.shape[1]:
            return np.empty((0, len(table), 5))
        table = table.astype(np.float32).astype(float)
        if (is_missing := np.isnan(table)).any():  # A missing value is replaced by the latest known value.
            latest = np.maximum.accumulate(np.where(is_missing, 0, np.arange(len(table))[:, None]), axis=0)
            table = np.take_along_axis(table, latest, axis=0)
            first = np.take_along_axis(table, is_missing.argmin(axis=0)[None], axis=0)
            table = zero_for_nan(np.where(np.isnan(table), first, table))
        short = int(self.spans[1])
        averages = [maths.moving_average(table, 1 / rows) for rows in (max(short / 6, 2), max(short, 6))]
        around = uniform_filter1d(table, 1 + 2 * self.lead, axis=0, mode="nearest") if self.lead else table
        return np.ascontiguousarray(np.array([table, zero_for_nan(maths.surprises(table, short)), *averages, around]).T)


def _spans(season: Season, step: float | None, count: int) -> Ints:
    short, period = season.short, season.period
    # For sub-daily data, the level's window is a fortnight, and the inputs read 28 daily and 6 weekly cycles.
    if short < period:
        return np.array([14 * short, short, short, 28, period, 6])
    # For daily data, the level's window is eight weeks. The inputs read 13 weekly cycles and, if the series is longer
    # than a year, 3 yearly cycles of 52 whole weeks.
    if period == 7:
        return np.array([56, 7, 7, 13, *([364, 3] if count > YEAR else [])])
    # A yearly cycle repeats too seldom to give a usual value, so surprises are measured against the last rows.
    window = max(period * -(-12 // period), 2 * period * (period <= 12))
    return np.array([window, 1, period, 5 if period > 1 else 12])


@dataclass(frozen=True)
class Grid:
    """One series on a regular grid, divided by its unit and followed by a horizon of blank rows."""

    spans: Ints
    places: Ints  # These are the positions of the series' rows on the grid.
    unit: float
    y: Floats
    totals: Floats
    X: Floats
    moments: Floats
    past: Floats
    static: Floats
    dates: Floats
    events: int  # The first `events` columns of `dates` mark events.

    def table(self, counts: Ints, steps: Ints, longest: int) -> tuple[Floats, Floats, Floats]:
        """Return the inputs, the usual values and the scales for pairs of a number of known rows and a step."""
        origins = self.places[counts - 1] + 1
        targets = np.maximum(self.places[counts - 1 + steps], origins)
        own, levels, scales = maths.inputs(
            origins, targets, self.y, self.totals, self.X, self.moments, self.past, self.spans
        )
        parts = [np.log(np.minimum(steps, longest))[:, None], own, self.dates.take(targets, axis=0)]
        if self.events:
            # The forecast builds on the same phase of the last known cycle, so each input is the target's event less
            # the event at that earlier row. The difference is scaled in proportion to the level.
            events, sizes = self.dates[:, : self.events], np.minimum(levels / np.where(scales > 0, scales, 1) / 4, 5)
            for cycle in self.spans[2::2]:
                earlier = np.maximum(targets - cycle * ((targets - origins) // cycle + 1), 0)
                parts.append((events[targets] - events[earlier]) * sizes[:, None])
        if len(self.static):
            parts.append(np.broadcast_to(self.static, (len(steps), len(self.static))))
        return np.concatenate(parts, axis=1, dtype=np.float32), levels, scales
