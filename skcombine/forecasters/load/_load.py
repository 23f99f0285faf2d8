"""LoadForecaster, which forecasts load from the calendar, the weather and recent load."""

from __future__ import annotations

import copy
from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from skcombine._core.data.arrays import Ints, root_mean_square
from skcombine._core.data.axis import DAY, zone_name
from skcombine._core.data.calendar import Calendar, Holidays
from skcombine._core.data.history import History
from skcombine._core.model.base import Model, unwrapped
from skcombine._core.model.capabilities import InputCapabilities, MemberCapabilities
from skcombine._core.runtime.checks import check_choice
from skcombine._core.runtime.warnings import collecting
from skcombine._sktime.horizon import HorizonLike
from skcombine.forecasters.features._terms import CovariateCode
from skcombine.forecasters.load._calendar import DayColumns
from skcombine.forecasters.load._model import LoadModel
from skcombine.forecasters.load._weather import Weather, hinges, weather_columns
from skcombine.preparation.outliers._filtered_forecaster import OutlierFilteredForecaster

_BACKTEST_DAYS = 56  # Eight weeks hold each weekday often enough, and some change of weather.
FEWEST_DAYS = 42  # With fewer days than this, the forecaster warns that it has too little to learn from.
MOST_SLOTS = 288


def slots_a_day(step: float | None) -> int:
    """Return the number of rows in a day for a step given in days, or 0 if the model is not made for that step."""
    if step is None or step > 1.9:
        return 0
    if step >= 1:
        return 1
    length = round(step * DAY)
    return DAY // length if length and DAY % length == 0 and DAY // length <= MOST_SLOTS else 0


class LoadForecaster(OutlierFilteredForecaster):
    """Electricity or gas load from the calendar, the weather and recent load, at steps of five minutes to a day.

    Each time of day has a regression whose coefficients a Kalman filter keeps learning, so
    ``update(update_params=False)`` is all that daily use needs, and the cost of an update is constant. A forecast can
    start at any time of day. Beyond tomorrow, the weight moves day by day to a second regression that does not read
    recent load. The model should have eight weeks of history, and learns the yearly cycle once it has seen a year. On
    a short or noisy history, such as one home's, forecasts are smoothed across neighbouring hours as far as smoothing
    has reduced past errors. No forecast or quantile lies far outside the range of load recorded at its time of day.

    Parameters
    ----------
    holidays : str, list, dict of date to name, or DataFrame, optional
        As in ``HWTForecaster``.
    weather : column name or list of names, optional
        The columns of X that get piecewise-linear response curves and thermal lags. They may be in any unit. None
        takes the columns that change from day to day as weather does, and ``[]`` takes no column. Other columns are
        plain covariates, and may be categories. If the X of a forecast lacks the weather, the seasonal normal is used,
        with a warning and wider intervals.
    outliers : {"auto", "weather", "keep"}, default="auto"
        "auto" treats outliers in the load and in the weather as missing, and "weather" does so for the weather only;
        see ``AnomalyScreen``.

    Attributes
    ----------
    weather_ : list
        The columns taken as weather, in descending order of how much of the load they explain.
    anomalies_ : DataFrame

    References
    ----------
    Vilmarest and Goude (2022) for state-space models of load, and Gibbs and Candès (2021) for intervals that
    correct their own coverage.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from skcombine import LoadForecaster
    >>> days = pd.date_range("2023-01-01", periods=601)
    >>> X = pd.DataFrame({"temperature": 10 + 6 * np.sin(np.arange(601) / 3) + 4 * np.sin(np.arange(601) / 7)}, days)
    >>> load = 900 - 20 * X["temperature"]
    >>> model = LoadForecaster().fit(load[:600], X)
    >>> model.weather_, bool(abs(model.predict(fh=1, X=X).iloc[0] / load.iloc[600] - 1) < 0.01)
    (['temperature'], True)
    """

    _tags = {"capability:exogenous": True, "capability:categorical_in_X": True, "capability:pred_int": True}
    _input = InputCapabilities(gaps="skipped", lenient_X=True)
    _as_member = MemberCapabilities(one_pass=True, auto_origins=_BACKTEST_DAYS)

    def __init__(
        self, holidays: Holidays = None, weather: Hashable | list[Hashable] = None, outliers: str = "auto"
    ) -> None:
        self.holidays = holidays
        self.weather = weather
        self.outliers = outliers
        super().__init__()

    def _check_params(self) -> None:
        check_choice("outliers", self.outliers, ("auto", "weather", "keep"))

    def _min_points(self, history: History, steps: Ints) -> int:
        return 4 * max(slots_a_day(history.axis.step_days()), 1)

    def _estimate(self, history: History, steps: Ints) -> Model:
        step, known = history.axis.step_days(), history.y[~np.isnan(history.y)]
        per_day, notes = slots_a_day(step), []
        if not per_day and step is not None and step < 1:
            raise ValueError(
                f"LoadForecaster needs a step of five minutes or more that divides the day, but y's is "
                f"{history.axis.freq}. Resample it, e.g. with y.resample('15min').mean()."
            )
        if not per_day:
            notes = [
                "LoadForecaster needs dates, a day apart or less, so it takes each row for a day. "
                "Give y such an index, or use RegressionForecaster."
            ]
        elif len(history) < FEWEST_DAYS * per_day / max(step or 1, 1):
            notes = [
                "LoadForecaster has under six weeks to learn from, so expect large errors. HWTForecaster needs less."
            ]
        # Logarithms suit load, but not net load that comes near zero.
        unit = float(np.abs(known).mean()) or 1.0
        floor = float(known.min()) / unit / 2 if known.min() > 0.1 * np.median(np.abs(known)) else None
        calendar = Calendar.for_series(self.holidays, history) if per_day else None
        blank = LoadModel(max(per_day, 1), bool(per_day), floor, unit, None, (), (), np.empty(0), 0, notes=tuple(notes))  # type: ignore[arg-type]

        (days, slots), y = blank.places(history, 0, len(history)), blank.scaled(history.y)
        found = weather_columns(history, self.weather, y, days)
        weather = tuple(
            Weather.of(history, j, self.outliers != "keep").with_normal(days, slots, blank.per_day) for j in found
        )
        others = [j for j in range(len(history.X.columns)) if j not in found] if history.X else []
        plain = tuple(CovariateCode.of(history.X, j) for j in others)  # type: ignore[arg-type]
        present = ~np.isnan(y)
        counts = np.bincount(slots[present], minlength=blank.per_day)
        centres = np.where(
            counts > 0, np.bincount(slots[present], y[present], blank.per_day) / np.maximum(counts, 1), np.nanmean(y)
        )
        table, far_hinges = hinges(weather, plain, len(history))
        model = replace(
            blank,
            columns=DayColumns.of(calendar, zone_name(history.axis.zone), int(days[0]), int(days[-1])),
            weather=weather,
            plain=plain,
            hinges=table,
            far_hinges=far_hinges,
            centres=centres,
            is_bounded=True,
            lag_unit=max(root_mean_square(y - centres[slots]) / 3, 1e-9),
        )
        return model.noting_weather(history).learned(history)

    @property
    def weather_(self) -> list[Hashable]:
        return [self._history.X.columns[one.column] for one in self._model.weather]  # type: ignore[union-attr]

    def _response(self, j: int) -> tuple[pd.Series, pd.Series]:
        """Return each day's mean load indexed by its mean of weather ``j``, and the learned response curve.

        The curve is placed at the days' median level of load.
        """
        model, history = self._model, self._shown()
        weather = model.weather[j]
        table = pd.DataFrame({"weather": weather.values(0, len(history)), "load": history.y})
        days = table.groupby(model.places(history, 0, len(history))[0]).mean().dropna()
        values = np.linspace(days["weather"].min(), days["weather"].max(), 100)
        level = model.scaled(days["load"].to_numpy()) - model.response(j, days["weather"].to_numpy()).mean(axis=1)
        curve = model.restored(np.median(level) + model.response(j, values).mean(axis=1))
        return (
            pd.Series(days["load"].to_numpy(), weather.centre + weather.scale * days["weather"].to_numpy()),
            pd.Series(curve, weather.centre + weather.scale * values),
        )

    def predict_components(self, fh: HorizonLike = None, X: pd.DataFrame | None = None) -> pd.DataFrame:
        """Split the forecast into components that add up to it.

        Parameters
        ----------
        fh, X : as in ``predict``
            The steps must lie after the cutoff.

        Returns
        -------
        DataFrame
            ``calendar`` is the load of an ordinary day of that time, weekday and season, in median weather.
            ``holiday``, ``weather`` and ``drivers`` (any other covariates) are added to ``calendar``, and
            ``recent_load`` is the correction that comes from the last days' load. All columns are in the units of y.
        """
        self.check_is_fitted()
        job = self._job("predict_components", copy.copy(self)._horizon(fh))
        tables = {}
        for key, (whole, steps, future, _) in self._fitted.read_requests(job, self._read_X(X)).items():
            if steps[0] < 1:
                raise ValueError("predict_components explains forecasts only. Ask for steps after the cutoff.")
            wrapped = self._fitted.get_model(key)
            model, history = unwrapped(wrapped, whole)
            assert isinstance(model, LoadModel)
            parts = model.outlook(history, steps, future, with_parts=True).parts
            totals = model.restored(np.cumsum(list(parts.values()), axis=0))
            with collecting():  # The call to outlook has already warned of any values that X lacks.
                totals = np.vstack([totals, wrapped.forecast(whole, steps, future)])
            timestamps = history.axis.timestamps(history.start + len(history) - 1 + steps)
            tables[key] = pd.DataFrame(np.diff(totals, axis=0, prepend=0).T, timestamps, [*parts, "recent_load"])
        return self._fitted.layout.stacked(tables)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, object]]:
        return [{}, {"weather": [], "outliers": "keep"}]
