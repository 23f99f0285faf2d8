"""What a panel's backtests show of how its errors go together, and the copula of each series that follows."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from skcombine._core.data.arrays import Floats, Ints, root_mean_square
from skcombine._core.data.history import Key
from skcombine._core.data.panel import Panel
from skcombine._core.data.seasons import season_length
from skcombine._core.model.learner import Fit
from skcombine._core.runtime.warnings import collecting
from skcombine._sktime.layout import label
from skcombine.combiners.engine._combination import combination_in
from skcombine.combiners.paths._copula import Copula
from skcombine.combiners.paths._normal_scores import NormalScores, horizon_served
from skcombine.combiners.paths._series_correlation import factor_loadings
from skcombine.combiners.paths._step_correlation import StepCorrelation, StepEvidence

# In whole horizons of errors: what the prior is worth against a panel, and the panel against one of its series.
_PRIOR_WORTH, _PANEL_WORTH = 2.0, 40.0
_MOST_TIMES = 240  # the latest, over which series are compared


@dataclass(frozen=True)
class BacktestErrors:
    """One series' errors, reduced to what paths and reconciliation need."""

    between_steps: StepEvidence
    period: int
    horizon_served: float
    size: float  # their root mean square; NaN without a backtest
    # For the latest rows of the series, the means over the origins that forecast each:
    rows: Ints
    scores: Floats
    errors: Floats

    @classmethod
    def of(cls, fit: Fit, horizon: int) -> BacktestErrors:
        model, shown = combination_in(fit.model, fit.history)
        with collecting():  # the fit has given its backtest's warnings
            found = NormalScores.of(model, shown, horizon)
        period = model.season.short if model.season else season_length(None, shown.axis)
        rows, places, counts = np.unique(found.rows, return_inverse=True, return_counts=True)
        rows = rows + shown.start - fit.history.start
        means = [np.bincount(places, values, len(rows)) / counts for values in (found.scores, found.errors)]
        size = root_mean_square(found.errors) if len(rows) else np.nan
        latest = (one[-_MOST_TIMES:].copy() for one in (rows, *means))
        return cls(StepEvidence.of(found, period), period, horizon_served(model, shown), size, *latest)


def by_timestamp(errors: Mapping[Key, BacktestErrors], panel: Panel, values: Mapping[Key, Floats]) -> Floats:
    """Shape (series, the latest timestamps that have an error), with 0 where a series has none."""
    clocks = {key: panel.clock(key)[own.rows] for key, own in errors.items()}
    times = np.unique(np.concatenate(list(clocks.values())))[-_MOST_TIMES:]
    table = np.zeros((len(errors), len(times)))
    for row, (key, clock) in zip(table, clocks.items(), strict=True):
        if len(clock):
            row[np.searchsorted(times, clock[clock >= times[0]])] = values[key][clock >= times[0]]
    return table


def copulas(errors: Mapping[Key, BacktestErrors], panel: Panel, seed: int) -> dict[Key, Copula]:
    # By name, so that neither the order of the series nor the processes that they go to decide their draws.
    names = {key: int.from_bytes(hashlib.sha256(repr(label(key)).encode()).digest()[:8]) for key in errors}
    errors = {key: errors[key] for key in sorted(errors, key=names.__getitem__)}
    pooled = StepCorrelation.prior().learned(
        StepEvidence.pooled(own.between_steps for own in errors.values()), _PRIOR_WORTH
    )
    loadings = factor_loadings(by_timestamp(errors, panel, {key: own.scores for key, own in errors.items()}))
    latest = max((panel.clock(key) for key in errors), key=lambda clock: (clock[-1], len(clock)))
    return {
        key: Copula(
            pooled if len(errors) == 1 else pooled.learned(own.between_steps, _PANEL_WORTH),
            own.period,
            own_loadings,
            len(latest) - int(np.searchsorted(latest, panel.clock(key)[-1], side="right")),
            seed,
            names[key],
        )
        for (key, own), own_loadings in zip(errors.items(), loadings, strict=True)
    }
