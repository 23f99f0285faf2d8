"""DemandNet on made-up demand whose truth is known, and the promises of its interface."""

import pickle
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sktime.forecasting.base import ForecastingHorizon
from sktime.split import ExpandingWindowSplitter
from support import run_python, seasonal

import skcombine as sk
from skcombine import DemandNetForecaster
from skcombine.datasets import make_demand
from skcombine.forecasters.demandnet import _alignment, _references, _versions

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def relative_error(forecast, truth):
    return np.abs(np.ravel(forecast) - np.ravel(truth)).sum() / np.abs(np.ravel(truth)).sum()


def stack(series):
    return pd.concat(series, names=["item", "time"]).to_frame("sales")


def promoted_panel(n_series=6, n_rows=70, seed=0):
    """Weekly sales that a promotion doubles, with a price that matters and a kind that does not. X has 8 more rows."""
    rng, weeks = np.random.default_rng(seed), pd.date_range("2023-01-02", periods=n_rows + 8, freq="W-MON")
    index = pd.MultiIndex.from_product(
        [[f"item {number}" for number in range(n_series)], weeks], names=["item", "time"]
    )
    X = pd.DataFrame(
        {
            "deal": np.where(rng.random(len(index)) < 0.25, "on", "off"),
            "price": rng.uniform(8, 12, len(index)),
            "kind": np.repeat(np.arange(n_series) % 2, len(weeks)) * 1.0,
        },
        index,
    )
    truth = (100 * np.where(X["deal"] == "on", 2, 1) * (X["price"] / 10) ** -1.5).to_frame("sales")
    y = truth * rng.lognormal(0, 0.08, (len(index), 1))
    return y.groupby(level=0).head(n_rows), X, truth.groupby(level=0).tail(8)


# Patterns


@pytest.mark.parametrize(
    ("freq", "count", "horizon"), [("h", 24 * 42, 48), ("D", 140, 14), ("B", 100, 10), ("W", 200, 26), ("MS", 60, 12)]
)
def test_a_season_is_forecast_to_within_the_noise(freq, count, horizon):
    y, truth = seasonal(freq, count + horizon)
    assert relative_error(DemandNetForecaster().fit(y[:count]).predict(horizon), truth[count:]) < 0.02


@pytest.mark.parametrize(("period", "sp"), [(24, 24), (7, 7), (10, 10), (9, None)])
def test_undated_rows_take_their_season_from_sp_or_from_themselves(period, sp):
    rng = np.random.default_rng(0)
    truth = np.tile(rng.uniform(50, 150, period), 21)
    y = pd.Series(truth * rng.normal(1, 0.02, len(truth)))[:-period]
    assert relative_error(DemandNetForecaster(sp=sp).fit(y).predict(period), truth[-period:]) < 0.05


def test_a_standing_order_is_kept():
    y = pd.Series([1000.0, 0] * 12, pd.period_range("2022-01", periods=24, freq="M"))
    assert_allclose(DemandNetForecaster(point="median").fit(y).predict(6), [1000, 0] * 3, atol=120)


@pytest.mark.parametrize(("freq", "count", "horizon"), [("D", 365, 365), ("MS", 36, 24), ("D", 120, 90)])
def test_one_step_up_does_not_become_growth(freq, count, horizon):
    level = np.where(np.arange(count) >= 0.8 * count, 300, 100) * np.random.default_rng(0).lognormal(0, 0.06, count)
    forecast = DemandNetForecaster().fit(pd.Series(level, pd.date_range("2020-01-01", periods=count, freq=freq)))
    assert forecast.predict(horizon).between(200, 450).all()


def test_the_run_up_to_easter_moves_with_easter():
    days = pd.date_range("2019-01-01", "2025-04-27")
    easters = {year: pd.Timestamp(year, 1, 1) + pd.offsets.Easter() for year in days.year.unique()}
    ahead = (pd.DatetimeIndex(days.year.map(easters)) - days).days.to_numpy()
    truth = 200 * np.where((ahead > 0) & (ahead <= 10), 2.1 - ahead / 10, 1)
    y = pd.Series(truth * np.random.default_rng(0).lognormal(0, 0.06, len(days)), days)
    forecast, is_run_up = DemandNetForecaster(holidays="DE").fit(y[:-21]).predict(21), ahead[-21:] <= 7
    is_run_up &= ahead[-21:] > 0
    assert relative_error(forecast[is_run_up], truth[-21:][is_run_up]) < 0.12


def test_a_closure_on_one_date_a_year_needs_no_calendar():
    days = pd.date_range("2020-01-01", "2024-08-20")
    y = pd.Series(np.random.default_rng(0).poisson(200, len(days)) * (days.strftime("%m-%d") != "08-15"), days)
    forecast = DemandNetForecaster(point="median").fit(y[:-14] * 1.0).predict(14)
    assert forecast["2024-08-15"] < 40
    assert_allclose(forecast.drop("2024-08-15"), 200, rtol=0.1)


def test_load_follows_the_temperature_and_its_holidays():
    rng, hours = np.random.default_rng(0), pd.date_range("2023-01-02", "2023-07-05 23:00", freq="h")
    spells = 12 * pd.Series(rng.normal(size=len(hours))).ewm(halflife=24).mean().to_numpy() * 4
    X = pd.DataFrame({"temperature": 15 + spells + 4 * np.sin((hours.hour - 9) * np.pi / 12)}, hours)
    holidays = pd.to_datetime(["2023-01-16", "2023-02-20", "2023-04-07", "2023-05-29", "2023-06-19", "2023-07-04"])
    is_off = (hours.dayofweek > 4) | hours.normalize().isin(holidays)
    truth = 1000 * (1 + 0.2 * np.sin((hours.hour - 8) * np.pi / 12)) * (1 - 0.25 * is_off)
    truth += 25 * np.abs(X["temperature"].to_numpy() - 16)
    y = pd.Series(truth * rng.normal(1, 0.01, len(hours)), hours)
    forecast = DemandNetForecaster(holidays=holidays).fit(y[:-48], X).predict(48, X)
    assert relative_error(forecast, truth[-48:]) < 0.03


def test_numbers_and_text_in_X_are_both_read():
    y, X, truth = promoted_panel()
    assert relative_error(DemandNetForecaster().fit(y, X).predict(8, X), truth) < 0.05


def test_a_new_item_borrows_the_response_to_promotions():
    y, X, truth = promoted_panel()
    y = y.drop(y.loc[["item 0"]].index[:-3])
    assert relative_error(DemandNetForecaster().fit(y, X).predict(8, X).loc["item 0"], truth.loc["item 0"]) < 0.15


def test_a_new_item_borrows_the_season_of_its_own_kind():
    rng, weeks = np.random.default_rng(0), pd.date_range("2020-01-05", periods=221, freq="W")
    cold = pd.Series(np.cos(2 * np.pi * weeks.dayofyear / 365.25), weeks)
    seasons = {"winter": 100 + 70 * cold, "summer": 100 - 70 * cold}
    kinds = {f"old {number}": ["winter", "summer"][number % 2] for number in range(24)} | {"new": "summer"}
    y = stack(
        {
            name: (seasons[kind] * rng.lognormal(0, 0.07, 221))[202 * (name == "new") : 208]
            for name, kind in kinds.items()
        }
    )
    X = stack({name: pd.Series(kind, weeks) for name, kind in kinds.items()})
    forecast = DemandNetForecaster().fit(y, X).predict(13, X).loc["new"]
    assert relative_error(forecast, seasons["summer"][208:]) < 0.2


def test_a_new_item_without_a_sale_is_not_certain_to_sell_nothing():
    rng, days = np.random.default_rng(0), pd.date_range("2024-01-01", periods=200)
    series = {f"old {number}": pd.Series(rng.poisson(0.4, 200) * 1.0, days) for number in range(12)}
    model = DemandNetForecaster().fit(stack(series | {"new": pd.Series(0.0, days[-2:])}), fh=28)
    assert 1 < model.predict().loc["new", "sales"].sum() < 28 * 0.4 * 1.5


# Distributions


@pytest.mark.parametrize(("rate", "tolerance"), [(0.1, 0.25), (0.5, 0.12), (20, 0.03)])
def test_the_mean_of_counts_is_near_their_rate(rate, tolerance):
    # The mean of very slow demand is too high, as the model card says.
    y = pd.DataFrame(np.random.default_rng(0).poisson(rate, (120, 60)) * 1.0, pd.date_range("2024-01-01", periods=120))
    assert DemandNetForecaster().fit(y).predict(7).to_numpy().mean() == pytest.approx(rate, rel=tolerance)


def test_the_mean_and_the_quantiles_of_skewed_demand_are_those_of_its_distribution():
    truth, levels = stats.lognorm(0.7, scale=100), [0.01, 0.05, 0.5, 0.95, 0.99]
    y = pd.DataFrame(truth.rvs((300, 40), random_state=0), pd.date_range("2024-01-01", periods=300))
    model = DemandNetForecaster().fit(y, fh=7)
    assert model.predict().to_numpy().mean() == pytest.approx(truth.mean(), rel=0.06)
    reached = truth.cdf(model.predict_quantiles(alpha=levels).to_numpy().reshape(-1, 5)).mean(axis=0)
    assert_allclose(reached, levels, atol=0.025)
    assert 0.98 < reached[-1] < 0.997
    median = DemandNetForecaster(point="median").fit(y, fh=7).predict()
    assert_allclose(median, model.predict_quantiles(alpha=0.5))


@pytest.mark.parametrize(("freq", "count", "horizon"), [("h", 24 * 400, 24 * 365), ("D", 800, 365), ("W", 150, 52)])
def test_intervals_stay_plausible_a_year_ahead(freq, count, horizon):
    y, truth = seasonal(freq, count + horizon)
    bounds = DemandNetForecaster().fit(y[:count]).predict_quantiles(horizon, alpha=[0.05, 0.95]).to_numpy()
    ratios = bounds / truth[count:].to_numpy()[:, None]
    assert ((ratios[:, 0] < 1) & (ratios[:, 1] > 1)).mean() > 0.9
    assert ratios.min() > 0.7
    assert ratios.max() < 1.4


def test_only_a_series_that_has_been_negative_is_forecast_below_zero():
    y = pd.Series(np.random.default_rng(0).normal(0, 5, 200))
    assert (DemandNetForecaster().fit(y).predict_quantiles(5, alpha=0.1) < -3).all(axis=None)
    assert (DemandNetForecaster().fit(y.clip(0)).predict_quantiles(5, alpha=1e-4) == 0).all(axis=None)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("freq", ["5min", "h", "D", "B", "W", "SMS", "ME", "4-4-5", "QS", "YS", None])
def test_simulated_panels_of_any_length_get_ordered_forecasts_of_a_sane_size(freq):
    # Few dates do not show a frequency, so only undated rows are tried at the shortest lengths.
    for seed, count in enumerate([1, 2, 5] * (freq is None) + [13, 60, 230]):
        y, X = make_demand(4, count + 9, freq, covariates=True, include=["gaps"] * (count > 50), random_state=seed)
        past = y.groupby(level=0).head(count)
        quantiles = DemandNetForecaster().fit(past, X).predict_quantiles(9, X, alpha=[0.01, 0.5, 0.99])
        assert (np.diff(quantiles, axis=1) >= 0).all()
        assert np.abs(quantiles.iloc[:, 1]).max() <= 10 * np.nanmax(np.abs(past))


# What always holds


def test_the_order_and_names_of_series_and_columns_and_their_units_change_nothing():
    y, X, _ = promoted_panel()
    y.loc[["item 4", "item 5"]] = 0.0  # These two differ only in their covariates.
    y.iloc[[-5, -75]] = 3.0
    forecast = DemandNetForecaster().fit(y, X).predict(8, X)
    names = {f"item {number}": f"sku {9 - number}" for number in range(6)}
    other_y, other_X = (table.rename(names).sort_index() for table in (1e6 * y, X.assign(price=X["price"] / 100)))
    other = DemandNetForecaster().fit(other_y, other_X.iloc[:, ::-1]).predict(8, other_X)
    assert_allclose(other.rename({new: old for old, new in names.items()}).sort_index(), 1e6 * forecast, rtol=1e-4)


def test_a_forecast_does_not_depend_on_the_blocks_or_on_the_other_steps(monkeypatch):
    y, X, _ = promoted_panel(n_series=14)
    y = y.drop(y.loc[["item 3"]].index[:40]).drop(y.loc[["item 7"]].index[-5:])
    monkeypatch.setattr(_references, "_MOST_REFERENCES", 4)
    model = DemandNetForecaster().fit(y, X)
    whole = model.predict(8, X)
    monkeypatch.setattr(_alignment, "_SERIES_A_BLOCK", 1)
    assert_allclose(model.predict(8, X), whole, rtol=1e-6)
    assert_allclose(model.predict([3], X), whole.groupby(level=0).nth(2), rtol=1e-6)
    for name, one in model.forecasters_.iloc[:, 0].items():
        assert_allclose(one.predict(8, X.loc[name]), whole.loc[name], rtol=1e-6)


def test_a_series_that_ends_early_does_not_see_its_siblings_later_rows():
    y, X, _ = promoted_panel()
    y = y.drop(y.loc[["item 0"]].index[-10:])
    other = y.copy()
    other[other.index.get_level_values("time") > y.loc["item 0"].index[-1]] *= 5
    first, second = (DemandNetForecaster().fit(one, X).predict(8, X).loc["item 0"] for one in (y, other))
    assert_array_equal(first, second)


@pytest.mark.parametrize("cv", ["auto", ExpandingWindowSplitter(fh=[1, 2], initial_window=60, step_length=4)])
def test_a_member_forecasts_and_is_backtested_as_it_forecasts_alone(cv):
    y, X, _ = promoted_panel()
    members = [("network", DemandNetForecaster()), ("walk", sk.RandomWalkForecaster(sp=1))]
    combiner = sk.Combiner(members, cv=cv).fit(y, X, fh=[1, 2])
    alone = DemandNetForecaster().fit(y, X, fh=[1, 2])
    assert_allclose(combiner.predict_members(X=X)["network"], alone.predict(X=X)["sales"], rtol=1e-6)
    backtest = combiner.forecasters_.iloc[2, 0].backtest_.forecasts["network"].dropna()
    origin = backtest.index.get_level_values("origin")[0]
    earlier = DemandNetForecaster().fit(y[y.index.get_level_values("time") <= origin], X, fh=[1, 2])
    assert_allclose(backtest.xs(origin, level="origin"), earlier.predict(X=X).loc["item 2", "sales"], rtol=1e-6)


def test_an_update_gives_what_a_fit_on_all_the_rows_gives():
    y, X, _ = promoted_panel()
    by_item = y.groupby(level=0)
    model = DemandNetForecaster().fit(by_item.head(60).drop("item 5"), X, fh=8)
    model.update(pd.concat([by_item.tail(10).drop("item 5"), y.loc[["item 5"]]]), X, update_params=False)
    assert_allclose(model.predict(X=X), DemandNetForecaster().fit(y, X, fh=8).predict(X=X), rtol=1e-6)


# Spoiled input


def test_a_covariate_that_is_not_given_for_the_horizon_is_left_out_with_a_warning():
    y, X, _ = promoted_panel(n_series=1)
    y, X = y.droplevel(0), X.droplevel(0)
    with pytest.warns(UserWarning, match="no value of 'deal'.*made without it"):
        forecast = DemandNetForecaster().fit(y, X).predict_interval(8, X.drop(columns="deal"))
    without = X.drop(columns="deal")
    assert_allclose(forecast, DemandNetForecaster().fit(y, without).predict_interval(8, without), rtol=1e-6)


def test_a_static_column_need_not_be_repeated_for_the_horizon():
    y, X, _ = promoted_panel()
    model = DemandNetForecaster().fit(y, X, fh=8)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert_array_equal(model.predict(X=X.drop(columns="kind")), model.predict(X=X))


@pytest.mark.parametrize("price", [0, -9999, 1000])
def test_an_absurd_future_price_draws_a_warning_and_no_absurd_forecast(price):
    y, X, _ = promoted_panel()
    model = DemandNetForecaster().fit(y, X, fh=8)
    X.iloc[-1, X.columns.get_loc("price")] = price
    with pytest.warns(UserWarning, match=f"'price' is {price} at .* Check the value"):
        assert 30 < model.predict(X=X).iloc[-1, 0] < 500


def test_past_only_columns_are_reported_as_ignored():
    y, X, _ = promoted_panel()
    with pytest.warns(UserWarning, match=r"ignores the past-only columns \['price'\]"):
        DemandNetForecaster(past_only=["price"]).fit(y, X)


def test_a_first_promotion_is_reported_as_having_an_unknown_effect():
    y = seasonal("W", 60)[0]
    X = pd.DataFrame({"deal": np.arange(60) == 58}, y.index)
    with pytest.warns(UserWarning, match="'deal' is 1 at .* has always been 0"):
        DemandNetForecaster().fit(y[:56], X).predict(4, X)


@pytest.mark.parametrize(
    ("columns", "holidays", "message"),
    [
        ({"colour": [f"shade {row % 12}" for row in range(60)]}, None, r"\['colour'\] have many labels"),
        ({number: np.sin(np.arange(60) * number) for number in range(1, 45)}, None, "reads the 40 that correlate"),
        ({"price": np.sin(np.arange(60))}, "US", "only on weekly or finer rows"),
    ],
)
def test_what_the_network_does_not_read_is_reported(columns, holidays, message):
    y, truth = seasonal("MS", 60)
    X = pd.DataFrame(columns, y.index)
    with pytest.warns(UserWarning, match=message):
        model = DemandNetForecaster(holidays=holidays).fit(y[:56], X)
    assert relative_error(model.predict(4, X), truth[56:]) < 0.05


@pytest.mark.parametrize("spoiled", [{-1: 5000}, {-40: 1e7, -1: -999}, {-9: 9999, -8: 9999, -3: 9999}])
def test_an_extreme_reading_is_set_aside_reported_and_kept_from_the_siblings(spoiled):
    y, truth = seasonal("D", 214)
    bad = y[:200].copy()
    bad.iloc[list(spoiled)] = list(spoiled.values())
    model = DemandNetForecaster().fit(stack({"bad": bad, "good": y[:200]}))
    with pytest.warns(sk.exceptions.OutlierWarning, match=f"'bad'.*set aside: {len(spoiled)}"):
        assert relative_error(model.predict(14), np.tile(truth[200:], 2)) < 0.02
    assert list(model.anomalies_["value"]) == list(spoiled.values())
    assert DemandNetForecaster(outliers="keep").fit(bad).anomalies_.empty


def test_a_rare_large_order_and_a_recurring_peak_are_not_extreme():
    lumpy, peaked = pd.Series([0.0, 1, 0, 2] * 5 + [60.0]), pd.Series(([1.0] * 11 + [30.0]) * 4)
    assert all(DemandNetForecaster().fit(y).anomalies_.empty for y in (lumpy, peaked))


@pytest.mark.parametrize("gap", [3, 400])
def test_a_series_that_ends_in_a_gap_is_forecast_from_its_last_values(gap):
    y = pd.Series(np.append(np.random.default_rng(0).normal(50, 1, 60), np.full(gap, np.nan)))
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert_allclose(DemandNetForecaster(point="median").fit(y).predict(2), 50, rtol=0.15)
    assert any("no value in the 200 rows" in str(one.message) for one in caught) == (gap > 200)


def test_one_series_past_the_limit_does_not_fail_the_others():
    y = stack({"early": pd.Series(np.arange(20.0)), "late": pd.Series(np.arange(30.0))})
    model = DemandNetForecaster().set_config(**{"panel:on_error": "report"}).fit(y)
    with pytest.warns(UserWarning, match="1 of 2 series failed.*'early'.*at most 4000"):
        assert list(model.predict(ForecastingHorizon([4025], is_relative=False)).index) == [("late", 4025)]


def test_a_horizon_past_the_limit_is_refused():
    with pytest.raises(ValueError, match="at most 4000 at this frequency"):
        DemandNetForecaster().fit(pd.Series(np.arange(9.0))).predict([4001])


@pytest.mark.parametrize("arguments", [{"point": "mode"}, {"version": 99}, {"fine_tune": "yes"}, {"sp": 0}])
def test_bad_arguments_are_refused(arguments):
    with pytest.raises(ValueError, match=f"{next(iter(arguments))} must be"):
        DemandNetForecaster(**arguments).fit(pd.Series(np.arange(9.0)))


# Fine-tuning


def unusual_panel():
    """A dip follows every peak after exactly two rows, which the simulator has no component for."""
    rng = np.random.default_rng(0)
    peaks = rng.random((123, 80)) < 0.15
    table = pd.DataFrame(100 + 60 * peaks - 50 * np.roll(peaks, 2, axis=0) * ~peaks + rng.normal(0, 2, peaks.shape))
    return table[:120], table[120:122]


def test_fine_tuning_learns_what_the_simulator_lacks_and_is_saved():
    y, actual = unusual_panel()
    plain, tuned = (DemandNetForecaster(fine_tune=tune, point="median").fit(y, fh=2) for tune in (False, True))
    assert tuned.fine_tuning_["steps"] > 0
    assert tuned.fine_tuning_["relative_loss"] < 0.95
    assert relative_error(tuned.predict(), actual) < 0.95 * relative_error(plain.predict(), actual)
    assert_array_equal(pickle.loads(pickle.dumps(tuned)).predict(), tuned.predict())
    assert_array_equal(DemandNetForecaster(point="median").fit(y, fh=2).predict(), plain.predict())


def test_fine_tuning_that_only_harms_is_dropped(monkeypatch):
    monkeypatch.setattr("skcombine.forecasters.demandnet._fine_tuning._LEARNING_RATE", 0.05)
    y, X, _ = promoted_panel(n_series=20)
    tuned = DemandNetForecaster(fine_tune=True).fit(y, X, fh=8)
    assert tuned.fine_tuning_.to_dict() == {"steps": 0, "relative_loss": 1.0}
    assert_array_equal(tuned.predict(X=X), DemandNetForecaster().fit(y, X, fh=8).predict(X=X))


def test_a_short_series_is_not_fine_tuned():
    model = DemandNetForecaster(fine_tune=True).fit(seasonal("MS", 48)[0])
    assert model.fine_tuning_.to_dict() == {"steps": 0, "relative_loss": None}


# The weights


def test_a_saved_model_keeps_its_version_when_a_newer_one_comes(monkeypatch, tmp_path):
    y = seasonal("MS", 48)[0]
    model = DemandNetForecaster().fit(y, fh=3)
    saved, first = pickle.dumps(model), _versions.VERSIONS[1]
    assert len(saved) < 20_000
    _versions.save_parameters(first.parameters | {"head_bias": first.parameters["head_bias"] + 1}, tmp_path / "2.npz")
    monkeypatch.setitem(_versions.VERSIONS, 2, replace(first, weights_file=tmp_path / "2.npz"))
    monkeypatch.setattr("skcombine.forecasters.demandnet._demandnet.LATEST_VERSION", 2)
    newer = DemandNetForecaster().fit(y, fh=3)
    assert (newer.predict() > model.predict()).all()
    assert pickle.loads(saved).version_ == 1
    assert_array_equal(pickle.loads(saved).predict(), model.predict())
    assert_array_equal(DemandNetForecaster(version=1).fit(y, fh=3).predict(), model.predict())
    monkeypatch.undo()
    with pytest.raises(ValueError, match="needs version 2 of DemandNet.*Upgrade skcombine"):
        newer.predict()


def test_the_weights_are_small_and_hold_only_numbers():
    for version in _versions.VERSIONS.values():
        assert version.weights_file.stat().st_size < 4_000_000
        with np.load(version.weights_file, allow_pickle=False) as arrays:
            assert {arrays[name].dtype for name in arrays.files} == {np.dtype("float16")}


@pytest.mark.slow
def test_it_needs_no_torch_no_network_and_no_compiler():
    code = """
import socket, sys

import sktime.forecasting.base  # It imports torch if that is installed.

sys.modules["torch"] = sys.modules["numba"] = None
socket.socket.connect = None
from skcombine import DemandNetForecaster
from skcombine.datasets import make_demand
y, X = make_demand(12, 100, "W", covariates=True, random_state=0)
print(DemandNetForecaster(fine_tune=True).fit(y.groupby(level=0).head(96), X).predict(4, X).shape)
"""
    assert run_python(code).stdout.strip() == "(48, 1)"
