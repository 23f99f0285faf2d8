"""``distributed.forecast`` against local fits of the same series."""

import warnings

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from sktime.forecasting.naive import NaiveForecaster

from skcombine import (
    AutoCombiner,
    Combiner,
    DemandNetForecaster,
    ETSForecaster,
    GreyForecaster,
    HierarchicalCombiner,
    RandomWalkForecaster,
)
from skcombine.distributed import _sampling, forecast
from skcombine.exceptions import CovariateWarning, SeriesFailureWarning

NAMES = {"series": "item", "time": "month", "target": "sales"}
LEVELS = ["0.1", "0.5", "0.9"]


@pytest.fixture(autouse=True)
def one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def make_table(n_series=12, n_months=36, n_future=0):
    rng, months = np.random.default_rng(0), pd.date_range("2020-01-01", periods=n_months + n_future, freq="MS")
    parts = []
    for number in range(n_series):
        promotion = (rng.random(len(months)) < 0.25) * 1.0
        sales = (20 + 3 * number) * rng.lognormal(0, 0.05, len(months)) * (1 + promotion * bool(n_future))
        sales[n_months:] = np.nan
        part = pd.DataFrame({"item": f"item {number:02}", "month": months, "sales": sales, "promotion": promotion})
        parts.append(part.iloc[number % 3 :])
    return pd.concat(parts, ignore_index=True).drop(columns=[] if n_future else ["promotion"])


def spread(table, npartitions=3, seed=0):
    return dd.from_pandas(table.sample(frac=1, random_state=seed).reset_index(drop=True), npartitions=npartitions)


def gather(result, keys=("item", "month")):
    table = result.compute()
    assert table.dtypes.equals(result.dtypes)
    return table.sort_values(list(keys)).reset_index(drop=True)


def test_local_models_give_what_a_local_fit_gives():
    table = make_table()
    result = gather(forecast(ETSForecaster(), spread(table), **NAMES, fh=3, sample_size=4))
    local = ETSForecaster().fit(table.set_index(["item", "month"]), fh=[1, 2, 3])
    assert list(result.columns) == ["item", "month", "forecast", *LEVELS]
    assert list(zip(result["item"], result["month"], strict=True)) == list(local.predict().index)
    np.testing.assert_allclose(result["forecast"], local.predict()["sales"])
    np.testing.assert_allclose(result[LEVELS], local.predict_quantiles(alpha=[0.1, 0.5, 0.9]))


def test_a_table_within_the_sample_is_forecast_as_one_panel():
    table = make_table(6)
    result = gather(forecast(AutoCombiner(), spread(table), **NAMES, fh=2, alpha=0.8))
    local = AutoCombiner().fit(table.set_index(["item", "month"]), fh=[1, 2])
    np.testing.assert_allclose(result["forecast"], local.predict()["sales"])
    np.testing.assert_allclose(result["0.8"], local.predict_quantiles(alpha=0.8).iloc[:, 0])


@pytest.mark.parametrize("forecaster", [DemandNetForecaster(), AutoCombiner(pooling="global")], ids=type)
def test_no_forecast_depends_on_the_order_or_the_partitions(forecaster, monkeypatch):
    table = make_table(14)
    first = gather(forecast(forecaster, spread(table, 1), **NAMES, fh=2, sample_size=8))
    monkeypatch.setattr(_sampling, "_FEWEST_PARTITIONS", 1)
    second = gather(forecast(forecaster, spread(table, 5, seed=1), **NAMES, fh=2, sample_size=8))
    assert len(first) == 14 * 2
    pd.testing.assert_frame_equal(first, second, rtol=1e-5)


def test_the_shared_parts_are_learned_once_from_the_sample(monkeypatch):
    from skcombine import GlobalForecaster

    sizes, train = [], GlobalForecaster._train
    monkeypatch.setattr(GlobalForecaster, "_train", lambda self, t: sizes.append(len(t.histories)) or train(self, t))
    result = forecast(GlobalForecaster(), spread(make_table()), **NAMES, fh=2, sample_size=5)
    assert len(result.compute()) == len(result.compute()) == 24
    assert sizes == [5]


def test_last_rows_without_a_target_are_the_future_of_the_covariates():
    table = make_table(10, 48, n_future=4)
    result = gather(forecast(DemandNetForecaster(), spread(table), **NAMES, fh=4, sample_size=5))
    future = table[table["sales"].isna()].reset_index(drop=True)
    assert result["month"].tolist() == future["month"].tolist()
    relative = result["forecast"] / (20 + 3 * future["item"].str[-2:].astype(int))
    # A promotion doubles the sales.
    assert relative[future["promotion"] == 1].min() > 1.5 > relative[future["promotion"] == 0].max()


def spoil(table):
    item = table["item"]
    table.loc[item == "item 01", "sales"] = np.nan
    table.loc[table.index[item == "item 02"][5], "sales"] = np.inf
    table.loc[table.index[item == "item 03"][5], "month"] = pd.NaT
    return pd.concat([table, table[item == "item 04"].iloc[:1].assign(sales=-1.0)])


@pytest.mark.parametrize("sample_size", [6, 100])
def test_bad_series_are_reported_and_the_others_are_forecast(sample_size):
    bad, table = {f"item 0{number}" for number in (1, 2, 3, 4)}, spread(spoil(make_table()))
    with pytest.warns(SeriesFailureWarning) as caught:
        result = forecast(RandomWalkForecaster(), table, **NAMES, fh=2, sample_size=sample_size).compute()
    assert {name for one in caught if one.category is SeriesFailureWarning for name in one.message.series} == bad
    assert result["item"].nunique() == 8
    assert not result.isna().any(axis=None)

    with pytest.warns(SeriesFailureWarning):
        kept = gather(forecast(ETSForecaster(), table, **NAMES, fh=2, sample_size=sample_size, keep_failures=True))
    errors = kept.dropna(subset="error").set_index("item")["error"]
    assert set(errors.index) == bad
    assert "repeated timestamps" in errors["item 04"]
    assert kept["forecast"].isna().equals(kept["error"].notna())


@pytest.mark.parametrize("sample_size", [3, 100])
@pytest.mark.parametrize("name", [int, "item {}".format])
def test_rows_without_a_name_are_reported_and_split_no_series(name, sample_size):
    table = make_table(8)
    table["item"] = [name(int(item[-2:])) for item in table["item"]]
    nameless = table[:1].assign(item=[np.nan]).astype({"item": float if name is int else table["item"].dtype})
    # With whole numbers as names, only the second partition holds them as floats.
    parts = [table[::2], pd.concat([table[1::2], nameless])]
    rows = dd.from_map(lambda part: part, parts, meta=table[:0], enforce_metadata=False)
    with pytest.warns(SeriesFailureWarning, match="blank in"):
        result = forecast(ETSForecaster(), rows, **NAMES, fh=1, sample_size=sample_size, keep_failures=True).compute()
    assert result["error"].notna().tolist() == result["item"].isna().tolist()
    local = ETSForecaster().fit(table.set_index(["item", "month"]), fh=[1]).predict()
    np.testing.assert_allclose(result.dropna(subset="item").sort_values("item")["forecast"], local["sales"])


@pytest.mark.parametrize(
    ("convert", "after"),
    [
        (lambda months: months.dt.date, pd.Timestamp("2023-01-01")),
        (lambda months: months.dt.date.astype("date32[pyarrow]"), pd.Timestamp("2023-01-01")),
        (lambda months: months.dt.to_period("M"), pd.Period("2023-01")),
        (lambda months: (months.dt.year - 2020) * 12 + months.dt.month, 37),
    ],
)
def test_parquet_to_parquet_with_two_keys_and_any_kind_of_time(tmp_path, convert, after):
    table = make_table(8)
    table = table.assign(month=convert(table["month"]), shop=table["item"].str[-1].astype(int) % 2)
    spread(table.astype({"item": "category"})).to_parquet(tmp_path / "in", write_index=False)
    names = NAMES | {"series": ["shop", "item"]}
    result = forecast(RandomWalkForecaster(), dd.read_parquet(tmp_path / "in"), **names, fh=1, sample_size=3)
    result.to_parquet(tmp_path / "out", write_index=False)
    found = pd.read_parquet(tmp_path / "out").sort_values("item")
    assert (found["month"] == after).all()
    assert found["shop"].tolist() == [0, 1] * 4
    plain = table if after == 37 else make_table(8)  # Whole numbers tell of no season.
    local = RandomWalkForecaster().fit(plain.set_index(["item", "month"])[["sales"]], fh=[1]).predict()
    np.testing.assert_allclose(found["forecast"], local["sales"])


def test_the_census_counts_the_series_and_bounds_the_sample():
    rows = pd.DataFrame({"item": np.tile(np.arange(200_000), 2)})
    parts = [_sampling.Census.take(part, ["item"], 0, 2000) for part in (rows[:150_000], rows[150_000:])]
    census = _sampling.Census.merge(parts, 2000)
    assert census.choose_sample().tolist() == [2] * 2000
    assert 37 <= census.count_partitions() <= 43  # There are 198,000 other series, and 5,000 go in a partition.
    assert not census.smallest.index.equals(_sampling.Census.take(rows, ["item"], 1, 2000).smallest.index)
    long = _sampling.Census(10**9, census.smallest * 20_000)
    assert len(long.choose_sample()) == 50


@pytest.mark.parametrize(
    ("changes", "error", "words"),
    [
        ({"forecaster": NaiveForecaster()}, TypeError, "Combiner"),
        ({"forecaster": HierarchicalCombiner()}, TypeError, "one place"),
        ({"forecaster": GreyForecaster()}, ValueError, "alpha=None"),
        ({"table": make_table(2)}, TypeError, "Dask DataFrame"),
        ({"table": spread(make_table(2)).query("sales < 0")}, ValueError, "no rows"),
        ({"table": spread(make_table(2).astype({"sales": str}))}, TypeError, "to_numeric"),
        ({"table": spread(make_table(2).assign(month="soon"))}, ValueError, "None of the 2 sampled"),
        ({"target": "units"}, ValueError, "no column 'units'"),
        ({"target": "item"}, ValueError, "different columns"),
        ({"sample_size": 10**6}, ValueError, "sample_size"),
        ({"alpha": [0.5, 80]}, ValueError, "alpha"),
    ],
)
def test_bad_arguments_are_refused_in_the_call(changes, error, words):
    arguments = {"forecaster": ETSForecaster(), "table": spread(make_table(2)), **NAMES, "fh": 2} | changes
    with pytest.raises(error, match=words):
        forecast(**arguments)


def test_another_librarys_forecaster_works_in_a_combiner_and_unused_covariates_are_named():
    table = make_table(5, n_future=1)
    with pytest.warns(CovariateWarning, match="promotion"):
        forecast(ETSForecaster(), spread(table), **NAMES, fh=1)
    naive, table = Combiner([("model", NaiveForecaster())]), table.drop(columns="promotion")
    result = gather(forecast(naive, spread(table), **NAMES, fh=1, sample_size=2))
    np.testing.assert_allclose(result["forecast"], table.groupby("item")["sales"].last())


@pytest.mark.slow
def test_a_cluster_passes_on_the_warnings_and_survives_the_loss_of_its_workers():
    table = spread(spoil(make_table()))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SeriesFailureWarning)
        expected = gather(forecast(ETSForecaster(), table, **NAMES, fh=2, sample_size=6))
    cluster = LocalCluster(n_workers=1, threads_per_worker=1, dashboard_address=None, host="127.0.0.1")
    with cluster, Client(cluster) as client, dask.config.set(scheduler="dask.distributed"):
        result = forecast(ETSForecaster(), table, **NAMES, fh=2, sample_size=6)
        client.restart_workers(list(client.scheduler_info()["workers"]))  # The only copy of the sample's fit is lost.
        with pytest.warns(SeriesFailureWarning):
            found = gather(result)
    pd.testing.assert_frame_equal(found, expected)
