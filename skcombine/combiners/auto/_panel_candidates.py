"""The members that ``AutoCombiner`` considers for all the series together. Each says which panels it suits."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from itertools import islice
from os import PathLike
from statistics import median

from skcombine._core.data.calendar import Holidays
from skcombine._core.data.history import History
from skcombine._core.data.seasons import Season
from skcombine._sktime.forecaster import Forecaster
from skcombine.combiners.engine._zeros import FEWEST_ROWS
from skcombine.forecasters import DemandNetForecaster, PretrainedForecaster, TreeForecaster
from skcombine.forecasters.neural._global_model import SHORT_SERIES
from skcombine.forecasters.siblings._siblings import SiblingsForecaster, is_established

NETWORK, TREES, SIBLINGS, PRETRAINED = "network", "trees", "siblings", "pretrained"
_FEWEST_SIBLINGS = 5  # The season and the spread of this many series say something of a new one.
_TREE_POINTS = 1000  # With fewer rows than this in all, the forest only adds noise.


@dataclass(frozen=True)
class PanelSettings:
    """As much of ``AutoCombiner``'s parameters as decides its panel members."""

    sp: int | None
    holidays: Holidays
    pooling: str
    pretrained: str | PathLike[str] | None
    is_fast: bool
    excluded: Collection[str]

    @property
    def has_network(self) -> bool:
        return NETWORK not in self.excluded and (self.is_fast or self.pooling != "local")


@dataclass(frozen=True)
class PanelCandidate:
    name: str
    role: str
    make: Callable[[PanelSettings], Forecaster]
    suits: Callable[[PanelSettings, Sequence[History]], bool]


def _suits_trees(settings: PanelSettings, histories: Sequence[History]) -> bool:
    if settings.is_fast or settings.pooling == "local" or sum(map(len, histories)) < _TREE_POINTS:
        return False
    # On short series, lags and levels say no more than the local members' do, unless there are covariates.
    return median(map(len, histories)) >= SHORT_SERIES or any(one.X or one.past_X for one in histories)


def is_new(history: History, season: Season) -> bool:
    """Whether a series is too short to show its own season, or its own spread."""
    return len(history) <= FEWEST_ROWS or len(history) < 2 * season.short * (season.short > 1)


def _suits_siblings(settings: PanelSettings, histories: Sequence[History]) -> bool:
    if settings.has_network or settings.pooling == "local" or len(histories) <= _FEWEST_SIBLINGS:
        return False
    season = Season.of(max(histories, key=len).axis, settings.sp)
    established = (history for history in histories if is_established(history, season) and not is_new(history, season))
    return len(list(islice(established, _FEWEST_SIBLINGS))) == _FEWEST_SIBLINGS


def pretrained_member(settings: PanelSettings) -> PretrainedForecaster:
    assert settings.pretrained is not None
    return PretrainedForecaster(settings.pretrained, settings.holidays, cross_learning=settings.pooling != "local")


# The combiner detects the outliers once for all its members.
PANEL_CANDIDATES = (
    PanelCandidate(
        NETWORK,
        "DemandNet, a neural network that was pretrained on simulated demand.",
        lambda settings: DemandNetForecaster(
            settings.sp, settings.holidays, point="auto", outliers="keep", cross_learning=settings.pooling != "local"
        ),
        lambda settings, histories: settings.has_network,
    ),
    PanelCandidate(
        TREES,
        "A quantile forest on lags, the calendar and covariates.",
        lambda settings: TreeForecaster(settings.sp, settings.holidays, outliers="keep", warm_start=True),
        _suits_trees,
    ),
    PanelCandidate(
        SIBLINGS,
        "Its own level times the season of the panel's longer series, in place of the network.",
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
