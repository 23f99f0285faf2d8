"""A fitted Holt-Winters-Taylor model: the recursion, placed on a calendar with holidays."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from skcombine._core.data.arrays import Floats, Ints, magnitude, root_mean_square
from skcombine._core.data.axis import DAY
from skcombine._core.data.calendar import Calendar
from skcombine._core.data.history import Covariates, History
from skcombine._core.model.base import RecursiveModel, spread
from skcombine._core.model.distribution import student_quantiles
from skcombine._core.storage.saving import saved
from skcombine.exceptions import ModelFitWarning, SkcombineWarning
from skcombine.forecasters.hwt import _maths as hwt
from skcombine.forecasters.hwt._cycles import Cycles
from skcombine.forecasters.hwt._maths_special_days import predict_departure

# The model uses this many past days at each distance from a holiday, which bounds the cost of updates and forecasts.
_REMEMBERED_DAYS = 50
_HOLIDAY_RESPONSE = 0.8
_INTERVAL_ORIGINS = 730


@saved("hwt_special_day")
@dataclass(frozen=True)
class SpecialDay:
    """A holiday or a day next to one, with the forecast that was made at its start as if it were an ordinary day."""

    distance: int
    name: str
    start: int
    times: Ints
    ordinary: Floats
    gap: Floats

    @property
    def stop(self) -> int:
        return self.start + len(self.times)


@saved("hwt_state")
@dataclass(frozen=True)
class State:
    table: Floats
    scalars: Floats
    special_days: tuple[SpecialDay, ...] = ()


@saved("hwt")
@dataclass(frozen=True)
class HWTModel(RecursiveModel):
    cycles: Cycles
    log: bool
    centre: float
    unit: float
    holidays: Calendar | None
    fill_from_last_week: bool
    learns_holidays: bool
    paper: bool
    rest_day: int = 6
    warm_up: int = 0
    parameters: Any = None
    initial: Any = None
    state: Any = None
    seen: int = 0
    changes: tuple[tuple[int, int], ...] = ()  # These are the spans of rows that confirmed a level shift.

    def with_level_shifts(self, changes: list[tuple[int, int]]) -> HWTModel:
        return self if tuple(changes) == self.changes else replace(self, changes=tuple(changes))

    def without_holidays(self, first_day: int) -> HWTModel:
        return self if self.holidays is None else replace(self, holidays=self.holidays.until(first_day))

    def warnings(self) -> list[SkcombineWarning]:
        if self.cycles.names:
            return []
        return [
            ModelFitWarning(
                "HWTForecaster has no cycle, so it smooths a level only. Give cycles, or a longer series with dates."
            )
        ]

    @property
    def memory(self) -> float:
        """The smoothing rate of the error scale, which forgets over about 14 repeats of the shortest cycle."""
        return 1 / (14 * self.cycles.shortest)

    def to_model_scale(self, history: History) -> Floats:
        return ((history.logs() if self.log else history.y) - self.centre) / self.unit

    def to_data_scale(self, values: Floats) -> Floats:
        values = self.centre + self.unit * values
        return np.exp(values) if self.log else values

    def slots(self, history: History, start: int, stop: int) -> Ints:
        return self.cycles.slots(history.axis, history.start + start, history.start + stop, self.holidays)

    def _clock(self, history: History, start: int, stop: int) -> tuple[Ints, Ints]:
        return self.cycles.clock(history.axis, history.start + start, history.start + stop)

    def ordinary_values(self, history: History, start: int = 0) -> Floats:
        """Return the rows from ``start`` on, on the model's scale and with NaN on holidays."""
        y = self.to_model_scale(history.window(start, len(history)))
        if self.holidays is not None:
            y[self.holidays.is_holiday(history.window(start, len(history)).days())] = np.nan
        return y

    def taught_values(self, history: History, start: int = 0) -> Floats:
        """Return the values that update the states. The recursion puts its own forecast in place of each NaN."""
        y = self.ordinary_values(history, start)
        if not (self.fill_from_last_week and self.holidays and np.isnan(y).any()):
            return y
        begin = max(start - 5 * self.cycles.period("week"), 0)
        earlier = self.ordinary_values(history, begin)
        clock = history.axis.local_clock(history.start + begin, history.start + len(history))
        rising, own = np.maximum.accumulate(clock), clock[start - begin :]
        on_holiday = self.holidays.is_holiday(own // DAY)
        for weeks in range(1, 5):
            rows = np.flatnonzero(on_holiday & np.isnan(y) & (own - weeks * 7 * DAY >= rising[0]))
            y[rows] = earlier[np.searchsorted(rising, own[rows] - weeks * 7 * DAY)]
        return y

    def _special_spans(self, history: History, start: int, stop: int) -> Iterator[tuple[int, str, int, Ints, int]]:
        """Describe each special day that begins in the rows from ``start`` to ``stop``.

        Yield the day's distance from its holiday, the holiday's name, and the day's first row, times and weekday.
        """
        if self.holidays is None or not self.learns_holidays:
            return
        # The row before `start` shows whether a day begins at `start`, and one more day after `stop` shows where the
        # last day ends.
        days, times = self._clock(history, start - 1, stop + self.cycles.per_day * 25 // 24 + 1)
        days = np.maximum.accumulate(days)
        for day, (distance, name) in sorted(self.holidays.special(days[0], days[-1]).items()):
            first, last = np.searchsorted(days, [day, day + 1])
            if first < last and 1 <= first <= stop - start:
                day_of_week = int(self.holidays.acting_weekday(days[first : first + 1])[0])
                yield distance, name, start - 1 + int(first), times[first:last].copy(), day_of_week

    def _gap(self, table: Floats, times: Ints, day_of_week: int) -> Floats:
        if "week" not in self.cycles.names:
            return np.zeros(len(times))
        week = table[self.cycles.entries("week")].reshape(7, -1)
        return week[self.rest_day, times] - week[day_of_week, times]

    def _departure(self, history: History, earlier: list[SpecialDay], day: SpecialDay) -> Floats:
        """Predict the departure of ``day`` from its ordinary forecast.

        The prediction is learned from the earlier special days that lie at the same distance from a holiday.
        """
        like = [other for other in earlier if other.distance == day.distance and other.stop <= day.start]
        like = like[-_REMEMBERED_DAYS:]
        departures = np.full((len(like), self.cycles.per_day), np.nan)
        gaps = np.zeros((len(like) + 1, self.cycles.per_day))
        for row, other in enumerate([*like, day]):
            gaps[row, other.times] = other.gap
        for row, other in enumerate(like):
            actual = self.to_model_scale(history.window(other.start, other.stop))
            departures[row, other.times[: len(actual)]] = actual - other.ordinary[: len(actual)]
        names = np.array([other.name for other in [*like, day]])
        return predict_departure(departures, gaps, names, day.distance == 0 and _HOLIDAY_RESPONSE)[day.times]

    def _pass(self, state: State, history: History, start: int) -> tuple[State, Floats]:
        """Run the recursion over the rows from ``start`` on, and return the new state and the one-step predictions.

        Unlike ``run``, this method keeps every special day in the state.
        """
        y, slots = self.taught_values(history, start), self.slots(history, start, len(history))
        table, scalars, special_days = state.table.copy(), state.scalars.copy(), list(state.special_days)
        predicted, done = np.empty(len(y)), 0

        def run_to(stop: int) -> int:
            begin = done
            for first, last in ((a - start, b - start) for a, b in self.changes if done <= a - start < stop):
                begin = run_over(begin, first)
                # Smoothing would take weeks to follow a level shift, so the level is moved at once.
                surprises = y[first:last] - hwt.forecast(slots[first:last], table, scalars, self.parameters[hwt.PHI])
                scalars[0] += 0.0 if np.isnan(surprises).all() else np.nanmean(surprises)
            return run_over(begin, stop)

        def run_over(begin: int, stop: int) -> int:
            rows = slice(begin, stop)
            predicted[rows] = hwt.run(y[rows], slots[rows], table, scalars, self.parameters, self.memory, self.paper)
            return stop

        for distance, name, first, times, day_of_week in self._special_spans(history, start, len(history)):
            done = run_to(first - start)
            ahead = slots[done : done + len(times)]
            if len(ahead) < len(times):
                ahead = self.slots(history, first, first + len(times))
            ordinary = hwt.forecast(ahead, table, scalars, self.parameters[hwt.PHI])
            special_days.append(
                SpecialDay(distance, name, first, times, ordinary, self._gap(table, times, day_of_week))
            )
        run_to(len(y))
        return State(table, scalars, tuple(special_days)), predicted

    def run(self, state: State, history: History, start: int) -> tuple[State, Floats]:
        state, predicted = self._pass(state, history, start)
        return replace(state, special_days=state.special_days[-3 * _REMEMBERED_DAYS :]), predicted

    def fitted(self, history: History) -> Floats:
        state, predicted = self._pass(self.initial, history, 0)
        for day in state.special_days:
            if day.distance == 0:
                expected, errors = self._holiday_errors(history, list(state.special_days), day)
                carried = self.parameters[hwt.PHI] * np.nan_to_num(np.append(0.0, errors[:-1]))
                predicted[day.start : day.stop] = expected[: len(errors)] + carried
        return self.to_data_scale(predicted)

    def components(self, history: History) -> Floats:
        start = (self.initial.table, self.initial.scalars, self.parameters, self.memory, self.paper)
        parts = self.unit * hwt.components(self.taught_values(history), self.slots(history, 0, len(history)), *start)
        parts[:, 0] += self.centre
        return parts

    def _holiday_errors(self, history: History, days: list[SpecialDay], day: SpecialDay) -> tuple[Floats, Floats]:
        """Return the forecast that was made at a holiday's start, and that forecast's errors so far."""
        expected = day.ordinary + self._departure(history, days, day)
        actual = self.to_model_scale(history.window(day.start, day.stop))
        return expected, actual - expected[: len(actual)]

    def path(self, history: History, horizon: int) -> tuple[Floats, Floats]:
        """Return the forecasts on the model's scale, and the part of each forecast that is due to holidays."""
        count, state, (alpha, phi) = len(history), self.state, self.parameters[[hwt.ALPHA, hwt.PHI]]
        values = hwt.forecast(self.slots(history, count, count + horizon), state.table, state.scalars, phi)
        effect, known = np.zeros(horizon), list(state.special_days)
        if known and known[-1].stop > count:
            day = known[-1]
            rest = slice(count - day.start, count - day.start + horizon)
            size = len(day.times[rest])
            fading = phi ** np.arange(1, size + 1)
            if day.distance == 0:
                expected, errors = self._holiday_errors(history, known, day)
                effect[:size] = expected[rest] + fading * np.nan_to_num(errors[-1]) - values[:size]
            else:
                # This day's rows have updated the states, so the states already hold part of the day's departure.
                effect[:size] = self._departure(history, known, day)[rest] * (1 - fading) * (1 - alpha) ** rest.start
        for distance, name, first, times, day_of_week in self._special_spans(history, count, count + horizon):
            day = SpecialDay(distance, name, first, times, times, self._gap(state.table, times, day_of_week))
            rows = slice(first - count, day.stop - count)
            effect[rows] = self._departure(history, known, day)[: len(effect[rows])]
        return values + effect, effect

    def forecast(self, history: History, steps: Ints, future: Covariates | None) -> Floats:
        return self.to_data_scale(self.path(history, steps[-1])[0][steps - 1])

    def forecasts_from(self, history: History, ends: Ints, horizon: int, future: Covariates | None) -> Floats | None:
        if self.holidays is not None or self.changes:
            return None
        y, slots = self.taught_values(history, self.seen), self.slots(history, self.seen, int(ends[-1]) + horizon)
        table, scalars, found = self.state.table.copy(), self.state.scalars.copy(), []
        for done, stop in pairwise([0, *(ends - self.seen)]):
            hwt.run(y[done:stop], slots[done:stop], table, scalars, self.parameters, self.memory, self.paper)
            found.append(hwt.forecast(slots[stop : stop + horizon], table, scalars, self.parameters[hwt.PHI]))
        return self.to_data_scale(np.array(found))

    def quantiles(self, history: History, steps: Ints, future: Covariates | None, levels: Floats) -> Floats:
        return self.forecast_and_quantiles(history, steps, future, levels)[1]

    def forecast_and_quantiles(
        self, history: History, steps: Ints, future: Covariates | None, levels: Floats
    ) -> tuple[Floats, Floats]:
        """Return the forecast and its quantiles.

        The quantiles come from the model's own past errors at each step. Those errors are from origins at the cutoff's
        time of day, or from every row if there are too few such origins.
        """
        count, stride = len(history), self.cycles.shortest
        reach = int(min(steps[-1], max((count - self.warm_up) // 2, 1)))
        if (count - self.warm_up) // stride < 20:
            stride = 1
        origins = np.arange(count - stride, self.warm_up - 1, -stride)[:_INTERVAL_ORIGINS][::-1].copy()
        reach = min(reach, max((count - origins[0]) // 2, 1))
        scored = self.ordinary_values(history)
        y = self.taught_values(history) if self.fill_from_last_week else scored
        start = (self.initial.table, self.initial.scalars, self.parameters, self.memory, self.paper)
        errors = hwt.horizon_errors(y, scored, self.slots(history, 0, count), *start, origins, reach)
        offsets = _error_quantiles(errors, levels)[np.minimum(steps, reach) - 1]
        offsets *= np.sqrt(np.maximum(steps / reach, 1))[:, None]
        if self.holidays is not None:
            days = self._clock(history, count, count + steps[-1])[0][steps - 1]
            on_holiday = self.holidays.is_holiday(days)
            if on_holiday.any():
                extra = spread(np.zeros(1), np.array([self._holiday_scale(history)]), levels, 10)
                offsets[on_holiday] = np.sign(levels - 0.5) * np.maximum(abs(offsets[on_holiday]), abs(extra))
        centre = self.path(history, steps[-1])[0][steps - 1]
        return self.to_data_scale(centre), self.to_data_scale(centre[:, None] + offsets)

    def _holiday_scale(self, history: History) -> float:
        known = list(self.state.special_days)
        errors = [self._holiday_errors(history, known, day)[1] for day in [d for d in known if d.distance == 0][-15:]]
        return root_mean_square(np.concatenate([np.empty(0), *errors]))


def _error_quantiles(errors: Floats, levels: Floats) -> Floats:
    """Return the errors' quantiles as (steps, levels). A step with under three errors uses the errors of all steps."""
    is_scarce = (~np.isnan(errors)).sum(axis=0) < 3
    if np.isnan(errors).all():
        raise ValueError("Too few recent values are known to measure the model's errors. Update it with actuals.")
    offsets = np.empty((errors.shape[1], len(levels)))
    offsets[~is_scarce] = _about_median(errors[:, ~is_scarce], levels)
    if is_scarce.any():
        offsets[is_scarce] = _about_median(errors.reshape(-1, 1), levels)
    return offsets


def _about_median(errors: Floats, levels: Floats) -> Floats:
    """Return the quantiles of each column of errors about the column's median.

    With n errors, the empirical quantiles have the weight n ** 2 / (n ** 2 + 100 ** 2), and the quantiles of Student's
    t distribution have the rest.
    """
    counts, unit = (~np.isnan(errors)).sum(axis=0), magnitude(errors)
    sizes = unit * np.sqrt(np.nansum((errors / unit) ** 2, axis=0) / counts)
    student = sizes[:, None] * student_quantiles(counts, levels)
    ordered, places = np.sort(errors.T, axis=1), (counts[:, None] - 1) * np.append(levels, 0.5)
    below, above = (np.take_along_axis(ordered, side(places).astype(int), 1) for side in (np.floor, np.ceil))
    observed = below + places % 1 * (above - below)
    trust = (counts**2 / (counts**2 + 100**2))[:, None]
    return trust * (observed[:, :-1] - observed[:, -1:]) + (1 - trust) * student
