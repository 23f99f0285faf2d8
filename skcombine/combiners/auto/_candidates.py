"""The local members that ``AutoCombiner`` considers. Each says which series it suits.

The script ``examples/benchmarks/ablation.py`` measures what the pool loses without each member.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable
from dataclasses import dataclass
from functools import lru_cache

from skcombine._core.data.seasons import YEAR
from skcombine._sktime.forecaster import Forecaster
from skcombine.combiners._membership import member_of
from skcombine.combiners.auto._series_features import WEEK, SeriesFeatures
from skcombine.combiners.engine._members import Member
from skcombine.forecasters import (
    AveragedARIMAForecaster,
    ETSForecaster,
    HWTForecaster,
    IntermittentForecaster,
    LoadForecaster,
    OptimizedThetaForecaster,
    RandomWalkForecaster,
    RegressionForecaster,
)
from skcombine.forecasters.load._load import FEWEST_DAYS, slots_a_day

Test = Callable[[SeriesFeatures], bool]

# Earlier releases had these members too. ``exclude`` accepts their names, and users may give them to their own members.
RETIRED_NAMES = ("drift", "ets_trend", "hwt_log", "seasonal_arima", "theta_root", "theta_slow")
_KEEP = {"outliers": "keep"}  # The combiner detects the outliers once for all its members.
_HWT = {"n_jobs": 1, "population": 64, **_KEEP}  # One thread leaves the cores to the series of a panel.
_FEWEST_TO_ESTIMATE = 8  # A member with several parameters needs this many rows.
_FEWEST_WEEKS = 4  # A model of load needs this many weeks to estimate a weekly cycle.


@dataclass(frozen=True)
class Candidate:
    name: str
    role: str
    kind: Callable[..., Forecaster]
    params: Callable[[SeriesFeatures], dict[str, object]]
    is_considered: Test
    needed: int = 0  # The member needs this many rows.
    # A member that reads covariates or the calendar is in a family of its own, and is trusted at any horizon.
    is_informed: bool = False


def _is_general(series: SeriesFeatures) -> bool:
    return series.kind == "general"


def _is_load(series: SeriesFeatures) -> bool:
    return series.kind == "load"


def _has_weeks(series: SeriesFeatures) -> bool:
    return series.count >= _FEWEST_WEEKS * WEEK * series.day


def _suits_load_model(series: SeriesFeatures) -> bool:
    return _is_load(series) and slots_a_day(series.step) > 0 and series.count >= (FEWEST_DAYS + WEEK) * series.day


def _suits_regression(series: SeriesFeatures) -> bool:
    if series.kind == "stopped" or _suits_load_model(series):
        return False
    # Without the network, no other member would know the yearly season of daily or weekly rows.
    stands_in = _is_general(series) and not series.has_network and series.spans_a_year
    return series.has_X or series.holidays is not None or series.has_recurring_days or stands_in


def _list_hwt_params(series: SeriesFeatures) -> dict[str, object]:
    undated = (series.day, WEEK * series.day) if _has_weeks(series) else (series.day,)
    return {"cycles": None if series.step else undated, "holidays": series.holidays, **_HWT}


CANDIDATES = (
    Candidate(
        "load",
        "Learns the calendar, the weather and recent load for each time of day.",
        LoadForecaster,
        lambda series: {"holidays": series.holidays, "outliers": "weather" if series.detects_outliers else "keep"},
        _suits_load_model,
        is_informed=True,
    ),
    Candidate("hwt", "Smooths the daily, weekly and longer cycles of load.", HWTForecaster, _list_hwt_params, _is_load),
    Candidate(
        "seasonal_naive",
        "Repeats the last day.",
        RandomWalkForecaster,
        lambda series: {"sp": series.day},
        lambda series: _is_load(series) and not _has_weeks(series),
    ),
    Candidate(
        "ets",
        "Smooths level, trend and season, in place of the network.",
        ETSForecaster,
        lambda series: {"sp": series.period},
        lambda series: _is_general(series) and not series.has_network,
        _FEWEST_TO_ESTIMATE,
    ),
    Candidate(
        "theta",
        "Smooths the level, with a cautious trend.",
        OptimizedThetaForecaster,
        lambda series: {"sp": series.period},
        _is_general,
    ),
    Candidate(
        "arima",
        "ARIMA on the seasonally adjusted series.",
        AveragedARIMAForecaster,
        lambda series: {"sp": series.period, "power": 1.0 if series.lowest < 0 else 0.5, "seasonality": "adjust"},
        _is_general,
        _FEWEST_TO_ESTIMATE,
    ),
    Candidate(
        "seasonal_naive",
        "Repeats the last season.",
        RandomWalkForecaster,
        lambda series: {"sp": series.period},
        lambda series: _is_general(series) and series.has_seasons,
    ),
    Candidate(
        "seasonal_naive",
        "Repeats the same day of last year.",
        RandomWalkForecaster,
        lambda series: {"sp": round(YEAR)},
        lambda series: series.kind == "seasonal",
    ),
    Candidate(
        "naive",
        "Repeats the last value.",
        RandomWalkForecaster,
        lambda series: {"sp": 1},
        lambda series: series.kind == "stopped" or (_is_general(series) and not series.has_seasons),
    ),
    Candidate(
        "intermittent",
        "Smooths the mean of demand that is often zero.",
        IntermittentForecaster,
        lambda series: {"sp": series.period, **_KEEP},
        lambda series: series.kind == "intermittent",
    ),
    Candidate(
        "regression",
        "Effects of the year, holidays and covariates over a moving level and season.",
        RegressionForecaster,
        lambda series: {"sp": series.period, "holidays": series.holidays, **_KEEP},
        _suits_regression,
        _FEWEST_TO_ESTIMATE,
        is_informed=True,
    ),
)
NAMES = tuple(dict.fromkeys(candidate.name for candidate in CANDIDATES))


@dataclass(frozen=True)
class Pool:
    """The local members for one series."""

    candidates: tuple[Candidate, ...]
    signature: tuple[object, ...]  # It is the same for any two series whose members are the same.
    families: dict[str, str]
    reasons: dict[str, str]  # For each member that was considered, this says why it is in or out.

    def make_members(self, series: SeriesFeatures) -> tuple[Member, ...]:
        return tuple(_make_member(candidate, series) for candidate in self.candidates)


NO_POOL = Pool((), (), {}, {})


@lru_cache(maxsize=256)
def _make_shared_member(name: str, kind: Callable[..., Forecaster], **params: Hashable) -> Member:
    # Members are never changed, so fits can share them and skip sktime's constructor.
    return member_of(name, kind(**params))


def _make_member(candidate: Candidate, series: SeriesFeatures) -> Member:
    params = candidate.params(series)
    if isinstance(params.get("holidays"), str | None):
        return _make_shared_member(candidate.name, candidate.kind, **params)
    return member_of(candidate.name, candidate.kind(**params))


def _find_objection(candidate: Candidate, series: SeriesFeatures, excluded: Collection[str]) -> str | None:
    if candidate.name in excluded:
        return "it is in exclude"
    if series.is_mostly_missing and _is_general(series) and candidate.name != "naive":
        return "most rows are missing, and it would carry a season or a trend across them"
    if series.count < candidate.needed:
        return f"needs {candidate.needed} points"
    return None


def choose_pool(series: SeriesFeatures, excluded: Collection[str]) -> Pool:
    chosen, reasons = [], {}
    for candidate in CANDIDATES:
        if candidate.is_considered(series):
            objection = _find_objection(candidate, series, excluded)
            reasons[candidate.name] = f"Left out: {objection}." if objection else candidate.role
            chosen += [] if objection else [candidate]
    # The members that see nothing but the series all know the same, so they are one family.
    families = {one.name: "informed" if one.is_informed else f"{series.kind} series" for one in chosen}
    # The holidays are the same for all the series, and may be long.
    params = [[value for name, value in one.params(series).items() if name != "holidays"] for one in chosen]
    return Pool(tuple(chosen), (series.kind, families, params), families, reasons)
