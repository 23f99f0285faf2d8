"""The tables of ``summary``: errors, pinball loss and cover, for a block of series and across a panel."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from skcombine._core.data.arrays import Flags, Floats, Ints, zero_for_nan
from skcombine._core.data.blocks import root_mean_square_rows
from skcombine._core.data.history import Key
from skcombine._core.model.distribution import pinball
from skcombine._sktime.fitted_panel import FittedPanel
from skcombine.combiners._reports import index_by_member, iterate_blocks
from skcombine.combiners.engine._backtests import LEVELS
from skcombine.combiners.engine._block import Block
from skcombine.combiners.engine._calibration import mix_quantile_offsets
from skcombine.combiners.engine._distribution import combine_quantiles
from skcombine.combiners.engine._error_model import error_quantiles
from skcombine.combiners.engine._scored import ScoredBacktests

COMBINATION, MEAN = "(combination)", "(mean)"
_MEASURES = ["weight", "mae", "rmse", "mape", "bias", "origins", "pinball", "coverage"]
_DECILES = np.arange(1, 10) / 10
_CALIBRATIONS = 3  # Intervals from earlier errors are renewed this often through the origins that are scored.


@dataclass(frozen=True)
class Comparison:
    """A block's members, their mean and their combination, on the rows of ``scored`` where all can be compared."""

    scored: ScoredBacktests
    forecasts: Floats  # The shape is (series, rows, members + 2).
    is_compared: Flags  # The shape is (series, rows).
    bases: list[str]  # For each series, this says how fair the comparison is to the members.

    @classmethod
    def make(cls, block: Block, scored: ScoredBacktests) -> Comparison:
        rows, weights, policy = scored.rows, block.fitted_weights, block.config.policy
        is_compared, is_present = ~np.isnan(rows.actual), ~np.isnan(rows.forecasts)
        if policy.holds_out_panel_members:  # Costly members have fewer origins, so only those origins count.
            is_shared = is_compared & (is_present | ~is_present.any(axis=1, keepdims=True)).all(axis=2)
            # Updates do not score the panel members, but the origins that they add must show in the report.
            # A fit's last shared origin lies one horizon before its end, so any origin beyond that was added.
            last_shared = np.where(is_shared, rows.ends, 0).max(axis=1, keepdims=True, initial=0)
            is_added = is_compared & (rows.ends >= last_shared + block.backtests.steps[-1])
            is_compared = np.where(is_shared.any(axis=1, keepdims=True), is_shared | is_added, is_compared)
        combined = weights.combine_unseen(scored, is_compared)
        was_seen = ((is_compared & ~np.isnan(combined)).sum(axis=1) == 0) | policy.is_in_sample
        if was_seen.any():
            combined = np.where(was_seen[:, None], weights.combine(rows.forecasts, rows.steps), combined)
        fair = "unseen origins"
        if weights.is_pooled or weights.log_odds:
            fair = "origins that the pooled weights saw"
        elif block.config.weighting.selection is not None:
            fair = "origins unseen by the weights, but seen by the screening"
        unfair = "in-sample fit" if policy.is_in_sample else "origins that the weights saw"
        others = [_average(rows.forecasts, axis=2), np.maximum(combined, block.floors[:, None])]
        forecasts = np.concatenate([rows.forecasts, np.stack(others, axis=2)], axis=2)
        return cls(
            scored, forecasts, is_compared & ~np.isnan(combined), [unfair if seen else fair for seen in was_seen]
        )


def summarize_series(fitted: FittedPanel) -> pd.DataFrame:
    measures: dict[Key, Floats] = {}
    names, bases = dict[Key, tuple[str, ...]](), dict[Key, str]()
    for block in iterate_blocks(fitted):
        comparison = Comparison.make(block, block.score(fitted.histories))
        measures.update(zip(block.keys, _measure_block(block, comparison), strict=True))
        names.update(dict.fromkeys(block.keys, (*block.names, MEAN, COMBINATION)))
        bases.update(zip(block.keys, comparison.bases, strict=True))
    index = index_by_member(fitted.layout, {key: names[key] for key in fitted.histories})
    table = pd.DataFrame(np.concatenate([measures[key] for key in fitted.histories]), index, _MEASURES)
    table.insert(_MEASURES.index("pinball"), "scored_on", [bases[key] for key in fitted.histories for _ in names[key]])
    empty = [name for name in ("mape", "pinball", "coverage") if table[name].isna().all()]
    return table.astype({"origins": np.int64}).drop(columns=empty)


def _average(values: Floats, axis: int) -> Floats:
    """Return the mean without NaN. It is NaN where there is no value."""
    counts = (~np.isnan(values)).sum(axis=axis)
    return zero_for_nan(values).sum(axis=axis) / np.where(counts > 0, counts, np.nan)


def _measure_block(block: Block, comparison: Comparison) -> Floats:
    """Return (series, members + 2, measures)."""
    rows, is_compared = comparison.scored.rows, comparison.is_compared
    actual = np.where(is_compared, rows.actual, np.nan)
    errors, divisors = (
        comparison.forecasts - actual[:, :, None],
        np.where((actual == 0).any(axis=1, keepdims=True), np.nan, actual),
    )
    weights = np.pad(block.fitted_weights.mean, ((0, 0), (0, 2)), constant_values=np.nan)
    has_origins = is_compared[:, :, None] & ~np.isnan(comparison.forecasts)
    origins = np.array([_count_origins(ends, own) for ends, own in zip(rows.ends, has_origins, strict=True)])
    measures = [
        weights,
        _average(np.abs(errors), axis=1),
        root_mean_square_rows(errors.transpose(0, 2, 1)),
        100 * _average(np.abs(errors / divisors[:, :, None]), axis=1),
        _average(errors, axis=1),
        origins,
    ]
    if block.backtests.offsets is not None:
        return np.stack([*measures, *_score_own_quantiles(block, comparison)], axis=2)
    # The origins that only trained the weights still show the size of the errors. The members' mean stands in there.
    forecasts, of_intervals = comparison.forecasts.copy(), np.empty((2, *weights.shape))
    forecasts[:, :, -1] = np.where(is_compared, forecasts[:, :, -1], forecasts[:, :, -2])
    for place in range(len(forecasts)):
        table = rows.get_table(place)
        residuals = table.actual[:, None] - forecasts[place, : len(table)]
        of_intervals[:, place] = score_error_intervals(
            residuals, table.ends, table.steps, is_compared[place, : len(table)]
        )
    return np.stack([*measures, *of_intervals], axis=2)


def _count_origins(ends: Ints, is_scored: Flags) -> Ints:
    """Count, for each column of (rows, columns), the origins at which it is scored."""
    distinct, places = np.unique(ends, return_inverse=True)
    has_origin, (rows, columns) = np.zeros((len(distinct), is_scored.shape[1]), dtype=bool), np.nonzero(is_scored)
    has_origin[places[rows], columns] = True
    return np.asarray(has_origin.sum(axis=0))


def _score_own_quantiles(block: Block, comparison: Comparison) -> tuple[Floats, Floats]:
    """Return the pinball loss and the 80% cover of each member's quantiles, their mean, and the combination's."""
    scored, is_compared = comparison.scored, comparison.is_compared
    rows, centres = (
        scored.rows.select(is_compared),
        np.full((len(is_compared), is_compared.sum(axis=1).max(), 2), np.nan),
    )
    centres[rows.is_row] = comparison.forecasts[is_compared][:, -2:]
    members = scored.compute_quantiles(rows)
    offsets, weights = members - rows.forecasts[:, :, None], block.fitted_weights.at(rows.steps)
    of_mean = centres[:, :, :1] + mix_quantile_offsets(offsets, np.ones(weights.shape))
    combined = combine_quantiles(block, centres[:, :, 1], offsets, weights, LEVELS, scored.series.histories, rows.steps)
    quantiles = np.concatenate([members, np.stack([of_mean, combined], axis=3)], axis=3).transpose(0, 1, 3, 2)
    actual = rows.actual[:, :, None]
    losses, is_inside = (
        pinball(actual, quantiles, LEVELS).mean(axis=3),
        (quantiles[..., 0] <= actual) & (actual <= quantiles[..., -1]),
    )
    return _average(losses, axis=1), _average(np.where(np.isnan(losses), np.nan, is_inside), axis=1)


def score_error_intervals(errors: Floats, ends: Ints, steps: Ints, is_scored: Flags) -> tuple[Floats, Floats]:
    """Return each column's pinball loss over the deciles and its 80% cover, with intervals from its own earlier errors.

    They are NaN if no scored origin has three errors that were known by then.
    """
    origins = np.unique(ends[is_scored])
    origins = origins[np.searchsorted(ends + steps, origins, side="right") >= 3]
    losses, inside = np.full(errors.shape, np.nan), np.full(errors.shape, np.nan)
    for run in np.array_split(origins, min(len(origins), _CALIBRATIONS)) if len(origins) else ():
        rows, earlier = np.flatnonzero(np.isin(ends, run) & is_scored), ends + steps <= run[0]
        asked, places = np.unique(steps[rows], return_inverse=True)
        for j, column in enumerate(errors.T):
            if (known := earlier & ~np.isnan(column)).any():
                offsets = error_quantiles(column[known], ends[known], steps[known], asked, _DECILES)[places]
                losses[rows, j] = pinball(column[rows], offsets, _DECILES).mean(axis=1)
                inside[rows, j] = (offsets[:, 0] <= column[rows]) & (column[rows] <= offsets[:, -1])
    if np.isnan(losses).all(axis=0).any():
        losses[:] = np.nan
    return _average(losses, axis=0), _average(np.where(np.isnan(losses), np.nan, inside), axis=0)


def relative_errors(by_series: pd.DataFrame) -> pd.DataFrame:
    """A row for each series and a column for each member: its mean absolute error over the combination's."""
    errors = by_series["mae"].unstack("member")[by_series.index.unique("member")]
    errors = errors[errors[COMBINATION] > 0]
    return errors.div(errors[COMBINATION], axis=0)


def across_series(by_series: pd.DataFrame) -> pd.DataFrame:
    relative, members = relative_errors(by_series), by_series.groupby(level="member", sort=False)
    own = relative.drop(columns=[COMBINATION, MEAN])
    count = members.size()[COMBINATION]
    table = pd.DataFrame({"series": members.size(), "weight": members["weight"].sum(min_count=1) / count})
    table["relative_mae"] = relative.median()
    table["best_in"] = own.eq(own.min(axis=1), axis=0).mean()
    if "pinball" in by_series:
        losses = by_series["pinball"].unstack("member")
        table["relative_pinball"] = losses.div(losses[COMBINATION].where(losses[COMBINATION] > 0), axis=0).median()
        table["coverage"] = members["coverage"].mean()
    return table.loc[[*own.columns, MEAN, COMBINATION]]
