"""How a combiner takes a series, or a panel, through the engine's stages."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace

from skcombine._core.data.arrays import Ints
from skcombine._core.data.history import History, Key
from skcombine._core.data.panel import Panel
from skcombine._core.model.base import Model, rewrapped
from skcombine._core.model.capabilities import FEW_ORIGINS, MemberCapabilities
from skcombine._core.model.learner import Fit, Fits
from skcombine._core.runtime.threads import one_blas_thread
from skcombine._core.runtime.warnings import collecting
from skcombine._core.runtime.workers import IN_PROCESS, Workers
from skcombine._sktime.forecaster import Forecaster
from skcombine.combiners.engine._active_periods import ActivePeriodsModel
from skcombine.combiners.engine._combination import combination_in
from skcombine.combiners.engine._panel_stage import PanelStage


class StagedLearner(Forecaster):
    """A subclass gives ``_backtested`` and ``_panel_stage``."""

    _as_member = MemberCapabilities(origins=FEW_ORIGINS)

    def _backtested(self, history: History, steps: Ints, defer_panel: bool) -> Model:
        """A ``Combination`` that has not been weighed, perhaps within a wrapper."""
        raise NotImplementedError

    def _panel_stage(self, histories: list[History]) -> PanelStage:
        """For these like series."""
        raise NotImplementedError

    def _carried_on(self, model: Model, history: History, steps: Ints) -> Model:
        """After an update that estimates, but not yet weighed again."""
        combination, shown = combination_in(model, history)
        moved = combination.updated(shown, estimate=True)
        return model.holding(moved, history) if isinstance(model, ActivePeriodsModel) else moved

    # As the estimator that a user calls

    def _learn_locally(self, history: History, steps: Ints) -> Model:
        with one_blas_thread:
            model = self._backtested(history, steps, self._on_panels.defers_fit)
            return model if self._on_panels.learns_across_series else _weighed(model, history)

    def _relearn_locally(self, model: Model, history: History, steps: Ints) -> Model:
        with one_blas_thread:
            model = self._carried_on(model, history, steps)
            return model if self._on_panels.learns_across_series else _weighed(model, history)

    def _across(self, fits: Fits, before: Fits, estimate: bool, workers: Workers) -> Fits:
        if not self._on_panels.learns_across_series:
            return fits
        finished: Fits = {}
        for stage, group in self._stages(fits):
            finished |= stage.finished(group, {key: before[key] for key in group if key in before}, estimate, workers)
        return {key: finished[key] for key in fits if key in finished}

    def _reweighed(self, fits: Fits) -> Fits:
        """With the members as they are."""
        finished: Fits = {}
        for stage, group in self._stages(dict(fits)):
            finished |= replace(stage, members=()).finished(group, {}, True, IN_PROCESS)
        return finished

    def _stages(self, fits: Fits) -> list[tuple[PanelStage, Fits]]:
        groups: dict[Hashable, Fits] = {}
        for key, fit in fits.items():
            groups.setdefault(self._group(fit.history), {})[key] = fit
        alike = list(groups.values()) if len(groups) != 1 else [fits]  # a copy would keep the unfinished fits alive
        return [(self._panel_stage([fit.history for fit in group.values()]), group) for group in alike]

    def _group(self, history: History) -> Hashable:
        """Series learn together if they agree in this."""
        return None

    # As a member of another combiner, which asks for one series at a time

    def _learn(self, history: History, steps: Ints) -> Model:
        if not self._on_panels.pools:
            with one_blas_thread:
                return _weighed(self._backtested(history, steps, defer_panel=False), history)
        if (panel := self._panel_to_pool(history)) is None:
            fit = Fit(self._learn_locally(history.without_panel(), steps), history.without_panel(), steps)
            return self._across({history.key: fit}, {}, True, IN_PROCESS)[history.key].model
        moment = panel.moment(history)
        name = (id(self), moment, steps.tobytes())
        outcome = panel.shared(name, lambda: self._on_all(panel.known_at(moment), steps, panel.workers))[history.key]
        if isinstance(outcome, ValueError):
            raise outcome
        return outcome

    def _relearn(self, model: Model, history: History, steps: Ints) -> Model:
        if not self._on_panels.pools:
            with one_blas_thread:
                return _weighed(self._carried_on(model, history, steps), history)
        if self._panel_to_pool(history) is not None:
            return self._learn(history, steps)  # the other series' models are not at hand to carry on from
        history = history.without_panel()
        before = Fit(model, history, steps)
        fit = Fit(self._relearn_locally(model.with_panel_models({}), history, steps), history, steps)
        return self._across({history.key: fit}, {history.key: before}, True, IN_PROCESS)[history.key].model

    def _panel_to_pool(self, history: History) -> Panel | None:
        if (panel := history.panel) is None or len(panel.histories) == 1:
            return None
        stage = panel.shared((id(self), "stage"), lambda: self._panel_stage(list(panel.histories.values())))
        return panel if stage.members or stage.pooling != "local" else None

    def _on_all(self, histories: dict[Key, History], steps: Ints, workers: Workers) -> dict[Key, Model | ValueError]:
        """Each series' model, or why it has none. Only the series that asks for a failed one is held up by it."""
        histories = {key: history.without_panel() for key, history in histories.items()}
        outcomes = workers.spread(self._tried, {key: (history, steps) for key, history in histories.items()})
        fits = {key: Fit(model, histories[key], steps) for key, model in outcomes.items() if isinstance(model, Model)}
        return outcomes | {key: fit.model for key, fit in self._across(fits, {}, True, IN_PROCESS).items()}

    def _tried(self, history: History, steps: Ints) -> Model | ValueError:
        try:
            with collecting():
                self._check_length(history, steps)
                return self._learn_locally(history, steps)
        except ValueError as error:
            return error


def _weighed(model: Model, history: History) -> Model:
    combination, shown = combination_in(model, history)
    return rewrapped(model, combination.weighed(shown, combination.priors))
