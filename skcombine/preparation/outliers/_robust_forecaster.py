"""Any model behind the screen for suspect readings, and above a floor at zero."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.data.calendar import Calendar
from skcombine._core.data.history import Drivers, History
from skcombine._core.model.base import Model, Wrapper, unwrapped
from skcombine._core.model.learner import Needs
from skcombine._core.storage.saving import saved
from skcombine._sktime.forecaster import Forecaster
from skcombine.preparation.outliers._detection import Screen, Screening, anomaly_table


@saved("screened")
@dataclass(frozen=True)
class ScreenedModel(Wrapper):
    inner: Any
    screening: Screening | None  # None keeps every reading
    non_negative: bool  # no reading that was kept has been negative
    seen: int

    def shown(self, history: History) -> History:
        return history if self.screening is None else history.showing(self.screening.values)

    def advance(self, history: History) -> Model:
        if self.screening is None:
            return self._moved(history, None, self.seen)
        return self._moved(history, *self.screening.advanced(history))

    def replay(self, history: History) -> Model:
        return self._moved(history, self.screening and self.screening.screen.on(history), 0)

    def _moved(self, history: History, screening: Screening | None, unchanged: int) -> Model:
        shown = replace(self, screening=screening).shown(history)
        inner = self.inner
        if screening is not None and (changes := screening.level_changes()) != self.screening.level_changes():  # type: ignore[union-attr]
            inner, unchanged = inner.told_of(changes), 0
        inner = inner.advance(shown) if unchanged == self.seen else inner.replay(shown)
        non_negative = (self.non_negative or not unchanged) and not (shown.y[unchanged:] < 0).any()
        return ScreenedModel(inner, screening, non_negative, len(history))

    def forecasts_from(self, history: History, ends: Ints, horizon: int) -> Floats | None:
        if self.screening is not None or (self.non_negative and (history.y[self.seen :] < 0).any()):
            return None  # its verdicts, or its floor, may change on the way
        table = self.inner.forecasts_from(history, ends, horizon)
        return None if table is None else self._floored(table)

    def _floored(self, values: Floats) -> Floats:
        return np.maximum(values, 0) if self.non_negative else values

    def forecast(self, history: History, steps: Ints, future: Drivers | None) -> Floats:
        return self._floored(super().forecast(history, steps, future))

    def quantiles(self, history: History, steps: Ints, future: Drivers | None, levels: Floats) -> Floats:
        return self._floored(super().quantiles(history, steps, future, levels))

    def fitted(self, history: History) -> Floats:
        return self._floored(super().fitted(history))

    def set_aside(self) -> Ints:
        return super().set_aside() if self.screening is None else self.screening.aside


class ScreenedForecaster(Forecaster):
    """A forecaster whose ``_estimate`` sees NaN in place of suspect readings."""

    _needs = Needs(gaps="skipped")
    outliers: str

    def _screen(self, history: History) -> Screen:
        return Screen(self._season(history), Calendar.for_series(getattr(self, "holidays", None), history))

    def _learn(self, history: History, steps: Ints) -> Model:
        screen = self._screen(history) if self.outliers == "auto" else None
        screening = None if screen is None else screen.on(history)
        shown = history if screening is None else history.showing(screening.values)
        inner = super()._learn(shown, steps)
        if screening is not None and (changes := screening.level_changes()):
            told = inner.told_of(changes)
            inner = inner if told is inner else told.replay(shown)
        return ScreenedModel(inner, screening, not (shown.y < 0).any(), len(history))

    @property
    def anomalies_(self) -> pd.DataFrame:
        """Each reading that stands set aside: its ``value``, what was ``expected``, its ``kind`` and the ``action``."""
        if self._is_many():
            return self._per_series(lambda one: one.anomalies_)
        model = self._only_fit().model
        return anomalies_of(model, self._history)


def anomalies_of(model: Model, history: History) -> pd.DataFrame:
    while getattr(model, "screening", None) is None and isinstance(model, Wrapper):
        model, history = model.inner, model.shown(history)
    screening = getattr(model, "screening", None)
    table = anomaly_table(history) if screening is None else screening.report(history)
    core, shown = unwrapped(model, history)
    of_X = core.suspect_drivers(shown)
    return pd.concat([table, *of_X] if len(table) else of_X).sort_index(kind="stable") if of_X else table
