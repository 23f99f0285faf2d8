"""Training examples are simulated panels, passed through the same code that makes the inputs for a user's data."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from skcombine._core.data.arrays import Floats
from skcombine._core.runtime.threads import one_blas_thread
from skcombine.datasets._make_demand import make_timestamps
from skcombine.datasets._simulation._clock import Clock, draw_holidays
from skcombine.datasets._simulation._recipe import simulate
from skcombine.forecasters.demandnet._panel_arrays import Column, Grid, PanelArrays, Queries
from skcombine.forecasters.demandnet._v1._arrays import fill_nan, shift
from skcombine.forecasters.demandnet._v1._context import Context
from skcombine.forecasters.demandnet._v1._decomposition import RAW, decompose
from skcombine.forecasters.demandnet._v1._inputs import make_inputs
from skcombine.forecasters.demandnet._v1._timeline import ANY_HOLIDAY, NO_KEY, Periods


@dataclass(frozen=True)
class Frequency:
    """How the panels of one frequency are drawn. Lengths and horizons are in rows."""

    name: str
    share: float  # It is the share of the panels.
    usual_lengths: tuple[int, int]
    longest: int
    usual_horizon: int
    longest_horizon: int
    most_series: int


# The shares favour the frequencies whose patterns take longest to learn, and not those that are commonest.
FREQUENCIES = (
    Frequency("5min", 0.008, (288 * 7, 288 * 40), 288 * 60, 144, 288 * 14, 3),
    Frequency("15min", 0.035, (96 * 14, 96 * 100), 96 * 200, 96, 96 * 90, 4),
    Frequency("30min", 0.06, (48 * 14, 48 * 150), 48 * 420, 72, 48 * 366, 5),
    Frequency("h", 0.24, (24 * 20, 24 * 200), 24 * 790, 48, 24 * 366, 8),
    Frequency("4h", 0.012, (6 * 20, 6 * 400), 6 * 790, 42, 6 * 366, 12),
    Frequency("D", 0.26, (100, 1100), 1900, 42, 400, 32),
    Frequency("B", 0.02, (70, 800), 1350, 25, 280, 24),
    Frequency("W", 0.15, (30, 200), 270, 16, 80, 96),
    Frequency("2W", 0.008, (20, 130), 200, 10, 40, 64),
    Frequency("MS", 0.125, (20, 130), 200, 18, 48, 128),
    Frequency("4-4-5", 0.01, (20, 100), 150, 12, 24, 96),
    Frequency("2MS", 0.005, (12, 70), 100, 8, 18, 96),
    Frequency("QS", 0.042, (12, 80), 130, 8, 20, 128),
    Frequency("YS", 0.025, (8, 45), 70, 6, 15, 128),
)
_EXAMPLES_A_PANEL = 750
_CELLS_A_PANEL = 16_000  # A panel of long series has fewer of them, so that it does not take much longer to prepare.
_ZONES = ("Europe/Berlin", "America/Chicago", "Australia/Sydney")
# Queries on holidays and of new series get these sampling weights, and no weight exceeds the last number. The weights
# depend only on what the network can see, so they do not bias the quantiles.
_HOLIDAY_EMPHASIS, _NEW_SERIES_EMPHASIS, _MOST_EMPHASIS = 2.5, 3.0, 25.0


def draw_chunk(seed: tuple[int, int], size: int) -> Floats:
    """Return ``size`` examples as float16. Each row has the inputs, and then the target."""
    rng, parts, count = np.random.default_rng(seed), [], 0
    with one_blas_thread:
        while count < size:
            parts.append(np.column_stack(draw_examples(rng)).astype(np.float16))
            count += len(parts[-1])
    return np.concatenate(parts)[:size]


def draw_examples(rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Simulate one panel. Return the network's inputs and targets for some of its origins and steps."""
    frequency = FREQUENCIES[rng.choice(len(FREQUENCIES), p=[frequency.share for frequency in FREQUENCIES])]
    anchor, horizon = _draw_lengths(rng, frequency)
    # The origins lie within this many rows after the anchor. A wide span gives more independent futures.
    span = int(np.clip(anchor // 3, 4, 30 * frequency.usual_horizon))
    n_series = int(np.clip(_CELLS_A_PANEL // (anchor + span + horizon), 1, frequency.most_series))
    if rng.random() < 0.25:
        n_series = min(n_series, int(rng.integers(2, 12)))
    panel, actuals = _draw_panel(rng, frequency, n_series, anchor, span, horizon)
    context = Context(decompose(panel, anchor))
    queries = _draw_queries(rng, context, actuals, span, horizon)
    if not len(queries):  # Every series was hidden by gaps.
        return draw_examples(rng)
    inputs = make_inputs(context, queries)
    with np.errstate(divide="ignore", invalid="ignore"):
        targets = inputs.transform(actuals[queries.series, queries.targets])
    return inputs.table[inputs.scales > 0], targets[inputs.scales > 0]


def _draw_log_uniform(rng: np.random.Generator, low: float, high: float) -> int:
    return round(low * (high / low) ** rng.random())


def _draw_lengths(rng: np.random.Generator, frequency: Frequency) -> tuple[int, int]:
    """Return the rows before the anchor, and the horizon. A few histories are very short, or horizons very long."""
    (short, long), kind = frequency.usual_lengths, rng.random()
    if kind < 0.07:
        anchor = _draw_log_uniform(rng, max(short // 30, 2), short)
    elif kind < 0.8:
        anchor = round(short + (long - short) * rng.random() ** 1.3)
    else:
        anchor = int(rng.integers(long, frequency.longest))
    if rng.random() < 0.2:
        return anchor, round(frequency.longest_horizon * rng.uniform(0.02, 1.3) ** 0.5) + 1
    return anchor, frequency.usual_horizon


def _draw_panel(
    rng: np.random.Generator, frequency: Frequency, n_series: int, anchor: int, span: int, horizon: int
) -> tuple[PanelArrays, Floats]:
    """Return the panel as a user might pass it, and all its values. Users often lack dates, holidays or covariates."""
    n_rows = anchor + span + horizon
    start = pd.Timestamp("1990-01-01") + pd.Timedelta(days=int(rng.integers(10_000)))
    is_sub_daily = frequency.name.endswith(("min", "h"))
    zone = _ZONES[rng.integers(len(_ZONES))] if is_sub_daily and rng.random() < 0.6 else None
    timestamps = make_timestamps(frequency.name, n_rows + 1, start, zone)
    clock = Clock.from_timestamps(timestamps)
    holidays = draw_holidays(rng, clock.days)
    demand = simulate(rng, n_series, clock, holidays)

    local_days = timestamps.tz_localize(None).asi8 / 86_400e6
    offsets = 24 * (local_days - timestamps.asi8 / 86_400e6)
    if rng.random() < 0.2:  # These rows are stamped in universal time, though demand follows the local clock.
        local_days, offsets = local_days - offsets / 24, 0 * offsets
    known_holidays = holidays if rng.random() < 0.7 else None
    grid = Grid(n_rows, None, clock.step_days, local_days, offsets, 5 if frequency.name == "B" else 7, known_holidays)
    if rng.random() < 0.08:
        periods = Periods.of(grid)
        grid = Grid(n_rows, sp=(periods.short if periods.short > 1 else periods.long) if rng.random() < 0.6 else None)
    has_covariates = rng.random() < 0.65
    columns = [
        Column.from_cells(cells, cells.dtype == object)
        for cells in demand.covariates.values()
        if has_covariates and rng.random() < 0.92
    ]
    values = demand.values[:, : anchor + span].copy()
    if n_series > 1:  # Some series are new, or have had only their latest rows recorded.
        for series in np.flatnonzero(rng.random(n_series) < rng.choice([0.0, 0.06, 0.3])):
            values[series, : anchor - _draw_log_uniform(rng, 1, anchor)] = np.nan
    # With one reference no series has siblings, so such a panel stands for that many single series.
    return PanelArrays(values, grid, 1 if rng.random() < 0.35 else n_series, columns), demand.values


def _draw_queries(rng: np.random.Generator, context: Context, actuals: Floats, span: int, horizon: int) -> Queries:
    """Draw origins mostly at or soon after the anchor, and short steps more often than long ones."""
    anchor, count = context.decomposition.anchor, 10 * _EXAMPLES_A_PANEL
    origins = anchor + ((span + 1) * rng.random(count) ** 2.2).astype(np.int64)
    steps = 1 + (horizon * rng.random(count) ** 1.5).astype(np.int64)
    queries = Queries(rng.integers(len(actuals), size=count), origins, steps)
    is_usable = ~np.isnan(actuals[queries.series, queries.targets])
    counts = (~np.isnan(context.decomposition.views[RAW, :, :anchor])).sum(axis=1)
    is_usable &= counts[queries.series] > 0
    priorities = rng.exponential(size=count) / _emphasize(context, queries)
    # A panel with few distinct targets gives fewer examples, or the network would see each target many times.
    wanted = min(_EXAMPLES_A_PANEL, len(actuals) * (span + horizon) // 2 + 1)
    return queries.select(np.flatnonzero(is_usable)[np.argsort(priorities[is_usable])[:wanted]])


def _emphasize(context: Context, queries: Queries) -> Floats:
    """Return each query's sampling weight, which is higher for holidays, new series and dates that stood out before."""
    periods, past = context.periods, context.decomposition.views[RAW, :, : context.decomposition.anchor]
    weights = np.where(context.timeline.keys[ANY_HOLIDAY, queries.targets] != NO_KEY, _HOLIDAY_EMPHASIS, 1.0)
    if queries.origins.min() > 20:
        weights *= np.where(queries.origins - context.first_rows[queries.series] < 10, _NEW_SERIES_EMPHASIS, 1.0)
    year = 365 * periods.day
    if periods.short == 1 or past.shape[1] <= year:
        return weights
    # A row stands out if it differs from the same time both a week before and a week after.
    oddness = fill_nan(np.minimum(*(np.abs(past - shift(past, lag)) for lag in (periods.week, -periods.week))))
    oddness /= oddness.mean(axis=1, keepdims=True) + 1e-9
    last_year = (queries.targets - year - np.array([[0], [periods.day]])).clip(0, past.shape[1] - 1)
    return np.clip(weights * np.maximum(oddness[queries.series, last_year].max(axis=0) / 4, 1) ** 2, 1, _MOST_EMPHASIS)
