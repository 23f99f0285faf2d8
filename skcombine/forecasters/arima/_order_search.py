"""Box-Jenkins model identification: the choice of the number of differences and of the ARMA orders."""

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
_STRONG_SEASON = 0.3  # A season is strong if its share of the detrended series' variance is above this value.
# A moving average counts as invertible if all its partial autocorrelations are below this in absolute value.
_INVERTIBLE = 0.97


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
    """Return y minus the effect of X. The effect is estimated on first differences, so shared trends do not count."""
    if not X.shape[1]:
        return y
    problem, white = Problem(y, X, 1, 0, 1, True), (0, 0, 0, 0)
    return y - X @ problem.model(Estimate(white, problem.starts(white)[0], 0.0, True)).slopes


def seasonal_test(series: Floats, period: int) -> Row:
    """Run the F test of the seasonal indices, and decide whether to take a seasonal difference.

    The difference is taken if the season is significant and strong, and is significant in the first differences too.
    """
    if len(series) < 2 * period + 6 or is_constant(np.diff(series), series):
        return {"statistic": np.nan, "p_value": np.nan, "strength": np.nan, "difference": False}
    season = decompose(series, period, False, 1.0)
    # ``season.strength`` is the F statistic. F - 1 estimates the variance of the indices divided by the variance of
    # their sampling noise, and that noise falls as the number of observed cycles grows.
    excess = max(season.strength - 1, 0)
    strength = excess / (excess + len(series) / period - 1)
    is_strong = season.p_value < 0.01 and strength > _STRONG_SEASON
    # The F test assumes white noise, so a smooth random wander can seem seasonal. The first differences of such a
    # series seldom do.
    is_strong = is_strong and decompose(np.diff(series), period, False, 1.0).p_value < 0.001
    return {"statistic": season.strength, "p_value": season.p_value, "strength": strength, "difference": is_strong}


def adf_tests(series: Floats, d: int) -> list[Row]:
    values = np.diff(series, d)
    if is_constant(values, series):
        return [{"differences": d, "regression": "constant series", "stationary": True}]
    if len(values) < 6:
        return [{"differences": d, "regression": "too short to test", "stationary": False}]
    # An undifferenced series that is stationary only around a trend still needs differencing, so it is tested with a
    # constant alone. A differenced series is also tested with a trend, as in Wang's paper, because one difference too
    # many costs more than one too few.
    tests = []
    for regression in ("c", "ct") if d else ("c",):
        test = series_tests.adf(values, regression, None)
        tests.append({"differences": d, "regression": regression, **test, "stationary": test["p_value"] < 0.05})
    return tests


def choose_differencing(series: Floats, most: int) -> tuple[int, list[Row]]:
    tests: list[Row] = []
    for d in range(most + 1):
        tests += adf_tests(series, d)
        # The ADF test has little power on short or seasonal series. After the first difference, the search therefore
        # also stops if another difference would increase the variance.
        spreads = [np.std(np.diff(series, count) / magnitude(series)) for count in (d, d + 1)]
        if any(test["stationary"] for test in tests) or (d and spreads[1] > spreads[0]):
            break
    return d, tests


class Comparison:
    """A comparison of fitted candidates, all scored on the observations that the most differenced candidate leaves."""

    def __init__(self, y: Floats, X: Floats, period: int, candidates: list[Candidate]) -> None:
        self._y, self._X, self._period = y, X, period
        self._problems: dict[tuple[int, int, bool], Problem] = {}
        self._estimates: dict[Candidate, Estimate] = {}
        leads = [one.lead(period) for one in candidates if one.points_needed(X.shape[1], period) <= len(y)]
        self._count = len(y) - max(leads, default=0)
        self.rows = {candidate: self._tried(candidate) for candidate in candidates}

    def best(self, criterion: str, is_wary: bool) -> tuple[Row, Arima] | None:
        """Refine the best candidate's fit, and return its row and its model, or None if no candidate was fitted.

        Candidates that converged rank first. If ``is_wary``, candidates whose moving average is close to non-invertible
        rank after the others, because such a moving average cancels a difference, and the model then extrapolates a
        deterministic trend.
        """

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
        """Return the starting points of a candidate's search.

        If every model with one term fewer has been fitted, as happens in a grid, the best of those models is the only
        starting point. Otherwise, the default starting points are used.
        """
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
