"""The correlation between the errors of a panel's series, as a few common factors. Its cost is linear in the series."""

from __future__ import annotations

import numpy as np
from scipy.optimize import nnls

from skcombine._core.data.arrays import Floats

_FACTORS = 6  # that are sought in each half of the backtest, beside the one that all series share
_FEWEST_TIMES = 4  # in each half
_HALF_TRUST = 4  # timestamps that earn half of a factor's measured strength
_MOST_COMMON = 0.99  # of a series' variance


def factor_loadings(scores: Floats) -> Floats:
    """Shape (series, factors), from normal scores as (series, timestamps), with 0 where there is none.

    The product of two series' rows is their correlation. With few timestamps, principal components are mostly noise,
    and look strong all the same. So they are found in one half of the timestamps, and their strength is measured in
    the other, as Lam (2016) does for covariances.
    """
    count, times = scores.shape
    if count < 2 or not times:
        return np.zeros((count, 0))
    whole = _unit_rows(scores)
    # A series without a backtest is taken to move with the others as much as they do.
    is_scored = whole.any(axis=1)
    pairs = max(is_scored.sum() * (is_scored.sum() - 1), 1)
    common = max(((whole.sum(axis=0) ** 2).sum() - is_scored.sum()) / pairs, 0.0)
    loadings = [np.full((count, 1), np.sqrt(common))]
    if times >= 2 * _FEWEST_TIMES:
        earlier, later = (_unit_rows(half) for half in np.array_split(scores, 2, axis=1))
        loadings += [_contrasts(*halves) / np.sqrt(2) for halves in ((earlier, later), (later, earlier))]
    found = np.hstack(loadings) * np.sqrt(times / (times + _HALF_TRUST))
    found = found[:, found.any(axis=0)]
    return found * np.sqrt(_MOST_COMMON / np.maximum((found**2).sum(axis=1, keepdims=True), _MOST_COMMON))


def _unit_rows(scores: Floats) -> Floats:
    return scores / np.maximum(np.linalg.norm(scores, axis=1, keepdims=True), 1e-12)


def _contrasts(sought: Floats, measured: Floats) -> Floats:
    """Loadings on which some series move apart from others."""
    centred = sought - sought.mean(axis=0)
    variances, axes = (part[..., : -_FACTORS - 1 : -1] for part in np.linalg.eigh(centred.T @ centred))
    directions = centred @ axes[:, variances > 1e-6] / np.sqrt(variances[variances > 1e-6])
    # An eigenvector's sign is arbitrary, and would otherwise decide the draws.
    directions *= np.where(np.arange(1, len(directions) + 1) ** 0.5 @ directions < 0, -1, 1)
    directions = np.column_stack([np.full(len(sought), len(sought) ** -0.5), directions])
    # Least squares on the correlations between different series, without forming their matrix.
    squares = directions**2
    gram = (directions.T @ directions) ** 2 - squares.T @ squares
    moments = ((measured.T @ directions) ** 2).sum(axis=0) - (measured**2).sum(axis=1) @ squares
    root = np.linalg.cholesky(gram + 1e-6 * np.eye(len(gram)))
    return (directions * np.sqrt(nnls(root.T, np.linalg.solve(root, moments))[0]))[:, 1:]
