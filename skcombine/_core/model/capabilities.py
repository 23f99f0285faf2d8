"""What a learner declares about itself, grouped by the stage that reads it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

FEW_ORIGINS = 10  # A default backtest uses at most this many origins for a learner whose fits are slow.


@dataclass(frozen=True)
class InputCapabilities:
    """The capabilities that are read when y and X are prepared for the learner."""

    # A gap must be "imputed" for the learner, is "skipped" by it, or is "passed" on to its members.
    gaps: Literal["imputed", "skipped", "passed"] = "imputed"
    blank_start: bool = False  # The learner takes rows of NaN before the first value, which are otherwise cut off.
    # The learner counts its season in rows, so holidays that are absent from the index must be put back as gaps.
    counts_rows: bool = False
    lenient_X: bool = False  # The learner accepts an X that is absent from an update, or is first given after the fit.


@dataclass(frozen=True)
class MemberCapabilities:
    """The capabilities that a combiner's backtest reads when the learner is a member."""

    origins: int = 50  # A default backtest may ask for this many fits.
    one_pass: bool = False  # The learner is estimated at the first origin only. After that, only its state is updated.
    # The learner asks for this many origins under cv="auto", where each member is estimated once. The backtest uses the
    # largest number that any member asks for.
    auto_origins: int = 20
    # Under cv="auto", a pretrained panel member's backtest may cost this much, in the units of its ``_forecast_cost``.
    # Such a member learns nothing, so its forecasts from old origins stay valid after an update.
    backtest_budget: int | None = None
    # The learner is a panel member that learns nothing and has no state, and its model has ``predict_from_origins``.
    # Under cv="auto" it therefore needs no held-out rows, and it is scored in updates too.
    is_zero_shot: bool = False
    has_own_backtest: bool = False  # The learner is a combiner, which estimates at every origin that an update passes.
    forecasts_X: bool = False  # The learner forecasts X along with y, so the future of X is not known.
    can_spare_X: bool = False  # The learner is given no X if another member of the combiner forecasts X.

    @property
    def is_pretrained(self) -> bool:
        """Whether the learner learns nothing from the panel, so that its forecasts from old origins stay valid."""
        return self.is_zero_shot or self.backtest_budget is not None

    @property
    def is_costly(self) -> bool:
        return self.origins <= FEW_ORIGINS
