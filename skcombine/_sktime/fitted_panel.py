"""All the series that an estimator holds. One series is a panel of one."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.data.history import Covariates, History
from skcombine._core.data.panel import Panel
from skcombine._core.data.tables import Arrival, Block, read_future, read_history, read_update
from skcombine._core.model.learner import Learner
from skcombine._core.model.series import Fit, fit_series, forecast_series, update_series
from skcombine._core.storage import packing
from skcombine._core.storage.saving import saved
from skcombine._sktime.horizon import Steps
from skcombine._sktime.layout import ALL, ONLY, Key, Layout
from skcombine._sktime.spreading import Work


@dataclass(frozen=True)
class Job:
    """The estimator, as far as one of its calls needs it."""

    learner: Learner
    name: str
    work: Work
    steps: Steps

    @cached_property
    def needs_panel(self) -> bool:
        return self.learner._needs.panel

    @cached_property
    def spares_X(self) -> bool:
        return self.learner._needs.lenient_X


def _siblings(series: dict[Key, Any]) -> list[dict[Key, Any]]:
    """Those that may learn from each other: the series of one column, or all the columns of a wide table."""
    groups: dict[Any, dict[Key, Any]] = {}
    for key, value in series.items():
        groups.setdefault(ALL if key[0] == ALL else key[1], {})[key] = value
    return list(groups.values())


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

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_table"}

    def table(self, estimators: Callable[[], dict[Key, Any]]) -> pd.DataFrame:
        """Estimators by row and column, with None for a series that has no fit. Built once, on demand."""
        if "_table" not in vars(self):
            cells = dict.fromkeys([*self.fits, *self.failures]) | estimators()
            rows, columns = ({key[side]: None for key in cells} for side in (0, 1))
            values = np.full((len(rows), len(columns)), None, dtype=object)
            for (i, row), (j, column) in product(enumerate(rows), enumerate(columns)):
                values[i, j] = cells.get((row, column))
            vars(self)["_table"] = pd.DataFrame(values, index=pd.Index(list(rows)), columns=list(columns))
        return vars(self)["_table"]

    def cutoff(self) -> pd.Index:
        ends = {(fit.history.axis, fit.history.start + len(fit.history)) for fit in self.fits.values()}
        return max((axis.index(end - 1, end) for axis, end in ends), key=lambda cutoff: cutoff[0])

    def with_panel(
        self, newer: dict[Key, History] | None = None, futures: dict[Key, Covariates | None] | None = None
    ) -> dict[Key, History]:
        """Each history with its panel."""
        histories = {key: fit.history for key, fit in self.fits.items()} | (newer or {})
        if self.siblings is not None:
            others, own = self.siblings
            return {ONLY: Panel({**others, own: histories[ONLY]}, {own: (futures or {}).get(ONLY)}).with_panel(own)}
        panels = [Panel(group, futures) for group in _siblings(histories)]
        return {key: panel.with_panel(key) for panel in panels for key in panel.histories}

    def absorbed(self, job: Job, y: Any, X: pd.DataFrame | None, estimate: bool) -> FittedPanel:
        """After these data: series that it has are updated, and others are fitted."""
        fitted = self._one_by_one(job, y, X, estimate)
        fits = dict(fitted.fits)
        for group in _siblings(fits):
            before = {key: self.fits[key] for key in group if key in self.fits}
            fits |= job.learner._across(group, before, estimate, job.work)
        return replace(fitted, fits=fits)

    def _one_by_one(self, job: Job, y: Any, X: pd.DataFrame | None, estimate: bool) -> FittedPanel:
        work, blocks = job.work, self.layout.split(y)
        covariates = self.layout.split_X(X, blocks)
        read = work.here(
            partial(self._read, job), {key: (key, block, covariates[key]) for key, block in blocks.items()}
        )
        histories = {key: arrival.history for key, (arrival, _) in read.items()}
        shown = self.with_panel(histories) if job.needs_panel else histories
        arrivals = {key: replace(arrival, history=shown[key]) for key, (arrival, _) in read.items()}
        new = {key: (arrivals[key], steps) for key, (_, steps) in read.items() if key not in self.fits}
        if self.fits:
            # A product's first rows must not hold up the update of all the others.
            needs = work.here(job.learner._min_points, {key: (shown[key], new[key][1]) for key in new})
            for key, needed in needs.items():
                if (count := len(histories[key])) < needed:
                    work.failures[key] = f"It is new, with {count} of the {needed} points needed. It waits for more."
            new = {key: task for key, task in new.items() if key not in work.failures}
        old = {key: (self.fits[key], arrivals[key], estimate) for key in read if key in self.fits}
        pack = job.learner._needs.packs and len(self.fits) + len(new) >= packing.FEWEST_PACKED
        fits = work.spread(partial(update_series, job.learner, pack=pack), old, not job.needs_panel)
        fits |= work.spread(partial(fit_series, job.learner, pack=pack), new, not job.needs_panel)
        work.report(len(blocks))
        failures = {key: why for key, why in self.failures.items() if key not in fits} | work.failures
        fits = self.fits | fits
        waiting = {key: history for key, history in (self.waiting | histories).items() if key not in fits}
        return replace(self, fits=fits, failures=failures, waiting=waiting)

    def _read(self, job: Job, key: Key, y: Block, X: Block | None) -> tuple[Arrival, Ints]:
        old = self.fits[key].history if key in self.fits else self.waiting.get(key)
        if old is None:
            arrival = read_history(
                y,
                X,
                keeps_blank_start=job.learner._needs.blank_start and not self.layout.by_column,
                lenient_X=job.spares_X,
            )
        else:
            arrival = read_update(old, y, X, job.spares_X)
        steps = self.fits[key].steps if key in self.fits else job.steps.after(arrival.history)
        return arrival, steps[steps > 0]

    def requests(self, job: Job, X: pd.DataFrame | None) -> dict[Key, tuple[Fit, Ints, Covariates | None]]:
        """What each series is asked: its fit, the steps, and X for the rows after its cutoff."""

        def read(fit: Fit, block: Block | None) -> tuple[Fit, Ints, Covariates | None]:
            steps = job.steps.after(fit.history)
            return fit, steps, read_future(fit.history, block, steps, job.spares_X)

        covariates = self.layout.split_X(X, self.fits)
        requests = job.work.here(read, {key: (fit, covariates[key]) for key, fit in self.fits.items()})
        if not job.needs_panel:
            return requests
        with_panel = self.with_panel(futures={key: future for key, (_, _, future) in requests.items()})
        return {key: (replace(fit, history=with_panel[key]), *rest) for key, (fit, *rest) in requests.items()}

    def forecasts(self, job: Job, X: pd.DataFrame | None, levels: Floats | None) -> pd.DataFrame:
        """Point forecasts, or quantiles at ``levels``."""
        requests = self.requests(job, X)
        forecast = partial(forecast_series, job.name, levels=levels)
        is_light = packing.is_packed(next(iter(self.fits.values())).model)
        values = (job.work.spread if is_light else job.work.spread_if_slow)(forecast, requests, not job.needs_panel)
        job.work.report(len(self.fits))
        results = {
            key: (fit.history, len(fit.history) - 1 + steps, values[key])
            for key, (fit, steps, _) in requests.items()
            if key in values
        }
        return self.layout.joined(results, () if levels is None else levels.tolist())

    def residuals(self, job: Job, y: Any, X: pd.DataFrame | None) -> pd.DataFrame:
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
        given: dict[Key, Any] = dict.fromkeys(self.fits) if y is None else self.layout.split(y)
        covariates = self.layout.split_X(X, given)
        tasks = {
            key: (key, block, covariates[key])
            for key, block in given.items()
            if key in self.fits or key not in self.failures
        }
        results = job.work.here(of_series, tasks)
        job.work.report(len(tasks))
        return self.layout.joined(results)
