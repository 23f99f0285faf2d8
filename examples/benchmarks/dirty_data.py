"""Bad readings and gaps, put into real data at the end, a season back and in mid-history.

Load: eight weeks of history, the next day's MAPE, over 12 origins. M3: 150 seeded monthly series, sMAPE over 18
months. statsforecast's MSTL and AutoETS get the same input, with gaps interpolated, if it is installed.
"""

import warnings
from collections.abc import Callable
from importlib.util import find_spec

import numpy as np
import pandas as pd
from _data import competition, grids, singapore
from _tools import data_folder, rounds, show
from joblib import Parallel, delayed

import skcombine as sk

warnings.simplefilter("ignore")
# What each does to its rows, and how many those are in load and in months.
FAULTS: dict[str, tuple[Callable[[np.ndarray, float], object], int, int]] = {
    "false zero": (lambda rows, before: 0.0, 1, 1),
    "sentinel": (lambda rows, before: -999.0, 2, 1),
    "unit slip": (lambda rows, before: 1000 * rows, 6, 1),
    "stuck meter": (lambda rows, before: before, 24, 3),
    "outage": (lambda rows, before: 0.0, 48, 2),
    "incomplete period": (lambda rows, before: 0.3 * rows, 1, 1),
    "spike": (lambda rows, before: 3 * rows, 1, 1),
    "gap": (lambda rows, before: np.nan, 48, 2),
}
Model = Callable[[pd.Series, int], np.ndarray]


def ours(kind: type, **params: object) -> Model:
    return lambda y, horizon: kind(**params).fit(y, fh=horizon).predict().to_numpy()


def peer(is_load: bool) -> Model:
    def forecast(y: pd.Series, horizon: int) -> np.ndarray:
        from statsforecast.models import MSTL, AutoETS

        model = MSTL([48, 336]) if is_load else AutoETS(season_length=12)
        return model.forecast(y.interpolate().to_numpy(), horizon)["mean"]

    return forecast


def errors(y: pd.Series, actual: np.ndarray, models: dict[str, Model], is_load: bool) -> dict:
    warnings.simplefilter("ignore")
    inputs = {("clean", ""): y}
    for name, (spoil, *lengths) in FAULTS.items():
        length = lengths[not is_load]
        # A season back, the fault lies where the forecast's first steps look.
        starts = {"end": len(y) - length, "season back": len(y) - (336 if is_load else 12), "middle": len(y) // 2}
        for place, start in starts.items():
            inputs[name, place] = spoilt = y.copy()
            spoilt.iloc[start : start + length] = spoil(y.to_numpy()[start : start + length], y.iloc[start - 1])
    row = {}
    for model, forecast in models.items():
        for case, given in inputs.items():
            if model != "MSTL" or case[1] != "middle":  # it is slow
                made = forecast(given, len(actual))
                size = actual if is_load else (np.abs(made) + actual) / 2
                row[model, *case] = 100 * np.mean(np.abs(made - actual) / size)
    return row


def compare(title: str, cases: list[tuple[pd.Series, np.ndarray]], models: dict[str, Model], is_load: bool) -> None:
    if find_spec("statsforecast"):
        models = models | {"MSTL" if is_load else "AutoETS": peer(is_load)}
    means = pd.DataFrame(Parallel(-1)(delayed(errors)(*case, models, is_load) for case in cases)).mean()
    table = means.set_axis(pd.MultiIndex.from_tuples(means.index)).unstack([0, 2]).dropna(how="all", axis=1)
    show(title, table.loc[["clean", *FAULTS]].sort_index(axis=1), 2)


def points_to_follow(y: pd.Series, kind: type, horizon: int, factor: float, **params: object) -> int:
    """Points after a step until the forecast has made three quarters of it."""
    start = len(y) - 12
    for points in range(1, 13):
        plain = y[: start + points]
        stepped = plain * np.where(np.arange(len(plain)) >= start, factor, 1)
        moved, still = (ours(kind, **params)(series, horizon).mean() for series in (stepped, plain))
        if (moved / still - 1) / (factor - 1) > 0.75:
            return points
    return 13


folder = data_folder(__doc__)
loads = {"Singapore": singapore(folder), "Victoria": grids(folder)["Victoria"].load}
for name, load in loads.items():
    ends = np.linspace(800, len(load) // 48 - 2, 12).astype(int) * 48
    cases = [(load[end - 48 * 56 : end], load.to_numpy()[end : end + 48]) for end in ends]
    compare(
        f"{name}, MAPE", cases, {"AutoCombiner": ours(sk.AutoCombiner), "HWT": ours(sk.HWTForecaster, n_jobs=1)}, True
    )
    for kind in (sk.AutoCombiner, sk.HWTForecaster):
        lags = [points_to_follow(y, kind, 48, factor) for y, _ in cases[::2] for factor in (0.6, 1.5)]
        print(f"{kind.__name__} follows a step of -40% or +50% after a median of {np.median(lags):g} points")

monthly = competition("M3", "monthly")
train, test = monthly.split()
names = train.index.unique(0)
chosen = np.random.default_rng(0).choice(len(names), 150, replace=False)
cases = [(train["value"][names[row]], test[row]) for row in chosen]
compare("M3 monthly, sMAPE", cases, {"AutoCombiner": ours(sk.AutoCombiner, sp=12)}, False)
for outliers in ("auto", "keep"):
    lags = [
        points_to_follow(y, sk.AutoCombiner, 6, factor, sp=12, outliers=outliers)
        for y, _ in cases[:40]
        for factor in (0.6, 1.5)
    ]
    print(f'With outliers="{outliers}" it follows such a step after a median of {np.median(lags):g} points')

clean = {**{name: (load, None) for name, load in loads.items()}, "M3 monthly": (train, 12)}
alarms = {name: (len(sk.AnomalyScreen(sp).fit(y).anomalies_), len(y)) for name, (y, sp) in clean.items()}
show("Readings set aside in the data as published", pd.DataFrame(alarms, index=["set aside", "of"]).T)
sample = train.loc[names[chosen]]
for label, y, kind, params in (
    ("AutoCombiner on M3 monthly", sample, sk.AutoCombiner, {"sp": 12, "pooling": "local"}),
    ("HWTForecaster on two years of Singapore", loads["Singapore"][: 728 * 48], sk.HWTForecaster, {}),
):
    models = [kind(**params, outliers=outliers) for outliers in ("auto", "keep")]
    screened, kept = rounds(*(lambda model=model, y=y: model.fit(y) for model in models), repeats=40).T
    # The difference is smaller than the machine's drift, so each fit is compared with its neighbour.
    low, middle, high = np.percentile(screened / kept - 1, [25, 50, 75])
    print(f"Outlier detection adds {middle:.1%} to {label}; the quartiles are {low:.1%} and {high:.1%}")
