"""Laying histories out on a common grid, in blocks that start with their panel's references."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from skcombine._core.data.arrays import AppendOnlyArray, Floats
from skcombine._core.data.axis import DAY, TimeAxis
from skcombine._core.data.calendar import Calendar
from skcombine._core.data.history import Covariates, History, Key
from skcombine._core.data.panel import Moment, Panel
from skcombine._core.data.seasons import YEAR
from skcombine._core.model.questions import Request
from skcombine.forecasters.demandnet._extremes import find_extremes
from skcombine.forecasters.demandnet._panel_arrays import Column, Grid, PanelArrays
from skcombine.forecasters.demandnet._references import Reference, choose_references, describe_frequency, find_moment
from skcombine.forecasters.demandnet._versions import Version

_CELLS_A_BLOCK, _SERIES_A_BLOCK = 500_000, 2048  # A block holds this much, and up to twice its references.
_HOLIDAY_MARGIN = 21  # A holiday this many days outside the grid may still affect its first or last rows.
_HALF_MONTH = YEAR / 24


@dataclass(frozen=True)
class Placement:
    """One series, and where it lies on the grid."""

    history: History
    lag: int = 0  # The rows by which it ends before the origin.
    future: Covariates | None = None
    ignored: frozenset[Hashable] = frozenset()  # These columns of X are left out, because their future is not known.


class Task(NamedTuple):
    """A request to be laid out. Everything that the network's inputs need is estimated on its first ``anchor`` rows."""

    key: Key
    request: Request
    anchor: int

    @property
    def n_later(self) -> int:
        """The rows after the anchor. Only a backtest has any."""
        return len(self.request.history) - self.anchor


@dataclass(frozen=True)
class Block:
    panel: PanelArrays
    anchor: int  # This counts the rows of the grid up to the tasks' common anchor.
    series_of_tasks: dict[int, int]  # For the place of each task that the block answers, this is its series here.


@dataclass(frozen=True)
class Aligner:
    version: Version
    sp: int | None
    calendar: Calendar | None
    skips_extremes: bool

    def count_context_rows(self, axis: TimeAxis) -> int:
        return self.version.count_context_rows(self._describe_axis(axis))

    def _describe_axis(self, axis: TimeAxis) -> Grid:
        """Return a grid without rows. Its step is the same for all the axes of one frequency, wherever they start."""
        step, days_per_week = axis.step_days(), 7
        if (working_days := axis.working_days) is not None:
            days_per_week = int(working_days.weekmask.sum())
            step = 7 / days_per_week
        elif step is not None and step > 14 and step % 1:
            step = round(step / _HALF_MONTH) * _HALF_MONTH
        return Grid(0, self.sp, step, days_per_week=days_per_week)

    def _make_grid(self, axis: TimeAxis, start: int, stop: int) -> Grid:
        grid = replace(self._describe_axis(axis), n_rows=stop - start)
        if grid.step_days is None:
            return grid
        clock = axis.local_clock(start, stop + 1)
        offsets, days = (clock - axis.instants(start, stop + 1)) * 24 / DAY, clock / DAY
        if grid.step_days > 27 and _are_month_ends(days):  # Such a row began on the day after the stamp before it.
            days = axis.local_clock(start - 1, stop) / DAY + 1
        span = int(days[0]) - _HOLIDAY_MARGIN, int(days[-1]) + _HOLIDAY_MARGIN
        holidays = None if self.calendar is None else self.calendar.between(*span)
        return replace(grid, local_days=days, clock_offsets=offsets, holidays=holidays)

    def lay_out(
        self, placements: Sequence[Placement], n_references: int, n_past: int, n_ahead: int, n_later: int = 0
    ) -> PanelArrays:
        """Return the series on a grid of ``n_past`` rows before the origin and ``n_ahead`` rows from it on.

        The last ``n_later`` of the past rows are not known at every origin, so they have no say in what is extreme.
        """
        last = placements[-1]
        origin = last.history.start + len(last.history) + last.lag
        values = np.full((len(placements), n_past), np.nan)
        for row, one in zip(values, placements, strict=True):
            stop = n_past - one.lag
            row[max(stop - len(one.history), 0) : stop] = one.history.y[-stop:]
        if self.skips_extremes:
            known = values[:, : n_past - n_later]
            known[find_extremes(known)] = np.nan
        names = sorted({name for one in placements if one.history.X for name in one.history.X.columns}, key=str)
        columns = [_lay_out_column(name, placements, n_past, n_ahead) for name in names]
        grid = self._make_grid(last.history.axis, origin - n_past, origin + n_ahead)
        return PanelArrays(values, grid, n_references, columns)

    def make_blocks(self, tasks: Sequence[Task], panel: Panel | None) -> Iterator[Block]:
        """Group the tasks whose anchors are at the same moment of the panel. Any other task is a block by itself."""
        groups: dict[tuple[Hashable, Moment], dict[int, Task]] = {}
        for place, task in enumerate(tasks):
            history = task.request.history
            if panel is not None and (moment := find_moment(panel, task.key, history.head(task.anchor))):
                groups.setdefault((describe_frequency(history), moment), {})[place] = task
                continue
            anchor, n_ahead = min(task.anchor, self.count_context_rows(history.axis)), _count_rows_ahead(task.request)
            arrays = self.lay_out([place_request(task.request)], 1, anchor + task.n_later, n_ahead, task.n_later)
            yield Block(arrays, anchor, {place: 0})
        for (_, moment), group in groups.items():
            assert panel is not None
            yield from self._split_group(group, panel, moment)

    def _split_group(self, tasks: dict[int, Task], siblings: Panel, moment: Moment) -> Iterator[Block]:
        some, n_later = next(iter(tasks.values())).request.history, max(task.n_later for task in tasks.values())
        context = self.count_context_rows(some.axis)
        references = choose_references(siblings, describe_frequency(some), moment, context)
        numbers = {reference.key: number for number, reference in enumerate(references)}
        reach = max((len(reference.history) + reference.lag for reference in references), default=0)
        of_references = [self._place_reference(one, siblings.histories[one.key], n_later) for one in references]
        # The number of past rows affects the inputs, so tasks share a block only if that number is the same.
        by_length: dict[int, list[int]] = {}
        for place, task in tasks.items():
            by_length.setdefault(max(reach, min(task.anchor, context)), []).append(place)
        for anchor, places in by_length.items():
            n_past, n_ahead = anchor + n_later, max(_count_rows_ahead(tasks[place].request) for place in places)
            size = min(max(_CELLS_A_BLOCK // (n_past + n_ahead), 1), _SERIES_A_BLOCK) + len(references)
            places.sort(key=lambda place: tasks[place].key not in numbers)  # The references come first.
            for first in range(0, len(places), size):
                placements, series, twins = list(of_references), {}, []
                for place in places[first : first + size]:
                    own = place_request(tasks[place].request, n_later - tasks[place].n_later)
                    number = numbers.get(tasks[place].key)
                    if number is not None and _is_same(own, placements[number]):
                        series[place], placements[number] = number, own
                        continue
                    twins += [] if number is None else [(len(placements), number)]
                    series[place] = len(placements)
                    placements.append(own)
                panel = self.lay_out(placements, max(len(references), 1), n_past, n_ahead, n_later)
                yield Block(replace(panel, twins=tuple(twins)), anchor, series)

    def _place_reference(self, reference: Reference, whole: History, n_later: int) -> Placement:
        """Place a reference with its rows after the anchor. An extreme reading never reaches the other series."""
        known, start = reference.history, reference.history.start - whole.start
        history = whole.window(start, min(start + len(known) + n_later, len(whole)))
        if not self.skips_extremes and len(rows := np.flatnonzero(find_extremes(known.y[None]))):
            values = history.y.copy()
            values[rows] = np.nan
            history = history.showing(AppendOnlyArray(values))
        return Placement(history, reference.lag + n_later - (len(history) - len(known)))


def place_request(request: Request, lag: int = 0) -> Placement:
    """Place a request's series, without the varying covariates that have no value anywhere in its horizon."""
    covariates, future, ignored = request.history.X, request.future, []
    for place, name in enumerate(() if covariates is None else covariates.columns):
        is_absent = future is None or pd.isna(future.rows.values[: request.steps[-1], place]).all()
        if is_absent and covariates is not None and has_varied(covariates, place):
            ignored.append(name)
    return Placement(request.history, lag, future, frozenset(ignored))


def has_varied(covariates: Covariates, place: int) -> bool:
    values = covariates.rows.values[:, place]
    values = values[~pd.isna(values)]
    return bool((values != values[:1]).any())


def _is_same(own: Placement, reference: Placement) -> bool:
    """Tell whether a request's series can stand in for its reference. It cannot if its outliers were taken out."""
    known = reference.history.y
    has_same_covariates = not own.ignored and (own.history.X is None) == (reference.history.X is None)
    is_free = reference.future is None and own.lag == reference.lag
    return is_free and has_same_covariates and np.array_equal(own.history.y[-len(known) :], known, equal_nan=True)


def _count_rows_ahead(request: Request) -> int:
    return int(request.steps[-1]) + request.history.rows_to_finish_a_day()


def _are_month_ends(days: Floats) -> bool:
    next_days = (np.floor(days).astype(np.int64) + 1).astype("datetime64[D]")
    return bool((next_days == next_days.astype("datetime64[M]")).all())


def _lay_out_column(name: Hashable, placements: Sequence[Placement], n_past: int, n_ahead: int) -> Column:
    having = [
        (row, one, one.history.X, one.history.X.columns.index(name))
        for row, one in enumerate(placements)
        if one.history.X is not None and name in one.history.X.columns and name not in one.ignored
    ]
    is_label = any(place in dict(covariates.labelled) for _, _, covariates, place in having)
    cells = np.full((len(placements), n_past + n_ahead), np.nan, dtype=object if is_label else float)
    for row, one, covariates, place in having:
        stop = n_past - one.lag
        past = covariates.rows.values[-stop:, place]
        cells[row, stop - len(past) : stop] = past
        if one.future is not None:
            ahead = one.future.rows.values[: one.lag + n_ahead, place]
            cells[row, stop : stop + len(ahead)] = ahead
    return Column.from_cells(cells, is_label)
