"""A day-ahead gradient-boosting member, written as any user might write an sktime forecaster."""

from typing import Self

import holidays
import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingRegressor
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

SLOTS = 48
PAST_WEEKS = 52
WARM_UP_DAYS = 28


class DayAheadBoosting(BaseForecaster):
    """Forecasts tomorrow's half-hours, from midnight, out of the last year and the calendar."""

    _tags = {"requires-fh-in-fit": False, "capability:exogenous": False, "capability:insample": False}

    def __init__(self, country: str) -> None:
        self.country = country
        super().__init__()

    def _features(self, past: np.ndarray, day: pd.Timestamp) -> tuple[np.ndarray, np.ndarray]:
        """A row per half-hour of ``day``, and a rough forecast for the trees to correct; from earlier log loads."""
        past = past[-7 * min(len(past) // 7, PAST_WEEKS) :]
        names = [self.calendar_.get(day.toordinal() + offset, "") for offset in range(-len(past), 2)]
        off = np.array(names) != ""
        weeks = np.where(off[:-2, None], np.nan, past).reshape(-1, 7, SLOTS)
        centred = weeks - np.nanmean(weeks - np.nanmedian(weeks, axis=0), axis=(1, 2), keepdims=True)
        usual = (np.nanmedian(centred, axis=0) + np.nanmean(centred, axis=0)) / 2  # tomorrow's weekday first
        departures = (weeks - usual).reshape(-1, SLOTS)
        weights = 0.87 ** np.arange(len(past))[::-1, None] * ~np.isnan(departures)
        lately = np.nansum(departures * weights, axis=0) / weights.sum(axis=0)
        surprises, yesterday = np.nan_to_num(departures - lately), past[-1] - usual[-1] - lately
        last = yesterday[-1] * (0.3 if off[-3] else 1)
        carried = last * 0.95 ** np.arange(1, SLOTS + 1)
        holiday = off[-2] * (usual[6 - day.day_of_week] - usual[0])
        curves = [np.arange(SLOTS), holiday, carried, *surprises[[-1, -2, -7]]]
        curves += [surprises[-3:].mean(axis=0), surprises[-21:].mean(axis=0)]
        numbers = [day.day_of_week, *off[-4:], sum("Chinese" in name for name in names[-4:])]
        numbers += [last, yesterday[-8:].mean(), surprises[-1].mean(), surprises[-3:].mean()]
        return np.column_stack([*curves, np.tile(numbers, (SLOTS, 1))]), usual[0] + lately + carried + holiday

    def _fit(self, y: pd.Series, X: None, fh: ForecastingHorizon) -> Self:
        calendar = holidays.country_holidays(self.country, years=range(2010, 2020), language="en_US")
        self.calendar_ = {date.toordinal(): name for date, name in calendar.items()}
        days = np.log(y.to_numpy()).reshape(-1, SLOTS)
        examples = [self._features(days[:d], y.index[d * SLOTS]) for d in range(WARM_UP_DAYS, len(days))]
        features, bases = map(np.concatenate, zip(*examples, strict=True))
        shape = {"max_iter": 400, "max_depth": 5, "min_samples_leaf": 80, "max_features": 0.3, "early_stopping": False}
        trees = HistGradientBoostingRegressor(loss="absolute_error", learning_rate=0.04, random_state=0, **shape)
        self.trees_ = trees.fit(features, days[WARM_UP_DAYS:].ravel() - bases)
        self.recent_ = y[-7 * PAST_WEEKS * SLOTS :]
        return self

    def _update(self, y: pd.Series, X: None = None, update_params: bool = True) -> Self:
        self.recent_ = y.combine_first(self.recent_)[-7 * PAST_WEEKS * SLOTS :]
        return self

    def _predict(self, fh: ForecastingHorizon, X: None) -> pd.Series:
        index = fh.to_absolute_index(self.cutoff)
        features, base = self._features(np.log(self.recent_.to_numpy()).reshape(-1, SLOTS), index[0])
        return pd.Series(np.exp(base + self.trees_.predict(features))[fh.to_numpy() - 1], index=index)
