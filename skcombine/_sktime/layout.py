"""How a caller's data is arranged, so that results go back in the same form."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from sktime.datatypes import check_is_scitype, convert_to

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.data.history import ALL, ONLY, History, Key
from skcombine._core.data.tables import Table, TablePart, panel_index
from skcombine._core.storage.saving import saved

Data: TypeAlias = (
    pd.Series | pd.DataFrame | np.ndarray | list[pd.DataFrame]
)  # These are the forms of time series that sktime accepts.

_FRAME_TYPES = {"Series": "pd.DataFrame", "Panel": "pd-multiindex", "Hierarchical": "pd_multiindex_hier"}
FRAME_TYPES = list(_FRAME_TYPES.values())


def as_pandas(data: Any, what: str) -> tuple[Any, str]:
    """Convert data in any of sktime's forms to a Series or DataFrame, and return it with the original mtype."""
    if isinstance(data, pd.Series | pd.DataFrame):
        if data.index.nlevels > 1:
            return pd.DataFrame(data), FRAME_TYPES[min(data.index.nlevels, 3) - 1]
        if data.ndim == 1 or not data.size or not isinstance(data.iat[0, 0], pd.Series):
            return data, "pd.Series" if data.ndim == 1 else "pd.DataFrame"
    is_valid, _, found = check_is_scitype(data, list(_FRAME_TYPES), return_metadata=[])
    if not is_valid:
        raise TypeError(
            f"{what} is of the type {type(data).__name__}, which sktime does not take as time series. "
            "Pass a pandas Series or DataFrame, with time as the last level of its index."
        )
    return convert_to(data, _FRAME_TYPES[found["scitype"]], as_scitype=found["scitype"]), found["mtype"]


@saved("layout")
@dataclass(frozen=True)
class Layout:
    mtype: str
    levels: tuple[Any, ...]  # These are the names of the index levels, with time last.
    columns: tuple[Any, ...]
    by_column: bool  # Whether each column is a separate series.
    only_key: Key = ONLY  # A single series has this key. One that was taken from a panel keeps the key that it had.

    @classmethod
    def of(cls, y: pd.Series | pd.DataFrame, mtype: str, multivariate: bool) -> Layout:
        columns = tuple(y.columns) if y.ndim == 2 else (0 if y.name is None else y.name,)
        return cls(mtype, tuple(y.index.names), columns, len(columns) > 1 and not multivariate)

    def after_update(self, y: pd.Series | pd.DataFrame, mtype: str) -> Layout:
        """Return the layout after an update. Results take the form of the newest data, as everywhere in sktime."""
        if y.index.nlevels != len(self.levels):
            raise ValueError(
                f"y's index has {y.index.nlevels} levels, but had {len(self.levels)} in fit. "
                "Pass the same levels, with the series' names before the time."
            )
        if self.by_column:
            return self
        newest = Layout.of(y, mtype, multivariate=True)
        is_renamed = len(self.columns) == len(newest.columns) == 1 and (y.ndim == 2 or y.name is not None)
        return replace(self, mtype=mtype, columns=newest.columns if is_renamed else self.columns)

    @property
    def is_many(self) -> bool:
        return self.by_column or len(self.levels) > 1

    def split(self, y: pd.Series | pd.DataFrame) -> dict[Key, TablePart]:
        blocks: dict[Key, TablePart] = {}
        for name, block in Table(y, "y").blocks():
            row = ALL if len(self.levels) == 1 else name
            if self.by_column:
                blocks |= {(row, column): replace(block, columns=(j,)) for j, column in enumerate(block.names)}
            else:
                blocks[(row, ALL) if self.is_many else self.only_key] = block
        return blocks

    def split_X(self, X: pd.DataFrame | None, keys: Any) -> dict[Key, TablePart | None]:
        """Return each series' part of X. An X without series' names is shared by all the series."""
        if X is None:
            return dict.fromkeys(keys)
        if X.index.nlevels not in (1, len(self.levels)):
            raise TypeError("X and y must be of the same type: both single series, or panels with the same levels.")
        blocks = dict(Table(X, "X").blocks())
        return {key: blocks.get(key[0] if X.index.nlevels > 1 else None) for key in keys}

    def joined(self, results: dict[Key, tuple[History, Ints, Floats]], inner: Sequence[Any] = ()) -> pd.DataFrame:
        """Return one frame of each series' values at the given rows. ``inner`` is a second level of columns."""
        by_column: dict[Any, list[Any]] = {}
        known: dict[Any, pd.Index] = {}
        for (row, column), (history, rows, values) in results.items():
            positions = history.start + rows
            if (signature := (history.axis, positions.tobytes())) not in known:
                known[signature] = history.axis.timestamps(positions)
            by_column.setdefault(column, []).append((row, known[signature], values.reshape(len(rows), -1)))
        frames = [self._rows(*zip(*parts, strict=True)) for parts in by_column.values()]
        frame = frames[0] if len(frames) == 1 else pd.concat(frames, axis=1, sort=len(self.levels) == 1)
        names = list(by_column if self.by_column else self.columns)
        frame.columns = pd.MultiIndex.from_product([names, inner]) if len(inner) else pd.Index(names)
        return frame

    def _rows(self, names: Any, timestamps: Any, values: Any) -> pd.DataFrame:
        if len(self.levels) == 1:
            return pd.DataFrame(values[0], index=timestamps[0])
        index = panel_index(pd.Index(list(names)), timestamps).set_names(self.levels)
        return pd.DataFrame(np.concatenate(values), index=index)

    def stacked(self, parts: dict[Key, Any]) -> Any:
        """Return each series' report under its name, or the report of a single series as it is."""
        if not self.is_many:
            return parts[self.only_key]
        stacked = pd.concat(list(parts.values()), keys=[label(key) for key in parts])
        names = [*self.levels[:-1], *["variable"] * self.by_column]
        return stacked.rename_axis([*names, *stacked.index.names[len(names) :]])

    def index_rows(self, keys: Sequence[Key], counts: Sequence[int] | Ints, inner: pd.Index | None = None) -> pd.Index:
        """Return the index of a report that has this many rows for each series. ``inner`` labels all those rows."""
        if not self.is_many and inner is not None:
            return inner
        outer = pd.Index([label(key) for key in keys]).repeat(counts)
        indexes = [
            outer.set_names([*self.levels[:-1], *["variable"] * self.by_column]),
            *([] if inner is None else [inner]),
        ]
        levels = [index.get_level_values(level) for index in indexes for level in range(index.nlevels)]
        return levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)

    def in_given_form(self, forecast: Any) -> Any:
        if self.mtype == "pd.Series" or self.mtype in FRAME_TYPES:
            return forecast
        return convert_to(forecast, self.mtype)


def label(key: Key) -> Any:
    """Return a series' name as users know it."""
    row, column = key
    parts = (*(row if isinstance(row, tuple) else (row,)), column)
    kept = tuple(part.item() if isinstance(part, np.generic) else part for part in parts if part != ALL)
    return kept[0] if len(kept) == 1 else kept


def key_named(name: Hashable, keys: Iterable[Key]) -> Key:
    by_name = {label(key): key for key in keys}
    if name not in by_name:
        doubt = "This model holds several series" if name is None else f"No fitted series is named {name!r}"
        raise ValueError(f"{doubt}. Name one of them, as in series={next(iter(by_name))!r}.")
    return by_name[name]
