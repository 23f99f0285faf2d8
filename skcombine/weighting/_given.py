"""Rules that learn nothing."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from skcombine._core.data.arrays import Floats
from skcombine.weighting._base import Rule, with_actuals


class EqualWeights(Rule):
    """The simple mean, which is hard to beat when the history is short.

    Attributes
    ----------
    weights_ : ndarray of shape (members,)

    References
    ----------
    Clemen (1989).

    Examples
    --------
    >>> from skcombine.weighting import EqualWeights
    >>> EqualWeights().fit([[1, 3]], [2]).predict([[10, 20]]).tolist()
    [15.0]
    """

    _learns = False

    def _learn(self, F: Floats, y: Floats) -> None:
        with_actuals(F, y)
        self.weights_ = np.full(F.shape[1], 1 / F.shape[1])


class FixedWeights(Rule):
    """Weights of your own.

    Parameters
    ----------
    weights : sequence or mapping, optional
        One weight for each member, in order or by name. The weights are divided by their sum. None means equal weights.
    shrinkage : float in [0, 1], default=0
        How far to move the weights towards equal ones.

    Attributes
    ----------
    weights_ : ndarray of shape (members,)

    References
    ----------
    Timmermann (2006), on weights that are not estimated.

    Examples
    --------
    >>> from skcombine.weighting import FixedWeights
    >>> FixedWeights([3, 1]).fit([[1, 3]], [2]).predict([[10, 20]]).tolist()
    [12.5]
    """

    _learns = False

    def __init__(self, weights: Sequence[float] | Mapping[Any, float] | None = None, shrinkage: float = 0.0) -> None:
        self.weights = weights
        self.shrinkage = shrinkage

    def _in_order(self, names: Sequence[Hashable] | None, count: int) -> Floats:
        given: Any = np.ones(count) if self.weights is None else self.weights
        if isinstance(given, Mapping | pd.Series):
            if names is None or set(given.keys()) != set(names):
                members = "have no names" if names is None else f"are {list(names)}"
                raise ValueError(f"weights names {list(given.keys())}, but the members {members}. Give one for each.")
            given = [given[name] for name in names]
        weights = np.array(given, dtype=float)
        if weights.shape != (count,):
            raise ValueError(f"There are {weights.size} weights for {count} members. Give one for each.")
        return weights

    def _for_members(self, names: list[str], kept: list[str]) -> Self:
        given = dict(zip(names, self._in_order(names, len(names)).tolist(), strict=True))
        self.weights = {name: given[name] for name in kept}
        return super()._for_members(names, kept)

    def _learn(self, F: Floats, y: Floats) -> None:
        with_actuals(F, y)
        weights = self._in_order(self._columns, F.shape[1])
        if not (np.isfinite(weights).all() and weights.sum() > 0):
            raise ValueError(f"weights must be finite and have a positive sum, but are {weights.tolist()}.")
        self.weights_ = self._shrunk(weights / weights.sum())
