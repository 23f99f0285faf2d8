"""The Box-Jenkins procedure: test for unit roots, difference the series, compare orders and check the residuals."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.data.history import Covariates, History
from skcombine._core.data.seasons import season_length
from skcombine._core.model.base import RecursiveModel, future_numbers, spread
from skcombine._core.model.capabilities import FEW_ORIGINS, MemberCapabilities
from skcombine._core.runtime.checks import check_choice, check_integer, is_integer
from skcombine._core.storage.saving import saved
from skcombine._sktime.forecaster import Forecaster, fitted_attribute
from skcombine.exceptions import ModelFitWarning, SkcombineWarning
from skcombine.forecasters.arima import _order_search as search
from skcombine.forecasters.arima._maths import Arima, differenced
from skcombine.forecasters.arima._maths_tests import ljung_box
from skcombine.forecasters.arima._order_search import MAX_ORDER, Candidate, Order

MAX_CANDIDATES = 200
_MAX_SEASONAL_ORDER = 2
# The season's length in rows is limited, because the size of the state's covariance matrix grows with the square of
# that length.
_LONGEST_SEASON = 400
_NO_SEASON = (0, 0, 0)


def _regression_data(history: History, log: bool, start: int = 0) -> tuple[Floats, Floats]:
    y = history.logs(start) if log else history.y[start:]
    return y, history.X.numbers(slice(start, None)) if history.X else np.empty((len(y), 0))


@saved("box_jenkins")
@dataclass(frozen=True)
class BoxJenkinsModel(RecursiveModel):
    arima: Arima
    log: bool
    chosen: dict[str, Any]
    candidates: list[dict[str, Any]]
    adf: list[dict[str, Any]]
    initial: Any
    state: Any
    seen: int = 0
    seasonal_test: dict[str, Any] | None = None

    def warnings(self) -> list[SkcombineWarning]:
        if self.chosen["converged"]:
            return []
        return [
            ModelFitWarning(f"ARIMA{self.chosen['order']} did not converge, and no candidate did. Try a lower order.")
        ]

    def run(self, state: Any, history: History, start: int) -> tuple[Any, Floats]:
        d = self.arima.lead
        y, X = _regression_data(history, self.log, max(start - d, 0))
        state, errors, _ = self.arima.filter(y - X @ self.arima.slopes, state)
        predicted = np.concatenate([np.full(0 if start else d, np.nan), y[d:] - errors])
        return state, np.exp(predicted) if self.log else predicted

    def _means(self, history: History, steps: Ints, future: Covariates | None) -> Floats:
        y, X = _regression_data(history, self.log, len(history) - self.arima.lead)
        means = self.arima.forecast(y - X @ self.arima.slopes, self.state, steps[-1])[steps - 1]
        return means + future_numbers(future, steps - 1) @ self.arima.slopes if history.X else means

    def forecast(self, history: History, steps: Ints, future: Covariates | None) -> Floats:
        means = self._means(history, steps, future)
        return np.exp(means) if self.log else means

    def quantiles(self, history: History, steps: Ints, future: Covariates | None, levels: Floats) -> Floats:
        values = spread(
            self._means(history, steps, future), self.arima.scales(self.state, steps[-1])[steps - 1], levels
        )
        return np.exp(values) if self.log else values


class BoxJenkinsForecaster(Forecaster):
    """Seasonal ARIMA, with the differencing chosen by tests and the orders by an information criterion.

    With X, the model is a regression with ARIMA errors. The parameters are estimated by exact maximum likelihood.

    Parameters
    ----------
    order : (p, d, q), optional
        The only order to fit. The model then has no seasonal terms unless ``sp`` or ``seasonal_order`` is given.
    candidates : list of (p, d, q), optional
        The orders to compare, at most 200. All the candidates are scored on the observations that remain after the
        highest d, so that candidates with different d are comparable. The default grid has every p up to ``max_p`` with
        every q up to ``max_q``.
    log : bool, default=False
        Whether to model the logarithm of y. Forecasts are transformed back without bias adjustment.
    d : int, optional
        The number of differences in the default grid. None takes the fewest differences, up to 2, after which the
        augmented Dickey-Fuller (ADF) test rejects a unit root at the 5% level. A second difference is taken only if it
        lowers the variance.
    drift : bool, optional
        Whether the differenced series has a mean. None lets the criterion decide in the default grid when the ordinary
        and seasonal differences total one, or when the differenced series is constant. In other cases None means False.
        A model without any difference always has a mean.
    criterion : {"aicc", "aic", "bic"}, default="aicc"
    max_p, max_q : int, default=2
    sp : int up to 400, optional
        The number of rows in a season, or 1 for no season. None infers the number from the index, and ignores an
        inferred season of more than 400 rows.
    seasonal_order : (P, D, Q), optional
        The only seasonal order to fit. None compares the seasonal orders up to ``max_seasonal_p`` and
        ``max_seasonal_q``, if the series spans at least two seasons.
    seasonal_d : {0, 1}, optional
        The number of seasonal differences when seasonal orders are compared. None takes one difference if the season is
        strong; see ``seasonal_test_``.
    max_seasonal_p, max_seasonal_q : int up to 2, default=1

    Attributes
    ----------
    order_, seasonal_order_ : tuple
    sp_ : int
    ar_, ma_, seasonal_ar_, seasonal_ma_, coef_ : ndarray
        ``coef_`` holds the regression coefficients of the columns of X.
    mean_, sigma_ : float
        The mean of the differenced series, and the standard deviation of the errors.
    log_likelihood_ : float
        The log-likelihood of the chosen model. With ``log=True``, it refers to the natural logarithm of y.
    candidates_ : DataFrame
        A row for each candidate, with its information criteria or the ``error`` that it failed with. The column
        ``invertible`` is False if the moving average is close to non-invertible, and the default grid passes over such
        candidates.
    adf_ : DataFrame
        The ADF tests of the series and its differences, up to the d in use, after any seasonal difference.
    seasonal_test_ : Series
        The F test of the seasonal indices, and their ``strength``, which is their share of the detrended series'
        variance. The result is empty if no test was needed.
    ljung_box_ : DataFrame
        The Ljung-Box test that the residuals are white noise. A small ``p_value`` means that autocorrelation remains.

    References
    ----------
    Box and Jenkins (1970); Wang Tao for the procedure; Melard (1984) for the likelihood; and Wang, Smith and
    Hyndman (2006) for the strength of a season.

    Examples
    --------
    >>> from skcombine import BoxJenkinsForecaster
    >>> from skcombine.datasets import load_shanghai_electricity
    >>> arima = BoxJenkinsForecaster(order=(2, 2, 1), log=True).fit(load_shanghai_electricity())
    >>> arima.predict(fh=[1, 2]).round().tolist()
    [1603.0, 1670.0]
    >>> from sktime.datasets import load_airline
    >>> airline = BoxJenkinsForecaster(log=True).fit(load_airline())
    >>> airline.order_, airline.seasonal_order_, airline.sp_
    ((0, 1, 1), (0, 1, 1), 12)
    """

    _tags = {"capability:exogenous": True, "capability:pred_int": True}
    _as_member = MemberCapabilities(origins=FEW_ORIGINS)
    _smaller_model = "give a lower order"

    ar_ = fitted_attribute("arima.ar")
    ma_ = fitted_attribute("arima.ma")
    sp_ = fitted_attribute("arima.period")
    coef_ = fitted_attribute("arima.slopes")
    mean_ = fitted_attribute("arima.mean")
    sigma_ = fitted_attribute("arima.sigma")

    def __init__(
        self,
        order: Order | None = None,
        candidates: Sequence[Order] | None = None,
        log: bool = False,
        d: int | None = None,
        drift: bool | None = None,
        criterion: str = "aicc",
        max_p: int = 2,
        max_q: int = 2,
        sp: int | None = None,
        seasonal_order: Order | None = None,
        seasonal_d: int | None = None,
        max_seasonal_p: int = 1,
        max_seasonal_q: int = 1,
    ) -> None:
        self.order = order
        self.candidates = candidates
        self.log = log
        self.d = d
        self.drift = drift
        self.criterion = criterion
        self.max_p = max_p
        self.max_q = max_q
        self.sp = sp
        self.seasonal_order = seasonal_order
        self.seasonal_d = seasonal_d
        self.max_seasonal_p = max_seasonal_p
        self.max_seasonal_q = max_seasonal_q
        super().__init__()

    def _given_orders(self) -> list[Any] | None:
        if self.order is not None:
            return [self.order]
        return None if self.candidates is None else list(self.candidates)

    def _check_params(self) -> None:
        check_choice("log", self.log, (False, True))
        check_choice("drift", self.drift, (None, False, True))
        check_choice("criterion", self.criterion, ("aicc", "aic", "bic"))
        check_integer("d", self.d, 0, 3, optional=True)
        check_integer("max_p", self.max_p, 0, MAX_ORDER)
        check_integer("max_q", self.max_q, 0, MAX_ORDER)
        check_integer("sp", self.sp, 1, _LONGEST_SEASON, optional=True)
        check_integer("seasonal_d", self.seasonal_d, 0, 1, optional=True)
        check_integer("max_seasonal_p", self.max_seasonal_p, 0, _MAX_SEASONAL_ORDER)
        check_integer("max_seasonal_q", self.max_seasonal_q, 0, _MAX_SEASONAL_ORDER)
        if self.seasonal_order is not None:
            if not _is_order(self.seasonal_order) or max(self.seasonal_order) > _MAX_SEASONAL_ORDER:
                raise ValueError(
                    f"seasonal_order is three whole numbers (P, D, Q) from 0 to {_MAX_SEASONAL_ORDER}, but got "
                    f"{self.seasonal_order!r}. Give the season's length as sp."
                )
            if self.seasonal_d is not None:
                raise ValueError("seasonal_order and seasonal_d each settle the seasonal differencing. Give only one.")
        if sum(value is not None for value in (self.order, self.candidates, self.d)) > 1:
            raise ValueError("order, candidates and d each settle the differencing. Give only one of them.")
        orders = self._given_orders()
        count = (self.max_p + 1) * (self.max_q + 1) if orders is None else len(orders)
        if not 1 <= count <= MAX_CANDIDATES:
            raise ValueError(
                f"There are {count} candidate orders, but the limit is 1 to {MAX_CANDIDATES}. "
                "Change candidates, or lower max_p and max_q."
            )
        for order in orders or []:
            if not _is_order(order):
                raise ValueError(f"An order is three non-negative whole numbers (p, d, q), but got {order!r}.")

    def _insists_on_season(self) -> bool:
        return bool(self.seasonal_d) or (self.seasonal_order is not None and any(self.seasonal_order))

    def _period(self, history: History) -> int:
        period = season_length(self.sp, history.axis)
        if self._insists_on_season():
            if not 1 < period <= _LONGEST_SEASON:
                raise ValueError(
                    f"A seasonal order needs a season of 2 to {_LONGEST_SEASON} rows, but it is {period}. Give sp."
                )
            return period
        is_wanted = self.seasonal_order is None and (self.sp is not None or self._given_orders() is None)
        return period if is_wanted and period <= _LONGEST_SEASON and len(history) >= 2 * period else 1

    def _min_points(self, history: History, steps: Ints) -> int:
        regressors, period = len(history.X.columns) if history.X else 0, self._period(history)
        seasonal_p, seasonal_d, seasonal_q = (
            (0, self.seasonal_d or 0, 0) if self.seasonal_order is None else self.seasonal_order
        )
        extra = regressors + period * (seasonal_d + max(seasonal_p, seasonal_q)) + seasonal_p + seasonal_q
        orders = self._given_orders()
        if orders is None:
            return extra + (8 if self.d is None else self.d + 4)
        return extra + min(sum(order) + int(bool(self.drift) or order[1] + seasonal_d == 0) for order in orders) + 3

    def _seasonal_orders(self, series: Floats, period: int) -> tuple[list[Any], dict[str, Any] | None]:
        if period == 1 or self.seasonal_order is not None:
            return [_NO_SEASON if self.seasonal_order is None else self.seasonal_order], None
        test = search.seasonal_test(series, period) if self.seasonal_d is None else None
        seasonal_d = self.seasonal_d if test is None else test["difference"]
        return list(product(range(self.max_seasonal_p + 1), [seasonal_d], range(self.max_seasonal_q + 1))), test

    def _estimate(self, history: History, steps: Ints) -> BoxJenkinsModel:
        (y, X), period = _regression_data(history, self.log), self._period(history)
        orders, drifts = self._given_orders(), [bool(self.drift)]
        series = search.less_regression(y, X) if orders is None or period > 1 else y
        seasonal_orders, seasonal_test = self._seasonal_orders(series, period)
        seasonal_d = int(seasonal_orders[0][1])
        tests: list[dict[str, Any]] = []
        if orders is None:
            d = self.d
            if d is None:
                d, tests = search.choose_differencing(differenced(series, 0, seasonal_d, period), 2 - seasonal_d)
            orders = list(product(range(self.max_p + 1), [d], range(self.max_q + 1)))
            is_exact = search.is_constant(differenced(y, d, seasonal_d, period), y)
            if self.drift is None and (d + seasonal_d == 1 or is_exact):
                drifts = [False, True]
        candidates = dict.fromkeys(
            Candidate(_whole(order), _whole(seasonal_order), bool(drift or order[1] + seasonal_d == 0))
            for seasonal_order, order, drift in product(seasonal_orders, orders, drifts)
        )
        comparison = search.Comparison(y, X, period, list(candidates))
        best, rows = comparison.best(self.criterion, self._given_orders() is None), list(comparison.rows.values())
        if best is None:
            raise ValueError(
                f"No ARIMA candidate could be fitted on the {len(y)} points ending at {history.label(len(y) - 1)}. "
                f"The first, {rows[0]['order']}, failed because {rows[0]['error']}. Try a lower order."
            )
        chosen, fit = best
        initial = fit.initial_state()
        model = BoxJenkinsModel(fit, bool(self.log), chosen, rows, tests, initial, initial, 0, seasonal_test)
        return model.advance(history)

    @property
    def order_(self) -> Order:
        return self._model.chosen["order"]

    @property
    def seasonal_order_(self) -> Order:
        return self._model.chosen.get("seasonal_order", _NO_SEASON)

    @property
    def seasonal_ar_(self) -> Floats:
        return np.array(self._model.arima.seasonal_ar, dtype=float)

    @property
    def seasonal_ma_(self) -> Floats:
        return np.array(self._model.arima.seasonal_ma, dtype=float)

    @property
    def seasonal_test_(self) -> pd.Series:
        return pd.Series(self._model.seasonal_test, dtype=object)

    @property
    def log_likelihood_(self) -> float:
        return self._model.chosen["log_likelihood"]

    @property
    def candidates_(self) -> pd.DataFrame:
        columns = ["order", "constant", "log_likelihood", "aic", "aicc", "bic", "converged", "error"]
        rows = [{"seasonal_order": _NO_SEASON, **row} for row in self._model.candidates]
        return pd.DataFrame(rows, columns=[*columns, "seasonal_order", "invertible"])

    @property
    def adf_(self) -> pd.DataFrame:
        model = self._model
        tests = model.adf
        if not tests:
            series = search.less_regression(*_regression_data(self._shown(), model.log))
            series = differenced(series, 0, model.arima.seasonal_d, model.arima.period)
            tests = [test for d in range(model.arima.d + 1) for test in search.adf_tests(series, d)]
        return pd.DataFrame(tests, columns=["differences", "regression", "statistic", "p_value", "lags", "stationary"])

    @property
    def ljung_box_(self) -> pd.DataFrame:
        model = self._model
        y, X = _regression_data(self._shown(), model.log)
        _, errors, variances = model.arima.filter(y - X @ model.arima.slopes, model.initial)
        residuals = errors / np.sqrt(variances) * (model.arima.sigma > 0)
        terms = sum(self.order_[::2] + self.seasonal_order_[::2])
        # With a season of more than five rows, the test covers two seasons of lags, but at most a third of the number
        # of residuals. It always covers more lags than the model has terms.
        lags = max(min(2 * self.sp_, len(residuals) // 3), terms + 1) if self.sp_ > 5 else None
        return pd.DataFrame(ljung_box(residuals, lags, terms))

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, object]]:
        return [{"order": (1, 1, 0)}, {"max_p": 0, "max_q": 0, "sp": 3}]


def _is_order(order: Any) -> bool:
    return np.shape(order) == (3,) and all(is_integer(part) and part >= 0 for part in order)


def _whole(order: Any) -> Order:
    return int(order[0]), int(order[1]), int(order[2])
