"""What a learner declares about itself, grouped by the stage that reads it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

FEW_ORIGINS = 10  # all that a default backtest asks of a learner whose fits take long


@dataclass(frozen=True)
class InputCapabilities:
    """Read when y and X are prepared for it."""

    # NaN must be "imputed" for it, is "skipped" by it, or is "passed" on to its members.
    gaps: Literal["imputed", "skipped", "passed"] = "imputed"
    blank_start: bool = False  # it takes rows of NaN before the first value, which are otherwise cut off
    counts_rows: bool = False  # its season goes by row, so holidays that were taken out must be put back as gaps
    lenient_X: bool = False  # it copes when X is absent from an update, or comes only after the fit


@dataclass(frozen=True)
class MemberCapabilities:
    """Read by the backtest of a combiner that holds it."""

    origins: int = 50  # how many fits a default backtest may ask for
    one_pass: bool = False  # estimate at the first origin only, then move the state
    # The origins that it wants under cv="auto", where each member is estimated once. The most that any wants is used.
    auto_origins: int = 20
    # For a pretrained panel member under cv="auto": the most that a backtest's forecasts may cost, in the units of its
    # ``_forecast_cost``. Since it learns nothing, its forecasts from old origins stand in an update.
    backtest_budget: int | None = None
    is_batched: bool = False  # A backtest asks it for all the series of an origin at once, which is far quicker.
    forecasts_X: bool = False  # it forecasts X along with y, so X's future is not known
    can_spare_X: bool = False  # it goes without X beside a member that forecasts X

    @property
    def is_costly(self) -> bool:
        return self.origins <= FEW_ORIGINS


@dataclass(frozen=True)
class PanelCapabilities:
    """Read when the work on a panel's series is shared out."""

    reads_siblings: bool = False  # it reaches the other series through ``history.panel``, which stays in one process
    defers_fit: bool = False  # but only in ``_across``, so that the rest of a fit may go to workers
    defers_update: bool = False  # and the same in an update
    pools: bool = False  # its ``_across`` changes each series' model by what the others show
    packs: bool = False  # its models are large and all our own, so a large panel holds them packed

    @property
    def learns_across_series(self) -> bool:
        return self.reads_siblings or self.pools
