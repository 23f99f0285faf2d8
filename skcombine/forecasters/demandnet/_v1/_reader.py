"""Reading a context for many queries at once, without ever reaching past a query's origin."""

from __future__ import annotations

import numpy as np

from skcombine._core.data.arrays import Floats, Ints
from skcombine.forecasters.demandnet._panel_arrays import Queries
from skcombine.forecasters.demandnet._v1._arrays import divide
from skcombine.forecasters.demandnet._v1._context import Context, RunningMean
from skcombine.forecasters.demandnet._v1._decomposition import BORROWED, N_VIEWS, SIBLINGS

_MATCHED_CYCLES = 8  # The siblings' mean is scaled to a series' own level over this many short cycles.


class Reader:
    """The queries are on the last axis of every result, and the views on the first where there are views.

    If a series ends in a gap, its origin moves back to the last observation and the step grows to match.
    """

    def __init__(self, context: Context, queries: Queries) -> None:
        self.context, self.periods, self.series, self.targets = (
            context,
            context.periods,
            queries.series,
            queries.targets,
        )
        self._starts = queries.series * (context.n_observed + 1)
        self.origins: Ints = context.known_rows[self._starts + queries.origins]
        self.steps: Ints = self.targets + 1 - self.origins
        parts = context.decomposition
        # Both have the shape (views, 1, queries), so that they apply to several readings of each view.
        self.gains = parts.gains[:, self.series, self.targets][:, None]
        self.offsets = parts.offsets[:, self.series, self.targets][:, None]
        self.has_siblings = len(parts.views) == N_VIEWS
        if self.has_siblings:
            first = np.maximum(self.origins - _MATCHED_CYCLES * self.periods.short, context.first_rows[self.series])
            levels = self.average(context.level, first, self.origins)
            self.gains[SIBLINGS] *= divide(levels[BORROWED], levels[SIBLINGS])

    def read(self, table: Floats, rows: Ints) -> Floats:
        """Return a padded table's entries for these rows, with NaN before the first row and from the origin on."""
        return table.take(self._starts + np.where((rows >= 0) & (rows < self.origins), rows + 1, 0), axis=-1)

    def read_latest(self, table: Floats) -> Floats:
        return table.take(self._starts + self.origins, axis=-1)

    def _locate(self, rows: Ints) -> Ints:
        return self._starts + np.minimum(np.maximum(rows, 0), self.origins)

    def average(self, running: RunningMean, starts: Ints, stops: Ints) -> Floats:
        return running.average(*np.broadcast_arrays(self._locate(starts), self._locate(stops)))

    def average_latest(self, running: RunningMean, widths: list[int], lag: int = 0) -> Floats:
        """Return the means of windows that end ``lag`` rows before the origin, as (..., widths, queries)."""
        stops = self.origins - lag
        return running.average(self._locate(stops - np.array(widths)[:, None]), self._locate(stops)[None])

    def count_all(self, running: RunningMean) -> Floats:
        return running.count(self._starts, self._starts + self.origins)

    def list_earlier_rows(self, period: Ints | int, count: int) -> Ints:
        """Return the latest ``count`` rows before the origin that lie whole periods before the target."""
        return self.targets - (-(-self.steps // period) + np.arange(count)[:, None]) * period

    def to_demand(self, readings: Floats) -> Floats:
        """Return the demand at the target that these values of the views, as (views, k, queries), would imply."""
        return self.gains[: len(readings)] * readings + self.offsets[: len(readings)]
