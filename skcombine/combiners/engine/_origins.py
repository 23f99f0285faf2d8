"""The origins of a backtest, and the steps that are forecast from each."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, Protocol

import numpy as np
import pandas as pd

from skcombine._core.data.arrays import Flags, Ints
from skcombine._core.data.history import History
from skcombine._core.runtime.warnings import filters_kept

# From this horizon on, updates open an origin once in a horizon rather than at every row. A day-ahead forecast of 48
# half-hours is made once a day, and not 48 times.
_LONG_HORIZON = 24
_ENOUGH_SEPARATE = 20  # With fewer origins than this whose horizons do not overlap, overlapping ones tell more.
# A panel member's backtest takes this share from the end of a series, or one horizon. It trains without those rows.
_HELD_OUT = 0.1
ONE_STEP = np.array([1])


class Splitter(Protocol):
    """As much of sktime's splitters as the engine uses."""

    def split(self, y: pd.Index) -> Iterator[tuple[Ints, Ints]]: ...


@dataclass(frozen=True, eq=False)
class Schedule:
    """One series' origins, in ascending order. Series of the same length share one schedule."""

    starts: Ints  # A member is trained on the rows from an origin's start up to its end.
    ends: Ints
    steps: Ints
    is_scored: Flags  # The shape is (origins, steps). A step is not scored if its actual is not known yet.
    stride: int = 1  # Updates open an origin once in this many rows.
    spacing: int = 1  # This is the usual number of rows between the origins of the fit.

    @classmethod
    def make_expanding(cls, ends: Ints, steps: Ints, count: int, stride: int = 1, spacing: int = 1) -> Schedule:
        return cls(np.zeros_like(ends), ends, steps, ends[:, None] + steps <= count, stride, spacing)

    def __len__(self) -> int:
        return len(self.ends)

    def take(self, places: Ints | Flags | slice) -> Schedule:
        return Schedule(
            self.starts[places], self.ends[places], self.steps, self.is_scored[places], self.stride, self.spacing
        )

    @cached_property
    def end_list(self) -> list[int]:
        return self.ends.tolist()

    def get_steps(self, place: int) -> Ints:
        return self.steps[self.is_scored[place]]


def make_rolling_schedule(count: int, steps: Ints, needed: int, origins: int) -> Schedule:
    """Return up to ``origins`` expanding windows, in the series' later half where the horizon allows."""
    return _make_rolling_schedule(count, tuple(steps.tolist()), needed, origins)


@lru_cache(maxsize=256)
def _make_rolling_schedule(count: int, wanted: tuple[int, ...], needed: int, origins: int) -> Schedule:
    steps = np.array(wanted)
    if steps[0] > count - needed:
        steps = np.union1d(np.arange(1, count - needed + 1), steps)
    horizon, latest = int(steps[-1]), count - int(steps[0])
    whole = max(count - horizon, needed)  # This is the last origin that sees the whole horizon.
    earliest = max(needed, min(count // 2, whole - 2))
    if (count - earliest) // horizon >= min(origins, _ENOUGH_SEPARATE):
        spacing, latest = horizon, whole
    else:
        spacing = max(min((latest - earliest + 1) // origins, horizon), 1)
    ends = np.arange(latest, earliest - 1, -spacing)[:origins]
    ends = np.union1d(ends, [min(ends[-1], whole)])
    return Schedule.make_expanding(ends, steps, count, horizon if horizon >= _LONG_HORIZON else 1, spacing)


def list_held_out_ends(count: int, horizon: int, most: int) -> list[int]:
    """Return the origins of the last whole horizons. Series that end together share them, whatever their lengths."""
    return [count - horizon * back for back in range(1, min(max(int(_HELD_OUT * count / horizon), 1), most) + 1)]


@lru_cache(maxsize=256)
def select_held_out_origins(schedule: Schedule, most: int) -> Schedule:
    """Return, for a panel member, the latest origins whose horizons are whole and do not overlap."""
    if not schedule.is_scored.any():
        return schedule.take(slice(0))
    column = int(np.flatnonzero(schedule.is_scored.any(axis=0))[-1])
    horizon, whole, places = int(schedule.steps[column]), np.flatnonzero(schedule.is_scored[:, column]), []
    for latest in list_held_out_ends(int(schedule.ends[whole[-1]]) + horizon, horizon, most):
        if len(whole := whole[schedule.ends[whole] <= latest]):
            places.append(whole[-1])
            whole = whole[schedule.ends[whole] <= schedule.ends[whole[-1]] - horizon]
    return schedule.take(np.array(places[::-1], dtype=np.int64))


@lru_cache(maxsize=256)
def select_separate_origins(schedule: Schedule, most: int) -> Schedule:
    """Return up to ``most`` of the latest origins that reach furthest and whose horizons do not overlap."""
    counts, places = schedule.is_scored.sum(axis=1), list[int]()
    for place in np.flatnonzero(counts == counts.max())[::-1].tolist():
        if len(places) < most and (not places or schedule.ends[place] <= schedule.ends[places[-1]] - counts.max()):
            places.append(place)
    return schedule.take(np.array(places[::-1], dtype=np.int64))


@lru_cache(maxsize=256)
def thin_origins(schedule: Schedule, most: int) -> Schedule:
    """Return, for a costly local member, ``most`` origins at even distances. The last whole horizon is among them."""
    if len(schedule) <= most:
        return schedule
    places, counts = np.linspace(0, len(schedule) - 1, most).round().astype(int), schedule.is_scored.sum(axis=1)
    last_whole = np.flatnonzero(counts == counts[0])[-1]
    places[1 + np.abs(places[1:] - last_whole).argmin()] = last_whole
    return schedule.take(np.unique(places))


def make_splitter_schedule(cv: Splitter, history: History) -> Schedule:
    try:
        with filters_kept:  # sktime's splitters leave filters behind.
            splits = list(cv.split(history.index()))
    except ValueError as error:
        raise ValueError(
            f"cv cannot split the {len(history)} points up to {history.label(len(history) - 1)}"
            f"{_describe_need(cv)}. "
            f"Shorten its window or horizon, or leave cv=None. sktime says: {error}"
        ) from error
    folds = []
    for train, test in splits:
        train, test = np.asarray(train), np.asarray(test)
        test = test[test < len(history)]
        if not (len(train) and len(test)):
            continue
        if (np.diff(train) != 1).any() or test.min() <= train[-1]:
            raise ValueError(
                f"cv's fold that trains up to {history.label(train[-1])} does not test strictly after one unbroken "
                "training window, so it would look ahead. Use a splitter such as ExpandingWindowSplitter."
            )
        folds.append((int(train[0]), int(train[-1]) + 1, test - train[-1]))
    if not folds:
        raise ValueError(
            f"cv gives no fold on the {len(history)} points up to {history.label(len(history) - 1)}"
            f"{_describe_need(cv)}. Shorten its window or horizon, or leave cv=None."
        )
    starts, ends, by_fold = zip(*sorted(folds, key=lambda fold: fold[1]), strict=True)
    steps = np.unique(np.concatenate(by_fold)).astype(np.int64)
    stride = max(ends[-1] - ends[-2], 1) if len(ends) > 1 else int(steps[-1])
    return Schedule(np.array(starts), np.array(ends), steps, np.array([np.isin(steps, own) for own in by_fold]), stride)


def count_splitter_points(cv: Any) -> int | None:
    """Return the fewest points that one of sktime's splitters needs, if it tells them."""
    try:
        params = cv.get_params()
        return int(params.get("initial_window") or params["window_length"]) + int(cv.get_fh().to_numpy().max())
    except (AttributeError, KeyError, TypeError, ValueError):
        return None


def _describe_need(cv: Splitter) -> str:
    return f": it needs at least {points} points" if (points := count_splitter_points(cv)) else ""
