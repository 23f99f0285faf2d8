"""A linear trend in time, fitted by least squares."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skcombine._core.data.arrays import Floats, Ints, root_mean_square
from skcombine._core.data.history import Covariates, History
from skcombine._core.model.base import Model, spread
from skcombine._core.storage.saving import saved
from skcombine._sktime.forecaster import Forecaster, fitted_attribute


@saved("line")
@dataclass(frozen=True)
class LineModel(Model):
    intercept: float
    slope: float
    count: int

    def fitted(self, history: History) -> Floats:
        return self.intercept + self.slope * np.arange(1, len(history) + 1)

    def forecast(self, history: History, steps: Ints, future: Covariates | None) -> Floats:
        return self.intercept + self.slope * (len(history) + steps)

    def quantiles(self, history: History, steps: Ints, future: Covariates | None, levels: Floats) -> Floats:
        n = float(self.count)
        sigma = root_mean_square((history.y - self.fitted(history))[: self.count]) * np.sqrt(n / (n - 2))
        leverage = 1 / n + (len(history) + steps - (n + 1) / 2) ** 2 / (n * (n * n - 1) / 12)
        return spread(self.forecast(history, steps, future), sigma * np.sqrt(1 + leverage), levels, n - 2)


class LinearTrendForecaster(Forecaster):
    """The least-squares line ``intercept + slope * t``, with t = 1 at the first point.

    The intervals are the regression's prediction intervals, which assume independent errors. The model has no state, so
    ``update(update_params=False)`` does not change the line.

    Attributes
    ----------
    intercept_, slope_ : float

    References
    ----------
    Zhang Shujuan and Zhao Fei (submitted 2007).

    Examples
    --------
    >>> from skcombine import LinearTrendForecaster
    >>> from skcombine.datasets import load_shanxi_machinery
    >>> round(LinearTrendForecaster().fit(load_shanxi_machinery()).slope_, 5)
    61.24709
    """

    _tags = {"capability:pred_int": True}

    intercept_ = fitted_attribute("intercept")
    slope_ = fitted_attribute("slope")

    def __init__(self) -> None:
        super().__init__()

    def _min_points(self, history: History, steps: Ints) -> int:
        return 3

    def _estimate(self, history: History, steps: Ints) -> LineModel:
        n, mean = len(history), history.y.mean()
        time = np.arange(n) - (n - 1) / 2
        slope = time @ (history.y - mean) / (time @ time)
        return LineModel(float(mean - slope * (n + 1) / 2), float(slope), n)
