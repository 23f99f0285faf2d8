"""An average of small ARIMA models, which is a quick alternative to automatic seasonal ARIMA."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.data.blocks import Windows
from skcombine._core.data.history import History
from skcombine._core.model.capabilities import InputCapabilities
from skcombine._core.runtime.checks import check_choice, check_integer, check_number
from skcombine._core.storage.saving import saved
from skcombine.forecasters._block_forecaster import BlockForecaster
from skcombine.forecasters.arima import _maths_small_arma as small_arma
from skcombine.forecasters.features._adjustment import AdjustedModels, Adjustments, find_search_starts
from skcombine.forecasters.features._maths_averaging import compute_aicc, compute_akaike_weights, index_kept_models
from skcombine.forecasters.features._maths_seasonal import decompose_block

_STRONG_SEASON = 4  # A series gets a seasonal difference if the F statistic of its season is above this value.
_SPARE_ROWS = 6  # Seasonal terms need this many rows beyond two seasons.


@saved("averaged_arimas")
@dataclass(frozen=True)
class AveragedArimaModels(AdjustedModels):
    periods: Ints  # The period is 1 for a series without seasonal terms.
    lags: Ints  # The lag of each series' seasonal difference is 0 if the series has no such difference.
    parameters: Floats  # The shape is (series, models, 6).
    weights: Floats  # The shape is (series, models), as is that of ``sigmas``.
    sigmas: Floats

    def forecast_adjusted(self, values: Floats, ends: Ints, horizon: int) -> Floats:
        return small_arma.forecast(values, self.periods, self.lags, self.parameters, self.weights, ends, horizon)

    def predict_adjusted_in_sample(self, values: Floats, lengths: Ints) -> Floats:
        return small_arma.predict_in_sample(values, lengths, self.periods, self.lags, self.parameters, self.weights)

    def compute_standard_errors(self, lengths: Ints, horizon: int) -> Floats:
        variances, weighted = np.zeros((len(lengths), horizon)), self.weights * self.sigmas**2
        small_arma.add_variances(variances, lengths.copy(), self.periods, self.lags, self.parameters, weighted)
        return np.sqrt(variances)


class AveragedARIMAForecaster(BlockForecaster):
    """Up to ten small ARIMA models, fitted by conditional least squares and averaged by AICc.

    The orders are (0,1,0), (1,1,0), (0,1,1), (1,1,1) and (2,1,0), with and without drift. The models are fitted on the
    last 1,000 rows or ten seasons, whichever is more. For unit-root tests, orders of your choice or covariates, use
    ``BoxJenkinsForecaster``.

    Parameters
    ----------
    sp : int, optional
        The number of rows in a season. None infers the number from the index.
    power : float in [0, 1], default=1
        The models are fitted to the series raised to this power. A power of 0 means the logarithm.
    seasonality : {"model", "adjust"}, default="model"
        "model" gives a strong season a seasonal difference and a seasonal moving-average term, as in the airline model,
        and gives a weak season a seasonal autoregressive term. "adjust" fits the models to the seasonally adjusted
        series.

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

    def _estimate_block(self, windows: Windows, period: int) -> AveragedArimaModels:
        lengths = windows.lengths
        is_modelled = (lengths >= 2 * period + _SPARE_ROWS) & (self.seasonality == "model")
        adjustments = Adjustments.fit(windows.values, lengths, np.where(is_modelled, 1, period), self.power)
        values, periods = adjustments.transform(windows), np.where(is_modelled, period, 1)
        strengths = decompose_block(values, lengths, periods, np.zeros(len(lengths), dtype=bool), 1.0)[1]
        lags = periods * (strengths > _STRONG_SEASON)
        starts = find_search_starts(lengths - lags - 1, periods)
        parameters, losses, sizes = small_arma.fit_candidates(values, starts, lengths, periods, lags)
        counts = lengths - lags - 1 - starts
        weights = compute_akaike_weights(compute_aicc(losses, counts, sizes, counts))
        rows, kept = counts[:, None], index_kept_models(weights)
        variances = np.where(weights > 0, losses / rows + 1e-20, 0) * rows / np.maximum(rows - sizes + 1, 1)
        fitted = (parameters * (weights > 0)[:, :, None], weights, np.sqrt(variances))
        return AveragedArimaModels(adjustments, counts - 2, periods, lags, *(part[kept] for part in fitted))

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, object]]:
        return [{"sp": 3}, {"power": 0.5, "seasonality": "adjust"}]
