"""Components that repeat every year, month, week or day."""

from __future__ import annotations

import numpy as np

from skcombine._core.data.arrays import Flags, Floats
from skcombine.datasets._simulation._demand import Demand
from skcombine.datasets._simulation._sampler import Sampler

_SATURDAY, _SUNDAY = 5, 6


def add_yearly_season(demand: Demand, affected: Flags) -> None:
    """Add a shape over the year, with a few sharp peaks, whose size and form drift from year to year."""
    sampler, clock, rng = demand.sampler, demand.clock, demand.sampler.rng
    if clock.step_days > 27:
        period = max(round(clock.year), 2)
        slots, decay = np.arange(sampler.n_rows) % period, rng.uniform(0, 1.6)
    else:
        period, slots, decay = 365, clock.days_of_year, rng.uniform(0.8, 2.4)
    shape, change = sampler.draw_shape(period, decay), sampler.draw_shape(period, decay / 2 + 0.4)
    for _ in range(rng.poisson(0.8)):
        peak = period - 1 - period // 45 if rng.random() < 0.4 else rng.integers(period)  # Many peak before Christmas.
        until_peak = (peak - np.arange(period)) % period
        shape += (1.5 + 2 * sampler.draw_normal()) * np.exp(-until_peak / (period * sampler.draw_scalar(0.01, 0.06)))
    shape, change = shape[:, slots], change[:, slots]
    if period == 365:
        shape, change = clock.to_rows(shape), clock.to_rows(change)
    season = shape * (1 + sampler.draw_log_uniform(0.03, 0.3) * sampler.draw_smooth(2 * clock.year))
    season += sampler.draw_log_uniform(0.03, 0.4) * change * sampler.draw_smooth(3 * clock.year)
    size = demand.volatility**0.5 * sampler.draw_log_uniform(0.07, 1.0)
    demand.log_mean += affected * size * (_soften_midnights(demand, season) if clock.is_sub_daily else season)


def add_off_season(demand: Demand, affected: Flags) -> None:
    """Let demand all but vanish for the same part of every year."""
    sampler, clock = demand.sampler, demand.clock
    wave = np.cos(2 * np.pi * (clock.local / 365.25 + sampler.draw_uniform(0, 1))) - sampler.draw_uniform(-0.8, 0.4)
    share = 1 / (1 + np.exp(-wave * sampler.draw_log_uniform(4, 30)))
    demand.gate *= np.where(affected, share + sampler.draw_log_uniform(1e-4, 0.1), 1)


def add_days_of_month(demand: Demand, affected: Flags) -> None:
    """Add a shape over the month, as pay days and billing runs cause."""
    sampler, clock = demand.sampler, demand.clock
    shape = sampler.draw_shape(31, sampler.rng.uniform(0.8, 2), sampler.likeness)
    for _ in range(sampler.rng.integers(3)):
        since = (np.arange(31) - sampler.rng.choice([0, 0, 14, 24, 29])) % 31
        shape += 3 * np.exp(-since / sampler.draw_scalar(0.3, 4))
    size = demand.volatility * sampler.draw_log_uniform(0.2, 2)
    demand.log_mean += affected * size * clock.to_rows(shape[:, clock.days_of_month])


def add_period_lengths(demand: Demand, affected: Flags) -> None:
    """Make a month's demand follow its number of days, or of working days. A retail period has four weeks or five."""
    clock = demand.clock
    weekend_share = demand.sampler.draw_uniform(-0.5, 1.5).clip(0, 1)
    days = np.diff(clock.edges) * (1 - (1 - weekend_share) * clock.to_rows(clock.weekdays >= _SATURDAY))
    demand.log_mean += affected * np.log(days / days.mean(axis=1, keepdims=True))


def add_weekly_season(demand: Demand, affected: Flags) -> None:
    """Add an effect for each weekday. A holiday moves a day towards Sunday's effect."""
    sampler, clock = demand.sampler, demand.clock
    effects = sampler.draw_normal(7) * sampler.draw_log_uniform(0.04, 0.8)
    effects[:, _SATURDAY:] += 1.2 * sampler.draw_normal() - 0.6
    effects[:, _SUNDAY:] += 0.5 * sampler.draw_normal() - 0.3
    daily = effects[:, clock.weekdays] * (1 - demand.rest) + effects[:, _SUNDAY:] * demand.rest
    daily *= 1 + sampler.draw_log_uniform(0.03, 0.3) * sampler.draw_autoregression(90, length=len(clock.days))
    drift = sampler.draw_normal(7)[:, clock.weekdays] * sampler.draw_autoregression(90, length=len(clock.days))
    daily += sampler.draw_log_uniform(0.01, 0.2) * drift
    size = demand.volatility**0.35 * sampler.draw_log_uniform(0.05, 1.5 if not clock.is_sub_daily else 0.5)
    season = clock.to_rows(size * daily)
    demand.log_mean += affected * (_soften_midnights(demand, season) if clock.is_sub_daily else season)


def add_daily_profile(demand: Demand, affected: Flags) -> None:
    """Add a shape over the local day, which differs at weekends and on holidays, and changes with the time of year."""
    sampler, clock, rng = demand.sampler, demand.clock, demand.sampler.rng
    period, decay = max(round(clock.day), 2), rng.uniform(1.1, 2.4)
    slots = np.rint(clock.local * period).astype(np.int64) % period
    workday, contrast = _draw_day(sampler, period, decay), sampler.draw_log_uniform(0.05, 1)
    weekend = workday + contrast * (_draw_day(sampler, period, decay) - workday)
    profiles = np.stack([workday] * 5 + [weekend] * 2, axis=1)
    for day in range(7):
        size = 0.3 if day >= _SATURDAY - 1 else 0.08
        profiles[:, day] += size * contrast * sampler.draw_shape(period, decay, sampler.likeness)
    # The small hours belong to the day before.
    days = (np.floor(clock.local - rng.uniform(0, 0.2)).astype(np.int64) - clock.days[0]).clip(0)
    rest = demand.rest[:, days]
    profile = profiles[:, clock.weekdays[days], slots] * (1 - rest) + profiles[:, _SUNDAY, slots] * rest
    drift = sampler.draw_log_uniform(0.1, 1.5) * (0.6 if demand.is_aggregate else 1)
    profile *= 1 + 0.15 * drift * sampler.draw_smooth(period * sampler.draw_scalar(1, 30))
    time_of_year = np.cos(2 * np.pi * (clock.local / 365.25 + rng.random()))
    profile += sampler.draw_log_uniform(0.05, 0.7) * sampler.draw_shape(period, decay)[:, slots] * time_of_year
    for _ in range(2):
        weight = (
            drift * sampler.draw_log_uniform(0.05, 0.2) * sampler.draw_smooth(period * sampler.draw_scalar(0.5, 40))
        )
        profile += weight * sampler.draw_shape(period, decay)[:, slots]
    demand.log_mean += affected * demand.volatility**0.5 * sampler.draw_log_uniform(0.35, 4) * profile


def _draw_day(sampler: Sampler, period: int, decay: float) -> Floats:
    """Draw one day's shape, with a trough at night and, often, peaks such as rush hours."""
    hours = np.arange(period) * 24 / period

    def bump(hour: Floats, width: Floats) -> Floats:
        return np.exp(-0.5 * (((hours - hour + 12) % 24 - 12) / width) ** 2)

    shape = sampler.draw_shape(period, decay, sampler.likeness) * sampler.draw_uniform(0.2, 1)
    shape -= sampler.draw_uniform(-0.5, 3).clip(0) * bump(sampler.draw_uniform(2, 5), sampler.draw_uniform(1.5, 3.5))
    for _ in range(sampler.rng.integers(3)):
        shape += sampler.draw_uniform(0, 1.5) * bump(sampler.draw_uniform(6, 22), sampler.draw_uniform(0.6, 2.5))
    return shape - shape.mean(axis=1, keepdims=True)


def _soften_midnights(demand: Demand, values: Floats) -> Floats:
    """Spread the jump between two days' effects over the next few hours."""
    width = max(round(demand.clock.day * demand.sampler.rng.uniform(0.1, 0.35)), 1)
    sums = np.cumsum(np.pad(values, ((0, 0), (width, 0)), mode="edge"), axis=1)
    return (sums[:, width:] - sums[:, :-width]) / width
