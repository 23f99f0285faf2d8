"""What makes a model. The engine and the panel code know estimators only as this."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Protocol

from skcombine._core.data.arrays import Ints
from skcombine._core.data.history import History
from skcombine._core.data.seasons import Season
from skcombine._core.model.base import Model


@dataclass(frozen=True)
class Needs:
    """What a learner asks of the combiner that holds it."""

    origins: int = 50  # how many fits a default backtest may ask for
    one_pass: bool = False  # estimate at the first origin only, then move the state
    gaps: str = "imputed"  # NaN must be "imputed" for it, is "skipped" by it, or is "passed" on to its members
    blank_start: bool = False  # it takes rows of NaN before the first value, which are otherwise cut off
    counts_rows: bool = False  # its season goes by row, so holidays that were taken out must be put back as gaps
    panel: bool = False  # it learns across series, so its histories must come with their panel
    lenient_X: bool = False  # it copes when X is absent from an update, or comes only after the fit
    forecasts_X: bool = False  # it forecasts X along with y, so X's future is not known
    can_spare_X: bool = False  # it goes without X beside a member that forecasts X
    packs: bool = False  # its models are large and all our own, so a large panel holds them packed


class Learner(Protocol):
    """An unfitted estimator, on arrays. No method changes it."""

    @property
    def _needs(self) -> Needs: ...

    def _check_params(self) -> None:
        """Raise if a parameter is invalid."""

    def _season(self, history: History) -> Season:
        """The season that a fill of its gaps must respect."""

    def _min_points(self, history: History, steps: Ints) -> int:
        """The fewest rows that it can learn from."""

    def _learn(self, history: History, steps: Ints) -> Model:
        """``steps`` is the horizon given to ``fit``, if any."""

    def _relearn(self, model: Any, history: History, steps: Ints) -> Model:
        """The model after an update with ``update_params=True``."""

    def _across(self, fits: dict[Any, Any], before: dict[Any, Any], estimate: bool, work: Any) -> dict[Any, Any]:
        """The series' fits after any learning across them. ``work`` runs functions on the call's backend."""

    def _fitted_clone(self, model: Any, history: History, steps: Ints) -> Any:
        """An estimator for users, which holds this model."""
