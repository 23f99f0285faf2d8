"""The backtest and the fit of members that learn across series. They run in one process, for all series at once."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from skcombine._core.data.arrays import Ints
from skcombine._core.data.history import History, Key
from skcombine._core.data.panel import Panel
from skcombine._core.model.base import Model, Request, unwrapped
from skcombine._core.model.batching import made_in_batches
from skcombine._core.runtime.warnings import attribute_to_member, notify, quiet
from skcombine._core.runtime.workers import Workers
from skcombine.combiners.engine._backtest import final_model, require_forecasts
from skcombine.combiners.engine._backtest_budget import within_budget
from skcombine.combiners.engine._backtest_table import MemberForecasts
from skcombine.combiners.engine._combination import combination_in
from skcombine.combiners.engine._configuration import Configuration
from skcombine.combiners.engine._members import Member, MemberFailure
from skcombine.combiners.engine._observations import PointInTimeView
from skcombine.combiners.engine._origins import Fold, held_out_folds
from skcombine.combiners.engine._rolling import rolled
from skcombine.exceptions import MemberFailureWarning


@dataclass(frozen=True)
class SeriesView:
    """As much of a series' combination as its panel members need."""

    config: Configuration  # without its members
    past: PointInTimeView
    folds: dict[str, list[Fold]]  # by panel member
    steps: Ints
    kept: dict[str, MemberForecasts]  # of pretrained members: what earlier backtests have scored

    @classmethod
    def of(cls, members: tuple[Member, ...], model: Model, history: History, new_rows: int) -> SeriesView:
        """``new_rows`` have come since the panel members were last backtested."""
        combination, shown = combination_in(model, history)
        config, table, folds, kept = combination.config, combination.table, {}, {}
        if not config.backtest.spares_costly and combination.folds:
            folds = {name: list(combination.folds) for name in combination.names}
        for member in members if config.backtest.spares_costly else ():
            able, name = member.learner._as_member, member.name
            if name not in config.backtest.unsuited:
                folds[name] = held_out_folds(table.ends, table.steps, able.origins)
            if (
                name in folds
                and able.backtest_budget is not None
                and name in combination.names
                and combination.weights.rules
            ):
                kept[name] = table.of_member(combination.names.index(name))
                folds[name] = _new_folds(folds[name], kept[name], len(shown) - new_rows)
        past = combination.point_in_time(shown).reduced([fold.end for own in folds.values() for fold in own])
        return cls(replace(config, members=()), past, folds, combination.member_steps, kept)

    def with_folds(self, name: str, folds: list[Fold]) -> SeriesView:
        return replace(self, folds=self.folds | {name: folds})


def _new_folds(folds: list[Fold], scored: MemberForecasts, seen: int) -> list[Fold]:
    """Those whose horizon has ended since ``seen`` rows were known, and does not overlap one that is scored."""
    covered = max((fold.end + int(fold.steps[-1]) for fold in scored.folds), default=0)
    return [fold for fold in folds if fold.end >= covered and fold.end + fold.steps[-1] > seen]


@dataclass(frozen=True)
class PanelFit:
    """One panel member on one series."""

    model: Model | None
    forecasts: MemberForecasts | None  # None if it has not been backtested anew
    failure: str = ""


def fit_panel_member(
    member: Member, views: dict[Key, SeriesView], others: dict[Key, History], workers: Workers
) -> dict[Key, PanelFit]:
    """On each series that waits for it. ``others`` are series that it may learn from as well."""
    raw = Panel(others | {key: view.past.history for key, view in views.items()}, workers=workers)
    every, views = views, {key: view for key, view in views.items() if member.name in view.folds}
    if not views:
        return {}
    training, final = None, raw
    if next(iter(views.values())).config.backtest.spares_costly:
        # One training serves all the series, so it must be for the longest horizon of any.
        steps = np.arange(1, max(int(view.steps[-1]) for view in views.values()) + 1)
        views = {key: replace(view, steps=steps) for key, view in views.items()}
        folds = {key: view.folds[member.name] for key, view in views.items()}
        folds = within_budget(member, folds, raw.histories)
        views = {key: view.with_folds(member.name, folds[key]) for key, view in views.items()}
        training, views = _before_the_origins(member.name, views, every, raw)
        final = Panel(
            others | {key: view.past.now.raw for key, view in every.items()}, workers=workers, earlier=training
        )

    def fit(key: Key, view: SeriesView) -> PanelFit:
        try:
            with quiet():
                forecasts = _backtest(member, key, view, raw, training)
            if member.name in view.kept:
                forecasts = MemberForecasts.joined([view.kept[member.name], forecasts])
            model = final_model(view.config, member, view.past.now.in_panel(final, key), view.steps)
        except MemberFailure as failure:
            view.config.failed({}, member.name, failure)
            notify(MemberFailureWarning(f"{failure.what} It was dropped; see dropped_.", member=member.name))
            return PanelFit(None, None, failure.what)
        for warning in model.warnings():
            notify(attribute_to_member(member.name, warning))
        return PanelFit(model, forecasts)

    with made_in_batches(_rounds(member, views, raw, training), workers):
        tasks = {key: (key, view) for key, view in views.items()}
        return workers.spread(fit, tasks, may_leave=False, label=member.name)


def _rounds(
    member: Member, views: dict[Key, SeriesView], raw: Panel, training: Panel | None
) -> Iterator[list[tuple[Model, Request]]]:
    """Yield what a batched member's backtest will ask: at each series' last origin, at its last but one, and so on."""
    due = {
        key: (view.past.in_panel(raw, key), folds) for key, view in views.items() if (folds := view.folds[member.name])
    }
    if not (member.learner._as_member.is_batched and due):
        return
    models: dict[Key, Model] = {}
    for key, (past, folds) in due.items():
        first = past.at(folds[0].end).window(folds[0].start, folds[0].end)
        data = first if training is None else past.imputing(training.history(key))
        # A series whose model fails is left out here, and reports the failure in its own backtest.
        with suppress(MemberFailure), quiet():
            models[key] = unwrapped(member.learn(data, views[key].steps), data.raw)[0]

    def request(past: PointInTimeView, fold: Fold) -> Request:
        return member.request(past.at(fold.end).window(fold.start, fold.end), fold.steps, past.covariates_for(fold))

    for back in range(1, max(len(folds) for _, folds in due.values()) + 1):
        asked = ((model, *due[key]) for key, model in models.items())
        yield [(model, request(past, folds[-back])) for model, past, folds in asked if len(folds) >= back]


def _before_the_origins(
    name: str, views: dict[Key, SeriesView], every: dict[Key, SeriesView], raw: Panel
) -> tuple[Panel, dict[Key, SeriesView]]:
    """The panel as it was known at the median series' first origin, and the views without any earlier origins."""
    firsts = sorted(raw.clock(key)[view.folds[name][0].end - 1] for key, view in views.items() if view.folds[name])
    known, later = {}, {}
    for key, view in every.items() if firsts else ():
        count = int(np.searchsorted(raw.clock(key), firsts[(len(firsts) - 1) // 2], side="right"))
        # Outliers are those that had been found by the last origin up to then.
        judged = max((fold.end for own in view.folds.values() for fold in own if fold.end <= count), default=0)
        if count:
            known[key] = view.past.known_with(judged, count)
        if key in views:
            folds = [fold for fold in views[key].folds[name] if count and fold.end >= count]
            later[key] = views[key].with_folds(name, folds)
    return Panel(known, workers=raw.workers, is_backtest=True), views | later


def _backtest(member: Member, key: Key, view: SeriesView, raw: Panel, training: Panel | None) -> MemberForecasts:
    folds, past, trained = view.folds[member.name], view.past.in_panel(raw, key), None
    if training is not None:
        if not folds:
            return MemberForecasts()
        data = past.imputing(training.history(key))
        if np.isnan(data.raw.y).all() or len(data) < member.min_points(data, view.steps):
            return MemberForecasts()
        trained = member.learn(data, view.steps)
    forecasts = rolled(view.config, member, folds, past, view.steps, trained)[1]
    require_forecasts(member, [forecasts], past.now)
    return forecasts
