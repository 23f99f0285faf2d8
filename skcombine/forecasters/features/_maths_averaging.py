"""Averaging models by their information criterion."""

from __future__ import annotations

import numpy as np

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.data.blocks import sum_rows

# Every Akaike weight is lowered by this share of the best one, which drops the negligible models without a jump.
_NEGLIGIBLE = 0.005


def compute_aicc(squared_errors: Floats, counts: Ints, sizes: Ints, penalty_counts: Ints) -> Floats:
    """Return n log(SSE / n) + 2 k m / (m - k - 1) as (series, models). The result is infinite where the SSE is.

    ``counts`` is each series' n, ``sizes`` is each model's k, and ``penalty_counts`` is each series' m.
    """
    n, m = counts[:, None], penalty_counts[:, None]
    return n * np.log(squared_errors / n + 1e-20) + 2 * sizes * m / np.maximum(m - sizes - 1, 1)


def compute_akaike_weights(criteria: Floats) -> Floats:
    """Return weights in proportion to exp(-criterion / 2) along the last axis, with zero for negligible models."""
    weights = np.maximum(np.exp((criteria.min(axis=1, keepdims=True) - criteria) / 2) - _NEGLIGIBLE, 0)
    return weights / sum_rows(weights)[:, None]


def index_kept_models(weights: Floats) -> tuple[Ints, Ints]:
    """Return an index into (series, models) that brings each series' models with weight to the front.

    The index keeps as many models as any series needs. The other series are padded with models of weight zero.
    """
    order = np.argsort(weights == 0, axis=1, kind="stable")
    return np.arange(len(weights))[:, None], order[:, : np.count_nonzero(weights, axis=1).max()]
