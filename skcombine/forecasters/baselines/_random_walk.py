"""Random walks: the naive, drift and seasonal naive methods."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skcombine._core.data.arrays import Floats, Ints, zero_for_nan
from skcombine._core.data.blocks import Windows, root_mean_square_rows, sum_rows
from skcombine._core.data.history import History
from skcombine._core.data.seasons import season_length
from skcombine._core.model.capabilities import InputCapabilities
from skcombine._core.runtime.checks import check_choice, check_integer
from skcombine._core.storage.saving import saved
from skcombine.forecasters._block_forecaster import BlockForecaster
from skcombine.forecasters.features._adjustment import AdjustedModels, Adjustments


@saved("random_walks")
@dataclass(frozen=True)
class RandomWalkModels(AdjustedModels):
    """Random walks y[t] = y[t - lag] + drift + e[t], where the error e has the standard deviation sigma."""

    lags: Ints
    drifts: Floats
    drift_variances: Floats  # The variances of the estimated drifts are in units of sigma squared.
    sigmas: Floats

    def forecast_adjusted(self, values: Floats, ends: Ints, horizon: int) -> Floats:
        lags, series = self.lags[:, None, None], np.arange(len(values))[:, None, None]
        repeats, places = np.divmod(np.arange(horizon), lags)
        return values[series, ends[:, :, None] - lags + places] + (repeats + 1) * self.drifts[series]

    def predict_adjusted_in_sample(self, values: Floats, lengths: Ints) -> Floats:
        rows = np.arange(values.shape[1]) - self.lags[:, None]
        earlier = np.take_along_axis(values, np.maximum(rows, 0), axis=1)
        return np.where(rows < 0, np.nan, earlier + self.drifts[:, None])

    def compute_standard_errors(self, lengths: Ints, horizon: int) -> Floats:
        repeats = np.arange(horizon) // self.lags[:, None] + 1
        return self.sigmas[:, None] * np.sqrt(repeats + repeats**2 * self.drift_variances[:, None])


class RandomWalkForecaster(BlockForecaster):
    """The naive and seasonal naive forecasts, which are the benchmarks that every model should beat.

    The forecast repeats the last value or the last season.

    Parameters
    ----------
    sp : int, optional
        The number of rows in a season. None infers the number from the index, and 1 ignores seasons.
    drift : bool, default=False
        Whether to add a drift, which is the mean of the past changes.
    seasonality : {"repeat", "adjust"}, default="repeat"
        "repeat" repeats the last season, which is the seasonal naive method. "adjust" repeats the last seasonally
        adjusted value, and then restores the season.

    References
    ----------
    Hyndman and Athanasopoulos, Forecasting: Principles and Practice.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcombine import RandomWalkForecaster
    >>> RandomWalkForecaster(sp=2).fit(pd.Series([1, 5, 2, 6])).predict(fh=3).round(9).tolist()
    [2.0, 6.0, 2.0]
    """

    _tags = {"capability:pred_int": True}
    _input = InputCapabilities(counts_rows=True)
    _smaller_model = "set sp=1"

    def __init__(self, sp: int | None = None, drift: bool = False, seasonality: str = "repeat") -> None:
        self.sp = sp
        self.drift = drift
        self.seasonality = seasonality
        super().__init__()

    def _check_params(self) -> None:
        check_integer("sp", self.sp, optional=True)
        check_choice("drift", self.drift, (False, True))
        check_choice("seasonality", self.seasonality, ("repeat", "adjust"))

    def _min_points(self, history: History, steps: Ints) -> int:
        return (season_length(self.sp, history.axis) if self.seasonality == "repeat" else 1) + 1 + self.drift

    def _estimate_block(self, windows: Windows, period: int) -> RandomWalkModels:
        lag, ones = period if self.seasonality == "repeat" else 1, np.ones_like(windows.lengths)
        if lag < period:
            adjustments = Adjustments.fit(windows.values, windows.lengths, period * ones, 1)
        else:
            adjustments = Adjustments.make_identity(len(ones))
        values, counts = adjustments.transform(windows), windows.lengths - lag
        changes = values[:, lag:] - values[:, :-lag]
        drifts, freedoms = sum_rows(zero_for_nan(changes)) / counts * self.drift, counts - int(self.drift)
        sigmas = root_mean_square_rows(changes - drifts[:, None]) * np.sqrt(counts / freedoms)
        return RandomWalkModels(adjustments, freedoms, lag * ones, drifts, self.drift / counts, sigmas)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, object]]:
        return [{"sp": 2}, {"drift": True, "seasonality": "adjust"}]
