"""Components that turn expected demand into recorded values, and those that spoil the record."""

from __future__ import annotations

import numpy as np

from skcombine._core.data.arrays import Flags
from skcombine.datasets._simulation._demand import Demand
from skcombine.datasets._simulation._sampler import softplus

_LOG_LIMITS = (-8.0, 6.0)  # Demand stays within these logarithms of its median, however long it has grown.


def draw_values(demand: Demand, affected: Flags) -> None:
    """Add noise whose size drifts. The components multiply in most series, and add up in the others."""
    sampler, clock = demand.sampler, demand.clock
    size = demand.volatility * sampler.draw_log_uniform(0.15, 1.8)
    if demand.is_aggregate:
        size *= sampler.draw_scalar(0.08, 0.6) if clock.is_sub_daily else 0.6
    size = size * np.exp(sampler.draw_log_uniform(0.05, 0.4) * sampler.draw_smooth(clock.day * 20))
    if clock.is_sub_daily:
        period = max(round(clock.day), 2)
        slots = np.rint(clock.local * period).astype(np.int64) % period
        size *= np.exp(sampler.draw_uniform(0, 0.4) * sampler.draw_shape(period, 2)[:, slots])
    noise = sampler.draw_autoregression(0, sampler.synchrony * sampler.rng.random() * 0.6, sampler.rng.random() < 0.6)
    log_mean = demand.log_mean - np.median(demand.log_mean, axis=1, keepdims=True)
    log_value = np.clip(log_mean + affected * size * noise, *_LOG_LIMITS)
    additive = softplus(4 * (1 + log_value)) / 4
    demand.values = np.where(sampler.draw_flags(0.75), np.exp(log_value), additive) * demand.gate


def add_appliance_bursts(demand: Demand, affected: Flags) -> None:
    """Turn demand into a household's: a base load, and bursts that are likelier when expected demand is high."""
    sampler, clock = demand.sampler, demand.clock
    activity = sampler.draw_autoregression(clock.day * sampler.draw_scalar(0.02, 0.12), 0.0)
    activity += 0.4 * sampler.draw_autoregression(clock.day * sampler.draw_scalar(0.5, 5), 0.0)
    bursts = softplus(3 * (activity + np.log(demand.values + 0.05) - sampler.draw_uniform(0, 1.5))) / 3
    base = demand.values**0.4 * np.exp(sampler.draw_uniform(0.03, 0.3) * activity)
    demand.values = np.where(affected, base + sampler.draw_log_uniform(0.7, 8) * bursts * demand.gate, demand.values)


def add_capacity(demand: Demand, affected: Flags) -> None:
    """Cap demand at a capacity, as in a hotel that sells out."""
    mean, spread = demand.values.mean(axis=1, keepdims=True), demand.values.std(axis=1, keepdims=True)
    capacity = mean + spread * demand.sampler.draw_uniform(0, 1.5)
    demand.values = np.where(affected, np.minimum(demand.values, capacity), demand.values)


def draw_counts(demand: Demand, affected: Flags) -> None:
    """Draw Poisson counts of orders. In some series the orders vary in size or come in packs, so demand is lumpy."""
    sampler, rng = demand.sampler, demand.sampler.rng
    rates = sampler.draw_log_uniform(0.05, 300) * np.exp(0.5 * rng.standard_normal(affected.shape))
    counts = rng.poisson(np.minimum(demand.values * rates * (100 if demand.is_aggregate else 1), 1e9)).astype(float)
    is_lumpy = sampler.draw_flags(0.0 if demand.is_aggregate else 0.35)
    if is_lumpy.any():
        spread = sampler.draw_log_uniform(0.3, 1.3) / np.maximum(counts, 1) ** 0.25
        sizes = np.exp(spread * rng.standard_normal(counts.shape)) * sampler.draw_log_uniform(0.7, 20)
        pack = np.where(sampler.draw_flags(0.2), rng.choice([2, 6, 10, 12], size=affected.shape), 1)
        counts = np.where(is_lumpy, pack * np.ceil(counts * sizes), counts)
    demand.values = np.where(affected, counts, demand.values * sampler.draw_log_uniform(10, 1e4))


def add_negative_values(demand: Demand, affected: Flags) -> None:
    """Subtract a site's own generation from its load, or book rare returns against sales."""
    sampler, values = demand.sampler, demand.values
    typical = values.mean(axis=1, keepdims=True)
    if sampler.rng.random() < (0.9 if demand.clock.is_sub_daily else 0.4):
        net = values - typical * sampler.draw_uniform(0.3, 1.5)
        net *= np.where(sampler.draw_flags(0.25), -1, 1)
    else:
        net = np.where(sampler.draw_events(0.02, sampler.n_rows, 0.0), -np.ceil(0.2 * typical), values)
    demand.values = np.where(affected, net, values)


def add_bad_readings(demand: Demand, affected: Flags) -> None:
    """Record a few values as zero, or as several times too large."""
    sampler = demand.sampler
    is_bad = affected & sampler.draw_events(sampler.draw_log_uniform(0.001, 0.02), sampler.n_rows, 0.0)
    demand.values[is_bad] *= sampler.rng.choice([0, 0, 0.5, 2, 3, 10], size=is_bad.sum())


def add_gaps(demand: Demand, affected: Flags) -> None:
    sampler = demand.sampler
    outage = sampler.draw_autoregression(demand.clock.day * sampler.draw_scalar(0.05, 15), 0.2)
    demand.values[affected & (outage > sampler.draw_uniform(1.0, 2.5))] = np.nan


def hide_closed_rows(demand: Demand, affected: Flags) -> None:
    """Leave no record of the rows in which a site was closed."""
    demand.values[affected & demand.is_closed] = np.nan


def hide_rows_before_launch(demand: Demand, affected: Flags) -> None:
    """Leave no record of the rows before a series could first sell."""
    demand.values[affected & (np.cumsum(demand.gate, axis=1) == 0)] = np.nan
