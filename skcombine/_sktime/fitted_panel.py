"""All the series that an estimator holds. One series is a panel of one."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import product
from typing import TypeVar

import numpy as np
import pandas as pd

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.data.arrivals import Arrival, read_future, read_history, read_update
from skcombine._core.data.history import ALL, ONLY, Covariates, History, Key
from skcombine._core.data.panel import Panel
from skcombine._core.data.tables import Block
from skcombine._core.model.base import Request
from skcombine._core.model.batching import made_in_batches
from skcombine._core.model.learner import Fit, Learner
from skcombine._core.model.series import fit_series, forecast_series, update_series
from skcombine._core.runtime.workers import IN_PROCESS, Workers
from skcombine._core.storage import packing
from skcombine._core.storage.saving import saved
from skcombine._sktime.horizon import Steps
from skcombine._sktime.layout import Layout
from skcombine._sktime.spreading import Work

Value = TypeVar("Value")
# What each series is asked: its fit, the steps, and X for the rows after its cutoff.
Requests = dict[Key, tuple[Fit, Ints, Covariates | None]]


@dataclass(frozen=True)
class Job:
    """The estimator, as far as one of its calls needs it."""

    learner: Learner
    name: str
    work: Work
    steps: Steps

    @cached_property
    def needs_panel(self) -> bool:
        return self.learner._on_panels.reads_siblings

    @cached_property
    def spares_X(self) -> bool:
        return self.learner._input.lenient_X


def sibling_groups(series: dict[Key, Value]) -> list[dict[Key, Value]]:
    """Those that may learn from each other: the series of one column, or all the columns of a wide table."""
    groups: dict[Hashable, dict[Key, Value]] = {}
    for key, value in series.items():
        groups.setdefault(ALL if key[0] == ALL else key[1], {})[key] = value
    return list(groups.values())


def _in_order(fits: dict[Key, Fit], before: dict[Key, Fit], arrived: Iterable[Key]) -> dict[Key, Fit]:
    """Series that join a panel take their places in it, since sktime's metrics match rows by position."""
    if not before or len(fits) == len(before):
        return fits
    if len(given := {key: fits[key] for key in arrived if key in fits}) == len(fits):
        return given
    names = list(dict.fromkeys(key[0] for key in before))
    try:
        return dict(sorted(fits.items(), key=lambda item: item[0][0])) if names[1:] and names == sorted(names) else fits
    except TypeError:  # names of mixed types have no order
        return fits


def _last_timestamp(history: History) -> pd.Index:
    end = history.start + len(history)
    return history.axis.index(end - 1, end)


@saved("roster")
@dataclass(frozen=True)
class FittedPanel:
    layout: Layout
    fits: dict[Key, Fit] = field(default_factory=dict)
    failures: dict[Key, str] = field(default_factory=dict)
    waiting: dict[Key, History] = field(default_factory=dict)  # series that could be read, but not yet fitted
    # For one series that was taken from a panel: the panel's histories, and its own name among them.
    siblings: tuple[dict[Key, History], Key] | None = None

    @property
    def only(self) -> Fit:
        return self.fits[ONLY]

    @property
    def some_history(self) -> History:
        return next(iter(self.fits.values())).history

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_derived"}

    def derived(self, name: Hashable, derive: Callable[[], Value]) -> Value:
        """Something that follows from the fits. It is made once, on demand, and is not saved."""
        known = vars(self).setdefault("_derived", {})
        if name not in known:
            known[name] = derive()
        return known[name]

    def table(self, estimators: Callable[[], dict[Key, object]]) -> pd.DataFrame:
        """Estimators by row and column, with None for a series that has no fit."""

        def built() -> pd.DataFrame:
            cells = dict.fromkeys([*self.fits, *self.failures]) | estimators()
            rows, columns = ({key[side]: None for key in cells} for side in (0, 1))
            values = np.full((len(rows), len(columns)), None, dtype=object)
            for (i, row), (j, column) in product(enumerate(rows), enumerate(columns)):
                values[i, j] = cells.get((row, column))
            return pd.DataFrame(values, index=pd.Index(list(rows)), columns=list(columns))

        return self.derived("table", built)

    def latest(self) -> History:
        """The history that ends last."""
        ends = {(fit.history.axis, fit.history.start + len(fit.history)): fit.history for fit in self.fits.values()}
        if len(ends) == 1:  # which spares every update the making of an index
            return self.some_history
        return max(ends.values(), key=lambda history: _last_timestamp(history)[0])

    def cutoff(self) -> pd.Index:
        return _last_timestamp(self.latest())

    def with_panel(
        self,
        newer: dict[Key, History] | None = None,
        futures: dict[Key, Covariates | None] | None = None,
        workers: Workers = IN_PROCESS,
    ) -> dict[Key, History]:
        """Each history with its panel."""
        histories = {key: fit.history for key, fit in self.fits.items()} | (newer or {})
        if self.siblings is not None:
            others, own = self.siblings
            return {ONLY: Panel({**others, own: histories[ONLY]}, {own: (futures or {}).get(ONLY)}).history(own)}
        panels = [Panel(group, futures, workers) for group in sibling_groups(histories)]
        return {key: panel.history(key) for panel in panels for key in panel.histories}

    def absorbed(self, job: Job, y: pd.Series | pd.DataFrame, X: pd.DataFrame | None, estimate: bool) -> FittedPanel:
        """After these data: series that it has are updated, and others are fitted."""
        work, blocks = job.work, self.layout.split(y)
        covariates = self.layout.split_X(X, blocks)
        tasks = {key: (key, block, covariates[key]) for key, block in blocks.items()}
        read = work.here(partial(self._read, job), tasks)
        changed = self._one_by_one(job, read, estimate)
        fits, groups, arrived = dict(self.fits), sibling_groups(self.fits | changed), set(changed)
        del changed  # so that the groups alone hold the unfinished fits, and can let go of them
        for group in groups:
            before = {key: self.fits[key] for key in group if key in self.fits}
            fits |= job.learner._across(group, before, estimate, work)
        work.report(len(blocks))
        failures = {key: why for key, why in self.failures.items() if key not in arrived} | work.failures
        histories = self.waiting | {key: arrival.history for key, (arrival, _) in read.items()}
        waiting = {key: history for key, history in histories.items() if key not in fits}
        return replace(self, fits=_in_order(fits, self.fits, blocks), failures=failures, waiting=waiting)

    def merged(self, job: Job, y: pd.DataFrame) -> dict[Key, tuple[History, int]]:
        """The histories that these rows would leave, without X, and the first row of each that they reach."""

        def read(key: Key, block: Block) -> tuple[History, int]:
            if (old := self._history_of(key)) is None:
                history = read_history(self._joining(block), None).history
                history.check_has_values()
                return history, 0
            first = int(block.timestamps.placed(old.axis)[1].min()) - old.start
            return read_update(old.showing(old.targets, with_X=False), block, None).history, min(
                max(first, 0), len(old)
            )

        return job.work.here(read, {key: (key, block) for key, block in self.layout.split(y).items()})

    def _one_by_one(self, job: Job, read: dict[Key, tuple[Arrival, Ints]], estimate: bool) -> dict[Key, Fit]:
        """The fits of the series that have arrived, before any learning across them."""
        work, learner, able = job.work, job.learner, job.learner._on_panels
        histories = {key: arrival.history for key, (arrival, _) in read.items()}
        shown = self.with_panel(histories, workers=work) if able.reads_siblings else histories
        new = {key: steps for key, (_, steps) in read.items() if key not in self.fits}
        if self.fits:
            # A product's first rows must not hold up the update of all the others.
            needs = work.here(learner._min_points, {key: (shown[key], steps) for key, steps in new.items()})
            among = learner._min_points_among([fit.history for fit in self.fits.values()]) if new else None
            for key, needed in needs.items():
                if (count := len(histories[key])) < (needed := among or needed):
                    work.failures[key] = f"It is new, with {count} of the {needed} points needed. It waits for more."
            new = {key: steps for key, steps in new.items() if key not in work.failures}

        def arrival(key: Key, is_deferred: bool) -> Arrival:
            history = shown[key]
            if is_deferred and history.panel is not None:
                history = history.panel.clock_only(history.key)
            return replace(read[key][0], history=history)

        def local_part(fit: Fit) -> Fit:
            return replace(fit, model=fit.model.with_panel_models({})) if able.defers_update else fit

        pack = able.packs and len(self.fits) + len(new) >= packing.FEWEST_PACKED
        old = {
            key: (local_part(self.fits[key]), arrival(key, able.defers_update), estimate)
            for key in read
            if key in self.fits
        }
        fits = work.spread(
            partial(update_series, learner, pack=pack), old, able.defers_update or not able.reads_siblings
        )
        tasks = {key: (arrival(key, able.defers_fit), steps) for key, steps in new.items()}
        return fits | work.spread(
            partial(fit_series, learner, pack=pack), tasks, able.defers_fit or not able.reads_siblings
        )

    def _history_of(self, key: Key) -> History | None:
        return self.fits[key].history if key in self.fits else self.waiting.get(key)

    def _joining(self, y: Block) -> Block:
        """A new series, which may be too short to show a frequency of its own."""
        return replace(y, timestamps=y.timestamps.joining(self.some_history.axis)) if self.fits else y

    def _read(self, job: Job, key: Key, y: Block, X: Block | None) -> tuple[Arrival, Ints]:
        if (old := self._history_of(key)) is None:
            arrival = read_history(
                self._joining(y),
                X,
                keeps_blank_start=job.learner._input.blank_start and not self.layout.by_column,
                lenient_X=job.spares_X,
                past_only=job.learner._past_only(),
            )
        else:
            arrival = read_update(old, y, X, job.spares_X)
        steps = self.fits[key].steps if key in self.fits else job.steps.after(arrival.history)
        return arrival, steps[steps > 0]

    def requests(self, job: Job, X: pd.DataFrame | None) -> Requests:
        def read(fit: Fit, block: Block | None) -> tuple[Fit, Ints, Covariates | None]:
            steps = job.steps.after(fit.history)
            return fit, steps, read_future(fit.history, block, steps, job.spares_X)

        covariates = self.layout.split_X(X, self.fits)
        requests = job.work.here(read, {key: (fit, covariates[key]) for key, fit in self.fits.items()})
        return self.in_panels(job, requests)

    def in_panels(self, job: Job, requests: Requests) -> Requests:
        """With each history's siblings and their future X, if the models read those."""
        if not job.needs_panel:
            return requests
        with_panel = self.with_panel(futures={key: future for key, (_, _, future) in requests.items()})
        return {
            key: (replace(fit, history=with_panel[key]), steps, future)
            for key, (fit, steps, future) in requests.items()
        }

    @contextmanager
    def in_batches(self, job: Job, requests: Requests) -> Iterator[bool]:
        """Within it, whatever is best forecast for all the series at once has been. Yields whether anything is."""
        due = {key: task for key, task in requests.items() if task[0].model.is_batched and task[1][-1] > 0}
        rounds = (
            [(fit.model, Request(fit.history, steps[steps > 0], future)) for fit, steps, future in group.values()]
            for group in sibling_groups(due)
        )
        with made_in_batches(rounds, job.work):
            yield bool(due)

    def answered(
        self,
        job: Job,
        requests: Requests,
        function: Callable[..., Value],
        arguments: Mapping[Key, tuple[object, ...]] | None = None,
    ) -> dict[Key, Value]:
        """What a function makes of each series' request, and of any further arguments for that series."""
        tasks = {key: (*request, *(arguments[key] if arguments else ())) for key, request in requests.items()}
        is_light = next(iter(self.fits.values())).model.is_packed
        with self.in_batches(job, requests) as are_batched:
            may_leave = not (job.needs_panel or are_batched)
            values = (job.work.spread if is_light else job.work.spread_if_slow)(function, tasks, may_leave)
        job.work.report(len(self.fits))
        return values

    def framed(self, requests: Requests, values: Mapping[Key, Floats], inner: Sequence[Hashable] = ()) -> pd.DataFrame:
        """One frame from each series' values at its steps. ``inner`` is a second level of columns."""
        results = {
            key: (history := requests[key][0].history, len(history) - 1 + requests[key][1], own)
            for key, own in values.items()
        }
        return self.layout.joined(results, inner)

    def residuals(self, job: Job, y: pd.Series | pd.DataFrame | None, X: pd.DataFrame | None) -> pd.DataFrame:
        """``y``, or else all the data seen, less its predictions."""

        def of_series(key: Key, given: Block | None, block: Block | None) -> tuple[History, Ints, Floats]:
            if key not in histories:
                raise ValueError("fit did not see it. Fit or update with it first.")
            history = histories[key]
            rows, actual = np.arange(len(history)), history.y
            if given is not None:
                rows = history.axis.locate(given.timestamps.index, "y") - history.start
                actual = (given.ordered(history.names) if len(history.names) > 1 else given).values()
                kept = np.flatnonzero((rows >= 0) | ~np.isnan(actual).reshape(len(rows), -1).any(axis=1))
                kept = kept[np.argsort(rows[kept])]
                rows, actual = rows[kept], actual[kept]
            steps, fit = rows - (len(history) - 1), replace(self.fits[key], history=history)
            return (
                history,
                rows,
                actual - forecast_series(job.name, fit, steps, read_future(history, block, steps, job.spares_X), None),
            )

        histories = self.with_panel() if job.needs_panel else {key: fit.history for key, fit in self.fits.items()}
        given: Mapping[Key, Block | None] = dict.fromkeys(self.fits) if y is None else self.layout.split(y)
        covariates = self.layout.split_X(X, given)
        tasks = {
            key: (key, block, covariates[key])
            for key, block in given.items()
            if key in self.fits or key not in self.failures
        }
        results = job.work.here(of_series, tasks)
        job.work.report(len(tasks))
        return self.layout.joined(results)
