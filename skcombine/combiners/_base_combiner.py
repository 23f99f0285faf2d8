"""What every combiner offers once it is fitted."""

from __future__ import annotations

import copy
from dataclasses import replace

import numpy as np
import pandas as pd
from sklearn.base import clone
from sktime.forecasting.base import BaseForecaster

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.data.history import ONLY, Covariates, History
from skcombine._core.model.base import rewrapped
from skcombine._core.model.learner import Fit
from skcombine._sktime.fitted_panel import sibling_groups
from skcombine._sktime.horizon import HorizonLike
from skcombine.combiners._components import WithComponents
from skcombine.combiners._scores import (
    COMBINATION,
    MEAN,
    across_series,
    error_interval_scores,
    own_quantile_scores,
    point_scores,
)
from skcombine.combiners._staged_learner import StagedLearner
from skcombine.combiners.engine._backtest_table import Backtest
from skcombine.combiners.engine._combination import Combination, combination_in
from skcombine.combiners.engine._observations import PointInTimeView
from skcombine.combiners.engine._weights import RegressorRule
from skcombine.combiners.paths._with_paths import WithPaths
from skcombine.preparation.outliers._detection import OutlierDetector
from skcombine.preparation.outliers._filtered_forecaster import anomalies_of
from skcombine.weighting import ShapleyWeights
from skcombine.weighting._base import Regressor


class BaseCombiner(WithPaths, WithComponents, StagedLearner):
    """Reads a ``Combination`` out as pandas objects."""

    _tags = {
        "capability:pred_int": True,
        "capability:categorical_in_X": True,
    }

    n_jobs: int | None
    outliers: str

    def _point_in_time(self, history: History) -> PointInTimeView:
        season = self._season(history)
        calendar = self._calendar(history) if self.outliers == "auto" else None
        return PointInTimeView.of(
            history, season, OutlierDetector(season, calendar).on(history) if self.outliers == "auto" else None
        )

    @property
    def _model(self) -> Combination:
        return combination_in(self._only_fit().model, self._only_fit().history)[0]

    @property
    def weights_(self) -> pd.Series | pd.DataFrame:
        """The weights by member; for several series, a row for each."""
        if self._is_many():
            # Not by unstack(sort=False), which puts values under the wrong columns in pandas 2.2.
            return self._per_series(lambda model: model.weights_.to_frame().T).droplevel(-1).fillna(0.0)
        return self._weights_table(self._model.weights.mean[None]).iloc[0].rename_axis("member").rename("weight")

    def _weights_table(self, weights: Floats) -> pd.DataFrame:
        return pd.DataFrame(weights, columns=self._model.names)

    @property
    def step_weights_(self) -> pd.DataFrame:
        """By step of the backtest. They differ with ``per_step=True``, or where far steps are handed over."""
        if self._is_many():
            return self._per_series(lambda model: model.step_weights_)
        model = self._model
        weights = model.weights.at(model.steps)
        return self._weights_table(weights).set_axis(pd.Index(model.steps, name="step"))

    @property
    def weight_path_(self) -> pd.DataFrame:
        """With a time-varying rule: the weights in force before each actual was seen."""
        if self._is_many():
            return self._per_series(lambda model: model.weight_path_)
        model, table = self._model, self._model.table
        if not model.weights.is_online:
            raise AttributeError("weight_path_ needs a time-varying rule, such as FuzzyWeights or MLPolyWeights.")
        index = self._history.axis.timestamps(self._shown().start + table.rows)
        if len(model.steps) > 1:
            index = pd.MultiIndex.from_arrays([index, table.steps], names=[index.name, "step"])
        return pd.DataFrame(model.weights.path(table), index=index, columns=model.names)

    @property
    def weighting_(self) -> Regressor | dict[int, Regressor]:
        """The fitted rule; with ``per_step=True``, a dict of them by step."""
        weights = self._model.weights
        rules = {
            step: copy.deepcopy(rule.regressor if isinstance(rule, RegressorRule) else rule)
            for step, rule in weights.rules.items()
        }
        return rules if weights.per_step else rules.popitem()[1]

    @property
    def backtest_(self) -> Backtest:
        """Members' forecasts at each origin, and the actuals; for several series, stacked by name."""
        if self._is_many():
            parts = {key: one.backtest_ for key, one in self._series_estimators().items()}
            forecasts = self._fitted.layout.stacked({key: part.forecasts for key, part in parts.items()})
            actual = self._fitted.layout.stacked({key: part.actual for key, part in parts.items()})
            overlap = max(part.overlap for part in parts.values())
            return Backtest(forecasts, actual, any(part.in_sample for part in parts.values()), overlap)
        model = self._model
        return model.table.view(model.observed(self._shown()).raw, model.names, model.config.backtest.in_sample)

    @property
    def members_(self) -> dict[str, BaseForecaster]:
        """Copies of the fitted members, by name."""
        model = self._model
        data = model.observed(self._shown())
        return {
            member.name: member.learner._fitted_clone(fitted, member.view(data), model.member_steps)
            for member, fitted in zip(model.config.members, model.models, strict=True)
            if fitted is not None
        }

    @property
    def dropped_(self) -> pd.Series:
        """Why each member that failed, or was screened out, is not in use."""
        if self._is_many():
            return self._per_series(lambda model: model.dropped_)
        return pd.Series(self._model.dropped, dtype=object, name="reason").rename_axis("member")

    @property
    def anomalies_(self) -> pd.DataFrame:
        """Each reading that stands set aside: its ``value``, what was ``expected``, its ``kind`` and the ``action``."""
        if self._is_many():
            return self._per_series(lambda model: model.anomalies_)
        tables = [anomalies_of(self._only_fit().model, self._history)]
        tables += [member.anomalies_ for member in self.members_.values() if hasattr(type(member), "anomalies_")]
        found = pd.concat([table for table in tables if len(table)] or tables[:1])
        return found[~found.set_index("kind", append=True).index.duplicated()].sort_index(kind="stable")

    @property
    def shapley_values_(self) -> pd.Series:
        """With Shapley weights: each member's share of the combination's error."""
        rules = self._model.weights.rules.values()
        if not (values := [rule.shapley_values_ for rule in rules if isinstance(rule, ShapleyWeights)]):
            raise AttributeError("shapley_values_ needs ShapleyWeights, as in a ShapleyCombiner.")
        return pd.Series(sum(values) / len(values), pd.Index(self._model.names, name="member"), name="shapley_value")

    def _get_fitted_params(self) -> dict[str, object]:
        params = super()._get_fitted_params()
        for name, member in self.members_.items():
            params |= {f"{name}__{key}": value for key, value in member.get_fitted_params().items()}
        return params

    def predict_members(self, fh: HorizonLike = None, X: pd.DataFrame | None = None) -> pd.DataFrame:
        """Each member's own forecast.

        Parameters
        ----------
        fh, X : as in ``predict``

        Returns
        -------
        DataFrame
            A column for each member; several series are stacked by name. NaN marks a member that sits out, is
            starting up, or is not in that series' pool.
        """
        self.check_is_fitted()
        job = self._job("predict_members", copy.copy(self)._horizon(fh))
        requests = self._fitted.requests(job, self._read_X(X))
        with self._fitted.in_batches(job, requests):
            tables = job.work.here(self._members_forecasts, requests)
        job.work.report(len(self._fitted.fits))
        if not self._is_many():
            return tables[ONLY]
        return self._fitted.layout.stacked(tables)

    @staticmethod
    def _members_forecasts(fit: Fit, steps: Ints, future: Covariates | None) -> pd.DataFrame:
        fit = fit.unpacked()
        model, history = combination_in(fit.model, fit.history)
        rows, parts = len(history) - 1 + steps, []
        if steps[0] <= 0:
            table = model.fitted_table(history)
            parts.append(np.where(rows[steps <= 0, None] < 0, np.nan, table[np.maximum(rows[steps <= 0], 0)]))
        if steps[-1] > 0:
            parts.append(model.forecast_table(history, steps[steps > 0], future))
        return pd.DataFrame(np.concatenate(parts), history.axis.timestamps(history.start + rows), model.names)

    def _series_jobs(self) -> int | None:
        return self.n_jobs

    def with_weighting(self, weighting: Regressor) -> BaseCombiner:
        """A fitted copy that combines the same members by another rule, without refitting them.

        Parameters
        ----------
        weighting : rule or scikit-learn regressor

        Returns
        -------
        combiner
            Its parameters name the new rule, so it prints, clones and refits as what it is. A named combiner
            whose own parameters cannot state that rule gives a ``Combiner``.
        """
        self.check_is_fitted()
        weighting = clone(weighting)
        other = self._under_rule(weighting).set_config(**self.get_config())
        other._keep_pretrained(self.get_pretrained_params(deep=False))
        other._check_params()
        fits = {
            key: replace(
                fit, model=rewrapped(fit.model, combination_in(fit.model, fit.history)[0].with_rule(weighting))
            )
            for key, fit in self._fitted.fits.items()
        }
        for siblings in sibling_groups(fits):
            fits |= other._reweighed(siblings)
        return other._hold(replace(self._fitted, fits=fits), self._fh)

    def _under_rule(self, weighting: Regressor) -> BaseCombiner:
        """An unfitted combiner like this one, with another rule."""
        return self.clone().set_params(weighting=weighting)

    def _scored_forecasts(self) -> tuple[pd.DataFrame, pd.Series, str]:
        """Backtest forecasts of the members, their mean and the combination; the actuals; and how fair that is."""
        model, y = self._model, self._model.observed(self._shown()).raw.y
        backtest, table, in_sample = self.backtest_, model.table, model.config.backtest.in_sample
        is_scored = ~np.isnan(y[table.rows])
        if model.config.backtest.spares_costly:
            is_present = ~np.isnan(table.forecasts)
            is_shared = is_scored & is_present[:, is_present.any(axis=0)].all(axis=1)
            is_scored = is_shared if is_shared.any() else is_scored
        combined, basis = model.weights.unseen(table, y, rows=is_scored), "unseen origins"
        if in_sample or np.isnan(combined[is_scored]).all():
            combined = model.weights.combine(table.forecasts, table.steps)
            basis = "in-sample fit" if in_sample else "origins that the weights saw"
        elif model.weights.is_pooled or model.weights.log_odds:
            basis = "origins that the pooled weights saw"
        elif model.config.weighting.selection is not None:
            basis = "origins unseen by the weights, but seen by the screening"
        others = {MEAN: backtest.forecasts.mean(axis=1), COMBINATION: model.bounded(combined)}
        is_scored &= ~np.isnan(combined)
        return backtest.forecasts.assign(**others)[is_scored], backtest.actual[is_scored], basis

    def summary(self, by_series: bool = True) -> pd.DataFrame:
        """Each member's weight and backtest errors, beside the simple mean's and the combination's.

        Parameters
        ----------
        by_series : bool, default=True
            On a panel, False gives one screen for all the series in place of a table for each.

        Returns
        -------
        DataFrame
            All rows are scored on the same origins. At each, the combination uses weights learned from earlier
            actuals only; where that is impossible, ``scored_on`` says so. ``mape`` is in percent, and is left out
            if an actual is zero. ``pinball`` (over the deciles) and ``coverage`` (of the 80% interval) are of
            intervals from each row's own earlier errors, and are left out if the backtest is too short for that.
            Across series, errors are medians of each one's ratio to the combination's.
        """
        if self._is_many():
            tables = self._per_series(lambda model: model.summary())
            return tables if by_series else self._across_series(tables)
        model, (forecasts, actual, basis) = self._model, self._scored_forecasts()
        summary = point_scores(forecasts, actual)
        summary.insert(0, "weight", np.append(model.weights.mean, [np.nan, np.nan]))
        backtest, y = self.backtest_, model.observed(self._shown()).raw.y
        is_scored = backtest.actual.index.isin(actual.index)
        if model.table.spreads is None:
            scores = error_interval_scores(backtest, model.table, forecasts, is_scored)
        else:
            scores = own_quantile_scores(model, y, forecasts, is_scored)
        origins = actual.index.get_level_values("origin").nunique()
        return summary.assign(origins=origins, scored_on=basis, **scores)

    def _across_series(self, by_series: pd.DataFrame) -> pd.DataFrame:
        return across_series(by_series)
