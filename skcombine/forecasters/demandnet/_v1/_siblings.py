"""What the other series of a panel show: which of them resemble a series, and their weighted mean."""

from __future__ import annotations

import numpy as np

from skcombine._core.data.arrays import Floats
from skcombine.forecasters.demandnet._panel_arrays import PanelArrays
from skcombine.forecasters.demandnet._v1._arrays import average, average_around, divide, fill_nan, fold_into_cycles
from skcombine.forecasters.demandnet._v1._timeline import Periods

_SHARPNESS = 7.0  # A sibling with a correlation of 0.85 weighs as much as 750 with a correlation of 0.3.
_STATIC_SHARPNESS = 3.0  # A sibling of the same category weighs twenty times as much as one of another.
_PRIOR_ROWS = 20  # A correlation over this many common rows is halved.


def remove_level_and_week(logs: Floats, periods: Periods) -> Floats:
    """Return each series without its weekly pattern and its slowly moving level."""
    table = fold_into_cycles(logs, periods.week)
    departures = (table - average(table, axis=1, keepdims=True)).reshape(len(logs), -1)[:, -logs.shape[1] :]
    return departures - average_around(departures, max(periods.long, 12))


def weigh_siblings(changes: Floats, panel: PanelArrays, similarity: Floats | None) -> Floats | None:
    """Return each reference's share in each series' siblings, or None if there are fewer than two references.

    With rho the shrunk correlation of two series' ``changes``, a share is proportional to
    exp(SHARPNESS * artanh(rho) + STATIC_SHARPNESS * similarity). A series has no share in itself.
    """
    if panel.n_references < 2:
        return None
    is_known, changes = ~np.isnan(changes) * 1.0, fill_nan(changes)
    references, squares = slice(panel.n_references), changes**2
    norms = np.sqrt((squares @ is_known[references].T) * (is_known @ squares[references].T))
    overlaps = is_known @ is_known[references].T
    correlations = changes @ changes[references].T / (norms + 1e-9) * overlaps / (overlaps + _PRIOR_ROWS)
    scores = _SHARPNESS * np.arctanh(correlations.clip(-0.99, 0.99))
    weights = np.exp(scores if similarity is None else scores + _STATIC_SHARPNESS * similarity)
    weights *= is_known[references].any(axis=1)
    np.fill_diagonal(weights, 0)
    for series, reference in panel.twins:
        weights[series, reference] = 0
    return fill_nan(divide(weights, weights.sum(axis=1, keepdims=True)))


def average_siblings(references: Floats, weights: Floats, n_fitted: int) -> Floats:
    """Return the weighted mean of the positive ``references``, row by row, with each scaled to the panel's level.

    The scales come from the first ``n_fitted`` rows. Each is a reference's mean over the mean of the whole panel in
    the same rows, so that a reference that starts in the high season does not move the result.
    """
    fitted = references[:, :n_fitted]
    panel_mean = average(fitted / average(fitted, keepdims=True), axis=0)
    scales = average(fitted, keepdims=True) / average(np.where(np.isnan(fitted), np.nan, panel_mean), keepdims=True)
    scaled = references / scales
    return divide(weights @ fill_nan(scaled), weights @ ~np.isnan(scaled))
