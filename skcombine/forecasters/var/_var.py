"""Vector autoregression, for use alone or as a combiner's member beside univariate models."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.data.history import Covariates, History
from skcombine._core.model.base import Model, spread
from skcombine._core.model.capabilities import MemberCapabilities
from skcombine._core.runtime.checks import check_choice, check_integer
from skcombine._core.storage.saving import saved
from skcombine._sktime.forecaster import Forecaster, fitted_attribute
from skcombine.exceptions import ModelFitWarning, SkcombineWarning
from skcombine.forecasters.var import _maths as var


def _variables(history: History, log: bool, start: int = 0) -> Floats:
    """Return the VAR's variables from the row ``start`` on: the columns of y, and then the columns of X."""
    y = history.logs(start) if log else history.y[start:]
    if history.X is None:
        return y.reshape(len(y), -1)
    X = history.X.numbers(slice(start, None))
    if log and (X <= 0).any():
        row, column = np.argwhere(X <= 0)[0]
        raise ValueError(
            f"log=True needs positive values, but X's column {history.X.columns[column]!r} is {X[row, column]:g} "
            f"at {history.label(start + row)}. Set log=False, or correct that value."
        )
    return np.column_stack([y, np.log(X) if log else X])


@saved("var")
@dataclass(frozen=True)
class VARModel(Model):
    intercept: Floats
    coefficients: Floats
    error_root: Floats
    log: bool

    @property
    def lags(self) -> int:
        return len(self.coefficients)

    @property
    def roots(self) -> Floats:
        return var.roots(self.coefficients)

    @property
    def is_stable(self) -> bool:
        return bool(abs(self.roots[0]) < 1)

    def warnings(self) -> list[SkcombineWarning]:
        if self.is_stable:
            return []
        return [
            ModelFitWarning(
                f"The VAR is unstable: its largest root has modulus {abs(self.roots[0]):.3f}, so long forecasts may "
                "explode. Use fewer lags or variables, or difference the data."
            )
        ]

    def advance(self, history: History) -> VARModel:
        self._recent(history)  # Invalid rows are refused now, during the update, rather than at the next forecast.
        return self

    def _recent(self, history: History) -> Floats:
        return _variables(history, self.log, len(history) - self.lags)

    def _targets(self, history: History, values: Floats) -> Floats:
        values = values[:, 0] if history.y.ndim == 1 else values[:, : history.y.shape[1]]
        return np.exp(values) if self.log else values

    def _path(self, history: History, steps: Ints) -> Floats:
        return var.forecast(self.intercept, self.coefficients, self._recent(history), steps[-1])[steps - 1]

    def forecast(self, history: History, steps: Ints, future: Covariates | None) -> Floats:
        return self._targets(history, self._path(history, steps))

    def quantiles(self, history: History, steps: Ints, future: Covariates | None, levels: Floats) -> Floats:
        scale = var.forecast_scale(self.coefficients, self.error_root, steps[-1])[steps - 1]
        return self._targets(history, spread(self._path(history, steps), scale, levels))

    def fitted(self, history: History) -> Floats:
        data = _variables(history, self.log)
        solution = np.vstack([self.intercept, *self.coefficients.transpose(0, 2, 1)])
        values = np.full(data.shape, np.nan)
        values[self.lags :] = var.lagged(data, self.lags, self.lags) @ solution
        return self._targets(history, values)


class VARForecaster(Forecaster):
    """Vector autoregression with a constant, estimated by statsmodels.

    If y is a DataFrame, the model forecasts every column. If X is given, y and X are modelled jointly, and the
    forecasts of y are returned. The model forecasts X internally, so future values of X are neither needed nor read.
    For a single series without X, the model is a univariate autoregression.

    Parameters
    ----------
    lags : int, optional
        The lag order. None chooses an order of at least 1 by ``criterion``.
    log : bool, default=False
        Whether to model the logarithms of all the variables. The forecasts are then medians.
    criterion : {"bic", "aic", "hq", "lr", "agreement"}, default="bic"
        The criterion that chooses the lag order. "agreement" is Xu and Wang's rule, which takes the order on which the
        likelihood-ratio test, AIC and HQ agree. If the three differ, their median is taken.
    max_lags : int, optional
        The highest order to try. None chooses that limit from the numbers of rows and variables.

    Attributes
    ----------
    lags_ : int
    intercept_ : ndarray of shape (k,)
    coefficients_ : ndarray of shape (lags, k, k)
        The variables are in the order of y's columns, and then X's columns.
    roots_ : ndarray
        The eigenvalues of the companion matrix, largest modulus first. ``fit`` warns unless all the eigenvalues are
        inside the unit circle.
    is_stable_ : bool

    References
    ----------
    Sims (1980); Xu Gang and Wang Weiguo (2010) for its use on electricity.

    Examples
    --------
    >>> from statsmodels.datasets import macrodata
    >>> from skcombine import VARForecaster
    >>> data = macrodata.load_pandas().data[["unemp", "infl", "tbilrate"]]
    >>> VARForecaster(lags=2).fit(data).predict(fh=[1, 2]).shape
    (2, 3)
    """

    _tags = {
        "capability:exogenous": True,
        "capability:multivariate": True,
        "capability:pred_int": True,
    }

    _as_member = MemberCapabilities(forecasts_X=True)
    _smaller_model = "use fewer lags or variables"

    lags_ = fitted_attribute("lags")
    intercept_ = fitted_attribute("intercept")
    coefficients_ = fitted_attribute("coefficients")
    roots_ = fitted_attribute("roots")
    is_stable_ = fitted_attribute("is_stable")

    def __init__(
        self, lags: int | None = None, log: bool = False, criterion: str = "bic", max_lags: int | None = None
    ) -> None:
        self.lags = lags
        self.log = log
        self.criterion = criterion
        self.max_lags = max_lags
        super().__init__()

    def _check_params(self) -> None:
        check_integer("lags", self.lags, 1, var.MAX_LAGS, optional=True)
        check_integer("max_lags", self.max_lags, 1, var.MAX_LAGS, optional=True)
        check_choice("log", self.log, (False, True))
        check_choice("criterion", self.criterion, (*var.CRITERIA, "agreement"))

    def _min_points(self, history: History, steps: Ints) -> int:
        count = len(history.names) + (len(history.X.columns) if history.X else 0)
        if self.lags is None and self.max_lags:
            return var.rows_needed(count, self.max_lags, freedom=count)
        return var.rows_needed(count, self.lags or 1)

    def _estimate(self, history: History, steps: Ints) -> VARModel:
        data = _variables(history, self.log)
        lags = self.lags or self.max_lags or var.default_max_lags(*data.shape)
        if self.lags is None and lags > 1:
            lags = max(var.choose_lags(var.lag_criteria(data, lags), self.criterion), 1)
        return VARModel(*var.estimate(data, int(lags)), bool(self.log))

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, object]]:
        return [{}, {"lags": 2}]
