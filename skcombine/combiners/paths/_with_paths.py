"""The public methods that rest on sample paths."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, TypeVar

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon
from sktime.utils.validation.forecasting import check_alpha

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.data.history import Covariates, Key
from skcombine._core.data.panel import Panel
from skcombine._core.model.learner import Fit
from skcombine._core.runtime.checks import RandomState, check_integer, generator
from skcombine._core.runtime.warnings import filter_list_kept, filters_kept, notify
from skcombine._sktime.adapter import Adapter
from skcombine._sktime.fitted_panel import Job, Requests
from skcombine._sktime.horizon import HorizonLike
from skcombine._sktime.layout import Data
from skcombine.combiners.paths._aggregation import Aggregation, LeadTimes, Span, lead_times
from skcombine.combiners.paths._copula import Copula
from skcombine.combiners.paths._dependence import BacktestErrors, copulas
from skcombine.combiners.paths._limits import check_path_size
from skcombine.combiners.paths._margins import Margins
from skcombine.exceptions import ForecastWarning

if TYPE_CHECKING:
    from skcombine._sktime.quantile_distribution import QuantileDistribution

Result = TypeVar("Result")
Spans = Mapping[Key, list[Span]]
Aggregates = dict[Key, list[tuple[Span, Floats]]]

N_PATHS = 1000


class WithPaths(Adapter):
    """For an estimator whose series' models are combinations."""

    def predict_paths(
        self, fh: HorizonLike = None, X: Data | None = None, n_paths: int = N_PATHS, random_state: RandomState = None
    ) -> pd.DataFrame:
        """Draw joint futures, in which errors go together over the steps and series as they did in the backtest.

        Parameters
        ----------
        fh, X : as in ``predict``
        n_paths : int, default=1000
        random_state : int or generator, optional

        Returns
        -------
        DataFrame
            With the rows of ``predict``, and a column for each path; if y has several columns, for each of them and
            each path. Each row has the quantiles of ``predict_quantiles``, in whole numbers if y is counts.
        """
        self.check_is_fitted()
        check_integer("n_paths", n_paths)
        with filter_list_kept:
            job, requests = self._ahead("predict_paths", fh, X)
            counts = [len(steps) for _, steps, _ in requests.values()]
            check_path_size(max(counts), n_paths, sum(counts))
            paths = self._paths(job, requests, n_paths, seed_from(random_state))
        layout = self._fitted.layout
        frame = self._fitted.framed(requests, paths, range(n_paths))
        return frame if layout.by_column else frame.droplevel(0, axis=1).rename_axis(columns="path")

    def predict_aggregate(
        self,
        fh: HorizonLike = None,
        X: Data | None = None,
        how: str = "sum",
        alpha: float | list[float] | None = None,
        *,
        lead_time: LeadTimes = None,
        freq: str | None = None,
        n_paths: int = N_PATHS,
        random_state: RandomState = 0,
    ) -> pd.DataFrame:
        """Forecast quantiles of a total, a peak or a trough, from sample paths. A panel's are never all held at once.

        Parameters
        ----------
        fh, X : as in ``predict``
        how : {"sum", "max", "min"}, default="sum"
        alpha : float or list of float, default=[0.05, 0.5, 0.95]
        lead_time : int, or dict or Series by the series' names, optional
            Take this many steps from the cutoff, in place of the whole horizon. Then ``fh`` may be left out.
        freq : str, optional
            A result for each calendar period, such as "M" or "W-SUN". One that is under way includes its actuals so
            far. One that ``fh`` does not complete is left out, with a warning.
        n_paths : int, default=1000
        random_state : int, generator or None, default=0

        Returns
        -------
        DataFrame
            A row for each series, or for each series and period, and a column for each level.
        """
        self.check_is_fitted()
        check_integer("n_paths", n_paths)
        aggregation = Aggregation.of(how, check_alpha([0.05, 0.5, 0.95] if alpha is None else alpha, "alpha"), freq)
        if lead_time is not None and freq is not None:
            raise ValueError("lead_time and freq both say which steps to take. Pass one of them.")
        fitted, keys = self._fitted, self._shown_keys()
        leads = {} if lead_time is None else lead_times(lead_time, keys, fitted.layout)
        if leads and fh is None and not self.get_tag("requires-fh-in-fit"):
            check_path_size(max(leads.values()), n_paths, 1)
            fh = np.arange(1, max(leads.values()) + 1)
        with filter_list_kept:
            job, requests = self._ahead("predict_aggregate", fh, X)
            check_path_size(max(len(steps) for _, steps, _ in requests.values()), n_paths, 1)
            spans = self._spans(job, requests, aggregation, leads)
            results = self._aggregates(job, requests, n_paths, seed_from(random_state), aggregation, spans)
        return aggregation.table(fitted.layout, results)

    def _predict_proba(
        self, fh: ForecastingHorizon, X: pd.DataFrame | None, marginal: bool = True
    ) -> QuantileDistribution:
        with filters_kept:  # skpro is slow to import, and may add filters as it loads.
            from skcombine._sktime.quantile_distribution import PathDistribution

        if marginal:
            return super()._predict_proba(fh, X)
        if not self._is_out_of_sample(fh):
            notify(
                ForecastWarning(
                    "In-sample predictions have no paths, so this distribution is marginal. Ask for later steps only."
                )
            )
            return super()._predict_proba(fh, X)
        n_paths, random_state = self._path_settings()
        paths = self.predict_paths(fh, X, n_paths, random_state)
        return PathDistribution(
            paths.to_numpy().reshape(len(paths), -1, n_paths),
            paths.index,
            paths.columns.unique(0) if self._fitted.layout.by_column else pd.Index(self._fitted.layout.columns),
        )

    def _path_settings(self) -> tuple[int, RandomState]:
        """The number of paths and their seed, for a method that takes neither."""
        return N_PATHS, 0

    def _shown_keys(self) -> list[Key]:
        """The series that results are given for."""
        return list(self._fitted.fits)

    def _spans(self, job: Job, requests: Requests, aggregation: Aggregation, leads: Mapping[Key, int]) -> Spans:
        tasks = {key: (fit.history, steps, leads.get(key)) for key, (fit, steps, _) in requests.items()}
        return job.work.here(aggregation.spans, tasks)

    def _paths(self, job: Job, requests: Requests, n_paths: int, seed: int) -> dict[Key, Floats]:
        """Shape (steps, paths) each."""
        return self._drawn(job, requests, seed, partial(_series_paths, job.name, n_paths), dict.fromkeys(requests, ()))

    def _aggregates(
        self, job: Job, requests: Requests, n_paths: int, seed: int, aggregation: Aggregation, spans: Spans
    ) -> Aggregates:
        aggregate = partial(_series_aggregates, job.name, n_paths, aggregation)
        return self._drawn(job, requests, seed, aggregate, {key: (own,) for key, own in spans.items()})

    def _drawn(
        self,
        job: Job,
        requests: Requests,
        seed: int,
        function: Callable[..., Result],
        arguments: Mapping[Key, tuple[object, ...]],
    ) -> dict[Key, Result]:
        """What a function makes of each series' request, its copula and its own arguments."""
        panel = Panel({key: fit.history for key, (fit, _, _) in requests.items()})
        own = copulas(self._backtest_errors(job, requests), panel, seed)
        extra = {key: (own[key], *arguments[key]) for key in requests if key in own and key in arguments}
        return self._fitted.answered(job, {key: requests[key] for key in extra}, function, extra)

    def _own_errors(self, job: Job) -> dict[Key, BacktestErrors]:
        """Of the backtests as they stand. An update leaves other fits, and so these are then read anew."""
        tasks = {key: (fit, 1) for key, fit in self._fitted.fits.items()}
        may_leave = not (job.needs_panel or any(fit.model.panel_models() for fit, _ in tasks.values()))

        def read() -> tuple[dict[Key, BacktestErrors], dict[Key, str]]:
            errors = job.work.spread_if_slow(BacktestErrors.of, tasks, may_leave)
            return errors, {key: job.work.failures[key] for key in tasks if key not in errors}

        # The failures are kept too, so that every call reports them. Whether they raise instead is a setting.
        errors, failures = self._fitted.derived(("errors", job.work.config["panel:on_error"]), read)
        job.work.failures |= failures
        return errors

    def _backtest_errors(self, job: Job, requests: Requests) -> dict[Key, BacktestErrors]:
        own = self._own_errors(job)
        errors = {key: own[key] for key in requests if key in own}
        tasks = {key: (fit, int(steps[-1])) for key, (fit, steps, _) in requests.items() if key in errors}
        longer = {key: task for key, task in tasks.items() if task[1] > errors[key].horizon_served}
        if not errors:
            job.work.report(len(job.work.failures))
        return errors | job.work.spread_if_slow(BacktestErrors.of, longer, not job.needs_panel)


def seed_from(random_state: RandomState) -> int:
    return int(generator(random_state).integers(2**63))


def _series_paths(name: str, n_paths: int, fit: Fit, steps: Ints, future: Covariates | None, copula: Copula) -> Floats:
    return Margins.of(name, fit, steps, future).paths(copula.draws(steps, n_paths))


def _series_aggregates(
    name: str,
    n_paths: int,
    aggregation: Aggregation,
    fit: Fit,
    steps: Ints,
    future: Covariates | None,
    copula: Copula,
    spans: list[Span],
) -> list[tuple[Span, Floats]]:
    paths = _series_paths(name, n_paths, fit, steps, future, copula)
    return [(span, aggregation.quantiles(span, aggregation.reduction.reduce(paths[span.steps]))) for span in spans]
