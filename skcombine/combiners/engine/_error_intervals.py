"""Prediction intervals from the combination's own backtest errors, as offsets from its forecast."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from skcombine._core.data.arrays import Flags, Floats, Ints
from skcombine._core.data.blocks import group_by
from skcombine._core.data.history import History, Key
from skcombine._core.data.panel import Panel
from skcombine._core.runtime.workers import Workers
from skcombine.combiners.engine._backtest import backtest_block, backtest_member
from skcombine.combiners.engine._block import Block
from skcombine.combiners.engine._configuration import PanelSetup
from skcombine.combiners.engine._error_model import error_quantiles, error_sizes
from skcombine.combiners.engine._panel_members import select_series_of
from skcombine.combiners.engine._planning import Plan, schedule_series
from skcombine.combiners.engine._scored import BacktestTable
from skcombine.combiners.engine._weighing import make_unfitted_weights

_CALIBRATION_ORIGINS = 400  # The errors of this many latest origins give the intervals.
_LONGER_STEPS, _LONGER_SHARE = (
    24,
    4,
)  # A longer backtest reaches this many steps, if the series is so many times longer.


def compute_backtest_offsets(
    block: Block,
    histories: Mapping[Key, History],
    steps: Ints,
    centres: Floats,
    levels: Floats,
    panel: Panel | None,
    workers: Workers,
) -> Floats:
    """Return (series, steps, levels).

    Steps that the fit did not backtest get a backtest of their own, unless the user chose the origins. So do all the
    steps after an in-sample fit, whose errors are too small.
    """
    policy, reach, places = (
        block.config.policy,
        block.backtests.steps[-1],
        {key: place for place, key in enumerate(block.keys)},
    )
    offsets = np.full((len(block.keys), len(steps), len(levels)), np.nan)
    longer = np.array(
        [
            count_longer_horizon(state.cleaning.show(histories[key]))
            for key, state in zip(block.keys, block.series, strict=True)
        ]
    )
    is_covered = ((steps <= reach) | (longer <= reach)[:, None] | (not policy.chooses_origins)) & (
        not policy.is_in_sample
    )

    def fill(source: Block, is_due: Flags) -> None:
        scored = source.score(histories)
        combined = source.fitted_weights.combine_unseen(scored, scored.rows.is_row, _CALIBRATION_ORIGINS)

        def fill_series(own: int, place: int) -> None:
            table, columns = scored.rows.get_table(own), is_due[place]
            offsets[place, columns] = _measure_errors(
                block, place, table, combined[own, : len(table)], steps[columns], centres[place, columns], levels
            )

        workers.run_each(fill_series, {key: (own, places[key]) for own, key in enumerate(source.keys)})

    if (rows := np.flatnonzero(is_covered.any(axis=1))).size:
        fill(block.take(rows), is_covered)
    if (rows := np.flatnonzero(~is_covered.all(axis=1))).size:
        for source in backtest_further(block.take(rows), histories, panel, workers):
            fill(source, ~is_covered)
    return offsets


def count_longer_horizon(history: History) -> int:
    """Return 24 steps or a day, if the series is four times as long."""
    return max(min(len(history) // _LONGER_SHARE, max(_LONGER_STEPS, round(1 / (history.axis.step_days() or 1)))), 1)


def backtest_further(
    block: Block, histories: Mapping[Key, History], panel: Panel | None, workers: Workers
) -> list[Block]:
    """Return blocks with a new backtest that reaches ``count_longer_horizon``, and with the weights that it gives."""
    policy = block.config.policy.make_longer()
    # Held-out panel members would have to be trained anew, so that backtest is made without them.
    members = tuple(one for one in block.members if not (policy.holds_out_panel_members and one.learns_across_series))
    config = replace(
        block.config.replace_rule(block.fitted_weights.unfitted_rule), members=members or block.members, policy=policy
    )
    setup, tasks = PanelSetup((), "local", False), {}
    for key, state in zip(block.keys, block.series, strict=True):
        plan = Plan(config, state.cleaning, state.non_negative, long_range_share=state.long_range_share)
        steps = np.arange(1, count_longer_horizon(state.cleaning.show(histories[key])) + 1)
        tasks[key] = (
            key,
            plan,
            histories[key],
            steps,
            setup,
            panel if any(one.learns_across_series for one in members) else None,
        )
    series, blocks = workers.run_each(schedule_series, tasks), []
    outcomes = {
        member.name: backtest_member(member, own, panel, None, with_final_fit=False)[1]
        for member in config.members
        if member.learns_across_series and (own := select_series_of(member, series))
    }
    for keys in group_by(
        series, lambda key: (series[key].schedule.steps.tobytes(), *(one.name for one in series[key].members))
    ).values():
        of_panel = {name: outcome.select(keys) for name, outcome in outcomes.items()}
        for own_block in backtest_block({key: series[key] for key in keys}, of_panel, workers, with_final_fit=False):
            weights, errors = make_unfitted_weights(replace(own_block, listed=tuple(block.names))).fit(
                own_block.score(histories)
            )
            for place, error in errors.items():
                workers.fail(own_block.keys[place], error)
            blocks.append(
                replace(own_block, weights=weights).select(
                    {key for key in own_block.keys if key not in workers.failures}
                )
            )
    return [own_block for own_block in blocks if own_block.keys]


def _measure_errors(
    block: Block, place: int, table: BacktestTable, combined: Floats, steps: Ints, centre: Floats, levels: Floats
) -> Floats:
    first = np.unique(table.ends)[-_CALIBRATION_ORIGINS:].min(initial=np.iinfo(np.int64).max)
    rows = np.flatnonzero((table.ends >= first) & ~np.isnan(table.actual) & ~np.isnan(table.forecasts).all(axis=1))
    if not len(rows):
        raise ValueError("No recent forecast has an actual, so intervals cannot be calibrated. Update with actuals.")
    # Before there were weights to use, the members' median stands in for the combination.
    table, combined = table.take(rows), combined[rows]
    is_early = np.isnan(combined)
    combined[is_early] = np.nanmedian(table.forecasts[is_early], axis=1)
    combined = np.maximum(combined, 0) if block.series[place].non_negative else combined
    then, now = error_sizes(table.actual, combined, centre)
    errors, is_skewed = (table.actual - combined) / then, block.config.distribution.skewed
    return now[:, None] * error_quantiles(errors, table.ends, table.steps, steps, levels, is_skewed, block.error_shape)
