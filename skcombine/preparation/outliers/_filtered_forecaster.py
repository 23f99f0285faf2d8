"""Any model, on a series without its outliers, and with a floor at zero."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.data.history import Covariates, History
from skcombine._core.model.base import Model, Wrapper, unwrapped
from skcombine._core.model.capabilities import InputCapabilities
from skcombine._core.storage.saving import saved
from skcombine._sktime.forecaster import Forecaster
from skcombine.preparation.outliers._detection import OutlierDetection, OutlierDetector, anomaly_table


@saved("screened")
@dataclass(frozen=True)
class OutlierFilteredModel(Wrapper):
    inner: Model
    detection: OutlierDetection | None  # With None, every reading is kept.
    non_negative: bool  # No reading that was kept has been negative.
    seen: int

    def shown(self, history: History) -> History:
        return history if self.detection is None else history.showing(self.detection.values)

    def advance(self, history: History) -> Model:
        if self.detection is None:
            return self._moved(history, None, self.seen)
        return self._moved(history, *self.detection.advanced(history))

    def replay(self, history: History) -> Model:
        return self._moved(history, self.detection and self.detection.detector.on(history), 0)

    def _moved(self, history: History, detection: OutlierDetection | None, unchanged: int) -> Model:
        shown = replace(self, detection=detection).shown(history)
        inner = self.inner
        if detection is not None and (changes := detection.level_shifts()) != self.detection.level_shifts():  # type: ignore[union-attr]
            inner, unchanged = inner.with_level_shifts(changes), 0
        inner = inner.advance(shown) if unchanged == self.seen else inner.replay(shown)
        non_negative = (self.non_negative or not unchanged) and not (shown.y[unchanged:] < 0).any()
        return OutlierFilteredModel(inner, detection, non_negative, len(history))

    def forecasts_from(self, history: History, ends: Ints, horizon: int, future: Covariates | None) -> Floats | None:
        if self.detection is not None or (self.non_negative and (history.y[self.seen :] < 0).any()):
            return None  # The outliers, or the floor at zero, may change from one origin to the next.
        table = self.inner.forecasts_from(history, ends, horizon, future)
        return None if table is None else self.apply_bounds(table, history)

    def apply_bounds(self, values: Floats, history: History) -> Floats:
        # A backtest in one pass does not move the model on, so there may be rows that it has not seen.
        has_floor = self.non_negative and (len(history) == self.seen or not (history.y[self.seen :] < 0).any())
        return np.maximum(values, 0) if has_floor else values

    def forecast(self, history: History, steps: Ints, future: Covariates | None) -> Floats:
        return self.apply_bounds(super().forecast(history, steps, future), history)

    def quantiles(self, history: History, steps: Ints, future: Covariates | None, levels: Floats) -> Floats:
        return self.apply_bounds(super().quantiles(history, steps, future, levels), history)

    def forecast_and_quantiles(
        self, history: History, steps: Ints, future: Covariates | None, levels: Floats
    ) -> tuple[Floats, Floats]:
        point, quantiles = self.inner.forecast_and_quantiles(self.shown(history), steps, future, levels)
        return self.apply_bounds(point, history), self.apply_bounds(quantiles, history)

    def fitted(self, history: History) -> Floats:
        return self.apply_bounds(super().fitted(history), history)

    def outliers(self) -> OutlierDetection | None:
        return self.detection

    def set_aside(self) -> Ints:
        return super().set_aside() if self.detection is None else self.detection.aside


class OutlierFilteredForecaster(Forecaster):
    """A forecaster whose ``_estimate`` sees NaN in place of suspect readings."""

    _input = InputCapabilities(gaps="skipped")
    outliers: str

    def _detector(self, history: History) -> OutlierDetector:
        return OutlierDetector(self._season(history), self._calendar(history))

    def _learn(self, history: History, steps: Ints) -> Model:
        detector = self._detector(history) if self.outliers == "auto" else None
        detection = None if detector is None else detector.on(history)
        shown = history if detection is None else history.showing(detection.values)
        inner = super()._learn(shown, steps)
        if detection is not None and (changes := detection.level_shifts()):
            told = inner.with_level_shifts(changes)
            inner = inner if told is inner else told.replay(shown)
        return OutlierFilteredModel(inner, detection, not (shown.y < 0).any(), len(history))

    @property
    def anomalies_(self) -> pd.DataFrame:
        """Each reading that stands set aside: its ``value``, what was ``expected``, its ``kind`` and the ``action``."""
        if self._is_many():
            return self._per_series(lambda one: one.anomalies_)
        return anomalies_of(self._wrapped_model, self._history)


def anomalies_of(model: Model, history: History) -> pd.DataFrame:
    while model.outliers() is None and isinstance(model, Wrapper):
        history, model = model.shown(history), model.inner
    detection = model.outliers()
    table = anomaly_table(history) if detection is None else detection.report(history)
    core, shown = unwrapped(model, history)
    of_X = core.suspect_covariates(shown)
    return pd.concat([table, *of_X] if len(table) else of_X).sort_index(kind="stable") if of_X else table
