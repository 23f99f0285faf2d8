"""The arrays that every version of DemandNet is given, and the inputs that it returns for the network."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from skcombine._core.data.arrays import Cells, Floats, Ints

LARGEST_TARGET = 8.0  # Transformed values are clipped here, which is 1,490 times the scale.
_FLOOR_MARGIN = 0.05


@dataclass(frozen=True)
class Grid:
    """The rows that the series of a panel share, through the end of the horizon."""

    n_rows: int
    sp: int | None = None  # The rows in a season, if the user has stated them.
    step_days: float | None = None  # The mean length of a row. It is None for undated rows, as are the next two.
    local_days: Floats | None = None  # The local time of each row and of the row after the last, in days since 1970.
    clock_offsets: Floats | None = None  # The hours by which the local clock is ahead of UTC, if that is known.
    days_per_week: int = 7  # Daily rows may skip the weekend.
    holidays: Mapping[int, str] | None = None  # This maps days since 1970 to the holidays' names.

    @property
    def rows_a_day(self) -> int:
        return 1 if self.step_days is None else max(round(1 / self.step_days), 1)

    def cut(self, start: int, stop: int) -> Grid:
        if self.local_days is None or self.clock_offsets is None:
            return replace(self, n_rows=stop - start)
        local_days, offsets = self.local_days[start : stop + 1], self.clock_offsets[start : stop + 1]
        return replace(self, n_rows=stop - start, local_days=local_days, clock_offsets=offsets)


@dataclass(frozen=True)
class Column:
    """One covariate, with shape (series, rows of the grid). NaN is a missing value."""

    values: Floats
    is_label: bool  # If so, each value is the rank of a label among the sorted labels.

    @classmethod
    def from_cells(cls, cells: Cells, is_label: bool) -> Column:
        if not is_label:
            return cls(np.asarray(cells, dtype=float), False)
        codes, labels = pd.factorize(cells.ravel())
        ranks = np.argsort(np.argsort([str(label) for label in labels], kind="stable"))
        return cls(np.append(ranks, np.nan)[codes].reshape(cells.shape), True)


@dataclass(frozen=True)
class PanelArrays:
    """The first ``n_references`` series are the references, from which every series may learn.

    If there is only one reference, then no series learns from any other.

    A forecast depends on its own series and on the references, and on no other series. A large panel can therefore
    be forecast in blocks that all start with the same references.
    """

    values: Floats  # The shape is (series, rows with observations). NaN marks gaps, and the rows before a series began.
    grid: Grid
    n_references: int
    columns: list[Column] = field(default_factory=list)  # They are in the order of their names.
    # A series' siblings are the references other than itself. A pair (i, j) says that reference j copies series i.
    twins: tuple[tuple[int, int], ...] = ()

    def cut(self, start: int, stop: int, grid_stop: int) -> PanelArrays:
        """Keep the observations from ``start`` to ``stop``, and the grid and the covariates up to ``grid_stop``."""
        columns = [replace(column, values=column.values[:, start:grid_stop]) for column in self.columns]
        return replace(self, values=self.values[:, start:stop], grid=self.grid.cut(start, grid_stop), columns=columns)


@dataclass(frozen=True)
class Queries:
    """The forecasts that are asked for. An origin is the first row that may not be read, and step 1 is that row."""

    series: Ints
    origins: Ints
    steps: Ints

    def __len__(self) -> int:
        return len(self.series)

    @property
    def targets(self) -> Ints:
        return self.origins - 1 + self.steps

    def select(self, chosen: Ints | slice) -> Queries:
        return Queries(self.series[chosen], self.origins[chosen], self.steps[chosen])


@dataclass(frozen=True)
class Inputs:
    """What the network reads for each query, and the means of turning its outputs into demand."""

    table: Floats  # The shape is (queries, inputs).
    baselines: Floats  # The shape is (queries,), as it is for the rest. They are in the units of the data.
    scales: Floats  # The scale is 0 for a series that is forecast as constant. It then has no target.
    floors: Floats  # The floor is 0 for a series that has never been negative, and otherwise minus infinity.

    def transform(self, actuals: Floats) -> Floats:
        """Return the network's targets. A value on the floor is moved a little below it.

        Quantiles follow any increasing map, so the network learns to put the quantiles that belong on the floor below
        it too. ``restore`` then makes them exactly zero.
        """
        targets = np.arcsinh((actuals - self.baselines) / self.scales) - _FLOOR_MARGIN * (actuals == self.floors)
        return targets.clip(-LARGEST_TARGET, LARGEST_TARGET).astype(np.float32)

    def restore(self, outputs: Floats) -> Floats:
        """Return the network's outputs, with shape (queries, levels), in the units of the data."""
        changes = self.scales[:, None] * np.sinh(outputs.clip(-LARGEST_TARGET, LARGEST_TARGET))
        return np.maximum(self.baselines[:, None] + changes, self.floors[:, None])
