"""Components that move the level of demand. In every component, ``affected`` has shape (series, 1)."""

from __future__ import annotations

import numpy as np

from skcombine._core.data.arrays import Flags
from skcombine.datasets._simulation._demand import Demand
from skcombine.datasets._simulation._sampler import smooth_exponentially


def add_random_walk(demand: Demand, affected: Flags) -> None:
    sampler = demand.sampler
    shocks = sampler.draw_autoregression(sampler.draw_scalar(0.05, 0.7), heavy_tails=True)
    yearly_size = demand.volatility**0.8 * sampler.draw_log_uniform(0.1, 1.6)
    demand.log_mean += affected * yearly_size * np.cumsum(shocks, axis=1) / np.sqrt(demand.clock.year)


def add_trend(demand: Demand, affected: Flags) -> None:
    """Add growth at a yearly rate that wanders. In some series it is linear, so that the rate falls as they grow."""
    sampler, year = demand.sampler, demand.clock.year
    wandering = sampler.draw_smooth(year * sampler.draw_scalar(0.3, 10)) * sampler.draw_log_uniform(0.005, 0.15)
    growth = np.cumsum(0.03 + 0.04 * sampler.draw_normal() + wandering, axis=1) / year
    linear = np.sign(growth) * np.log(1 + np.abs(growth))
    demand.log_mean += affected * np.where(sampler.draw_flags(0.5), linear, growth)


def add_level_steps(demand: Demand, affected: Flags) -> None:
    """Add a few sudden and lasting changes of level, which do not go on growing."""
    sampler = demand.sampler
    has_step = sampler.draw_events(sampler.draw_log_uniform(0.5, 5) / sampler.n_rows, sampler.n_rows)
    size = np.minimum(demand.volatility**0.6 * sampler.draw_log_uniform(0.4, 6), 1.2)
    steps = np.zeros(has_step.shape)
    steps[has_step] = sampler.rng.standard_normal(has_step.sum())
    demand.log_mean += affected * size * np.cumsum(steps, axis=1)


def add_fluctuations(demand: Demand, affected: Flags) -> None:
    """Add departures from the level that die away, on several time scales."""
    sampler, clock = demand.sampler, demand.clock
    shortest, longest = (0.04, 30) if clock.is_sub_daily else (0.3, 30 if clock.shows_days else 8)
    # Calm spells alternate with turbulent ones.
    turbulence = np.exp(sampler.draw_uniform(0, 0.5) * sampler.draw_smooth(clock.day * sampler.draw_scalar(4, 40)))
    for _ in range(sampler.rng.integers(1, 4) + clock.is_sub_daily):
        half_life = clock.day * sampler.draw_scalar(shortest, longest)
        if sampler.rng.random() < ((0.85 if demand.is_aggregate else 0.4) if clock.is_sub_daily else 0.15):
            path = sampler.draw_smooth(half_life)
        else:
            path = sampler.draw_autoregression(half_life, heavy_tails=sampler.rng.random() < 0.5)
        demand.log_mean += affected * demand.volatility * sampler.draw_log_uniform(0.14, 0.9) * turbulence * path


def add_daily_shocks(demand: Demand, affected: Flags) -> None:
    """Give each day a level and a height of its peaks that carry over to the next days, as a day-ahead market does."""
    sampler, clock = demand.sampler, demand.clock
    levels, heights = (
        clock.to_rows(sampler.draw_autoregression(sampler.draw_scalar(0.5, 12), None, True, len(clock.days)))
        for _ in range(2)
    )
    daytime = np.maximum(np.cos(2 * np.pi * (clock.local - sampler.draw_uniform(0.4, 0.75))) + 0.4, 0)
    shocks = smooth_exponentially(levels + sampler.draw_uniform(0, 1.5) * heights * daytime, clock.day / 16)
    demand.log_mean += affected * demand.volatility * sampler.draw_log_uniform(0.2, 1.2) * shocks


def add_disruptions(demand: Demand, affected: Flags) -> None:
    """Add rare shocks, such as storms or strikes, which set in quickly and from which demand recovers."""
    sampler, clock = demand.sampler, demand.clock
    rate = sampler.draw_scalar(0.003, 0.04) / clock.day
    onsets = sampler.draw_events(rate, sampler.n_rows) * (sampler.rng.standard_normal(sampler.n_rows) - 0.5)
    recovery = max(clock.day * sampler.draw_scalar(0.1, 3), 0.3)
    path = smooth_exponentially(onsets * (np.arange(sampler.n_rows) > 0), recovery) / (1 - 0.5 ** (1 / recovery))
    size = demand.volatility**0.5 * sampler.draw_log_uniform(0.3, 2)
    demand.log_mean += affected * size * smooth_exponentially(path, clock.day * 0.05)


def add_launches(demand: Demand, affected: Flags) -> None:
    """Start some series late. Their demand then ramps up, or begins with a burst that fades."""
    sampler, rng = demand.sampler, demand.sampler.rng
    launch = sampler.n_rows * rng.random((sampler.n_series, 1)) * (sampler.n_series > 1 or rng.random() * 0.5)
    age = np.arange(sampler.n_rows) - np.floor(launch)
    fading = np.exp(-(np.maximum(age, 0) + 1) / (sampler.n_rows * sampler.draw_log_uniform(0.003, 0.2)))
    ramp = 1 + fading * rng.choice([-1, -1, -0.5, 0, 1], size=launch.shape)
    is_new = affected & ((rng.random(launch.shape) < 0.4) | (sampler.n_series == 1))
    demand.gate *= np.where(is_new, ramp * (age >= 0), 1)


def add_declines(demand: Demand, affected: Flags) -> None:
    """End the life of some series, at once or by degrees."""
    sampler, rng = demand.sampler, demand.sampler.rng
    start = sampler.n_rows * rng.uniform(0.3, 1.5, (sampler.n_series, 1))
    since = np.maximum(np.arange(sampler.n_rows) - start, 0)
    demand.gate *= np.where(affected, np.exp(-since / (sampler.n_rows * sampler.draw_log_uniform(0.002, 0.2))), 1)
