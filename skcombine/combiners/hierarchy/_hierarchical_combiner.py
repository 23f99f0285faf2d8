"""Forecasts of every node of a hierarchy, reconciled so that they add up."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Self

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from skcombine._core.data.arrays import Floats
from skcombine._core.data.history import ALL, Key
from skcombine._core.data.panel import Panel
from skcombine._core.model.learner import Learner
from skcombine._core.model.questions import Requests
from skcombine._core.runtime.checks import check_choice, check_integer
from skcombine._core.runtime.warnings import collecting, notify
from skcombine._sktime.fitted_panel import Job, find_keys_to_drop
from skcombine._sktime.forecaster import as_learner
from skcombine._sktime.horizon import Steps
from skcombine._sktime.layout import Data, as_pandas, key_named
from skcombine._sktime.spreading import Work
from skcombine.combiners._base_combiner import BaseCombiner
from skcombine.combiners._combiner import Combiner
from skcombine.combiners._components import WithComponents
from skcombine.combiners._limits import get_limit_arguments
from skcombine.combiners._membership import randomness
from skcombine.combiners.auto._auto_combiner import AutoCombiner
from skcombine.combiners.hierarchy import _structure as structures
from skcombine.combiners.hierarchy._coherent_paths import interleave_scenarios
from skcombine.combiners.hierarchy._forecasting import NodeForecaster, Reconciliation, Tree
from skcombine.combiners.hierarchy._node import Node
from skcombine.combiners.hierarchy._overriding import check_overrides
from skcombine.combiners.hierarchy._pipelines import find_target_transformer
from skcombine.combiners.hierarchy._reconciliation import METHODS
from skcombine.combiners.hierarchy._retiring import retire_series
from skcombine.combiners.hierarchy._structure import Grouping, Levels, Name, Structure
from skcombine.combiners.hierarchy._totals import add_total_covariates, add_total_rows, pad_with_gaps
from skcombine.combiners.overrides._with_overrides import WithOverrides
from skcombine.combiners.paths._aggregation import Aggregation, Span, find_ranks
from skcombine.combiners.paths._dependence import learn_copulas
from skcombine.combiners.paths._limits import check_scenario_size
from skcombine.combiners.paths._with_paths import N_PATHS, Aggregates, Spans, WithPaths, seed_from
from skcombine.exceptions import UsageWarning
from skcombine.forecasters import HoltForecaster

_TAGS_OF_THE_FORECASTER = ("requires-fh-in-fit", "capability:exogenous", "capability:non_contiguous_X")


class HierarchicalCombiner(WithOverrides, WithPaths, WithComponents):
    """Forecast totals and their parts, and reconcile them so that point forecasts and sample paths add up.

    Every node is forecast, and each bottom series then takes what its totals' forecasts know. A total counts less where
    it is blind to what its parts know, such as a launch or one item's promotion. Quantiles come from the reconciled
    paths. Demand that has never been negative stays so, and counts stay counts in the paths.

    y holds the bottom series, under an index whose last level is time. It may have sktime's ``__total`` rows too. A
    series counts as zero in its totals before it starts, and with an imputed value in a gap. All are forecast from the
    latest cutoff. A total without rows in X gets its parts' commonest label, or their mean weighted by size.

    Parameters
    ----------
    forecaster : sktime forecaster, optional
        It forecasts all the nodes, as one panel. None is ``AutoCombiner()``. A forecaster that is no combiner of ours
        is backtested as the one member of a ``Combiner``, which gives it errors and quantiles. A combiner's ``floor``
        and ``cap`` hold for the bottom series, also after reconciliation.
    levels : list of lists of index names, optional
        What to total by, such as ``[[], ["state"], ["purpose"]]``; ``[]`` is the grand total. None is the totals that
        y has, or else the index's nested prefixes. The bottom series are always included.
    method : {"wls_sd", "wls_var", "wls_str", "ols", "mint_shrink", "bottom_up"}, default="wls_sd"
        Weighted least squares, with weights of one over the backtest errors' standard deviation, over their variance,
        over the number of series in a node, or equal ones; MinT, with their shrunk covariance; or sums of the bottom
        series' forecasts.
    return_totals : bool, default=True
        False gives the bottom series alone, so that a forecast can be scored against a y without totals.
    n_paths : int, default=1000
        The number of sample paths from which the quantiles are taken.
    random_state : int, default=0
        The seed of those paths.

    Attributes
    ----------
    forecaster_ : combiner
        The forecaster as fitted on all the nodes. It has the weights, the reports, and the forecasts before
        reconciliation and overrides.

    References
    ----------
    Hyndman, Lee and Wang (2016) for weighted least squares; Wickramasuriya, Athanasopoulos and Hyndman (2019) for MinT;
    Panagiotelis, Gamakumara, Athanasopoulos and Hyndman (2023) for the reconciliation of sample paths.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcombine import HierarchicalCombiner
    >>> from sktime.datasets import load_airline
    >>> y = pd.concat({"east": load_airline(), "west": load_airline() ** 0.8}, names=["region"]).to_frame()
    >>> HierarchicalCombiner().fit(y).predict(fh=1).index.unique("region").tolist()
    ['__total', 'east', 'west']
    """

    _tags = {
        "capability:pred_int": True,
        "capability:categorical_in_X": True,
        "capability:insample": False,
        "capability:pred_int:insample": False,
        "capability:exogenous": True,
        "capability:random_state": True,
        "property:randomness": "derandomized",
    }
    _sums_levels = True
    _sizes: dict[Name, float]  # Each series keeps the mean that it had when first seen as its weight in a total's X.
    _discounts_blind_totals = False  # ``fit`` sets this. A model that was saved without it forecasts as it did then.
    _hides_totals = False  # ``fit`` sets this inside a pipeline that would turn the totals into wrong figures.

    def __init__(
        self,
        forecaster: BaseForecaster | None = None,
        levels: Levels = None,
        method: str = "wls_sd",
        *,
        return_totals: bool = True,
        n_paths: int = N_PATHS,
        random_state: int | None = 0,
    ) -> None:
        self.forecaster = forecaster
        self.levels = levels
        self.method = method
        self.return_totals = return_totals
        self.n_paths = n_paths
        self.random_state = random_state
        super().__init__()

    def __dynamic_tags__(self) -> None:
        if isinstance(self.forecaster, BaseForecaster):
            self.set_tags(**{name: self.forecaster.get_tag(name) for name in _TAGS_OF_THE_FORECASTER})
            if randomness([self.forecaster], None) == "stochastic":
                self.set_tags(**{"property:randomness": "stochastic"})

    def _check_params(self) -> None:
        if not isinstance(self.forecaster, BaseForecaster | None):
            raise TypeError(f"forecaster must be an sktime forecaster object or None, but is {self.forecaster!r}.")
        structures.check_levels(self.levels)
        check_choice("method", self.method, METHODS)
        check_choice("return_totals", self.return_totals, (False, True))
        check_integer("n_paths", self.n_paths)
        seed_from(self.random_state)
        for argument, limit in get_limit_arguments(self._combiner()).items():
            by_name = limit.items() if isinstance(limit, Mapping | pd.Series) else ()
            if totals := [name for name, value in by_name if structures.is_total((name, ALL)) and pd.notna(value)]:
                raise ValueError(
                    f"The forecaster's {argument} names the total {totals[0]!r}, but a reconciled total is the sum of "
                    "its parts. Limit the bottom series, or fix the total with with_overrides."
                )

    # The forecaster of the nodes

    def _combiner(self) -> BaseCombiner:
        def made() -> BaseCombiner:
            given = AutoCombiner() if self.forecaster is None else self.forecaster
            if isinstance(own := as_learner(given), BaseCombiner):
                return own
            return Combiner([("forecaster", given)], cv="auto", intervals="calibrated")

        return self._once("combiner", made)

    def _learner(self) -> Learner:
        return self._combiner()._for_each_series()

    def _job(self, method: str, fh: ForecastingHorizon | None) -> Job:
        """Use the forecaster's configuration for a panel, except where this estimator has its own."""
        own, defaults, combiner = self.get_config(), Combiner([]).get_config(), self._combiner()
        config = combiner.get_config() | {name: value for name, value in own.items() if value != defaults.get(name)}
        steps = Steps(fh)
        if method not in ("fit", "update") and self._groupings():
            config["panel:on_error"] = "raise"  # Otherwise a total would silently lack a series that failed.
            latest = self._fitted.find_latest()
            ahead = latest.axis.timestamps(latest.start + len(latest) - 1 + steps.after(latest))
            steps = Steps(ForecastingHorizon(pd.Index(list(ahead)), is_relative=False))
        return Job(
            self._learner(),
            type(self).__name__,
            Work(method, config, self._fitted.layout.is_many, combiner.n_jobs),
            steps,
        )

    @property
    def forecaster_(self) -> BaseCombiner:
        self.check_is_fitted()
        return self._combiner().clone()._hold(replace(self._fitted, overrides=None), self._fh)

    def _one_series(self, name: Hashable, X: pd.DataFrame | None) -> tuple[Node, pd.DataFrame | None]:
        return Node(self, key_named(name, self._shown_keys())), X

    # Fitting and updating

    def _groupings(self) -> list[Grouping]:
        names = map(structures.name_of, filter(structures.is_total, self._fitted.histories))
        return self._fitted.derive("groupings", lambda: sorted(set(map(structures.grouping_of, names))))

    def _fit(self, y: pd.DataFrame, X: pd.DataFrame | None, fh: ForecastingHorizon | None) -> Self:
        self._check_params()
        self._sizes, self._discounts_blind_totals, self._hides_totals = {}, True, False
        if len(self._fitted.layout.levels) == 1 and self._is_called_directly():
            notify(
                UsageWarning(
                    "y's index has time alone, so there is nothing to reconcile. Put the series' names in levels "
                    "before it."
                )
            )
        if len(self._fitted.layout.levels) > 1 and (transformer := find_target_transformer()):
            self._hides_totals = not structures.flag_total_rows(y.index).any()
            fate = "are left out of the forecasts" if self._hides_totals else "may be wrong"
            notify(
                UsageWarning(
                    f"The pipeline's {transformer} has changed y, and sums of the changed series need not be their "
                    f"changed totals. The totals {fate}. Put the transformer inside, as in "
                    f"HierarchicalCombiner({transformer}() * forecaster)."
                )
            )
        return super()._fit(*self._add_totals(self._job("fit", fh), y, X), fh)

    def _update(self, y: Data, X: pd.DataFrame | None = None, update_params: bool = True) -> Self:
        return super()._update(*self._add_totals(self._job("update", self._fh), y, X), update_params)

    def _add_totals(self, job: Job, y: pd.DataFrame, X: pd.DataFrame | None) -> tuple[Data, pd.DataFrame | None]:
        """Return y and X with the rows of the totals that these rows change."""
        fitted = self._fitted
        groupings = (
            self._groupings() if fitted.histories else structures.read_groupings(self.levels, fitted.layout.levels[:-1])
        )
        if y.index.nlevels == 1:
            return y, X
        nodes = add_total_rows(fitted, job, y, groupings, follows_y=self.levels is None and not fitted.histories)
        self._sizes = nodes.sizes | self._sizes
        return nodes.y, add_total_covariates(X, nodes.groupings, self._sizes)

    def drop_series(self, keys: Hashable | Iterable[Hashable]) -> Self:
        """Retire some bottom series. Their totals are summed and fitted anew, as if the series had never existed.

        Parameters
        ----------
        keys : name of a series, or list or index of them
            A series that has several levels in its name is named by a tuple.

        Returns
        -------
        self
        """
        self.check_is_fitted()
        dropped = find_keys_to_drop(keys, self._fitted)
        with self._all_or_nothing():
            self._hold(retire_series(self._fitted, self._job("update", self._fh), dropped, self._sizes), self._fh)
            names = set(map(structures.name_of, [*self._fitted.histories, *self._fitted.waiting]))
            self._sizes = {name: size for name, size in self._sizes.items() if name in names}
            self._check_overrides()
        return self

    # Forecasting

    def _requests(self, job: Job, X: pd.DataFrame | None) -> Requests:
        return super()._requests(job, add_total_covariates(X, self._groupings(), self._sizes))

    def _structures(self) -> list[Structure]:
        """Return a structure for each column of y."""
        histories = self._fitted.histories
        columns = dict.fromkeys(key[1] for key in histories)
        return self._fitted.derive(
            "structures", lambda: [Structure.of(key for key in histories if key[1] == column) for column in columns]
        )

    def _path_settings(self) -> tuple[int, int | None]:
        return self.n_paths, self.random_state

    def _shown_keys(self) -> list[Key]:
        if self.return_totals and self._groupings() and not self._hides_totals:
            nodes = {key for structure in self._structures() for key in structure.nodes}
            return structures.sort_keys(key for key in self._fitted.histories if key in nodes)
        return [key for key in self._fitted.histories if not structures.is_total(key)]

    def _select_shown(self, values: dict[Key, Floats]) -> dict[Key, Floats]:
        return {key: values[key] for key in self._shown_keys()}

    def _forecast(
        self, job: Job, requests: Requests, levels: Floats | None = None, only: Collection[Key] | None = None
    ) -> dict[Key, Floats]:
        """Return the nodes' own forecasts. A hierarchy applies its overrides only after it has reconciled those."""
        return self._fitted.predict(job, requests, levels, only)

    def _make_trees(self, job: Job) -> list[Tree]:
        def make(structure: Structure) -> Tree:
            season = job.learner._season(self._fitted.histories[structure.bottom[0]])
            return Tree.of(structure, self._fitted.histories, self._own_errors(job), self.method, season)

        return self._fitted.derive(("trees", self.method), lambda: list(map(make, self._structures())))

    def _make_reconciliations(self, job: Job, requests: Requests) -> list[Reconciliation]:
        """Return what is needed to reconcile these requests, for each column of y."""
        forecaster = NodeForecaster(self._fitted, job, requests)
        return [Reconciliation(tree, forecaster, self._discounts_blind_totals) for tree in self._make_trees(job)]

    def _check_overrides(self) -> None:
        for structure in self._structures() if self._fitted.overrides else ():
            check_overrides(structure, self._fitted)

    def _points(self, job: Job, requests: Requests) -> dict[Key, Floats]:
        found: dict[Key, Floats] = {}
        for one in self._make_reconciliations(job, requests):
            found |= zip(one.tree.structure.nodes, one.tree.reconciler.add_totals(one.overridden), strict=True)
        job.work.report(len(self._fitted.histories))
        return self._select_shown(found)

    def _iterate_paths(
        self, job: Job, scenarios: Sequence[Requests], n_paths: int, seed: int
    ) -> list[tuple[list[Key], Iterator[Floats]]]:
        """Return the nodes of each column of y, and an iterator over their paths at each step as (nodes, paths)."""
        requests = scenarios[0]
        bottom = {key: requests[key] for structure in self._structures() for key in structure.bottom}
        if len(scenarios) > 1:
            check_scenario_size(len(scenarios), sum(len(request.steps) for request in requests.values()))
        panel = Panel({key: request.history for key, request in bottom.items()})
        copulas = learn_copulas(self._backtest_errors(job, bottom), panel, seed)
        margins = dict(item for part in self._iterate_margins(job, scenarios, list(requests)) for item in part.items())
        by_scenario = []
        for place, own in enumerate(scenarios):
            own_margins = {key: one[place] for key, one in margins.items()}
            own_copulas = {key: replace(copula, seed=seed + place) for key, copula in copulas.items()}
            by_scenario.append(
                [one.make_paths(own_margins, own_copulas, seed + place) for one in self._make_reconciliations(job, own)]
            )
        job.work.report(len(self._fitted.histories))
        return [
            (structure.nodes, interleave_scenarios(paths, n_paths))
            for structure, *paths in zip(self._structures(), *by_scenario, strict=True)
        ]

    def _paths(self, job: Job, scenarios: Sequence[Requests], n_paths: int, seed: int) -> dict[Key, Floats]:
        found: dict[Key, Floats] = {}
        for nodes, steps in self._iterate_paths(job, scenarios, n_paths, seed):
            found |= zip(nodes, np.stack(list(steps), axis=1), strict=True)
        return self._select_shown(found)

    def _predict_quantiles(self, fh: ForecastingHorizon, X: pd.DataFrame | None, alpha: list[float]) -> pd.DataFrame:
        job, ranks = self._job("predict_quantiles", fh), find_ranks(np.array(alpha), self.n_paths)
        requests, found = self._requests(job, X), dict[Key, Floats]()
        for nodes, steps in self._iterate_paths(job, [requests], self.n_paths, seed_from(self.random_state)):
            quantiles = []
            for values in steps:
                values.sort(axis=1)
                quantiles.append(values[:, ranks])
                del values  # This frees the step's paths before those of the next step are made.
            found |= zip(nodes, np.stack(quantiles, axis=1), strict=True)
        return self._fitted.make_frame(requests, self._select_shown(found), [float(level) for level in alpha])

    def _spans(self, job: Job, requests: Requests, aggregation: Aggregation, leads: Mapping[Key, int]) -> Spans:
        """Count the spans from the latest cutoff. A series that ends earlier has gaps up to there."""
        latest, tasks = self._fitted.find_latest(), {}
        first = job.steps.after(latest)[0]
        for key in self._shown_keys():
            history, steps = requests[key][:2]
            lag = int(steps[0] - first)
            tasks[key] = (pad_with_gaps(history, len(history) + lag), steps - lag, leads.get(key))
        return job.work.run_each(aggregation.list_spans, tasks)

    def _aggregates(
        self, job: Job, scenarios: Sequence[Requests], n_paths: int, seed: int, aggregation: Aggregation, spans: Spans
    ) -> Aggregates:
        found: dict[Key, list[tuple[Span, Floats]]] = {}
        for nodes, steps in self._iterate_paths(job, scenarios, n_paths, seed):
            results = aggregation.reduce_by_step([spans.get(key, []) for key in nodes], steps)
            found |= zip(nodes, results, strict=True)
        return {key: found[key] for key in spans}

    def summary(self, by_series: bool = True) -> pd.DataFrame:
        """Return the ``summary`` of ``forecaster_``. It scores every node's forecasts before reconciliation.

        Parameters
        ----------
        by_series : bool, default=True
            False gives one table for all the nodes.

        Returns
        -------
        DataFrame
        """
        return self.forecaster_.summary(by_series)

    def monitor(self) -> pd.DataFrame:
        """Return the ``monitor`` of ``forecaster_``. It scores every node's forecasts before reconciliation.

        Returns
        -------
        DataFrame
        """
        return self.forecaster_.monitor()

    def predict_residuals(self, y: Data | None = None, X: Data | None = None) -> Data:
        """Return later actuals less their reconciled forecasts.

        Parameters
        ----------
        y : as in ``fit``
            Rows after the cutoff.
        X : as in ``predict``

        Returns
        -------
        Series or DataFrame
            With the rows of y.
        """
        self.check_is_fitted()
        if y is None:
            raise NotImplementedError(
                "Reconciled forecasts start after the cutoff. Pass later rows, or use forecaster_."
            )
        y = as_pandas(y, "y")[0]
        fh = ForecastingHorizon(y.index.unique(-1 % y.index.nlevels).sort_values(), is_relative=False)
        with collecting():
            job, requests = self._ahead("predict_residuals", fh, X)
        forecast = self._fitted.make_frame(requests, self._points(job, requests)).loc[y.index]
        return y - forecast.to_numpy().reshape(y.shape)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, object]]:
        # sktime's checks compare the rows of a forecast with those of y.
        quick = {"forecaster": HoltForecaster(0.5, 0.1), "return_totals": False, "n_paths": 50}
        return [quick, quick | {"method": "mint_shrink"}]
