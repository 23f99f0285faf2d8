"""The fitted state of a learner for many series. One series is a panel of one."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.data.history import History, Key
from skcombine._core.data.panel import Panel
from skcombine._core.model.base import Model, answer
from skcombine._core.model.questions import PastOrigins, Prediction, Question, Request, Requests, Update
from skcombine._core.runtime.workers import Workers
from skcombine._core.storage.saving import saved
from skcombine.exceptions import SkcombineWarning

LevelShifts = Mapping[Key, list[tuple[int, int]]]  # Each series has the first row and the end of each level shift.


class PanelModel:
    """The fitted state of many series. Methods return a new model, so a failed update leaves the old model intact.

    The model holds no history. Every method is given the rows that it needs, and reports each series' failure and
    warnings to ``workers``. If a series fails in ``advance``, that series' part of the result must not be used.
    """

    @property
    def keys(self) -> Collection[Key]:
        """The keys of the series that the model can forecast."""
        raise NotImplementedError

    def select(self, keys: Collection[Key]) -> Self:
        """Return the model for only these series. Whatever the model has learned from the whole panel is kept."""
        raise NotImplementedError

    def drop_series(self, keys: Collection[Key]) -> Self:
        return self.select([key for key in self.keys if key not in keys]) if keys else self

    def join(self, others: Sequence[PanelModel]) -> PanelModel:
        """Return one model for the series of this model and of the others. All must come from one local learner."""
        return separate_models([self, *others])

    def advance(self, update: Update, workers: Workers) -> PanelModel:
        """Return the model after new or revised rows, with the same parameters."""
        raise NotImplementedError

    def predict(self, requests: Requests, question: Question, panel: Panel, workers: Workers) -> dict[Key, Prediction]:
        """Answer each request. A model that reads the panel must read no row after the end of a request's history."""
        raise NotImplementedError

    def forecast_from_origins(self, requests: Requests, ends: Mapping[Key, Ints]) -> dict[Key, Floats]:
        """Return, as (origins, steps), what each series would forecast after advancing to each of its ``ends``.

        A request's history runs to the last of the series' ends, and its steps are 1, 2 and so on. A series is left out
        if its model has no quicker way than to advance and forecast at each origin in turn.
        """
        return {}

    def predict_from_origins(self, tasks: Sequence[PastOrigins], levels: Floats, panel: Panel) -> list[Prediction]:
        """Forecast from past origins, which only a zero-shot learner's model can do.

        The first axis of each array is the origin, and NaN marks an origin without a forecast.
        """
        raise NotImplementedError

    def apply_level_shifts(self, shifts: LevelShifts, panel: Panel, workers: Workers) -> PanelModel:
        """Return a model that treats these spans of rows as lasting level shifts."""
        return self

    def get_model(self, key: Key) -> Model:
        """Return one series' model, for its in-sample predictions and its fitted attributes."""
        raise NotImplementedError

    def list_warnings(self, key: Key) -> list[SkcombineWarning]:
        return self.get_model(key).warnings()

    def list_set_aside(self, key: Key) -> Ints:
        """Return the rows of a series that the model treats as missing because they are outliers."""
        return self.get_model(key).set_aside()


@saved("separate_models")
@dataclass(frozen=True)
class SeparateModels(PanelModel):
    """A ``Model`` for each series, none of which knows the others."""

    models: dict[Key, Model]

    @property
    def keys(self) -> Collection[Key]:
        return self.models.keys()

    def select(self, keys: Collection[Key]) -> Self:
        return replace(self, models={key: self.models[key] for key in keys})

    def get_model(self, key: Key) -> Model:
        return self.models[key]

    def advance(self, update: Update, workers: Workers) -> Self:
        histories = update.panel.histories
        tasks = {
            key: (self.models[key], histories[key], seen if key in update.revised else None)
            for key, seen in update.seen.items()
        }
        return replace(self, models=self.models | workers.spread(_advance_one, tasks, only_if_slow=True))

    def predict(self, requests: Requests, question: Question, panel: Panel, workers: Workers) -> dict[Key, Prediction]:
        tasks = {key: (self.models[key], request, question) for key, request in requests.items()}
        return workers.spread(answer, tasks, only_if_slow=True)

    def forecast_from_origins(self, requests: Requests, ends: Mapping[Key, Ints]) -> dict[Key, Floats]:
        # A series that fails here is left out. The caller then forecasts from each origin of that series in turn, and
        # so finds the origin at fault.
        tasks = {key: (self.models[key], request, ends[key]) for key, request in requests.items()}
        tables = Workers().run_each(_forecast_from_origins, tasks)
        return {key: table for key, table in tables.items() if table is not None}

    def apply_level_shifts(self, shifts: LevelShifts, panel: Panel, workers: Workers) -> Self:
        told = {key: self.models[key].with_level_shifts(spans) for key, spans in shifts.items()}
        tasks = {key: (model, panel.histories[key]) for key, model in told.items() if model is not self.models[key]}
        replayed = workers.run_each(lambda model, history: model.replay(history), tasks)
        return replace(self, models=self.models | replayed) if replayed else self


def _advance_one(model: Model, history: History, revised_rows: int | None) -> Model:
    """Advance one series' model to the end of the history, after replaying any revised rows.

    ``revised_rows`` is the number of rows that the model has seen if some of them have changed, and otherwise None.
    """
    if revised_rows is not None:
        model = model.replay(history.head(revised_rows))
    return model if revised_rows == len(history) else model.advance(history)


def _forecast_from_origins(model: Model, request: Request, ends: Ints) -> Floats | None:
    return model.forecasts_from(request.history, ends, len(request.steps), request.future)


def separate_models(parts: Sequence[PanelModel]) -> SeparateModels:
    """Return the models of all these parts' series. For a series that is in several parts, the last part counts."""
    models: dict[Key, Model] = {}
    for part in parts:
        models |= part.models if isinstance(part, SeparateModels) else {key: part.get_model(key) for key in part.keys}
    return SeparateModels(models)


def join_local_models(parts: Sequence[PanelModel]) -> PanelModel:
    """Return one model for a local learner's parts, which have no series in common."""
    parts = [part for part in parts if part.keys]
    return SeparateModels({}) if not parts else parts[0].join(parts[1:]) if parts[1:] else parts[0]
