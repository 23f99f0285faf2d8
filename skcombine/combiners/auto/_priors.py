"""What ``AutoCombiner`` knows of its members before any backtest: prior weights, and who takes the far steps."""

from __future__ import annotations

from collections.abc import Iterable

from skcombine._core.data.arrays import Ints
from skcombine.combiners.auto._candidates import Pool
from skcombine.combiners.auto._panel_candidates import NETWORK, PRETRAINED, ROLES, SIBLINGS, TREES
from skcombine.combiners.auto._series_features import SeriesFeatures
from skcombine.combiners.engine._configuration import WeightsByHorizon
from skcombine.forecasters.neural._global_model import SHORT_SERIES

_LONG_RANGE = 1 / 16  # of a year: how far ahead the members that know the year have most of the weight
# Factors on a member's usual prior weight.
_NETWORK_ON_SHORT_SERIES = 0.5
_TREES_ON_LAGS_ALONE = 0.5  # without dates or covariates, they see no more than the network does
_PRETRAINED = 4.0  # about half the weight, since its backtest is too short to earn that
_REGRESSION_WITH_RECURRING_DAYS = 3.0  # a backtest holds too few such days to show that it knows them
_MOST_FOR_SIBLINGS = 40.0
_SETTLED_ROWS = 12  # or a season if that is more, from which the siblings are a member like any other


def prior_factors(series: SeriesFeatures, is_young: bool, has_pretrained: bool) -> dict[str, float] | None:
    factors = {}
    # Short series leave the network little to learn from; but less still to a sparse series' own model.
    if series.count < SHORT_SERIES and series.kind == "general":
        factors[NETWORK] = _NETWORK_ON_SHORT_SERIES
    if series.step is None and series.kind == "general" and not series.has_X:
        factors[TREES] = _TREES_ON_LAGS_ALONE
    if has_pretrained:
        factors[PRETRAINED] = _PRETRAINED
    if series.has_recurring_days:
        factors["regression"] = _REGRESSION_WITH_RECURRING_DAYS
    if is_young:
        # A backtest on part of one season cannot show what the other members will miss in the rest.
        factors[SIBLINGS] = min(max(max(series.period, _SETTLED_ROWS) / series.count, 1) ** 3, _MOST_FOR_SIBLINGS)
    return factors or None


def weights_by_horizon(
    series: SeriesFeatures, pool: Pool, extras: Iterable[str], steps: Ints
) -> WeightsByHorizon | None:
    if not pool.knowing_year:
        return None
    # What the other members know of the year is for the backtest to say.
    return WeightsByHorizon(
        pool.knowing_year,
        _LONG_RANGE * series.rows_a_year,
        exempt=(*ROLES, *extras),
        direct=(TREES,),
        trained=int(steps.max(initial=0)),
    )
