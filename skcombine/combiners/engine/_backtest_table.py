"""What the members forecast at each origin, and the public view of that."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from statistics import median

import numpy as np
import pandas as pd

from skcombine._core.data.arrays import AppendOnlyArray, Flags, Floats, Ints
from skcombine._core.data.history import History
from skcombine._core.storage.saving import saved
from skcombine.combiners.engine._origins import Fold

LEVELS = np.array([0.1, 0.3, 0.5, 0.7, 0.9])  # at which members' quantiles are scored
_BITS = 29  # that are kept of a number's 53, so that its last three bytes are zero


@saved("spreads")
@dataclass(frozen=True)
class Spreads:
    """How far a member's quantiles lay from its forecast, at some origins. Each stands for the later origins too."""

    ends: Ints
    values: Floats  # (origins, steps, 1 + LEVELS): the forecast, and then the offsets

    @classmethod
    def at(cls, fold: Fold, point: Floats, quantiles: Floats, horizon: int) -> Spreads:
        """Steps that the fold lacks take those of the step before."""
        values = np.concatenate([point[:, None], quantiles - point[:, None]], axis=1)
        if not len(fold.steps) == fold.steps[-1] == horizon:
            values = values[np.searchsorted(fold.steps[1:], np.arange(1, horizon + 1), side="right")]
        return cls(np.array([fold.end]), values[None])

    @classmethod
    def joined(cls, parts: Sequence[Spreads]) -> Spreads | None:
        if len(parts) < 2:
            return parts[0] if parts else None
        steps = np.arange(max(part.values.shape[1] for part in parts))
        values = [part.values.take(steps, axis=1, mode="clip") for part in parts]
        return cls(np.concatenate([part.ends for part in parts]), np.concatenate(values))

    def origins_for(self, ends: Ints) -> Ints:
        """The place of the one that stands for each of these origins."""
        return self.ends[1:].searchsorted(ends, side="right")


@dataclass(frozen=True)
class MemberForecasts:
    """One member's part in a backtest."""

    folds: tuple[Fold, ...] = ()
    values: Floats = field(default_factory=lambda: np.empty(0))  # fold after fold
    spreads: Spreads | None = None

    @classmethod
    def joined(cls, parts: Sequence[MemberForecasts]) -> MemberForecasts:
        if len(parts) < 2:
            return parts[0] if parts else cls()
        spreads = Spreads.joined([part.spreads for part in parts if part.spreads is not None])
        folds = tuple(fold for part in parts for fold in part.folds)
        return cls(folds, np.concatenate([part.values for part in parts]), spreads)


def _rounded(values: Floats) -> Floats:
    fraction, exponent = np.frexp(values)
    return np.ldexp(np.round(fraction * 2**_BITS), exponent - _BITS)


def _is_in(ends: Ints, folds: Sequence[Fold]) -> Flags:
    """As ``np.isin``, which is slow on so few."""
    return np.asarray((ends == np.array([fold.end for fold in folds], dtype=np.int64)[:, None]).any(axis=0))


def _rows_of(folds: Sequence[Fold]) -> tuple[Ints, Ints]:
    ends = np.repeat([fold.end for fold in folds], [len(fold.steps) for fold in folds])
    return ends, np.concatenate([fold.steps for fold in folds])


@saved("record")
@dataclass(frozen=True)
class BacktestTable:
    """A row per origin and step, in the order in which the actuals became known."""

    keys: AppendOnlyArray  # (rows, 2): the number of points seen at the origin, and the step
    values: AppendOnlyArray  # (rows, members); NaN where a member has no forecast
    # If quantiles are kept: for each member its own, or None where it has none.
    spreads: tuple[Spreads | None, ...] | None = None

    @classmethod
    def of_folds(
        cls, folds: Sequence[Fold], members: Sequence[MemberForecasts], keeps_quantiles: bool
    ) -> BacktestTable:
        ends, steps = _rows_of(folds)
        forecasts = np.full((len(ends), len(members)), np.nan)
        for column, member in enumerate(members):
            rows = slice(None) if len(member.values) == len(ends) else _is_in(ends, member.folds)
            forecasts[rows, column] = member.values
        spreads = tuple(member.spreads for member in members) if keeps_quantiles else None
        return replace(cls.of(ends, steps, forecasts), spreads=spreads)

    @classmethod
    def of_fitted_values(cls, fitted: Floats) -> BacktestTable:
        """Members are compared from the point at which the last of them has started up."""
        rows = np.arange(np.isnan(fitted).argmin(axis=0).max(), len(fitted))
        return cls.of(rows, np.ones_like(rows), fitted[rows])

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
        return BacktestTable(
            AppendOnlyArray(self.keys.values[rows]), AppendOnlyArray(self.forecasts[rows]), self.spreads
        )

    def of_members(self, columns: list[int]) -> BacktestTable:
        spreads = self.spreads and tuple(self.spreads[column] for column in columns)
        return BacktestTable(self.keys, AppendOnlyArray(np.ascontiguousarray(self.forecasts[:, columns])), spreads)

    def with_member(self, column: int, member: MemberForecasts) -> BacktestTable:
        """With these forecasts in place of a column, or after the last."""
        values = np.full(len(self), np.nan)
        if member.folds:
            rows = np.flatnonzero(_is_in(self.ends, member.folds))
            values[rows[np.lexsort((self.steps[rows], self.ends[rows]))]] = member.values[
                np.lexsort(_rows_of(member.folds)[::-1])
            ]
        forecasts = np.column_stack([self.forecasts[:, :column], values, self.forecasts[:, column + 1 :]])
        spreads = self.spreads
        if spreads is not None:
            spreads = (*spreads[:column], member.spreads, *spreads[column + 1 :])
        return BacktestTable(self.keys, AppendOnlyArray(forecasts), spreads)

    def of_member(self, column: int) -> MemberForecasts:
        """The origins at which a member has forecasts."""
        values = self.forecasts[:, column]
        rows = np.flatnonzero(~np.isnan(values))
        rows = rows[np.lexsort((self.steps[rows], self.ends[rows]))]
        ends, steps = self.ends[rows], self.steps[rows]
        folds = tuple(Fold(0, int(end), steps[ends == end]) for end in np.unique(ends))
        return MemberForecasts(folds, values[rows], self.spreads[column] if self.spreads else None)

    def with_later_spreads(self, later: Sequence[Spreads | None]) -> BacktestTable:
        pairs = zip(self.spreads or (), later, strict=True)
        return replace(self, spreads=tuple(Spreads.joined([one for one in pair if one is not None]) for pair in pairs))

    def rounded(self) -> BacktestTable:
        """To eight digits, which halves its compressed size; unless the forecasts differ only in their later digits."""
        known = self.forecasts[np.isfinite(self.forecasts)]
        if not len(known) or np.ptp(known) < 1e-3 * np.abs(known).max():
            return self
        spreads = self.spreads and tuple(one and replace(one, values=_rounded(one.values)) for one in self.spreads)
        return replace(self, values=AppendOnlyArray(_rounded(self.forecasts)), spreads=spreads)

    def extended(self, later: BacktestTable) -> BacktestTable:
        return BacktestTable(self.keys.extended(later.keys.values), self.values.extended(later.forecasts), self.spreads)

    def view(self, history: History, names: list[str], in_sample: bool) -> Backtest:
        origins = history.axis.timestamps(history.start + self.ends - 1)
        index = pd.MultiIndex.from_arrays([origins, self.steps], names=["origin", "step"])
        forecasts = pd.DataFrame(self.forecasts, index=index, columns=names, copy=True)
        return Backtest(forecasts, pd.Series(history.y[self.rows], index=index, name="actual"), in_sample, self.overlap)


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """What a combiner's members forecast at each origin, in ``fit`` and in later updates.

    Rows are indexed by (origin, step), after the series' names on a panel, in the order in which their
    actuals became known, so
    ``rule.fit(backtest.forecasts, backtest.actual)`` works for any rule.

    Attributes
    ----------
    forecasts : DataFrame
        A column per member; NaN where one sat out, or is costly and skipped that origin.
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
        origins, steps = (self.actual.index.get_level_values(level).nunique() for level in (-2, -1))
        return f"Backtest({origins} origins, {steps} steps, members={list(self.forecasts.columns)})"
