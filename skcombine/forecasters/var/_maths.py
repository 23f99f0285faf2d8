"""Vector autoregression: estimation, lag selection and forecasts."""

from __future__ import annotations

import numpy as np
from scipy.special import chdtrc

from skcombine._core.data.arrays import Floats
from skcombine._core.runtime.warnings import filters_kept

CRITERIA = ("lr", "aic", "hq", "bic")
MAX_LAGS = 200


def lagged(data: Floats, lags: int, skip: int) -> Floats:
    """Return the design matrix for the rows from ``skip`` on: a constant, and then ``lags`` lags of each variable."""
    columns = [data[skip - lag : len(data) - lag] for lag in range(1, lags + 1)]
    return np.column_stack([np.ones(len(data) - skip), *columns])


def components(data: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the standardised principal components of the columns, and the matrices that map to and from them.

    The components are uncorrelated and have unit variance. A VAR that is fitted to the components gives the same
    forecasts as a VAR of the columns. Its design matrix, however, is not made singular by constant columns, by a total
    that appears beside its parts, or by extreme units.
    """
    centred = data - data.mean(axis=0)
    units = np.abs(centred).max(axis=0)
    units[units <= 1e-13 * np.abs(data).max(axis=0)] = np.inf
    _, sizes, directions = np.linalg.svd(centred / units, full_matrices=False)
    kept = sizes > 1e-9 * sizes[0]
    sizes, directions = sizes[kept] / np.sqrt(len(data)), directions[kept]
    forward = directions.T / sizes / units[:, None]
    return centred @ forward, forward, sizes[:, None] * directions * np.where(np.isinf(units), 0.0, units)


def _least_squares(data: Floats, lags: int, skip: int) -> tuple[Floats, Floats]:
    design = lagged(data, lags, skip)
    solution = np.linalg.lstsq(design, data[skip:], rcond=1e-11)[0]
    return solution, data[skip:] - design @ solution


def estimate(data: Floats, lags: int) -> tuple[Floats, Floats, Floats]:
    """Fit a VAR of k variables by least squares, and return its intercept, its coefficients and its error root.

    The intercept has the shape (k,), and the coefficients have the shape (lags, k, k). The error root is a matrix R
    with k columns, such that ``R.T @ R`` is the covariance matrix of the errors.
    """
    with filters_kept:  # statsmodels adds filters as it loads.
        from statsmodels.tsa.vector_ar.var_model import VAR

    scores, forward, backward = components(data)
    rank = scores.shape[1]
    design = lagged(scores, lags, lags)
    if rank > 1 and np.linalg.matrix_rank(design, tol=1e-9) == design.shape[1]:
        solution = VAR(scores).fit(lags).params
    else:
        # statsmodels accepts neither a single variable nor collinear lags.
        solution = _least_squares(scores, lags, lags)[0]
    residuals = (scores[lags:] - design @ solution) @ backward
    coefficients = (forward @ solution[1:].reshape(lags, rank, rank) @ backward).transpose(0, 2, 1)
    mean = data.mean(axis=0)
    intercept = mean + solution[0] @ backward - coefficients.sum(axis=0) @ mean
    root = np.linalg.qr(residuals, mode="r") / np.sqrt(len(design) - design.shape[1])
    return intercept, coefficients, root


def rows_needed(variables: int, lags: int, freedom: int = 1) -> int:
    return lags * (variables + 1) + 1 + freedom


def default_max_lags(rows: int, variables: int) -> int:
    """Return the highest lag order to try, by Schwert's rule 12 (rows / 100)^(1/4).

    The order is limited so that each equation has three rows per coefficient. With fewer rows, AIC tends to choose the
    highest order.
    """
    affordable = (rows - 3) // (3 * variables + 1)
    return max(min(round(12 * (rows / 100) ** 0.25), affordable), 1)


def lag_criteria(data: Floats, max_lags: int) -> dict[str, Floats]:
    """Return the log-likelihood, Sims' likelihood-ratio test, AIC, HQ and BIC for each order from 0 to ``max_lags``.

    All the orders are fitted on the same rows, so that their criteria are comparable.
    """
    scores, _, backward = components(data)
    rows, k = len(data) - max_lags, scores.shape[1]
    lags = np.arange(max_lags + 1)
    log_det = np.empty(len(lags))
    for lag in range(max_lags + 1):
        residuals = _least_squares(scores, lag, max_lags)[1]
        log_det[lag] = np.log(np.maximum(np.linalg.eigvalsh(residuals.T @ residuals / rows), 1e-14)).sum()
    log_det += 2 * np.log(np.abs(np.diag(np.linalg.qr(backward.T, mode="r")))).sum() if k else 0.0
    log_likelihood = -rows / 2 * (k * (1 + np.log(2 * np.pi)) + log_det)
    ratio = (rows - 1 - k * lags) * np.append(np.nan, -np.diff(log_det))
    deviance, size = -2 * log_likelihood / rows, k * (1 + k * lags) / rows
    return {
        "log_likelihood": log_likelihood,
        "lr": ratio,
        "lr_p_value": chdtrc(max(k * k, 1), ratio),
        "aic": deviance + 2 * size,
        "hq": deviance + 2 * np.log(np.log(rows)) * size,
        "bic": deviance + np.log(rows) * size,
    }


def choose_lags(table: dict[str, Floats], criterion: str) -> int:
    if criterion == "agreement":
        # If two of the three criteria agree, the median is the order that they agree on.
        return sorted(choose_lags(table, name) for name in ("lr", "aic", "hq"))[1]
    if criterion == "lr":
        return int(max(np.flatnonzero(table["lr_p_value"] < 0.05), default=0))
    return int(np.argmin(table[criterion]))


def forecast(intercept: Floats, coefficients: Floats, recent: Floats, horizon: int) -> Floats:
    lags = len(coefficients)
    path = np.concatenate([recent, np.empty((horizon, len(intercept)))])
    for t in range(lags, lags + horizon):
        path[t] = intercept + np.einsum("lij,lj->i", coefficients[::-1], path[t - lags : t])
    return path[lags:]


def forecast_scale(coefficients: Floats, root: Floats, horizon: int) -> Floats:
    """Return the forecasts' standard errors as (horizon, k), from the VAR's moving-average representation."""
    responses = [root.T]
    for _ in range(horizon - 1):
        responses.append(np.sum([a @ past for a, past in zip(coefficients, responses[::-1], strict=False)], axis=0))
    return np.hypot.accumulate(np.hypot.reduce(np.abs(responses), axis=2), axis=0)


def roots(coefficients: Floats) -> Floats:
    """Return the companion matrix's eigenvalues, largest modulus first. In a stable VAR, every modulus is below 1."""
    lags, k, _ = coefficients.shape
    companion = np.eye(lags * k, k=-k)
    companion[:k] = np.hstack(list(coefficients))
    values = np.linalg.eigvals(companion)
    return values[np.argsort(-np.abs(values))]
