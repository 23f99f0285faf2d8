"""Outlier detection on a history. Its verdicts depend on the rows seen so far and on nothing else."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import zip_longest

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skcombine._core.data.arrays import AppendOnlyArray, Flags, Floats, Ints
from skcombine._core.data.blocks import split_into_blocks
from skcombine._core.data.calendar import Calendar
from skcombine._core.data.history import History
from skcombine._core.data.seasons import Season
from skcombine._core.model.base import NO_ROWS
from skcombine._core.storage.saving import saved
from skcombine.preparation.outliers import _scan as scan
from skcombine.preparation.outliers._block_scan import ScanJob, ScanState, run_scans
from skcombine.preparation.outliers._explained_peaks import list_explained_peaks

_EARLY = (8, 12, 18, 27, 40)  # A short series is calibrated anew at these counts of values.
_LEAD_DAYS = 7  # A week or a month may be unusual because of a holiday that comes this many days after it.
# A series of up to this many rows is scanned anew in an update. That takes a tenth of a millisecond, whereas the
# scan's state would take four times the memory of the series.
_MOST_RESCANNED_ROWS = 500

Habits = list[tuple[Hashable, float]] | None


@lru_cache(maxsize=64)
def _list_checkpoints(season: Season) -> list[int]:
    """Return the counts of values at which a series is calibrated anew, so that hindsight improves earlier verdicts."""
    cycles = [season.rows * count for count in range(2, scan.CYCLES + 1)]
    days = [season.short * count for count in (3, 7) if season.short < season.period]
    early = [count for count in _EARLY if count < 0.8 * cycles[0] or count > 1.2 * cycles[-1]]
    return sorted({count for count in (*early, *days, *cycles) if count >= _EARLY[0]})


@saved("screen")
@dataclass(frozen=True)
class OutlierDetector:
    """The settings of the detection, which are known before any reading is seen."""

    season: Season
    calendar: Calendar | None = None
    fewest_repeats: int = 2  # A value must repeat this often before it can count as stuck.

    def on(self, history: History) -> OutlierDetection:
        return detect_outliers([self.prepare(history)])[0]

    def prepare(self, history: History, may_drop_state: bool = True) -> PreparedSeries:
        """Read the calendar and X, which is the part of the detection that can fail."""
        is_present = ~np.isnan(history.y)
        is_sold = is_present & (history.y != 0)
        first = int(is_sold.argmax()) if is_sold.any() else len(history)
        launched, checkpoints = np.flatnonzero(is_present[first:]), _list_checkpoints(self.season)
        if not (reached := [count for count in checkpoints if count <= len(launched)]):
            return PreparedSeries(self, history, None, None, False)
        stop = first + int(launched[reached[-1] - 1]) + 1
        habits = _find_habits(history.window(first, stop))
        keeps_state = not may_drop_state or (len(reached) == len(checkpoints) and len(history) > _MOST_RESCANNED_ROWS)
        return PreparedSeries(self, history, self.make_job(history, first, stop - first, habits), habits, keeps_state)

    def make_job(self, history: History, start: int, calibration_rows: int, habits: Habits) -> ScanJob:
        counter, step = self.season.counter(history, start, len(history)), history.axis.step_days() or 0.0
        has_event = self._flag_events(history, start, habits)
        excuses = np.where(has_event, scan.EVENT, scan.NO_EVENT).astype(np.int8)
        excuses[list_explained_peaks(history, start + np.flatnonzero(has_event)) - start] = scan.EXPLAINED
        return ScanJob(
            history.y[start:], counter, excuses, start, calibration_rows, self.season, step, self.fewest_repeats
        )

    def _flag_events(self, history: History, start: int, habits: Habits) -> Flags:
        """Flag the rows from ``start`` on for which the calendar or X gives a reason to be unusual."""
        excused = np.zeros(len(history) - start, dtype=bool)
        if (calendar := self.calendar) is not None:
            days = history.window(start, len(history)).days()
            reach = max(round(history.axis.step_days() or 1), 1)
            may_end = history.axis.kind != "period"  # The date of a week or a month may mark its end.
            distances = np.arange(-reach if may_end else -1, reach + (_LEAD_DAYS if reach > 3 and may_end else 1))
            excused |= calendar.is_holiday(days[:, None] + distances).any(axis=1)
            excused |= calendar.is_make_up(days)
        if history.X is not None and habits is not None:
            rows = history.X.rows.values[np.maximum(np.arange(start - 1, len(history)), 0)]
            for column, (usual, jump) in zip(rows.T, habits, strict=True):
                known = ~pd.isna(column[1:])
                if usual is not None:
                    excused |= known & (column[1:] != usual)
                if jump == 0:
                    excused |= known & (column[1:] != column[:-1])
                elif np.isfinite(jump):
                    excused |= np.abs(np.diff(column.astype(float))) > jump
        return excused


@dataclass(frozen=True)
class PreparedSeries:
    detector: OutlierDetector
    history: History
    job: ScanJob | None  # It is None for a series that has too few values to be judged.
    habits: Habits
    keeps_state: bool


def detect_outliers(series: Sequence[PreparedSeries]) -> list[OutlierDetection]:
    """Return the verdicts on each series. The kernel is called once for each block of series."""
    blocks = split_into_blocks((one.job for one in series if one.job is not None), lambda job: len(job.y))
    results, found = (result for block in blocks for result in run_scans(block)), []
    for one in series:
        targets = one.history.targets
        if one.job is None:
            found.append(OutlierDetection(one.detector, targets, len(targets)))
            continue
        spans, state = next(results)
        aside = _list_rows_aside(spans, targets.values, len(targets))
        if len(aside):
            targets = AppendOnlyArray(targets.values.copy())
            targets.values[aside] = np.nan
        kept = (state.copy(), one.habits) if one.keeps_state else (None, None)
        found.append(
            OutlierDetection(one.detector, targets, one.job.start + one.job.calibration_rows, spans, aside, *kept)
        )
    return found


@saved("detection")
@dataclass(frozen=True)
class OutlierDetection:
    """The verdicts on a series."""

    detector: OutlierDetector
    values: AppendOnlyArray  # This is the series with NaN in place of its outliers.
    valid_from: int  # From this count of rows on, the spans tell what stood set aside.
    spans: Floats = field(default_factory=lambda: np.empty((0, scan.SHIFT + 1)))
    aside: Ints = field(default_factory=lambda: NO_ROWS)
    # An update goes on from these two. They are None if it must scan the whole series anew.
    state: ScanState | None = None
    habits: Habits = None

    def advanced(self, history: History) -> tuple[OutlierDetection, int]:
        """Return the verdicts after further rows, and how many first rows of ``values`` are as they were."""
        seen = len(self.values)
        if len(history) == seen:
            return self, seen
        if self.state is None:
            later = self.detector.on(history)
            return later, first_difference(self.aside, later.aside, seen)
        spans, state = next(run_scans([self.detector.make_job(history, seen, 0, self.habits)], self.state, self.spans))
        aside = self.aside if np.array_equal(spans, self.spans) else _list_rows_aside(spans, history.y, len(history))
        unchanged, values = first_difference(self.aside, aside, seen), history.targets
        if len(aside):
            rest = history.y[unchanged:].copy()
            rest[aside[aside >= unchanged] - unchanged] = np.nan
            values = (self.values if unchanged == seen else AppendOnlyArray(self.values.values[:unchanged])).extended(
                rest
            )
        return replace(self, values=values, spans=spans, aside=aside, state=state), unchanged

    def covers(self, end: int) -> bool:
        """Tell whether the spans give the verdicts as they stood when ``end`` rows were known."""
        return self.valid_from <= end <= len(self.values)

    def list_aside_at(self, y: Floats, end: int) -> Ints:
        """Return the rows that stood set aside at a count of rows that it covers."""
        return self.aside if end == len(self.values) else _list_rows_aside(self.spans, y, end)

    def level_shifts(self, end: int | None = None) -> list[tuple[int, int]]:
        """Return the first row and the end of each run of readings that had proved a lasting change of level."""
        if not len(spans := self.spans):
            return []
        end = len(self.values) if end is None else end
        is_held = (spans[:, scan.SINCE] <= end) & (end < spans[:, scan.UNTIL])
        passing = spans[(spans[:, scan.KIND] >= scan.OUTAGE) & is_held, scan.FIRST]
        taken = spans[(spans[:, scan.SHIFT] != 0) & (spans[:, scan.KIND] < scan.OUTAGE) & (spans[:, scan.STOP] <= end)]
        return [(int(first), int(stop)) for first, stop in taken[:, :2] if first not in passing]

    def report(self, history: History) -> pd.DataFrame:
        """Return a row for each reading that stands set aside."""
        if not len(self.aside):
            return anomaly_table(history)
        if self.state is None:
            return detect_outliers([self.detector.prepare(history, may_drop_state=False)])[0].report(history)
        expected, kinds = np.full(len(self.aside), np.nan), np.full(len(self.aside), "", dtype=object)
        for first, stop, kind, _, _, shift in self.spans[np.isinf(self.spans[:, scan.UNTIL])]:
            inside = slice(*np.searchsorted(self.aside, [first, stop]))
            z = self.state.judged.values[self.aside[inside], 0]
            # After its first few rows, a passing change was expected to go on.
            z = z - shift * (np.abs(z - shift - z[0]) < np.abs(z - z[0])) if shift and len(z) else z
            expected[inside], kinds[inside] = self.state.settings[scan.KNEE] * np.sinh(z), scan.KINDS[int(kind)]
        return anomaly_table(history, self.aside, expected, kinds)


def anomaly_table(
    history: History, rows: Ints = NO_ROWS, expected: ArrayLike = (), kinds: ArrayLike = ()
) -> pd.DataFrame:
    columns = {"value": history.y[rows], "expected": np.array(expected, dtype=float), "kind": np.array(kinds, object)}
    return pd.DataFrame(columns, index=history.axis.timestamps(history.start + rows)).assign(action="set aside")


def first_difference(old: Ints, new: Ints, limit: int) -> int:
    """Return the first row that is in only one of two sorted sets, or ``limit`` if that is less."""
    if old is new:
        return limit
    for one, other in zip_longest(old.tolist(), new.tolist(), fillvalue=limit):
        if one != other:
            return min(one, other, limit)
    return limit


def _list_rows_aside(spans: Floats, y: Floats, end: int) -> Ints:
    rows_held: set[int] = set()
    for span in spans.tolist():
        if span[scan.SINCE] <= end < span[scan.UNTIL]:
            rows_held.update(range(int(span[scan.FIRST]), min(int(span[scan.STOP]), end)))
    if not rows_held:
        return NO_ROWS
    rows = np.array(sorted(rows_held), dtype=np.int64)
    return rows[~np.isnan(y[rows])]


def _find_habits(history: History) -> Habits:
    """Return for each column of X its usual value, if it has one, and the least change that counts as an event."""
    if history.X is None:
        return None
    habits = []
    for column in history.X.rows.values.T:
        column = column[~pd.isna(column)]
        codes, labels = pd.factorize(column)
        counts = np.bincount(codes, minlength=1)
        usual = labels[counts.argmax()] if 2 * counts.max() > len(column) else None
        if len(column) < 2 or (column[1:] == column[:-1]).mean() >= 0.5:
            habits.append((usual, 0.0))
        elif isinstance(column[0], float) and (history.axis.step_days() or 1) >= 1:
            habits.append((usual, 3 * float(np.median(np.abs(np.diff(column.astype(float)))))))
        else:
            habits.append((usual, np.inf))  # The weather explains no jump from one hour to the next.
    return habits
