"""The public methods that rest on sample paths."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, TypeVar

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.data.history import Key
from skcombine._core.data.panel import Panel
from skcombine._core.model.distribution import FINE_LEVELS
from skcombine._core.model.questions import Requests
from skcombine._core.runtime.checks import RandomState, check_integer, generator
from skcombine._core.runtime.warnings import collecting, filter_list_kept, filters_kept, notify
from skcombine._core.runtime.workers import Workers
from skcombine._sktime.adapter import Adapter
from skcombine._sktime.fitted_panel import Job
from skcombine._sktime.horizon import HorizonLike
from skcombine.combiners.engine._combination import FittedCombination
from skcombine.combiners.paths._aggregation import (
    Aggregation,
    LeadTimes,
    ServiceLevels,
    Span,
    read_lead_times,
    read_service_levels,
)
from skcombine.combiners.paths._copula import Copula
from skcombine.combiners.paths._dependence import BacktestErrors, learn_copulas, measure_backtest_errors
from skcombine.combiners.paths._limits import MOST_CELLS, check_path_size
from skcombine.combiners.paths._margins import Margins
from skcombine.combiners.paths._scenarios import Scenarios, check_enough_paths, list_scenarios
from skcombine.exceptions import ForecastWarning

if TYPE_CHECKING:
    from skcombine._sktime.quantile_distribution import QuantileDistribution

Result = TypeVar("Result")
Spans = Mapping[Key, list[Span]]
Aggregates = dict[Key, list[tuple[Span, Floats]]]

N_PATHS = 1000


class WithPaths(Adapter):
    """The base of an estimator whose series' models are combinations, so that each series has a backtest."""

    def predict_paths(
        self, fh: HorizonLike = None, X: Scenarios = None, n_paths: int = N_PATHS, random_state: RandomState = None
    ) -> pd.DataFrame:
        """Draw joint futures, in which errors go together over the steps and series as they did in the backtest.

        Parameters
        ----------
        fh : as in ``predict``
        X : DataFrame, or list of DataFrame, optional
            A list holds equally likely scenarios, such as weather years. With k of them, path j follows scenario j % k.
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
            job, scenarios = self._read_scenarios("predict_paths", fh, X)
            check_enough_paths(n_paths, len(scenarios))
            counts = [len(request.steps) for request in scenarios[0].values()]
            check_path_size(max(counts), n_paths, sum(counts))
            paths = self._paths(job, scenarios, n_paths, seed_from(random_state))
        layout = self._fitted.layout
        frame = self._fitted.make_frame(scenarios[0], paths, range(n_paths))
        return frame if layout.by_column else frame.droplevel(0, axis=1).rename_axis(columns="path")

    def predict_aggregate(
        self,
        fh: HorizonLike = None,
        X: Scenarios = None,
        how: str = "sum",
        alpha: ServiceLevels = None,
        *,
        lead_time: LeadTimes = None,
        freq: str | None = None,
        n_paths: int = N_PATHS,
        random_state: RandomState = 0,
    ) -> pd.DataFrame:
        """Forecast quantiles of a total, a peak or a trough, from sample paths. A panel's are never all held at once.

        Parameters
        ----------
        fh, X : as in ``predict_paths``
        how : {"sum", "max", "min"}, default="sum"
        alpha : float, list of float, or dict or Series by the series' names, default=[0.05, 0.5, 0.95]
            The levels of the quantiles. A dict or a Series gives each series its own service level.
        lead_time : int, or dict or Series by the series' names, optional
            Take this many steps from the cutoff, in place of the whole horizon. Then ``fh`` may be left out.
        freq : str, optional
            A result for each calendar period, such as "M" or "W-SUN". One that is under way includes its actuals so
            far. One that ``fh`` does not complete is left out, with a warning.
        n_paths : int, default=1000
            With scenarios it is rounded up to a multiple of their number, so that they count equally.
        random_state : int, generator or None, default=0

        Returns
        -------
        DataFrame
            A row for each series, or for each series and period, and a column for each level. With a service level for
            each series, the only column is "quantile".
        """
        self.check_is_fitted()
        check_integer("n_paths", n_paths)
        aggregation = Aggregation.of(how, alpha, freq)
        if lead_time is not None and freq is not None:
            raise ValueError("lead_time and freq both say which steps to take. Pass one of them.")
        fitted, keys = self._fitted, self._shown_keys()
        leads = {} if lead_time is None else read_lead_times(lead_time, keys, fitted.layout)
        levels = read_service_levels(alpha, keys, fitted.layout)
        if leads and fh is None and not self.get_tag("requires-fh-in-fit"):
            check_path_size(max(leads.values()), n_paths, 1)
            fh = np.arange(1, max(leads.values()) + 1)
        with filter_list_kept:
            job, scenarios = self._read_scenarios("predict_aggregate", fh, X)
            requests, n_paths = scenarios[0], n_paths + -n_paths % len(scenarios)
            check_path_size(max(len(request.steps) for request in requests.values()), n_paths, 1)
            spans = self._spans(job, requests, aggregation, leads)
            spans = {key: [replace(span, level=levels.get(key)) for span in own] for key, own in spans.items()}
            results = self._aggregates(job, scenarios, n_paths, seed_from(random_state), aggregation, spans)
        return aggregation.tabulate(fitted.layout, results)

    def _read_scenarios(self, method: str, fh: HorizonLike, X: Scenarios) -> tuple[Job, list[Requests]]:
        """Return the requests of each scenario, for the series that could be read in all the scenarios."""
        first, *others = list_scenarios(X, self._fitted)
        with collecting() as warnings:
            job, requests = self._ahead(method, fh, first)
            scenarios = [requests, *(self._requests(job, self._read_X(other)) for other in others)]
        for warning in {str(warning): warning for warning in warnings}.values():
            notify(warning)
        if others and self._fitted.some_history.X is None:
            raise ValueError(
                f"X has {len(scenarios)} scenarios, but this model uses no covariates that are known ahead, so they "
                "would all give the same forecast. Fit it with X and a member that reads X, or leave X out."
            )
        failures = job.work.failures
        if failures.keys() >= self._fitted.histories.keys():
            job.work.report(len(failures))
        return job, [{key: one for key, one in own.items() if key not in failures} for own in scenarios]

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
        """Return the number of paths and their seed, for a method that takes neither."""
        return N_PATHS, 0

    def _shown_keys(self) -> list[Key]:
        """Return the series that results are given for."""
        return list(self._fitted.histories)

    def _spans(self, job: Job, requests: Requests, aggregation: Aggregation, leads: Mapping[Key, int]) -> Spans:
        tasks = {key: (request.history, request.steps, leads.get(key)) for key, request in requests.items()}
        return job.work.run_each(aggregation.list_spans, tasks)

    def _paths(self, job: Job, scenarios: Sequence[Requests], n_paths: int, seed: int) -> dict[Key, Floats]:
        """Return each series' paths as (steps, paths)."""
        return self._draw(job, scenarios, seed, partial(_draw_paths, n_paths), dict.fromkeys(scenarios[0], ()))

    def _aggregates(
        self, job: Job, scenarios: Sequence[Requests], n_paths: int, seed: int, aggregation: Aggregation, spans: Spans
    ) -> Aggregates:
        aggregate = partial(_aggregate_paths, n_paths, aggregation)
        return self._draw(job, scenarios, seed, aggregate, {key: (own,) for key, own in spans.items()})

    def _draw(
        self,
        job: Job,
        scenarios: Sequence[Requests],
        seed: int,
        function: Callable[..., Result],
        arguments: Mapping[Key, tuple[object, ...]],
    ) -> dict[Key, Result]:
        """Return what a function makes of each series' margins, its steps, its copula and its own arguments."""
        requests = scenarios[0]
        panel, results = Panel({key: request.history for key, request in requests.items()}), dict[Key, Result]()
        copulas = learn_copulas(self._backtest_errors(job, requests), panel, seed)
        keys = [key for key in requests if key in copulas and key in arguments]
        for margins in self._iterate_margins(job, scenarios, keys):
            tasks = {key: (own, requests[key].steps, copulas[key], *arguments[key]) for key, own in margins.items()}
            results |= job.work.spread(function, tasks, only_if_slow=True)
        job.work.report(len(self._fitted.histories))
        return results

    def _iterate_margins(
        self, job: Job, scenarios: Sequence[Requests], keys: list[Key]
    ) -> Iterator[dict[Key, list[Margins]]]:
        """Yield these series' margins in each scenario, for as many series at a time as fit in bounded memory."""
        n_steps = max(len(request.steps) for request in scenarios[0].values())
        size = max(MOST_CELLS // (len(FINE_LEVELS) * n_steps * len(scenarios)), 1)
        for start in range(0, len(keys), size):
            margins: dict[Key, list[Margins]] = {key: [] for key in keys[start : start + size]}
            for requests in scenarios:
                for key, quantiles in self._forecast(job, requests, FINE_LEVELS, margins).items():
                    margins[key].append(Margins.of(quantiles, requests[key].history.y))
            yield {key: own for key, own in margins.items() if len(own) == len(scenarios)}

    def _measure_errors(self, job: Job, keys: Collection[Key], is_longer: bool) -> dict[Key, BacktestErrors]:
        errors: dict[Key, BacktestErrors] = {}
        for combination, panel, _ in self._fitted.iterate_groups():
            assert isinstance(combination, FittedCombination)
            blocks = combination.select_blocks([key for key in keys if key in combination.keys])
            shown = combination.show_panel(panel) if is_longer else None
            tasks = ((block, {key: panel.histories[key] for key in block.keys}, is_longer, shown) for block in blocks)
            workers = job.work if shown is None else Workers()  # A panel member's backtest needs the whole panel.
            for found in workers.map_blocks(
                measure_backtest_errors, tasks, [len(block.keys) for block in blocks], True
            ):
                errors |= found
            if workers is not job.work:
                job.work.absorb(workers)
        return errors

    def _own_errors(self, job: Job) -> dict[Key, BacktestErrors]:
        """Return the errors of the backtests as they stand. After an update they are read anew."""
        return self._fitted.derive("errors", lambda: self._measure_errors(job, self._fitted.histories, False))

    def _backtest_errors(self, job: Job, requests: Requests) -> dict[Key, BacktestErrors]:
        """Return each series' errors. If its backtest is far shorter than the horizon, a longer backtest is run."""
        own = self._own_errors(job)
        too_short = [key for key, request in requests.items() if request.steps[-1] > own[key].horizon_served]
        errors = own | self._measure_errors(job, too_short, True) if too_short else own
        errors = {key: errors[key] for key in requests if key not in job.work.failures}
        if not errors:
            job.work.report(len(job.work.failures))
        return errors


def seed_from(random_state: RandomState) -> int:
    return int(generator(random_state).integers(2**63))


def _draw_paths(n_paths: int, margins: Sequence[Margins], steps: Ints, copula: Copula) -> Floats:
    """Return (steps, paths). ``margins`` has an entry for each scenario, and the paths take the scenarios in turn."""
    draws, paths = copula.draw(steps, n_paths), np.empty((len(steps), n_paths))
    for place, own in enumerate(margins):
        own.sample(draws[:, place :: len(margins)], out=paths[:, place :: len(margins)])
    return paths


def _aggregate_paths(
    n_paths: int, aggregation: Aggregation, margins: Sequence[Margins], steps: Ints, copula: Copula, spans: list[Span]
) -> list[tuple[Span, Floats]]:
    paths = _draw_paths(n_paths, margins, steps, copula)
    return [(span, aggregation.take_quantiles(span, aggregation.reduction.reduce(paths[span.steps]))) for span in spans]
