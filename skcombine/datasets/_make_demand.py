"""Simulated demand as pandas tables."""

from __future__ import annotations

from collections.abc import Collection
from typing import Literal, overload

import numpy as np
import pandas as pd

from skcombine._core.data.calendar import Calendar, Holidays
from skcombine._core.data.retail import RetailCalendar
from skcombine._core.runtime.checks import RandomState, check_choice, check_integer, generator
from skcombine.datasets._simulation._clock import Clock, draw_holidays
from skcombine.datasets._simulation._recipe import COMPONENTS, RECORDING_FAULTS, simulate

_RETAIL_CALENDARS = {"4-4-5": (4, 4, 5), "4-5-4": (4, 5, 4), "5-4-4": (5, 4, 4)}
_MOST_CELLS = 50_000_000  # The simulation holds about ten arrays of this size at once, which is 4 GB.
_SHORTEST_STEP, _LONGEST_STEP = 1 / 1440, 367.0  # days


def make_timestamps(freq: str, count: int, start: str | pd.Timestamp, tz: str | None = None) -> pd.DatetimeIndex:
    """Return ``count`` timestamps at a frequency of pandas, or at the starts of a retail calendar's periods."""
    if freq in _RETAIL_CALENDARS:
        first_day = int(np.datetime64(pd.Timestamp(start).date(), "D").astype(np.int64))
        days = RetailCalendar(first_day, _RETAIL_CALENDARS[freq]).days(np.arange(count))
        return pd.DatetimeIndex(days.astype("datetime64[D]").astype("datetime64[us]")).tz_localize(tz)
    try:
        return pd.date_range(start, periods=count, freq=freq, tz=tz, unit="us")
    except (ValueError, OverflowError) as error:
        raise ValueError(
            f"make_demand cannot make {count - 1} rows at freq={freq!r} from {start}: {error}. Pass a frequency of "
            f'pandas, such as "h", "D" or "MS", one of {list(_RETAIL_CALENDARS)}, or None for undated rows.'
        ) from error


@overload
def make_demand(
    n_series: int,
    n_periods: int,
    freq: str | None,
    *,
    covariates: Literal[False] = ...,
    random_state: RandomState = ...,
    start: str | pd.Timestamp = ...,
    tz: str | None = ...,
    holidays: Holidays = ...,
    include: Collection[str] = ...,
    exclude: Collection[str] = ...,
) -> pd.DataFrame: ...


@overload
def make_demand(
    n_series: int,
    n_periods: int,
    freq: str | None,
    *,
    covariates: Literal[True],
    random_state: RandomState = ...,
    start: str | pd.Timestamp = ...,
    tz: str | None = ...,
    holidays: Holidays = ...,
    include: Collection[str] = ...,
    exclude: Collection[str] = ...,
) -> tuple[pd.DataFrame, pd.DataFrame]: ...


def make_demand(
    n_series: int,
    n_periods: int,
    freq: str | None,
    *,
    covariates: bool = False,
    random_state: RandomState = None,
    start: str | pd.Timestamp = "2020-01-06",
    tz: str | None = None,
    holidays: Holidays = None,
    include: Collection[str] = (),
    exclude: Collection[str] = (),
) -> pd.DataFrame | tuple[pd.DataFrame, pd.DataFrame]:
    """Simulate a panel of related demand series.

    Each call draws one imaginary business: which components its series have, how strong those are, and how much the
    series share. One seed may therefore give smooth load, and the next one slow-moving spare parts. The manual's page
    on simulated demand lists the components. DemandNet was trained on this simulator, so its accuracy on these
    series says little about its accuracy on yours.

    Parameters
    ----------
    n_series : int
        The number of series.
    n_periods : int
        The number of rows in each series.
    freq : str or None
        A frequency of pandas, from a minute to a year, such as "15min", "h", "D", "B", "W", "MS" or "YS". "4-4-5",
        "4-5-4" and "5-4-4" are retail calendars. None gives rows that are numbered from 0 and that behave as months.
    covariates : bool, default=False
        Whether to return the drivers of demand too, such as the temperature, prices and promotions. At least one
        driver then affects every series.
    random_state : int, generator or None, default=None
        The same seed gives the same panel within one release.
    start : str or Timestamp, default="2020-01-06"
        The rows begin at the first timestamp of ``freq`` from this one on.
    tz : str, optional
        A time zone. Human activity follows its clock changes, and the sun does not.
    holidays : str, list, dict of date to name, or DataFrame, optional
        The holidays that demand responds to, as in ``HWTForecaster``. None draws those of an imaginary country.
    include : list of str, default=()
        Components that every series is to have, such as "promotions" or "gaps". Missing values and bad readings
        appear only if they are asked for in this way.
    exclude : list of str, default=()
        Components that no series is to have, such as "negative_values".

    Returns
    -------
    y : DataFrame
        One column, "demand", with the index levels "series" and "time".
    X : DataFrame
        Only if ``covariates`` is True. It has the index of y, and columns of numbers or text.

    Examples
    --------
    >>> from skcombine.datasets import make_demand
    >>> make_demand(3, 100, "W", random_state=0).shape
    (300, 1)
    >>> y, X = make_demand(2, 24 * 28, "h", covariates=True, include=["temperature"], random_state=0)
    >>> "temperature" in X and X.index.equals(y.index)
    True
    """
    check_integer("n_series", n_series)
    check_integer("n_periods", n_periods)
    check_choice("covariates", covariates, (False, True))
    _check_size(n_series, n_periods)
    timestamps = make_timestamps("MS" if freq is None else freq, n_periods + 1, start, tz)
    clock = Clock.from_timestamps(timestamps)
    if not _SHORTEST_STEP * 0.999 <= clock.step_days <= _LONGEST_STEP:
        raise ValueError(f"make_demand simulates steps from a minute to a year, but freq is {freq!r}. Choose another.")
    _check_components(include, exclude, clock, freq)
    rng, include = generator(random_state), list(include)
    if covariates:
        drivers = ("temperature", "indicator") if clock.is_sub_daily else ("promotions", "temperature", "indicator")
        usable = [name for name in drivers if name not in exclude and COMPONENTS[name].get_probability(clock)]
        include += usable[:1] or ["useless_covariates"]
    names = draw_holidays(rng, clock.days) if holidays is None else _list_holidays(holidays, timestamps, clock)
    demand = simulate(rng, n_series, clock, names, include, [*exclude, *RECORDING_FAULTS])

    times = pd.RangeIndex(n_periods) if freq is None else timestamps[:-1]
    labels = [f"series_{number:0{len(str(n_series - 1))}}" for number in range(n_series)]
    index = pd.MultiIndex.from_product([labels, times], names=["series", "time"])
    y = pd.DataFrame({"demand": demand.values.ravel()}, index)
    if not covariates:
        return y
    return y, pd.DataFrame({name: values.ravel() for name, values in demand.covariates.items()}, index)


def _list_holidays(holidays: Holidays, timestamps: pd.DatetimeIndex, clock: Clock) -> dict[int, str]:
    calendar = Calendar.of(holidays, range(timestamps[0].year, timestamps[-1].year + 1))
    return calendar.between(int(clock.days[0]), int(clock.days[-1]))


def _check_size(n_series: int, n_periods: int) -> None:
    if n_series * n_periods > _MOST_CELLS:
        raise ValueError(
            f"make_demand simulates at most {_MOST_CELLS:,} values at once, but {n_series:,} series of {n_periods:,} "
            "rows were asked for. Call it several times, with different seeds."
        )


def _check_components(include: Collection[str], exclude: Collection[str], clock: Clock, freq: str | None) -> None:
    for argument, names in (("include", include), ("exclude", exclude)):
        if isinstance(names, str):
            raise TypeError(f"{argument} must be a list of components, such as [{names!r}], but is {names!r}.")
        for name in names:
            check_choice(f"Each name in {argument}", name, list(COMPONENTS))
    for name in include:
        if name in exclude:
            raise ValueError(f"The component {name!r} is in both include and exclude. Take it out of one of them.")
        if not COMPONENTS[name].get_probability(clock):
            raise ValueError(f"The component {name!r} does not exist at freq={freq!r}. Take it out of include.")
