"""Scoring a zero-shot member, such as DemandNet, in a fit and in updates.

Such a member learns nothing and has no state, so it need not be held out or walked through the origins. It is asked for
all the series and all their origins in one call.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from skcombine._core.data.arrays import Ints
from skcombine._core.data.history import Key
from skcombine._core.model.questions import PastOrigins
from skcombine.combiners.engine._backtests import LEVELS, MemberForecasts
from skcombine.combiners.engine._member_run import MemberRun
from skcombine.combiners.engine._observations import PointInTimeView
from skcombine.combiners.engine._origins import Schedule, select_separate_origins
from skcombine.combiners.engine._planning import PreparedSeries

# A fit asks for about this many forecasts, which take half a second. Each series gets one origin, whatever that costs.
_MOST_FORECASTS = 5000


class Origins(NamedTuple):
    """The origins at which one series is to be scored. ``base`` and ``spacing`` are those of ``PastOrigins``."""

    past: PointInTimeView
    ends: Ints
    steps: Ints
    base: int
    spacing: int


def backtest_zero_shot(run: MemberRun, series: Mapping[Key, PreparedSeries]) -> dict[Key, MemberForecasts]:
    """Score the member at every origin. In a large panel, score it on each series' last whole horizons."""
    horizon = max(int(one.schedule.steps[-1]) for one in series.values())
    most = max(_MOST_FORECASTS // sum(len(one.schedule.steps) for one in series.values()), 1)
    origins, schedules = {}, dict[Key, Schedule]()
    for key, one in series.items():
        count = len(one.past.now)
        schedule = one.schedule if len(one.schedule) <= most else select_separate_origins(one.schedule, most)
        # The series of a panel mostly end together, so they share estimates that lie whole horizons before their ends.
        schedule = schedule.take(schedule.ends > (count - 1) % horizon)
        if len(schedule):
            first = schedule.end_list[0]
            origins[key] = Origins(one.past, schedule.ends, schedule.steps, first - (first - count) % horizon, horizon)
            schedules[key] = schedule
    forecasts = score_origins(run, origins)
    for key, own in forecasts.items():
        own.values[~schedules[key].is_scored] = np.nan
        series[key].past.forget_views()
    return forecasts


def score_origins(run: MemberRun, origins: Mapping[Key, Origins]) -> dict[Key, MemberForecasts]:
    """Return the forecasts of all the steps. A step whose X is not known yet is forecast without X."""
    tasks = [task for key, own in origins.items() for task in _split_at_revisions(run, key, own)]
    parts: dict[Key, list[MemberForecasts]] = {}
    for task, (points, quantiles) in run.predict_from_origins(tasks, LEVELS):
        rows = np.concatenate([points[:, :, None], quantiles - points[:, :, None]], axis=2)
        offsets = {end: row for end, row in zip(task.ends.tolist(), rows, strict=True) if np.isfinite(row).all()}
        parts.setdefault(task.key, []).append(MemberForecasts(task.ends, points, offsets))
    return {
        key: MemberForecasts(
            origins[key].ends,
            np.concatenate([part.values for part in own]),
            {end: row for part in own for end, row in part.quantile_offsets.items()},
        )
        for key, own in parts.items()
    }


def _split_at_revisions(run: MemberRun, key: Key, origins: Origins) -> Iterator[PastOrigins]:
    """Start a new task at each origin that judges an earlier reading otherwise than the origin before it did."""
    past, ends = origins.past, origins.ends.tolist()
    # The latest origins come first, since one detection also tells the verdicts at the origins just before it.
    revised = [place for place in range(len(ends) - 1, 0, -1) if past.is_revised(ends[place - 1], ends[place])]
    for first, stop in pairwise([0, *revised[::-1], len(ends)]):
        last = ends[stop - 1]
        request = run.make_request(past.at(last), origins.steps, past.get_future(last, int(origins.steps[-1])))
        yield PastOrigins(key, request, origins.ends[first:stop], origins.base, origins.spacing)
