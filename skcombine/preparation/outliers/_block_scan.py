"""The kernel that calibrates and scans a block of series, and the arrays that it works on."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from skcombine._core.data.arrays import AppendOnlyArray, Floats, Ints
from skcombine._core.data.blocks import stack_padded
from skcombine._core.data.seasons import Season
from skcombine._core.runtime.jit import kernel
from skcombine._core.storage.saving import saved
from skcombine.preparation.outliers._calibration import calibrate, zero_idle_rows
from skcombine.preparation.outliers._scan import CYCLES, FEWEST, IDLE, NO_EVENT, SETTINGS_SIZE, SHIFT, STATE_SIZE, scan


@dataclass(frozen=True)
class ScanJob:
    """The rows of one series from number ``start`` on."""

    y: Floats
    counter: Ints  # This is ``Season.counter`` for these rows.
    excuses: Ints  # For each row, this is NO_EVENT, EVENT or EXPLAINED.
    start: int
    calibration_rows: int  # The settings are read from this many first rows. It is 0 if the scan goes on from a state.
    season: Season
    step: float  # This is the days in a row, or 0 if the rows have no dates.
    fewest_repeats: int


@saved("scan_state")
@dataclass(frozen=True)
class ScanState:
    """All that ``scan`` needs to go on with a series. Its docstring explains the arrays."""

    settings: Floats
    state: Floats
    table: Floats
    owners: Ints
    judged: AppendOnlyArray

    def copy(self) -> ScanState:
        """Return a state that holds no view of its block's arrays, which can then be freed."""
        return ScanState(self.settings.copy(), self.state.copy(), self.table.copy(), self.owners.copy(), self.judged)


def run_scans(
    jobs: Sequence[ScanJob], before: ScanState | None = None, spans_before: Floats | None = None
) -> Iterator[tuple[Floats, ScanState]]:
    """Yield each series' spans and state. With ``before``, there is one job, and it goes on from that state."""
    values, count = stack_padded([job.y for job in jobs]), len(jobs)
    spans_before = np.empty((0, SHIFT + 1)) if spans_before is None else spans_before
    if before is None:
        shape = (count, max(job.season.period for job in jobs), CYCLES)
        settings, states = np.zeros((count, SETTINGS_SIZE)), np.zeros((count, STATE_SIZE))
        tables, owners = np.zeros(shape), np.full(shape, -1)
        settings[:, FEWEST] = [job.fewest_repeats for job in jobs]
        earlier = np.full((max(job.start for job in jobs), 2), np.nan)
    else:
        arrays = (before.settings, before.state, before.table, before.owners)
        (settings, states, tables, owners), earlier = (np.array([array]) for array in arrays), before.judged.values
    # A row opens at most two spans.
    spans, judged = np.empty((count, len(spans_before) + 2 * values.shape[1], SHIFT + 1)), np.empty((*values.shape, 2))
    spans[:, : len(spans_before)] = spans_before
    span_counts, slot_counts = np.full(count, len(spans_before)), np.full(count, tables.shape[1])
    _scan_each(
        values,
        stack_padded([job.counter for job in jobs], 0),
        stack_padded([job.excuses for job in jobs], NO_EVENT),
        np.array([(len(job.y), job.start, job.calibration_rows) for job in jobs]),
        np.array([(job.season.period, job.season.rows, job.season.short) for job in jobs]),
        np.array([job.step for job in jobs], dtype=float),
        *(settings, states, tables, owners, slot_counts, spans, span_counts, earlier, judged),
    )
    for place, (job, slots) in enumerate(zip(jobs, slot_counts, strict=True)):
        new = judged[place, : len(job.y)]
        rows = before.judged.extended(new) if before else AppendOnlyArray(np.concatenate([earlier[: job.start], new]))
        state = ScanState(settings[place], states[place], tables[place, :slots], owners[place, :slots], rows)
        yield spans[place, : span_counts[place]].copy(), state


@kernel(cost=130, by_cell=True)
def _scan_each(
    values: Floats,
    counters: Ints,
    excuses: Ints,
    extents: Ints,
    seasons: Ints,
    steps: Floats,
    settings: Floats,
    states: Floats,
    tables: Floats,
    owners: Ints,
    slot_counts: Ints,
    spans: Floats,
    span_counts: Ints,
    earlier: Floats,
    judged: Floats,
) -> None:
    for s in range(len(values)):
        length, start, rows, p = extents[s, 0], extents[s, 1], extents[s, 2], settings[s]
        if rows:
            y, counter = values[s, :rows], counters[s, :rows]
            slot_counts[s] = calibrate(y, counter, start, seasons[s], steps[s], p, states[s], tables[s], owners[s])
        slots, used = np.empty(length, dtype=np.int64), slot_counts[s]
        for row in range(length):
            slots[row] = counters[s, row] % used
        y, table, whose = zero_idle_rows(values[s, :length], p[IDLE]), tables[s, :used], owners[s, :used]
        span_counts[s] = scan(
            y, slots, excuses[s], start, p, states[s], table, whose, spans[s], span_counts[s], earlier, judged[s]
        )
