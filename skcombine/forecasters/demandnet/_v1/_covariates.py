"""Covariates as standardized numbers, and the columns that the regression makes of them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from skcombine._core.data.arrays import Floats
from skcombine.forecasters.demandnet._panel_arrays import Column, PanelArrays
from skcombine.forecasters.demandnet._v1._arrays import average, divide, fill_nan, shift
from skcombine.forecasters.demandnet._v1._timeline import Timeline

MOST_LABELS = 8  # This many labels after the commonest get an indicator. Rarer ones count as the commonest.
MOST_CURVED = 4  # This many covariates get a nonlinear response. They are the ones that correlate most with demand.
MOST_TERMS = 40  # This many covariates and indicators enter the regression.
_BEYOND_RANGE = 1.0  # A future value is clipped this many standard deviations outside the range of the past.


@dataclass(frozen=True)
class EncodedCovariates:
    curved: list[Floats]  # Each has the shape (series, rows of the grid).
    linear: list[Floats]
    similarity: Floats | None  # The shape is (series, references). It is the agreement of the static columns.
    n_past: int


def encode_covariates(panel: PanelArrays, changes: Floats) -> EncodedCovariates:
    """Encode the columns by what the references' past shows.

    ``changes`` is demand without its level and its short season, and serves to rank the covariates.
    """
    n_past, references = changes.shape[1], slice(panel.n_references)
    terms: list[tuple[Floats, bool]] = []
    agreements = []
    for column in panel.columns:
        past = column.values[:, :n_past]
        lowest, highest = np.fmin.reduce(past, axis=1), np.fmax.reduce(past, axis=1)
        if not (highest > lowest)[references].any():
            if np.fmax.reduce(highest[references]) > np.fmin.reduce(lowest[references]):
                agreements.append(_compare_static(highest, column.is_label, panel.n_references))
        elif column.is_label:
            terms += [(indicator, False) for indicator in _encode_labels(column, n_past, references)]
        else:
            terms.append(_encode_numbers(column.values, n_past, references, (panel.grid.step_days or 1) < 0.6))
    if len(terms) > MOST_CURVED:
        known = fill_nan(changes[references])
        parts = [values[references, :n_past] for values, _ in terms]
        strengths = [abs((part * known).sum()) / (np.sqrt((part**2).sum()) + 1e-12) for part in parts]
        terms = [terms[place] for place in np.argsort(-np.round(strengths, 6), kind="stable")[:MOST_TERMS]]
    curved = [values for values, is_continuous in terms if is_continuous][:MOST_CURVED]
    linear = [values for values, _ in terms if not any(values is other for other in curved)]
    similarity = sum(agreements) / len(agreements) ** 0.5 if agreements else None
    return EncodedCovariates(curved, linear, similarity, n_past)


def _compare_static(values: Floats, is_label: bool, n_references: int) -> Floats:
    """Return 1 for equal values and 0 for different labels. Numbers agree by how close their ranks are."""
    if is_label:
        return (values[:, None] == values[:n_references]) * 1.0
    ranks = np.searchsorted(np.sort(values[:n_references]), values) / n_references
    ranks[np.isnan(values)] = np.nan
    return fill_nan(np.exp(-5 * np.abs(ranks[:, None] - ranks[:n_references])))


def _encode_labels(column: Column, n_past: int, references: slice) -> Iterator[Floats]:
    past = column.values[references, :n_past]
    labels, counts = np.unique(past[~np.isnan(past)], return_counts=True)
    for label in labels[np.argsort(-counts, kind="stable")][1 : MOST_LABELS + 1]:
        yield _center(np.where(np.isnan(column.values), np.nan, 2.0 * (column.values == label)), n_past)


def _center(values: Floats, n_past: int) -> Floats:
    return fill_nan(values - average(values[:, :n_past], keepdims=True))


def _encode_numbers(values: Floats, n_past: int, references: slice, is_sub_daily: bool) -> tuple[Floats, bool]:
    """Return the standardized column, and whether it takes more than two values.

    Each sub-daily series is scaled by its own spread. Coarser series share one scale, so that they can share
    coefficients, and a positive column is taken in logarithms there, so that prices compare by their relative changes.
    """
    past = values[references, :n_past]
    low, high = np.nanmin(past), np.nanmax(past)
    if not ((past > low) & (past < high)).any():
        return _center(2 * (np.clip(values, low, high) - low) / (high - low), n_past), False
    if low > 0 and not is_sub_daily:
        values = np.log(np.maximum(values / high, low / high / 4))
    else:
        values = values / max(abs(low), abs(high))
    is_missing, values = np.isnan(values[:, :n_past]), _center(values, n_past)
    past = values[:, :n_past]
    variance = fill_nan(average(np.where(is_missing, np.nan, past**2), keepdims=True))
    lowest, highest = past.min(axis=1, keepdims=True), past.max(axis=1, keepdims=True)
    if not is_sub_daily:
        variance = variance[references].mean(keepdims=True)
        lowest, highest = np.minimum(lowest, lowest[references].min()), np.maximum(highest, highest[references].max())
    spread = np.sqrt(variance)
    values = np.clip(values, lowest - _BEYOND_RANGE * spread, highest + _BEYOND_RANGE * spread)
    return fill_nan(divide(values, np.where(spread > 1e-12, spread, 0))).clip(-10, 10), True


def make_covariate_terms(
    covariates: EncodedCovariates, rows: slice, timeline: Timeline, profile: Floats
) -> list[Floats]:
    """Return the regression's columns for the series in ``rows``. A column's size sets how much the ridge shrinks it.

    ``profile`` is each series' standardized weekly pattern. A product with it lets an effect scale with that pattern.
    """
    periods, terms = timeline.periods, []
    for values in covariates.linear:
        terms += [values[rows], 0.3 * shift(values[rows], periods.day)]
        terms += [0.3 * values[rows] * profile] if periods.short > 1 else []
    curved = [values[rows].astype(np.float32) for values in covariates.curved]
    for values in curved:
        terms += [values, *_make_hinges(values)]
        if periods.is_sub_daily:
            terms += _make_sub_daily_terms(values, timeline, profile, covariates.n_past)
        else:
            terms += [0.3 * shift(values, 1)]
        if periods.is_daily:
            terms += [0.5 * _smooth(values, 3), 0.3 * values * profile, *_make_hinges(_smooth(values, 1))]
    return terms + [0.3 * first * second for first, second in combinations(curved, 2)]


def _make_sub_daily_terms(values: Floats, timeline: Timeline, profile: Floats, n_past: int) -> list[Floats]:
    """Add smoothed values for delayed responses such as heating, the next hour's value, and the time of day."""
    day = timeline.periods.day
    hour = max(day // 24, 1)
    recent, daily = _smooth(values, day / 8), _smooth(values, day)
    terms = [recent, *_make_hinges(recent), daily, *_make_hinges(daily), 0.5 * _smooth(values, 3 * day)]
    # Rows before the anchor never look past it, so that the fitted coefficients do not depend on the horizon.
    leading = np.hstack([shift(values[:, :n_past], -hour), shift(values[:, n_past:], -hour)])
    terms += [0.7 * shift(values, hour), 0.7 * leading, 0.5 * values * profile]
    terms += [0.4 * values * timeline.weekends]
    angles = 2 * np.pi * timeline.day_phases
    waves = (0.5 * np.array([np.sin(angles), np.cos(angles), np.sin(2 * angles), np.cos(2 * angles)])).astype("f4")
    return terms + [part * wave for part in (values, np.maximum(values, 0)) for wave in waves]


def _make_hinges(values: Floats) -> list[Floats]:
    """Let the slope change at four knots. The bend at the highest one serves for heat waves."""
    outer = [0.7 * np.maximum(-0.9 - values, 0), 0.7 * np.maximum(values - 0.7, 0), 0.7 * np.maximum(values - 1.5, 0)]
    return [0.6 * np.abs(values + 0.1), *outer]


def _smooth(values: Floats, half_life: float) -> Floats:
    from scipy.signal import lfilter  # It is slow to import.

    decay = 0.5 ** (1 / half_life)
    return lfilter([1 - decay], [1, -decay], values, zi=decay * values[:, :1])[0].astype(np.float32)
