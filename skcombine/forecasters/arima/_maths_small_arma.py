"""Small seasonal ARIMA models, fitted by conditional least squares in a fraction of a millisecond.

Each series is differenced once, and once more at its seasonal lag unless that lag is 0. A parameter vector is (ar1,
ar2, ma1, seasonal ar, seasonal ma, mean). A block's parameters are (series, models, 6), and its weights are (series,
models). A model of weight zero is skipped.
"""

from __future__ import annotations

import numpy as np

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.runtime.jit import kernel
from skcombine.forecasters.features._maths_marquardt import LOSS, make_work_space, next_point

# Each row holds a candidate's autoregressive order, its moving-average order, and whether it has a drift.
_CANDIDATES = np.array([(p, q, drift) for p, q in ((0, 0), (1, 0), (0, 1), (1, 1), (2, 0)) for drift in (0, 1)])
# In place of ar1, the search varies the first partial autocorrelation, ar1 / (1 - ar2), so that simple bounds keep the
# model stationary.
_HIGH = np.array([0.99, 0.95, 0.95, 0.9, 0.9, np.inf])
_TOLERANCE = 0.003


@kernel()
def _filter(w: Floats, x: Floats, period: int, z: Floats, e: Floats) -> None:
    """Run the ARMA recursion over ``w``, and write the centred values into ``z`` and the errors into ``e``.

    The first ``period + 2`` entries of ``z`` and ``e`` hold the past, and are only read. A NaN in ``w`` is replaced by
    its prediction, so filtering an array of NaN gives forecasts.
    """
    ar1, ar2, ma, seasonal_ar, seasonal_ma, mean = x[0], x[1], x[2], x[3], x[4], x[5]
    error = e[period + 1]
    for t in range(len(w)):
        i, s = t + period + 2, t + 2
        expected = ar1 * z[i - 1] + ar2 * z[i - 2]
        if period > 1:
            expected += seasonal_ar * (z[s] - ar1 * z[s - 1] - ar2 * z[s - 2]) + seasonal_ma * (e[s] + ma * e[s - 1])
        expected += ma * error
        z[i] = expected if np.isnan(w[t]) else w[t] - mean
        e[i] = error = z[i] - expected


@kernel()
def _difference(y: Floats, lag: int) -> Floats:
    w = np.empty(len(y) - lag - 1)
    for t in range(len(w)):
        w[t] = y[t + lag + 1] - y[t + lag]
        if lag:
            w[t] -= y[t + 1] - y[t]
    return w


@kernel(cost=100, by_cell=True)
def forecast(
    values: Floats, periods: Ints, lags: Ints, parameters: Floats, weights: Floats, ends: Ints, horizon: int
) -> Floats:
    """Return the weighted forecasts as (series, origins, steps). ``ends`` counts the rows known at each origin."""
    found, unknown = np.zeros((len(ends), ends.shape[1], horizon)), np.full(horizon, np.nan)
    for s in range(len(values)):
        y, lag, past = values[s], lags[s], periods[s] + 2
        w = _difference(y[: ends[s, -1]], lag)
        known, ahead = np.zeros((2, past + len(w))), np.empty((2, past + horizon))
        for k in range(weights.shape[1]):
            if weights[s, k] > 0:
                _filter(w, parameters[s, k], periods[s], known[0], known[1])
                for origin in range(ends.shape[1]):
                    first = ends[s, origin] - lag - 1
                    for t in range(past):
                        ahead[0, t], ahead[1, t] = known[0, first + t], known[1, first + t]
                    _filter(unknown, parameters[s, k], periods[s], ahead[0], ahead[1])
                    for h in range(horizon):
                        found[s, origin, h] += weights[s, k] * (ahead[0, past + h] + parameters[s, k, 5])
        for origin in range(ends.shape[1]):
            path, end, total = found[s, origin], ends[s, origin], 0.0
            for h in range(horizon if lag else 0):
                path[h] += path[h - lag] if h >= lag else y[end - lag + h] - y[end - lag + h - 1]
            for h in range(horizon):
                total += path[h]
                path[h] = y[end - 1] + total
    return found


@kernel(cost=15, by_cell=True)
def predict_in_sample(
    values: Floats, lengths: Ints, periods: Ints, lags: Ints, parameters: Floats, weights: Floats
) -> Floats:
    """Return the one-step predictions as (series, rows), with NaN in the rows that differencing uses up."""
    predicted = np.full(values.shape, np.nan)
    for s in range(len(values)):
        w, lead, past = _difference(values[s, : lengths[s]], lags[s]), lags[s] + 1, periods[s] + 2
        known = np.zeros((2, past + len(w)))
        for t in range(len(w)):
            predicted[s, lead + t] = values[s, lead + t]
        for k in range(weights.shape[1]):
            if weights[s, k] > 0:
                _filter(w, parameters[s, k], periods[s], known[0], known[1])
                for t in range(len(w)):
                    predicted[s, lead + t] -= weights[s, k] * known[1, past + t]
    return predicted


@kernel(cost=30, by_cell=True)
def add_variances(
    variances: Floats, lengths: Ints, periods: Ints, lags: Ints, parameters: Floats, weighted_variances: Floats
) -> None:
    """Add each model's weighted forecast variance to ``variances``, whose shape is (series, steps).

    At step h, a model with the impulse responses psi adds ``weight * sigma^2 * sum(psi_j^2 for j < h)``. Without a
    seasonal difference, a drift either is estimated or may have been missed. The drift's error then adds
    ``weight * sigma^2 * sum(psi_j for j < h)^2 / n``, where n is the number of rows.
    """
    horizon = variances.shape[1]
    unknown = np.full(horizon - 1, np.nan)
    for s in range(len(variances)):
        lag, now = lags[s], periods[s] + 1
        work = np.empty((2, now + horizon))
        for k in range(weighted_variances.shape[1]):
            if weighted_variances[s, k] > 0:
                for t in range(now + 1):
                    work[0, t] = work[1, t] = t == now
                _filter(unknown, parameters[s, k], periods[s], work[0], work[1])
                response = squares = total = 0.0
                for h in range(horizon):
                    if lag and h >= lag:
                        work[0, now + h] += work[0, now + h - lag]
                    response += work[0, now + h]
                    squares, total = squares + response * response, total + response
                    drift = 0.0 if lag else total * total / lengths[s]
                    variances[s, h] += weighted_variances[s, k] * (squares + drift)


def fit_candidates(
    values: Floats, starts: Ints, lengths: Ints, periods: Ints, lags: Ints
) -> tuple[Floats, Floats, Ints]:
    """Return the candidates' parameters, sums of squared errors and numbers of parameters, each by series and model.

    The candidates are fitted on each series' differences from the position ``starts`` on. The sum of squares is
    infinite for a candidate that was not tried, because the series is too short for the candidate or because the
    candidate adds a drift to a seasonal difference.
    """
    (ar, ma, has_drift), is_differenced = _CANDIDATES.T, (lags > 0)[:, None]
    scales = np.empty((len(values), len(_CANDIDATES), len(_HIGH)))
    scales[:, :, 0], scales[:, :, 1], scales[:, :, 2], scales[:, :, 5] = (
        0.2 * (ar > 0),
        0.2 * (ar > 1),
        0.2 * ma,
        has_drift,
    )
    scales[:, :, 3], scales[:, :, 4] = 0.2 * (~is_differenced & (periods > 1)[:, None]), 0.2 * is_differenced
    sizes = np.count_nonzero(scales, axis=2) + 1
    is_tried = (sizes + 1 < (lengths - lags - 1 - starts)[:, None]) & ~(is_differenced & (has_drift > 0))
    points, losses = np.zeros(scales.shape), np.where(is_tried, 0.0, np.inf)
    points[:, :, 4] = -0.4 * is_differenced  # The airline model's seasonal term is usually near this value.
    _search_each(values, starts, lengths, periods, lags, points, scales, -_HIGH, _HIGH, losses)
    return points, losses, sizes


@kernel(cost=400, by_cell=True)
def _search_each(
    values: Floats,
    starts: Ints,
    lengths: Ints,
    periods: Ints,
    lags: Ints,
    points: Floats,
    scales: Floats,
    low: Floats,
    high: Floats,
    losses: Floats,
) -> None:
    for s in range(len(values)):
        w, mean, squares = _difference(values[s, : lengths[s]], lags[s])[starts[s] :], 0.0, 0.0
        for value in w:
            mean += value
        mean /= len(w)
        for value in w:
            squares += (value - mean) * (value - mean)
        for k in range(points.shape[1]):
            points[s, k, 5] = mean * scales[s, k, 5]
            scales[s, k, 5] *= np.sqrt(squares / len(w)) / 4 + 1e-6
        filtered, (errors, work) = np.zeros((2, len(w) + periods[s] + 2)), make_work_space(len(high), len(w))
        _search(w, periods[s], points[s], scales[s], low, high, losses[s], filtered, errors, work)


@kernel()
def _search(
    w: Floats,
    period: int,
    points: Floats,
    scales: Floats,
    low: Floats,
    high: Floats,
    losses: Floats,
    filtered: Floats,
    errors: Floats,
    work: Floats,
) -> None:
    for k in range(len(points)):
        if losses[k] == np.inf:
            continue
        x, row = points[k], np.int64(0)
        while row >= 0:
            partial = x[0]
            x[0] *= 1 - x[1]
            _filter(w, x, period, filtered[0], filtered[1])
            x[0] = partial
            for t in range(len(w)):
                errors[row, t] = filtered[1, period + 2 + t]
            row = next_point(row, x, scales[k], low, high, errors, work, _TOLERANCE)
        x[0] *= 1 - x[1]
        losses[k] = work[0, LOSS]
