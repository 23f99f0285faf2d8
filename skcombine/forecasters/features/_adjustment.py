"""Seasonal adjustment and power transforms, shared by the quick automatic models."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.data.history import Covariates, History
from skcombine._core.model.base import RecursiveModel, spread
from skcombine._core.storage.saving import saved
from skcombine.forecasters.features._maths_seasonal import decompose

_SEARCH_ROWS, _SEARCH_SEASONS = 1000, 10
_RECENT = 1.35  # how much more a year's season counts than the year's before


def search_start(count: int, period: int) -> int:
    """The first of the rows that parameters are estimated on. More would cost time, and tell of another era."""
    return max(count - max(_SEARCH_ROWS, _SEARCH_SEASONS * period), 0) // period * period


@saved("adjustment")
@dataclass(frozen=True)
class Adjustment:
    """Takes the season out, brings the series to unit size and raises it to a power; and the reverse."""

    effects: Floats  # a single zero where there is no season
    relative: bool
    unit: float
    power: float

    @classmethod
    def fit(cls, history: History, period: int, power: float) -> Adjustment:
        y, effects, relative = history.y, np.zeros(1), False
        if period > 1 and len(y) >= 2 * period:
            season = decompose(y, period, True, _RECENT) if y.min() > 0 else None
            # Dividing by an index near zero would blow up the noise, unless logs follow.
            relative = season is not None and season.effects.min() > (-1 if power == 0 else -0.95)
            if season is None or not relative:
                season = decompose(y, period, False, _RECENT)
            effects = season.effects if season.p_value < 0.1 and (relative or power) else effects
        return cls(effects, relative, float(np.abs(y).sum()) / len(y) or 1.0, float(power))

    def _effects_at(self, rows: Ints) -> Any:
        return self.effects[rows % len(self.effects)]

    def forward(self, history: History, start: int = 0) -> Floats:
        y = history.y[start:]
        if self.power == 0 and (y <= 0).any():
            row = start + int(np.argmax(y <= 0))
            raise ValueError(
                f"power=0 takes logs, which need positive values, but y is {history.y[row]:g} at "
                f"{history.label(row)}. Use power=0.5 or 1."
            )
        if len(self.effects) > 1:
            effects = self._effects_at(np.arange(start, len(history)))
            y = y / (1 + effects) if self.relative else y - effects
        values = y / self.unit
        if self.power == 1:
            return values
        return np.log(values) if self.power == 0 else np.sign(values) * np.abs(values) ** self.power

    def backward(self, values: Floats, rows: Ints) -> Floats:
        """``rows`` has the shape of ``values``, or one that broadcasts to it."""
        if self.power != 1:
            values = np.exp(values) if self.power == 0 else np.sign(values) * np.abs(values) ** (1 / self.power)
        if len(self.effects) == 1:
            return self.unit * values
        effects, values = self._effects_at(rows), self.unit * values
        return values * (1 + effects) if self.relative else values + effects


class AdjustedModel(RecursiveModel):
    """A model of the adjusted series. A subclass gives ``paths`` and ``scales`` on that scale."""

    adjustment: Adjustment
    freedom: int

    def paths(self, history: History, ends: Ints, horizon: int) -> Floats:
        """As ``forecasts_from``."""
        raise NotImplementedError

    def scales(self, horizon: int) -> Floats:
        """Standard errors of the steps 1 to ``horizon``."""
        raise NotImplementedError

    def restored(self, predicted: Floats, start: int) -> Any:
        return self.adjustment.backward(predicted, np.arange(start, start + len(predicted)))

    def forecasts_from(self, history: History, ends: Ints, horizon: int, future: Covariates | None) -> Floats:
        return self.adjustment.backward(self.paths(history, ends, horizon), ends[:, None] + np.arange(horizon))

    def _path(self, history: History, steps: Ints) -> Floats:
        return self.paths(history, np.array([len(history)]), steps[-1])[0][steps - 1]

    def forecast(self, history: History, steps: Ints, future: Covariates | None) -> Floats:
        return self.adjustment.backward(self._path(history, steps), len(history) - 1 + steps)

    def quantiles(self, history: History, steps: Ints, future: Covariates | None, levels: Floats) -> Floats:
        return self.forecast_and_quantiles(history, steps, future, levels)[1]

    def forecast_and_quantiles(
        self, history: History, steps: Ints, future: Covariates | None, levels: Floats
    ) -> tuple[Floats, Floats]:
        path, rows = self._path(history, steps), len(history) - 1 + steps
        values = spread(path, self.scales(steps[-1])[steps - 1], levels, self.freedom)
        return self.adjustment.backward(path, rows), self.adjustment.backward(values, rows[:, None])
