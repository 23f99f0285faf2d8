"""The base of a forecaster that is one model for all the series of a panel."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.data.blocks import group_by
from skcombine._core.data.history import ONLY, History, Key, sort_by_content
from skcombine._core.data.panel import Panel
from skcombine._core.data.seasons import Season, usual_horizon
from skcombine._core.model.base import Model
from skcombine._core.model.capabilities import FEW_ORIGINS, InputCapabilities, MemberCapabilities
from skcombine._core.model.learner import FitRequest
from skcombine._core.model.panel_model import LevelShifts, PanelModel, SeparateModels
from skcombine._core.model.questions import PastOrigins, Prediction, Question, Request, Requests, Update
from skcombine._core.runtime.threads import one_blas_thread
from skcombine._core.runtime.workers import Workers
from skcombine._core.storage.saving import saved
from skcombine.preparation.outliers._detection import OutlierDetection, detect_outliers
from skcombine.preparation.outliers._filtered_forecaster import OutlierFilteredForecaster, OutlierFilteredModel

MOST_ROWS_EACH = 50_000  # Training holds this many rows of one series.
_MOST_ROWS = 8_000_000  # Training holds this many rows in all, however large the panel is.
_OVERHEAD = 128  # Each series costs as much as this many rows beyond its own.
_FEWEST_ROWS_ALONE = 4  # A series without siblings needs this many rows.


def default_horizon(season: Season) -> int:
    """Return the horizon to train for, if ``fit`` is given none."""
    if season.short < season.period:
        return 2 * season.short
    return usual_horizon(season.rows)


@dataclass(frozen=True)
class Training:
    """What a panel model is trained on."""

    histories: list[History]  # Their names and units do not decide their order. NaN marks gaps and outliers.
    steps: Ints  # This is the longest horizon that was given to fit. It may be empty.
    is_backtest: bool = False  # The model will serve a combiner's backtest only.
    earlier: Model | None = None  # This model served that backtest, and so saw all but the last rows.
    workers: Workers = field(default_factory=Workers)


@saved("shared_models")
@dataclass(frozen=True)
class SharedModels(SeparateModels):
    """One trained model, which has no state and reads the newest rows in each forecast.

    Each series' entry in ``models`` is an ``OutlierFilteredModel`` around the trained model, and holds that series'
    outliers and its floor at zero. The trained model is large, so none of these methods sends it to a worker.
    """

    trained: Model  # New series get this one. A series that an update has left out may still have an earlier one.

    def advance(self, update: Update, workers: Workers) -> SharedModels:
        in_process = Workers()
        advanced = super().advance(update, in_process)
        workers.absorb(in_process)
        return advanced

    def forecast_from_origins(self, requests: Requests, ends: Mapping[Key, Ints]) -> dict[Key, Floats]:
        return {}

    def predict_from_origins(self, tasks: Sequence[PastOrigins], levels: Floats, panel: Panel) -> list[Prediction]:
        return self.trained.predict_from_origins(tasks, levels, panel)

    def apply_level_shifts(self, shifts: LevelShifts, panel: Panel, workers: Workers) -> SharedModels:
        told = {key: self.models[key].with_level_shifts(spans) for key, spans in shifts.items()}
        return replace(self, models=self.models | told) if told else self

    def predict(self, requests: Requests, question: Question, panel: Panel, workers: Workers) -> dict[Key, Prediction]:
        filters = {key: model for key in requests if isinstance(model := self.models[key], OutlierFilteredModel)}
        predictions = {}
        for keys in group_by(requests, lambda key: (id(filters[key].inner), requests[key].holidays_until)).values():
            model, day = filters[keys[0]].inner, requests[keys[0]].holidays_until
            shown = {key: Request(filters[key].shown(requests[key].history), *requests[key][1:3]) for key in keys}
            with one_blas_thread:
                found = (model if day is None else model.without_holidays(day)).predict_many(
                    shown, question, panel, workers
                )
            for key, parts in found.items():
                predictions[key] = Prediction(*(filters[key].apply_bounds(one, requests[key].history) for one in parts))
        return predictions


class PanelForecaster(OutlierFilteredForecaster):
    """A subclass gives ``_train``. It is called once for all the series, and its model forecasts each of them."""

    _input = InputCapabilities(gaps="skipped", lenient_X=True)
    _as_member = MemberCapabilities(origins=FEW_ORIGINS, one_pass=True)
    _learns_across_series = True
    outliers = "keep"

    def _train(self, training: Training) -> Model:
        raise NotImplementedError

    def _min_points(self, history: History, steps: Ints) -> int:
        return _FEWEST_ROWS_ALONE

    def _min_points_among(self, histories: list[History]) -> int | None:
        return 1 if len(histories) > 1 else None

    def _sample(self, histories: Sequence[History]) -> list[History]:
        """Return the series in their own order, no more of them than training can hold, and without their outliers."""
        ordered = [histories[place] for place in sort_by_content(dict(enumerate(histories)))]
        rows = np.cumsum([min(len(history), MOST_ROWS_EACH) + _OVERHEAD for history in ordered])
        sample = ordered[: max(int(np.searchsorted(rows, _MOST_ROWS)), 1)]
        if self.outliers != "auto":
            return sample
        detections = detect_outliers([self._detector(history).prepare(history) for history in sample])
        return [history.showing(detection.values) for history, detection in zip(sample, detections, strict=True)]

    def _learn(self, history: History, steps: Ints) -> Model:
        workers = Workers()
        model = self._fit_panel(FitRequest(Panel({ONLY: history}), {ONLY: steps}), workers)
        workers.pass_on(ONLY)
        return model.get_model(ONLY)

    def _fit_panel(self, request: FitRequest, workers: Workers) -> PanelModel:
        if not (steps := self._check_series(request, workers)):
            return SeparateModels({})
        earlier = request.earlier.trained if isinstance(request.earlier, SharedModels) else None
        longest = max(steps.values(), key=lambda own: own.max(initial=0))
        try:
            with one_blas_thread:
                histories = self._sample(list(request.panel.histories.values()))
                trained = self._train(Training(histories, longest, request.is_backtest, earlier, workers))
        except Exception as error:
            for key in steps:
                workers.fail(key, error)
            return SeparateModels({})
        return SharedModels(self._filter_series(trained, request.panel, steps, workers), trained)

    def _add_series(self, model: PanelModel, request: FitRequest, workers: Workers) -> PanelModel:
        if not isinstance(model, SharedModels):
            return super()._add_series(model, request, workers)
        added = self._filter_series(model.trained, request.panel, self._check_series(request, workers), workers)
        return replace(model, models=model.models | added)

    def _refit_panel(
        self, model: PanelModel, update: Update, steps: Mapping[Key, Ints], workers: Workers
    ) -> PanelModel:
        refitted = self._fit_panel(FitRequest(update.panel, steps), workers)
        if not isinstance(refitted, SharedModels):
            return model
        return replace(refitted, models={key: model.get_model(key) for key in model.keys} | refitted.models)

    def _check_series(self, request: FitRequest, workers: Workers) -> dict[Key, Ints]:
        """Return the steps of the series that have enough rows."""
        histories = request.panel.histories

        def check(history: History, steps: Ints) -> Ints:
            if len(histories) == 1:
                self._check_length(history, steps)
            history.check_has_values()
            return steps

        return workers.run_each(check, {key: (histories[key], steps) for key, steps in request.steps.items()})

    def _filter_series(
        self, trained: Model, panel: Panel, keys: Mapping[Key, Ints], workers: Workers
    ) -> dict[Key, Model]:
        """Return the trained model behind each series' own outlier filter."""
        detections: Mapping[Key, OutlierDetection | None] = dict.fromkeys(keys)
        if self.outliers == "auto":
            tasks = {key: (panel.histories[key],) for key in keys}
            prepared = workers.run_each(lambda history: self._detector(history).prepare(history), tasks)
            detections = dict(zip(prepared, detect_outliers(list(prepared.values())), strict=True))
        models: dict[Key, Model] = {}
        for key, detection in detections.items():
            y = panel.histories[key].y if detection is None else detection.values.values
            inner = trained if detection is None else trained.with_level_shifts(detection.level_shifts())
            models[key] = OutlierFilteredModel(inner, detection, not (y < 0).any(), len(y))
        return models

    @property
    def _trained(self) -> Model:
        """The model that the series share."""
        self.check_is_fitted()
        model = next(iter(self._fitted.models.values()))
        assert isinstance(model, SharedModels)
        return model.trained
