"""Any sktime forecaster, adapted to the array-level ``Learner`` and ``Model`` interfaces of our own forecasters."""

from __future__ import annotations

from dataclasses import dataclass, replace
from operator import methodcaller
from typing import TypeVar

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from skcombine._core.data.arrays import AppendOnlyArray, Flags, Floats, Ints, magnitude
from skcombine._core.data.history import Covariates, History, Key
from skcombine._core.data.panel import Panel
from skcombine._core.data.retail import RetailCalendar
from skcombine._core.model.base import Model
from skcombine._core.model.capabilities import FEW_ORIGINS, MemberCapabilities
from skcombine._core.model.learner import Learner
from skcombine._core.model.panel_model import PanelModel
from skcombine._core.runtime.checks import is_integer
from skcombine._core.runtime.warnings import filters_kept, quiet
from skcombine._core.storage.saving import saved
from skcombine._sktime.copying import Place, deep_copy, keep_loaded, shallow_copy, share_weights, weights_of

Frame = TypeVar("Frame", pd.Series, pd.DataFrame)


def safe_timestamps(data: Frame, history: History) -> Frame:
    """Return the data with an index on which sktime's forecasters count steps correctly.

    sktime's forecasters miscount steps across clock changes, so they get timestamps without a time zone. The timestamps
    are in local time where local time is regular, and otherwise in UTC.
    """
    axis = history.axis
    # sktime needs a frequency, so months stand in for the periods of a retail calendar.
    if isinstance(axis.freq, RetailCalendar):
        first = axis.index(0, 1).tz_localize(None).to_period("M")[0]
        return data.set_axis(pd.PeriodIndex(first + axis.locate(data.index, "y"), freq="M"))
    if axis.kind == "calendar" and isinstance(axis.offset, pd.offsets.SemiMonthBegin | pd.offsets.SemiMonthEnd):
        # sktime also needs periods, and pandas has no half-monthly periods, so the index becomes integers.
        return data.set_axis(pd.Index(axis.locate(data.index, "y")))
    if axis.zone is None:
        return data
    year = axis.index(0, 1)[0].year
    offsets = {pd.Timestamp(year, month, 15, 12, tz=axis.zone).utcoffset() for month in (1, 7)}
    if axis.kind == "calendar":
        timestamps = data.index.tz_localize(None)
    else:
        timestamps = data.index.tz_convert(None) + (offsets.pop() if len(offsets) == 1 else pd.Timedelta(0))
    return data.set_axis(pd.DatetimeIndex(timestamps, freq=axis.offset))


def _arguments(history: History) -> dict[str, pd.Series | pd.DataFrame | None]:
    X = history.X and safe_timestamps(history.X.frame(), history)
    return {"y": safe_timestamps(history.series(), history), "X": X}


@saved("foreign_learner")
@dataclass(frozen=True)
class ForeignLearner(Learner):
    """A ``Learner`` that fits clones of an sktime forecaster."""

    forecaster: BaseForecaster
    _as_member = MemberCapabilities(origins=FEW_ORIGINS)

    def _given_period(self) -> int | None:
        lengths = [value for name, value in self.forecaster.get_params().items() if name.split("__")[-1] == "sp"]
        return max((length for length in lengths if is_integer(length) and length > 1), default=None)

    def _min_points(self, history: History, steps: Ints) -> int:
        """Guess the fewest rows needed from common parameter names. The guess never exceeds the series' length."""
        horizon, needed = int(steps.max(initial=1)), 3
        for name, value in self.forecaster.get_params().items():
            if is_integer(value):
                guesses = {"sp": 2 * value, "window_length": value + horizon + 1}
                needed = max(needed, guesses.get(name.rpartition("__")[2], 0))
        return max(min(needed, len(history) - 1), 1)

    def _learn(self, history: History, steps: Ints) -> Model:
        fixed_steps = steps if self.forecaster.get_tag("requires-fh-in-fit") else None
        fh = ForecastingHorizon(steps) if len(steps) else None

        def fit() -> BaseForecaster:
            with filters_kept:
                return self.forecaster.clone().fit(**_arguments(history), fh=fh)

        fitted = fit()
        return ForeignModel(fitted, steps, fixed_steps, len(history), weights=weights_of(fitted, fit))

    def _make_estimator(self, model: PanelModel, panel: Panel, key: Key, steps: Ints) -> BaseForecaster:
        asked = model.get_model(key)
        assert isinstance(asked, AskedModel)
        return asked.copied()


class AskedModel(Model):
    """A model that forecasts by calling the methods of an sktime forecaster."""

    forecaster: BaseForecaster
    weights: dict[Place, str] | None  # These name a pretrained model's weights, which copies share.

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        share_weights(self.forecaster, self.weights or {})

    def copied(self) -> BaseForecaster:
        return deep_copy(self.forecaster, self.weights or {})

    def _call(self, method: str, **arguments: object) -> pd.DataFrame:
        """Call a method on a shallow copy of the forecaster, since ``predict`` stores the horizon in the forecaster."""
        twin = shallow_copy(self.forecaster)
        with filters_kept:
            result = methodcaller(method, **arguments)(twin)
        keep_loaded(self.forecaster, twin)
        return result

    def _ask(self, method: str, history: History, steps: Ints, future: Covariates | None, **options: object) -> Floats:
        raise NotImplementedError

    def forecast(self, history: History, steps: Ints, future: Covariates | None) -> Floats:
        return self._ask("predict", history, steps, future)[:, 0]

    def quantiles(self, history: History, steps: Ints, future: Covariates | None, levels: Floats) -> Floats:
        distinct, places = np.unique(levels, return_inverse=True)
        return self._ask("predict_quantiles", history, steps, future, alpha=distinct.tolist())[:, places]


@saved("foreign")
@dataclass(frozen=True)
class ForeignModel(AskedModel):
    forecaster: BaseForecaster
    steps: Ints
    fixed_steps: Ints | None  # This is the only horizon that the forecaster accepts, if it needs fh in fit.
    seen: int
    follows_updates: bool | None = None  # This is the result of ``probe``, which is unknown until the first update.
    weights: dict[Place, str] | None = None

    def replay(self, history: History) -> ForeignModel:
        model = ForeignLearner(self.forecaster)._learn(history, self.steps)
        assert isinstance(model, ForeignModel)
        return replace(model, follows_updates=self.follows_updates)

    def advance(self, history: History) -> ForeignModel:
        """Update the forecaster if ``probe`` shows that its ``update`` uses new data, and otherwise refit it."""
        if len(history) == self.seen:
            return self
        follows = self.probe(history) if self.follows_updates is None else self.follows_updates
        return replace(self._updated(history, self.seen) if follows else self.replay(history), follows_updates=follows)

    def _updated(self, history: History, start: int) -> ForeignModel:
        forecaster = self.copied()
        with filters_kept:
            forecaster.update(**_arguments(history.window(start, len(history))), update_params=False)
        return replace(self, forecaster=forecaster, seen=len(history))

    def probe(self, history: History) -> bool:
        """Test whether the forecaster's ``update`` takes in new rows and also remembers the old rows.

        The tags cannot tell, because many forecasters claim to update and only move their cutoff.
        """
        if any(isinstance(part, BaseForecaster) for part in self.forecaster.get_params().values()):
            return False  # In a composite, a component that updates could hide another component that does not.
        steps = np.array([1]) if self.fixed_steps is None else self.fixed_steps
        past, size = history.head(self.seen), magnitude(history.y[: self.seen])

        def forecast(rows: int, factor: float, start: int) -> Floats:
            """Forecast after synthetic rows, so that the result does not depend on how the real rows arrive."""
            X = past.X and padded(past.X, self.seen, self.seen + rows + steps[-1])
            y = AppendOnlyArray(np.append(past.y, np.full(rows, factor * size)))
            longer = replace(past, targets=y, X=X and X.window(0, len(y)))
            return self._updated(longer, start).forecast(longer, steps, X and X.window(len(y), len(X.rows)))

        try:
            with quiet():
                many = min(self.seen, 500)
                reaction = forecast(many, 2.0, self.seen) - forecast(many, 0.1, self.seen)
                # The forecaster must also remember the old rows without being sent them again.
                forgotten = forecast(1, 2.0, self.seen) - forecast(1, 2.0, 0)
        except Exception:
            return False
        return bool(np.abs(forgotten).max() <= 1e-8 * size < np.abs(reaction).max())

    def _ask(self, method: str, history: History, steps: Ints, future: Covariates | None, **options: object) -> Floats:
        # Some forecasters return consecutive steps, whichever steps they are asked for. All the steps up to the last
        # are therefore requested, unless the horizon was fixed in fit.
        asked = np.arange(1, steps[-1] + 1) if self.fixed_steps is None else self.fixed_steps
        check_steps(steps, asked)

        def answer(X: Covariates | None) -> Floats:
            result = self._call(
                method, fh=ForecastingHorizon(asked), X=X and safe_timestamps(X.frame(), history), **options
            )
            return np.asarray(result, dtype=float).reshape(len(asked), -1)[np.searchsorted(asked, steps)]

        if future is None or history.X is None:
            return answer(None)
        future, given = future_rows(future, history, steps, asked)
        if given.all():
            return answer(future)
        # Some forecasters read X by position, whatever their tags say. The missing rows of X are filled in two
        # different ways, and the forecast depends on those rows if the two results differ.
        rows = np.where(given[:, None], future.rows.values, history.X.rows.values[-1])
        other = rows.copy()
        for j in set(range(rows.shape[1])) - set(dict(future.labelled)):
            other[~given, j] += magnitude(history.X.rows.values[:, j].astype(float))
        for j, _ in future.labelled:
            other[~given, j] = next(
                (label for label in history.X.rows.values[:, j] if label != rows[~given][0, j]), rows[0, j]
            )
        first, second = answer(future.with_rows(rows)), answer(future.with_rows(other))
        if not np.allclose(first, second, rtol=1e-9, atol=0, equal_nan=True):
            raise ValueError(
                f"X has no value for {history.label(len(history) + np.argmin(given))}, which the forecast depends on. "
                "Give X a row for every timestamp up to the end of the horizon"
            )
        return first

    def fitted(self, history: History) -> Floats:
        fh = ForecastingHorizon(np.arange(1 - len(history), 1))
        predicted = self._call("predict", fh=fh, X=_arguments(history)["X"])
        values = np.array(predicted, dtype=float).ravel()
        # Start-up predictions are artefacts, and become NaN. They are the first d + D * sp predictions of an ARIMA, and
        # a first prediction that only repeats the first value.
        values[: self._differences()] = np.nan
        if values[0] == history.y[0]:
            values[0] = np.nan
        return values

    def _differences(self) -> int:
        count = 0
        for name, value in self.forecaster.get_params().items():
            if name.endswith("order") and isinstance(value, tuple | list) and len(value) in (3, 4):
                count += value[1] * (value[3] if len(value) == 4 else 1)
        return count


def padded(future: Covariates, needed: int, asked: int) -> Covariates:
    """Return the first ``needed`` rows of X, with the last one repeated up to ``asked`` rows for a fixed horizon."""
    rows = future.rows.values[:needed]
    return future.with_rows(np.concatenate([rows, np.repeat(rows[-1:], asked - needed, axis=0)]))


def check_steps(steps: Ints, offered: Ints) -> None:
    if not np.isin(steps, offered).all():
        raise ValueError(f"it was fitted for the steps {offered.tolist()}, and cannot forecast {steps.tolist()}")


def future_rows(future: Covariates, history: History, steps: Ints, asked: Ints) -> tuple[Covariates, Flags]:
    """Return X up to the last step in ``asked``, and a mask of the rows that were given.

    An error is raised if X has no row for one of ``steps``.
    """
    future = padded(future, steps[-1], asked[-1])
    given = ~pd.isna(future.rows.values).all(axis=1)
    if not given[steps - 1].all():
        timestamp = history.label(len(history) - 1 + steps[~given[steps - 1]][0])
        raise ValueError(f"X has no value for {timestamp}. Give X a row for every timestamp of the horizon")
    return future, given
