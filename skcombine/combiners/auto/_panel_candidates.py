"""The members that ``AutoCombiner`` considers for all the series together. Each says which panels it suits."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice
from os import PathLike
from statistics import median

from skcombine._core.data.calendar import Holidays
from skcombine._core.data.history import History
from skcombine._core.data.seasons import Season
from skcombine._sktime.forecaster import Forecaster
from skcombine.combiners.engine._zeros import FEWEST_ROWS
from skcombine.forecasters import GlobalForecaster, PretrainedForecaster, TreeForecaster
from skcombine.forecasters.neural._global_model import SHORT_SERIES
from skcombine.forecasters.siblings._siblings import SiblingsForecaster, is_established

NETWORK, TREES, SIBLINGS, PRETRAINED = "network", "trees", "siblings", "pretrained"
FEWEST_SERIES = 20  # that can teach a neural network anything, or each other their weights
_FEWEST_SIBLINGS = 5  # whose season and spread say something of a new series
_NETWORK_POINTS, _TREE_POINTS = 2000, 1000  # in all, below which each only adds noise


@dataclass(frozen=True)
class PanelSettings:
    """As much of ``AutoCombiner``'s parameters as decides its panel members."""

    sp: int | None
    holidays: Holidays
    pooling: str
    pretrained: str | PathLike[str] | None


@dataclass(frozen=True)
class PanelCandidate:
    name: str
    role: str
    make: Callable[[PanelSettings], Forecaster]
    suits: Callable[[PanelSettings, Sequence[History]], bool]


def _points(histories: Sequence[History]) -> int:
    return sum(map(len, histories))


def _suits_network(settings: PanelSettings, histories: Sequence[History]) -> bool:
    is_large = len(histories) >= FEWEST_SERIES and _points(histories) >= _NETWORK_POINTS
    return settings.pooling == "global" or (settings.pooling == "auto" and is_large)


def _suits_trees(settings: PanelSettings, histories: Sequence[History]) -> bool:
    # On short series, lags and levels say no more than the local members' do, unless there are covariates.
    has_inputs = median(map(len, histories)) >= SHORT_SERIES or any(one.X or one.past_X for one in histories)
    return settings.pooling != "local" and _points(histories) >= _TREE_POINTS and has_inputs


def is_new(history: History, season: Season) -> bool:
    """Whether a series is too short to show its own season, or its own spread."""
    return len(history) <= FEWEST_ROWS or len(history) < 2 * season.short * (season.short > 1)


def _suits_siblings(settings: PanelSettings, histories: Sequence[History]) -> bool:
    if settings.pooling == "local" or len(histories) <= _FEWEST_SIBLINGS:
        return False
    season = Season.of(max(histories, key=len).axis, settings.sp)
    established = (history for history in histories if is_established(history, season) and not is_new(history, season))
    return len(list(islice(established, _FEWEST_SIBLINGS))) == _FEWEST_SIBLINGS


def pretrained_member(settings: PanelSettings) -> PretrainedForecaster:
    assert settings.pretrained is not None
    return PretrainedForecaster(settings.pretrained, settings.holidays, cross_learning=settings.pooling != "local")


# The combiner detects outliers once for all.
PANEL_CANDIDATES = (
    PanelCandidate(
        NETWORK,
        "A neural network that learns across the panel.",
        lambda settings: GlobalForecaster(settings.sp, outliers="keep", warm_start=True),
        _suits_network,
    ),
    PanelCandidate(
        TREES,
        "A quantile forest on lags, the calendar and covariates.",
        lambda settings: TreeForecaster(settings.sp, settings.holidays, outliers="keep", warm_start=True),
        _suits_trees,
    ),
    PanelCandidate(
        SIBLINGS,
        "Its own level times the season of the panel's longer series, with their spread.",
        lambda settings: SiblingsForecaster(settings.sp),
        _suits_siblings,
    ),
    PanelCandidate(
        PRETRAINED,
        "A model that was pretrained on other series.",
        pretrained_member,
        lambda settings, histories: settings.pretrained is not None,
    ),
)
ROLES = {candidate.name: candidate.role for candidate in PANEL_CANDIDATES}
