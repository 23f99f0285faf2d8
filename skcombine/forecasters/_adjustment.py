"""Seasonal adjustment and power transforms, shared by the quick automatic models."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from skcombine._core.arrays import Floats, Ints
from skcombine._core.history import Drivers, History
from skcombine._core.model import RecursiveModel, spread
from skcombine._core.saving import saved
from skcombine.forecasters._maths.seasonal import decompose

RECENT = 1.18  # how much more a year's season counts than the year's before


@saved("adjustment")
@dataclass(frozen=True)
class Adjustment:
    """Takes the season out, brings the series to unit size and raises it to a power; and the reverse."""

    effects: Floats
    relative: bool
    unit: float
    power: float

    @classmethod
    def fit(cls, history: History, period: int, power: float) -> Adjustment:
        y, effects, relative = history.y, np.zeros(1), False
        if period > 1 and len(y) >= 2 * period:
            season = decompose(y, period, True, RECENT) if y.min() > 0 else None
            # Dividing by an index near zero would blow up the noise, unless logs follow.
            relative = season is not None and season.effects.min() > (-1 if power == 0 else -0.95)
            if season is None or not relative:
                season = decompose(y, period, False, RECENT)
            effects = season.effects if season.p_value < 0.1 and (relative or power) else effects
        return cls(effects, relative, float(np.abs(y).mean()) or 1.0, float(power))

    def forward(self, history: History, start: int = 0) -> Floats:
        y = history.y[start:]
        if self.power == 0 and (y <= 0).any():
            row = start + int(np.argmax(y <= 0))
            raise ValueError(
                f"power=0 takes logs, which need positive values, but y is {history.y[row]:g} at "
                f"{history.label(row)}. Use power=0.5 or 1."
            )
        effects = self.effects[np.arange(start, len(history)) % len(self.effects)]
        values = (y / (1 + effects) if self.relative else y - effects) / self.unit
        if self.power == 1:
            return values
        return np.log(values) if self.power == 0 else np.sign(values) * np.abs(values) ** self.power

    def backward(self, values: Floats, rows: Ints) -> Floats:
        """``values`` has ``rows`` along its first axis."""
        if self.power != 1:
            values = np.exp(values) if self.power == 0 else np.sign(values) * np.abs(values) ** (1 / self.power)
        effects = self.effects[rows % len(self.effects)]
        values = self.unit * values.T
        return (values * (1 + effects) if self.relative else values + effects).T


class AdjustedModel(RecursiveModel):
    """A model of the adjusted series. A subclass gives ``path`` and ``scales`` on that scale."""

    adjustment: Adjustment
    freedom: int

    def path(self, history: History, horizon: int) -> Floats:
        raise NotImplementedError

    def scales(self, horizon: int) -> Floats:
        """Standard errors of the steps 1 to ``horizon``."""
        raise NotImplementedError

    def restored(self, predicted: Floats, start: int) -> Any:
        return self.adjustment.backward(predicted, np.arange(start, start + len(predicted)))

    def forecast(self, history: History, steps: Ints, future: Drivers | None) -> Floats:
        return self.adjustment.backward(self.path(history, steps[-1])[steps - 1], len(history) - 1 + steps)

    def quantiles(self, history: History, steps: Ints, future: Drivers | None, levels: Floats) -> Floats:
        values = spread(
            self.path(history, steps[-1])[steps - 1], self.scales(steps[-1])[steps - 1], levels, self.freedom
        )
        return self.adjustment.backward(values, len(history) - 1 + steps)
