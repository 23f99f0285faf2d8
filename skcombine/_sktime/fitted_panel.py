"""All the series that an estimator holds, and their models. One series is a panel of one."""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import TypeVar

import numpy as np
import pandas as pd

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.data.arrivals import read_future
from skcombine._core.data.history import Covariates, History, Key
from skcombine._core.data.panel import Panel
from skcombine._core.data.tables import TablePart
from skcombine._core.model.base import Model
from skcombine._core.model.learner import Learner
from skcombine._core.model.panel_model import PanelModel
from skcombine._core.model.predictions import predict_values
from skcombine._core.model.questions import Request, Requests
from skcombine._core.runtime.warnings import notify
from skcombine._core.storage.saving import saved
from skcombine._sktime.horizon import Steps
from skcombine._sktime.layout import Layout, label
from skcombine._sktime.spreading import Work
from skcombine.exceptions import ForecastWarning

Value = TypeVar("Value")
Overrides = dict[Key, dict[int, float]]  # Each series has its values by their positions on its time axis.
WAITS = "It waits for more."  # This sentence ends the failure message of a new series that is still too short to fit.


@dataclass(frozen=True)
class Job:
    """The parts of an estimator that one of its public calls needs."""

    learner: Learner
    name: str
    work: Work
    steps: Steps
    is_sample: bool = False  # See ``FitRequest``.


@saved("fitted_panel")
@dataclass(frozen=True)
class FittedPanel:
    layout: Layout
    histories: dict[Key, History] = field(default_factory=dict)  # These are the fitted series, in the user's order.
    steps: dict[Key, Ints] = field(default_factory=dict)  # This is each series' horizon as it was given to fit.
    # There is a model for each group of series that may learn from each other, under the label of that group.
    models: dict[Hashable, PanelModel] = field(default_factory=dict)
    failures: dict[Key, str] = field(default_factory=dict)
    waiting: dict[Key, History] = field(default_factory=dict)  # These series were read, but could not yet be fitted.
    # If the series were taken from a larger panel, their model may still read these histories of that panel.
    siblings: dict[Key, History] = field(default_factory=dict)
    # This is each series' length at its fit. A series is entered here in its first update.
    rows_at_fit: dict[Key, int] = field(default_factory=dict)
    left_behind: frozenset[Key] = frozenset()  # Updates have moved the cutoff on without new rows of these series.
    # If this set is not empty, a series' forecast may read no other series than these.
    teachers: frozenset[Key] = frozenset()
    overrides: Overrides | None = None  # These are a user's figures for dates that the series have not yet reached.

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_derived"}

    def derive(self, name: Hashable, compute: Callable[[], Value]) -> Value:
        """Return a value that depends only on the fitted state. It is computed once, on demand, and is not saved."""
        known = vars(self).setdefault("_derived", {})
        if name not in known:
            known[name] = compute()
        return known[name]

    @property
    def first_key(self) -> Key:
        return next(iter(self.histories))

    @property
    def some_history(self) -> History:
        return self.histories[self.first_key]

    def get_model(self, key: Key) -> Model:
        return next(model for model in self.models.values() if key in model.keys).get_model(key)

    def make_panel(self, histories: Mapping[Key, History], futures: Mapping[Key, Covariates | None]) -> Panel:
        teachers = self.siblings.keys() or {key: None for key in histories if key in self.teachers}.keys()
        return Panel({**self.siblings, **histories}, futures, teachers or None)

    def iterate_groups(self, requests: Requests | None = None) -> Iterator[tuple[PanelModel, Panel, Requests]]:
        """Yield each group's model, its panel, and its part of the requests."""
        for model in self.models.values():
            keys = self.histories if len(self.models) == 1 else [key for key in self.histories if key in model.keys]
            own = {key: requests[key] for key in keys if key in requests} if requests else {}
            if own or requests is None:
                futures = {key: request.future for key, request in own.items()}
                yield model, self.make_panel({key: self.histories[key] for key in keys}, futures), own

    def tabulate(self, estimators: Callable[[], dict[Key, object]]) -> pd.DataFrame:
        """Return estimators by row and column, with None for a series that has no fit."""

        def build() -> pd.DataFrame:
            cells = dict.fromkeys([*self.histories, *self.failures]) | estimators()
            rows, columns = ({key[side]: None for key in cells} for side in (0, 1))
            values = np.full((len(rows), len(columns)), None, dtype=object)
            for (i, row), (j, column) in product(enumerate(rows), enumerate(columns)):
                values[i, j] = cells.get((row, column))
            return pd.DataFrame(values, index=pd.Index(list(rows)), columns=list(columns))

        return self.derive("table", build)

    def find_latest(self) -> History:
        """Return the history that ends last."""
        ends = {(history.axis, history.start + len(history)): history for history in self.histories.values()}
        # If all the series end together, no index of timestamps has to be built to compare their ends.
        if len(ends) == 1:
            return self.some_history
        return max(ends.values(), key=lambda history: _get_last_timestamp(history)[0])

    def find_cutoff(self) -> pd.Index:
        return _get_last_timestamp(self.find_latest())

    def is_waiting(self, key: Key) -> bool:
        return self.failures.get(key, "").endswith(WAITS)

    def find_left_behind(self, before: FittedPanel) -> frozenset[Key]:
        """Return the series that updates have left behind, given the state before the latest update."""
        if not (self.layout.is_many and before.histories):
            return frozenset()
        resting = {key for key, history in before.histories.items() if len(self.histories[key]) == len(history)}
        has_moved_on = self.find_cutoff()[0] > before.find_cutoff()[0]
        return frozenset(resting if has_moved_on else resting & before.left_behind)

    def drop_series(self, keys: Collection[Key]) -> FittedPanel:
        def keep(by_key: dict[Key, Value]) -> dict[Key, Value]:
            return {key: value for key, value in by_key.items() if key not in keys}

        models = {label: model.drop_series(keys) for label, model in self.models.items()}
        return replace(
            self,
            histories=keep(self.histories),
            steps=keep(self.steps),
            models={label: model for label, model in models.items() if model.keys},
            failures=keep(self.failures),
            waiting=keep(self.waiting),
            rows_at_fit=keep(self.rows_at_fit),
            left_behind=self.left_behind.difference(keys),
            overrides=keep(self.overrides or {}) or None,
        )

    def look_up_overrides(self, key: Key, steps: Ints) -> Floats:
        """Return a series' override at each of these steps, or NaN where it has none."""
        own, last = (self.overrides or {}).get(key, {}), self.histories[key].start + len(self.histories[key]) - 1
        return np.array([own.get(last + step, np.nan) for step in steps.tolist()])

    def drop_past_overrides(self) -> FittedPanel:
        """Return the state without the overrides of the dates that their series have reached."""
        kept = Overrides()
        for key, own in (self.overrides or {}).items():
            end = self.histories[key].start + len(self.histories[key])
            if ahead := {position: value for position, value in own.items() if position >= end}:
                kept[key] = ahead
        return replace(self, overrides=kept or None)

    def read_requests(self, job: Job, X: pd.DataFrame | None) -> dict[Key, Request]:
        """Return each series' steps and future X. Unlike the steps that a model is given, these may be in-sample."""

        cutoff = self.find_cutoff()[0] if self.left_behind else None

        def read(key: Key, part: TablePart | None) -> Request:
            steps = job.steps.after(history := self.histories[key])
            if key in self.left_behind and steps[-1] > 0:
                _warn_if_past(history, int(steps[steps > 0][0]), cutoff)
            return Request(history, steps, read_future(history, part, steps, job.learner._input.lenient_X))

        covariates = self.layout.split_X(X, self.histories)
        return job.work.run_each(read, {key: (key, covariates[key]) for key in self.histories})

    def predict(
        self,
        job: Job,
        requests: Requests,
        levels: Floats | None = None,
        only: Collection[Key] | None = None,
        with_points: bool = False,
    ) -> dict[Key, Floats]:
        """Return point forecasts, or quantiles at these levels, for the series that do not fail.

        With ``only``, the requests of the other series serve only to give the panel their future X. With
        ``with_points``, the point forecasts are a column before the quantiles.
        """
        found: dict[Key, Floats] = {}
        for model, panel, own in self.iterate_groups(requests):
            asked = own if only is None else {key: request for key, request in own.items() if key in only}
            found |= predict_values(job.name, model, asked, levels, panel, job.work, with_points)
        return {key: found[key] for key in requests if key in found}

    def make_frame(
        self, requests: Requests, values: Mapping[Key, Floats], inner: Sequence[Hashable] = ()
    ) -> pd.DataFrame:
        """Return one frame from each series' values at its steps. ``inner`` is a second level of columns."""
        results = {
            key: (history := requests[key].history, len(history) - 1 + requests[key].steps, own)
            for key, own in values.items()
        }
        return self.layout.joined(results, inner)

    def compute_residuals(self, job: Job, y: pd.Series | pd.DataFrame | None, X: pd.DataFrame | None) -> pd.DataFrame:
        """Return the actuals minus their predictions. The actuals are ``y``, or all the data seen if ``y`` is None."""

        def read(key: Key, given: TablePart | None, covariates: TablePart | None) -> tuple[Request, Floats]:
            if key not in self.histories:
                raise ValueError("fit did not see it. Fit or update with it first.")
            history = self.histories[key]
            rows, actual = np.arange(len(history)), history.y
            if given is not None:
                rows = history.axis.locate(given.timestamps.index, "y") - history.start
                actual = (given.ordered(history.names) if len(history.names) > 1 else given).values()
                kept = np.flatnonzero((rows >= 0) | ~np.isnan(actual).reshape(len(rows), -1).any(axis=1))
                kept = kept[np.argsort(rows[kept])]
                rows, actual = rows[kept], actual[kept]
            steps = rows - (len(history) - 1)
            return Request(
                history, steps, read_future(history, covariates, steps, job.learner._input.lenient_X)
            ), actual

        given: Mapping[Key, TablePart | None] = dict.fromkeys(self.histories) if y is None else self.layout.split(y)
        covariates = self.layout.split_X(X, given)
        keys = [key for key in given if key in self.histories or key not in self.failures]
        found = job.work.run_each(read, {key: (key, given[key], covariates[key]) for key in keys})
        requests = {key: request for key, (request, _) in found.items()}
        residuals = {key: found[key][1] - values for key, values in self.predict(job, requests).items()}
        job.work.report(len(keys))
        return self.make_frame(requests, residuals)


def find_keys_to_drop(names: Hashable | Iterable[Hashable], fitted: FittedPanel) -> set[Key]:
    """Return the keys of the series that a caller of ``drop_series`` has named."""
    if not fitted.layout.is_many:
        raise ValueError("This model holds only one series, so there is none to retire. Discard the model instead.")
    names = list(names) if isinstance(names, Iterable) and not isinstance(names, str | tuple) else [names]
    known: dict[Hashable, Key] = {label(key): key for key in (*fitted.histories, *fitted.failures)}
    if unknown := [name for name in names if name not in known]:
        raise ValueError(f"No series is named {unknown[0]!r}. Pass a list of names such as {next(iter(known))!r}.")
    keys = {known[name] for name in names}
    if keys.issuperset(fitted.histories):
        raise ValueError("That would retire every series. Keep at least one, or discard the model.")
    return keys


def hold_one_series(
    key: Key, history: History, steps: Ints, model: PanelModel, panel: Panel | None, mtype: str
) -> FittedPanel:
    """Return the state of an estimator that holds one series of a model. ``panel`` is given if the model reads it."""
    columns = tuple(0 if name is None else name for name in history.names)
    layout = Layout(mtype, (history.axis.name,), columns, False, key)
    siblings = panel.histories if panel is not None and len(panel.histories) > 1 else {}
    return FittedPanel(layout, {key: history}, {key: steps}, {None: model.select([key])}, siblings=siblings)


def _warn_if_past(history: History, step: int, cutoff: object) -> None:
    position = history.start + len(history) - 1 + step
    if history.axis.index(position, position + 1)[0] <= cutoff:
        notify(
            ForecastWarning(
                f"Updates have left this series behind. Its rows end at {history.label(len(history) - 1)}, so it is "
                f"forecast for times that the other series have passed; they reach {cutoff}. Send its missing rows, "
                "or retire it with a combiner's drop_series."
            )
        )


def _get_last_timestamp(history: History) -> pd.Index:
    end = history.start + len(history)
    return history.axis.index(end - 1, end)
