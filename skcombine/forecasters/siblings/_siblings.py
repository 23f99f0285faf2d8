"""Forecasts for a series that is too new to estimate its own season or error distribution.

The forecast is the series' own level times a seasonal index that is pooled over its siblings. The siblings are the
series of the same panel that have a long enough history.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from skcombine._core.data.arrays import Floats, Ints, magnitude, zero_for_nan
from skcombine._core.data.axis import DAY
from skcombine._core.data.history import Covariates, History
from skcombine._core.data.seasons import YEAR, Season
from skcombine._core.model.base import Model
from skcombine._core.model.distribution import at_levels, is_intermittent
from skcombine._core.storage.saving import saved
from skcombine.forecasters._panel_forecaster import PanelForecaster, Training, default_horizon

_LEVELS = np.array([0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.98])
# The siblings are forecast from each of these numbers of rows, as if they were new series of that age.
_KNOWN_ROWS = np.array([1, 2, 4, 8, 16])
_MOST_SIBLINGS, _MOST_CYCLES, _ORIGINS = 200, 4, 8
_FADING = 0.85  # In the level, a row that is k rows older than the latest row has the weight _FADING ** k.
_SPARE_ROWS = 4  # A sibling needs this many observed rows beyond one season.
# The errors of neighbouring steps are pooled, over a window that widens until it holds this many errors or covers the
# horizon.
_FEWEST_ERRORS = 100


def is_established(history: History, season: Season) -> bool:
    """Return whether a series has enough recent observations, and some demand, to contribute to the seasonal index."""
    y = history.y[-_MOST_CYCLES * season.rows - _SPARE_ROWS :]
    return bool(np.count_nonzero(y >= 0) >= season.rows + _SPARE_ROWS and (y > 0).any())


def _slots(season: Season, history: History, start: int, stop: int) -> Ints:
    """Return the position in the season of each row from ``start`` to ``stop``.

    The positions are computed from the dates, so that they agree between series that began at different times.
    """
    axis, step = history.axis, history.axis.step_days()
    if season.slot:
        return season.counter(history, start, stop) % season.period
    if step is None:
        return (axis.first + history.start + np.arange(start, stop)) % season.period
    clock = axis.local_clock(history.start + start, history.start + stop)
    if step < 27:
        return np.rint(clock / DAY / step).astype(np.int64) % season.period
    months = clock.astype("datetime64[us]").astype("datetime64[M]").astype(np.int64)
    return months // round(12 * step / YEAR) % season.period


def _level(y: Floats, index: Floats) -> Floats:
    """Return the seasonally adjusted level ``sum(w * y) / sum(w * index)`` along the last axis.

    The weights w decay exponentially with a row's age, and are zero where y is NaN. The level is NaN if the seasonal
    index is zero in all the observed rows.
    """
    weights = _FADING ** np.arange(y.shape[-1])[::-1] * ~np.isnan(y)
    shares = (weights * index).sum(axis=-1)
    return (weights * zero_for_nan(y)).sum(axis=-1) / np.where(shares > 0, shares, np.nan)


@saved("siblings")
@dataclass(frozen=True)
class SiblingsModel(Model):
    season: Season
    index: Floats  # The seasonal index has one value for each slot of the season, and a mean of one.
    # These are quantiles of actual / forecast, from forecasting the siblings as if they were new series. The shape is
    # (ages, steps, levels).
    ratios: Floats

    @classmethod
    def of(cls, siblings: Sequence[History], season: Season, horizon: int) -> SiblingsModel:
        rows = max(_MOST_CYCLES * season.rows + _SPARE_ROWS, 2 * (horizon + _KNOWN_ROWS[-1]))
        recent = [one.window(max(len(one) - rows, 0), len(one)) for one in siblings[:_MOST_SIBLINGS]]
        series = [(np.maximum(one.y, 0) / magnitude(one.y), _slots(season, one, 0, len(one))) for one in recent]
        model = cls(season, _seasonal_index(series, season), np.empty(0))
        return replace(model, ratios=np.array([model._ratios(series, age, horizon) for age in _KNOWN_ROWS]))

    def _ratios(self, series: list[tuple[Floats, Ints]], age: int, horizon: int) -> Floats:
        errors = []
        for y, slots in series:
            known, index = min(age, len(y) - 1), self.index[slots]
            origins = np.unique(np.linspace(known, len(y) - 1, _ORIGINS).astype(int))[:, None]
            past, ahead = origins - known + np.arange(known), origins + np.arange(horizon)
            y, index = (np.append(values, np.full(horizon, np.nan)) for values in (y, index))
            expected = _level(y[past], index[past])[:, None] * index[ahead]
            errors.append(y[ahead] / np.where(expected > 0, expected, np.nan))
        table, found = np.concatenate(errors), []
        counts = np.cumsum(np.append(0, (~np.isnan(table)).sum(axis=0)))
        for step in range(horizon):
            reach = step // 4 + 1
            while (
                reach < horizon
                and counts[min(step + reach + 1, horizon)] - counts[max(step - reach, 0)] < _FEWEST_ERRORS
            ):
                reach *= 2
            near = table[:, max(step - reach, 0) : step + reach + 1]
            near = near[~np.isnan(near)]
            found.append(np.quantile(near, _LEVELS) if len(near) else np.ones(len(_LEVELS)))
        return np.array(found)

    def forecast_and_quantiles(
        self, history: History, steps: Ints, future: Covariates | None, levels: Floats
    ) -> tuple[Floats, Floats]:
        known = np.flatnonzero(~np.isnan(history.y))[-2 * _KNOWN_ROWS[-1] :]
        index = self.index[_slots(self.season, history, known[0], len(history) + int(steps[-1]))]
        level = _level(history.y[known[0] : known[-1] + 1], index[: known[-1] + 1 - known[0]])
        # The level is NaN if all the observed rows fall in slots where the siblings never sell. The plain mean of those
        # rows, which at least has the right magnitude, is then used as the level.
        expected = (history.y[known].mean() if np.isnan(level) else level) * index[len(history) - known[0] - 1 + steps]
        age = np.searchsorted(_KNOWN_ROWS, len(known), side="right") - 1
        ratios = self.ratios[age, np.minimum(steps, self.ratios.shape[1]) - 1]
        ratios = np.maximum(at_levels(ratios, _LEVELS, np.append(np.where(level < 0, 1 - levels, levels), 0.5)), 0)
        # If this series is intermittent or the siblings often sell nothing, the point forecast is the mean, which is
        # what stock is planned on. Otherwise, the point forecast is the median.
        is_sparse = is_intermittent(history.y) or not self.ratios[age, 0, np.searchsorted(_LEVELS, 0.3)]
        return expected * (1.0 if is_sparse else ratios[:, -1]), expected[:, None] * ratios[:, :-1]

    def forecast(self, history: History, steps: Ints, future: Covariates | None) -> Floats:
        return self.forecast_and_quantiles(history, steps, future, np.empty(0))[0]

    def quantiles(self, history: History, steps: Ints, future: Covariates | None, levels: Floats) -> Floats:
        return self.forecast_and_quantiles(history, steps, future, levels)[1]

    def fitted(self, history: History) -> Floats:
        from scipy.signal import lfilter  # scipy.signal is imported here because it is slow to import.

        index, known = self.index[_slots(self.season, history, 0, len(history))], ~np.isnan(history.y)
        totals, shares = (lfilter([0, 1], [1, -_FADING], values) for values in (zero_for_nan(history.y), index * known))
        return index * totals / np.where(shares > 0, shares, np.nan)


def _seasonal_index(series: list[tuple[Floats, Ints]], season: Season) -> Floats:
    """Return the pooled seasonal index by the ratio-to-moving-average method, scaled to a mean of one.

    Each row's demand is divided by the mean demand in a window of one season around that row. A slot's index is the
    mean of these ratios over the slot's rows in all the series.
    """
    totals, counts = np.zeros(season.period), np.zeros(season.period)
    for y, slots in series:
        known = ~np.isnan(y)
        starts = np.clip(np.arange(len(y)) - season.rows // 2, 0, max(len(y) - season.rows, 0))
        stops = np.minimum(starts + season.rows, len(y))
        sums, seen = (np.append(0, np.cumsum(values)) for values in (zero_for_nan(y), known))
        means = (sums[stops] - sums[starts]) / np.maximum(seen[stops] - seen[starts], 1)
        rows = known & (means > 1e-12)
        totals += np.bincount(slots[rows], y[rows] / means[rows], season.period)
        counts += np.bincount(slots[rows], minlength=season.period)
    index = np.where(counts > 0, totals / np.maximum(counts, 1), 1.0)
    return index / index.mean()


class SiblingsForecaster(PanelForecaster):
    """A forecaster for new products, which multiplies a series' own level by the seasonal index of its panel.

    A new series needs only one row. The seasonal index is the mean over the panel's longer series, aligned by date. The
    quantiles come from the errors of forecasting those longer series in the same way, from as few rows as the new
    series has. The model has no trend.

    Parameters
    ----------
    sp : int, optional
        The number of rows in a season. None infers the number from the index.

    Attributes
    ----------
    anomalies_ : DataFrame
        This table is always empty, because the forecaster treats no observation as an outlier.

    References
    ----------
    Withycombe (1989) for seasonal indices that a group of products shares.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcombine import SiblingsForecaster
    >>> old = pd.Series([10.0, 20, 30, 20] * 3, pd.period_range("2022Q1", periods=12, freq="Q"))
    >>> panel = pd.concat({"new": 5 * old[-1:], "old": old}).to_frame("sales")
    >>> SiblingsForecaster().fit(panel).predict(fh=4).loc["new", "sales"].round().tolist()
    [50.0, 100.0, 150.0, 100.0]
    """

    _tags = {"capability:pred_int": True}

    def __init__(self, sp: int | None = None) -> None:
        self.sp = sp
        super().__init__()

    def _train(self, training: Training) -> SiblingsModel:
        season = self._season(max(training.histories, key=len))
        # At a backtest's first origin, it may be that no series is long enough yet. Every series with more than one row
        # then serves as a sibling.
        siblings = [one for one in training.histories if is_established(one, season)] or [
            one for one in training.histories if len(one) > 1
        ]
        horizon = int(training.steps[-1]) if len(training.steps) else default_horizon(season)
        return SiblingsModel.of(siblings, season, horizon)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, object]]:
        return [{}, {"sp": 3}]
