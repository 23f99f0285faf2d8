"""A combiner's settings, grouped by the stage that reads them. All the like series of a panel share one."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.storage.saving import saved
from skcombine.combiners.engine._members import Member
from skcombine.combiners.engine._policies import BacktestPolicy
from skcombine.weighting._base import Regressor
from skcombine.weighting._online import OnlineRule


@saved("weights_by_horizon")
@dataclass(frozen=True)
class WeightsByHorizon:
    """Far steps go to some members, whatever a backtest of a year or two makes of them.

    At step h they have taken the share s (1 - exp(-(h / reach)^2)) of the others' weight, where s is the series'
    ``long_range_share``.
    """

    names: tuple[str, ...]
    reach: float
    # Only an AutoCombiner of format 2 or 3 has the next three fields.
    exempt: tuple[str, ...] = ()  # These members neither gain nor lose.
    # These exempt members know only the ``trained`` steps, and lose their weight beyond those.
    direct: tuple[str, ...] = ()
    trained: int = 0

    def compute_progress(self, steps: Ints) -> Floats:
        return -np.expm1(-((steps / self.reach) ** 2))

    def compute_share_kept_by_direct(self, steps: Ints) -> Floats:
        return np.exp(-((np.maximum(steps - self.trained, 0) / self.reach) ** 2))


@saved("beyond_backtest")
@dataclass(frozen=True)
class BeyondBacktest(WeightsByHorizon):
    """The backtest ends at the step ``reach``. At a later step h, the other members keep reach / h of their weight."""

    def compute_progress(self, steps: Ints) -> Floats:
        return np.maximum(1 - self.reach / steps, 0.0)


@saved("weighting")
@dataclass(frozen=True)
class WeightSettings:
    rule: Regressor
    per_step: bool = False
    selection: str | None = None  # This names the test by which redundant members are dropped.
    selection_level: float = 0.05
    by_horizon: WeightsByHorizon | None = None


@saved("distribution")
@dataclass(frozen=True)
class DistributionSettings:
    intervals: str = "backtest"
    skewed: bool = False  # Prediction intervals from the backtest's errors may be asymmetric.
    non_negative: bool | None = False  # None stops a series' forecasts at zero until that series has been negative.
    measures_drift: bool = False  # The bound on the tails allows only for as much drift as the level has shown.

    @property
    def is_calibrated(self) -> bool:
        return self.intervals == "calibrated"


@saved("settings")
@dataclass(frozen=True)
class Configuration:
    members: tuple[Member, ...]  # These are the members that were given or chosen, before any failed.
    policy: BacktestPolicy
    weighting: WeightSettings
    distribution: DistributionSettings
    on_error: str = "raise"
    unsuited: tuple[str, ...] = ()  # These panel members are not for these series.
    signature: Hashable = None  # Within one combiner, configurations with the same signature are the same.
    # In the day after a level shift of load, the panel members are shown the past at the new level.
    rescales_shifts: bool = False

    @property
    def may_sit_out(self) -> bool:
        """Whether a member may forecast NaN, which under a time-varying rule means that it sits that period out."""
        return isinstance(self.weighting.rule, OnlineRule)

    def replace_rule(self, rule: Regressor) -> Configuration:
        return replace(self, weighting=replace(self.weighting, rule=rule))


@saved("panel_setup")
@dataclass(frozen=True)
class PanelSetup:
    """What the series of a panel do together."""

    members: tuple[Member, ...]  # These are the panel members.
    pooling: str  # It is "local", "partial" or "global", as in ``Combiner``.
    holds_out: bool  # This repeats the policy's ``holds_out_panel_members``.
    on_demand: tuple[str, ...] = ()  # These members are trained when the first series that they suit arrives.
    is_compact: bool = False  # The backtests are stored in 32 bits once the weights have been learned from them.
