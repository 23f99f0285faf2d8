"""Averaging models by their information criterion."""

from __future__ import annotations

import numpy as np

from skcombine._core.data.arrays import Floats, Ints


def aicc(deviances: Floats, sizes: Floats, count: int) -> Floats:
    return deviances + 2 * sizes * count / (count - sizes - 1)


def akaike_weights(criteria: Floats) -> tuple[Ints, Floats]:
    """The models worth keeping, and their weights."""
    weights = np.exp((criteria.min() - criteria) / 2)
    # Lowering all weights by the threshold drops the negligible models without a jump.
    weights = weights - 0.005
    kept = np.flatnonzero(weights > 0)
    return kept, weights[kept] / weights[kept].sum()
