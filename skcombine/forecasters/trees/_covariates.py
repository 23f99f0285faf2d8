"""X as numbers that mean the same in every series of a panel."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from skcombine._core.data.arrays import Cells, Floats, magnitude
from skcombine._core.data.history import Covariates
from skcombine._core.storage.saving import saved

_MOST_LABELS = 8  # Each of this many commonest labels becomes an indicator.
_MOST_SERIES, _MOST_ROWS = 500, 5000  # The codes are learned from this many series and latest rows.
_BEYOND_RANGE = 0.25  # A value is clipped this share of the range beyond the range seen.


@saved("panel_code")
@dataclass(frozen=True)
class PanelCode:
    """One column of X."""

    name: Hashable
    is_static: bool  # The column is constant within each series.
    labels: tuple[Hashable, ...] | None = None
    in_logs: bool = False
    centre: float = 0.0
    scale: float = 1.0
    limits: tuple[float, float] = (0.0, 0.0)

    @property
    def width(self) -> int:
        return 1 if self.labels is None else len(self.labels)

    def encoded(self, values: Cells) -> Floats:
        """Return the codes as (rows, width), with NaN for a missing value."""
        if self.labels is not None:
            codes, found = pd.factorize(values)
            table = [[float(one == label) for label in self.labels] for one in found]
            return np.array([*table, [np.nan] * self.width])[codes]
        numbers = np.clip(values.astype(float), *self.limits)
        return (((np.log(numbers) if self.in_logs else numbers) - self.centre) / self.scale)[:, None]


def panel_codes(tables: Sequence[Covariates | None]) -> tuple[PanelCode, ...]:
    """Return a code for each column that varies, in the order of their names."""
    given = [X for X in tables if X is not None][:_MOST_SERIES]
    codes = []
    for name in sorted({name for X in given for name in X.columns}, key=str):
        having = [(X, X.columns.index(name)) for X in given if name in X.columns]
        columns = [X.rows.values[-_MOST_ROWS:, j] for X, j in having]
        if columns := [own for column in columns if len(own := column[~pd.isna(column)])]:
            is_labelled = any(j in dict(X.labelled) for X, j in having)
            codes.append((_label_code if is_labelled else _number_code)(name, columns))
    return tuple(code for code in codes if code is not None)


def _is_static(columns: list[Cells]) -> bool:
    return all((column == column[0]).all() for column in columns)


def _label_code(name: Hashable, columns: list[Cells]) -> PanelCode | None:
    ranked = sorted(Counter(np.concatenate(columns).tolist()).items(), key=lambda pair: (-pair[1], str(pair[0])))
    # The commonest label is the base against which the others stand out.
    labels = tuple(label for label, _ in ranked[1 : _MOST_LABELS + 1])
    return PanelCode(name, _is_static(columns), labels) if labels else None


def _number_code(name: Hashable, columns: list[Cells]) -> PanelCode | None:
    columns = [column.astype(float) for column in columns]
    values = np.concatenate(columns)
    low, high = float(values.min()), float(values.max())
    if high - low <= 1e-12 * magnitude(values):
        return None
    # Prices differ severalfold between series, and then it is their relative changes that compare.
    means = [column.mean() for column in columns]
    in_logs, margin = bool(low > 0 and max(means) > 2 * min(means)), _BEYOND_RANGE * (high - low)
    limits = (low * (1 - _BEYOND_RANGE) if in_logs else low - margin, high + margin)
    if in_logs:
        columns, values = [np.log(column) for column in columns], np.log(values)
    is_static, unit = _is_static(columns), magnitude(values)
    spread = np.std(values / unit) if is_static else np.sqrt(np.mean([np.var(column / unit) for column in columns]))
    return PanelCode(name, is_static, None, in_logs, float(values.mean()), float(spread) * unit, limits)


def encoded(codes: Sequence[PanelCode], X: Covariates | None, count: int, ahead: Cells | None = None) -> Floats:
    """Return the rows of X and then those ``ahead`` as (count, columns), with NaN for whatever is not given."""
    table, at = np.full((count, sum(code.width for code in codes)), np.nan), 0
    for code in codes:
        if X is not None and code.name in X.columns:
            j = X.columns.index(code.name)
            values = X.rows.values[:, j] if ahead is None else np.append(X.rows.values[:, j], ahead[:, j])
            table[: len(values), at : at + code.width] = code.encoded(values)
        at += code.width
    return table
