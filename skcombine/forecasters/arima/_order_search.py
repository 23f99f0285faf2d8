"""Box and Jenkins' identification: how often to difference, and which orders fit best."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from skcombine._core.data.arrays import Floats, magnitude
from skcombine.forecasters.arima import _maths_tests as series_tests
from skcombine.forecasters.arima._maths import Arima
from skcombine.forecasters.arima._maths_fit import FINE, ROUGH, Estimate, Orders, Problem
from skcombine.forecasters.features._maths_seasonal import decompose

Order = tuple[int, int, int]
Row = dict[str, Any]

MAX_ORDER = 30
_STRONG_SEASON = 0.3  # its share of the detrended variance
_INVERTIBLE = 0.97  # the most for a partial autocorrelation of the moving average


@dataclass(frozen=True)
class Candidate:
    order: Order
    seasonal_order: Order
    constant: bool

    @property
    def orders(self) -> Orders:
        return self.order[0], self.order[2], self.seasonal_order[0], self.seasonal_order[2]

    def lead(self, period: int) -> int:
        return self.order[1] + period * self.seasonal_order[1]

    def size(self, regressors: int) -> int:
        return sum(self.orders) + self.constant + regressors + 1

    def points_needed(self, regressors: int, period: int) -> int:
        return self.lead(period) + period * max(self.orders[2:]) + self.size(regressors) + 2


def is_constant(values: Floats, series: Floats) -> bool:
    return bool(np.ptp(values) <= 1e-12 * magnitude(series))


def less_regression(y: Floats, X: Floats) -> Floats:
    """y less the effect of X, which is estimated on differences so that shared trends do not count."""
    if not X.shape[1]:
        return y
    problem, white = Problem(y, X, 1, 0, 1, True), (0, 0, 0, 0)
    return y - X @ problem.model(Estimate(white, problem.starts(white)[0], 0.0, True)).slopes


def seasonal_test(series: Floats, period: int) -> Row:
    """The F test of the seasonal indices. A season is differenced away if it is strong, and the changes show it."""
    if len(series) < 2 * period + 6 or is_constant(np.diff(series), series):
        return {"statistic": np.nan, "p_value": np.nan, "strength": np.nan, "difference": False}
    season = decompose(series, period, False, 1.0)
    # F less one is the indices' variance over that of their noise, which falls with the number of repeats.
    excess = max(season.strength - 1, 0)
    strength = excess / (excess + len(series) / period - 1)
    is_strong = season.p_value < 0.01 and strength > _STRONG_SEASON
    # The test takes the noise for white, so a smooth wander can pass it. Its changes seldom do.
    is_strong = is_strong and decompose(np.diff(series), period, False, 1.0).p_value < 0.001
    return {"statistic": season.strength, "p_value": season.p_value, "strength": strength, "difference": is_strong}


def adf_tests(series: Floats, d: int) -> list[Row]:
    values = np.diff(series, d)
    if is_constant(values, series):
        return [{"differences": d, "regression": "constant series", "stationary": True}]
    if len(values) < 6:
        return [{"differences": d, "regression": "too short to test", "stationary": False}]
    # A level that is stationary only around a trend still needs differencing. For differences the
    # trend is allowed, as in Wang's paper, because one difference too many costs more.
    tests = []
    for regression in ("c", "ct") if d else ("c",):
        test = series_tests.adf(values, regression, None)
        tests.append({"differences": d, "regression": regression, **test, "stationary": test["p_value"] < 0.05})
    return tests


def choose_differencing(series: Floats, most: int) -> tuple[int, list[Row]]:
    tests: list[Row] = []
    for d in range(most + 1):
        tests += adf_tests(series, d)
        # ADF has little power on short or seasonal series. A difference that adds variance is one too many.
        spreads = [np.std(np.diff(series, count) / magnitude(series)) for count in (d, d + 1)]
        if any(test["stationary"] for test in tests) or (d and spreads[1] > spreads[0]):
            break
    return d, tests


class Comparison:
    """Candidates, all scored on the points that the most differenced one leaves."""

    def __init__(self, y: Floats, X: Floats, period: int, candidates: list[Candidate]) -> None:
        self._y, self._X, self._period = y, X, period
        self._problems: dict[tuple[int, int, bool], Problem] = {}
        self._estimates: dict[Candidate, Estimate] = {}
        leads = [one.lead(period) for one in candidates if one.points_needed(X.shape[1], period) <= len(y)]
        self._count = len(y) - max(leads, default=0)
        self.rows = {candidate: self._tried(candidate) for candidate in candidates}

    def best(self, criterion: str, is_wary: bool) -> tuple[Row, Arima] | None:
        """``is_wary`` passes over a moving average that undoes a difference, and so carries on a fixed line."""

        def rank(candidate: Candidate) -> tuple[Any, ...]:
            row = self.rows[candidate]
            return not row["converged"], is_wary and not row["invertible"], round(row[criterion], 6)

        if not self._estimates:
            return None
        best = min(self._estimates, key=rank)
        estimate = self._problem(best).estimate(best.orders, self._estimates[best].x, FINE)
        self.rows[best] |= self._scores(best, estimate)
        return self.rows[best], self._problem(best).model(estimate)

    def _problem(self, candidate: Candidate) -> Problem:
        d, seasonal_d, constant = key = (candidate.order[1], candidate.seasonal_order[1], candidate.constant)
        if key not in self._problems:
            self._problems[key] = Problem(self._y, self._X, d, seasonal_d, self._period, constant)
        return self._problems[key]

    def _tried(self, candidate: Candidate) -> Row:
        row = {**vars(candidate), "converged": False, "error": None}
        if len(self._y) < (needed := candidate.points_needed(self._X.shape[1], self._period)):
            return {**row, "error": f"it needs at least {needed} points"}
        if max(candidate.order) > MAX_ORDER:
            return {**row, "error": f"orders are limited to {MAX_ORDER}"}
        problem = self._problem(candidate)
        estimates = [problem.estimate(candidate.orders, start, ROUGH) for start in self._starts(candidate)]
        least = min(estimate.loss for estimate in estimates)
        if least == np.inf:
            return {**row, "error": "its likelihood is not finite"}
        self._estimates[candidate] = best = next(one for one in estimates if one.loss <= least * (1 + 1e-9))
        is_invertible = bool(np.abs(best.parts()[1]).max(initial=0) < _INVERTIBLE)
        return {**row, **self._scores(candidate, best), "converged": best.converged, "invertible": is_invertible}

    def _starts(self, candidate: Candidate) -> list[Floats]:
        """In a grid, the best model with one term fewer is start enough."""
        smaller = []
        for place, order in enumerate(candidate.orders):
            if order:
                p, q, seasonal_p, seasonal_q = (size - (j == place) for j, size in enumerate(candidate.orders))
                orders = (p, candidate.order[1], q), (seasonal_p, candidate.seasonal_order[1], seasonal_q)
                smaller.append(self._estimates.get(Candidate(*orders, candidate.constant)))
        if smaller and all(smaller):
            return [min(smaller, key=lambda one: round(np.log(one.loss + 1e-300), 9)).widened(candidate.orders)]  # type: ignore[union-attr]
        return self._problem(candidate).starts(candidate.orders)

    def _scores(self, candidate: Candidate, estimate: Estimate) -> Row:
        count, size = self._count, candidate.size(self._X.shape[1])
        likelihood = self._problem(candidate).log_likelihood(estimate, count)
        aic = 2 * size - 2 * likelihood
        aicc = aic + 2 * size * (size + 1) / (count - size - 1) if count > size + 1 else np.inf
        return {"log_likelihood": likelihood, "aic": aic, "aicc": aicc, "bic": size * np.log(count) - 2 * likelihood}
