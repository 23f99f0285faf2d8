"""What every combiner offers once it is fitted."""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.data.history import Covariates, History
from skcombine._core.model.base import Model, rewrapped, unwrapped
from skcombine._core.model.series import Fit
from skcombine._sktime.forecaster import Forecaster
from skcombine._sktime.layout import ONLY
from skcombine.combiners._scores import COMBINATION, MEAN, across_series, interval_scores, point_scores
from skcombine.combiners.auto._sharing import NETWORK, shared_part
from skcombine.combiners.engine._backtest_table import Backtest
from skcombine.combiners.engine._combination import Combination
from skcombine.combiners.engine._weights import RegressorRule
from skcombine.preparation.outliers._filtered_forecaster import anomalies_of


class BaseCombiner(Forecaster):
    """Reads a ``Combination`` out as pandas objects."""

    _tags = {
        "capability:pred_int": True,
        "capability:categorical_in_X": True,
    }

    def _relearn(self, model: Combination, history: History, steps: Ints) -> Model:
        return model.updated(history, estimate=True)

    @property
    def weights_(self) -> pd.Series | pd.DataFrame:
        """The weights by member; for several series, a row for each."""
        if self._is_many():
            # Not by unstack(sort=False), which puts values under the wrong columns in pandas 2.2.
            return self._per_series(lambda model: model.weights_.to_frame().T).droplevel(-1).fillna(0.0)
        return self._with_network(self._model.blend.weights[None]).iloc[0].rename_axis("member").rename("weight")

    def _with_network(self, weights: Floats) -> pd.DataFrame:
        table, shared = pd.DataFrame(weights, columns=self._model.names), shared_part(self._only_fit().model)
        return table if shared is None else (table * (1 - shared.share)).assign(**{NETWORK: shared.share})

    @property
    def step_weights_(self) -> pd.DataFrame:
        """By step of the backtest. They differ with ``per_step=True``, or where far steps are handed over."""
        if self._is_many():
            return self._per_series(lambda model: model.step_weights_)
        model = self._model
        weights = model.blend.weights_at(model.steps)
        return self._with_network(weights).set_axis(pd.Index(model.steps, name="step"))

    @property
    def weight_path_(self) -> pd.DataFrame:
        """With a time-varying rule: the weights in force before each actual was seen."""
        if self._is_many():
            return self._per_series(lambda model: model.weight_path_)
        model, record = self._model, self._model.record
        if not model.blend.is_online:
            raise AttributeError("weight_path_ needs a time-varying rule, such as FuzzyWeights or MLPolyWeights.")
        index = self._history.axis.timestamps(self._shown().start + record.rows)
        if len(model.steps) > 1:
            index = pd.MultiIndex.from_arrays([index, record.steps], names=[index.name, "step"])
        return pd.DataFrame(model.blend.path(record), index=index, columns=model.names)

    @property
    def weighting_(self) -> Any:
        """The fitted rule; with ``per_step=True``, a dict of them by step."""
        blend = self._model.blend
        rules = {
            step: copy.deepcopy(rule.regressor if isinstance(rule, RegressorRule) else rule)
            for step, rule in blend.rules.items()
        }
        return rules if blend.per_step else rules.popitem()[1]

    @property
    def backtest_(self) -> Backtest:
        """Members' forecasts at each origin, and the actuals."""
        model = self._model
        return model.record.view(model.observed(self._shown()).raw, model.names, model.plan.in_sample)

    @property
    def members_(self) -> dict[str, Any]:
        """Copies of the fitted members, by name."""
        model = self._model
        data = model.observed(self._shown())
        return {
            member.name: member.learner._fitted_clone(fitted, member.view(data), model.member_steps)
            for member, fitted in zip(model.plan.members, model.models, strict=True)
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
        values = [rule.shapley_values_ for rule in self._model.blend.rules.values()]
        return pd.Series(sum(values) / len(values), pd.Index(self._model.names, name="member"), name="shapley_value")

    def _get_fitted_params(self) -> dict[str, Any]:
        params = super()._get_fitted_params()
        for name, member in params["members"].items():
            params |= {f"{name}__{key}": value for key, value in member.get_fitted_params().items()}
        return params

    def predict_members(self, fh: Any = None, X: Any = None) -> pd.DataFrame:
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
        tables = job.work.here(self._members_forecasts, self._fitted.requests(job, self._read_X(X)))
        job.work.report(len(self._fitted.fits))
        if not self._is_many():
            return tables[ONLY]
        return self._fitted.layout.stacked(tables)

    @staticmethod
    def _members_forecasts(fit: Fit, steps: Ints, future: Covariates | None) -> pd.DataFrame:
        fit = fit.unpacked()
        model, history = unwrapped(fit.model, fit.history)
        rows, parts = len(history) - 1 + steps, []
        if steps[0] <= 0:
            table = model.fitted_table(history)
            parts.append(np.where(rows[steps <= 0, None] < 0, np.nan, table[np.maximum(rows[steps <= 0], 0)]))
        if steps[-1] > 0:
            parts.append(model.forecast_table(history, steps[steps > 0], future))
        table = pd.DataFrame(np.concatenate(parts), history.axis.timestamps(history.start + rows), model.names)
        if (shared := shared_part(fit.model)) is not None:
            ahead = shared.network_forecast(history, steps[steps > 0], future) if steps[-1] > 0 else np.empty(0)
            table[NETWORK] = np.append(np.full((steps <= 0).sum(), np.nan), ahead)
        return table

    def _series_jobs(self) -> int | None:
        return self.n_jobs

    def with_weighting(self, weighting: Any) -> Any:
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
        fits = {key: self._reweighted(fit, weighting) for key, fit in self._fitted.fits.items()}
        other = self._under_rule(weighting).set_config(**self.get_config())
        other._keep_pretrained(self.get_pretrained_params(deep=False))
        if getattr(other, "pooling", None) == "global" and "forecasters" in vars(other):
            other._check_params()
            fits = other._across(fits, {}, True, None)
        return other._hold(replace(self._fitted, fits=fits), self._fh)

    def _reweighted(self, fit: Fit, weighting: Any) -> Fit:
        model, history = unwrapped(fit.model, fit.history)
        return replace(fit, model=rewrapped(fit.model, model.reweighted(weighting, history)))

    def _under_rule(self, weighting: Any) -> Any:
        """An unfitted combiner like this one, with another rule."""
        return self.clone().set_params(weighting=weighting)

    def _scored_forecasts(self) -> tuple[pd.DataFrame, pd.Series, str]:
        """Backtest forecasts of the members, their mean and the combination; the actuals; and how fair that is."""
        model, y = self._model, self._model.observed(self._shown()).raw.y
        backtest, record = self.backtest_, model.record
        combined, basis = model.blend.unseen(record, y), "unseen origins"
        if model.plan.in_sample or np.isnan(combined + y[record.rows]).all():
            combined = model.blend.combine(record.forecasts, record.steps)
            basis = "in-sample fit" if model.plan.in_sample else "origins that the weights saw"
        elif model.blend.is_pooled:
            basis = "origins that the pooled weights saw"
        elif model.plan.screen is not None:
            basis = "origins unseen by the weights, but seen by the screening"
        table = backtest.forecasts.assign(
            **{MEAN: backtest.forecasts.mean(axis=1), COMBINATION: model.bounded(combined)}
        )
        usable = ~np.isnan(combined + y[record.rows])
        return table[usable], backtest.actual[usable], basis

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
            return tables if by_series else self._with_lesson(across_series(tables))
        model, (forecasts, actual, basis) = self._model, self._scored_forecasts()
        table, record, backtest = point_scores(forecasts, actual), model.record, self.backtest_
        table.insert(0, "weight", np.append(model.blend.weights, [np.nan, np.nan]))
        # Origins that only trained the weights still show the size of the errors; the members' mean stands in there.
        early = backtest.forecasts.assign(**dict.fromkeys((MEAN, COMBINATION), backtest.forecasts.mean(axis=1)))
        is_scored = backtest.actual.index.isin(actual.index)
        values = early.to_numpy(copy=True)
        values[is_scored] = forecasts.to_numpy()
        scores = interval_scores(backtest.actual.to_numpy()[:, None] - values, record.ends, record.steps, is_scored)
        origins = actual.index.get_level_values("origin").nunique()
        return table.assign(origins=origins, scored_on=basis, **scores)

    def _with_lesson(self, table: pd.DataFrame) -> pd.DataFrame:
        """With rows for the networks and for the blend, which were scored on the series' last rows alone."""
        parts = [shared for fit in self._fitted.fits.values() if (shared := shared_part(fit.model))]
        if not parts or not (lesson := parts[0].lesson).losses:
            return table
        share, own = np.mean([shared.share for shared in parts]), lesson.losses[0]
        rows = {
            "series": len(parts),
            "weight": [share, np.nan],
            "relative_pinball": [lesson.losses[1] / own, 1 / own],
            "coverage": lesson.covers[1:],
        }
        table = table.assign(weight=table["weight"] * (1 - share))
        return pd.concat([table, pd.DataFrame(rows, index=[NETWORK, f"(with {NETWORK})"])]).rename_axis("member")
