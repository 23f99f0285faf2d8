"""Day-ahead load with weather and holidays, against LightGBM.

Each model trains on the three years before the test year, or as much as there is, and forecasts every day of the
test year from local midnight. Ours are updated after each day, with their parameters kept.
"""

import warnings

import _lightgbm
import numpy as np
import pandas as pd
from _data import Grid, grids, singapore
from _tools import data_folder, show
from joblib import Parallel, delayed

from skcombine import AutoCombiner, HWTForecaster, LoadForecaster

WEATHER_ERROR = 1.5  # degrees, the same through each forecast day


def mape(forecasts: list[pd.Series], y: pd.Series) -> float:
    made = pd.concat(forecasts)
    return 100 * (made / y[made.index] - 1).abs().mean()


def score(grid: Grid, first: str, last: str) -> tuple[dict[str, float], dict[str, float]]:
    warnings.simplefilter("ignore")
    y, X = grid.load[str(grid.year - 3) : last], grid.weather
    days = [day for _, day in y[first:].groupby(y[first:].index.date)]
    train, per_day = y[: -sum(map(len, days))], len(days[0])
    models = {
        "LoadForecaster": LoadForecaster(grid.holidays).fit(train, X),
        "AutoCombiner": AutoCombiner(holidays=grid.holidays).fit(train, X, fh=per_day),
        "HWT, logs and holidays": HWTForecaster(log=True, holidays=grid.holidays).fit(train, fh=per_day),
    }
    if X is not None:
        models["Without weather"] = LoadForecaster(grid.holidays).fit(train)
    load, rng = models["LoadForecaster"], np.random.default_rng(0)
    made: dict[str, list[pd.Series]] = {
        name: [] for name in (*models, "Weather 1.5 °C off", "Issued at 10:00", "Seventh day")
    }
    bounds: dict[str, list[pd.DataFrame]] = {"day": [], "week": []}
    for number, day in enumerate(days):
        ahead = pd.concat(days[number : number + 7]).index
        known = None if X is None else X.loc[ahead]
        bounds["day"].append(load.predict_interval(day.index, known, 0.8))
        if X is not None:
            made["Weather 1.5 °C off"].append(load.predict(day.index, known + rng.normal(0, WEATHER_ERROR)))
        if number + 7 <= len(days):
            made["Seventh day"].append(load.predict(days[number + 6].index, known))
            bounds["week"].append(load.predict_interval(days[number + 6].index, known, 0.8))
        for name, model in models.items():
            covariates = None if name in ("Without weather", "HWT, logs and holidays") else known
            made[name].append(model.predict(len(day), covariates))
            if model is load and number + 1 < len(days):
                if len(morning := day[day.index.hour < 10]) < len(day):
                    load.update(morning, known, update_params=False)
                made["Issued at 10:00"].append(load.predict(days[number + 1].index, known))
            model.update(day, covariates, update_params=False)

    table, base = _lightgbm.features(grid, y)
    tested = y.index[len(train) :]
    made["LightGBM"] = [np.exp(base[tested] + _lightgbm.fit(table, base, train).predict(table.loc[tested]))]
    inside = {}
    for name, parts in bounds.items():
        lower, upper = pd.concat(parts).T.to_numpy()
        inside[name] = 100.0 * y[pd.concat(parts).index].between(lower, upper)
    months = inside["day"].groupby(inside["day"].index.month).mean()
    cover = {"Cover": inside["day"].mean(), "Lowest month": months.min(), "Highest month": months.max()}
    cover |= {"Months from 68 to 90": months.between(68, 90).sum(), "Cover, seventh day": inside["week"].mean()}
    return {name: mape(parts, y) for name, parts in made.items() if parts}, cover


folder = data_folder(__doc__)
jobs = {f"{name} {grid.year}": (grid, str(grid.year), str(grid.year)) for name, grid in grids(folder).items()}
jobs["Singapore"] = (Grid(singapore(folder), None, "SG", 2014), "2014-02-03", "2016")  # 728 days to fit, 854 to score
errors, covers = zip(*Parallel(-1)(delayed(score)(*job) for job in jobs.values()), strict=True)
show("MAPE", pd.DataFrame(errors, index=list(jobs)).T)
show("80% intervals of LoadForecaster, %", pd.DataFrame(covers, index=list(jobs)).T, 1)
