"""Estimating a member, moving it on and asking it for forecasts, for many series at a time."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.data.history import Covariates, History, Key
from skcombine._core.data.panel import Panel
from skcombine._core.model.learner import FitRequest
from skcombine._core.model.panel_model import LevelShifts, PanelModel, SeparateModels, join_local_models
from skcombine._core.model.questions import PastOrigins, Prediction, Question, Request, Update
from skcombine._core.runtime.workers import Workers
from skcombine.combiners.engine._members import Member, MemberFailure
from skcombine.combiners.engine._observations import Observed
from skcombine.exceptions import SkcombineWarning

Result = TypeVar("Result")
Data = Mapping[Key, Observed]
_NO_PANEL = Panel({})


class MemberRun:
    """One member's models during one call. It is the only mutable thing in the engine, and it is never saved.

    The same methods serve a local member on a block and a panel member on the whole panel. A series on which the
    member fails is recorded in ``failures``, and the run goes on with the other series.
    """

    def __init__(
        self,
        member: Member,
        models: Iterable[PanelModel] = (),
        panel: Panel | None = None,
        workers: Workers | None = None,
    ) -> None:
        """``panel`` holds the siblings that a panel member may read. ``workers`` lends a training its progress bar."""
        self.member, self.models, self._workers = member, list(models), workers
        self._panel = panel if member.learns_across_series else None
        self.seen: dict[Key, int] = {}  # For each series, this counts the rows that its model has seen.
        self.failures: dict[Key, MemberFailure] = {}
        self.warnings: dict[Key, list[SkcombineWarning]] = {}

    def gather_models(self) -> tuple[PanelModel, ...]:
        return tuple(self.models) if self.member.learns_across_series else (join_local_models(self.models),)

    def estimate(self, data: Data, steps: Mapping[Key, Ints], like: FitRequest | None = None) -> None:
        """Fit these series afresh. ``like`` gives the other arguments of the fit, and the siblings to train on.

        Without it, a panel member is shown its siblings only as far as the first of these series to end.
        """
        views = self._view(data)
        panel = self._show_until_origin(views) if like is None else self._show(views, like.panel.histories)
        request = replace(like or FitRequest(panel, {}), panel=panel, steps={key: steps[key] for key in data})
        self.drop(data)
        self.models.append(SeparateModels({}))
        self._replace_model(-1, views, self.member.learner._fit_panel, request)

    def add(self, data: Data, steps: Mapping[Key, Ints]) -> None:
        """Let these series join the latest model, without estimating anew what it has learned from the others."""
        if not self.models:
            self.estimate(data, steps)
            return
        views, latest = self._view(data), self.models[-1]
        request = FitRequest(self._show_until_origin(views), {key: steps[key] for key in data})
        self._replace_model(-1, views, self.member.learner._add_series, latest, request)

    def estimate_again(self, data: Data, steps: Mapping[Key, Ints], revised: Collection[Key]) -> None:
        """Estimate after new rows. A local member goes on from its model, which matters if it is a combiner."""
        if self.member.learns_across_series or not self.models:
            self.estimate(data, steps)
            return
        views, model = self._view(data), join_local_models(self.models)
        update = Update(Panel(views), {key: self.seen[key] for key in data if key in model.keys}, revised)
        self.models = [model]
        self._replace_model(
            0, views, self.member.learner._refit_panel, model, update, {key: steps[key] for key in data}
        )

    def advance(self, data: Data, revised: Collection[Key] = ()) -> None:
        """Move these series on with the same parameters. Those in ``revised`` have rows that look different now."""
        due = [key for key, own in data.items() if key in revised or self.seen.get(key) != len(own)]
        for place, model, keys in list(self._group_by_model(due)):
            views = self._view({key: data[key] for key in keys})
            update = Update(self._show(views), {key: self.seen[key] for key in keys}, revised)
            self._replace_model(place, views, model.advance, update)

    def apply_level_shifts(self, data: Data, shifts: LevelShifts) -> None:
        for place, model, keys in list(self._group_by_model(shifts)):
            views = self._view({key: data[key] for key in keys})
            self._replace_model(
                place, views, model.apply_level_shifts, {key: shifts[key] for key in keys}, Panel(views)
            )

    def drop(self, keys: Collection[Key]) -> None:
        kept = ((model, [key for key in model.keys if key not in keys]) for model in self.models)
        self.models = [model if len(own) == len(model.keys) else model.select(own) for model, own in kept if own]

    def make_request(self, data: Observed, steps: Ints, future: Covariates | None, until: int | None = None) -> Request:
        return Request(self.member.view(data), steps, future if self.member.uses_X else None, until)

    def predict(self, requests: Mapping[Key, Request], question: Question, may_be_nan: bool) -> dict[Key, Prediction]:
        """Answer for the series that have a model. A point forecast that is not finite counts as a failure."""
        found: dict[Key, Prediction] = {}
        for _, model, keys in self._group_by_model(requests):
            own = {key: requests[key] for key in keys}
            histories = {key: request.history for key, request in own.items()}
            found |= self._call(histories, model.predict, own, question, self._panel or _NO_PANEL)
        if found and not np.isfinite(np.concatenate([one.point for one in found.values()])).all():
            for key, (point, _) in list(found.items()):
                if (is_bad := np.isinf(point) if may_be_nan else ~np.isfinite(point)).any():
                    history, steps = requests[key][:2]
                    timestamp = history.label(len(history) - 1 + steps[is_bad][0])
                    self.fail(key, history, f"its forecast for {timestamp} is {point[is_bad][0]}, which is not finite")
                    del found[key]
        return found

    def forecast_from_origins(self, requests: Mapping[Key, Request], ends: Mapping[Key, Ints]) -> dict[Key, Floats]:
        """Return the finite tables of ``PanelModel.forecast_from_origins``."""
        tables: dict[Key, Floats] = {}
        with np.errstate(over="ignore", invalid="ignore"):
            for _, model, keys in self._group_by_model(requests):
                tables |= model.forecast_from_origins({key: requests[key] for key in keys}, ends)
        return {key: table for key, table in tables.items() if np.isfinite(table).all()}

    def predict_from_origins(
        self, tasks: Sequence[PastOrigins], levels: Floats
    ) -> list[tuple[PastOrigins, Prediction]]:
        """Ask a zero-shot member. If the call raises, the member has failed on all the series that it was for."""
        answers: list[tuple[PastOrigins, Prediction]] = []
        for _, model, keys in self._group_by_model({task.key: None for task in tasks}):
            wanted = set(keys)
            own = [task for task in tasks if task.key in wanted]
            try:
                with np.errstate(over="ignore", invalid="ignore"):
                    answers += zip(own, model.predict_from_origins(own, levels, self._panel or _NO_PANEL), strict=True)
            except Exception as error:
                self.failures |= {task.key: self.member.blame(task.request.history, error) for task in own}
        return answers

    def predict_in_sample(self, data: Data) -> dict[Key, Floats]:
        def predict(model: PanelModel, key: Key, history: History) -> Floats:
            values = model.get_model(key).fitted(history)
            if np.isinf(values).any() or np.isnan(values).all():
                raise ValueError("its in-sample predictions are not finite")
            return values

        views = self._view(data)
        tasks = {key: (model, key, views[key]) for _, model, keys in self._group_by_model(data) for key in keys}
        return self._call(views, lambda workers: workers.run_each(predict, tasks))

    def fail(self, key: Key, history: History, reason: str) -> None:
        self.failures.setdefault(key, self.member.blame(history, ValueError(reason)))

    def _view(self, data: Data) -> dict[Key, History]:
        return {key: self.member.view(own) for key, own in data.items()}

    def _show(self, views: dict[Key, History], siblings: Mapping[Key, History] | None = None) -> Panel:
        if self._panel is None:
            return Panel(views)
        return self._panel.replace_histories({**(self._panel.histories if siblings is None else siblings), **views})

    def _show_until_origin(self, views: dict[Key, History]) -> Panel:
        if self._panel is None:
            return Panel(views)
        moment = min((self._panel.find_moment(key, view) for key, view in views.items()), key=lambda span: span[1])
        return self._show(views, self._panel.cut_to_moment(moment))

    def _group_by_model(self, keys: Collection[Key]) -> Iterator[tuple[int, PanelModel, list[Key]]]:
        for place, model in enumerate(self.models):
            held = model.keys
            if own := [key for key in keys if key in held]:
                yield place, model, own

    def _call(self, views: Mapping[Key, History], function: Callable[..., Result], *arguments: object) -> Result:
        """Call with workers of its own as the last argument, so that a failure is the member's and not the series'."""
        workers = Workers(self._workers)
        with np.errstate(over="ignore", invalid="ignore"):
            result = function(*arguments, workers)
        for key, view in views.items() if workers.failures or workers.warnings else ():
            if key in workers.failures:
                self.failures.setdefault(key, self.member.blame(view, workers.failures[key]))
            if key in workers.warnings:
                self.warnings.setdefault(key, []).extend(workers.warnings[key])
        return result

    def _replace_model(
        self, place: int, views: Mapping[Key, History], function: Callable[..., PanelModel], *arguments: object
    ) -> None:
        """Put the function's result in place of a model, without the series that it failed on."""

        def call(workers: Workers) -> PanelModel:
            return function(*arguments, workers).drop_series(views.keys() & workers.failures.keys())

        self.models[place] = self._call(views, call)
        self.seen.update((key, len(view)) for key, view in views.items())
