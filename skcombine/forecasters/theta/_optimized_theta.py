"""The optimised Theta method."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.data.blocks import Windows, root_mean_square_rows
from skcombine._core.data.history import History
from skcombine._core.model.capabilities import InputCapabilities
from skcombine._core.runtime.checks import check_integer, check_number
from skcombine._core.storage.saving import saved
from skcombine.forecasters._block_forecaster import BlockForecaster
from skcombine.forecasters.features._adjustment import AdjustedModels, Adjustments
from skcombine.forecasters.theta import _maths as theta

# With fewer observations, the trend's share cannot be estimated separately from the starting level.
_FEWEST_FOR_A_SHARE = 6


@saved("thetas")
@dataclass(frozen=True)
class ThetaModels(AdjustedModels):
    parameters: Floats  # The shape is (series, 3): the starting level, alpha, and the share of the trend.
    offsets: Floats  # Each series is measured from its first value, so its starting level does not depend on theta.
    sigmas: Floats

    def forecast_adjusted(self, values: Floats, ends: Ints, horizon: int) -> Floats:
        offsets = self.offsets[:, None]
        return offsets[:, None] + theta.forecast(values - offsets, self.parameters, ends, horizon)

    def predict_adjusted_in_sample(self, values: Floats, lengths: Ints) -> Floats:
        offsets = self.offsets[:, None]
        return offsets + theta.predict_in_sample(values - offsets, lengths, self.parameters)

    def compute_standard_errors(self, lengths: Ints, horizon: int) -> Floats:
        ahead, alphas = np.arange(horizon), self.parameters[:, 1:2]
        # The last term is the uncertainty of the drift, which is estimated from the rows seen.
        return self.sigmas[:, None] * np.sqrt(1 + ahead * alphas**2 + ((ahead + 1) * alphas) ** 2 / lengths[:, None])


class OptimizedThetaForecaster(BlockForecaster):
    """The dynamic optimised Theta method (Fiorucci and others, 2016): exponential smoothing plus a share of the trend.

    If the season is significant, the model is fitted to the seasonally adjusted series, and the season is restored in
    the forecasts.

    Parameters
    ----------
    sp : int, optional
        The number of rows in a season. None infers the number from the index.
    theta : float of at least 1, optional
        The forecasts extrapolate the share ``1 - 1 / theta`` of the linear trend. A theta of 2 gives the classical
        method, and None estimates theta.
    power : float in [0, 1], default=1
        The model is fitted to the series raised to this power. A power of 0 means the logarithm.
    alpha : float in (0, 1], optional
        The smoothing constant of the level. None estimates it, between 0.1 and 0.99.

    Attributes
    ----------
    alpha_, theta_ : float

    References
    ----------
    Assimakopoulos and Nikolopoulos (2000); Fiorucci and others (2016).

    Examples
    --------
    >>> import pandas as pd
    >>> from skcombine import OptimizedThetaForecaster
    >>> OptimizedThetaForecaster(sp=2).fit(pd.Series([10, 20] * 6)).predict(fh=[1, 2]).round().tolist()
    [10.0, 20.0]
    """

    _tags = {"capability:pred_int": True}
    _input = InputCapabilities(gaps="skipped", counts_rows=True)

    def __init__(
        self, sp: int | None = None, theta: float | None = None, power: float = 1.0, alpha: float | None = None
    ) -> None:
        self.sp = sp
        self.theta = theta
        self.power = power
        self.alpha = alpha
        super().__init__()

    def _check_params(self) -> None:
        check_integer("sp", self.sp, optional=True)
        check_number("theta", self.theta, 1, optional=True)
        check_number("power", self.power, 0, 1)
        check_number("alpha", self.alpha, 0, 1, ends="(]", optional=True)

    def _min_points(self, history: History, steps: Ints) -> int:
        return 3

    def _estimate_block(self, windows: Windows, period: int) -> ThetaModels:
        lengths = windows.lengths
        adjustments = Adjustments.fit(self._impute_block(windows), lengths, np.full_like(lengths, period), self.power)
        values = adjustments.transform(windows)
        is_known = ~np.isnan(values)
        counts, offsets = is_known.sum(axis=1), values[np.arange(len(values)), is_known.argmax(axis=1)]
        values = values - offsets[:, None]
        shares = np.where(counts >= _FEWEST_FOR_A_SHARE, np.nan, 0.5) if self.theta is None else 1 - 1 / self.theta
        parameters = theta.optimize(values, lengths, self.alpha or np.nan, np.asarray(shares))
        errors, freedoms = values - theta.predict_in_sample(values, lengths, parameters), np.maximum(counts - 4, 1)
        sigmas = root_mean_square_rows(errors) * np.sqrt(np.maximum(counts - 2, 1) / freedoms)
        return ThetaModels(adjustments, freedoms, parameters, offsets, sigmas)

    @property
    def alpha_(self) -> float:
        return float(self._model.block.parameters[0, 1])

    @property
    def theta_(self) -> float:
        share = float(self._model.block.parameters[0, 2])
        return 1 / (1 - share) if share < 1 else np.inf

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, object]]:
        return [{}, {"sp": 3, "theta": 2.0, "power": 0.5}]
