"""What a learner declares about itself, grouped by the stage that reads it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

FEW_ORIGINS = 10  # A default backtest asks no more origins than this of a learner whose fits take long.


@dataclass(frozen=True)
class InputCapabilities:
    """These are read when y and X are prepared for the learner."""

    # A gap must be "imputed" for the learner, is "skipped" by it, or is "passed" on to its members.
    gaps: Literal["imputed", "skipped", "passed"] = "imputed"
    blank_start: bool = False  # The learner takes rows of NaN before the first value, which are otherwise cut off.
    counts_rows: bool = False  # Its season goes by row, so holidays that were taken out must be put back as gaps.
    lenient_X: bool = False  # It copes when X is absent from an update, or comes only after the fit.


@dataclass(frozen=True)
class MemberCapabilities:
    """These are read by the backtest of a combiner that holds the learner."""

    origins: int = 50  # A default backtest may ask for this many fits.
    one_pass: bool = False  # The learner is estimated at the first origin only, and after that only its state moves.
    # It wants this many origins under cv="auto", where each member is estimated once. The largest wish is granted.
    auto_origins: int = 20
    # Under cv="auto", a pretrained panel member's backtest may cost this much, in the units of its ``_forecast_cost``.
    # Such a member learns nothing, so its forecasts from old origins stand in an update.
    backtest_budget: int | None = None
    # It is a panel member that learns nothing and has no state, and its model has ``predict_from_origins``. Under
    # cv="auto" it is therefore not held out, and it is scored in updates too.
    is_zero_shot: bool = False
    has_own_backtest: bool = False  # It is a combiner, which estimates at every origin that an update passes.
    forecasts_X: bool = False  # It forecasts X along with y, so the future of X is not known.
    can_spare_X: bool = False  # It goes without X beside a member that forecasts X.

    @property
    def is_pretrained(self) -> bool:
        """Whether the learner learns nothing from the panel, so that its forecasts from old origins stay valid."""
        return self.is_zero_shot or self.backtest_budget is not None

    @property
    def is_costly(self) -> bool:
        return self.origins <= FEW_ORIGINS
