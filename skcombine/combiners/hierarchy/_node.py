"""One node of a fitted hierarchy, as the plots read it."""

from __future__ import annotations

import copy
from typing import TYPE_CHECKING

import pandas as pd

from skcombine._core.data.history import ALL, Key
from skcombine._sktime.horizon import HorizonLike

if TYPE_CHECKING:
    from skcombine.combiners.hierarchy._hierarchical_combiner import HierarchicalCombiner


class Node:
    """A node's forecasts are cut from those of the whole hierarchy, since a series alone would not be reconciled."""

    def __init__(self, model: HierarchicalCombiner, key: Key) -> None:
        self._model, self._key, self._history = copy.copy(model), key, model._fitted.histories[key]
        self._job, self.get_tag = self._model._job, model.get_tag

    @property
    def fh(self) -> HorizonLike:
        return self._model.fh

    def _own(self, frame: pd.DataFrame) -> pd.DataFrame:
        row, column = self._key
        frame = frame if row == ALL else frame.xs(row)
        return frame if column == ALL else pd.DataFrame(frame[column])

    def predict(self, fh: HorizonLike, X: pd.DataFrame | None) -> pd.DataFrame:
        return self._own(self._model.predict(fh, X))

    def predict_interval(self, X: pd.DataFrame | None, coverage: float) -> pd.DataFrame:
        return self._own(self._model.predict_interval(X=X, coverage=coverage))

    def predict_components(self, fh: HorizonLike, X: pd.DataFrame | None) -> pd.DataFrame:
        return self._own(self._model.predict_components(fh, X))
