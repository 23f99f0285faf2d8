"""Cleaning the series of a panel for a combiner: outliers, gaps, and the periods in which a series was not on sale."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, cast

import numpy as np

from skcombine._core.data.history import History, Key
from skcombine._core.data.seasons import Season
from skcombine._core.runtime.workers import Name, Workers
from skcombine.combiners._limits import declare_limits, get_limit_arguments
from skcombine.combiners.engine._active_periods import ActivePeriods
from skcombine.combiners.engine._observations import Cleaning
from skcombine.combiners.engine._readings import Readings
from skcombine.combiners.engine._zeros import Zeros, read_zeros
from skcombine.preparation.outliers._detection import OutlierDetection, OutlierDetector, detect_outliers

if TYPE_CHECKING:
    from skcombine.combiners._base_combiner import BaseCombiner


@dataclass(frozen=True)
class CleanedSeries:
    cleaning: Cleaning
    readings: Readings
    zeros: Zeros
    whole: History  # This is the series from its first row on, with NaN in place of its outliers.


def clean_as_declared(
    combiner: BaseCombiner, histories: Mapping[Key, History], workers: Workers
) -> dict[Key, Cleaning]:
    """Clean the series by the combiner's arguments alone, and take their zeros as they are."""
    actives = workers.run_each(_read_as_declared, {key: (combiner, key, one) for key, one in histories.items()})
    shown = {key: histories[key] if active is None else active.show(histories[key]) for key, active in actives.items()}
    return {
        key: cleaning if actives[key] is None else replace(cleaning, active=actives[key])
        for key, cleaning in _clean_series(combiner, shown, workers).items()
    }


def clean_short_series(combiner: BaseCombiner, key: Key, history: History) -> Cleaning:
    """Clean a series that has too few rows to show any outliers or closures."""
    active = _read_as_declared(combiner, key, history)
    return Cleaning.make(history if active is None else active.show(history), combiner._season(history), active, None)


def clean_within_active_periods(
    combiner: BaseCombiner, histories: Mapping[Name, History], workers: Workers, is_for_description: bool = False
) -> dict[Name, CleanedSeries]:
    """Also read each series' zeros. A series that had a launch or has stopped is cleaned again from that row on.

    ``is_for_description`` leaves that last step out, for a caller that reads only ``whole`` and ``zeros``. The names of
    such a caller's histories need not be the keys of series.
    """

    def find_readings(key: Name, history: History) -> tuple[Readings, History]:
        declared = declare_limits(combiner, None if is_for_description else cast(Key, key), history)
        readings = Readings.find(history, declared, combiner._calendar(history) if (history.y == 0).any() else None)
        return readings, readings.show(history)

    def read(key: Name, cleaning: Cleaning) -> CleanedSeries:
        readings, shown = found[key]
        whole = cleaning.observe(shown).raw
        zeros = _start_when_available(read_zeros(whole, cleaning.season), histories[key], shown)
        active = ActivePeriods.find(zeros, histories[key], cleaning.season, readings)
        return CleanedSeries(cleaning if active is None else replace(cleaning, active=active), readings, zeros, whole)

    found = workers.run_each(find_readings, {key: (key, history) for key, history in histories.items()})
    cleanings = _clean_series(combiner, {key: shown for key, (_, shown) in found.items()}, workers)
    cleaned = workers.run_each(read, {key: (key, one) for key, one in cleanings.items()})
    if is_for_description:
        return cleaned
    actives = {
        key: active
        for key, one in cleaned.items()
        if (active := one.cleaning.active) and (active.begin or active.launch)
    }
    again = _clean_series(combiner, {key: active.show(histories[key]) for key, active in actives.items()}, workers)
    cleaned |= {key: replace(cleaned[key], cleaning=replace(one, active=actives[key])) for key, one in again.items()}
    return {key: one for key, one in cleaned.items() if key in again or key not in actives}


def _read_as_declared(combiner: BaseCombiner, key: Key, history: History) -> ActivePeriods | None:
    if (declared := declare_limits(combiner, key, history)) is None:
        return None
    readings = Readings(rules=(declared.fit(history),))
    zeros = _start_when_available(Zeros(), history, readings.show(history))
    return ActivePeriods.find(zeros, history, Season.of(history.axis), readings)


def _start_when_available(zeros: Zeros, history: History, shown: History) -> Zeros:
    """Take the first row that tells of demand as the launch, if the rows before it are hidden from the members."""
    first = int(np.isnan(shown.y).argmin())
    return replace(zeros, launch=first) if first > max(zeros.launch, int(np.isnan(history.y).argmin())) else zeros


def _clean_series(combiner: BaseCombiner, histories: Mapping[Name, History], workers: Workers) -> dict[Name, Cleaning]:
    """Detect the outliers of all the series together, and impute each series' gaps."""
    seasons = workers.run_each(combiner._season, {key: (history,) for key, history in histories.items()})
    detections: Mapping[Name, OutlierDetection | None] = dict.fromkeys(seasons)
    if combiner.outliers == "auto":
        # Sales that stay at a limit repeat one value, which must not be taken for a stuck meter.
        has_limits = not get_limit_arguments(combiner).keys().isdisjoint(["floor", "cap"])
        repeats = sys.maxsize if has_limits else OutlierDetector.fewest_repeats
        prepared = workers.run_each(
            lambda history, season: OutlierDetector(season, combiner._calendar(history), repeats).prepare(history),
            {key: (histories[key], season) for key, season in seasons.items()},
        )
        detections = dict(zip(prepared, detect_outliers(list(prepared.values())), strict=True))
    return workers.run_each(
        Cleaning.make, {key: (histories[key], seasons[key], None, one) for key, one in detections.items()}
    )
