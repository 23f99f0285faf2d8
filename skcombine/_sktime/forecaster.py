"""The base of every forecaster and combiner: a ``Learner`` with sktime's interface and fitted attributes."""

from __future__ import annotations

import copy
from collections.abc import Callable, Hashable
from dataclasses import replace
from operator import attrgetter
from typing import Any, Self

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.data.calendar import Calendar
from skcombine._core.data.gaps import imputed
from skcombine._core.data.history import History, Key
from skcombine._core.data.panel import Panel
from skcombine._core.model.base import Model, Wrapper, unwrapped
from skcombine._core.model.learner import Learner
from skcombine._core.model.panel_model import PanelModel
from skcombine._core.model.wrappers import ImputedModel, WeekdayModel
from skcombine._core.runtime.threads import one_blas_thread
from skcombine._sktime.adapter import Adapter
from skcombine._sktime.fitted_panel import hold_one_series
from skcombine._sktime.foreign import ForeignLearner
from skcombine._sktime.foreign_pooled import PooledLearner, reads_hierarchy
from skcombine._sktime.layout import key_named, label

_HOOKS = ("_fit", "_predict", "_update", "_predict_quantiles")


def fitted_attribute(field: str) -> Any:
    """Return a public, read-only property that gives a copy of a field of the fitted model."""
    return property(lambda self: copy.copy(attrgetter(field)(self._model)))


class Forecaster(Adapter, Learner):
    """The base of our estimators. A subclass implements ``_estimate`` and, if needed, other ``Learner`` methods.

    Panels and combiners call those methods directly, so no estimator is built for each series or origin.
    """

    _smaller_model = "choose a simpler model"  # An error message offers this remedy when a series is too short.

    def _given_period(self) -> int | None:
        return vars(self).get("sp")  # "sp" is sktime's name for the parameter that gives the seasonal period.

    def _calendar(self, history: History) -> Calendar | None:
        return Calendar.for_series(vars(self).get("holidays"), history)

    def _past_only(self) -> tuple[Hashable, ...]:
        names = vars(self).get("past_only")
        if not isinstance(names, list | tuple | pd.Index | None):
            raise TypeError(f'past_only must be a list of columns of X, such as ["footfall"], but is {names!r}.')
        return () if names is None else tuple(names)

    def _estimate(self, history: History, steps: Ints) -> Model:
        """Fit a model on at least ``_min_points`` rows, without changing ``self``."""
        raise NotImplementedError

    def _check_length(self, history: History, steps: Ints) -> None:
        needed = self._min_points(history, steps)
        if len(history) < needed:
            raise ValueError(
                f"{type(self).__name__} needs at least {needed} points with these settings, but got "
                f"{len(history)}, ending at {history.label(len(history) - 1)}. Give it a longer series, or "
                f"{self._smaller_model}."
            )
        history.check_has_values()

    def _learn(self, history: History, steps: Ints) -> Model:
        self._check_length(history, steps)
        with one_blas_thread:
            if self._input.counts_rows and WeekdayModel.is_needed(history.axis):
                return WeekdayModel(self._on_gaps(WeekdayModel(Model()).shown(history), steps, expected=True))
            return self._on_gaps(history, steps, expected=False)

    def _on_gaps(self, history: History, steps: Ints, expected: bool) -> Model:
        if self._input.gaps != "imputed" or not (expected or np.isnan(history.y).any()):
            return self._estimate(history, steps)
        season = self._season(history)
        values = imputed(history, season)
        return ImputedModel(self._estimate(history.showing(values), steps), season, values)

    def _overrides(self, methods: tuple[str, ...]) -> bool:
        return any(getattr(type(self), method) is not getattr(Adapter, method) for method in methods)

    def _learner(self) -> Learner:
        return self._for_each_series() if self._fitted.layout.is_many else self

    def _for_each_series(self) -> Learner:
        """Return an unfitted copy of the estimator to act as the learner for each series of a panel.

        The copy holds no fitted series, which would otherwise be sent to a worker with every chunk.
        """
        serial = {"backend:parallel": None, "backend:parallel:params": None}
        alone = {} if self._series_jobs() is None else {"n_jobs": None}
        blank = self._once("blank", lambda: self._blank(alone).set_config(**serial))
        return ForeignLearner(blank) if self._overrides(_HOOKS) else blank

    def _blank(self, params: dict[str, None]) -> Self:
        """Return an unfitted copy with these parameters. It keeps the pretrained state, which ``set_params`` clears."""
        blank = self.clone().set_params(**params)
        blank._keep_pretrained(self.get_pretrained_params(deep=False))
        return blank

    # Fitted series

    def _make_estimator(self, model: PanelModel, panel: Panel, key: Key, steps: Ints) -> Self:
        siblings = panel if self._learns_across_series else None
        fitted = hold_one_series(key, panel.histories[key], steps, model, siblings, "pd.Series")
        return self.clone()._hold(fitted, ForecastingHorizon(steps) if len(steps) else None)

    def _check_single(self) -> None:
        if self._is_many():
            raise AttributeError(
                f"This {type(self).__name__} was fitted on several series. Read the attribute from each "
                "series' own model in forecasters_."
            )

    @property
    def _wrapped_model(self) -> Model:
        self._check_single()
        return self._fitted.get_model(self._fitted.first_key)

    @property
    def _model(self) -> Any:
        """The fitted model of the estimator's only series, without its wrappers."""
        model = self._wrapped_model
        while isinstance(model, Wrapper):
            model = model.inner
        return model

    def _shown(self) -> History:
        """Return the history as ``_model`` sees it."""
        return unwrapped(self._wrapped_model, self._history)[1]

    @property
    def _history(self) -> History:
        self._check_single()
        return self._fitted.some_history

    def _series_estimators(self, keys: list[Key] | None = None) -> dict[Key, Any]:
        fitted, learner, blank, estimators = self._fitted, self._learner(), self.clone(), {}
        keys = list(fitted.histories) if keys is None else keys
        for model, panel, _ in fitted.iterate_groups():
            for key in (key for key in keys if key in model.keys):
                if isinstance(learner, ForeignLearner):
                    estimators[key] = learner._make_estimator(model, panel, key, fitted.steps[key])
                    continue
                siblings = panel if learner._learns_across_series else None
                one = hold_one_series(key, fitted.histories[key], fitted.steps[key], model, siblings, "pd.DataFrame")
                if fitted.overrides and key in fitted.overrides:
                    one = replace(one, overrides={key: fitted.overrides[key]})
                estimators[key] = copy.copy(blank)._hold(one, self._fh)
        return {key: estimators[key] for key in keys}

    def _one_series(self, name: Hashable, X: Any = None) -> tuple[Any, Any]:
        """Return the estimator of the named series of a panel, and that series' part of X."""
        key, X = key_named(name, self._fitted.histories), self._read_X(X)
        if X is not None and X.index.nlevels > 1:
            X = X.loc[key[0]]
        return self._series_estimators([key])[key], X

    def _per_series(self, read: Callable[[Any], Any]) -> Any:
        """Return what ``read`` gives for each series' estimator, stacked under the series' names."""
        return self._fitted.layout.stacked({key: read(one) for key, one in self._series_estimators().items()})

    @property
    def forecasters_(self) -> pd.DataFrame:
        """An estimator for each series, as in sktime, after a fit on several series.

        Changing one of these estimators does not change the estimator that holds them.
        """
        if not self._is_many():
            raise AttributeError("forecasters_ exists only after a fit on several series.")
        return self._fitted.tabulate(self._series_estimators)

    @property
    def failed_series_(self) -> pd.Series:
        """The reason why each series is not up to date: its latest fit or update failed, or it is new and too short."""
        self.check_is_fitted()
        failures = self._fitted.failures
        index = pd.Index([label(key) for key in failures])
        return pd.Series(list(failures.values()), index=index, dtype=object, name="error")

    @property
    def gaps_(self) -> pd.Series:
        """The imputed value of each row that was NaN or absent. A model that needs every value is given these."""
        self.check_is_fitted()
        return self._fitted.layout.stacked({key: self._list_gaps(key) for key in self._fitted.histories})

    def _list_gaps(self, key: Key) -> pd.Series:
        history = self._fitted.histories[key]
        rows = np.flatnonzero(np.isnan(history.y).reshape(len(history), -1).any(axis=1))
        values = self._get_imputed(key)
        values = values[np.maximum(rows - len(history) + len(values), 0)]
        return pd.Series(values.tolist(), history.axis.timestamps(history.start + rows), name="filled")

    def _get_imputed(self, key: Key) -> Floats:
        """Return the values of a series' latest rows, with the gaps imputed."""
        history = self._fitted.histories[key]
        return imputed(history, self._season(history)).values

    @property
    def startup_(self) -> int:
        """The number of initial points that only initialise the model. Their in-sample predictions are the actuals."""
        missing = np.isnan(self._wrapped_model.fitted(self._history))
        return int(np.cumprod(missing.reshape(len(missing), -1).any(axis=1)).sum())

    def get_fitted_params(self, deep: bool = True) -> dict[str, object]:
        """Return the fitted attributes by name, without the trailing underscore.

        After a fit on several series, each series' attributes are listed under the name of that series.

        Parameters
        ----------
        deep : bool, default=True
            Whether to add the fitted attributes of nested estimators.

        Returns
        -------
        dict
        """
        if not self._is_many():
            return super().get_fitted_params(deep=deep)
        table = self.forecasters_
        params = {"forecasters": table} | ({"failed_series": self.failed_series_} if self._fitted.failures else {})
        for (row, column), one in self._series_estimators().items():
            name = "forecasters.loc[{},{}]".format(
                *(f"'{part}'" if isinstance(part, str) else part for part in (row, column))
            )
            params |= {name: one} | {f"{name}__{key}": value for key, value in one.get_fitted_params(deep).items()}
        return params

    def _get_fitted_params(self) -> dict[str, object]:
        # Reports that cost a pass over the data, or describe a panel, are read on request only.
        left_out = (
            "startup_",
            "components_",
            "gaps_",
            "anomalies_",
            "failed_series_",
            "overrides_",
            *self.get_pretrained_params(deep=False),
        )
        names = [name for name in dir(self) if name.endswith("_") and name[0] != "_" and name not in left_out]
        found = ((name[:-1], getattr(self, name, self)) for name in names)
        return {name: value for name, value in found if value is not self}


def as_learner(forecaster: BaseForecaster) -> Learner:
    """Return any sktime forecaster as a ``Learner``.

    If a subclass of one of our forecasters overrides sktime's methods, it is run through those methods, as another
    library's forecaster is.
    """
    if isinstance(forecaster, Forecaster) and not forecaster._overrides((*_HOOKS, "fit", "predict", "update")):
        return forecaster.clone()
    return (PooledLearner if learns_across_series(forecaster) else ForeignLearner)(forecaster.clone())


def learns_across_series(forecaster: BaseForecaster) -> bool:
    """Return whether a forecaster learns across the series of a panel.

    sktime has no tag for this property. A wrapper accepts panels only to pass them on, so its components decide.
    """
    if isinstance(forecaster, Forecaster):
        return forecaster._learns_across_series
    if reads_hierarchy(forecaster):
        return True
    params = forecaster.get_params()
    if "pooling" in params:
        return params["pooling"] in ("global", "panel")
    if parts := [part for part in params.values() if isinstance(part, BaseForecaster)]:
        return any(map(learns_across_series, parts))
    return "pd-multiindex" in forecaster.get_tag("y_inner_mtype")
