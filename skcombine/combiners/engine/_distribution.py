"""A block's combined forecasts and quantiles, from its members' forecasts."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.data.blocks import Windows
from skcombine._core.data.history import History, Key
from skcombine._core.data.panel import Panel
from skcombine._core.model.distribution import as_counts, item_size, plausible_margins
from skcombine._core.model.questions import NOTHING, Prediction, Request
from skcombine._core.runtime.threads import one_blas_thread
from skcombine._core.runtime.workers import Workers
from skcombine.combiners.engine._active_periods import ActivePeriods
from skcombine.combiners.engine._asking import Answers, MemberTables, SeriesRequest, tabulate_members
from skcombine.combiners.engine._block import Block
from skcombine.combiners.engine._calibration import mix_quantile_offsets, scale_intervals
from skcombine.combiners.engine._error_intervals import compute_backtest_offsets
from skcombine.combiners.engine._error_model import keep_in_order
from skcombine.combiners.engine._scored import ScoredBacktests
from skcombine.combiners.engine._series import describe_no_survivors
from skcombine.exceptions import MemberFailureWarning

_FEWEST_FOR_A_RANGE = 12  # A series needs this many values before their range says what it can be.
_SPANS = 8  # The means over this many spans show a random walk's range nearly whole, and average a season out.
_FEWEST_TO_CLIP = 5  # Among this many members, the highest and the lowest quantile can be told from the rest.


def add_median(levels: Floats | None) -> Floats | None:
    """Return the levels that the members are asked for. The last one is the median."""
    return None if levels is None else np.append(levels, 0.5)


def predict_block(
    block: Block,
    requests: Mapping[Key, SeriesRequest],
    levels: Floats | None,
    of_panel_members: Mapping[str, Answers],
    panel: Panel | None,
    workers: Workers,
) -> dict[Key, Prediction]:
    """Forecast a block whose series are all asked for the same steps. ``panel`` is given if it has panel members."""
    weights, steps, asked = block.fitted_weights, requests[block.keys[0]].given.steps, add_median(levels)
    is_calibrated, floors = block.config.distribution.is_calibrated, block.floors[:, None]
    uses_all = levels is not None and not is_calibrated and block.config.distribution.intervals != "backtest"
    with one_blas_thread:
        tables = tabulate_members(
            block, requests, asked, of_panel_members, weights.flag_members_in_use() | uses_all, workers
        )
        # Under calibration each member is bounded as its quantiles are, or the forecast would leave their median.
        points = np.maximum(tables.points, floors[:, :, None]) if is_calibrated else tables.points
        centres = weights.combine(
            np.where(weights.flag_members_in_use()[:, None] | (not uses_all), points, np.nan), steps
        )
        if asked is None:
            quantiles = None
        elif is_calibrated:
            quantiles = _mix_and_calibrate(block, requests, tables, points, centres, asked, workers)
        else:
            quantiles = _add_intervals(block, requests, tables, np.maximum(centres, floors), asked, panel, workers)
    centres, predictions, restricted = np.maximum(centres, floors), {}, {}
    for place, (key, state) in enumerate(zip(block.keys, block.series, strict=True)):
        if tables.has_failed[place] or key in workers.failures:
            continue
        point, own, request = centres[place], NOTHING if quantiles is None else quantiles[place], requests[key]
        if state.blend is not None:
            own = point[:, None] if asked is None else own
            point, own = state.blend.apply(
                request.for_members, point, own, np.array([0.5]) if asked is None else asked, floors[place, 0]
            )
            own = NOTHING if asked is None else as_counts(own, request.data.raw.y)
        demand = Prediction(point, own[..., :-1])
        if state.cleaning.active is None:
            predictions[key] = demand
        else:
            restricted[key] = (demand, state.cleaning.active, request.given)
    return predictions | workers.run_each(_convert_to_sales, restricted)


def _convert_to_sales(demand: Prediction, active: ActivePeriods, request: Request) -> Prediction:
    """Multiply a forecast of demand by the availability, and hold it within the floor and the cap."""
    bounds = active.compute_bounds(request)
    quantiles = bounds.apply_to_quantiles(demand.quantiles, request.history.y) if demand.quantiles.size else NOTHING
    return Prediction(bounds.apply(demand.point), quantiles)


def combine_quantiles(
    block: Block,
    centres: Floats,
    offsets: Floats,
    weights: Floats,
    levels: Floats,
    histories: Sequence[History],
    steps: Ints,
) -> Floats:
    """Return the calibrated distribution as (series, rows, levels). Forecasts, reports and paths all come from here.

    ``offsets`` is the members' quantiles less their forecasts, as (series, rows, levels, members). One of the levels is
    the median. With q the mixed quantile, m the mixed median and s the interval scale of q's side, the result is
    m + s (q - m), kept in order, within reason and above the floor, and rounded if the series is counts.
    """
    mixed = centres[:, :, None] + mix_quantile_offsets(offsets, np.maximum(weights, 0))
    medians = mixed[:, :, int(np.flatnonzero(levels == 0.5)[-1])]
    if block.interval_scales is not None:
        mixed = scale_intervals(mixed, medians, levels, block.interval_scales)
    quantiles = medians[:, :, None] + keep_in_order(mixed - medians[:, :, None], levels)
    series = Windows.stack(histories)
    drift_shares = _measure_drift_shares(series) if block.config.distribution.measures_drift else np.ones((1, 1))
    quantiles = _keep_within_reason(quantiles, centres, series, steps, levels, drift_shares)
    quantiles = np.maximum(quantiles, block.floors[:, None, None])
    units = np.array([item_size(history.y) for history in histories])
    if (is_counts := units > 0).any():  # Adding zero drops the sign of a negative zero.
        quantiles[is_counts] = (
            units[is_counts, None, None] * np.round(quantiles[is_counts] / units[is_counts, None, None]) + 0.0
        )
    return quantiles


def _measure_drift_shares(series: Windows) -> Floats:
    """Return, as (series, 1), twice the range of each series' means over a few equal spans, over the series' range.

    It is at most 1, which a random walk reaches. It is small for load, whose range is mostly its daily cycle.
    """
    is_known, count = ~np.isnan(series.values), len(series.lengths)
    spans = np.arange(count)[:, None] * _SPANS + np.arange(is_known.shape[1]) * _SPANS // series.lengths[:, None]
    lowest, highest = (reduce(series.values, axis=1, keepdims=True) for reduce in (np.fmin.reduce, np.fmax.reduce))
    scaled = (series.values - lowest) / np.where(highest > lowest, highest - lowest, 1.0)
    sums, counts = (np.bincount(spans[is_known], own, count * _SPANS) for own in (scaled[is_known], None))
    means = (sums / np.where(counts > 0, counts, np.nan)).reshape(count, _SPANS)
    return np.fmin(2 * (np.fmax.reduce(means, axis=1) - np.fmin.reduce(means, axis=1)), 1.0)[:, None]


def _keep_within_reason(
    quantiles: Floats, centres: Floats, series: Windows, steps: Ints, levels: Floats, drift_shares: Floats
) -> Floats:
    counts = (~np.isnan(series.values)).sum(axis=1, keepdims=True)
    least, most = (reduce(series.values, axis=1, keepdims=True) for reduce in (np.fmin.reduce, np.fmax.reduce))
    lowest, highest = np.minimum(centres, least), np.maximum(centres, most)
    margins = plausible_margins(highest - lowest, steps, np.maximum(counts, 1), levels, drift_shares)
    has_range = ((counts >= _FEWEST_FOR_A_RANGE) & (most > least))[:, :, None]
    return np.where(
        has_range, np.clip(quantiles, lowest[:, :, None] - margins, highest[:, :, None] + margins), quantiles
    )


def _mix_and_calibrate(
    block: Block,
    requests: Mapping[Key, SeriesRequest],
    tables: MemberTables,
    points: Floats,
    centres: Floats,
    levels: Floats,
    workers: Workers,
) -> Floats:
    histories, steps = [requests[key].data.raw for key in block.keys], requests[block.keys[0]].given.steps
    quantiles, is_made = tables.quantiles, ~np.isnan(tables.points)
    # A member without quantiles of its own gets those of its errors in the backtest.
    if len(lacking := np.argwhere((is_made & ~np.isfinite(quantiles).all(axis=2)).any(axis=1))):
        rows = ScoredBacktests(block.backtests, histories).rows
        for place, column in lacking:
            member, point = block.members[column], tables.points[place, :, column]
            quantiles[place, :, :, column] = point[:, None] + rows.get_table(place).compute_error_offsets(
                column, steps, point, levels
            )
            if member.has_intervals:
                text = f"Member {member.name!r} has quantiles that are not finite, so its backtest errors give them."
                workers.warn(block.keys[place], [MemberFailureWarning(text, member=member.name)])
    offsets = np.maximum(quantiles, block.floors[:, None, None, None], out=quantiles)
    offsets -= points[:, :, None]
    for place in np.flatnonzero(np.isnan(np.fmax.reduce(offsets[:, :, 0], axis=2)).any(axis=1) & ~tables.has_failed):
        error = ValueError(
            "No member has quantiles of its own or an error in the backtest, so there are no prediction intervals. "
            "Update with actuals, or add a member that has quantiles."
        )
        workers.fail(block.keys[place], error)
    return combine_quantiles(block, centres, offsets, block.fitted_weights.at(steps), levels, histories, steps)


def _add_intervals(
    block: Block,
    requests: Mapping[Key, SeriesRequest],
    tables: MemberTables,
    centres: Floats,
    levels: Floats,
    panel: Panel | None,
    workers: Workers,
) -> Floats:
    """Return quantiles from the combination's backtest errors, from the members' own intervals, or from both."""
    intervals, steps, estimates = block.config.distribution.intervals, requests[block.keys[0]].given.steps, []
    floors = block.floors[:, None, None]
    if intervals != "backtest":
        for place in np.flatnonzero(np.isnan(tables.quantiles).all(axis=(1, 2, 3)) & ~tables.has_failed):
            workers.fail(block.keys[place], describe_no_survivors(block.series[place].dropped))
        # Only a model of format 2 has intervals="own", which mixes the quantiles of intermittent demand as they are.
        offsets = tables.quantiles - (0.0 if intervals == "own" else tables.points[:, :, None])
        estimates.append(
            mix_quantile_offsets(_clip_extremes(offsets), np.maximum(block.fitted_weights.at(steps), 0), trim=0.0)
        )
    if intervals == "own":
        return np.maximum(estimates[0], floors)
    if intervals != "members":
        histories = {key: requests[key].given.history for key in block.keys}
        estimates.append(compute_backtest_offsets(block, histories, steps, centres, levels, panel, workers))
    return np.maximum(centres[:, :, None] + keep_in_order(np.mean(estimates, axis=0), levels), floors)


def _clip_extremes(offsets: Floats) -> Floats:
    """Bring the highest and the lowest member to the next ones, since a member on logs can have an absurd tail."""
    ordered, counts = np.sort(offsets, axis=3), (~np.isnan(offsets)).sum(axis=3, keepdims=True)
    lowest, highest = (
        np.take_along_axis(ordered, np.clip(place, 0, counts - 1), axis=3) for place in (1 + 0 * counts, counts - 2)
    )
    return np.where(counts >= _FEWEST_TO_CLIP, np.clip(offsets, lowest, highest), offsets)
