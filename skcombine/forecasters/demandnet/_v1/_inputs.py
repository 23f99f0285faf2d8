"""The network's inputs for each query.

A query has a baseline b and a scale s, and the network forecasts asinh((y - b) / s). Inputs are of three kinds:

- a *candidate* is a plain forecast or a reading in units of demand, and is transformed as the target is;
- a *size* is a positive amount of demand, such as a mean error, and is given as its logarithm relative to s;
- a *fact* has no unit, such as a weekday flag.

An input that cannot be computed is 0.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from skcombine._core.data.arrays import Floats
from skcombine.forecasters.demandnet._panel_arrays import LARGEST_TARGET, Inputs, PanelArrays, Queries
from skcombine.forecasters.demandnet._v1._analogues import read_analogues
from skcombine.forecasters.demandnet._v1._arrays import average, divide, fill_nan
from skcombine.forecasters.demandnet._v1._context import ERROR_CYCLES, Context
from skcombine.forecasters.demandnet._v1._decomposition import (
    BORROWED,
    MULTIPLICATIVE,
    N_VIEWS,
    RAW,
    SIBLINGS,
    decompose,
)
from skcombine.forecasters.demandnet._v1._linear_forecasts import make_linear_forecasts
from skcombine.forecasters.demandnet._v1._reader import Reader
from skcombine.forecasters.demandnet._v1._timeline import Periods

_LAGS = 28  # This many earlier values at the target's phase are summarized.
_FEWEST_CONSTANT_ROWS = 12  # A series with this many equal values, and no other value, is forecast as constant.


class _Collector:
    """Gathers the inputs in a fixed order. Each array that it is given has the queries on its last axis."""

    def __init__(self, baselines: Floats, scales: Floats) -> None:
        self.baselines, self.scales, self._reciprocals = baselines, scales, 1 / scales
        self._candidates: list[Floats] = []
        self._sizes: list[Floats] = []
        self._facts: list[Floats] = []

    def _flatten(self, values: Floats, n_views: int) -> Floats:
        if len(values) < n_views:  # A series without siblings lacks the last views.
            values = np.concatenate([values, np.full((n_views - len(values), *values.shape[1:]), np.nan)])
        return values.reshape(-1, len(self.baselines)).astype(np.float32)

    def add_candidates(self, values: Floats, n_views: int = 0) -> None:
        self.add_changes(values - self.baselines, n_views)

    def add_changes(self, changes: Floats, n_views: int = 0) -> None:
        """Add candidates that are given as differences from the baseline."""
        self._candidates.append(self._flatten((changes * self._reciprocals).clip(-1e6, 1e6), n_views))

    def add_sizes(self, sizes: Floats, n_views: int = 0) -> None:
        self._sizes.append(self._flatten((sizes * self._reciprocals).clip(0.005, 500), n_views))

    def add_facts(self, *facts: Floats | float) -> None:
        for fact in facts:
            self._facts.append(self._flatten(fact + np.zeros(len(self.baselines)), 0))

    def make_table(self) -> Floats:
        candidates = np.concatenate(self._candidates)
        sizes = np.abs(candidates)
        # This is asinh, which NumPy does not vectorize on most processors.
        candidates = np.copysign(np.minimum(np.log(sizes + np.sqrt(sizes * sizes + 1)), LARGEST_TARGET), candidates)
        table = np.concatenate([candidates, np.log(np.concatenate(self._sizes)) / 2, *self._facts])
        return np.ascontiguousarray(fill_nan(table).T)


def prepare(panel: PanelArrays, anchor: int) -> Callable[[Queries], Inputs]:
    return partial(make_inputs, Context(decompose(panel, anchor)))


def make_inputs(context: Context, queries: Queries) -> Inputs:
    """Each query's series must have an observation before the anchor."""
    if queries.origins.min() < context.decomposition.anchor:
        raise ValueError(
            "An origin lies before its anchor, so its forecast would see later rows. Use an earlier anchor."
        )
    reader = Reader(context, queries)
    lags = reader.to_demand(reader.read(context.values, reader.list_earlier_rows(reader.periods.short, _LAGS)))
    levels = reader.average_latest(context.level, _list_windows(reader.periods))
    forecasts, errors, baselines, scales = _choose_baselines(reader, lags, levels)
    linear_forecasts, linear_errors = make_linear_forecasts(reader)
    if reader.periods.is_sub_daily:
        baselines, scales = _sharpen_baselines(baselines, scales, linear_forecasts[-2:], linear_errors[-2:])
    inputs = _Collector(baselines, scales)
    inputs.add_candidates(linear_forecasts, 5)
    inputs.add_sizes(linear_errors, 5)
    inputs.add_candidates(forecasts, N_VIEWS)
    inputs.add_sizes(errors, N_VIEWS)
    _add_short_cycle(inputs, reader, lags)
    _add_levels(inputs, reader, levels)
    _add_long_cycle(inputs, reader)
    _add_autocorrelations(inputs, reader)
    _add_analogues(inputs, reader)
    _add_zeros_and_range(inputs, reader, lags[RAW])
    _add_regression(inputs, reader)
    _add_local_response(inputs, reader, lags)
    _add_calendar(inputs, reader)

    units = context.decomposition.units[reader.series]
    lowest, highest = reader.read_latest(context.lowest), reader.read_latest(context.highest)
    # A series of zeros is forecast as constant only if no reference has had any demand to suggest another size.
    is_certain = (reader.count_all(context.zero_share) >= _FEWEST_CONSTANT_ROWS) & (highest != 0)
    is_certain |= np.isnan(context.decomposition.sibling_units[reader.series]) & (highest == 0)
    is_constant = (lowest == highest) & is_certain
    baselines, scales = np.where(is_constant, highest, baselines), np.where(is_constant, 0, scales)
    floors = np.where(lowest < 0, -np.inf, 0)
    return Inputs(inputs.make_table(), units * baselines, units * scales, floors)


def _list_windows(periods: Periods) -> list[int]:
    """Return the widths of the twelve windows over which the latest level is measured."""
    short, long = periods.short, periods.long if periods.long > 1 else 8
    if periods.is_sub_daily:
        return [1, 2, 3, max(short // 6, 1), max(short // 2, 1), *(short * days for days in (1, 2, 4, 7, 14, 28, 91))]
    if periods.is_daily:
        return [1, 2, 3, 5, *(short * weeks for weeks in (1, 2, 4, 8, 13, 26, 52, 104))]
    return [1, 2, 3, 4, 6, 9, 13, 26, long, 2 * long, 3 * long, 6 * long]


def _weigh_lags(decay: float, count: int = _LAGS) -> Floats:
    return decay ** np.arange(count)[:, None]


def _find_quantiles(lags: Floats, shares: tuple[float, ...]) -> Floats:
    """Return the order statistics nearest to these shares, as (views, shares, queries), leaving out NaN."""
    counts = (~np.isnan(lags[RAW])).sum(axis=0)
    ranks = np.rint(np.array(shares)[:, None] * np.maximum(counts - 1, 0)).astype(np.int64)
    return np.sort(np.ascontiguousarray(lags.mT))[:, np.arange(len(counts)), ranks]


def _choose_baselines(reader: Reader, lags: Floats, levels: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Return each view's smoothed forecast and mean errors, and then each query's baseline and scale.

    The baseline is the mean of the views' forecasts, with weights that are inverse to the cubes of their errors. The
    scale is the same mean of their errors, plus a part of the disagreement between them.
    """
    context, short = reader.context, reader.periods.short
    forecasts = reader.to_demand(reader.read(context.baselines, reader.list_earlier_rows(short, 1)))[:, 0]
    # A phase that has never been observed is forecast by the mean of the latest rows.
    forecasts = fill_nan(forecasts, reader.to_demand(average(levels[:, :8], axis=1, keepdims=True))[:, 0])
    errors = reader.average_latest(context.error, [2 * short, 6 * short, 16 * short, ERROR_CYCLES * short])
    at_phase = average(np.abs(np.diff(lags, axis=1)), axis=1, weights=_weigh_lags(0.93, _LAGS - 1))
    errors = np.concatenate([errors, at_phase[:, None]], axis=1)
    if reader.has_siblings:  # The siblings' errors are scaled to the series' level, as their values are.
        errors[SIBLINGS, :-1] *= reader.gains[SIBLINGS] / reader.gains[BORROWED]

    own = slice(SIBLINGS)
    overall = fill_nan(average(errors[own, 2:4], axis=1))
    weights = ((overall.min(axis=0) + 1e-12) / (overall + 1e-12)) ** 3
    weights /= weights.sum(axis=0)
    if reader.has_siblings:  # A new series has shown too few errors to go by, and starts with the borrowed view.
        shares = np.exp(-reader.read_latest(context.innovation_counts) / (4 + short))
        weights *= 1 - shares
        weights[BORROWED] += shares
    baselines = (weights * forecasts[own]).sum(axis=0)
    typical = 0.6 * fill_nan(at_phase[own], overall) + 0.4 * overall + 0.2 * np.abs(forecasts[own] - baselines)
    scales = (weights * typical).sum(axis=0) + 0.1 * np.abs(forecasts[RAW] - baselines)
    # A series with few rows has shown little of its spread, so a prior of half its level fades out as they come.
    scales += 0.5 * np.maximum(np.abs(baselines), 0.5) * np.exp(-reader.read_latest(context.innovation_counts) / 1.5)
    scales += 1e-3 * (reader.read_latest(context.highest) - reader.read_latest(context.lowest)) + 1e-13
    # A series of zeros that has siblings may yet sell as they do.
    scales += 0.02 * (reader.read_latest(context.rows_to_last_sale) == 0)
    return forecasts, errors, baselines, 1.5 * scales


def _sharpen_baselines(baselines: Floats, scales: Floats, forecasts: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """Move each baseline towards the linear forecasts as far as they are more precise, and narrow its scale to match.

    A few hours ahead, the errors of a smooth series are much smaller than its change from day to day. Without this
    step, the network would have to resolve small differences between large inputs there.
    """
    ratios = np.minimum((errors.mean(axis=0) + np.abs(forecasts[0] - forecasts[1]) / 2) / scales, 1)
    shares = (1 - ratios) * (errors.min(axis=0) > 0)
    return baselines + shares * (forecasts.mean(axis=0) - baselines), scales * (1 - 0.8 * shares**2)


def _add_short_cycle(inputs: _Collector, reader: Reader, lags: Floats) -> None:
    """Add the earlier values at the target's phase of the short cycle, and summaries of them."""
    context, short = reader.context, reader.periods.short
    inputs.add_candidates(lags[RAW, :14])
    inputs.add_candidates(lags[1:BORROWED, :7])
    inputs.add_candidates(lags[BORROWED:, :3], N_VIEWS - BORROWED)
    means = [average(lags, axis=1, weights=_weigh_lags(decay)) for decay in (0.45, 0.92)]
    inputs.add_candidates(np.stack(means, axis=1), N_VIEWS)
    for count, shares in ((7, (0.0, 0.5, 1.0)), (_LAGS, (0.0, 0.1, 0.25, 0.5, 0.75, 0.9, 1.0))):
        inputs.add_candidates(_find_quantiles(lags[:BORROWED, :count], shares))
        inputs.add_facts(np.isnan(lags[RAW, :count]).mean(axis=0))
    inputs.add_facts(np.isnan(lags[RAW, :4]))
    # The neighbours of the target's phase help where the series is noisy.
    rows = reader.list_earlier_rows(short, 1)[0] + np.array([-2, -1, 1, 2])[:, None] * max(short // 24, 1)
    inputs.add_candidates(reader.to_demand(reader.read(context.baselines[:BORROWED], rows))[[RAW, MULTIPLICATIVE]])


def _add_levels(inputs: _Collector, reader: Reader, levels: Floats) -> None:
    """Add the latest levels, how the latest rows departed from their baselines, and trends carried to the target."""
    context, short = reader.context, reader.periods.short
    windows = _list_windows(reader.periods)
    inputs.add_candidates(reader.to_demand(levels), N_VIEWS)
    inputs.add_changes(reader.gains * reader.average_latest(context.innovation, windows[:7]), N_VIEWS)
    inputs.add_sizes(reader.average_latest(context.roughness, [max(short, 4), 16 * short]))
    for width in (windows[5], windows[8], windows[9]):
        change = reader.average_latest(context.level, [width]) - reader.average_latest(context.level, [width], width)
        reach = np.minimum((reader.steps + width / 2) / width, 6)
        inputs.add_changes(reader.gains * change * reach, N_VIEWS)
    _add_robust_trends(inputs, reader)


def _add_robust_trends(inputs: _Collector, reader: Reader) -> None:
    """Tell a trend from a step. A trend moves the median change from one window to the next, and a step does not."""
    context, week = reader.context, reader.periods.week
    seen = (reader.origins - context.first_rows[reader.series]) // week
    for widths in (week * np.clip(seen // 24, 1, 3), week * np.maximum(seen // 10, 1)):
        stops = reader.origins - widths * np.arange(10)[:, None]
        levels = reader.average(context.level, stops - widths, stops)[[RAW, MULTIPLICATIVE]]
        changes = (levels[:, :-1] - levels[:, 1:]) * reader.gains[[RAW, MULTIPLICATIVE]]
        medians = _find_quantiles(changes, (0.4, 0.6)).mean(axis=1)
        inputs.add_changes(np.vstack([medians, average(changes, axis=1)]) * (reader.steps / widths + 0.5))
        total = fill_nan(np.abs(changes)).sum(axis=1) + 1e-9 * inputs.scales
        inputs.add_facts(2 * np.fmax.reduce(np.abs(changes), axis=1) / total, fill_nan(changes).sum(axis=1) / total)


def _add_long_cycle(inputs: _Collector, reader: Reader) -> None:
    """Add the values at the target's phase of the long cycle, as they were and moved to the present level."""
    context, long = reader.context, reader.periods.long
    rows, windows = reader.list_earlier_rows(long, 4), _list_windows(reader.periods)
    values = reader.read(context.values, rows)
    inputs.add_candidates(reader.to_demand(values)[:BORROWED])
    inputs.add_facts(np.isnan(values[RAW]))
    more = reader.to_demand(reader.read(context.values[:BORROWED], reader.list_earlier_rows(long, 8)))
    medians = _find_quantiles(more, (0.4, 0.6)).mean(axis=1, keepdims=True)
    inputs.add_candidates(np.concatenate([medians, average(more, 1, _weigh_lags(0.85, 8), keepdims=True)], axis=1))
    inputs.add_sizes(average(np.abs(more - medians), axis=1))
    inputs.add_candidates(reader.read(context.values[RAW], rows[0] + np.array([-1, 1])[:, None]))
    shifts = context.decomposition.shifts[reader.series]
    for width in (1, windows[5] if reader.periods.short > 1 else 3, long):
        now = reader.average_latest(context.level, [width])
        then = reader.average(context.level, rows + 1 - reader.steps - width, rows + 1 - reader.steps)
        moved = reader.to_demand(values + now - then)
        growth = divide(now[RAW] + shifts, then[RAW] + shifts).clip(0, 10)
        moved = np.concatenate([[(values[RAW] + shifts) * growth - shifts], moved])
        inputs.add_candidates(np.stack([moved[:, 0], average(moved, axis=1)], axis=1), N_VIEWS + 1)
    inputs.add_sizes(average(np.abs(moved - average(moved, axis=1, keepdims=True)), axis=1), N_VIEWS + 1)


def _add_autocorrelations(inputs: _Collector, reader: Reader) -> None:
    """Add the series' own autocorrelations, and the values of any period that those show."""
    context = reader.context
    table = context.autocovariances[MULTIPLICATIVE]
    ones = np.ones_like(reader.steps)
    lags = np.minimum([ones, 2 * ones, reader.steps, max(reader.periods.short, 4) * ones], table.shape[1] - 1)
    inputs.add_facts(table[reader.series, lags] / (table[reader.series, 0] + 1e-18))
    period = context.own_periods[reader.series]
    values = reader.read(context.values[RAW], reader.list_earlier_rows(period, 6))
    inputs.add_candidates(np.vstack([values[:3], average(values, axis=0)]))
    inputs.add_sizes(average(np.abs(np.diff(values, axis=0)), axis=0))
    inputs.add_facts(context.own_period_strengths[reader.series], np.log(period) / 3)


def _add_analogues(inputs: _Collector, reader: Reader) -> None:
    analogues = read_analogues(reader)
    inputs.add_candidates(analogues.forecasts, 3)
    inputs.add_sizes(analogues.spreads, 3)
    inputs.add_facts(analogues.facts)
    # The same time on the latest Sundays suggests what a holiday may be like.
    periods, timeline = reader.periods, reader.context.timeline
    sundays = reader.list_earlier_rows(periods.week, 3) + (6 - timeline.weekdays[reader.targets]) * periods.day
    values = average(reader.read(reader.context.values[RAW], sundays), axis=0)
    inputs.add_candidates(np.where(periods.short > 1 and periods.follows_dates, values, np.nan))


def _add_zeros_and_range(inputs: _Collector, reader: Reader, lags: Floats) -> None:
    context, short = reader.context, reader.periods.short
    widths = [short, 4 * short, 16 * short, 64 * short, context.n_observed]
    zero_shares = reader.average_latest(context.zero_share, widths)
    sizes = divide(reader.average_latest(context.level, widths[2:])[RAW], 1 - zero_shares[2:])
    lowest, highest = reader.read_latest(context.lowest), reader.read_latest(context.highest)
    inputs.add_candidates(np.vstack([sizes, lowest, highest, np.zeros(len(lowest))]))
    inputs.add_sizes(np.array([reader.read_latest(context.smallest_sale), np.abs(inputs.baselines)]))
    idle_rows = reader.origins - reader.read_latest(context.rows_to_last_sale)
    at_phase = average(np.where(np.isnan(lags), np.nan, lags == 0), axis=0, weights=_weigh_lags(0.9))
    # The last fact is how surprising the latest run of zeros would be if zeros came independently.
    surprise = -idle_rows * np.log(np.maximum(zero_shares[-1], 1e-3))
    inputs.add_facts(zero_shares, at_phase, lowest < 0, np.log1p(idle_rows / short) / 2, np.log1p(surprise) / 2)


def _add_regression(inputs: _Collector, reader: Reader) -> None:
    """Add how much the regression expects of the target beyond the latest rows, and how well it has done."""
    parts, series = reader.context.decomposition, reader.series
    effects = parts.regression.effects
    earlier = reader.list_earlier_rows(reader.periods.short, 4).clip(0)
    changes = effects[:, series, reader.targets] - effects[:, series, earlier].mean(axis=1)
    level = np.abs(inputs.baselines) + parts.shifts[series]
    inputs.add_changes(np.array([changes[0], level * changes[1]]))
    inputs.add_facts(np.log(1 - parts.regression.r_squared[:, series].clip(-1, 0.99)), np.log1p(parts.n_covariates) / 2)
    siblings = parts.sibling_counts[series]
    relative_unit = np.log(parts.sibling_units[series]).clip(-4, 4) / 3 * (siblings > 0)
    inputs.add_facts(siblings > 0, np.log1p(siblings) / 3, relative_unit, 2 * parts.sibling_r_squared[series])


def _add_local_response(inputs: _Collector, reader: Reader, lags: Floats) -> None:
    """Add forecasts that let the response to the regression differ at the target's phase and in the latest weeks.

    One is a regression of the earlier values at that phase on the regression's effects. The others are the means of
    the views over those values, weighted by how close their effects were to the target's.
    """
    effects, rows = (
        reader.context.decomposition.regression.effects[0],
        reader.list_earlier_rows(reader.periods.short, _LAGS),
    )
    distances = np.where(np.isnan(lags[RAW]), np.nan, effects[reader.series, rows.clip(0)])
    distances -= effects[reader.series, reader.targets]
    weights = _weigh_lags(0.94)
    centre, level = average(distances, 0, weights), average(lags[RAW], 0, weights)
    variance = average((distances - centre) ** 2, 0, weights)
    prior = 0.05 * inputs.scales**2  # It shrinks the slope towards 1.
    slopes = (average((distances - centre) * (lags[RAW] - level), 0, weights) + prior) / (variance + prior)
    inputs.add_candidates(level - slopes * centre)
    inputs.add_sizes(np.sqrt(variance))
    inputs.add_facts(slopes.clip(-1, 3) - 1, (centre / np.sqrt(variance + prior)).clip(-5, 5) / 2)
    closeness = fill_nan(weights / (0.1 + distances**2 / (variance + prior)) ** 1.5)
    means = average(lags[:BORROWED], 1, closeness, keepdims=True)
    inputs.add_candidates(means)
    inputs.add_sizes(average(np.abs(lags[:BORROWED] - means), 1, closeness))


def _add_calendar(inputs: _Collector, reader: Reader) -> None:
    """Add the step, the length of the history, the kind of rows, and the calendar at the target."""
    context, periods, steps, targets = reader.context, reader.periods, reader.steps, reader.targets
    timeline, short, long = context.timeline, periods.short, periods.long
    seen = reader.count_all(context.zero_share)
    inputs.add_facts(np.log(steps) / 3, 1 / steps, np.log(-(-steps // short)) / 3)
    inputs.add_facts(np.minimum(steps / short, 2), np.minimum(steps / long, 2), np.log(steps / seen).clip(-6, 3) / 3)
    inputs.add_facts(np.log(seen / long).clip(-4, 4) / 2, np.minimum(seen / long, 3) / 2, seen**-0.5)
    inputs.add_facts(np.log1p(np.maximum(reader.origins - context.decomposition.anchor, 0) / periods.day) / 2)
    inputs.add_facts(periods.is_sub_daily, periods.is_daily, np.log(min(periods.day, 288)) / 4)
    inputs.add_facts(*(short == 1 and low <= long <= high for low, high in ((1, 1), (2, 5), (6, 30), (31, np.inf))))
    inputs.add_facts(timeline.descriptors[:, targets])
    earlier = np.vstack([reader.list_earlier_rows(short, 2), reader.list_earlier_rows(long, 1)]).clip(0)
    inputs.add_facts(np.minimum(timeline.holidays[np.vstack([earlier, reader.origins - 1])], 1) * (long > 30))
    inputs.add_facts(timeline.weekends[[earlier[0], reader.origins - 1]])
    weeks_before = (targets - np.array([[1], [4]]) * periods.week).clip(0)
    clock_changes = timeline.clock_offsets[targets] - timeline.clock_offsets[np.vstack([earlier[:1], weeks_before])]
    inputs.add_facts(clock_changes.clip(-1, 1) * periods.is_sub_daily)
