"""The list of components, in the order in which they are applied."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np

from skcombine._core.data.arrays import Flags
from skcombine.datasets._simulation import _availability, _drivers, _holidays, _levels, _observation, _seasons
from skcombine.datasets._simulation._clock import Clock
from skcombine.datasets._simulation._demand import Demand
from skcombine.datasets._simulation._sampler import Sampler

# The longest step, in days, of the rows that count as sub-daily, daily, weekly, monthly and quarterly.
_STEP_LIMITS = (0.6, 1.9, 20.0, 45.0, 200.0)


@dataclass(frozen=True)
class Component:
    """One feature of demand.

    ``probabilities`` are the chances that a series has it, for sub-daily, daily, weekly, monthly, quarterly and
    yearly rows. A chance of zero means that the feature makes no sense at that step.
    """

    apply: Callable[[Demand, Flags], None]
    probabilities: tuple[float, float, float, float, float, float]

    def get_probability(self, clock: Clock) -> float:
        return self.probabilities[int(np.searchsorted(_STEP_LIMITS, clock.step_days))]


COMPONENTS = {
    "random_walk": Component(_levels.add_random_walk, (0.85, 0.8, 0.8, 0.85, 0.9, 0.95)),
    "trend": Component(_levels.add_trend, (0.4, 0.5, 0.5, 0.6, 0.7, 0.85)),
    "level_steps": Component(_levels.add_level_steps, (0.2, 0.3, 0.3, 0.3, 0.25, 0.2)),
    "fluctuations": Component(_levels.add_fluctuations, (1, 0.88, 0.85, 0.75, 0.8, 0.7)),
    "daily_shocks": Component(_levels.add_daily_shocks, (0.3, 0, 0, 0, 0, 0)),
    "disruptions": Component(_levels.add_disruptions, (0.35, 0.35, 0.25, 0.15, 0.1, 0.1)),
    "days_of_rest": Component(_holidays.add_days_of_rest, (0.8, 0.75, 0, 0, 0, 0)),
    "holiday_periods": Component(_holidays.add_holiday_periods, (0.5, 0.55, 0.35, 0, 0, 0)),
    "holiday_effects": Component(_holidays.add_holiday_effects, (0.4, 0.7, 0.5, 0, 0, 0)),
    "run_ups": Component(_holidays.add_run_ups, (0.05, 0.3, 0.35, 0.1, 0, 0)),
    "yearly_season": Component(_seasons.add_yearly_season, (0.6, 0.75, 0.75, 0.75, 0.75, 0)),
    "days_of_month": Component(_seasons.add_days_of_month, (0.03, 0.25, 0.2, 0, 0, 0)),
    "period_lengths": Component(_seasons.add_period_lengths, (0, 0, 0, 0.35, 0, 0)),
    "weekly_season": Component(_seasons.add_weekly_season, (0.8, 0.92, 0, 0, 0, 0)),
    "daily_profile": Component(_seasons.add_daily_profile, (0.96, 0, 0, 0, 0, 0)),
    "temperature": Component(_drivers.add_temperature, (0.6, 0.25, 0.12, 0.06, 0.03, 0)),
    "rain": Component(_drivers.add_rain, (0.15, 0.1, 0, 0, 0, 0)),
    "promotions": Component(_drivers.add_promotions, (0.03, 0.3, 0.45, 0.12, 0.03, 0)),
    "indicator": Component(_drivers.add_indicator, (0.12, 0.05, 0.04, 0.04, 0.05, 0.05)),
    "solar_output": Component(_drivers.add_solar_output, (0.12, 0, 0, 0, 0, 0)),
    "wind_output": Component(_drivers.add_wind_output, (0.05, 0.01, 0, 0, 0, 0)),
    "useless_covariates": Component(_drivers.add_useless_covariates, (0.06, 0.05, 0.04, 0.02, 0.02, 0.02)),
    "categories": Component(_drivers.add_categories, (0.05, 0.1, 0.1, 0.08, 0.08, 0.05)),
    "off_season": Component(_seasons.add_off_season, (0.01, 0.03, 0.05, 0.06, 0.02, 0)),
    "launches": Component(_levels.add_launches, (0.06, 0.25, 0.3, 0.25, 0.15, 0.15)),
    "declines": Component(_levels.add_declines, (0.02, 0.08, 0.12, 0.12, 0.06, 0.06)),
    "yearly_closures": Component(_holidays.add_yearly_closures, (0.06, 0.2, 0.08, 0, 0, 0)),
    "closed_weekdays": Component(_availability.add_closed_weekdays, (0.07, 0.2, 0, 0, 0, 0)),
    "opening_hours": Component(_availability.add_opening_hours, (0.1, 0, 0, 0, 0, 0)),
    "stock_outs": Component(_availability.add_stock_outs, (0.07, 0.22, 0.2, 0.08, 0.02, 0)),
    "standing_orders": Component(_availability.add_standing_orders, (0, 0.03, 0.04, 0.04, 0.01, 0.01)),
    "noise": Component(_observation.draw_values, (1, 1, 1, 1, 1, 1)),
    "appliance_bursts": Component(_observation.add_appliance_bursts, (0.12, 0, 0, 0, 0, 0)),
    "capacity": Component(_observation.add_capacity, (0.02, 0.03, 0.01, 0.01, 0.01, 0.01)),
    "counts": Component(_observation.draw_counts, (0.2, 0.5, 0.5, 0.45, 0.25, 0.08)),
    "negative_values": Component(_observation.add_negative_values, (0.06, 0.03, 0.04, 0.03, 0.03, 0.03)),
    "bad_readings": Component(_observation.add_bad_readings, (0.12, 0.12, 0.08, 0.06, 0.03, 0.02)),
    "gaps": Component(_observation.add_gaps, (0.15, 0.2, 0.15, 0.08, 0.05, 0.05)),
    "absent_closures": Component(_observation.hide_closed_rows, (0.4, 0.5, 0.2, 0, 0, 0)),
    "late_starts": Component(_observation.hide_rows_before_launch, (0.7, 0.7, 0.7, 0.7, 0.7, 0.7)),
}
# These components spoil the record and not the demand, so ``make_demand`` applies them on request only.
RECORDING_FAULTS = ("bad_readings", "gaps", "absent_closures", "late_starts")
# These components also set the values of the series that they do not affect, so they always run.
_ALWAYS_RUN = ("noise", "counts")


def simulate(
    rng: np.random.Generator,
    n_series: int,
    clock: Clock,
    holidays: dict[int, str],
    include: Collection[str] = (),
    exclude: Collection[str] = (),
) -> Demand:
    """Simulate a panel. Every series gets the components in ``include``, and none gets those in ``exclude``."""
    demand = Demand(Sampler(rng, n_series, len(clock.local)), clock, holidays)
    for name, component in COMPONENTS.items():
        probability = 1.0 if name in include else 0.0 if name in exclude else component.get_probability(clock)
        affected = demand.sampler.draw_flags(probability)
        if affected.any() or name in _ALWAYS_RUN:
            component.apply(demand, affected)
    return demand
