"""Any sktime forecaster, behind the array-level interface of our own."""

from __future__ import annotations

import copy
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from skcombine._core.arrays import Floats, Ints, Ledger, magnitude
from skcombine._core.checks import is_integer
from skcombine._core.history import Drivers, History
from skcombine._core.model import Model


def _safe_stamps(data: Any, history: History) -> Any:
    """sktime's forecasters miscount steps across clock changes, so they get stamps without a zone.

    Those are the local clock's where that is regular, and otherwise UTC's.
    """
    axis = history.axis
    if axis.zone is None:
        return data
    year = axis.index(0, 1)[0].year
    offsets = {pd.Timestamp(year, month, 15, 12, tz=axis.zone).utcoffset() for month in (1, 7)}
    if axis.kind == "calendar":
        stamps = data.index.tz_localize(None)
    else:
        stamps = data.index.tz_convert(None) + (offsets.pop() if len(offsets) == 1 else pd.Timedelta(0))
    return data.set_axis(pd.DatetimeIndex(stamps, freq=axis.offset))


def _arguments(history: History) -> dict[str, Any]:
    X = history.X and _safe_stamps(history.X.frame(), history)
    return {"y": _safe_stamps(history.series(), history), "X": X}


@dataclass(frozen=True)
class ForeignLearner:
    """Gives an sktime forecaster the hooks of ``Forecaster``."""

    forecaster: BaseForecaster
    _backtest_origins = 10
    _backtest_in_one_pass = False

    def _check_params(self) -> None:
        """sktime's forecasters check theirs in ``fit``."""

    def _min_points(self, history: History, steps: Ints) -> int:
        """A guess from common parameter names, never more than the series can give."""
        horizon, needed = int(steps.max(initial=1)), 3
        for name, value in self.forecaster.get_params().items():
            if is_integer(value):
                guesses = {"sp": 2 * value, "window_length": value + horizon + 1}
                needed = max(needed, guesses.get(name.rpartition("__")[2], 0))
        return max(min(needed, len(history) - 1), 1)

    def _learn(self, history: History, steps: Ints) -> ForeignModel:
        fixed_steps = steps if self.forecaster.get_tag("requires-fh-in-fit") else None
        fh = ForecastingHorizon(steps) if len(steps) else None
        fitted = self.forecaster.clone().fit(**_arguments(history), fh=fh)
        return ForeignModel(fitted, steps, fixed_steps, len(history))

    def _relearn(self, model: ForeignModel, history: History, steps: Ints) -> ForeignModel:
        return model.replay(history)

    def _fitted_clone(self, model: ForeignModel, history: History, steps: Ints) -> BaseForecaster:
        return copy.deepcopy(model.forecaster)


@dataclass(frozen=True)
class ForeignModel(Model):
    forecaster: BaseForecaster
    steps: Ints
    fixed_steps: Ints | None  # the only horizon that it accepts, if it has one
    seen: int
    follows_updates: bool | None = None  # unknown until the first update

    def replay(self, history: History) -> ForeignModel:
        return replace(
            ForeignLearner(self.forecaster)._learn(history, self.steps), follows_updates=self.follows_updates
        )

    def advance(self, history: History) -> ForeignModel:
        """Update a forecaster that is seen to take in new data, and refit any other."""
        if len(history) == self.seen:
            return self
        follows = self._probe(history) if self.follows_updates is None else self.follows_updates
        return replace(self._updated(history, self.seen) if follows else self.replay(history), follows_updates=follows)

    def _updated(self, history: History, start: int) -> ForeignModel:
        forecaster = copy.deepcopy(self.forecaster)
        forecaster.update(**_arguments(history.window(start, len(history))), update_params=False)
        return replace(self, forecaster=forecaster, seen=len(history))

    def _probe(self, history: History) -> bool:
        """Whether ``update`` works. Tags cannot tell: many forecasters claim it and only move their cutoff."""
        if any(isinstance(part, BaseForecaster) for part in self.forecaster.get_params().values()):
            return False  # one stale part could hide behind a part that follows
        steps = np.array([1]) if self.fixed_steps is None else self.fixed_steps
        past, size = history.head(self.seen), magnitude(history.y[: self.seen])

        def forecast(rows: int, factor: float, start: int) -> Floats:
            """After made-up rows, so that the verdict does not depend on how the real ones arrive."""
            X = past.X and _padded(past.X, self.seen, self.seen + rows + steps[-1])
            y = Ledger(np.append(past.y, np.full(rows, factor * size)))
            longer = replace(past, targets=y, X=X and X.window(0, len(y)))
            return self._updated(longer, start).forecast(longer, steps, X and X.window(len(y), len(X.rows)))

        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                many = min(self.seen, 500)
                reaction = forecast(many, 2.0, self.seen) - forecast(many, 0.1, self.seen)
                # It must also remember the old rows without being sent them again.
                forgotten = forecast(1, 2.0, self.seen) - forecast(1, 2.0, 0)
        except Exception:
            return False
        return bool(np.abs(forgotten).max() <= 1e-8 * size < np.abs(reaction).max())

    def _ask(self, method: str, history: History, steps: Ints, future: Drivers | None, **options: Any) -> Floats:
        asked = steps if self.fixed_steps is None else self.fixed_steps
        if not np.isin(steps, asked).all():
            raise ValueError(f"it was fitted for the steps {asked.tolist()}, and cannot forecast {steps.tolist()}")
        X = None
        if future is not None:
            X = _safe_stamps(_padded(future, steps[-1], asked[-1]).frame(), history)
            if (absent := X.isna().all(axis=1).to_numpy())[steps - 1].any():
                stamp = history.label(len(history) - 1 + steps[absent[steps - 1]][0])
                raise ValueError(f"X has no value for {stamp}. Give X a row for every stamp of the horizon")
            X = X[~absent] if absent.any() else X
        # predict stores the horizon, so it works on a shallow copy.
        result = getattr(copy.copy(self.forecaster), method)(fh=ForecastingHorizon(asked), X=X, **options)
        return np.asarray(result, dtype=float).reshape(len(asked), -1)[np.searchsorted(asked, steps)]

    def forecast(self, history: History, steps: Ints, future: Drivers | None) -> Floats:
        return self._ask("predict", history, steps, future)[:, 0]

    def quantiles(self, history: History, steps: Ints, future: Drivers | None, levels: Floats) -> Floats:
        distinct, places = np.unique(levels, return_inverse=True)
        return self._ask("predict_quantiles", history, steps, future, alpha=distinct.tolist())[:, places]

    def fitted(self, history: History) -> Floats:
        fh = ForecastingHorizon(np.arange(1 - len(history), 1))
        predicted = copy.copy(self.forecaster).predict(fh=fh, X=_arguments(history)["X"])
        values = np.array(predicted, dtype=float).ravel()
        # Start-up values are artefacts: an ARIMA's first d, and a first value that is merely echoed.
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


def _padded(future: Drivers, needed: int, asked: int) -> Drivers:
    """The first ``needed`` rows, with the last of them repeated up to ``asked``, for a fixed horizon."""
    rows = future.rows.values[:needed]
    return replace(future, rows=Ledger(np.concatenate([rows, np.repeat(rows[-1:], asked - needed, axis=0)])))
