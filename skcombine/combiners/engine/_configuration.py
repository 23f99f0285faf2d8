"""A combiner's settings, grouped by the stage that reads them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
import pandas as pd

from skcombine._core.data.arrays import Flags, Floats, Ints
from skcombine._core.data.seasons import usual_horizon
from skcombine._core.storage.saving import saved
from skcombine.combiners.engine._members import Member, MemberFailure
from skcombine.weighting._base import Regressor
from skcombine.weighting._online import OnlineRule


class Splitter(Protocol):
    """As much of sktime's splitters as the engine uses."""

    def split(self, y: pd.Index) -> Iterator[tuple[Ints, Ints]]: ...


@saved("backtest_settings")
@dataclass(frozen=True)
class BacktestSettings:
    cv: Splitter | str | None = None
    refit_every: int = 1
    n_jobs: int | None = None
    one_pass: bool = False  # estimate every member at the first origin only
    origins: int | None = None  # the most with cv=None, if not what the members ask for
    earliest: int = 0  # rows before its first origin, if the series can spare them
    default_horizon: int = 1  # when fit is given none
    # Members that keep the backtest's estimate, if that has seen most of the series.
    not_refitted: tuple[str, ...] = ()
    unsuited: tuple[str, ...] = ()  # panel members that are not for this series

    @classmethod
    def auto(cls, period: int) -> BacktestSettings:
        """For cv="auto", on a series with this many rows in a season."""
        # Estimated on fewer than two seasons, the members would not be the ones that make the forecast.
        return cls("auto", one_pass=True, earliest=2 * period, default_horizon=usual_horizon(period))

    @property
    def in_sample(self) -> bool:
        return isinstance(self.cv, str) and self.cv == "insample"

    @property
    def spares_costly(self) -> bool:
        """Whether costly members have fewer origins than the rest, and panel members none in updates."""
        return isinstance(self.cv, str) and self.cv == "auto"

    @property
    def splitter(self) -> Splitter | None:
        return None if isinstance(self.cv, str) else self.cv


@saved("handover")
@dataclass(frozen=True)
class WeightsByHorizon:
    """Far steps go to some members, whatever a backtest of a year or two makes of them."""

    names: tuple[str, ...]
    reach: float  # steps
    strength: float  # the share of the others' weight that they have in the end
    exempt: tuple[str, ...] = ()  # members that neither gain nor lose
    # Exempt members that know only the steps that they were trained for, and lose their weight beyond those.
    direct: tuple[str, ...] = ()
    trained: int = 0

    def kept_by_direct(self, steps: Ints) -> Floats:
        return np.exp(-((np.maximum(steps - self.trained, 0) / self.reach) ** 2))

    def shares(self, steps: Ints) -> Floats:
        return self.strength * -np.expm1(-((steps / self.reach) ** 2))

    def is_near(self, steps: Ints) -> Flags:
        return steps <= max(self.reach, steps.min())


@saved("weight_settings")
@dataclass(frozen=True)
class WeightSettings:
    rule: Regressor
    per_step: bool = False
    selection: str | None = None  # the test by which redundant members are dropped
    selection_level: float = 0.05
    by_horizon: WeightsByHorizon | None = None


@saved("distribution_settings")
@dataclass(frozen=True)
class DistributionSettings:
    intervals: str = "backtest"
    skewed: bool = False  # whether prediction intervals from the backtest's errors may be asymmetric
    non_negative: bool = False
    floor_stays: bool = False  # whether non_negative holds even after a negative value

    @property
    def is_calibrated(self) -> bool:
        return self.intervals == "calibrated"


@saved("configuration")
@dataclass(frozen=True)
class Configuration:
    members: tuple[Member, ...]
    backtest: BacktestSettings
    weighting: WeightSettings
    distribution: DistributionSettings
    on_error: str = "raise"

    @property
    def names(self) -> list[str]:
        return [member.name for member in self.members]

    @property
    def may_sit_out(self) -> bool:
        return isinstance(self.weighting.rule, OnlineRule)

    def with_rule(self, rule: Regressor) -> Configuration:
        return replace(self, weighting=replace(self.weighting, rule=rule))

    def failed(self, failures: dict[str, str], name: str, failure: MemberFailure) -> None:
        """Raise a member's failure, or note it if members may be dropped."""
        if self.on_error == "raise":
            raise failure
        failures[name] = failure.what


def require_survivors(count: int, failures: dict[str, str]) -> None:
    if not count:
        raise ValueError("Every member failed, so there is nothing to combine. " + " ".join(failures.values()))
