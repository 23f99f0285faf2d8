"""The members that ``AutoCombiner`` considers for all the series together. Each says which panels it suits."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from skcombine._core.data.calendar import Holidays
from skcombine._core.data.history import History
from skcombine._sktime.forecaster import Forecaster
from skcombine.forecasters import GlobalForecaster, TreeForecaster

NETWORK, TREES = "network", "trees"
FEWEST_SERIES = 20  # that can teach a neural network anything, or each other their weights
_NETWORK_POINTS, _TREE_POINTS = 2000, 1000  # in all, below which each only adds noise


@dataclass(frozen=True)
class PanelSettings:
    """As much of ``AutoCombiner``'s parameters as decides its panel members."""

    sp: int | None
    holidays: Holidays
    pooling: str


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
        lambda settings, histories: settings.pooling != "local" and _points(histories) >= _TREE_POINTS,
    ),
)
ROLES = {candidate.name: candidate.role for candidate in PANEL_CANDIDATES}
