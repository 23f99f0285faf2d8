"""An untuned LightGBM for day-ahead load, on the information that LoadForecaster has."""

import holidays
import numpy as np
import pandas as pd
from _data import Grid
from lightgbm import LGBMRegressor


def features(grid: Grid, y: pd.Series) -> tuple[pd.DataFrame, pd.Series]:
    """A row for each timestamp, from what is known at the midnight before it; and yesterday's log load at that time."""
    clock = y.index.tz_localize(None)
    days, slots = clock.normalize(), clock.hour * 60 + clock.minute
    by_day = np.log(y).groupby([days, slots]).last().unstack().asfreq("D").ffill(axis=1)
    rows, columns = by_day.index.get_indexer(days), by_day.columns.get_indexer(slots)
    yesterday = by_day.shift(1).to_numpy()[rows, columns]
    table = {"slot": slots, "weekday": clock.day_of_week, "day": clock.day_of_year, "yesterday": yesterday}
    for name, past in (
        ("two", by_day.shift(2)),
        ("seven", by_day.shift(7)),
        ("week", by_day.rolling(7).mean().shift(1)),
    ):
        table[name] = past.to_numpy()[rows, columns] - yesterday
    evening = by_day.iloc[:, -1]
    for name, past in (("evening", evening.diff()), ("weekly", evening.diff(7)), ("mean", by_day.mean(axis=1))):
        table[name] = past.shift(1).to_numpy()[rows]
    country, _, region = grid.holidays.partition("-")
    calendar = holidays.country_holidays(
        country, subdiv=region or None, years=range(days[0].year - 1, days[-1].year + 2)
    )
    for lag in (-1, 0, 1, 7):
        table[f"working {lag}"] = np.array(
            [calendar.is_working_day(day - pd.Timedelta(days=lag)) for day in by_day.index]
        )[rows]
    if grid.weather is not None:
        heat, per_day = grid.weather.iloc[:, 0][y.index].ffill(), by_day.shape[1]
        for hours in (0.01, 3, 24):
            table[f"heat {hours}"] = smooth = heat.ewm(halflife=hours * per_day / 24).mean().to_numpy()
            table[f"change {hours}"] = smooth - np.roll(smooth, per_day)
    return pd.DataFrame(table, index=y.index), pd.Series(yesterday, y.index)


def fit(table: pd.DataFrame, base: pd.Series, y: pd.Series) -> LGBMRegressor:
    change = (np.log(y) - base[y.index]).dropna()
    return LGBMRegressor(n_estimators=500, learning_rate=0.05, verbose=-1).fit(table.loc[change.index], change)
