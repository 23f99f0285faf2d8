"""Which members suit a series."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from skcombine._core.history import History
from skcombine._core.saving import saved
from skcombine.combiners._engine.members import Member
from skcombine.combiners._membership import member_of
from skcombine.forecasters import (
    AveragedARIMAForecaster,
    ETSForecaster,
    HWTForecaster,
    OptimizedThetaForecaster,
    RandomWalkForecaster,
)


@saved("pool_notes")
@dataclass(frozen=True)
class PoolNotes:
    period: int
    reasons: dict[str, str]  # for each member considered, why it is in or out


@dataclass(frozen=True)
class Pool:
    members: tuple[Member, ...]
    horizon: int  # to backtest when fit is given none
    notes: PoolNotes


@lru_cache(maxsize=256)
def _member(name: str, kind: Any, **params: Any) -> Member:
    # Members are never changed, so the series of a panel can share them and skip sktime's constructor.
    return member_of(name, kind(**params))


def choose_pool(history: History, period: int) -> Pool:
    count, step = len(history), history.axis.step_days()
    lowest = np.nanmin(history.y) if not np.isnan(history.y).all() else 0.0
    members: list[Member] = []
    reasons: dict[str, str] = {}

    def offer(name: str, role: str, needed: int, kind: Any, unsuited: str = "", **params: Any) -> None:
        unsuited = unsuited or (f"needs {needed} points" if count < needed else "")
        reasons[name] = f"Left out: {unsuited}." if unsuited else role
        if not unsuited:
            members.append(_member(name, kind, **params))

    not_positive = "needs positive values" if lowest <= 0 else ""
    negative = "needs values of zero or more" if lowest < 0 else ""
    # On an integer index, only sp can tell that the rows are hours or parts of one.
    day = period * (period % 24 == 0) if step is None else round(1 / step) * (step < 0.51)
    if day and period % day == 0 and count >= 4 * day:
        week = 7 * day
        cycles = None if step else (day, week)[: 1 + (count >= 4 * week)]
        # One thread each: a panel of series is spread over the cores already.
        hwt: dict[str, Any] = {"cycles": cycles, "n_jobs": 1, "population": 64}
        offer("hwt", "Smooths the daily, weekly and longer cycles of load.", 0, HWTForecaster, **hwt)
        offer(
            "hwt_log",
            "The same, with cycles that grow with the level.",
            0,
            HWTForecaster,
            not_positive,
            log=True,
            **hwt,
        )
        season = week if count >= 5 * week else day
        offer("arima", "Seasonal ARIMA.", 0, AveragedARIMAForecaster, sp=season)
        outdone = "the models have enough data to beat it" if season == week else ""
        offer("seasonal_naive", "Repeats the last day.", 0, RandomWalkForecaster, outdone, sp=day)
        return Pool(tuple(members), day, PoolNotes(period, reasons))

    theta, arima, walk = OptimizedThetaForecaster, AveragedARIMAForecaster, RandomWalkForecaster
    root, log = 1.0 if negative else 0.5, 1.0 if not_positive else 0.0
    offer("ets", "Smooths level, trend and season.", 8, ETSForecaster, sp=period)
    offer("ets_trend", "The same, always with a trend.", 12, ETSForecaster, sp=period, trend="linear")
    offer("theta", "Smooths the level, with a cautious trend.", 0, theta, sp=period)
    offer("theta_root", "Theta on square roots, for growth that speeds up.", 8, theta, negative, sp=period, power=0.5)
    offer("arima", "ARIMA on the seasonally adjusted series.", 8, arima, sp=period, power=root, seasonality="adjust")
    repeats = negative if period == 1 else ""
    offer("seasonal_arima", "Seasonal ARIMA, on logs if all is positive.", 8, arima, repeats, sp=period, power=log)
    offer("drift", "Carries on the mean change.", 0, walk, sp=period, drift=True, seasonality="adjust")
    has_seasons = period > 1 and count >= 2 * period + 2
    if has_seasons:
        offer("seasonal_naive", "Repeats the last season.", 0, walk, sp=period)
    else:
        offer("naive", "Repeats the last value.", 0, walk, sp=1)
    if step is not None and 0.51 <= step < 1.5:
        offer("hwt", "Smooths the weekly and yearly cycles.", round(730 / step), HWTForecaster, n_jobs=1, population=64)
    return Pool(tuple(members), min(max(6, period + period // 2), 24), PoolNotes(period, reasons))
