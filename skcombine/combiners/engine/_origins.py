"""Where a backtest trains, and which steps it forecasts."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from skcombine._core.data.arrays import Ints
from skcombine._core.data.history import History
from skcombine._core.model.capabilities import FEW_ORIGINS
from skcombine._core.runtime.warnings import filters_kept
from skcombine._core.storage.saving import saved
from skcombine.combiners.engine._configuration import Configuration, Splitter, require_survivors
from skcombine.combiners.engine._members import Member, MemberFailure
from skcombine.combiners.engine._observations import Observed

# From this horizon on, updates learn at the backtest's spacing rather than at every point:
# a day-ahead forecast of 48 half-hours is made once a day, not 48 times.
_LONG_HORIZON = 24
_ENOUGH_SEPARATE = 20  # origins whose horizons do not overlap; with fewer, overlapping ones tell more
_LONGEST_SHARE = (
    3  # under cv="auto" the horizon is at most the series over this, to leave the members rows to learn from
)
# What a panel member's backtest takes from the end of a series, beyond one horizon. It trains without those rows.
_HELD_OUT = 0.1
ONE_STEP = np.array([1])


@saved("fold")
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


def schedule_for(
    config: Configuration, data: Observed, fit_steps: Ints, failures: dict[str, str]
) -> tuple[Schedule, list[Member]]:
    """The backtest's folds, and the members for which the series is long enough."""
    settings, schedule = config.backtest, None
    if settings.in_sample:
        schedule = Schedule([], ONE_STEP, 1)
    elif settings.splitter is not None:
        schedule = from_splitter(settings.splitter, data.raw)
    steps = schedule.steps if schedule else fit_steps if len(fit_steps) else ONE_STEP
    if settings.spares_costly:
        horizon = int(fit_steps[-1]) if len(fit_steps) else settings.default_horizon
        steps = np.arange(1, max(min(horizon, len(data) // _LONGEST_SHARE), 1) + 1)
    members, needed, all_steps = [], 1, np.union1d(steps, fit_steps)
    for member in config.members:
        if settings.spares_costly and member.learns_across_series:
            members.append(member)  # its origins are its own, and it learns from longer series too
            continue
        try:
            points = member.min_points(data, all_steps)
            if schedule is None and points >= len(data):
                with member.blamed(data):
                    raise ValueError(
                        f"it needs {points} points and the backtest one more, so the series needs at least "
                        f"{points + 1} points"
                    )
            members.append(member)
            needed = max(needed, points)
        except MemberFailure as failure:
            config.failed(failures, member.name, failure)
    require_survivors(len(members), failures)
    if schedule is not None:
        return schedule, members
    if settings.earliest + steps[-1] + 2 <= len(data):
        needed = max(needed, settings.earliest)
    # Origins in a gap at the end would have nothing to be scored on.
    known = max(len(data) - int(np.isnan(data.raw.y[::-1]).argmin()), min(needed + 1, len(data)))
    able = [member.learner._as_member for member in members]
    if not settings.spares_costly:
        origins = settings.origins or min(one.origins for one in able)
        return default_schedule(data.raw.head(known), steps, needed, origins), members
    own = rolling_origin(known, steps, needed, max(one.auto_origins for one in able))
    held_out = [end for end in _held_out_ends(known, int(steps[-1]), FEW_ORIGINS) if end >= needed]
    folds = {fold.end: fold for fold in own.folds} | {end: Fold(0, end, own.steps) for end in held_out}
    return Schedule([folds[end] for end in sorted(folds)], own.steps, own.stride), members


def _held_out_ends(count: int, horizon: int, most: int) -> list[int]:
    """The last whole horizons. Series that end together share these origins, whatever their lengths."""
    return [count - horizon * back for back in range(1, min(max(int(_HELD_OUT * count / horizon), 1), most) + 1)]


def held_out_folds(ends: Ints, steps: Ints, most: int) -> list[Fold]:
    """For a panel member: the latest origins of a backtest whose horizons are whole and do not overlap.

    ``ends`` and ``steps`` are those of the backtest's rows.
    """
    if not len(ends):
        return []
    horizon = int(steps.max())
    whole, folds = np.unique(ends[steps == horizon]), []
    for latest in _held_out_ends(int(whole[-1]) + horizon, horizon, most):
        if len(whole := whole[whole <= latest]):
            folds.append(Fold(0, int(whole[-1]), np.sort(steps[ends == whole[-1]])))
            whole = whole[whole <= whole[-1] - horizon]
    return folds[::-1]


def thinned(folds: list[Fold], most: int) -> list[Fold]:
    """For a costly local member: ``most`` of the folds, spread evenly, but with the last whole horizon among them."""
    if len(folds) <= most:
        return folds
    places = np.linspace(0, len(folds) - 1, most).round().astype(int)
    last_whole = max(place for place, fold in enumerate(folds) if len(fold.steps) == len(folds[0].steps))
    places[1 + np.abs(places[1:] - last_whole).argmin()] = last_whole
    return [folds[place] for place in np.unique(places)]


def rolling_origin(count: int, steps: Ints, needed: int, origins: int) -> Schedule:
    """Up to ``origins`` expanding windows, in the series' later half where the horizon allows."""
    if steps[0] > count - needed:
        steps = np.union1d(np.arange(1, count - needed + 1), steps)
    horizon, latest = int(steps[-1]), count - int(steps[0])
    whole = max(count - horizon, needed)  # the last origin that sees the whole horizon
    earliest = max(needed, min(count // 2, whole - 2))
    if (count - earliest) // horizon >= min(origins, _ENOUGH_SEPARATE):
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


def from_splitter(cv: Splitter, history: History) -> Schedule:
    folds = []
    try:
        with filters_kept:  # sktime's splitters leave filters behind.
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


def splitter_points(cv: Any) -> int | None:
    """The fewest points that one of sktime's splitters needs, if it tells them."""
    try:
        params = cv.get_params()
        return int(params.get("initial_window") or params["window_length"]) + int(cv.get_fh().to_numpy().max())
    except (AttributeError, KeyError, TypeError, ValueError):
        return None


def _needs(cv: Splitter) -> str:
    return f": it needs at least {points} points" if (points := splitter_points(cv)) else ""
