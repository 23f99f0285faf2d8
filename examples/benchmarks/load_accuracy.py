"""Day-ahead load from midnight, parameters fixed after training, every day scored.

Singapore: 728 days to fit and 854 to score. Victoria: 731 and 365. statsforecast's models, refitted on
the last eight weeks, run on every tenth day if it is installed.
"""

from importlib.util import find_spec

import numpy as np
import pandas as pd
from _boosting import DayAheadBoosting
from _data import singapore
from _tools import data_folder, show
from sktime.forecasting.base import BaseForecaster
from sktime.split import ExpandingWindowSplitter

from skcombine import Combiner, HWTForecaster
from skcombine.weighting import MLPolyWeights


def day_ahead(model: BaseForecaster, y: pd.Series, training_days: int) -> pd.Series:
    days = [day for _, day in y.groupby(y.index.date)]
    model.fit(pd.concat(days[:training_days]), fh=48)
    made = []
    for day in days[training_days:]:
        made.append(model.predict(len(day)))
        model.update(day, update_params=False)
    return pd.concat(made)


def percentage_errors(forecasts: dict[str, pd.Series], y: pd.Series) -> pd.DataFrame:
    table = pd.DataFrame(forecasts)
    return 100 * (table.div(y[table.index], axis=0) - 1).abs()


folder = data_folder(__doc__)
y, four = singapore(folder), ("day", "week", "month", "year")
models = {
    "day, week": HWTForecaster(four[:2]),
    "day, week, year": HWTForecaster(("day", "week", "year")),
    "all four (the default)": HWTForecaster(),
    "all four, Taylor's equations": HWTForecaster(four, equations="taylor"),
    "day, week, year, the paper's equations": HWTForecaster(("day", "week", "year"), equations="paper"),
    "all four, the paper's equations": HWTForecaster(four, equations="paper"),
    "holidays replaced only": HWTForecaster(holidays="SG", holiday_effects=False),
    "holidays, last week's fill": HWTForecaster(holidays="SG", holiday_fill="last_week"),
    "holidays": HWTForecaster(holidays="SG"),
}
forecasts = {name: day_ahead(model, y, 728) for name, model in models.items()}

cv = ExpandingWindowSplitter(fh=range(1, 49), initial_window=48 * 672, step_length=48)
members = [("hwt", HWTForecaster(holidays="SG")), ("boosting", DayAheadBoosting("SG"))]
combiner = Combiner(members, MLPolyWeights(loss="mae"), cv, refit_every=48 * 365)
forecasts["HWT and boosting combined"] = day_ahead(combiner, y, 728)
scored = y.index[48 * 728 :]
forecasts["boosting"] = combiner.backtest_.forecasts["boosting"][-len(scored) :].set_axis(scored)
forecasts["last week"] = y.shift(336)[scored]

sample = np.arange(len(scored)) // 48 % 10 == 0
if find_spec("statsforecast"):
    from joblib import Parallel, delayed
    from statsforecast.models import MSTL, TBATS

    windows = [y.to_numpy()[start - 48 * 56 : start] for start in range(48 * 728, len(y), 480)]
    for peer in (MSTL([48, 336]), TBATS([48, 336], use_boxcox=False, use_trend=False)):
        made = Parallel(-1)(delayed(peer.forecast)(window, 48) for window in windows)
        forecasts[f"statsforecast's {peer}"] = pd.Series(np.concatenate([day["mean"] for day in made]), scored[sample])

errors = percentage_errors(forecasts, y)
every_day = errors.dropna(axis=1)
worst = every_day.groupby(scored.time).agg(lambda column: column.nlargest(10).mean()).mean()
table = {"mean APE": every_day.mean(), "ten worst": worst, "every tenth day": errors[sample].mean()}
show("Singapore, %", pd.concat(table, axis=1))

table = pd.read_csv(folder / "vic_elec_halfhourly_2012_2014.csv.gz")
y = table["demand"].set_axis(pd.DatetimeIndex(table["time_utc"]).tz_convert("Australia/Melbourne"))
models = {
    "default": HWTForecaster(),
    "logs": HWTForecaster(log=True),
    "logs and holidays": HWTForecaster(log=True, holidays="AU-VIC"),
}
forecasts = {name: day_ahead(model, y, 731) for name, model in models.items()}
forecasts["last week"] = y.shift(336)[forecasts["logs"].index]
show("Victoria, mean APE, %", percentage_errors(forecasts, y).mean())
