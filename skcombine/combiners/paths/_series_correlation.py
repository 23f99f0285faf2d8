"""The correlation between the errors of a panel's series, as a few common factors. Its cost is linear in the series."""

from __future__ import annotations

import numpy as np
from scipy.optimize import nnls

from skcombine._core.data.arrays import Floats

_FACTORS = 6  # This many factors are sought in each half of the backtest, beside the one that all series share.
# Correlations over n timestamps are multiplied by n / (n + _PRIOR_TIMES), as if this many more had shown none. A half
# of the backtest that is shorter than this gives no factors.
_PRIOR_TIMES = 4
_MOST_COMMON = 0.99  # The factors explain at most this share of a series' variance.
_SINGULAR = 1e-6  # An eigenvalue below this is taken to be zero.


def estimate_factor_loadings(scores: Floats) -> Floats:
    """Return (series, factors), given normal scores as (series, timestamps) with 0 where a series has none.

    The product of two series' rows is their correlation. With few timestamps, principal components are mostly noise,
    and look strong all the same. So they are found in one half of the timestamps, and their strength is measured in
    the other, as Lam (2016) does for covariances.
    """
    count, times = scores.shape
    if count < 2 or not times:
        return np.zeros((count, 0))
    whole = scale_to_unit_length(scores)
    # A series without a backtest is taken to move with the others as much as they do.
    is_scored = whole.any(axis=1)
    pairs = max(is_scored.sum() * (is_scored.sum() - 1), 1)
    common = max(((whole.sum(axis=0) ** 2).sum() - is_scored.sum()) / pairs, 0.0)
    loadings = [np.full((count, 1), np.sqrt(common))]
    if times >= 2 * _PRIOR_TIMES:
        earlier, later = (scale_to_unit_length(half) for half in np.array_split(scores, 2, axis=1))
        loadings += [_find_contrasts(*halves) / np.sqrt(2) for halves in ((earlier, later), (later, earlier))]
    found = np.hstack(loadings) * np.sqrt(times / (times + _PRIOR_TIMES))
    found = found[:, found.any(axis=0)]
    return found * np.sqrt(_MOST_COMMON / np.maximum((found**2).sum(axis=1, keepdims=True), _MOST_COMMON))


def scale_to_unit_length(scores: Floats) -> Floats:
    """Return each row divided by its length. A row of zeros stays as it is."""
    lengths = np.hypot.reduce(scores, axis=1, keepdims=True, initial=0.0)
    return scores / np.where(lengths > 0, lengths, 1.0)


def _find_contrasts(sought: Floats, measured: Floats) -> Floats:
    """Return loadings on which some series move apart from others. One half finds them, and the other sizes them."""
    centred = sought - sought.mean(axis=0)
    variances, axes = (part[..., : -_FACTORS - 1 : -1] for part in np.linalg.eigh(centred.T @ centred))
    directions = centred @ axes[:, variances > _SINGULAR] / np.sqrt(variances[variances > _SINGULAR])
    # An eigenvector's sign is arbitrary, and would otherwise decide the draws.
    directions *= np.where(np.arange(1, len(directions) + 1) ** 0.5 @ directions < 0, -1, 1)
    directions = np.column_stack([np.full(len(sought), len(sought) ** -0.5), directions])
    # The factors' variances are fitted to the correlations between series, without forming the matrix of those.
    squares = directions**2
    gram = (directions.T @ directions) ** 2 - squares.T @ squares
    moments = ((measured.T @ directions) ** 2).sum(axis=0) - (measured**2).sum(axis=1) @ squares
    root = np.linalg.cholesky(gram + _SINGULAR * np.eye(len(gram)))
    return (directions * np.sqrt(nnls(root.T, np.linalg.solve(root, moments))[0]))[:, 1:]
