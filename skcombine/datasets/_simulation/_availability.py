"""Components that stop sales for a while."""

from __future__ import annotations

import numpy as np

from skcombine._core.data.arrays import Flags
from skcombine.datasets._simulation._demand import Demand


def add_closed_weekdays(demand: Demand, affected: Flags) -> None:
    """Close on Sundays, on weekends, or on one other day of the week. Some series then open on rare occasions."""
    sampler, clock = demand.sampler, demand.clock
    weekdays, choice = clock.to_rows(clock.weekdays), sampler.draw_uniform(0, 1)
    other_day = sampler.rng.integers(6, size=choice.shape)
    is_closed = np.where(choice < 0.5, weekdays == 6, np.where(choice < 0.75, weekdays >= 5, weekdays == other_day))
    is_exception = clock.to_rows(sampler.draw_events(0.04, len(clock.days))) & sampler.draw_flags(0.3)
    demand.close(affected & is_closed & ~is_exception)
    if sampler.rng.random() < 0.15:
        demand.record("open", ~demand.is_closed * 1.0)


def add_opening_hours(demand: Demand, affected: Flags) -> None:
    sampler = demand.sampler
    hours = np.round(demand.clock.local % 1 * 24, 6) % 24
    opens, closes = np.round(sampler.draw_uniform(5, 11)), np.round(sampler.draw_uniform(16, 23))
    demand.close(affected & ((hours < opens) | (hours >= closes)))


def add_stock_outs(demand: Demand, affected: Flags) -> None:
    """Set sales to zero for spells of random length, during which the item is out of stock or the site is shut."""
    sampler, clock = demand.sampler, demand.clock
    half_life = clock.day * sampler.draw_scalar(1, 60 if clock.shows_days else 12)
    is_out = affected & (sampler.draw_smooth(half_life, 0.1) < -sampler.draw_uniform(1.1, 2.5))
    demand.gate *= ~is_out
    if sampler.rng.random() < 0.15:
        demand.record("in_stock", ~is_out * 1.0)


def add_standing_orders(demand: Demand, affected: Flags) -> None:
    """Concentrate demand in an order that comes at a fixed interval, and that may now and then be missed."""
    sampler, rng = demand.sampler, demand.sampler.rng
    intervals = [2, 3, 10, 14, 14, 21, 28, 30] if demand.clock.shows_days else [2, 2, 3, 4, 5, 6, 8]
    interval = rng.choice(intervals, size=affected.shape)
    is_due = (np.arange(sampler.n_rows) + rng.integers(30, size=affected.shape)) % interval == 0
    is_due &= rng.random(is_due.shape) > sampler.draw_uniform(-0.2, 0.2)
    between = sampler.draw_uniform(-0.8, 0.8).clip(0)
    demand.gate *= np.where(affected, between + is_due * (1 - between) * interval, 1)
