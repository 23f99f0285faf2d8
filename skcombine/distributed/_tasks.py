"""The two tasks that run on the workers: the fit on the sample, and the forecast of one partition's series."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon

from skcombine._core.data.history import ALL, Key
from skcombine._core.model.learner import Learner
from skcombine._core.model.predictions import warn_of_negative_forecast
from skcombine._core.model.questions import Request
from skcombine._core.runtime.threads import beside_other_workers
from skcombine._core.runtime.warnings import collecting, filter_list_kept, notify
from skcombine._core.runtime.workers import describe_error
from skcombine._sktime.absorbing import absorb_rows
from skcombine._sktime.fitted_panel import FittedPanel, Job
from skcombine._sktime.flat_table import FORECAST, name_quantile
from skcombine._sktime.horizon import Steps
from skcombine._sktime.layout import FRAME_TYPES, Layout, label
from skcombine._sktime.spreading import Work
from skcombine.distributed._columns import Columns
from skcombine.exceptions import SeriesFailureWarning, SkcombineWarning

ERROR = "error"


@dataclass(frozen=True)
class Order:
    """What the caller has asked for."""

    learner: Learner
    name: str
    columns: Columns
    horizon: ForecastingHorizon
    levels: tuple[float, ...]
    keeps_failures: bool

    @property
    def value_columns(self) -> list[str]:
        return [FORECAST, *map(name_quantile, self.levels)]


@dataclass(frozen=True)
class Shared:
    """The fit on the sample, which every partition builds on."""

    fitted: FittedPanel
    requests: dict[Key, Request]  # A panel member may read the sampled series' future X.
    table: pd.DataFrame  # These are the sampled series' own forecasts.
    warnings: list[SkcombineWarning]


class _SilentWork(Work):
    """It keeps the failures and the warnings of a fit and a forecast together, and never raises for a series."""

    def __init__(self) -> None:
        super().__init__("forecast", {"panel:on_error": "report", "panel:progress": False}, is_many=True)

    def report(self, total: int) -> None:
        pass


def fit_sample(order: Order, parts: list[pd.DataFrame]) -> Shared:
    columns, work = order.columns, _SilentWork()
    levels = (*columns.keys, columns.time)
    unfitted = FittedPanel(Layout(FRAME_TYPES[min(len(levels), 3) - 1], levels, (columns.target,), by_column=False))
    shared = _forecast_series(order, unfitted, {}, pd.concat(parts, ignore_index=True), work)
    if shared is None:
        key, error = next(iter(work.failures.items()))
        raise ValueError(
            f"None of the {len(work.failures)} sampled series can be forecast, the first being "
            f"{label(cast(Key, key))!r}: {error}"
        )
    return replace(shared, fitted=replace(shared.fitted, teachers=frozenset(shared.fitted.histories)))


def get_sample_table(shared: Shared) -> pd.DataFrame:
    _warn_the_client(shared.warnings)
    return shared.table


def get_empty_table(shared: Shared) -> pd.DataFrame:
    return shared.table.iloc[:0].copy()


def forecast_partition(order: Order, shared: Shared, rows: pd.DataFrame) -> pd.DataFrame:
    """Let these series join the sample's model, which stays as it is, and return their forecast table."""
    work = _SilentWork()
    result = _forecast_series(order, shared.fitted, shared.requests, rows, work)
    _warn_the_client(_list_warnings(work) if result is None else result.warnings)
    table = _append_failures(order, get_empty_table(shared), work.failures) if result is None else result.table
    return table.astype(shared.table.dtypes, errors="ignore")


def _forecast_series(
    order: Order, fitted: FittedPanel, sample: Mapping[Key, Request], rows: pd.DataFrame, work: Work
) -> Shared | None:
    """Add the series to the fitted panel and forecast them. Return None if there is none, or all of them fail."""
    rows, nameless = order.columns.split_off_nameless(rows)
    for name in nameless:
        work.fail((name, ALL), ValueError(f"Some rows have a blank in {list(order.columns.keys)}. Name their series."))
    if rows.empty:
        return None
    y, X = order.columns.read(rows)
    known, job = fitted.histories, Job(order.learner, order.name, work, Steps(order.horizon), is_sample=True)
    with beside_other_workers(), filter_list_kept, collecting() as general:
        fitted = absorb_rows(fitted, job, y, X, estimate=not known)
        own = {key: history for key, history in fitted.histories.items() if key not in known}
        requests = replace(fitted, histories=own).read_requests(job, X)
        levels = np.array(order.levels) if order.levels else None
        values = fitted.predict(job, {**sample, **requests}, levels, only=requests, with_points=True)
        values = {key: own.reshape(len(own), -1) for key, own in values.items()}
        tasks = {key: (job.name, *requests[key][:2], own[:, 0]) for key, own in values.items()}
        work.run_each(warn_of_negative_forecast, tasks)
    if not values:
        return None
    frame = fitted.make_frame(requests, values, order.value_columns).set_axis(order.value_columns, axis=1)
    table = _append_failures(order, frame.reset_index(), work.failures)
    return Shared(fitted, requests, table, [*general, *_list_warnings(work)])


def _append_failures(order: Order, table: pd.DataFrame, failures: Mapping[Hashable, Exception]) -> pd.DataFrame:
    if not order.keeps_failures:
        return table
    time = order.columns.time
    # A failed series has no time, which a column of plain integers could not express.
    table = table.astype({time: "Int64"} if table[time].dtype.kind in "iu" else {})
    table[ERROR] = pd.array([None] * len(table), dtype="string")
    if not failures:
        return table
    names = [label(cast(Key, key)) for key in failures]
    failed = pd.DataFrame(names, columns=list(order.columns.keys))
    failed[ERROR] = pd.array(list(map(describe_error, failures.values())), dtype="string")
    return pd.concat([table, failed], ignore_index=True)


def _list_warnings(work: Work) -> list[SkcombineWarning]:
    warnings = work.group_warnings()
    if work.failures:
        names = tuple(label(cast(Key, key)) for key in work.failures)
        reason = next(iter(work.failures.values()))
        message = f"{len(names)} series of one partition have no forecast, the first being {names[0]!r}: {reason}"
        warnings.append(SeriesFailureWarning(message, series=names))
    return warnings


def _warn_the_client(warnings: Iterable[SkcombineWarning]) -> None:
    """On a cluster, Dask passes the warnings to the client. Under a local scheduler they are given here."""
    from distributed import get_worker, warn

    try:
        get_worker()
    except ValueError:
        for warning in warnings:
            notify(warning)
    else:
        for warning in warnings:
            warn(warning, type(warning))
