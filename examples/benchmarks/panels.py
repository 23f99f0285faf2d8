"""Whole panels, by MASE of the median and weighted quantile loss, with only sp and the horizon given.

`table` scores AutoCombiner, with and without pooling, and GlobalForecaster, beside TiRex's published figures; and
AutoGluon too if it is installed. `time` runs six of them in turn, each on two cores. `m3` scores M3 as four
panels. With --back 1 the horizon before the test period is scored, which is where every choice was made.
"""

import argparse
import os
import time
import warnings
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from _data import DECILES, Panel, competition, panel, panel_scores
from _tools import show
from joblib import Parallel, delayed

from skcombine import AutoCombiner, GlobalForecaster, compile_kernels

SEVEN = ["m4_hourly", "m4_weekly", "car_parts", "hospital", "nn5_daily", "cif_2016", "tourism_monthly"]
MODELS = {
    "AutoCombiner": lambda sp: AutoCombiner(sp),
    "local": lambda sp: AutoCombiner(sp, pooling="local"),
    "GlobalForecaster": lambda sp: GlobalForecaster(sp),
}


def autogluon(data: Panel, train: pd.DataFrame) -> np.ndarray:
    os.environ["HF_HUB_OFFLINE"] = "1"  # its pretrained models need a download, and are left out
    from autogluon.timeseries import TimeSeriesDataFrame, TimeSeriesPredictor

    names, timestamps = (train.index.get_level_values(level) for level in (0, 1))
    if data.sp is not None:
        freq = {24: "h", 52: "W", 12: "MS"}[data.sp]
        timestamps = pd.date_range("1900", periods=timestamps.max() + 1, freq=freq)[timestamps]
    table = pd.DataFrame({"item_id": names, "timestamp": timestamps, "target": train["value"].to_numpy()})
    table = TimeSeriesDataFrame.from_data_frame(table)
    models = [
        "SeasonalNaive",
        "AutoETS",
        "DynamicOptimizedTheta",
        "RecursiveTabular",
        "DirectTabular",
        "TemporalFusionTransformer",
    ]
    with TemporaryDirectory() as folder:
        path = Path(folder) / "models"
        predictor = TimeSeriesPredictor(prediction_length=data.horizon, eval_metric="SQL", verbosity=0, path=path)
        predictor.fit(table, hyperparameters={name: {} for name in models}, time_limit=240)
        return predictor.predict(table).loc[names.unique(), [f"{level:g}" for level in DECILES]].to_numpy()


def score(name: str, model: str, folder: Path, back: int, **settings: int) -> dict[str, float]:
    warnings.simplefilter("ignore")
    data = panel(folder, name)
    (train, actual), start = data.split(back), time.perf_counter()
    if model == "AutoGluon":
        quantiles = autogluon(data, train)
    else:
        forecaster = MODELS[model](data.sp).set_params(**settings)
        quantiles = forecaster.fit(train, fh=data.horizon).predict_quantiles(alpha=DECILES.tolist())
    seconds = time.perf_counter() - start
    return panel_scores(data, train, actual, np.reshape(np.asarray(quantiles), (*actual.shape, 9))) | {
        "seconds": seconds
    }


def m3_scores(kind: str, back: int) -> pd.DataFrame:
    warnings.simplefilter("ignore")
    data = competition("M3", kind)
    train, actual = data.split(back)
    made = AutoCombiner(data.sp).fit(train, fh=data.horizon).predict().to_numpy().reshape(actual.shape)
    scale = train["value"].groupby(level=0, sort=False).diff(data.lag).abs().groupby(level=0, sort=False).mean()
    errors = np.abs(made - actual)
    smape = 200 * np.mean(errors / (np.abs(made) + np.abs(actual)), axis=1)
    return pd.DataFrame({"kind": kind, "sMAPE": smape, "MASE": errors.mean(axis=1) / scale.to_numpy()})


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("part", choices=["table", "time", "m3"])
parser.add_argument("data", type=Path, nargs="?", help="the folder with panels/, for `table` and `time`")
parser.add_argument("--back", type=int, default=0, help="horizons before the test period")
parser.add_argument("--models", nargs="+", choices=list(MODELS), default=list(MODELS))
arguments = parser.parse_args()
compile_kernels()

if arguments.part == "m3":
    kinds = ("monthly", "quarterly", "yearly", "other")
    table = pd.concat(Parallel(-1)(delayed(m3_scores)(kind, arguments.back) for kind in kinds))
    show("M3 as four panels", pd.concat([table, table.assign(kind="all")]).groupby("kind").mean())
elif arguments.part == "time":
    for model in ["AutoCombiner", "AutoGluon"] if find_spec("autogluon") else ["AutoCombiner"]:
        times = {name: score(name, model, arguments.data, arguments.back, n_jobs=2)["seconds"] for name in SEVEN[:6]}
        show(f"{model}: wall seconds", pd.Series(times | {"all": sum(times.values())}), 1)
else:
    jobs = [(name, model) for model in arguments.models for name in [*SEVEN, "electricity_weekly"]]
    rows = Parallel(-1)(delayed(score)(*job, arguments.data, arguments.back) for job in jobs)
    if find_spec("autogluon"):  # after ours, since it takes every core
        rows += [score(name, "AutoGluon", arguments.data, arguments.back) for name in SEVEN]
        jobs += [(name, "AutoGluon") for name in SEVEN]
    table = pd.DataFrame(rows, index=pd.MultiIndex.from_tuples(jobs))
    published = pd.read_csv(arguments.data / "panels" / "published.csv").query("model == 'tirex'").set_index("set")
    published = published.loc[SEVEN, ["mase", "wql"]].set_axis(["MASE", "WQL"], axis=1)
    show("TiRex, as published", published, 4)
    for model, scores in table.groupby(level=1, sort=False):
        scores = scores.droplevel(1)
        show(model, scores, 4)
        ratios, misses = np.exp(np.log(scores[["MASE", "WQL"]] / published).mean()), (scores["cover"][SEVEN] - 80).abs()
        print(f"Geometric mean over TiRex's: MASE {ratios['MASE']:.3f}, WQL {ratios['WQL']:.3f}")
        print(
            f"80% intervals miss by {misses.mean():.1f} points; {misses.drop('car_parts').mean():.1f} without car parts"
        )
