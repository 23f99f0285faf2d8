"""Components for holidays and for other dates that come back every year."""

from __future__ import annotations

import numpy as np

from skcombine._core.data.arrays import Flags, Floats, Ints
from skcombine._core.data.calendar import easter_sundays
from skcombine.datasets._simulation._demand import Demand

_CHRISTMAS_EVE = 357  # as a day of the year, counted from 0


def _number_holidays(demand: Demand) -> tuple[Ints, int]:
    """Return a number for each day's holiday, with 0 for an ordinary day, and how many numbers there are."""
    days = demand.clock.days
    numbers = {name: number for number, name in enumerate(sorted(set(demand.holidays.values())), 1)}
    by_day = np.zeros(len(days), dtype=np.int64)
    for day, name in demand.holidays.items():
        if days[0] <= day <= days[-1]:
            by_day[day - days[0]] = numbers[name]
    return by_day, len(numbers) + 1


def _spread(daily: Floats, kernel: Floats, first_offset: int) -> Floats:
    """Give the day at ``first_offset + k`` from each marked day the effect ``kernel[k]``."""
    padded = np.pad(daily, len(kernel) + abs(first_offset))
    start = len(kernel) + abs(first_offset) - first_offset
    return np.convolve(padded, kernel)[start : start + len(daily)]


def add_days_of_rest(demand: Demand, affected: Flags) -> None:
    """Make holidays resemble Sundays, some more than others. The days beside them, and bridge days, do so in part."""
    sampler, weekdays = demand.sampler, demand.clock.weekdays
    numbers, count = _number_holidays(demand)
    degrees = (sampler.draw_uniform(0.2, 1.6) + 0.5 * sampler.draw_normal(count, 0.95)).clip(0, 1.2)
    degrees *= np.where(sampler.rng.random(count) < sampler.rng.uniform(0, 0.6), 0.15, 1)  # Some are hardly observed.
    degrees[:, 0] = 0
    rest = degrees[:, numbers]
    before, after = np.roll(rest, -1, axis=1), np.roll(rest, 1, axis=1)
    bridge = sampler.draw_uniform(0, 0.7) * (before * (weekdays == 0) + after * (weekdays == 4))
    beside = sampler.draw_uniform(-0.05, 0.25) * before + sampler.draw_uniform(-0.05, 0.2) * after
    demand.rest += affected * np.where(numbers > 0, rest, bridge + beside)


def add_holiday_periods(demand: Demand, affected: Flags) -> None:
    """Add periods of several days or weeks, such as the end of the year and school holidays."""
    sampler, clock, rng = demand.sampler, demand.clock, demand.sampler.rng
    periods = [(_CHRISTMAS_EVE - int(rng.integers(3)), int(rng.integers(9, 15)))] if rng.random() < 0.8 else []
    periods += [(int(rng.integers(365)), round(sampler.draw_scalar(3, 45))) for _ in range(rng.integers(4))]
    is_in_any = np.zeros(len(clock.days), dtype=bool)
    for start, length in periods:
        since = (clock.days_of_year - start) % 365
        if start < _CHRISTMAS_EVE - 3 and rng.random() < 0.6:  # Such a period starts on a Monday.
            since = (since - clock.weekdays) % 365
        inside = since < length
        depth = (1 + 0.3 * rng.standard_normal(365))[since] * inside * min(12 / length, 1) ** 0.7
        demand.rest = np.maximum(demand.rest, affected * sampler.draw_uniform(0, 0.7) * depth)
        size = demand.volatility**0.6 * sampler.draw_log_uniform(0.1, 1.2) * (sampler.draw_normal() - 0.6)
        demand.log_mean += affected * size * clock.to_rows(depth)
        is_in_any |= inside
    if rng.random() < 0.15:
        demand.record("school_holiday", clock.to_rows(is_in_any * 1.0))


def add_holiday_effects(demand: Demand, affected: Flags) -> None:
    """Give each holiday an effect of its own, and all of them a common effect on the day itself and on its eve."""
    sampler, clock = demand.sampler, demand.clock
    numbers, count = _number_holidays(demand)
    effects = sampler.draw_normal(count, 0.9) * sampler.rng.exponential(0.8, count) + 0.7 * sampler.draw_normal() - 0.3
    effects[:, 0] = 0
    daily = effects[:, numbers] + 0.4 * sampler.draw_normal() * np.roll(numbers > 0, -1)
    size = demand.volatility**0.7 * sampler.draw_log_uniform(0.15, 2) * (0.5 if clock.is_sub_daily else 1)
    demand.log_mean += affected * size * clock.to_rows(daily)
    if sampler.rng.random() < 0.15:
        demand.record("holiday", np.ceil(clock.to_rows((numbers > 0) * 1.0)))


def add_run_ups(demand: Demand, affected: Flags) -> None:
    """Let demand build up over the days before a few holidays, such as Easter, and dip after them."""
    sampler, clock, rng = demand.sampler, demand.clock, demand.sampler.rng
    numbers, count = _number_holidays(demand)
    years = np.unique(clock.days[::28].astype("datetime64[D]").astype("datetime64[Y]").astype(np.int64)) + 1970
    occasions = [np.isin(clock.days, easter_sundays(years)), clock.days_of_year == _CHRISTMAS_EVE + 1]
    occasions += [numbers == number for number in rng.integers(1, max(count, 2), 2)]
    for is_occasion in occasions:
        if rng.random() < 0.55:
            lead, lag = int(rng.integers(2, 15)), int(rng.integers(1, 8))
            build_up = np.linspace(0, 1, lead + 1)[1:] ** rng.uniform(0.7, 2.5)
            kernel = np.append(build_up, -rng.uniform(0, 0.6) * np.linspace(1, 0, lag + 1))
            is_first_day = is_occasion & ~np.roll(is_occasion, 1)
            size = sampler.draw_log_uniform(0.05, 1.2) * np.where(sampler.draw_flags(0.85), 1, -1)
            demand.log_mean += affected * size * clock.to_rows(_spread(is_first_day * 1.0, kernel, -lead))


def add_yearly_closures(demand: Demand, affected: Flags) -> None:
    """Close on some of the holidays, or on one date a year that no calendar lists."""
    sampler, clock, rng = demand.sampler, demand.clock, demand.sampler.rng
    numbers, count = _number_holidays(demand)
    closes = sampler.draw_flags(rng.choice([0.1, 0.4, 1.0]), count)
    closes[:, 0] = False
    dates = clock.days.astype("datetime64[D]")
    month, day = (11, 24) if rng.random() < 0.5 else (rng.integers(12), rng.integers(28))
    is_the_date = (dates.astype("datetime64[M]").astype(np.int64) % 12 == month) & (clock.days_of_month == day)
    closed_share = affected * clock.to_rows((closes[:, numbers] | is_the_date) * 1.0)
    demand.gate *= 1 - closed_share
    demand.close(closed_share == 1)
