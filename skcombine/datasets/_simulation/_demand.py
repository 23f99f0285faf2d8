"""A panel while it is being simulated."""

from __future__ import annotations

import numpy as np

from skcombine._core.data.arrays import Cells, Flags, Floats
from skcombine.datasets._simulation._clock import Clock
from skcombine.datasets._simulation._sampler import Sampler


class Demand:
    """The state that the components change. Arrays have the shape (series, rows) unless a comment says otherwise.

    The expected demand is ``link(log_mean) * gate``. The first components add to ``log_mean`` or multiply ``gate``.
    ``draw_values`` then turns them into ``values``, which the remaining components change directly.
    """

    def __init__(self, sampler: Sampler, clock: Clock, holidays: dict[int, str]) -> None:
        self.sampler, self.clock, self.holidays = sampler, clock, holidays
        shape = (sampler.n_series, sampler.n_rows)
        # The typical relative size of a series' changes, with shape (series, 1). Most components scale with it.
        self.volatility: Floats = sampler.draw_log_uniform(0.01, 0.35)
        # The sum of many customers' demand, such as a city's load, moves smoothly and has little noise.
        self.is_aggregate = sampler.rng.random() < (0.55 if clock.is_sub_daily else 0.2)
        if self.is_aggregate:
            self.volatility = sampler.draw_log_uniform(0.008, 0.12)
        self.log_mean: Floats = np.zeros(shape)
        self.gate: Floats = np.ones(shape)
        self.values: Floats = np.zeros(shape)
        self.is_closed: Flags = np.zeros(shape, dtype=bool)
        # How far each day is a day of rest because of a holiday, from 0 to 1, with shape (series, days).
        self.rest: Floats = np.zeros((sampler.n_series, len(clock.days)))
        self.covariates: dict[str, Cells] = {}

    def close(self, is_closed: Flags) -> None:
        """Set demand to zero in these rows."""
        self.is_closed |= is_closed
        self.gate *= ~is_closed

    def record(self, name: str, values: Cells) -> None:
        """Offer these values to a forecaster as a column of X."""
        self.covariates[name] = np.broadcast_to(values, self.log_mean.shape)
