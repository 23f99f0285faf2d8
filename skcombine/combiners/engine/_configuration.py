"""A combiner's settings."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from skcombine._core.data.arrays import Flags, Floats, Ints
from skcombine._core.storage.saving import saved
from skcombine.combiners.engine._members import Member, MemberFailure
from skcombine.weighting._online import OnlineRule


@saved("handover")
@dataclass(frozen=True)
class WeightsByHorizon:
    """Far steps go to some members, whatever a backtest of a year or two makes of them."""

    names: tuple[str, ...]
    reach: float  # steps
    strength: float  # their share in the end

    def shares(self, steps: Ints) -> Floats:
        return self.strength * -np.expm1(-((steps / self.reach) ** 2))

    def is_near(self, steps: Ints) -> Flags:
        return steps <= max(self.reach, steps.min())


@saved("plan")
@dataclass(frozen=True)
class Plan:
    members: tuple[Member, ...]
    weighting: Any
    cv: Any = None
    per_step: bool = False
    on_error: str = "raise"
    refit_every: int = 1
    intervals: str = "backtest"
    screen: str | None = None
    screen_level: float = 0.05
    n_jobs: int | None = None
    non_negative: bool = False
    one_pass: bool = False  # estimate every member at the first origin only
    origins: int | None = None  # the most in a default backtest; None asks the members
    floor_stays: bool = False  # whether non_negative holds even after a negative value
    handover: WeightsByHorizon | None = None
    skewed: bool = False  # whether intervals may be asymmetric
    earliest: int = 0  # rows before the first origin of a default backtest, if the series can spare them
    settling: tuple[str, ...] = ()  # members that keep the backtest's estimate if that has seen most of the series

    @property
    def in_sample(self) -> bool:
        return isinstance(self.cv, str)

    @property
    def may_sit_out(self) -> bool:
        return isinstance(self.weighting, OnlineRule)

    def failed(self, failures: dict[str, str], name: str, failure: MemberFailure) -> None:
        """Raise a member's failure, or note it if members may be dropped."""
        if self.on_error == "raise":
            raise failure
        failures[name] = failure.what


def require_survivors(count: int, failures: dict[str, str]) -> None:
    if not count:
        raise ValueError("Every member failed, so there is nothing to combine. " + " ".join(failures.values()))
