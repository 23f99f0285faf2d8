"""Which origins a member with costly forecasts is scored on: the latest few, of a sample of the series."""

from __future__ import annotations

from collections.abc import Mapping

from skcombine._core.data.history import History, Key, sort_by_content
from skcombine.combiners.engine._members import Member
from skcombine.combiners.engine._origins import Fold

_MOST_SERIES = 300  # more would hardly move the panel's weights
_FEWEST_SERIES = 10  # that are scored, whatever they cost


def within_budget(
    member: Member, folds: Mapping[Key, list[Fold]], histories: Mapping[Key, History]
) -> dict[Key, list[Fold]]:
    """Each series' latest origin comes before any series' second, and the series come in an order of their own."""
    if (budget := member.learner._as_member.backtest_budget) is None:
        return dict(folds)
    order = sort_by_content({key: histories[key] for key in folds})[:_MOST_SERIES]
    costs = {key: member.learner._forecast_cost(histories[key]) for key in order}
    counts = dict.fromkeys(folds, 0)
    for back in range(1, max(map(len, folds.values())) + 1):
        due = [key for key in order if len(folds[key]) >= back]
        # Later rounds are whole or not at all, so that the series share their batches as they do in a forecast.
        if back > 1 and sum(costs[key] for key in due) > budget:
            break
        for place, key in enumerate(due):
            if costs[key] <= budget or place < _FEWEST_SERIES:
                counts[key], budget = back, budget - costs[key]
    return {key: own[len(own) - counts[key] :] for key, own in folds.items()}
