"""Cleaning the series of a panel for a combiner: outliers, gaps, and the periods in which a series was not active."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import pandas as pd

from skcombine._core.data.history import History
from skcombine._core.runtime.workers import Name, Workers
from skcombine.combiners.engine._active_periods import ActivePeriods
from skcombine.combiners.engine._observations import Cleaning
from skcombine.combiners.engine._readings import Readings
from skcombine.combiners.engine._zeros import Zeros, read_zeros
from skcombine.preparation.outliers._detection import OutlierDetection, OutlierDetector, detect_outliers

if TYPE_CHECKING:
    from skcombine.combiners._base_combiner import BaseCombiner

Limit = float | str | Mapping[Hashable, float] | pd.Series | None


def check_limits(combiner: BaseCombiner) -> None:
    """Refuse the arguments whose methods are still to come."""
    if any(combiner.get_params(deep=False).get(name) is not None for name in ("available", "floor", "cap")):
        raise NotImplementedError("available, floor and cap are not implemented yet.")


@dataclass(frozen=True)
class CleanedSeries:
    cleaning: Cleaning
    readings: Readings
    zeros: Zeros
    whole: History  # This is the series from its first row on, with NaN in place of its outliers.


def clean_series(combiner: BaseCombiner, histories: Mapping[Name, History], workers: Workers) -> dict[Name, Cleaning]:
    """Detect the outliers of all the series together, and impute each series' gaps."""
    seasons = workers.run_each(combiner._season, {key: (history,) for key, history in histories.items()})
    detections: Mapping[Name, OutlierDetection | None] = dict.fromkeys(seasons)
    if combiner.outliers == "auto":
        prepared = workers.run_each(
            lambda history, season: OutlierDetector(season, combiner._calendar(history)).prepare(history),
            {key: (histories[key], season) for key, season in seasons.items()},
        )
        detections = dict(zip(prepared, detect_outliers(list(prepared.values())), strict=True))
    return workers.run_each(
        Cleaning.make, {key: (histories[key], seasons[key], None, one) for key, one in detections.items()}
    )


def clean_within_active_periods(
    combiner: BaseCombiner, histories: Mapping[Name, History], workers: Workers, is_for_description: bool = False
) -> dict[Name, CleanedSeries]:
    """Also read each series' zeros. A series that had a launch or has stopped is cleaned again from that row on.

    ``is_for_description`` leaves that last step out, for a caller that reads only ``whole`` and ``zeros``.
    """
    readings = workers.run_each(Readings.of, {key: (history,) for key, history in histories.items()})
    shown = {key: own.shown(histories[key]) for key, own in readings.items()}

    def read(key: Name, cleaning: Cleaning) -> CleanedSeries:
        whole = cleaning.observe(shown[key]).raw
        zeros = read_zeros(whole, cleaning.season)
        active = ActivePeriods.find(zeros, histories[key], cleaning.season, readings[key])
        return CleanedSeries(
            cleaning if active is None else replace(cleaning, active=active), readings[key], zeros, whole
        )

    cleaned = workers.run_each(read, {key: (key, one) for key, one in clean_series(combiner, shown, workers).items()})
    if is_for_description:
        return cleaned
    actives = {
        key: active
        for key, one in cleaned.items()
        if (active := one.cleaning.active) and (active.begin or active.launch)
    }
    again = clean_series(combiner, {key: active.show(histories[key]) for key, active in actives.items()}, workers)
    cleaned |= {key: replace(cleaned[key], cleaning=replace(one, active=actives[key])) for key, one in again.items()}
    return {key: one for key, one in cleaned.items() if key in again or key not in actives}
