"""The links between the separate regressions of a day's slots: smoothing across slots, and each slot's range."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d, uniform_filter1d
from scipy.optimize import nnls

from skcombine._core.data.arrays import Floats, zero_for_nan
from skcombine._core.storage.saving import saved

_REACHES = (1, 3)  # The two moving averages reach this many hours to each side.
_RECENT_DAYS = 28  # The mean of this many recent days is the usual day, towards which forecasts are shrunk.
_FEWEST_DAYS = 7
# Smoothing is used only if it brings the mean absolute error below this share of the unsmoothed error.
_WORTHWHILE = 0.98


def _versions(departures: Floats) -> Floats:
    """Stack the departures and their two moving averages on a new first axis. The last axis holds the slots."""
    hour = max(departures.shape[-1] // 24, 1)
    averages = [uniform_filter1d(departures, 1 + 2 * hours * hour, mode="nearest") for hours in _REACHES]
    return np.array([departures, *averages])


def smoothed(forecasts: Floats, usual: Floats, weights: Floats) -> Floats:
    """Return the smoothed forecasts. ``forecasts`` and ``usual`` are (days, slots).

    Only the departures from the usual day are smoothed, so the usual day keeps its sharp edges.
    """
    return usual + np.tensordot(weights, _versions(forecasts - usual), 1)


def usual_days(load: Floats, past: Floats) -> Floats:
    """Return the usual day for each day of ``load``, which is the mean of the _RECENT_DAYS days before it.

    ``past`` holds the days that precede ``load``, newest first.
    """
    days = np.concatenate([past[:_RECENT_DAYS][::-1], load])
    totals, counts = (
        np.cumsum(np.vstack([np.zeros(load.shape[1]), table]), axis=0)
        for table in (zero_for_nan(days), ~np.isnan(days))
    )
    totals, counts = (table[_RECENT_DAYS:-1] - table[: -_RECENT_DAYS - 1] for table in (totals, counts))
    return np.where(counts > 0, totals / np.maximum(counts, 1), past[0])


def smoothing_weights(forecasts: Floats, load: Floats) -> Floats | None:
    """Fit the weights for ``smoothed`` to day-ahead forecasts and the actual load, which are both (days, slots).

    Return None if there are too few days or slots, or if smoothing does not reduce the error enough.
    """
    if len(load) < 2 * _FEWEST_DAYS or load.shape[1] < 12:
        return None
    usual = usual_days(load, np.full((_RECENT_DAYS, load.shape[1]), np.nan))
    rows = ~np.isnan(load + forecasts + usual)
    rows[: max(_FEWEST_DAYS, len(load) // 3)] = False  # On the first days, the regressions have not yet converged.
    design, target = _versions(zero_for_nan(forecasts - usual))[:, rows].T, (load - usual)[rows]
    if not len(target) or not (plain := np.abs(target - design[:, 0]).mean()) > 1e-9:
        return None
    weights = np.eye(design.shape[1])[0]
    for _ in range(4):  # Iteratively reweighted least squares approaches the least absolute error.
        shares = 1 / np.sqrt(np.maximum(np.abs(target - design @ weights), plain / 4))
        weights = nnls(design * shares[:, None], target * shares)[0]
    return weights / max(weights.sum(), 1) if np.abs(target - design @ weights).mean() < _WORTHWHILE * plain else None


@saved("slot_records")
@dataclass(frozen=True)
class Records:
    """The lowest and highest load of each slot. Both are NaN for a slot that has had no reading."""

    lowest: Floats
    highest: Floats

    def after(self, load: Floats) -> Records:
        return Records(np.fmin(self.lowest, np.fmin.reduce(load)), np.fmax(self.highest, np.fmax.reduce(load)))

    def around(self) -> tuple[Floats, Floats]:
        """Return each slot's lowest and highest load over the slots within an hour of it.

        The neighbouring slots count because the times of daylight and of people's habits shift.
        """
        if len(self.lowest) == 1:
            return self.lowest, self.highest
        width = 1 + 2 * (len(self.lowest) // 24)
        lowest = np.where(np.isnan(self.lowest), np.fmin.reduce(self.lowest), self.lowest)
        highest = np.where(np.isnan(self.highest), np.fmax.reduce(self.highest), self.highest)
        return minimum_filter1d(lowest, width, mode="wrap"), maximum_filter1d(highest, width, mode="wrap")
