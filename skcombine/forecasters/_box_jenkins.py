"""The Box-Jenkins procedure: test, difference, compare orders, check the residuals."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from skcombine._core.arrays import Floats, Ints, magnitude
from skcombine._core.checks import check_choice, check_integer, is_integer
from skcombine._core.history import Drivers, History
from skcombine._core.learner import Needs
from skcombine._core.model import RecursiveModel, future_numbers, spread
from skcombine._core.saving import saved
from skcombine._sktime.forecaster import Forecaster, fitted_attribute
from skcombine.forecasters._maths import arima

Order = tuple[int, int, int]

MAX_CANDIDATES = 200
MAX_ORDER = 30
_MAX_AUTOMATIC_D = 2


def _regression_data(history: History, log: bool, start: int = 0) -> tuple[Floats, Floats]:
    y = history.logs(start) if log else history.y[start:]
    return y, history.X.numbers(slice(start, None)) if history.X else np.empty((len(y), 0))


@saved("box_jenkins")
@dataclass(frozen=True)
class BoxJenkinsModel(RecursiveModel):
    arima: arima.Arima
    log: bool
    chosen: dict[str, Any]
    candidates: list[dict[str, Any]]
    adf: list[dict[str, Any]]
    initial: Any
    state: Any
    seen: int = 0

    def concerns(self) -> list[str]:
        if self.chosen["converged"]:
            return []
        return [f"ARIMA{self.chosen['order']} did not converge, and no candidate did. Try a lower order."]

    def run(self, state: Any, history: History, start: int) -> tuple[Any, Floats]:
        d = self.arima.d
        y, X = _regression_data(history, self.log, max(start - d, 0))
        state, errors, _ = self.arima.filter(y - X @ self.arima.slopes, state)
        predicted = np.concatenate([np.full(0 if start else d, np.nan), y[d:] - errors])
        return state, np.exp(predicted) if self.log else predicted

    def _distribution(self, history: History, steps: Ints, future: Drivers | None) -> tuple[Floats, Floats]:
        y, X = _regression_data(history, self.log, len(history) - self.arima.d)
        means, scales = self.arima.forecast(y - X @ self.arima.slopes, self.state, steps[-1])
        effect = future_numbers(future, steps - 1) @ self.arima.slopes if history.X else 0.0
        return means[steps - 1] + effect, scales[steps - 1]

    def forecast(self, history: History, steps: Ints, future: Drivers | None) -> Floats:
        means = self._distribution(history, steps, future)[0]
        return np.exp(means) if self.log else means

    def quantiles(self, history: History, steps: Ints, future: Drivers | None, levels: Floats) -> Floats:
        values = spread(*self._distribution(history, steps, future), levels)
        return np.exp(values) if self.log else values


class BoxJenkinsForecaster(Forecaster):
    """ARIMA with the differencing chosen by ADF tests and the orders by an information criterion.

    With X it is a regression with ARIMA errors. Estimates are statsmodels' exact maximum likelihood.

    Parameters
    ----------
    order : (p, d, q), optional
        Fit this order and no other.
    candidates : list of (p, d, q), optional
        The orders to compare, at most 200. All are scored on the points that the highest d leaves,
        which makes different d comparable. The default is p up to ``max_p`` by q up to ``max_q``.
    log : bool, default=False
        Model the logarithm, and transform back without bias adjustment.
    d : int, optional
        Differences for the default grid. None takes the fewest that pass ADF at 5%, up to 2; the second
        only if it lowers the variance.
    drift : bool, optional
        Whether the differenced series has a mean. None lets the criterion decide in the default grid
        when d is 1, and is otherwise False. With d = 0 there is always a mean.
    criterion : {"aicc", "aic", "bic"}, default="aicc"
    max_p, max_q : int, default=2

    Attributes
    ----------
    order_ : tuple
    ar_, ma_, coef_ : ndarray
        ``coef_`` are the slopes on X.
    mean_, sigma_ : float
        Mean of the differenced series, and standard deviation of the errors.
    log_likelihood_ : float
        On natural logarithms if ``log``.
    candidates_ : DataFrame
        A row per candidate, with its criteria or the ``error`` that it failed with.
    adf_ : DataFrame
        The ADF tests of the series and its differences, up to the d in use.
    ljung_box_ : DataFrame
        The test for white residuals. A small ``p_value`` says that structure is left.

    Examples
    --------
    >>> from skcombine import BoxJenkinsForecaster
    >>> from skcombine.datasets import load_shanghai_electricity
    >>> arima = BoxJenkinsForecaster(order=(2, 2, 1), log=True).fit(load_shanghai_electricity())
    >>> arima.predict(fh=[1, 2]).round().tolist()
    [1603.0, 1670.0]
    """

    _tags = {"capability:exogenous": True, "capability:pred_int": True}
    _needs = Needs(origins=10)
    _smaller_model = "give a lower order"

    ar_ = fitted_attribute("arima.ar")
    ma_ = fitted_attribute("arima.ma")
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
    ) -> None:
        self.order = order
        self.candidates = candidates
        self.log = log
        self.d = d
        self.drift = drift
        self.criterion = criterion
        self.max_p = max_p
        self.max_q = max_q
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
            if np.shape(order) != (3,) or not all(is_integer(part) and part >= 0 for part in order):
                raise ValueError(f"An order is three non-negative whole numbers (p, d, q), but got {order!r}.")

    def _min_points(self, history: History, steps: Ints) -> int:
        regressors = len(history.X.columns) if history.X else 0
        orders = self._given_orders()
        if orders is None:
            return regressors + (8 if self.d is None else self.d + 4)
        return regressors + min(sum(order) + int(bool(self.drift) or order[1] == 0) for order in orders) + 3

    def _estimate(self, history: History, steps: Ints) -> BoxJenkinsModel:
        y, X = _regression_data(history, self.log)
        orders, drifts = self._given_orders(), [bool(self.drift)]
        tests: list[dict[str, Any]] = []
        if orders is None:
            d = self.d
            if d is None:
                d, tests = _choose_differencing(_less_regression(y, X))
            orders = [(p, d, q) for p in range(self.max_p + 1) for q in range(self.max_q + 1)]
            if self.drift is None and (d == 1 or _is_constant(np.diff(y, d), y)):
                drifts = [False, True]
        trials = dict.fromkeys(
            (tuple(map(int, order)), drift or order[1] == 0) for order, drift in product(orders, drifts)
        )
        first = max((order[1] for order, _ in trials if sum(order) + 3 <= len(y)), default=0)
        results = [_try_candidate(y, X, order, constant, first) for order, constant in trials]
        rows = [row for row, _ in results]
        fitted = [(row, fit) for row, fit in results if fit is not None]
        if not fitted:
            raise ValueError(
                f"No ARIMA candidate could be fitted on the {len(y)} points ending at {history.label(len(y) - 1)}. "
                f"The first, {rows[0]['order']}, failed because {rows[0]['error']}. Try a lower order."
            )
        chosen, fit = min(fitted, key=lambda result: (not result[0]["converged"], result[0][self.criterion]))
        initial = fit.initial_state()
        return BoxJenkinsModel(fit, bool(self.log), chosen, rows, tests, initial, initial).advance(history)

    @property
    def order_(self) -> Order:
        return self._model.chosen["order"]

    @property
    def log_likelihood_(self) -> float:
        return self._model.chosen["log_likelihood"]

    @property
    def candidates_(self) -> pd.DataFrame:
        columns = ["order", "constant", "log_likelihood", "aic", "aicc", "bic", "converged", "error"]
        return pd.DataFrame(self._model.candidates, columns=columns)

    @property
    def adf_(self) -> pd.DataFrame:
        model = self._model
        tests = model.adf
        if not tests:
            series = _less_regression(*_regression_data(self._shown(), model.log))
            tests = [test for d in range(model.arima.d + 1) for test in _adf_tests(series, d)]
        return pd.DataFrame(tests, columns=["differences", "regression", "statistic", "p_value", "lags", "stationary"])

    @property
    def ljung_box_(self) -> pd.DataFrame:
        model = self._model
        y, X = _regression_data(self._shown(), model.log)
        _, errors, variances = model.arima.filter(y - X @ model.arima.slopes, model.initial)
        residuals = errors / np.sqrt(variances) * (model.arima.sigma > 0)
        return pd.DataFrame(arima.ljung_box(residuals, None, len(model.arima.ar) + len(model.arima.ma)))

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        return [{"order": (1, 1, 0)}, {"max_p": 0, "max_q": 0}]


def _is_constant(values: Floats, series: Floats) -> bool:
    return bool(np.ptp(values) <= 1e-12 * magnitude(series))


def _less_regression(y: Floats, X: Floats) -> Floats:
    """y less the effect of X, which is estimated on differences so that shared trends do not count."""
    return y - X @ arima.estimate(y, X, (0, 1, 0), True)[0].slopes if X.shape[1] else y


def _adf_tests(series: Floats, d: int) -> list[dict[str, Any]]:
    values = np.diff(series, d)
    if _is_constant(values, series):
        return [{"differences": d, "regression": "constant series", "stationary": True}]
    if len(values) < 6:
        return [{"differences": d, "regression": "too short to test", "stationary": False}]
    # A level that is stationary only around a trend still needs differencing. For differences the
    # trend is allowed, as in Wang's paper, because one difference too many costs more.
    tests = []
    for regression in ("c", "ct") if d else ("c",):
        test = arima.adf(values, regression, None)
        tests.append({"differences": d, "regression": regression, **test, "stationary": test["p_value"] < 0.05})
    return tests


def _choose_differencing(series: Floats) -> tuple[int, list[dict[str, Any]]]:
    tests: list[dict[str, Any]] = []
    for d in range(_MAX_AUTOMATIC_D + 1):
        tests += _adf_tests(series, d)
        # ADF has little power on short or seasonal series. A difference that adds variance is one too many.
        spreads = [np.std(np.diff(series, count) / magnitude(series)) for count in (d, d + 1)]
        if any(test["stationary"] for test in tests) or (d and spreads[1] > spreads[0]):
            break
    return d, tests


def _try_candidate(y: Floats, X: Floats, order: Any, constant: bool, first: int) -> tuple[dict[str, Any], Any]:
    row: dict[str, Any] = {"order": order, "constant": bool(constant), "converged": False, "error": None}
    size = order[0] + order[2] + int(constant) + X.shape[1] + 1
    if len(y) - order[1] < size + 2:
        return {**row, "error": f"it needs at least {size + 2 + order[1]} points"}, None
    if max(order) > MAX_ORDER:
        return {**row, "error": f"orders are limited to {MAX_ORDER}"}, None
    try:
        fit, converged = arima.estimate(y, X, order, constant)
        likelihood = arima.log_likelihood(fit, y - X @ fit.slopes, first, 1e-12 * magnitude(y))
    except (ValueError, ArithmeticError, IndexError) as error:
        return {**row, "error": str(error) or type(error).__name__}, None
    count, aic = len(y) - first, 2 * size - 2 * likelihood
    aicc = aic + 2 * size * (size + 1) / (count - size - 1) if count > size + 1 else np.inf
    scores = {"log_likelihood": likelihood, "aic": aic, "aicc": aicc, "bic": size * np.log(count) - 2 * likelihood}
    return {**row, **scores, "converged": converged}, fit
