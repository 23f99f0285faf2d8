"""The network of an ``AutoCombiner`` that was saved in format 2, where it stood beside the combination and not in it.

Nothing makes one any more. It is kept so that such a model forecasts as it did, until an update estimates it anew.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skcombine._core.data.arrays import Floats
from skcombine._core.model.base import Model
from skcombine._core.model.questions import Request
from skcombine._core.runtime.warnings import collecting
from skcombine._core.storage.saving import saved


@saved("blend")
@dataclass(frozen=True)
class Blend:
    network: Model
    share: float  # This is the network's weight.
    stretch: tuple[float, float]  # These scale the prediction intervals, below and above the median.

    def apply(
        self, request: Request, point: Floats, quantiles: Floats, levels: Floats, floor: float
    ) -> tuple[Floats, Floats]:
        """Mix the combination's forecast and quantiles with the network's. The last of the levels is the median."""
        with collecting():  # The combination's own members say what X lacks.
            own_point, own_quantiles = self.network.forecast_and_quantiles(*request[:3], levels)
        mixed = quantiles + self.share * (np.maximum(own_quantiles, floor) - quantiles)
        offsets = mixed - mixed[:, -1:]
        mixed = np.maximum(mixed[:, -1:] + offsets * np.where(offsets < 0, *self.stretch), floor)
        return point + self.share * (np.maximum(own_point, floor) - point), mixed
