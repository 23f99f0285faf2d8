"""What every combiner offers once it is fitted."""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from skcombine._core.arrays import Ints, root_mean_square
from skcombine._core.history import History
from skcombine._core.model import Model, rewrapped, unwrapped
from skcombine._core.series import Fit
from skcombine._sktime.forecaster import Forecaster
from skcombine._sktime.layout import ONLY
from skcombine.combiners._engine.combination import Combination
from skcombine.combiners._engine.record import Backtest
from skcombine.combiners._engine.weights import RegressorRule
from skcombine.preparation._screened import anomalies_of

COMBINATION, MEAN = "(combination)", "(mean)"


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
        model = self._model
        return pd.Series(model.blend.weights, index=pd.Index(model.names, name="member"), name="weight")

    @property
    def step_weights_(self) -> pd.DataFrame:
        """By step of the backtest. They differ with ``per_step=True``, or where far steps are handed over."""
        if self._is_many():
            return self._per_series(lambda model: model.step_weights_)
        model = self._model
        weights = model.blend.weights_at(model.steps)
        return pd.DataFrame(weights, index=pd.Index(model.steps, name="step"), columns=model.names)

    @property
    def weight_path_(self) -> pd.DataFrame:
        """With a time-varying rule: the weights in force before each actual was seen."""
        if self._is_many():
            return self._per_series(lambda model: model.weight_path_)
        model, record = self._model, self._model.record
        if not model.blend.is_online:
            raise AttributeError("weight_path_ needs a time-varying rule, such as FuzzyWeights or MLPolyWeights.")
        index = self._history.axis.stamps(self._shown().start + record.rows)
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
        return (0 * self.weights_ + sum(values) / len(values)).rename("shapley_value")

    def _get_fitted_params(self) -> dict[str, Any]:
        params = super()._get_fitted_params()
        for name, member in params["members"].items():
            params |= {f"{name}__{key}": value for key, value in member.get_fitted_params().items()}
        return params

    def predict_members(self, fh: Any = None, X: Any = None) -> pd.DataFrame:
        """Each member's own forecast, a column each. NaN marks a member that sits out or is starting up."""
        self._only_fit()
        job = self._job("predict_members", copy.copy(self)._horizon(fh))
        fit, steps, future = self._roster.requests(job, self._read_X(X))[ONLY]
        model, history = unwrapped(fit.model, fit.history)
        rows, parts = len(history) - 1 + steps, []
        if steps[0] <= 0:
            table = model.fitted_table(history)
            parts.append(np.where(rows[steps <= 0, None] < 0, np.nan, table[np.maximum(rows[steps <= 0], 0)]))
        if steps[-1] > 0:
            parts.append(model.forecast_table(history, steps[steps > 0], future))
        return pd.DataFrame(np.concatenate(parts), index=history.axis.stamps(history.start + rows), columns=model.names)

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
        fits = {key: self._reweighted(fit, weighting) for key, fit in self._roster.fits.items()}
        other = self._under_rule(weighting).set_config(**self.get_config())
        other._keep_pretrained(self.get_pretrained_params(deep=False))
        return other._hold(replace(self._roster, fits=fits), self._fh)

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
        elif model.plan.screen is not None:
            basis = "origins unseen by the weights, but seen by the screening"
        table = backtest.forecasts.assign(
            **{MEAN: backtest.forecasts.mean(axis=1), COMBINATION: model.bounded(combined)}
        )
        usable = ~np.isnan(combined + y[record.rows])
        return table[usable], backtest.actual[usable], basis

    def summary(self) -> pd.DataFrame:
        """Each member's weight and backtest errors, beside the simple mean's and the combination's.

        All rows are scored on the same origins. At each, the combination uses weights learned from
        earlier actuals only; where that is impossible, ``scored_on`` says so. ``mape`` is in percent,
        and is left out if an actual is zero.
        """
        if self._is_many():
            return self._per_series(lambda model: model.summary())
        forecasts, actual, basis = self._scored_forecasts()
        errors = forecasts.sub(actual.to_numpy(), axis=0)
        weights = np.append(self._model.blend.weights, [np.nan, np.nan])
        table = pd.DataFrame({"weight": weights, "mae": errors.abs().mean()}).rename_axis("member")
        table["rmse"] = [root_mean_square(column) for column in errors.to_numpy().T]
        if (actual != 0).all():
            table["mape"] = 100 * errors.div(actual.to_numpy(), axis=0).abs().mean()
        table["bias"] = errors.mean()
        table["origins"] = actual.index.get_level_values("origin").nunique()
        table["scored_on"] = basis
        return table
