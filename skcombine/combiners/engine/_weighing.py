"""The last stage of a fit: the panel's priors, and then each block's weights and calibration."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from skcombine._core.data.arrays import Floats
from skcombine._core.data.blocks import group_by
from skcombine._core.data.history import History, Key
from skcombine._core.runtime.threads import one_blas_thread
from skcombine._core.runtime.workers import Workers
from skcombine._core.storage.saving import saved
from skcombine.combiners.engine._block import Block
from skcombine.combiners.engine._calibration import Calibration, learn_interval_scales, learn_panel_calibration
from skcombine.combiners.engine._scored import BacktestRows
from skcombine.combiners.engine._series import describe_no_survivors
from skcombine.combiners.engine._weights import ArrayWeights, Weights, make_weights
from skcombine.diagnostics._redundancy import redundant_members
from skcombine.weighting._base import Rule
from skcombine.weighting._losses import check_no_zeros
from skcombine.weighting._quantile_loss import learn_panel_log_odds
from skcombine.weighting._quantile_sample import QuantileSample

Histories = Mapping[Key, History]


@saved("panel_prior")
@dataclass(frozen=True)
class PanelPrior:
    """What the like series of a panel have shown together. Each of them is shrunk towards it."""

    log_odds: dict[str, float]  # They are by member, and are added to those of the rule's own prior.
    calibration: Calibration | None


PanelPriors = dict[tuple[str, ...], PanelPrior]  # They are filed under the families of members that the series have.


def make_unfitted_weights(block: Block) -> Weights:
    shares = np.array([state.long_range_share for state in block.series])
    return make_weights(block.config.weighting, block.listed or block.names, block.names, shares)


def learn_priors(blocks: Sequence[Block], histories: Histories, with_weights: bool) -> PanelPriors | None:
    """Return a prior for each group of series with the same families of members, or None if nothing can be pooled."""
    is_calibrated = any(block.config.distribution.is_calibrated for block in blocks)
    usable = (block for block in blocks if block.members and block.config.distribution.is_calibrated == is_calibrated)
    pairs = [(block, make_unfitted_weights(block)) for block in usable if block.backtests.ends.size]
    if not (is_calibrated or any(isinstance(weights, ArrayWeights) for _, weights in pairs)):
        return None
    priors = {}
    for families, group in group_by(pairs, lambda pair: pair[1].list_families()).items():
        # Each pass scores the blocks anew, since their quantiles would take ten times the memory of their backtests.
        by_quantiles = [
            (block, weights) for block, weights in group if isinstance(weights, ArrayWeights) and with_weights
        ]
        samples = (
            (weights.rule, weights.select_near_rows(block.score(histories).sample)) for block, weights in by_quantiles
        )
        log_odds = learn_panel_log_odds(samples, sum(len(block.keys) for block, _ in by_quantiles))
        calibration = learn_panel_calibration(_weigh_samples(group, histories, log_odds)) if is_calibrated else None
        priors[families] = PanelPrior(log_odds, calibration)
    return priors


def _weigh_samples(
    group: Sequence[tuple[Block, Weights]], histories: Histories, log_odds: dict[str, float]
) -> Iterator[tuple[QuantileSample, Floats]]:
    """Yield each block's sample, and the weights that its series will have on those rows."""
    for block, weights in group:
        scored = block.score(histories)
        weights, errors = replace(weights, log_odds=log_odds).fit(scored)
        if not errors:  # The weighing of the block reports an error under its series' name.
            yield scored.sample, np.maximum(weights.at(scored.sample.steps), 0)


def weigh_block(block: Block, histories: Histories, priors: PanelPriors | None, workers: Workers) -> list[Block]:
    """Learn the weights and the calibration from the backtests as they stand. A time-varying rule keeps its state."""
    with one_blas_thread:
        blocks = [block] if block.weights is not None else _select_members(block, histories, workers)
        return [_fit_weights(own, histories, priors or {}, workers) for own in blocks if own.keys]


def _fit_weights(block: Block, histories: Histories, priors: PanelPriors, workers: Workers) -> Block:
    weights, scored = block.weights or make_unfitted_weights(block), block.score(histories)
    prior = priors.get(weights.list_families(), PanelPrior({}, None))
    if block.weights is None or not (weights.is_online or weights.is_pooled):
        weights, errors = replace(weights, log_odds=prior.log_odds).fit(scored)
        for place, error in errors.items():
            workers.fail(block.keys[place], error)
        if errors:
            rest = block.select({key for place, key in enumerate(block.keys) if place not in errors})
            return _fit_weights(rest, histories, priors, workers) if rest.keys else rest
    scales = None
    if block.config.distribution.is_calibrated:
        scales = learn_interval_scales(scored.sample, np.maximum(weights.at(scored.sample.steps), 0), prior.calibration)
    return replace(block, weights=weights, interval_scales=scales)


def _select_members(block: Block, histories: Histories, workers: Workers) -> list[Block]:
    """Leave out each series' redundant members, and the series that the settings cannot serve."""
    settings, intervals = block.config.weighting, block.config.distribution.intervals
    scored, blocks = block.score(histories), [block]

    def screen(place: int) -> dict[str, str]:
        if not block.members:
            raise describe_no_survivors(block.series[place].dropped)
        if has_loss(block):
            check_actuals(block, scored.rows, place, scored.series.histories[place])
        if settings.selection is None or not block.listed:
            return {}
        table = scored.rows.get_table(place)
        backtest = table.to_backtest(scored.series.histories[place], block.names, block.config.policy.is_in_sample)
        return redundant_members(backtest, settings.selection, settings.selection_level)

    reasons = workers.run_each(screen, {key: (place,) for place, key in enumerate(block.keys)})
    if len(reasons) < len(block.keys) or any(reasons.values()):
        block = block.select(reasons)
        series = tuple(
            replace(state, dropped=state.dropped | reasons[key])
            for key, state in zip(block.keys, block.series, strict=True)
        )
        blocks = replace(block, series=series).split_by_members(reasons, workers)
    able = [
        own
        for own in blocks
        if intervals not in ("members", "both") or any(member.has_intervals for member in own.members)
    ]
    for key in {key for own in blocks for key in own.keys} - {key for own in able for key in own.keys}:
        workers.fail(key, ValueError(f'intervals="{intervals}" needs a member that has intervals. Use "backtest".'))
    return able


def has_loss(block: Block) -> bool:
    return isinstance(rule := block.config.weighting.rule, Rule) and rule._loss is not None


def check_actuals(block: Block, rows: BacktestRows, place: int, history: History) -> None:
    """Raise if the rule's loss is a percentage error and one of these actuals is zero."""
    table, rule = rows.get_table(place), block.config.weighting.rule
    assert isinstance(rule, Rule)
    check_no_zeros(rule._loss, table.actual, lambda row: history.label(table.times[row]))
