"""The attributes and methods that every fitted combiner has."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Self

import numpy as np
import pandas as pd
from sklearn.base import clone
from sktime.forecasting.base import BaseForecaster

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.data.history import History, Key
from skcombine._core.data.panel import Panel
from skcombine._core.model.capabilities import FEW_ORIGINS, MemberCapabilities
from skcombine._core.model.learner import FitRequest
from skcombine._core.model.panel_model import PanelModel
from skcombine._core.model.predictions import select_steps_ahead
from skcombine._core.model.questions import Update
from skcombine._core.runtime.workers import Workers
from skcombine._sktime.fitted_panel import find_keys_to_drop
from skcombine._sktime.horizon import HorizonLike
from skcombine.combiners import _reports as reports
from skcombine.combiners._backtest import Backtest
from skcombine.combiners._components import WithComponents
from skcombine.combiners._limits import list_limit_columns
from skcombine.combiners._monitor import monitor_series
from skcombine.combiners._named_members import WithNamedMembers
from skcombine.combiners._notebook import WithNotebookReport
from skcombine.combiners._scores import COMBINATION, MEAN, Comparison, across_series, summarize_series
from skcombine.combiners.engine import _fitting as engine
from skcombine.combiners.engine._block import Block
from skcombine.combiners.engine._combination import FittedCombination
from skcombine.combiners.engine._configuration import PanelSetup
from skcombine.combiners.engine._members import Member
from skcombine.combiners.engine._planning import Plan, unite_steps
from skcombine.combiners.engine._rules import RegressorRule
from skcombine.combiners.engine._series import SeriesState
from skcombine.combiners.overrides._with_overrides import WithOverrides
from skcombine.combiners.paths._with_paths import WithPaths
from skcombine.preparation.outliers._detection import anomaly_table
from skcombine.weighting import ShapleyWeights
from skcombine.weighting._base import Regressor


class BaseCombiner(WithNotebookReport, WithOverrides, WithPaths, WithComponents, WithNamedMembers):
    """The base of the combiners. It passes its series to the engine, and reports the results as pandas objects.

    The engine's result is a ``FittedCombination``. A subclass implements the decisions of the engine's ``Planner``.
    """

    _tags = {
        "capability:pred_int": True,
        "capability:categorical_in_X": True,
    }
    _as_member = MemberCapabilities(origins=FEW_ORIGINS, has_own_backtest=True)

    n_jobs: int | None
    outliers: str

    def _choose_panel_setup(self, histories: list[History]) -> PanelSetup:
        raise NotImplementedError

    def _plan_series(self, request: FitRequest, setup: PanelSetup, workers: Workers) -> dict[Key, Plan]:
        raise NotImplementedError

    def _find_restart(self, state: SeriesState, history: History, origins: list[int]) -> int | None:
        return None

    def _list_limit_columns(self) -> list[Hashable]:
        of_members = [name for member in self._members() for name in member.learner._list_limit_columns()]
        return list_limit_columns(self) + of_members

    def _fit_panel(self, request: FitRequest, workers: Workers) -> PanelModel:
        return engine.fit(self, request, workers)

    def _add_series(self, model: PanelModel, request: FitRequest, workers: Workers) -> PanelModel:
        # A combiner that is a member has no model left if it failed on every series.
        if not isinstance(model, FittedCombination):
            return engine.fit(self, request, workers)
        return engine.add_series(self, model, request, workers)

    def _refit_panel(
        self, model: PanelModel, update: Update, steps: Mapping[Key, Ints], workers: Workers
    ) -> PanelModel:
        if not isinstance(model, FittedCombination):
            return engine.fit(self, FitRequest(update.panel, steps), workers)
        return engine.refit(self, model, update, steps, workers)

    def _locate(self, key: Key) -> tuple[FittedCombination, Block, int]:
        combination = next(one for one in reports.list_combinations(self._fitted) if key in one.keys)
        return combination, *combination.locate(key)

    def _get_only_block(self) -> Block:
        self._check_single()
        return self._locate(self._fitted.first_key)[1]

    def _get_imputed(self, key: Key) -> Floats:
        return self._locate(key)[0].get_state(key).cleaning.imputed.values

    @property
    def weights_(self) -> pd.Series | pd.DataFrame:
        """The weight of each member. After a fit on several series, there is a row for each series."""
        is_many, table = self._is_many(), reports.tabulate_weights(self._fitted)
        return table if is_many else table.iloc[0].rename("weight")

    @property
    def step_weights_(self) -> pd.DataFrame:
        """The weights at each step of the backtest.

        The weights differ between steps with ``per_step=True``, or under a rule that weights by step, as the default
        rule of ``AutoCombiner`` does. They may also differ at far steps.
        """
        self.check_is_fitted()
        return reports.tabulate_step_weights(self._fitted)

    @property
    def weight_path_(self) -> pd.DataFrame:
        """The weights that were in force before each actual was seen, under a time-varying rule."""
        self.check_is_fitted()
        return reports.tabulate_weight_paths(self._fitted)

    @property
    def weighting_(self) -> Regressor | dict[int, Regressor]:
        """The fitted rule. With ``per_step=True``, this is a dict of the fitted rules by step."""
        weights = self._get_only_block().fitted_weights
        rules = {
            step: copy.deepcopy(rule.regressor if isinstance(rule, RegressorRule) else rule)
            for step, rule in weights.get_rules(0).items()
        }
        return rules if weights.per_step else rules.popitem()[1]

    @property
    def backtest_(self) -> Backtest:
        """The members' forecasts from each origin, and the actuals. Several series are stacked by name."""
        self.check_is_fitted()
        return reports.tabulate_backtests(self._fitted)

    @property
    def members_(self) -> dict[str, BaseForecaster]:
        """Copies of the fitted members, by name."""
        return self._make_member_estimators(self._fitted.first_key, self._get_only_block().members)

    def _make_member_estimators(self, key: Key, members: tuple[Member, ...]) -> dict[str, BaseForecaster]:
        (combination, block, place), estimators = self._locate(key), {}
        state = block.series[place]
        data, steps = (
            state.cleaning.observe(self._fitted.histories[key]),
            unite_steps(block.backtests.steps, state.fit_steps),
        )
        for member in members:
            if (model := combination.get_member_state(block, member).find_model(key)) is not None:
                panel = Panel({**self._fitted.siblings, key: member.view(data)})
                estimators[member.name] = member.learner._make_estimator(model, panel, key, steps)
        return estimators

    @property
    def dropped_(self) -> pd.Series:
        """The reason why each member that failed, or was screened out, is not in use."""
        self.check_is_fitted()
        return reports.tabulate_dropped(self._fitted)

    @property
    def anomalies_(self) -> pd.DataFrame:
        """The outliers that are treated as missing.

        Each row has the observed ``value``, the value that was ``expected``, the ``kind`` of outlier and the
        ``action``.
        """
        self.check_is_fitted()
        tables = {key: table for key in self._fitted.histories if (table := self._list_anomalies(key)) is not None}
        return self._fitted.layout.stacked(tables or {self._fitted.first_key: anomaly_table(self._fitted.some_history)})

    def _list_anomalies(self, key: Key) -> pd.DataFrame | None:
        _, block, place = self._locate(key)
        cleaning, tables = block.series[place].cleaning, []
        if cleaning.detection is not None and len(cleaning.detection.aside):
            tables.append(cleaning.detection.report(cleaning.show(self._fitted.histories[key])))
        if detecting := tuple(member for member in block.members if _may_find_anomalies(member)):
            tables += [one.anomalies_ for one in self._make_member_estimators(key, detecting).values()]
        if not (tables := [table for table in tables if len(table)]):
            return None
        zone = self._fitted.histories[key].axis.zone  # The members may see a series in another time zone than its own.
        found = pd.concat(tables if zone is None else [table.tz_convert(zone) for table in tables])
        return found[~found.set_index("kind", append=True).index.duplicated()].sort_index(kind="stable")

    @property
    def shapley_values_(self) -> pd.Series:
        """Each member's share of the combination's error. This attribute exists only with ``ShapleyWeights``."""
        block = self._get_only_block()
        rules = block.fitted_weights.get_rules(0).values()
        if not (values := [rule.shapley_values_ for rule in rules if isinstance(rule, ShapleyWeights)]):
            raise AttributeError("shapley_values_ needs ShapleyWeights, as in a ShapleyCombiner.")
        return pd.Series(sum(values) / len(values), pd.Index(block.names, name="member"), name="shapley_value")

    def _get_fitted_params(self) -> dict[str, object]:
        params = super()._get_fitted_params()
        for name, member in self.members_.items():
            params |= {f"{name}__{key}": value for key, value in member.get_fitted_params().items()}
        return params

    def predict_members(self, fh: HorizonLike = None, X: pd.DataFrame | None = None) -> pd.DataFrame:
        """Return each member's own forecast.

        Parameters
        ----------
        fh, X : as in ``predict``

        Returns
        -------
        DataFrame
            Each member has a column, and several series are stacked by name. NaN marks a member that gives no forecast,
            is starting up, or is not in that series' pool.
        """
        self.check_is_fitted()
        job = self._job("predict_members", copy.copy(self)._horizon(fh))
        requests, parts = self._fitted.read_requests(job, self._read_X(X)), dict[Key, reports.Part]()

        def complete(combination: FittedCombination, key: Key, ahead: Floats | None) -> reports.Part:
            (history, steps, _, _), tables = requests[key], [] if ahead is None else [ahead]
            if steps[0] <= 0:
                table = combination.predict_members_in_sample(key, history)
                # A row before the series' active period gets a negative position.
                rows = len(table) - 1 + steps[steps <= 0]
                tables.insert(0, np.where(rows[:, None] < 0, np.nan, table[np.maximum(rows, 0)]))
            return reports.Part(np.concatenate(tables), combination.locate(key)[0].names)

        for combination, panel, own in self._fitted.iterate_groups(requests):
            assert isinstance(combination, FittedCombination)
            ahead = dict(combination.predict_members(select_steps_ahead(own), panel, job.work))
            parts |= job.work.run_each(
                complete, {key: (combination, key, ahead.get(key)) for key in own if key not in job.work.failures}
            )
        job.work.report(len(self._fitted.histories))
        positions = {
            key: one.history.start + len(one.history) - 1 + one.steps for key, one in requests.items() if key in parts
        }
        return reports.stack_parts(self._fitted, parts, reports.join_timestamps(self._fitted, positions))

    def _series_jobs(self) -> int | None:
        return self.n_jobs

    def with_weighting(self, weighting: Regressor) -> BaseCombiner:
        """Return a fitted copy that combines the same members by another rule, without refitting the members.

        Parameters
        ----------
        weighting : rule or scikit-learn regressor

        Returns
        -------
        combiner
            The copy's parameters name the new rule, so the copy prints, clones and refits with that rule. If the
            parameters of a combiner such as ``ShapleyCombiner`` cannot express the rule, the copy is a ``Combiner``.
        """
        self.check_is_fitted()
        weighting = clone(weighting)
        other = self._under_rule(weighting).set_config(**self.get_config())
        other._keep_pretrained(self.get_pretrained_params(deep=False))
        other._check_params()
        work, models = self._job("with_weighting", self._fh).work, dict(self._fitted.models)
        for group, combination in models.items():
            assert isinstance(combination, FittedCombination)
            models[group] = engine.change_rule(combination, weighting, self._fitted.histories, work)
        if work.failures:
            raise ValueError(f"The new rule cannot be fitted on every series. {next(iter(work.failures.values()))}")
        return other._hold(replace(self._fitted, models=models), self._fh)

    def _under_rule(self, weighting: Regressor) -> BaseCombiner:
        """Return an unfitted copy of this combiner with another rule."""
        return self.clone().set_params(weighting=weighting)

    def _scored_forecasts(self) -> tuple[pd.DataFrame, pd.Series, str]:
        """Return the backtest forecasts, their actuals, and a description of what they are scored on.

        The forecasts have a column for each member, one for the members' mean and one for the combination.
        """
        block, actual = self._get_only_block(), self.backtest_.actual
        comparison = Comparison.make(block, block.score(self._fitted.histories))
        forecasts = pd.DataFrame(comparison.forecasts[0], actual.index, [*block.names, MEAN, COMBINATION])
        return forecasts[comparison.is_compared[0]], actual[comparison.is_compared[0]], comparison.bases[0]

    def summary(self, by_series: bool = True) -> pd.DataFrame:
        """Return each member's weight and backtest errors, beside the errors of the simple mean and the combination.

        Parameters
        ----------
        by_series : bool, default=True
            On a panel, False gives one short table for all the series in place of a table for each series.

        Returns
        -------
        DataFrame
            All rows are scored on the same origins, except that a member that learns across series may lack the
            origins that updates have added. ``origins`` counts each row's origins. At each origin, the combination uses
            weights learned from earlier actuals only; where that is impossible, ``scored_on`` says so. ``mape`` is in
            percent, and is left out if an actual is zero. ``pinball`` and ``coverage`` (of the 80% interval) score each
            row's quantiles, and are left out if the backtest is too short to score quantiles. With ``by_series=False``,
            each error is the median, over the series, of the ratio of the row's error to the combination's error.
        """
        is_many, table = self._is_many(), summarize_series(self._fitted)
        return across_series(table) if is_many and not by_series else table

    def monitor(self) -> pd.DataFrame:
        """Compare each series' errors in the updates since the fit with the errors of its backtest.

        Returns
        -------
        DataFrame
            Each series has a row. ``status`` is "ok", "drifting", "stale", "new" or "failed". ``mae``, ``bias`` and the
            ``coverage`` of the 80% interval are computed on the ``rows_scored`` rows since the fit, and are NaN until
            a row has been scored. The same three measures follow for the backtest. ``mae_ratio`` compares the MAE since
            the fit with the backtest's MAE at the same steps. ``tracking_signal`` is positive if the forecasts have
            been too high.
        """
        self.check_is_fitted()
        return monitor_series(self._fitted)

    def drop_series(self, keys: Hashable | Iterable[Hashable]) -> Self:
        """Retire some series. They are no longer forecast or reported, and a later update may bring them back as new.

        Parameters
        ----------
        keys : name of a series, or list or index of them
            A series that has several levels in its name is named by a tuple.

        Returns
        -------
        self
        """
        self.check_is_fitted()
        return self._hold(self._fitted.drop_series(find_keys_to_drop(keys, self._fitted)), self._fh)


def _may_find_anomalies(member: Member) -> bool:
    learner = member.learner
    looks = learner._as_member.has_own_backtest or vars(learner).get("outliers", "keep") != "keep"
    return looks and hasattr(type(learner), "anomalies_")
