"""The best linear forecasts from a few earlier rows, given a series' own covariances.

With C the covariances among the predictors x, and c their covariances with the target, the forecast is
mean + c' C^-1 (x - mean), and its error variance is Var(target) - c' C^-1 c. The covariances are estimated in two ways.
The *pooled* estimate uses the autocovariances of all rows. The *phased* estimate uses only rows at the same phases of
the short cycle as the query's, since last night says more about this morning than about this evening. It is shrunk
towards the pooled estimate.
"""

from __future__ import annotations

import numpy as np

from skcombine._core.data.arrays import Floats, Ints
from skcombine.forecasters.demandnet._v1._arrays import fill_nan
from skcombine.forecasters.demandnet._v1._decomposition import ADDITIVE, BORROWED
from skcombine.forecasters.demandnet._v1._reader import Reader

_NUGGET = 3e-4  # This share of the variance is added to the diagonal, since a row may be among the predictors twice.
_CYCLES, _CYCLE_DECAY = 56, 0.975  # The phased estimate reads this many cycles, whose weights fall by this factor.
# The pooled estimate counts as this many cycles. Weekdays differ less in their covariances than hours of the day do.
_POOLED_DAYS, _POOLED_WEEKS = 7.0, 25.0


def make_linear_forecasts(reader: Reader) -> tuple[Floats, Floats]:
    """Return forecasts of demand and their standard errors, each as (forecasts, queries).

    The first three are the pooled forecasts of the series' own views. If there is a short cycle, the phased forecasts
    of the additive and the multiplicative view follow.
    """
    context, rows = reader.context, np.vstack([_choose_predictors(reader), reader.targets])
    means = context.means[:, reader.series]
    departures = (reader.read(context.values[:BORROWED], rows[:-1]) - means[:, None]).mT
    covariances = _look_up_covariances(reader, rows)
    forecasts, errors = _predict(covariances, departures)
    forecasts, views = forecasts + means, [0, 1, 2]
    if reader.periods.short > 1:
        centres, phased = _estimate_at_phase(reader, rows, covariances[ADDITIVE:])
        shifts, phased_errors = _predict(phased, departures[ADDITIVE:] - centres[..., :-1])
        forecasts = np.vstack([forecasts, means[ADDITIVE:] + centres[..., -1] + shifts])
        errors, views = np.vstack([errors, phased_errors]), [0, 1, 2, 1, 2]
    return reader.gains[views, 0] * forecasts + reader.offsets[views, 0], reader.gains[views, 0] * errors


def _choose_predictors(reader: Reader) -> Ints:
    """Choose the latest rows, the target's phase in earlier cycles, and the origin's phase in those cycles."""
    periods, last = reader.periods, reader.origins - 1
    own_period = reader.context.own_periods[reader.series]
    if periods.short == 1:
        seasonal = reader.list_earlier_rows(periods.long, 1)
        return np.vstack([last - np.arange(4)[:, None], seasonal, reader.list_earlier_rows(own_period, 3)])
    second_period = periods.long if periods.is_sub_daily else own_period
    seasonal = np.vstack([reader.list_earlier_rows(periods.short, 2), reader.list_earlier_rows(second_period, 1)])
    hour = max(periods.short // 24, 1)
    latest = last - np.array([0, hour, max(periods.short // 5, 2)])[:, None]
    return np.vstack([latest, seasonal, seasonal[0] - reader.steps, seasonal[0] - reader.steps - hour])


def _look_up_covariances(reader: Reader, rows: Ints) -> Floats:
    """Return the pooled covariances among the rows, as (views, queries, rows, rows)."""
    table = reader.context.autocovariances
    lags = np.minimum(np.abs(rows.T[:, :, None] - rows.T[:, None, :]), table.shape[-1] - 1)
    return table.reshape(len(table), -1).take(reader.series[:, None, None] * table.shape[-1] + lags, axis=1)


def _estimate_at_phase(reader: Reader, rows: Ints, pooled: Floats) -> tuple[Floats, Floats]:
    """Return the rows' means less the series' mean, and their covariances, from the same rows of earlier cycles."""
    context, views = reader.context, slice(ADDITIVE, BORROWED)
    shifts = reader.targets - reader.list_earlier_rows(reader.periods.short, _CYCLES)
    samples = (
        reader.read(context.values[views], rows[:, None] - shifts) - context.means[views, None, None, reader.series]
    )
    weights = ~np.isnan(samples[0, 0] + samples[0, -1]) * _CYCLE_DECAY ** np.arange(_CYCLES)[:, None]
    prior = _POOLED_DAYS if reader.periods.is_sub_daily else _POOLED_WEEKS
    roots, total = np.sqrt(weights).T[:, None], weights.sum(axis=0)[:, None] + prior
    weighted = np.ascontiguousarray(fill_nan(samples).transpose(0, 3, 1, 2)) * roots
    centres = (weighted @ roots.mT)[..., 0] / total
    products = (weighted @ weighted.mT + prior * pooled) / total[..., None]
    return centres, products - centres[..., :, None] * centres[..., None, :]


def _predict(covariances: Floats, departures: Floats) -> tuple[Floats, Floats]:
    """The target is the last of the rows. A missing predictor is cut off from the others, and gets no weight."""
    is_known, diagonal = ~np.isnan(departures), np.arange(departures.shape[-1])
    among = covariances[..., :-1, :-1] * (is_known[..., :, None] & is_known[..., None, :])
    among[..., diagonal, diagonal] = (1 + _NUGGET) * covariances[..., diagonal, diagonal] + 1e-18
    with_target = covariances[..., :-1, -1] * is_known
    weights = np.linalg.solve(among, with_target[..., None])[..., 0]
    variances = covariances[..., -1, -1] - (weights * with_target).sum(axis=-1)
    return (weights * fill_nan(departures)).sum(axis=-1), np.sqrt(np.maximum(variances, 0))
