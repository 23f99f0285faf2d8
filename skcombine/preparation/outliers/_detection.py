"""Outlier detection on a history. Its verdicts depend on the rows seen so far and on nothing else."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd

from skcombine._core.data.arrays import AppendOnlyArray, Flags, Floats, Ints
from skcombine._core.data.calendar import Calendar
from skcombine._core.data.history import History
from skcombine._core.data.seasons import Season
from skcombine._core.storage.saving import saved
from skcombine.preparation.outliers import _scan as scan
from skcombine.preparation.outliers._calibration import calibrate

_EARLY = (8, 12, 18, 27, 40)  # counts of values at which a short series is calibrated anew
_LEAD_DAYS = 7  # before a holiday, in which a week or a month may be unusual for it
_NO_ROWS = np.empty(0, dtype=np.int64)


@saved("screen")
@dataclass(frozen=True)
class OutlierDetector:
    """What is known of a series beforehand."""

    season: Season
    calendar: Calendar | None = None
    fewest_repeats: int = 2  # of a value, before it can count as stuck

    def checkpoints(self) -> list[int]:
        """Until the last of these counts, hindsight improves the verdicts on earlier rows too."""
        cycles = [self.season.rows * count for count in range(2, scan.CYCLES + 1)]
        days = [self.season.short * count for count in (3, 7) if self.season.short < self.season.period]
        early = [count for count in _EARLY if count < 0.8 * cycles[0] or count > 1.2 * cycles[-1]]
        return sorted({count for count in (*early, *days, *cycles) if count >= _EARLY[0]})

    def on(self, history: History) -> OutlierDetection:
        y = history.y
        present = ~np.isnan(y)
        launched = np.flatnonzero(present & (np.cumsum(present & (y != 0)) > 0))
        checkpoints = self.checkpoints()
        reached = [count for count in checkpoints if count <= len(launched)]
        is_final = len(reached) == len(checkpoints)
        if not reached:
            return OutlierDetection(self, history.targets, len(y), False)
        first, stop = int(launched[0]), int(launched[reached[-1] - 1]) + 1
        counter = self.season.counter(history, first, stop)
        p, state, table, owners = calibrate(y[first:stop], counter, first, self.season, history.axis.step_days())
        p[scan.FEWEST] = self.fewest_repeats
        judged, habits = AppendOnlyArray(np.full((first, 2), np.nan)), _habits(history.window(first, stop))
        blank = OutlierDetection(
            self, AppendOnlyArray(y[:first]), stop, is_final, p, state, table, owners, judged, habits
        )
        return blank._scanned(history)[0]


@saved("screening")
@dataclass(frozen=True)
class OutlierDetection:
    """The verdicts on a series."""

    detector: OutlierDetector
    values: AppendOnlyArray  # the series, with NaN for the readings set aside
    valid_from: int  # the row count from which the spans tell what was set aside
    is_final: bool  # whether further rows leave the calibration as it is
    settings: Any = None
    state: Any = None
    table: Any = None
    owners: Any = None
    judged: Any = None
    habits: Any = None
    spans: Floats = field(default_factory=lambda: np.empty((0, scan.SHIFT + 1)))
    aside: Ints = field(default_factory=lambda: _NO_ROWS)

    def advanced(self, history: History) -> tuple[OutlierDetection, int]:
        """The verdicts with further rows, and how many first rows of ``values`` are as they were."""
        seen = len(self.values)
        if len(history) == seen:
            return self, seen
        if self.is_final:
            return self._scanned(history)
        later = self.detector.on(history)
        return later, first_difference(self.aside, later.aside, seen)

    def aside_at(self, history: History, end: int, earlier: list[OutlierDetection]) -> Ints:
        """The rows that stood set aside when ``end`` rows were known. ``earlier`` keeps screenings for reuse."""
        if end == len(self.values):
            return self.aside
        for detection in (self, *earlier):
            if detection.valid_from <= end <= len(detection.values):
                return _rows(detection.spans, history.y, end)
        earlier.append(self.detector.on(history.head(end)))
        return earlier[-1].aside

    def _scanned(self, history: History) -> tuple[OutlierDetection, int]:
        y, seen, count = history.y, len(self.values), len(history)
        slots = self.detector.season.counter(history, seen, count) % len(self.table)
        state, table, owners = self.state.copy(), self.table.copy(), self.owners.copy()
        spans, judged = np.empty((len(self.spans) + 2 * (count - seen), scan.SHIFT + 1)), np.empty((count - seen, 2))
        spans[: len(self.spans)] = self.spans
        moving = (state, table, owners, spans, len(self.spans), self.judged.values, judged)
        idle = self.settings[scan.IDLE] if len(self.settings) > scan.IDLE else 0.0  # earlier formats have none
        new = np.where(np.abs(y[seen:]) <= idle, 0.0, y[seen:])
        spans = spans[: scan.scan(new, slots, self._excused(history, seen), seen, self.settings, *moving)].copy()
        aside = self.aside if np.array_equal(spans, self.spans) else _rows(spans, y, count)
        unchanged = first_difference(self.aside, aside, seen)
        rest = y[unchanged:].copy()
        rest[aside[aside >= unchanged] - unchanged] = np.nan
        values = (self.values if unchanged == seen else AppendOnlyArray(self.values.values[:unchanged])).extended(rest)
        moved = {"state": state, "table": table, "owners": owners, "judged": self.judged.extended(judged)}
        return replace(
            self, values=values if len(aside) else history.targets, spans=spans, aside=aside, **moved
        ), unchanged

    def _excused(self, history: History, start: int) -> Flags:
        """Rows from ``start`` on for which the calendar or X gives a reason to be unusual."""
        excused = np.zeros(len(history) - start, dtype=bool)
        if (calendar := self.detector.calendar) is not None:
            days = history.window(start, len(history)).days()
            reach = max(round(history.axis.step_days() or 1), 1)
            # A week's or a month's date may mark its end. Detectors of earlier formats took it for the start.
            may_end = history.axis.kind != "period" and len(self.settings) > scan.MONTH
            distances = np.arange(-reach if may_end else -1, reach + (_LEAD_DAYS if reach > 3 and may_end else 1))
            excused |= calendar.is_holiday(days[:, None] + distances).any(axis=1)
            excused |= calendar.is_make_up(days)
        if history.X is not None:
            rows = history.X.rows.values[np.maximum(np.arange(start - 1, len(history)), 0)]
            for column, (usual, jump) in zip(rows.T, self.habits, strict=True):
                known = ~pd.isna(column[1:])
                if usual is not None:
                    excused |= known & (column[1:] != usual)
                if jump == 0:
                    excused |= known & (column[1:] != column[:-1])
                elif np.isfinite(jump):
                    excused |= np.abs(np.diff(column.astype(float))) > jump
        return excused

    def level_shifts(self) -> list[tuple[int, int]]:
        """The first row and the end of each run of readings that proved a lasting change of level."""
        if not len(spans := self.spans):
            return []
        passing = spans[(spans[:, scan.KIND] >= scan.OUTAGE) & np.isinf(spans[:, scan.UNTIL]), scan.FIRST]
        taken = spans[(spans[:, scan.SHIFT] != 0) & (spans[:, scan.KIND] < scan.OUTAGE)]
        return [(int(first), int(stop)) for first, stop in taken[:, :2] if first not in passing]

    def report(self, history: History) -> pd.DataFrame:
        """A row for each reading that stands set aside."""
        expected, kinds = np.full(len(self.aside), np.nan), np.full(len(self.aside), "", dtype=object)
        for first, stop, kind, _, _, shift in self.spans[np.isinf(self.spans[:, scan.UNTIL])]:
            inside = slice(*np.searchsorted(self.aside, [first, stop]))
            z = self.judged.values[self.aside[inside], 0]
            # After its first few rows, a passing change was expected to go on.
            z = z - shift * (np.abs(z - shift - z[0]) < np.abs(z - z[0])) if shift and len(z) else z
            expected[inside], kinds[inside] = self.settings[scan.KNEE] * np.sinh(z), scan.KINDS[int(kind)]
        return anomaly_table(history, self.aside, expected, kinds)


def anomaly_table(history: History, rows: Ints = _NO_ROWS, expected: Any = (), kinds: Any = ()) -> pd.DataFrame:
    columns = {"value": history.y[rows], "expected": np.array(expected, dtype=float), "kind": np.array(kinds, object)}
    return pd.DataFrame(columns, index=history.axis.timestamps(history.start + rows)).assign(action="set aside")


def first_difference(old: Ints, new: Ints, limit: int) -> int:
    """The first row that is in one sorted set and not in the other, or ``limit`` if that is less."""
    if old is new:
        return limit
    for one, other in zip_longest(old.tolist(), new.tolist(), fillvalue=limit):
        if one != other:
            return min(one, other, limit)
    return limit


def _rows(spans: Floats, y: Floats, end: int) -> Ints:
    rows_held: set[int] = set()
    for span in spans.tolist():
        if span[scan.SINCE] <= end < span[scan.UNTIL]:
            rows_held.update(range(int(span[scan.FIRST]), min(int(span[scan.STOP]), end)))
    if not rows_held:
        return _NO_ROWS
    rows = np.array(sorted(rows_held), dtype=np.int64)
    return rows[~np.isnan(y[rows])]


def _habits(history: History) -> list[tuple[Any, float]] | None:
    """For each column of X: the value that it mostly has, if any; and the least change that counts as an event."""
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
            habits.append((usual, np.inf))  # the weather explains no jump from one hour to the next
    return habits
