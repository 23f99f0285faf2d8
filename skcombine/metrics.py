"""Two error measures from the source papers that sktime lacks. Both work as ``scoring`` in sktime."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sktime.performance_metrics.forecasting._base import BaseForecastingErrorMetric

from skcombine._core.data.arrays import Floats, root_mean_square
from skcombine._core.data.axis import timestamp_text
from skcombine._core.runtime.checks import check_integer

__all__ = ["MeanWorstPercentageError", "TheilInequalityCoefficient"]


class _ColumnMetric(BaseForecastingErrorMetric):
    _tags = {"authors": "skcombine developers", "maintainers": "skcombine developers"}

    def _measure(self, actual: Floats, forecast: Floats, weights: Floats, index: pd.Index) -> float:
        raise NotImplementedError

    def _evaluate(self, y_true: pd.DataFrame, y_pred: pd.DataFrame, **kwargs: ArrayLike) -> Any:
        given = kwargs.get("sample_weight")
        weights = np.ones(len(y_true)) if given is None else np.asarray(given, dtype=float)
        actual, forecast = y_true.to_numpy(dtype=float), y_pred.to_numpy(dtype=float)
        if (bad := ~np.isfinite(actual + forecast).all(axis=1)).any():
            raise ValueError(f"A value is NaN or infinite at {timestamp_text(y_true.index[bad][0])}. Drop that row.")
        values = [self._measure(*pair, weights, y_true.index) for pair in zip(actual.T, forecast.T, strict=True)]
        return self._handle_multioutput(pd.Series(values, index=y_true.columns), self.multioutput)


class TheilInequalityCoefficient(_ColumnMetric):
    """Theil's inequality coefficient, which is 0 for a perfect forecast and 1 at worst.

    The coefficient is ``rms(actual - forecast) / (rms(actual) + rms(forecast))``, where rms is the root mean square.

    Parameters
    ----------
    multioutput, multilevel, by_index
        As in sktime's metrics.

    References
    ----------
    Theil (1961); Xu Gang and Wang Weiguo (2010).

    Examples
    --------
    >>> import numpy as np
    >>> from skcombine.metrics import TheilInequalityCoefficient
    >>> theil = TheilInequalityCoefficient()
    >>> round(float(theil(np.array([17731.4, 19387.6]), np.array([15394.89, 16442.34]))), 6)
    0.077043
    """

    def _measure(self, actual: Floats, forecast: Floats, weights: Floats, index: pd.Index) -> float:
        actual, forecast = actual * np.sqrt(weights), forecast * np.sqrt(weights)
        size = root_mean_square(actual) + root_mean_square(forecast)
        return root_mean_square(actual - forecast) / size if size else 0.0

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, object]]:
        return [{}, {"multioutput": "raw_values"}]


class MeanWorstPercentageError(_ColumnMetric):
    """The mean of the ``k`` largest absolute percentage errors, as a fraction.

    A ``sample_weight`` multiplies each error before the largest are picked.

    Parameters
    ----------
    k : int, default=10
        The number of errors to average. If there are fewer than ``k`` errors, all the errors are averaged.
    multioutput, multilevel, by_index
        As in sktime's metrics.

    References
    ----------
    Wu (2018), whose measure for load forecasts has k = 10.

    Examples
    --------
    >>> import numpy as np
    >>> from skcombine.metrics import MeanWorstPercentageError
    >>> float(MeanWorstPercentageError(k=2)(np.array([4, 4, 4]), np.array([4, 5, 2])))
    0.375
    """

    def __init__(
        self,
        k: int = 10,
        multioutput: Any = "uniform_average",
        multilevel: str = "uniform_average",
        by_index: bool = False,
    ) -> None:
        self.k = k
        super().__init__(multioutput=multioutput, multilevel=multilevel, by_index=by_index)

    def _measure(self, actual: Floats, forecast: Floats, weights: Floats, index: pd.Index) -> float:
        check_integer("k", self.k)
        if (actual == 0).any():
            raise ValueError(
                f"A percentage error divides by the actual, which is zero at {timestamp_text(index[actual == 0][0])}. "
                "Drop that row, or use a measure in the data's units."
            )
        return float(np.sort(weights * np.abs((actual - forecast) / actual))[-self.k :].mean())

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, object]]:
        return [{}, {"k": 2}]
