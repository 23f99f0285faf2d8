"""Exact maximum likelihood for seasonal ARIMA models with regressors."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from skcombine._core.data.arrays import Floats, magnitude, root_mean_square
from skcombine.forecasters.arima import _maths_likelihood as arma_likelihood
from skcombine.forecasters.arima._maths import Arima, differenced
from skcombine.forecasters.features._maths_marquardt import CONVERGED, LOSS, work_space

Orders = tuple[int, int, int, int]  # The orders are p, q, P and Q.
# These are the search's tolerances in the deviance. ROUGH is used to rank the candidates, and FINE for the model that
# is reported.
ROUGH, FINE = 3e-3, 1e-8
_EDGE = 0.9999  # This is the largest absolute value that a partial autocorrelation may take.


@dataclass(frozen=True)
class Estimate:
    orders: Orders
    x: Floats  # The module ``_maths_likelihood`` describes the layout of this parameter vector.
    loss: float
    converged: bool

    def parts(self) -> list[Floats]:
        """Split ``x`` into the partial autocorrelations of the four polynomials, and the regression coefficients."""
        p, q, seasonal_p, seasonal_q = self.orders
        edges = (0, p, p + q, p + q + seasonal_p, p + q + seasonal_p + seasonal_q, len(self.x))
        return [self.x[start:stop] for start, stop in pairwise(edges)]

    def widened(self, orders: Orders) -> Floats:
        """Return ``x`` padded with zeros, so that this model can be the starting point of a fit of higher orders."""
        *partials, slopes = self.parts()
        padding = [np.zeros(order - len(part)) for part, order in zip(partials, orders, strict=True)]
        return np.concatenate([*(piece for pair in zip(partials, padding, strict=True) for piece in pair), slopes])


class Problem:
    """A differenced series and its regressors, prepared for fitting ARMA models of any order.

    The search works on the residuals of ordinary least squares, scaled to a root mean square of 1, and on an orthogonal
    basis of the regressors. The result therefore does not depend on the units of y or X.
    """

    def __init__(self, y: Floats, X: Floats, d: int, seasonal_d: int, period: int, constant: bool) -> None:
        self._differences = (d, seasonal_d, period)
        w = differenced(y, *self._differences)
        design = np.column_stack([np.full(len(w), float(constant)), differenced(X, *self._differences)])
        self._units = np.array([magnitude(column) for column in design.T])
        basis, sizes, directions = np.linalg.svd(design / self._units, full_matrices=False)
        kept, length = sizes > 1e-9 * max(sizes[0], 1.0), np.sqrt(len(w))
        self._regressors = np.ascontiguousarray(basis[:, kept] * length)
        self._to_coefficients = length * directions[kept].T / sizes[kept] / self._units[:, None]
        self._plain = w @ self._regressors / len(w)
        rest, self._floor = w - self._regressors @ self._plain, 1e-12 * magnitude(y)
        self._unit = unit if (unit := root_mean_square(rest)) > self._floor else 0.0
        self._w = rest / self._unit if self._unit else np.zeros(len(w))

    def estimate(self, orders: Orders, start: Floats, tolerance: float) -> Estimate:
        """Return the local maximum of the likelihood that a search from ``start`` reaches.

        The estimate's loss is infinite if the likelihood cannot be computed at ``start``.
        """
        x, sizes, period = start.copy(), np.array(orders), self._differences[2]
        high = np.where(np.arange(len(x)) < sum(orders), _EDGE, np.inf)
        errors, work = work_space(len(x), len(self._w))
        model = (self._w, self._regressors, x, sizes, period, arma_likelihood.scratch_space(sizes, period))
        arma_likelihood.search(
            *model, np.full(len(x), 0.2), -high, high, tolerance, np.empty(len(self._w)), errors, work
        )
        return Estimate(orders, x, float(work[0, LOSS]) if work[0, LOSS] >= 0 else np.inf, bool(work[0, CONVERGED]))

    def starts(self, orders: Orders) -> list[Floats]:
        """Return the starting points of the search, of which the first is white noise.

        The likelihood of a model with both AR and MA terms can have several local maxima. Such a model gets two more
        starting points, in which the first AR term and the first MA term cancel each other.
        """
        p, q = orders[:2]
        starts = np.zeros((3 if p and q else 1, sum(orders) + self._regressors.shape[1]))
        if p and q:
            starts[1:, [0, p]] = [[0.7], [-0.7]]
        return list(starts)

    def _innovations(self, estimate: Estimate) -> tuple[Floats, Floats]:
        sizes, period, found = np.array(estimate.orders), self._differences[2], np.empty((2, len(self._w)))
        scratch = arma_likelihood.scratch_space(sizes, period)
        arma_likelihood.innovations(self._w, self._regressors, estimate.x, sizes, period, scratch, *found)
        return found[0], found[1]

    def log_likelihood(self, estimate: Estimate, count: int) -> float:
        """Return the log-likelihood of the last ``count`` observations, conditional on the earlier observations.

        Models with different differencing are comparable when they are scored with the same ``count``.
        """
        if count == len(self._w):
            sigma, logs = np.sqrt(estimate.loss / count), 0.0
        else:
            errors, variances = (values[-count:] for values in self._innovations(estimate))
            sigma, logs = root_mean_square(errors / np.sqrt(variances)), np.log(variances).sum()
        return float(-count * (np.log(max(self._unit * sigma, self._floor)) + (1 + np.log(2 * np.pi)) / 2) - logs / 2)

    def model(self, estimate: Estimate) -> Arima:
        *partials, slopes = estimate.parts()
        ar, ma, seasonal_ar, seasonal_ma = map(terms_of, partials)
        coefficients = self._to_coefficients @ (self._plain + self._unit * slopes)
        (errors, variances), (d, seasonal_d, period) = self._innovations(estimate), self._differences
        sigma = self._unit * root_mean_square(errors / np.sqrt(variances))
        plain = (ar, d, -ma, float(coefficients[0]), coefficients[1:], sigma)
        return Arima(*plain, seasonal_ar, seasonal_d, -seasonal_ma, period)


def terms_of(partials: Floats) -> Floats:
    """Convert partial autocorrelations to the coefficients of an autoregression, by the Durbin-Levinson recursion."""
    terms = np.zeros(len(partials))
    for order, partial in enumerate(partials):
        arma_likelihood.extend(terms, order, partial)
    return terms
