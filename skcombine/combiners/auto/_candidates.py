"""The members that ``AutoCombiner`` considers. Each says which series it suits."""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable
from dataclasses import dataclass
from functools import lru_cache

from skcombine._sktime.forecaster import Forecaster
from skcombine.combiners._membership import member_of
from skcombine.combiners.auto._series_features import SeriesFeatures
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

Test = Callable[[SeriesFeatures], object]
# The combiner detects outliers once for all, and one thread each leaves the cores to a panel's series.
_KEEP = {"outliers": "keep"}
_HWT = {"n_jobs": 1, "population": 64, **_KEEP}


@dataclass(frozen=True)
class Candidate:
    name: str
    role: str
    kind: Callable[..., Forecaster]
    params: Callable[[SeriesFeatures], dict[str, object]]
    considered: Test
    objection: Callable[[SeriesFeatures], str] = lambda series: ""
    needed: int = 0  # rows
    knows_year: Test = lambda series: False
    is_informed: Test = lambda series: False  # it is told of covariates or holidays
    # Whether it keeps its backtest's estimate: it is costly to estimate, and its state learns all that new rows teach.
    is_not_refitted: Test = lambda series: False


def _general(series: SeriesFeatures) -> bool:
    return series.kind == "general"


def _load(series: SeriesFeatures) -> bool:
    return series.kind == "load"


def _is_daily(series: SeriesFeatures) -> bool:
    return series.step is not None and 0.51 <= series.step < 1.9


def _needs_positive(series: SeriesFeatures) -> str:
    return "needs positive values" * bool(series.lowest <= 0)


def _needs_non_negative(series: SeriesFeatures) -> str:
    return "needs values of zero or more" * bool(series.lowest < 0)


def _is_told(series: SeriesFeatures) -> bool:
    return series.has_X or series.holidays is not None


def _knows_more(series: SeriesFeatures) -> bool:
    return _is_told(series) or series.has_recurring_days


def _seasonal(**params: object) -> Callable[[SeriesFeatures], dict[str, object]]:
    return lambda series: {"sp": series.period, **params}


def _load_hwt(series: SeriesFeatures, **params: object) -> dict[str, object]:
    cycles = None if series.step else (series.day, 7 * series.day)[: 1 + (series.count >= 28 * series.day)]
    return {"cycles": cycles, "holidays": series.holidays, **_HWT, **params}


def _load_season(series: SeriesFeatures) -> int:
    return series.day * (7 if series.count >= 35 * series.day else 1)


def _needs_two_years(series: SeriesFeatures) -> str:
    needed = round(730 / (series.step or 1))
    return f"needs {needed} points" * (series.count < needed)


def _has_years_of_days(series: SeriesFeatures) -> bool:
    return _is_daily(series) and not _needs_two_years(series)


def _suits_load_model(series: SeriesFeatures) -> bool:
    is_load = _load(series) or (_general(series) and _is_daily(series) and _is_told(series))
    return is_load and slots_a_day(series.step) > 0 and series.count * (series.step or 0) >= FEWEST_DAYS + 7


def _suits_regression(series: SeriesFeatures) -> bool:
    if series.kind in ("stopped", "seasonal") or (_load(series) and _suits_load_model(series)):
        return False
    return _knows_more(series) or (_general(series) and 0 < series.rows_a_year < series.count)


CANDIDATES = (
    Candidate(
        "load",
        "Learns the calendar, the weather and recent load for each time of day.",
        LoadForecaster,
        lambda series: {"holidays": series.holidays, "outliers": "weather" if series.detects_outliers else "keep"},
        _suits_load_model,
        knows_year=lambda series: True,
        is_informed=lambda series: True,
    ),
    Candidate("hwt", "Smooths the daily, weekly and longer cycles of load.", HWTForecaster, _load_hwt, _load),
    Candidate(
        "hwt_log",
        "The same, with cycles that grow with the level.",
        HWTForecaster,
        lambda series: _load_hwt(series, log=True),
        _load,
        _needs_positive,
    ),
    Candidate("arima", "Seasonal ARIMA.", AveragedARIMAForecaster, lambda series: {"sp": _load_season(series)}, _load),
    Candidate(
        "seasonal_naive",
        "Repeats the last week, or in a short series the last day.",
        RandomWalkForecaster,
        lambda series: {"sp": series.day * (7 if series.count >= 16 * series.day else 1)},
        _load,
        lambda series: "the models have enough data to beat it" * (_load_season(series) > series.day),
    ),
    Candidate(
        "ets",
        "Smooths level, trend and season.",
        ETSForecaster,
        _seasonal(),
        _general,
        needed=8,
        is_not_refitted=_has_years_of_days,
    ),
    Candidate(
        "ets_trend",
        "The same, always with a trend.",
        ETSForecaster,
        _seasonal(trend="linear"),
        _general,
        needed=12,
        is_not_refitted=_has_years_of_days,
    ),
    Candidate(
        "theta",
        "Smooths the level, with a cautious trend.",
        OptimizedThetaForecaster,
        _seasonal(),
        _general,
        is_not_refitted=_has_years_of_days,
    ),
    Candidate(
        "theta_root",
        "Theta on square roots, for growth that speeds up.",
        OptimizedThetaForecaster,
        _seasonal(power=0.5),
        _general,
        _needs_non_negative,
        needed=8,
        is_not_refitted=_has_years_of_days,
    ),
    Candidate(
        "theta_slow",
        "Theta with a level that remembers about a season, for swings that are undone.",
        OptimizedThetaForecaster,
        # Estimated from errors one step ahead, a level follows swings that a longer horizon outlasts.
        lambda series: {"sp": series.period, "theta": 2.0, "alpha": 1 / (max(series.period, 4) + 1)},
        lambda series: _general(series) and series.has_seasons,
        lambda series: "the series' changes tend to last" * (series.variance_ratio >= 1),
        is_not_refitted=_has_years_of_days,
    ),
    Candidate(
        "arima",
        "ARIMA on the seasonally adjusted series.",
        AveragedARIMAForecaster,
        lambda series: {"sp": series.period, "power": 1.0 if series.lowest < 0 else 0.5, "seasonality": "adjust"},
        _general,
        needed=8,
    ),
    Candidate(
        "seasonal_arima",
        "Seasonal ARIMA, on logs if all is positive.",
        AveragedARIMAForecaster,
        lambda series: {"sp": series.period, "power": 1.0 if series.lowest <= 0 else 0.0},
        _general,
        lambda series: _needs_non_negative(series) * (series.period == 1),
        needed=8,
    ),
    Candidate(
        "drift",
        "Carries on the mean change.",
        RandomWalkForecaster,
        _seasonal(drift=True, seasonality="adjust"),
        _general,
    ),
    Candidate(
        "seasonal_naive",
        "Repeats the last season.",
        RandomWalkForecaster,
        _seasonal(),
        lambda series: _general(series) and series.has_seasons,
        knows_year=lambda series: series.period > 50,
    ),
    Candidate(
        "seasonal_naive",
        "Repeats the same day of last year.",
        RandomWalkForecaster,
        lambda series: {"sp": 365},
        lambda series: series.kind == "seasonal",
    ),
    Candidate(
        "naive",
        "Repeats the last value.",
        RandomWalkForecaster,
        lambda series: {"sp": 1},
        lambda series: series.kind == "stopped" or (_general(series) and not series.has_seasons),
    ),
    Candidate(
        "hwt",
        "Smooths the weekly and yearly cycles.",
        HWTForecaster,
        lambda series: {"holidays": series.holidays, **_HWT},
        lambda series: _general(series) and _is_daily(series),
        _needs_two_years,
        is_not_refitted=lambda series: True,
        knows_year=lambda series: True,
    ),
    Candidate(
        "intermittent",
        "Smooths the mean of demand that is often zero.",
        IntermittentForecaster,
        _seasonal(**_KEEP),
        lambda series: series.kind == "intermittent",
    ),
    Candidate(
        "regression",
        "Effects of the year, holidays and covariates over a moving level and season.",
        RegressionForecaster,
        lambda series: {"sp": series.period, "holidays": series.holidays, **_KEEP},
        _suits_regression,
        needed=8,
        knows_year=lambda series: series.step is not None or series.period > 50,
        is_informed=_knows_more,
        is_not_refitted=lambda series: not _knows_more(series),
    ),
)


NAMES = tuple(dict.fromkeys(candidate.name for candidate in CANDIDATES))


@dataclass(frozen=True)
class Pool:
    """The local members for one series."""

    candidates: tuple[Candidate, ...]
    signature: tuple[object, ...]  # It is the same for any two series whose members are the same.
    families: dict[str, str]
    knowing_year: tuple[str, ...]
    not_refitted: tuple[str, ...]
    reasons: dict[str, str]  # For each member that was considered, this says why it is in or out.

    def make_members(self, series: SeriesFeatures) -> tuple[Member, ...]:
        return tuple(_member(candidate, series) for candidate in self.candidates)


@lru_cache(maxsize=256)
def _shared_member(name: str, kind: Callable[..., Forecaster], **params: Hashable) -> Member:
    # Members are never changed, so fits can share them and skip sktime's constructor.
    return member_of(name, kind(**params))


def _member(candidate: Candidate, series: SeriesFeatures) -> Member:
    params = candidate.params(series)
    if isinstance(params.get("holidays"), str | None):
        return _shared_member(candidate.name, candidate.kind, **params)
    return member_of(candidate.name, candidate.kind(**params))


def _objection(candidate: Candidate, series: SeriesFeatures, excluded: Collection[str]) -> str:
    if candidate.name in excluded:
        return "it is in exclude"
    if series.is_mostly_missing and series.kind == "general" and candidate.name != "naive":
        return "most rows are missing, and it would carry a season or a trend across them"
    return candidate.objection(series) or f"needs {candidate.needed} points" * (series.count < candidate.needed)


def choose_pool(series: SeriesFeatures, excluded: Collection[str]) -> Pool:
    chosen, reasons = [], {}
    for candidate in CANDIDATES:
        if candidate.considered(series):
            objection = _objection(candidate, series, excluded)
            reasons[candidate.name] = f"Left out: {objection}." if objection else candidate.role
            chosen += [] if objection else [candidate]
    # Members that see nothing but the series know the same, so they are one family; and so are those that know more.
    families = {one.name: "informed" if one.is_informed(series) else f"{series.kind} series" for one in chosen}
    knowing_year = tuple(one.name for one in chosen if series.year and one.knows_year(series))
    not_refitted = tuple(one.name for one in chosen if one.is_not_refitted(series))
    # The holidays are the same for all the series, and may be long.
    params = [[value for name, value in one.params(series).items() if name != "holidays"] for one in chosen]
    signature = (series.kind, families, params, not_refitted)
    return Pool(tuple(chosen), signature, families, knowing_year, not_refitted, reasons)
