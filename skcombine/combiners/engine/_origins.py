"""Where a backtest trains, and which steps it forecasts."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from skcombine._core.data.arrays import Ints
from skcombine._core.data.history import History

# From this horizon on, updates learn at the backtest's spacing rather than at every point:
# a day-ahead forecast of 48 half-hours is made once a day, not 48 times.
_LONG_HORIZON = 24


@dataclass(frozen=True)
class Fold:
    start: int
    end: int  # rows start to end are trained on
    steps: Ints


@dataclass(frozen=True)
class Schedule:
    """The folds of a backtest, and how it goes on in updates."""

    folds: list[Fold]
    steps: Ints
    stride: int


def rolling_origin(count: int, steps: Ints, needed: int, origins: int) -> Schedule:
    """Up to ``origins`` expanding windows, in the series' later half where the horizon allows."""
    if steps[0] > count - needed:
        steps = np.union1d(np.arange(1, count - needed + 1), steps)
    horizon, latest = int(steps[-1]), count - int(steps[0])
    whole = max(count - horizon, needed)  # the last origin that sees the whole horizon
    earliest = max(needed, min(count // 2, whole - 2))
    if (count - earliest) // horizon >= min(origins, 20):
        stride, latest = horizon, whole
    else:
        stride = max(min((latest - earliest + 1) // origins, horizon), 1)
    ends = np.arange(latest, earliest - 1, -stride)[:origins]
    ends = np.union1d(ends, [min(ends[-1], whole)])
    folds = [Fold(0, int(end), steps[steps <= count - end]) for end in ends]
    return Schedule(folds, steps, horizon if horizon >= _LONG_HORIZON else 1)


def default_schedule(history: History, steps: Ints, needed: int, origins: int) -> Schedule:
    """A series that learns with others takes the panel's origins where it can, so that each costs one shared fit."""
    own = rolling_origin(len(history), steps, needed, origins)
    if history.panel is None:
        return own
    clock = history.panel.clock(history.key)[history.panel.rows_of(history)]
    whole = history.panel.whole_clock()
    whole = whole[whole <= clock[-1]]
    shared = rolling_origin(len(whole), own.steps, needed, origins)
    ends = np.flatnonzero(np.isin(clock, [whole[fold.end - 1] for fold in shared.folds])) + 1
    folds = [Fold(0, int(end), own.steps[own.steps <= len(history) - end]) for end in ends if end >= needed]
    folds = [fold for fold in folds if len(fold.steps)]
    covers_as_much = folds and len(folds[0].steps) >= len(own.folds[0].steps)
    return Schedule(folds if covers_as_much else own.folds, own.steps, own.stride)


def from_splitter(cv: Any, history: History) -> Schedule:
    folds = []
    try:
        splits = list(cv.split(history.index()))
    except ValueError as error:
        raise ValueError(
            f"cv cannot split the {len(history)} points up to {history.label(len(history) - 1)}{_needs(cv)}. "
            f"Shorten its window or horizon, or leave cv=None. sktime says: {error}"
        ) from error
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
        folds.append(Fold(int(train[0]), int(train[-1]) + 1, np.sort(test) - train[-1]))
    if not folds:
        raise ValueError(
            f"cv gives no fold on the {len(history)} points up to {history.label(len(history) - 1)}{_needs(cv)}. "
            "Shorten its window or horizon, or leave cv=None."
        )
    folds.sort(key=lambda fold: fold.end)
    steps = np.unique(np.concatenate([fold.steps for fold in folds]))
    return Schedule(folds, steps, max(folds[-1].end - folds[-2].end, 1) if len(folds) > 1 else int(steps[-1]))


def _needs(cv: Any) -> str:
    try:
        window = getattr(cv, "initial_window", None) or cv.window_length
        return f": it needs at least {int(window) + int(cv.get_fh().to_numpy().max())} points"
    except (AttributeError, TypeError, ValueError):
        return ""
