"""The interface that fits models. The engine and the bridge to sktime know an estimator only through it."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np

from skcombine._core.data.arrays import Ints
from skcombine._core.data.calendar import Calendar
from skcombine._core.data.history import History, Key
from skcombine._core.data.panel import Panel
from skcombine._core.data.seasons import Season
from skcombine._core.model.base import Model, Wrapper
from skcombine._core.model.capabilities import InputCapabilities, MemberCapabilities
from skcombine._core.model.panel_model import PanelModel, SeparateModels, join_local_models, separate_models
from skcombine._core.model.questions import Update
from skcombine._core.model.wrappers import ImputedModel
from skcombine._core.runtime.workers import Workers


@dataclass(frozen=True)
class FitRequest:
    """The series to fit, and the panel that they may learn from."""

    panel: Panel
    steps: Mapping[Key, Ints]  # For each series to fit, this is the horizon that was given to fit. It may be empty.
    is_backtest: bool = False  # The model will serve a combiner's backtest only.
    earlier: PanelModel | None = None  # This model served the combiner's backtest, and training may continue from it.
    is_sample: bool = False  # Many more series will be added to the model, and should be treated like these.


class Learner:
    """An unfitted estimator that works on arrays. No method changes the learner.

    A local learner implements ``_learn``, which fits one series. A learner that learns across series overrides the
    methods for panels, and reaches the other series only through the panel that those methods are given.
    """

    _input = InputCapabilities()
    _as_member = MemberCapabilities()
    _learns_across_series = False

    def _check_params(self) -> None:
        """Raise if a parameter is invalid."""

    def _given_period(self) -> int | None:
        """Return the seasonal period in rows, if the learner's parameters state it."""
        return None

    def _season(self, history: History) -> Season:
        """Return the season to use when the gaps of this series are imputed."""
        return Season.of(history.axis, self._given_period())

    def _calendar(self, history: History) -> Calendar | None:
        """Return the learner's calendar of holidays. A value on a holiday is not treated as an outlier."""
        return None

    def _past_only(self) -> tuple[Hashable, ...]:
        """Return the columns of X that are known only up to the origin."""
        return ()

    def _list_limit_columns(self) -> list[Hashable]:
        """Return the columns of X that give the availability or a limit. Their missing values must not be filled."""
        return []

    def _min_points(self, history: History, steps: Ints) -> int:
        """Return the fewest rows from which the learner can fit a model."""
        return 2

    def _min_points_among(self, histories: list[History]) -> int | None:
        """Return the fewest rows that a series needs among these siblings, or None if siblings do not lower it."""
        return None

    def _forecast_cost(self, history: History) -> int:
        return len(history)

    def _label_group(self, history: History) -> Hashable:
        """Return a label for the series. Only series with equal labels are fitted as one panel."""
        return None

    def _make_estimator(self, model: PanelModel, panel: Panel, key: Key, steps: Ints) -> object:
        """Return an estimator for users, which holds this model of one series."""
        raise NotImplementedError

    # One series

    def _learn(self, history: History, steps: Ints) -> Model:
        """Fit one series. ``steps`` is the horizon given to ``fit``, if any."""
        raise NotImplementedError

    # A panel

    def _fit_panel(self, request: FitRequest, workers: Workers) -> PanelModel:
        tasks = {key: (request.panel.histories[key], steps) for key, steps in request.steps.items()}
        return SeparateModels(workers.spread(self._learn, tasks))

    def _add_series(self, model: PanelModel, request: FitRequest, workers: Workers) -> PanelModel:
        """Return the model with further series added, without re-estimating what it learned from the earlier series."""
        return join_local_models([model, self._fit_panel(request, workers)])

    def _advance_panel(self, model: PanelModel, update: Update, workers: Workers) -> PanelModel:
        """Return the model after new or revised rows, with the same parameters."""
        return self._prepare_for_gaps(model, update).advance(update, workers)

    def _refit_panel(
        self, model: PanelModel, update: Update, steps: Mapping[Key, Ints], workers: Workers
    ) -> PanelModel:
        """Re-estimate the series in ``steps``. Any of them that is not in ``update.seen`` is new to the model."""
        return self._add_series(model.drop_series(steps), FitRequest(update.panel, steps), workers)

    def _prepare_for_gaps(self, model: PanelModel, update: Update) -> PanelModel:
        """Wrap the model of each series that gets its first gap, if the learner needs every value."""
        if self._input.gaps != "imputed":
            return model
        wrapped: dict[Key, Model] = {}
        for key, seen in update.seen.items():
            history = update.panel.histories[key]
            if np.isnan(history.y[seen:]).any() and not isinstance(inner := model.get_model(key), Wrapper):
                wrapped[key] = ImputedModel(inner, self._season(history), history.head(seen).targets)
        return separate_models([model, SeparateModels(wrapped)]) if wrapped else model
