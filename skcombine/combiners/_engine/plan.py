"""A combiner's settings."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from skcombine._core.saving import saved
from skcombine.combiners._engine.members import Member, MemberFailure
from skcombine.weighting._online import OnlineRule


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
