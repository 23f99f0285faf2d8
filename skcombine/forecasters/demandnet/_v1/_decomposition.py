"""Five views of each series, each with something that is known ahead taken out.

A view is a series r with y[t] = gain[t] * r[t] + offset[t]. The gain and the offset are known over the horizon too, so
any forecast of r is a forecast of y. The network reads the same summaries of every view, sees how well each view has
done, and learns how far to trust it.

    view             r                                what is taken out
    RAW              y                                nothing
    ADDITIVE         y - g                            the regression and the seasons of y
    MULTIPLICATIVE   (y + c) / exp(g)                 the regression and the seasons of log(y + c)
    BORROWED         (y + c) / exp(g)                 the same regression, and the seasons of the siblings
    SIBLINGS         the siblings' mean / exp(g)      the seasons of the siblings

Here g is the fitted effect of what is taken out, and c is a shift that keeps the logarithm finite. The last two views
need at least two references. SIBLINGS only approximates y, once the reader has scaled it to the series' level.

The *anchor* is the number of leading rows on which everything is fitted. A forecast may start from any origin at or
after the anchor, and then reads the views up to its own origin.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skcombine._core.data.arrays import Floats
from skcombine.forecasters.demandnet._panel_arrays import PanelArrays
from skcombine.forecasters.demandnet._v1._arrays import average, divide, fill_nan
from skcombine.forecasters.demandnet._v1._covariates import encode_covariates
from skcombine.forecasters.demandnet._v1._regression import Regression, regress
from skcombine.forecasters.demandnet._v1._seasonal import estimate_seasons
from skcombine.forecasters.demandnet._v1._siblings import average_siblings, remove_level_and_week, weigh_siblings
from skcombine.forecasters.demandnet._v1._timeline import Timeline

RAW, ADDITIVE, MULTIPLICATIVE, BORROWED, SIBLINGS = range(5)
N_VIEWS = 5
_LEAST_SHIFT = 0.12  # c is this share of the mean, plus the share of zeros, so that zeros do not dominate the logs.
_COMPARED_CYCLES = 8  # Siblings are compared over this many long cycles.


@dataclass(frozen=True)
class Decomposition:
    """Demand is divided by ``units``, which is each series' mean absolute value before the anchor."""

    timeline: Timeline
    anchor: int
    units: Floats  # The shape is (series,), as it is for the next four.
    shifts: Floats  # This is the shift c that is added before taking logarithms.
    sibling_counts: Floats  # This is the effective number of siblings.
    sibling_r_squared: Floats  # This is the mean R squared of the siblings' regressions on logs.
    sibling_units: Floats  # This is the references' median unit over the series' own.
    views: Floats  # The shape is (views, series, rows with observations).
    gains: Floats  # The shape is (views, series, rows of the grid), as it is for the offsets.
    offsets: Floats
    regression: Regression
    n_covariates: int


def decompose(panel: PanelArrays, anchor: int) -> Decomposition:
    timeline, (n_series, n_observed), n_rows = Timeline.of(panel.grid), panel.values.shape, panel.grid.n_rows
    periods, references = timeline.periods, slice(panel.n_references)
    units, typical_unit = _measure_units(panel.values[:, :anchor], references)
    values = panel.values / units[:, None]
    past = values[:, :anchor]
    shifts = _LEAST_SHIFT + fill_nan(average(np.where(np.isnan(past), np.nan, past <= 0), keepdims=True), 1.0)
    targets = np.array([past, np.log(np.maximum(past, 0) + shifts)])

    changes = targets[1]
    if panel.columns or n_series > 1:
        changes = remove_level_and_week(targets[1], periods)
    covariates = encode_covariates(panel, changes)
    compared = changes[:, -max(_COMPARED_CYCLES * periods.long, 40) :]
    weights = weigh_siblings(compared, panel, covariates.similarity)
    regression = regress(targets, covariates, timeline, weights)

    remainders = targets - regression.effects[..., :anchor]
    if weights is not None:
        adjusted = (np.maximum(values, 0) + shifts) * np.exp(-regression.effects[1, :, :n_observed])
        siblings = average_siblings(adjusted[references], weights, anchor)
        remainders = np.concatenate([remainders, np.log(siblings[None, :, :anchor])])
    seasons = estimate_seasons(remainders, timeline.short_cycles, n_rows)
    # A few years show the yearly season of daily or finer rows only roughly, so the additive view goes without it.
    yearly = slice(int(periods.short > 1), None)
    seasons[yearly] += estimate_seasons((remainders - seasons[..., :anchor])[yearly], timeline.long_cycles, n_rows)

    n_views = BORROWED if weights is None else N_VIEWS
    gains, offsets = np.ones((n_views, n_series, n_rows)), np.zeros((n_views, n_series, n_rows))
    offsets[ADDITIVE] = regression.effects[0] + seasons[0]
    offsets[MULTIPLICATIVE:] = -shifts
    gains[MULTIPLICATIVE] = np.exp(regression.effects[1] + seasons[1])
    if weights is not None:
        gains[BORROWED:] = np.exp(regression.effects[1] + seasons[2])
    views = (values - offsets[..., :n_observed]) / gains[..., :n_observed]
    sibling_counts = sibling_r_squared = np.zeros(n_series)
    if weights is not None:
        views[SIBLINGS] = siblings * np.exp(-seasons[2, :, :n_observed])
        sibling_counts = fill_nan(divide(1.0, (weights**2).sum(axis=1)))
        sibling_r_squared = weights @ regression.r_squared[1, references].clip(0)
    n_covariates = len(covariates.curved) + len(covariates.linear)
    return Decomposition(
        timeline,
        anchor,
        units,
        shifts[:, 0],
        sibling_counts,
        sibling_r_squared,
        typical_unit / units,
        views,
        gains,
        offsets,
        regression,
        n_covariates,
    )


def _measure_units(past: Floats, references: slice) -> tuple[Floats, float]:
    """Return each series' mean absolute value, and the references' median. A series of zeros takes that median."""
    largest = np.fmax.reduce(np.abs(past), axis=1)
    units = largest * average(divide(np.abs(past), largest[:, None]))  # The division prevents an overflow.
    known = units[references][units[references] > 0]
    typical = float(np.median(known)) if len(known) else np.nan
    return np.where(units > 0, units, 1.0 if np.isnan(typical) else typical), typical
