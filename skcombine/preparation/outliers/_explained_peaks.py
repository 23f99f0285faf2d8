"""Peaks whose size X accounts for, such as the sales of a deep promotion.

An event alone does not excuse a reading that is fifty times too large, since a sentinel can fall on any day. Such a
peak is tested against a regression of log y on X over the rows before it.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.data.history import Covariates, History

# A peak is tested if it is this many times the usual value, and is explained if it is under this many times the
# regression's prediction. On a logarithmic scale, this is half of the way to a sentinel.
_PEAK_RATIO = 7.0
_MOST_ROWS = 1000  # The regression reads this many rows before the peak.
_MOST_LABELS = 20  # A column of text gives an indicator for each of this many labels.


def list_explained_peaks(history: History, rows: Ints) -> Ints:
    """Return those of the rows that are far above the usual value, but not far above what X predicts."""
    if history.X is None or not len(rows := rows[history.y[rows] > 0]):
        return rows[:0]
    is_sold = history.y > 0
    logs = np.log(np.where(is_sold, history.y, 1.0))
    counts = np.cumsum(is_sold)[rows] - 1
    usual = (np.cumsum(logs)[rows] - logs[rows]) / np.maximum(counts, 1)
    explained = []
    for row in rows[(counts > 0) & (logs[rows] - usual > np.log(_PEAK_RATIO))].tolist():
        earlier = np.flatnonzero(is_sold[:row])[-_MOST_ROWS:]
        if history.y[row] < _PEAK_RATIO * np.median(history.y[earlier]):  # The mean of logs was only a quick filter.
            continue
        design = _make_design(history.X, np.append(earlier, row))
        if 0 < 2 * design.shape[1] < len(earlier):
            # The ridge penalty is worth one row, and keeps columns that move together from cancelling each other.
            past, centre = design[:-1], logs[earlier].mean()
            effects = np.linalg.solve(past.T @ past + np.eye(past.shape[1]), past.T @ (logs[earlier] - centre))
            if logs[row] - centre - design[-1] @ effects < np.log(_PEAK_RATIO):
                explained.append(row)
    return np.array(explained, dtype=np.int64)


def _make_design(X: Covariates, rows: Ints) -> Floats:
    """Return the columns that vary before the last of the rows, standardised there. Positive ones are in logs."""
    columns, labelled = [], dict(X.labelled)
    for place, values in enumerate(X.rows.values[rows].T):
        if place in labelled:
            codes = pd.factorize(values[::-1])[0][::-1]  # The peak's own label gets the first code.
            columns += [(codes == code) * 1.0 for code in range(min(codes.max() + 1, _MOST_LABELS))]
        else:
            numbers = values.astype(float)
            columns.append(numbers if (numbers <= 0).any() else np.log(numbers))
    varying = [one for one in columns if np.fmin.reduce(one[:-1]) < np.fmax.reduce(one[:-1])]
    standard = [np.nan_to_num((one - np.nanmean(one[:-1])) / np.nanstd(one[:-1])) for one in varying]
    return np.column_stack(standard) if standard else np.empty((len(rows), 0))
