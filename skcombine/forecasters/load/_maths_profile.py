"""What keeps the regressions of a day's slots together: smoothing across neighbours, and each slot's recorded range."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d, uniform_filter1d
from scipy.optimize import nnls

from skcombine._core.data.arrays import Floats, zero_for_nan
from skcombine._core.storage.saving import saved

_REACHES = (1, 3)  # hours on each side, of the two moving averages
_RECENT_DAYS = 28  # whose mean is the day that forecasts are shrunk towards
_FEWEST_DAYS = 7
_WORTHWHILE = 0.98  # of the absolute error: smoothing that gains less is left out


def _versions(departures: Floats) -> Floats:
    """Departures by slot on the last axis: as they are, and averaged over each reach. The versions come first."""
    hour = max(departures.shape[-1] // 24, 1)
    averages = [uniform_filter1d(departures, 1 + 2 * hours * hour, mode="nearest") for hours in _REACHES]
    return np.array([departures, *averages])


def smoothed(forecasts: Floats, usual: Floats, weights: Floats) -> Floats:
    """Both are (days, slots). The ``usual`` day keeps its sharp edges; only departures from it are smoothed."""
    return usual + np.tensordot(weights, _versions(forecasts - usual), 1)


def usual_days(load: Floats, past: Floats) -> Floats:
    """For each day of ``load``, the mean of the days before it. ``past`` has those before the first, newest first."""
    days = np.concatenate([past[:_RECENT_DAYS][::-1], load])
    totals, counts = (
        np.cumsum(np.vstack([np.zeros(load.shape[1]), table]), axis=0)
        for table in (zero_for_nan(days), ~np.isnan(days))
    )
    totals, counts = (table[_RECENT_DAYS:-1] - table[: -_RECENT_DAYS - 1] for table in (totals, counts))
    return np.where(counts > 0, totals / np.maximum(counts, 1), past[0])


def smoothing_weights(forecasts: Floats, load: Floats) -> Floats | None:
    """From day-ahead forecasts and what came, as (days, slots). None if they are best left as they are."""
    if len(load) < 2 * _FEWEST_DAYS or load.shape[1] < 12:
        return None
    usual = usual_days(load, np.full((_RECENT_DAYS, load.shape[1]), np.nan))
    rows = ~np.isnan(load + forecasts + usual)
    rows[: max(_FEWEST_DAYS, len(load) // 3)] = False  # the regressions are still settling
    design, target = _versions(zero_for_nan(forecasts - usual))[:, rows].T, (load - usual)[rows]
    if not len(target) or not (plain := np.abs(target - design[:, 0]).mean()) > 1e-9:
        return None
    weights = np.eye(design.shape[1])[0]
    for _ in range(4):  # reweighted towards the least absolute error
        shares = 1 / np.sqrt(np.maximum(np.abs(target - design @ weights), plain / 4))
        weights = nnls(design * shares[:, None], target * shares)[0]
    return weights / max(weights.sum(), 1) if np.abs(target - design @ weights).mean() < _WORTHWHILE * plain else None


@saved("slot_records")
@dataclass(frozen=True)
class Records:
    """The lowest and highest load of each slot; NaN for one that has had none."""

    lowest: Floats
    highest: Floats

    def after(self, load: Floats) -> Records:
        return Records(np.fmin(self.lowest, np.fmin.reduce(load)), np.fmax(self.highest, np.fmax.reduce(load)))

    def around(self) -> tuple[Floats, Floats]:
        """With those of the hour on each side, since the sun and people's habits move."""
        if len(self.lowest) == 1:
            return self.lowest, self.highest
        width = 1 + 2 * (len(self.lowest) // 24)
        lowest = np.where(np.isnan(self.lowest), np.fmin.reduce(self.lowest), self.lowest)
        highest = np.where(np.isnan(self.highest), np.fmax.reduce(self.highest), self.highest)
        return minimum_filter1d(lowest, width, mode="wrap"), maximum_filter1d(highest, width, mode="wrap")
