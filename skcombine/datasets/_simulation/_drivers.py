"""Components in which something outside moves demand. They record that driver as a covariate."""

from __future__ import annotations

import numpy as np

from skcombine._core.data.arrays import Flags, Floats
from skcombine.datasets._simulation._demand import Demand
from skcombine.datasets._simulation._sampler import smooth_exponentially, softplus


def _as_forecast(demand: Demand, actual: Floats, spread: float) -> Floats:
    """Return a driver as a forecaster gets it: either observed, or with the errors of a weather forecast."""
    sampler = demand.sampler
    errors = sampler.draw_smooth(demand.clock.day * sampler.draw_scalar(0.1, 1))
    return actual + spread * sampler.draw_scalar(0.01, 0.5) * errors


def _standardize(values: Floats) -> Floats:
    return (values - values.mean(axis=1, keepdims=True)) / (values.std(axis=1, keepdims=True) + 1e-9)


def add_temperature(demand: Demand, affected: Flags) -> None:
    """Add demand for heating and cooling, which follows the temperature with some inertia."""
    sampler, clock, rng = demand.sampler, demand.clock, demand.sampler.rng
    shared = 1 - sampler.draw_scalar(0.01, 0.5)
    spells = sampler.draw_smooth(clock.day * sampler.draw_scalar(1, 4) / max(clock.step_days, 1) ** 0.7, shared)
    climate = rng.uniform(3, 12) * np.cos(2 * np.pi * (clock.solar / 365.25 - rng.choice([0.05, 0.55])))
    temperature = rng.uniform(7, 22) + climate + rng.uniform(2, 5) * spells / max(clock.step_days, 1) ** 0.25
    if clock.is_sub_daily:
        daily_range = rng.uniform(1.5, 6) * (1 + 0.35 * sampler.draw_smooth(clock.day, shared))
        temperature += daily_range * np.cos(2 * np.pi * (clock.solar - 0.62))
        temperature += rng.uniform(0.2, 1) * sampler.draw_smooth(clock.day * 0.15, shared)
    slow_share = sampler.draw_uniform(0, 0.6)
    felt = (1 - slow_share) * smooth_exponentially(temperature, sampler.draw_scalar(0.01, 0.2) / clock.step_days)
    felt += slow_share * smooth_exponentially(temperature, sampler.draw_scalar(0.4, 2.5) / clock.step_days)
    heating = sampler.draw_uniform(-0.4, 1).clip(0) * softplus((sampler.draw_uniform(10, 18) - felt) / 2.5)
    cooling = sampler.draw_uniform(-0.6, 1.5).clip(0) * softplus((felt - sampler.draw_uniform(16, 26)) / 2.5)
    response = (heating + cooling + 0.01 * felt.clip(0)) * (1 + 0.1 * sampler.draw_smooth(clock.year / 4))
    if clock.is_sub_daily:
        hourly = np.cos(2 * np.pi * (clock.local - sampler.draw_uniform(0.4, 0.8)))
        response *= 1 + sampler.draw_uniform(0, 0.5) * hourly
    size = np.minimum(demand.volatility**0.6 * sampler.draw_log_uniform(0.3, 6), 1.5)
    effect = np.log(1 + size * response / (response.std(axis=1, keepdims=True) + 0.3))
    demand.log_mean += affected * np.where(sampler.draw_flags(0.85), effect, -effect)
    demand.record("temperature", _as_forecast(demand, temperature, 3))


def add_rain(demand: Demand, affected: Flags) -> None:
    """Let rain keep customers away. It is recorded as a label, and often through the humidity too."""
    sampler, clock = demand.sampler, demand.clock
    wetness = sampler.draw_autoregression(clock.day * sampler.draw_scalar(0.1, 0.7), 0.95)
    loss = softplus(3 * (wetness - sampler.rng.uniform(0.7, 1.5))) / 3
    demand.log_mean -= affected * demand.volatility**0.5 * sampler.draw_log_uniform(0.3, 5) * loss
    seen = _as_forecast(demand, wetness, 1.5)
    demand.record("sky", np.array(["clear", "cloudy", "rain"], dtype=object)[np.digitize(seen, [0.3, 1.3])])
    if sampler.rng.random() < 0.6:
        demand.record("humidity", 60 + 12 * seen + 10 * sampler.draw_smooth(clock.day * 2, 0.95))


def add_solar_output(demand: Demand, affected: Flags) -> None:
    """Replace demand by the output of solar panels, which follows the sun and the clouds, and ignores the clock."""
    sampler, clock, rng = demand.sampler, demand.clock, demand.sampler.rng
    latitude, tilt = rng.uniform(0.2, 0.95), 0.41 * np.cos(2 * np.pi * (clock.solar / 365.25 - 0.47))
    noon = 0.5 + rng.uniform(-0.05, 0.05)

    def sun(shift: Floats | float) -> Floats:
        hour_angle = 2 * np.pi * (clock.solar - noon - shift)
        return np.maximum(np.sin(latitude) * np.sin(tilt) + np.cos(latitude) * np.cos(tilt) * np.cos(hour_angle), 0)

    def transmit(cloud: Floats) -> Floats:
        return 0.08 + 0.92 / (1 + np.exp(np.clip(2 * (cloud - clearness), -30, 30)))

    clearness = rng.uniform(-0.3, 1.3)
    cloud = sampler.draw_smooth(clock.day * sampler.draw_scalar(0.2, 1.2), 0.9)
    local_cloud = sampler.draw_scalar(0.05, 0.6) * sampler.draw_autoregression(clock.day * 0.04, 0.3)
    output = sun(sampler.draw_uniform(-0.03, 0.03)) ** sampler.draw_uniform(0.8, 1.4) * transmit(cloud + local_cloud)
    output = np.minimum(output, sampler.draw_uniform(0.6, 1.5)) * np.exp(0.08 * sampler.draw_smooth(clock.day * 30))
    _replace_demand(demand, affected, output)
    demand.record("radiation", 1000 * sun(0.0) * transmit(_as_forecast(demand, cloud, 2.5)))


def add_wind_output(demand: Demand, affected: Flags) -> None:
    """Replace demand by the output of wind turbines, which rises with the wind up to their capacity."""
    sampler, clock = demand.sampler, demand.clock
    weather = sampler.draw_smooth(clock.day * sampler.draw_scalar(0.3, 1.5), 0.9)
    gusts = sampler.draw_scalar(0.05, 0.3) * sampler.draw_autoregression(clock.day * 0.05, 0.2)
    power = 1 / (1 + np.exp(-sampler.draw_uniform(1.5, 3) * (weather + gusts - sampler.draw_uniform(0, 1))))
    _replace_demand(demand, affected, np.maximum(power - 0.03, 0))
    demand.record("wind_speed", np.maximum(6 + 3 * _as_forecast(demand, weather, 1.2), 0))


def _replace_demand(demand: Demand, affected: Flags, output: Floats) -> None:
    demand.log_mean *= ~affected
    demand.gate = np.where(affected, output, demand.gate)
    demand.volatility = np.where(affected, np.minimum(demand.volatility, 0.06), demand.volatility)


def add_promotions(demand: Demand, affected: Flags) -> None:
    """Add price cuts and features, which lift demand while they last and may depress it afterwards."""
    sampler, clock, rng = demand.sampler, demand.clock, demand.sampler.rng
    length = int(rng.choice([1, 3, 7, 7, 14]) * clock.day) if clock.shows_days else int(rng.choice([1, 1, 2, 3]))
    count = sampler.n_rows // length + 1

    def stretch(by_period: Floats) -> Floats:
        return np.repeat(by_period, length, axis=1)[:, : sampler.n_rows]

    is_on = sampler.draw_events(sampler.draw_log_uniform(0.04, 0.5), count)
    if rng.random() < 0.15:  # Some chains run a promotion in every other period.
        is_on = np.broadcast_to((np.arange(count) % 2 == 0) ^ (rng.random(count) < 0.1), is_on.shape)
    discount = stretch(is_on * rng.uniform(0.05, 0.4, is_on.shape)) * (rng.random() < 0.7)
    is_featured = stretch(is_on & (rng.random(is_on.shape) < (0.5 if discount.any() else 1)))
    base_price = np.exp(np.cumsum(sampler.draw_events(0.03, count) * rng.normal(0.02, 0.06, is_on.shape), axis=1))
    price = stretch(base_price) * (1 - discount)
    lift = -sampler.draw_log_uniform(0.4, 4) * (np.log(1 - discount) + 0.5 * np.log(stretch(base_price)))
    lift += sampler.draw_log_uniform(0.08, 1) * is_featured * (1 + sampler.draw_uniform(0, 2) * discount)
    lift *= stretch(np.exp(sampler.draw_scalar(0.05, 0.45) * rng.standard_normal(is_on.shape)))
    lift -= sampler.draw_uniform(-0.1, 0.25).clip(0) * np.roll(lift, length, axis=1)
    demand.log_mean += affected * lift * min(7 / clock.step_days, 1) ** 0.5
    if rng.random() < 0.85:
        demand.record("price", np.round(price * sampler.draw_log_uniform(1, 30), 2))
    if rng.random() < 0.3:
        demand.record("base_price", stretch(base_price))
    if rng.random() < 0.8 or "price" not in demand.covariates:
        demand.record("promotion", is_featured * 1.0)


def add_indicator(demand: Demand, affected: Flags) -> None:
    """Record a noisy reading of the demand so far, such as bookings or somebody else's forecast.

    Some series then respond to it more than in proportion, as the price of electricity does to load.
    """
    sampler = demand.sampler
    errors = sampler.draw_smooth(demand.clock.day * sampler.draw_scalar(0.2, 20))
    reading = _standardize(demand.log_mean) + sampler.draw_log_uniform(0.05, 1) * errors * affected
    demand.record("indicator", 100 + 15 * np.where(affected, reading, errors))
    excess = softplus(2 * (_standardize(demand.log_mean) - 1)) * np.exp(0.7 * sampler.draw_smooth(demand.clock.day))
    demand.log_mean += affected * sampler.draw_flags(0.4) * demand.volatility * excess


def add_useless_covariates(demand: Demand, affected: Flags) -> None:
    """Record columns that have no effect on demand, since real tables have them too."""
    sampler = demand.sampler
    for number in range(sampler.rng.integers(1, 3)):
        path = sampler.draw_autoregression(demand.clock.day * sampler.draw_scalar(0.3, 30))
        demand.record(f"unrelated_{number}", path if sampler.rng.random() < 0.6 else (path > 1) * 1.0)


def add_categories(demand: Demand, affected: Flags) -> None:
    """Record each series' category. Series of one category resemble each other more than the rest."""
    demand.record("category", np.array(list("ABCDEFGH"), dtype=object)[demand.sampler.category][:, None])
