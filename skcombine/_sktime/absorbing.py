"""Adding a caller's rows to a fitted panel. Series that the panel holds are updated, and new series are fitted."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import replace

import pandas as pd

from skcombine._core.data.arrays import Ints
from skcombine._core.data.arrivals import Arrival, read_history, read_update
from skcombine._core.data.blocks import group_by
from skcombine._core.data.history import ALL, History, Key
from skcombine._core.data.tables import TablePart
from skcombine._core.model.learner import FitRequest
from skcombine._core.model.notices import warn_of_findings, warn_of_gaps
from skcombine._core.model.panel_model import PanelModel
from skcombine._core.model.questions import Update
from skcombine._core.runtime.threads import one_blas_thread
from skcombine._core.runtime.workers import RecordedError, describe_error
from skcombine._sktime.fitted_panel import WAITS, FittedPanel, Job

Arrivals = dict[Key, tuple[Arrival, Ints]]  # Each series has its new history, and the horizon to fit it for.


def absorb_rows(
    fitted: FittedPanel, job: Job, y: pd.Series | pd.DataFrame, X: pd.DataFrame | None, estimate: bool
) -> FittedPanel:
    """Return the fitted panel after these rows. A series that fails stays as it was."""
    work, parts = job.work, fitted.layout.split(y)
    covariates = fitted.layout.split_X(X, parts)
    read = work.run_each(_read_series, {key: (fitted, job, key, part, covariates[key]) for key, part in parts.items()})
    del covariates
    models, usable = dict(fitted.models), _hold_back_short_series(fitted, job, read)
    for label, keys in group_by(usable, lambda key: _label_group(fitted, job, key, read[key][0].history)).items():
        with one_blas_thread:
            model = _absorb_group(fitted, job, models.get(label), {key: read[key] for key in keys}, estimate)
        if model is not None:
            models[label] = model
    work.report(len(parts))
    done = {key: pair for key, pair in read.items() if key not in work.failures}
    histories = fitted.histories | {key: arrival.history for key, (arrival, _) in done.items()}
    failures = {key: why for key, why in fitted.failures.items() if key not in done}
    failures |= {key: describe_error(work.failures[key]) for key in (*parts, *histories) if key in work.failures}
    waiting = fitted.waiting | {key: arrival.history for key, (arrival, _) in read.items()}
    after = replace(
        fitted,
        histories=_put_in_order(histories, fitted.histories, parts),
        steps=fitted.steps | {key: steps for key, (_, steps) in done.items()},
        rows_at_fit={key: len(fitted.histories[key]) for key in done if key in fitted.histories} | fitted.rows_at_fit,
        models=models,
        failures=failures,
        waiting={key: history for key, history in waiting.items() if key not in histories},
    )
    return replace(after, left_behind=after.find_left_behind(fitted)).drop_past_overrides()


def _label_group(fitted: FittedPanel, job: Job, key: Key, history: History) -> Hashable:
    """Return the label of the group of series with which this series is fitted.

    Series share a group if the learner gives them the same label, and they either come from the same column or are all
    columns of a wide table. A series that is already fitted stays in its group.
    """
    if key in fitted.histories:
        return next(label for label, model in fitted.models.items() if key in model.keys)
    return ALL if key[0] == ALL else key[1], job.learner._label_group(history)


def _absorb_group(
    fitted: FittedPanel, job: Job, before: PanelModel | None, arrivals: Arrivals, estimate: bool
) -> PanelModel | None:
    """Return a group's model after its new rows and new series, or None if all the arriving series failed."""
    work, learner = job.work, job.learner
    held = {} if before is None else {key: history for key, history in fitted.histories.items() if key in before.keys}
    # A fitted series that fails may leave the model in any state, so the update is repeated without that series.
    while arrivals := {key: pair for key, pair in arrivals.items() if key not in work.failures}:
        panel = fitted.make_panel(held | {key: arrival.history for key, (arrival, _) in arrivals.items()}, {})
        new = {key: steps for key, (_, steps) in arrivals.items() if key not in held}
        revised = {key for key, (arrival, _) in arrivals.items() if arrival.revised and key in held}
        moved = [
            key for key in arrivals if key in revised or (key in held and len(panel.histories[key]) > len(held[key]))
        ]
        update = Update(panel, {key: len(held[key]) for key in moved}, revised)
        if before is None:
            model = learner._fit_panel(FitRequest(panel, new, is_sample=job.is_sample), work)
        elif estimate and (moved or new):
            model = learner._refit_panel(before, update, {key: arrivals[key][1] for key in moved} | new, work)
        else:
            model = learner._advance_panel(before, update, work) if moved else before
            model = learner._add_series(model, FitRequest(panel, new), work) if new else model
        if any(key in work.failures for key in moved):
            continue
        if lost := [key for key in held if key not in model.keys]:
            for key in arrivals:
                work.fail(key, work.failures[lost[0]])
            continue
        model = model.drop_series({key for key in new if key in work.failures})
        tasks = {
            key: (job, key, arrivals[key][0], held.get(key), model, before) for key in arrivals if key in model.keys
        }
        work.run_each(_warn_of_arrival, tasks)
        return model if model.keys else None
    return None


def _warn_of_arrival(
    job: Job, key: Key, arrival: Arrival, old: History | None, model: PanelModel, before: PanelModel | None
) -> None:
    gaps = job.learner._input.gaps
    warn_of_gaps(arrival, len(old or ()), gaps != "skipped" if old is None else gaps == "imputed")
    warn_of_findings(key, arrival.history, model, None if old is None else before)


def _hold_back_short_series(fitted: FittedPanel, job: Job, read: Arrivals) -> list[Key]:
    """Return the keys of the series to fit or update, and record the new series that are too short as waiting.

    A new product's first rows must not hold up the update of all the other series.
    """
    new = {key: (arrival.history, steps) for key, (arrival, steps) in read.items() if key not in fitted.histories}
    if new and fitted.models and not job.is_sample:
        known = [*fitted.siblings.values(), *fitted.histories.values(), *(history for history, _ in new.values())]
        among = job.learner._min_points_among(known)
        for key, alone in job.work.run_each(job.learner._min_points, new).items():
            if (count := len(new[key][0])) < (needed := among or alone):
                reason = f"It is new, with {count} of the {needed} points needed. {WAITS}"
                job.work.failures[key] = RecordedError(reason)
    return [key for key in read if key not in job.work.failures]


def _put_in_order(
    histories: dict[Key, History], before: dict[Key, History], arrived: Iterable[Key]
) -> dict[Key, History]:
    """Put new series in their places in the panel's order, since sktime's metrics match rows by position."""
    if not before or len(histories) == len(before):
        return histories
    if len(given := {key: histories[key] for key in arrived if key in histories}) == len(histories):
        return given
    names = list(dict.fromkeys(key[0] for key in before))
    try:
        is_sorted = len(names) > 1 and names == sorted(names)
        return dict(sorted(histories.items(), key=lambda item: item[0][0])) if is_sorted else histories
    except TypeError:  # Names of mixed types have no order.
        return histories


def _get_history(fitted: FittedPanel, key: Key) -> History | None:
    return fitted.histories.get(key) or fitted.waiting.get(key)


def _join_axis(fitted: FittedPanel, y: TablePart) -> TablePart:
    """Give a new series the panel's frequency, since the series may be too short for its own to be inferred."""
    some = next(iter(fitted.histories.values() or fitted.siblings.values()), None)
    return y if some is None else replace(y, timestamps=y.timestamps.joining(some.axis))


def _read_series(fitted: FittedPanel, job: Job, key: Key, y: TablePart, X: TablePart | None) -> tuple[Arrival, Ints]:
    able = job.learner._input
    if (old := _get_history(fitted, key)) is None:
        keeps_blank_start = able.blank_start and not fitted.layout.by_column
        past_only, limits = job.learner._past_only(), job.learner._list_limit_columns()
        arrival = read_history(_join_axis(fitted, y), X, keeps_blank_start, able.lenient_X, past_only, limits)
    else:
        arrival = read_update(old, y, X, able.lenient_X)
    steps = fitted.steps[key] if key in fitted.steps else job.steps.after(arrival.history)
    return arrival, steps if not len(steps) or steps[0] > 0 else steps[steps > 0]


def merge_rows(fitted: FittedPanel, job: Job, y: pd.DataFrame) -> dict[Key, tuple[History, int]]:
    """Return each series' history after merging in y, without X, and the position of the first row that y covers."""

    def read(key: Key, part: TablePart) -> tuple[History, int]:
        if (old := _get_history(fitted, key)) is None:
            history = read_history(_join_axis(fitted, part), None).history
            history.check_has_values()
            return history, 0
        first = int(part.timestamps.placed(old.axis)[1].min()) - old.start
        history = read_update(old.showing(old.targets, with_X=False), part, None).history
        return history, min(max(first, 0), len(old))

    return job.work.run_each(read, {key: (key, part) for key, part in fitted.layout.split(y).items()})
