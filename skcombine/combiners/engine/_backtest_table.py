"""The record of members' forecasts, and its public view."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import pairwise
from statistics import median

import numpy as np
import pandas as pd

from skcombine._core.data.arrays import AppendOnlyArray, Floats, Ints
from skcombine._core.data.history import History
from skcombine._core.storage.saving import saved

_BITS = 29  # that are kept of a number's 53, so that its last three bytes are zero


@saved("record")
@dataclass(frozen=True)
class BacktestTable:
    """A row per origin and step, in the order in which the actuals became known."""

    keys: AppendOnlyArray  # (rows, 2): the number of points seen at the origin, and the step
    values: AppendOnlyArray  # (rows, members)

    @classmethod
    def of(cls, ends: Ints, steps: Ints, forecasts: Floats) -> BacktestTable:
        order = np.lexsort((ends, ends + steps))
        return cls.in_order(ends[order], steps[order], forecasts[order])

    @classmethod
    def in_order(cls, ends: Ints, steps: Ints, forecasts: Floats) -> BacktestTable:
        return cls(AppendOnlyArray(np.column_stack([ends, steps])), AppendOnlyArray(forecasts))

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def ends(self) -> Ints:
        return self.keys.values[:, 0]

    @property
    def steps(self) -> Ints:
        return self.keys.values[:, 1]

    @property
    def rows(self) -> Ints:
        """The row of the series that each forecast is for."""
        return self.ends + self.steps - 1

    @property
    def forecasts(self) -> Floats:
        return self.values.values

    @property
    def overlap(self) -> int:
        """How many consecutive origins have horizons that overlap."""
        gaps = [later - earlier for earlier, later in pairwise(sorted(set(self.ends.tolist())))]
        return math.ceil(self.steps.max() / median(gaps)) if gaps else 1

    def part(self, rows: slice | Ints) -> BacktestTable:
        return BacktestTable(AppendOnlyArray(self.keys.values[rows]), AppendOnlyArray(self.forecasts[rows]))

    def of_members(self, columns: list[int]) -> BacktestTable:
        return BacktestTable(self.keys, AppendOnlyArray(np.ascontiguousarray(self.forecasts[:, columns])))

    def rounded(self) -> BacktestTable:
        """To eight digits, which halves its compressed size; unless the forecasts differ only in their later digits."""
        known = self.forecasts[np.isfinite(self.forecasts)]
        if not len(known) or np.ptp(known) < 1e-3 * np.abs(known).max():
            return self
        fraction, exponent = np.frexp(self.forecasts)
        return BacktestTable(self.keys, AppendOnlyArray(np.ldexp(np.round(fraction * 2**_BITS), exponent - _BITS)))

    def extended(self, later: BacktestTable) -> BacktestTable:
        return BacktestTable(self.keys.extended(later.keys.values), self.values.extended(later.forecasts))

    def view(self, history: History, names: list[str], in_sample: bool) -> Backtest:
        origins = history.axis.timestamps(history.start + self.ends - 1)
        index = pd.MultiIndex.from_arrays([origins, self.steps], names=["origin", "step"])
        forecasts = pd.DataFrame(self.forecasts, index=index, columns=names, copy=True)
        return Backtest(forecasts, pd.Series(history.y[self.rows], index=index, name="actual"), in_sample, self.overlap)


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """What a combiner's members forecast at each origin, in ``fit`` and in later updates.

    Rows are indexed by (origin, step), in the order in which their actuals became known, so
    ``rule.fit(backtest.forecasts, backtest.actual)`` works for any rule.

    Attributes
    ----------
    forecasts : DataFrame
        A column per member; NaN where one sat out.
    actual : Series
    in_sample : bool
        Whether ``fit`` recorded fitted values (``cv="insample"``) rather than forecasts.
    overlap : int
        How many consecutive origins have horizons that overlap. Their errors are not independent.
    """

    forecasts: pd.DataFrame
    actual: pd.Series
    in_sample: bool
    overlap: int

    @property
    def errors(self) -> pd.DataFrame:
        """The actual less each forecast."""
        return self.forecasts.rsub(self.actual.to_numpy(), axis=0)

    def __len__(self) -> int:
        return len(self.actual)

    def __repr__(self) -> str:
        origins, steps = (self.actual.index.get_level_values(level).nunique() for level in (0, 1))
        return f"Backtest({origins} origins, {steps} steps, members={list(self.forecasts.columns)})"
