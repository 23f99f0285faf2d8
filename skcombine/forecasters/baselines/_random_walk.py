"""Random walks: the naive, drift and seasonal naive methods."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skcombine._core.data.arrays import Floats, Ints, root_mean_square
from skcombine._core.data.history import History
from skcombine._core.data.seasons import season_length
from skcombine._core.model.capabilities import InputCapabilities
from skcombine._core.runtime.checks import check_choice, check_integer
from skcombine._core.storage.saving import saved
from skcombine._sktime.forecaster import Forecaster
from skcombine.forecasters.features._adjustment import AdjustedModel, Adjustment


@saved("random_walk")
@dataclass(frozen=True)
class RandomWalkModel(AdjustedModel):
    adjustment: Adjustment
    lag: int
    drift: float
    drift_variance: float  # in units of sigma squared
    sigma: float
    freedom: int

    # The last few rows are all the state there is.
    def advance(self, history: History) -> RandomWalkModel:
        return self

    def replay(self, history: History) -> RandomWalkModel:
        return self

    def fitted(self, history: History) -> Floats:
        values = self.adjustment.forward(history)[: -self.lag] + self.drift
        return self.restored(np.append(np.full(self.lag, np.nan), values), 0)

    def paths(self, history: History, ends: Ints, horizon: int) -> Floats:
        repeats, places = np.divmod(np.arange(horizon), self.lag)
        values = self.adjustment.forward(history, ends[0] - self.lag)
        return values[(ends - ends[0])[:, None] + places] + (repeats + 1) * self.drift

    def scales(self, horizon: int) -> Floats:
        repeats = np.arange(horizon) // self.lag + 1
        return self.sigma * np.sqrt(repeats + repeats**2 * self.drift_variance)


class RandomWalkForecaster(Forecaster):
    """The last value, or the last season, carried on: the yardsticks that every model should beat.

    Parameters
    ----------
    sp : int, optional
        Rows in a season. None reads it from the index, and 1 ignores seasons.
    drift : bool, default=False
        Add the mean change so far.
    seasonality : {"repeat", "adjust"}, default="repeat"
        Repeat the last season (the seasonal naive method), or carry on the last seasonally adjusted value.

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

    def _estimate(self, history: History, steps: Ints) -> RandomWalkModel:
        period = season_length(self.sp, history.axis)
        lag = period if self.seasonality == "repeat" else 1
        adjustment = Adjustment.fit(history, period, 1) if lag < period else Adjustment(np.zeros(1), False, 1.0, 1.0)
        y = adjustment.forward(history)
        changes = y[lag:] - y[:-lag]
        drift, freedom = float(changes.sum()) / len(changes) * self.drift, len(changes) - int(self.drift)
        sigma = root_mean_square(changes - drift) * np.sqrt(len(changes) / freedom)
        return RandomWalkModel(adjustment, lag, drift, self.drift / len(changes), sigma, freedom)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, object]]:
        return [{"sp": 2}, {"drift": True, "seasonality": "adjust"}]
