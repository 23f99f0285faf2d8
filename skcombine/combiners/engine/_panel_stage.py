"""What follows each series' own backtest on a panel: the panel members, the panel's weights, and then each series'."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

from skcombine._core.data.history import History, Key, sort_by_content
from skcombine._core.data.panel import Panel
from skcombine._core.model.base import Model, PanelModels, rewrapped
from skcombine._core.model.learner import Fit, Fits
from skcombine._core.runtime.threads import one_blas_thread
from skcombine._core.runtime.warnings import notify
from skcombine._core.runtime.workers import Workers
from skcombine.combiners.engine._backtest_table import MemberForecasts
from skcombine.combiners.engine._combination import Combination, combination_in
from skcombine.combiners.engine._forecasts import PanelPriors
from skcombine.combiners.engine._members import Member, MemberFailure
from skcombine.combiners.engine._panel_members import PanelFit, SeriesView, fit_panel_member
from skcombine.combiners.engine._pooling import panel_priors, pooled
from skcombine.exceptions import MemberFailureWarning

_MOST_POOLED = 1500  # series from which a panel's weights are learned; more would hardly move them
# A large panel is weighed in parts, since the models of a part are held both as they were and as weighed.
_PARTS, _SMALLEST_PART = 10, 2500

Parts = dict[str, PanelFit]  # by panel member


@dataclass(frozen=True)
class PanelStage:
    members: tuple[Member, ...]  # those that learn across series
    pooling: str
    spares_costly: bool

    def finished(self, fits: Fits, before: Fits, estimate: bool, workers: Workers) -> Fits:
        """The fits, less any that fail. They replace those in ``fits``."""
        touched = [key for key, fit in fits.items() if fit is not before.get(key)]
        new = [key for key in touched if key not in before]
        donor = None if not before else next(iter(before.values()))
        # One series that was taken from its panel cannot teach anew what the panel has taught.
        is_taken = len(fits) == 1 and donor is not None and _core(donor).priors is not None
        relearns = estimate and not is_taken and bool(touched)
        with one_blas_thread:
            if self.spares_costly and not (relearns or donor is None):
                parts, failed = self._carried_on(fits, before, touched, workers)
                due = touched if estimate else [key for key in touched if key in new or _has_failure(parts[key])]
            else:
                waiting = list(fits) if self.spares_costly and self.members else new
                parts, failed = self._trained(fits, before, waiting, workers)
                is_shared = self.pooling != "local" or (self.spares_costly and self.members)
                due = (list(fits) if is_shared else touched) if relearns else touched if estimate else new
            for key in failed:
                del fits[key]
            priors = None if donor is None or relearns else _core(donor).priors
            if (relearns or donor is None) and self.pooling != "local" and len(fits) > 1:
                sample = sort_by_content({key: fit.history for key, fit in fits.items()})[:_MOST_POOLED]
                priors = panel_priors(self._backtests(fits, sample, parts), with_weights=self.pooling == "partial")
            self._weigh(fits, [key for key in due if key in fits], parts, priors, workers)
            return _with_one_rule(fits, before, estimate) if self.pooling == "global" else fits

    def _backtests(self, fits: Fits, keys: list[Key], parts: dict[Key, Parts]) -> Iterator[tuple[Combination, History]]:
        for key in keys:
            try:
                joined = _joined(self.members, _bare(parts.get(key, {})), fits[key])
            except ValueError:
                continue  # it has no member left, which its own weighing reports under its name
            yield joined

    def _trained(
        self, fits: Fits, before: Fits, keys: list[Key], workers: Workers
    ) -> tuple[dict[Key, Parts], set[Key]]:
        """The panel members backtested and fitted for these series; and the series that failed."""
        if not (self.members and keys):
            return {}, set()
        new_rows = {key: len(fits[key].history) - len(before[key].history if key in before else ()) for key in keys}
        tasks = {key: (fits[key].model.with_panel_models({}), fits[key].history, new_rows[key]) for key in keys}
        views = workers.spread(partial(SeriesView.of, self.members), tasks, _are_packed(fits), "Preparing")
        others = {key: fit.history for key, fit in fits.items() if key not in tasks}
        parts: dict[Key, Parts] = {key: {} for key in views}
        failed = set(keys) - set(views)
        for member in self.members:
            found = fit_panel_member(member, views, others, workers)
            failed |= {key for key, view in views.items() if member.name in view.folds and key not in found}
            for key, part in found.items():
                parts[key][member.name] = part
        return parts, failed

    def _carried_on(
        self, fits: Fits, before: Fits, keys: list[Key], workers: Workers
    ) -> tuple[dict[Key, Parts], set[Key]]:
        """The panel members with the parameters that they have, moved on to the new rows and the new series."""
        known: PanelModels = {}
        for fit in before.values():
            known = fit.model.panel_models() | known
        if not (known or (self.members and fits.keys() - before.keys())):
            return {key: {} for key in keys}, set()
        panel = Panel({key: fit.history for key, fit in fits.items()}, workers=workers)

        # A member that has suited no series so far is trained for the first that it does.
        due = {*known, *(name for fit in list(before.values())[:1] for name in _core(fit).config.backtest.unsuited)}

        def moved(key: Key) -> Parts:
            old, fit = before.get(key), fits[key]
            if old is not None:
                models = old.model.panel_models()
                members = [member for member in self.members if member.name in models]
            else:
                models, unsuited = known, _core(fit).config.backtest.unsuited
                members = [member for member in self.members if member.name in due and member.name not in unsuited]
            return {member.name: _moved(member, models.get(member.name), old, fit, panel, key) for member in members}

        parts = workers.spread(moved, {key: (key,) for key in keys}, may_leave=False)
        return parts, set(keys) - set(parts)

    def _weigh(
        self, fits: Fits, keys: list[Key], parts: dict[Key, Parts], priors: PanelPriors | None, workers: Workers
    ) -> None:
        """Weigh these series in ``fits``, and attach the panel members' models wherever there are any."""

        def task(key: Key) -> tuple[Parts, Fit]:
            fit = replace(fits[key], model=fits[key].model.with_panel_models({})) if parts.get(key) else fits[key]
            return _bare(parts.get(key, {})), fit

        weighed, are_packed = partial(_weighed_model, self.members, priors), _are_packed(fits)
        size = max(len(keys) // _PARTS + 1, _SMALLEST_PART)
        for some in (keys[start : start + size] for start in range(0, len(keys), size)):
            models = workers.spread(weighed, {key: task(key) for key in some}, are_packed, "Weighing")
            for key in some:
                if key in models:
                    fits[key] = replace(fits[key], model=models[key])
                else:
                    del fits[key]
        for key, fit in fits.items():
            if parts.get(key):
                model = fit.model.with_panel_models({name: one.model for name, one in parts[key].items() if one.model})
                fits[key] = fit if model is fit.model else replace(fit, model=model)


def _core(fit: Fit) -> Combination:
    return combination_in(fit.model, fit.history)[0]


def _are_packed(fits: Fits) -> bool:
    """If not, to send them to a worker costs more than these small jobs do."""
    return any(fit.model.is_packed for fit in list(fits.values())[:1])


def _has_failure(parts: Parts) -> bool:
    return any(part.failure for part in parts.values())


def _bare(parts: Parts) -> Parts:
    """Without the models, which the series share and which may be large."""
    return {name: replace(part, model=None) for name, part in parts.items()}


def _moved(member: Member, model: Model | None, old: Fit | None, fit: Fit, panel: Panel, key: Key) -> PanelFit:
    """A series' own model of a panel member after its new rows; or for a new series, one from another's."""
    is_revised = old is None or not old.history.is_start_of(fit.history)
    if model is not None and model.is_stateless and not is_revised:
        return PanelFit(model, None)
    combination, shown = combination_in(fit.model, fit.history)
    data = combination.observed(shown).in_panel(panel, key)
    try:
        if model is None or (old is None and not model.is_stateless):
            return PanelFit(member.learn(data, combination.member_steps), None)
        return PanelFit((member.replay if is_revised else member.advance)(model, data), None)
    except MemberFailure as failure:
        combination.config.failed({}, member.name, failure)
        notify(MemberFailureWarning(f"{failure.what} It was dropped; see dropped_.", member=member.name))
        return PanelFit(None, None, failure.what)


def _joined(members: tuple[Member, ...], parts: Parts, fit: Fit) -> tuple[Combination, History]:
    """A series' combination with the panel members' forecasts in its backtest, and the history as it sees it."""
    combination, shown = combination_in(fit.model, fit.history)
    for member in members:
        part = parts.get(member.name)
        if part is not None and not part.failure and (part.forecasts or member.name not in combination.names):
            combination = combination.with_member(member, part.forecasts or MemberForecasts())
    return combination.without({name: part.failure for name, part in parts.items() if part.failure}), shown


def _weighed_model(members: tuple[Member, ...], priors: PanelPriors | None, parts: Parts, fit: Fit) -> Model:
    with one_blas_thread:
        combination, shown = _joined(members, parts, fit)
        return rewrapped(fit.model, combination.weighed(shown, priors))


def _with_one_rule(fits: Fits, before: Fits, estimate: bool) -> Fits:
    """With one set of weights for all the series."""
    if len(fits) == 1 or not (estimate or fits.keys() - before.keys()):
        return fits
    models = pooled({key: combination_in(fit.model, fit.history) for key, fit in fits.items()})
    return {
        key: replace(fit, model=rewrapped(fit.model, models[key])) if estimate or key not in before else fit
        for key, fit in fits.items()
    }
