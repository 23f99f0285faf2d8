"""``loc``, ``iloc``, ``at`` and ``iat`` for a distribution, which select what they select in a DataFrame.

The indexers of skpro's base class cannot select a column of a panel, which sktime's metrics do. The indexers of
sktime's stand-in for that class accept neither single labels nor slices.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
import pandas as pd
from pandas.api.types import is_scalar

from skcombine._core.data.arrays import Ints

Selection = TypeVar("Selection")


@dataclass(frozen=True)
class Indexer(Generic[Selection]):
    """An indexer that turns a key into positions for ``take``. A single row or column has a 0-dimensional position."""

    index: pd.Index | None
    columns: pd.Index | None
    take: Callable[[Ints, Ints], Selection]
    by_label: bool
    needs_one_cell: bool = False

    def __getitem__(self, key: object) -> Selection:
        if self.index is None or self.columns is None:
            raise IndexError("This distribution is a single cell, so it has no rows or columns to select.")
        row_key, column_key = self._split(key)
        rows, columns = self._find(self.index, row_key), self._find(self.columns, column_key)
        if self.needs_one_cell and (rows.ndim or columns.ndim):
            raise ValueError(f"at and iat need one row and one column, but got {key!r}. Use loc or iloc for several.")
        return self.take(rows, columns)

    def _split(self, key: object) -> tuple[object, object]:
        """Return the keys of the rows and of the columns. On a panel, a tuple may be the levels of a row's key."""
        if not isinstance(key, tuple):
            return key, slice(None)
        if self.by_label and isinstance(self.index, pd.MultiIndex):
            is_row = all(is_scalar(part) for part in key) and key in self.index
            if is_row or len(key) != 2:
                return key, slice(None)
        if len(key) != 2:
            raise IndexError(f"A distribution has rows and columns, so it takes one or two keys, but got {key!r}.")
        return key[0], key[1]

    def _find(self, labels: pd.Index, key: object) -> Ints:
        positions = pd.Series(np.arange(len(labels)), labels)
        return np.asarray(positions.loc[key] if self.by_label else positions.iloc[key])
