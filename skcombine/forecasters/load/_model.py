"""A fitted load model's forecasts."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skcombine._core.data.arrays import AppendOnlyArray, Cells, Floats, Ints
from skcombine._core.data.history import Covariates, History
from skcombine._core.model.distribution import plausible_margins
from skcombine._core.runtime.warnings import collecting, notify
from skcombine._core.storage.saving import saved
from skcombine.exceptions import CovariateWarning
from skcombine.forecasters.features._future_covariates import future_rows
from skcombine.forecasters.load import _maths as load
from skcombine.forecasters.load._calendar import DAY_OFF, ORDINARY
from skcombine.forecasters.load._filter import LoadFilter
from skcombine.forecasters.load._maths_profile import Records

_NEAR_SHARE = 0.9  # The near model's weight in a forecast is multiplied by this for each further day ahead.
_MEDIAN = np.array([0.5])
# A point forecast may pass the recorded range by this many times the margin of a quantile, because record weather does
# bring record load.
_FORECAST_MARGIN = 5.0


@dataclass(frozen=True)
class Outlook:
    """A forecast of some steps, on the model's scale."""

    centre: Floats
    scale: Any = None
    parts: Any = None


@saved("load")
@dataclass(frozen=True)
class LoadModel(LoadFilter):
    def fitted(self, history: History) -> Floats:
        """Return the in-sample predictions, in which each day is forecast from its midnight."""
        model = self.started(history)
        start, (model, forecasts) = model.state.row, model._through(history)
        parts, midnight = [np.full(start, np.nan), forecasts], model.state.row
        if rest := len(history) - midnight:
            with collecting():
                today = history.covariates_after(midnight, rest)
                parts.append(model.outlook(history.head(midnight), np.arange(1, rest + 1), today).centre)
        return self.restored(np.concatenate(parts))

    def _ahead(self, history: History, count: int, steps: Ints, future: Covariates | None) -> Cells | None:
        rows = future_rows(history, future, count, steps - 1, "the seasonal normal, with wider intervals")
        if rows is None:
            return None
        for one in self.weather:
            values = one.standard(rows)
            if len(slips := np.flatnonzero((values < one.limits[0]) | (values > one.limits[1]))) and one.detection:
                name = history.X.columns[one.column]  # type: ignore[union-attr]
                notify(
                    CovariateWarning(
                        f"X's {name!r} is {rows[slips[0], one.column]:g} at "
                        f"{history.label(len(history) + slips[0])}, far beyond any reading so far, so the seasonal "
                        'normal stands in. Correct it, or set outliers="keep".',
                        column=name,
                    )
                )
                rows[slips, one.column] = np.nan
        return rows

    def outlook(
        self,
        history: History,
        steps: Ints,
        future: Covariates | None,
        with_scale: bool = False,
        with_parts: bool = False,
    ) -> Outlook:
        state, count = self.state, len(history)
        days, slots = self.places(history, state.row, count + int(steps[-1]) + self.per_day)
        days, seen = np.maximum(np.maximum.accumulate(days) - state.day, 0), count - state.row
        span, asked = int(days[seen - 1 + steps[-1]]) + 1, (days[seen - 1 + steps], slots[seen - 1 + steps])
        stop = int(np.searchsorted(days, span))  # The covariates are needed for the whole of the horizon's last day.
        days, slots = days[:stop], slots[:stop]
        covariates = self._covariates(history, state.row, count, self._ahead(history, stop - seen, steps, future))
        covariates = self.grid(covariates if history.X else np.empty((len(days), 0)), days, slots, span)
        y = self.grid(self.scaled(history.y[state.row :]), days[:seen], slots[:seen], span) - self.centres
        known = ~np.isnan(y[0])
        # The lead is the time in days from the last known reading to each day's midnight.
        lead = np.maximum(np.arange(span) - (np.flatnonzero(known).max(initial=-1) + 1) / self.per_day, 0)[:, None]

        def path(doubt: float, measures: bool) -> Any:
            channels, is_guessed = self._channels(state, covariates, doubt)
            given, left = y.copy(), np.ones(self.per_day)
            if known.any():
                today = self._run(state, y[:1], channels)[0][0, :, load.NEAR]
                surprise, left = state.errors.rest_of_day(y[0] - today, known)
                given[0] = np.where(known, y[0], today + surprise)
            expected, variances, inputs = self._run(state, given, channels, measures=measures)
            near = np.where(np.isnan(given), expected[:, :, load.NEAR], given)
            centre = expected[:, :, load.FAR] + _NEAR_SHARE**lead * (near - expected[:, :, load.FAR])
            return (centre + self.centres)[asked], variances, left, inputs, is_guessed

        centre, variances, left, inputs, is_guessed = path(0.0, with_scale)
        scale = None
        if with_scale:
            near, far = np.moveaxis(state.errors.scale(variances) ** 2, 2, 0)
            near[0] *= left
            far = np.maximum(far * (1.15 + np.sqrt(lead / 30)), 1.3 * near)
            variance = (far + (near - far) * 0.5**lead)[asked]
            if is_guessed:
                # The scale is a mean absolute error, which is 0.8 of a standard deviation, and 0.8 ** 2 = 0.64.
                variance += 0.64 * np.mean([(path(side, False)[0] - centre) ** 2 for side in (-1.0, 1.0)], axis=0)
            scale = np.sqrt(variance)
        return Outlook(centre, scale, self._parts(inputs[asked], asked[1]) if with_parts else None)

    def _parts(self, inputs: Floats, slots: Ints) -> dict[str, Floats]:
        terms, days = inputs * self.state.means[load.FAR, slots, : inputs.shape[1]], self.columns.far_count
        is_weather = self.hinges[: self.far_hinges, load.COLUMN] < len(self.weather)
        weekday_off = terms[:, DAY_OFF] * self.columns.flag_weekday_holidays(inputs)
        return {
            "calendar": self.centres[slots] + terms[:, :ORDINARY].sum(axis=1) - weekday_off,
            "holiday": terms[:, ORDINARY:days].sum(axis=1) + weekday_off,
            "weather": terms[:, days:] @ is_weather,
            **({"drivers": terms[:, days:] @ ~is_weather} if self.plain else {}),
        }

    def forecast(self, history: History, steps: Ints, future: Covariates | None) -> Floats:
        return self._bounded(self.restored(self.outlook(history, steps, future).centre), history, steps)[0]

    def forecasts_from(self, history: History, ends: Ints, horizon: int, future: Covariates | None) -> Floats | None:
        """Return the forecasts from many origins in one pass, or None if one pass is not possible.

        Every origin must be at a midnight, and not before the state's. The model must have no weather, because each
        origin detects the outliers in the weather anew.
        """
        state, stops = self.state, ends - self.state.row
        if self.weather or stops[0] < 0:
            return None
        days, slots = self.places(history, state.row, len(history) + horizon + self.per_day)
        days = np.maximum.accumulate(days) - state.day
        if days[0] < 0 or (np.searchsorted(days, days[stops]) != stops).any():
            return None
        span, seen = int(days[stops[-1] + horizon - 1]) + 1, stops[-1]
        with collecting():  # Steps beyond the series' end have no X, but they are not scored, so no warning is due.
            ahead = self._ahead(history, len(days) - seen, np.ones(1, dtype=np.int64), future)
        covariates = (
            self._covariates(history, state.row, len(history), ahead) if history.X else np.empty((len(days), 0))
        )
        channels = self._channels(state, self.grid(covariates, days, slots, span))[0]
        y = self.grid(self.scaled(history.y[state.row :]), days[:seen], slots[:seen], span) - self.centres
        model = replace(self, calendar=AppendOnlyArray(self._day_columns(state.day, span)), first_day=state.day)
        # These arrays are copied because the kernel changes them in place.
        moving = {name: getattr(state, name).copy() for name in ("past", "means", "covariances", "scales")}
        state, done, found = replace(state, **moving), 0, []
        for stop in stops:
            if (day := int(days[stop])) > done:
                model._run(state, y[done:day], channels[done:], state.covariances)
                records = state.records and state.records.after(y[done:day])
                state, done = replace(state, day=self.state.day + day, records=records), day
            asked = days[stop : stop + horizon] - day, slots[stop : stop + horizon]
            expected = model._run(state, np.full((asked[0][-1] + 1, self.per_day), np.nan), channels[day:])[0][asked]
            near, far = expected[:, load.NEAR], expected[:, load.FAR]
            centre = self.restored(far + _NEAR_SHARE ** asked[0] * (near - far) + self.centres[asked[1]])
            if state.records is not None:
                lowest, highest = (bound[asked[1]] for bound in self._range(state.records))
                centre = _within_reach(centre, lowest, highest, np.arange(1, horizon + 1), self.state.row + stop)
            found.append(centre)
        return np.array(found)

    def _range(self, records: Records) -> tuple[Floats, Floats]:
        """Return each slot's lowest and highest recorded load, in the units of y."""
        return Records(*(self.restored(one + self.centres) for one in (records.lowest, records.highest))).around()

    def _bounded(
        self, centre: Floats, history: History, steps: Ints, quantiles: Floats | None = None, levels: Floats = _MEDIAN
    ) -> tuple[Floats, Floats]:
        """Return the forecast and its quantiles, clipped to the plausible range of load at each time of day."""
        if (records := self.state.records) is None:
            return centre, centre[:, None] if quantiles is None else quantiles
        slots = self.places(history, self.state.row, len(history) + int(steps[-1]))[1]
        today, (lowest, highest) = history.y[self.state.row :], self._range(records)
        # Load that has broken its records today may do so again, so today's excess widens the range.
        own = slots[: len(today)]
        fall, rise = (np.fmax.reduce(excess, initial=0) for excess in (lowest[own] - today, today - highest[own]))
        own = slots[len(today) - 1 + steps]
        lowest, highest = lowest[own] - fall, highest[own] + rise
        bounded = _within_reach(centre, lowest, highest, steps, len(history))
        if quantiles is None:
            return bounded, bounded[:, None]
        lowest, highest = np.minimum(lowest, bounded), np.maximum(highest, bounded)
        margins = plausible_margins(highest - lowest, steps, len(history), levels)
        return bounded, np.clip(
            quantiles + (bounded - centre)[:, None], lowest[:, None] - margins, highest[:, None] + margins
        )

    def quantiles(self, history: History, steps: Ints, future: Covariates | None, levels: Floats) -> Floats:
        return self.forecast_and_quantiles(history, steps, future, levels)[1]

    def forecast_and_quantiles(
        self, history: History, steps: Ints, future: Covariates | None, levels: Floats
    ) -> tuple[Floats, Floats]:
        outlook = self.outlook(history, steps, future, with_scale=True)
        quantiles = outlook.centre[:, None] + outlook.scale[:, None] * self.state.errors.shape(levels)
        return self._bounded(self.restored(outlook.centre), history, steps, self.restored(quantiles), levels)

    def response(self, j: int, values: Floats) -> Floats:
        """Return the effect on load of weather ``j`` that has stayed at each of the ``values`` for days.

        The result is (values, slots), on the model's scale.
        """
        hinges, days = self.hinges[: self.far_hinges], self.columns.far_count
        own = np.flatnonzero((hinges[:, load.COLUMN] == j) & (hinges[:, load.FACTOR] < 0))
        low, high, size = hinges[own][:, [load.LOW, load.HIGH, load.SIZE]].T
        return (
            (np.clip(values[:, None], low, high) - np.clip(0, low, high))
            * size
            @ self.state.means[load.FAR][:, days + own].T
        )


def _within_reach(centre: Floats, lowest: Floats, highest: Floats, steps: Ints, count: int) -> Floats:
    margins = _FORECAST_MARGIN * plausible_margins(highest - lowest, steps, count, _MEDIAN)[:, 0]
    return np.minimum(np.maximum(centre, lowest - margins), highest + margins)
