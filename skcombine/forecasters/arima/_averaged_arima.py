"""A quick stand-in for automatic seasonal ARIMA."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.data.history import History
from skcombine._core.data.seasons import season_length
from skcombine._core.model.capabilities import InputCapabilities
from skcombine._core.runtime.checks import check_choice, check_integer, check_number
from skcombine._core.storage.saving import saved
from skcombine._sktime.forecaster import Forecaster
from skcombine.forecasters.arima import _maths_small_arma as small_arma
from skcombine.forecasters.features._adjustment import AdjustedModel, Adjustment, search_start
from skcombine.forecasters.features._maths_averaging import aicc, akaike_weights
from skcombine.forecasters.features._maths_seasonal import decompose

_STRONG_SEASON = 4  # the F statistic above which the season is differenced away


def _differences(y: Floats, lag: int) -> Floats:
    changes = y[1:] - y[:-1]
    return changes[lag:] - changes[:-lag] if lag else changes


def _undo_seasonal_difference(values: Floats, last_season: Floats) -> Floats:
    """Each row of ``values`` follows its row of ``last_season``."""
    (rows, lag), count = last_season.shape, values.shape[1]
    if not lag:
        return values
    table = np.concatenate([last_season, values, np.zeros((rows, -count % lag))], axis=1).reshape(rows, -1, lag)
    return table.cumsum(axis=1).reshape(rows, -1)[:, lag : lag + count]


@saved("averaged_arima")
@dataclass(frozen=True)
class AveragedArimaModel(AdjustedModel):
    adjustment: Adjustment
    period: int
    lag: int  # of the seasonal difference; 0 for none
    parameters: Floats
    weights: Floats
    sigmas: Floats
    freedom: int
    initial: Floats
    state: Floats
    seen: int = 0

    def run(self, state: Floats, history: History, start: int) -> tuple[Floats, Floats]:
        lead = self.lag + 1
        y = self.adjustment.forward(history, max(start - lead, 0))
        w = _differences(y, self.lag)
        state, expected = small_arma.run(w, self.parameters, self.weights, state)
        return state, self.restored(np.append(np.full(0 if start else lead, np.nan), y[lead:] - w + expected), start)

    def paths(self, history: History, ends: Ints, horizon: int) -> Floats:
        y, stops = self.adjustment.forward(history, self.seen - self.lag - 1), ends - self.seen
        fit = (self.parameters, self.weights, self.state)
        w = small_arma.paths(_differences(y, self.lag), *fit, stops, np.full(horizon, np.nan))
        recent = y[stops[:, None] + np.arange(self.lag + 1)]
        return recent[:, -1:] + _undo_seasonal_difference(w, recent[:, 1:] - recent[:, :-1]).cumsum(axis=1)

    def scales(self, horizon: int) -> Floats:
        responses = small_arma.impulse_responses(self.parameters, self.period, horizon)
        responses = _undo_seasonal_difference(responses, np.zeros((len(responses), self.lag))).cumsum(axis=1)
        # A drift that is estimated, or that may have been missed, adds an error that grows with the step.
        drift = 0.0 if self.lag else responses.cumsum(axis=1) ** 2 / self.seen
        return np.sqrt((self.weights * self.sigmas**2) @ ((responses**2).cumsum(axis=1) + drift))


class AveragedARIMAForecaster(Forecaster):
    """Up to ten small ARIMA models, fitted by conditional least squares and averaged by AICc.

    The orders are (0,1,0), (1,1,0), (0,1,1), (1,1,1) and (2,1,0), with and without drift. They are fitted on
    the last 1,000 rows or ten seasons, whichever is more. For tests, chosen orders or X, use ``BoxJenkinsForecaster``.

    Parameters
    ----------
    sp : int, optional
        Rows in a season. None reads it from the index.
    power : float in [0, 1], default=1
        Model this power of the series; 0 is the logarithm.
    seasonality : {"model", "adjust"}, default="model"
        "model" gives a strong season a seasonal difference and moving average, as in the airline
        model, and a weak one a seasonal autoregression. "adjust" takes the season out first.

    References
    ----------
    Box and Jenkins (1970) for the models, and Kolassa (2011) for averaging by Akaike weights.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcombine import AveragedARIMAForecaster
    >>> AveragedARIMAForecaster().fit(pd.Series(range(2, 22, 2))).predict(fh=2).round(6).tolist()
    [22.0, 24.0]
    """

    _tags = {"capability:pred_int": True}
    _input = InputCapabilities(counts_rows=True)

    def __init__(self, sp: int | None = None, power: float = 1.0, seasonality: str = "model") -> None:
        self.sp = sp
        self.power = power
        self.seasonality = seasonality
        super().__init__()

    def _check_params(self) -> None:
        check_integer("sp", self.sp, optional=True)
        check_number("power", self.power, 0, 1)
        check_choice("seasonality", self.seasonality, ("model", "adjust"))

    def _min_points(self, history: History, steps: Ints) -> int:
        return 5

    def _estimate(self, history: History, steps: Ints) -> AveragedArimaModel:
        period, count = season_length(self.sp, history.axis), len(history)
        modelled = self.seasonality == "model" and period > 1 and count >= 2 * period + 6
        adjustment = Adjustment.fit(history, 1 if modelled else period, self.power)
        y, period = adjustment.forward(history), period if modelled else 1
        lag = period if modelled and decompose(y, period, False, 1.0).strength > _STRONG_SEASON else 0
        w = _differences(y, lag)
        recent = w[search_start(len(w), period) :]
        parameters, deviances, sizes = small_arma.fit_all(recent, period, bool(lag))
        count = len(recent)
        kept, weights = akaike_weights(aicc(deviances, sizes, count))
        sigmas = np.sqrt(np.exp(deviances / count) * count / (count - sizes + 1))[kept]
        initial, parameters = np.zeros((len(kept), 2, period + 2)), parameters[kept]
        state = small_arma.run(w, parameters, weights, initial)[0]
        return AveragedArimaModel(
            adjustment, period, lag, parameters, weights, sigmas, count - 2, initial, state, len(y)
        )

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, object]]:
        return [{"sp": 3}, {"power": 0.5, "seasonality": "adjust"}]
