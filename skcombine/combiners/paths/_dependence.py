"""Learning each series' copula from how the errors of a panel's backtests go together."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from skcombine._core.data.arrays import Floats, Ints, root_mean_square
from skcombine._core.data.history import History, Key
from skcombine._core.data.panel import Panel
from skcombine._core.runtime.workers import Workers
from skcombine._sktime.layout import label
from skcombine.combiners.engine._block import Block
from skcombine.combiners.engine._error_intervals import backtest_further, count_longer_horizon
from skcombine.combiners.paths._copula import Copula
from skcombine.combiners.paths._normal_scores import compute_normal_scores
from skcombine.combiners.paths._series_correlation import estimate_factor_loadings
from skcombine.combiners.paths._step_correlation import StepCorrelation, StepEvidence

# The panel's step correlation is shrunk towards a prior, and each series' towards the panel's. These are the strengths
# of the two priors, as numbers of whole horizons of errors.
_PRIOR_STRENGTH, _PANEL_STRENGTH = 2.0, 40.0
_MOST_TIMES = 240  # Series are compared over this many of the latest timestamps.


@dataclass(frozen=True)
class BacktestErrors:
    """One series' errors, reduced to what paths and reconciliation need."""

    between_steps: StepEvidence
    period: int
    horizon_served: float  # A longer horizon than this needs a longer backtest.
    size: float  # This is the root mean square error, or NaN if the series has no backtest.
    # These are the latest rows of the series, and each row's mean score and error over the origins that forecast it.
    rows: Ints
    scores: Floats
    errors: Floats


def measure_backtest_errors(
    block: Block, histories: Mapping[Key, History], is_longer: bool, panel: Panel | None, workers: Workers
) -> dict[Key, BacktestErrors]:
    """Return the errors of a block's own backtests, or with ``is_longer``, those of new ones that reach further."""
    errors, quiet = {}, Workers()  # The fit has given the warnings of its backtest.
    for source in backtest_further(block, histories, panel, quiet) if is_longer else [block]:
        scored = source.score(histories)
        for key, state, shown, found in zip(
            source.keys, source.series, scored.series.histories, compute_normal_scores(source, scored), strict=True
        ):
            rows, places, counts = np.unique(found.rows, return_inverse=True, return_counts=True)
            means = [np.bincount(places, values, len(rows)) / counts for values in (found.scores, found.errors)]
            latest = (one[-_MOST_TIMES:].copy() for one in (rows + shown.start - histories[key].start, *means))
            # A backtest serves any horizon if a new one could not reach twice as far.
            reach, period = int(block.backtests.steps[-1]), state.cleaning.season.short
            served = 2 * reach - 1 if 2 * reach < count_longer_horizon(shown) else np.inf
            size = root_mean_square(found.errors) if len(rows) else np.nan
            errors[key] = BacktestErrors(StepEvidence.of(found, period), period, served, size, *latest)
    quiet.warnings.clear()
    workers.absorb(quiet)
    return errors


def align_by_timestamp(errors: Mapping[Key, BacktestErrors], panel: Panel, values: Mapping[Key, Floats]) -> Floats:
    """Return the values as (series, the latest timestamps that have an error), with 0 where a series has none."""
    clocks = {key: panel.clock(key)[own.rows] for key, own in errors.items()}
    times = np.unique(np.concatenate(list(clocks.values())))[-_MOST_TIMES:]
    table = np.zeros((len(errors), len(times)))
    for row, (key, clock) in zip(table, clocks.items(), strict=True):
        if len(clock):
            row[np.searchsorted(times, clock[clock >= times[0]])] = values[key][clock >= times[0]]
    return table


def learn_copulas(errors: Mapping[Key, BacktestErrors], panel: Panel, seed: int) -> dict[Key, Copula]:
    # Each series is seeded by its name, so that neither the order of the series nor their processes decide the draws.
    names = {key: int.from_bytes(hashlib.sha256(repr(label(key)).encode()).digest()[:8]) for key in errors}
    errors = {key: errors[key] for key in sorted(errors, key=names.__getitem__)}
    pooled = StepCorrelation.prior().learn_from(
        StepEvidence.pooled(own.between_steps for own in errors.values()), _PRIOR_STRENGTH
    )
    loadings = estimate_factor_loadings(
        align_by_timestamp(errors, panel, {key: own.scores for key, own in errors.items()})
    )
    latest = max((panel.clock(key) for key in errors), key=lambda clock: (clock[-1], len(clock)))
    return {
        key: Copula(
            pooled if len(errors) == 1 else pooled.learn_from(own.between_steps, _PANEL_STRENGTH),
            own.period,
            own_loadings,
            len(latest) - int(np.searchsorted(latest, panel.clock(key)[-1], side="right")),
            seed,
            names[key],
        )
        for (key, own), own_loadings in zip(errors.items(), loadings, strict=True)
    }
