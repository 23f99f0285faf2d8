"""What makes a model. The engine and the panel code know estimators only as this."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace

from skcombine._core.data.arrays import Ints
from skcombine._core.data.calendar import Calendar
from skcombine._core.data.history import History, Key
from skcombine._core.data.seasons import Season
from skcombine._core.model.base import Model
from skcombine._core.model.capabilities import InputCapabilities, MemberCapabilities, PanelCapabilities
from skcombine._core.runtime.workers import Workers
from skcombine._core.storage.saving import saved


@saved("series")
@dataclass(frozen=True)
class Fit:
    """One fitted series."""

    model: Model
    history: History
    steps: Ints  # the horizon given to fit

    def unpacked(self) -> Fit:
        return replace(self, model=self.model.unpacked()) if self.model.is_packed else self


Fits = dict[Key, Fit]


class Learner:
    """An unfitted estimator, on arrays. No method changes it."""

    _input = InputCapabilities()
    _as_member = MemberCapabilities()
    _on_panels = PanelCapabilities()

    def _check_params(self) -> None:
        """Raise if a parameter is invalid."""

    def _given_period(self) -> int | None:
        """The rows in a season, if its parameters state them."""
        return None

    def _season(self, history: History) -> Season:
        """The season that the imputation of its gaps must respect."""
        return Season.of(history.axis, self._given_period())

    def _calendar(self, history: History) -> Calendar | None:
        """The holidays that it knows, on which a reading is no outlier."""
        return None

    def _past_only(self) -> tuple[Hashable, ...]:
        """The columns of X that are known only up to the origin."""
        return ()

    def _min_points(self, history: History, steps: Ints) -> int:
        """The fewest rows that it can learn from."""
        return 2

    def _min_points_among(self, histories: list[History]) -> int | None:
        """The same for a series that joins these, if they let it do with fewer."""
        return None

    def _forecast_cost(self, history: History) -> int:
        return len(history)

    def _learn(self, history: History, steps: Ints) -> Model:
        """``steps`` is the horizon given to ``fit``, if any."""
        raise NotImplementedError

    def _relearn(self, model: Model, history: History, steps: Ints) -> Model:
        """The model after an update with ``update_params=True``."""
        return self._learn(history, steps)

    def _fitted_clone(self, model: Model, history: History, steps: Ints) -> object:
        """An estimator for users, which holds this model."""
        raise NotImplementedError

    # A panel is fitted in two stages: each series by itself, perhaps on a worker, and then all together.

    def _learn_locally(self, history: History, steps: Ints) -> Model:
        return self._learn(history, steps)

    def _relearn_locally(self, model: Model, history: History, steps: Ints) -> Model:
        return self._relearn(model, history, steps)

    def _across(self, fits: Fits, before: Fits, estimate: bool, workers: Workers) -> Fits:
        """The finished fits, less any that failed. Those that the call has not touched are ``before``'s own.

        It may change the dict ``fits``, so that a large panel is not held twice.
        """
        return fits
