import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

from skcombine import AutoCombiner, HWTForecaster, LoadForecaster, plotting
from skcombine.forecasters.load import _maths as kernels

pytestmark = pytest.mark.filterwarnings("error")


def grid(days=420, freq="h", tz="Europe/London", seed=0):
    """Load that follows the local clock, holidays, and heating and cooling; with slowly wandering noise of 1%."""
    rng = np.random.default_rng(seed)
    timestamps = pd.date_range(
        "2022-01-03", pd.Timestamp("2022-01-03") + pd.Timedelta(days=days), freq=freq, tz=tz, inclusive="left"
    )
    per_day, hours = len(timestamps) / days, timestamps.hour + timestamps.minute / 60

    def level_variance(half_life):
        fading = 0.5 ** (1 / (half_life * per_day))
        return lfilter([np.sqrt(1 - fading**2)], [1, -fading], rng.normal(size=len(timestamps)))

    heat = 12 - 9 * np.cos(timestamps.day_of_year / 58.1) - 3 * np.cos(hours / 24 * 2 * np.pi) + 4 * level_variance(2)
    is_off = (timestamps.day_of_week > 4) | timestamps.tz_localize(None).normalize().isin(HOLIDAYS)
    shape = 0.2 * ((hours >= 8) & (hours < 18) if per_day > 1 else 1) * ~is_off
    y = 1000 * np.exp(
        shape + 0.015 * np.maximum(14 - heat, 0) + 0.02 * np.maximum(heat - 19, 0) + 0.01 * level_variance(0.3)
    )
    return pd.Series(y, timestamps), pd.DataFrame({"heat": heat}, timestamps)


HOLIDAYS = pd.to_datetime(["2022-02-08", "2022-04-15", "2022-06-02", "2022-08-29", "2022-11-10", "2023-02-15"])
Y, X = grid()
START = 24 * 400


def mape(forecast, y=Y):
    return 100 * (forecast / y[forecast.index] - 1).abs().mean()


@pytest.fixture(scope="module")
def saved():
    return pickle.dumps(LoadForecaster(HOLIDAYS).fit(Y[:START], X))


@pytest.fixture
def model(saved):
    return pickle.loads(saved)


def test_the_packed_filter_equals_the_textbook_update():
    rng = np.random.default_rng(0)
    root, x, gain, noise = rng.normal(size=(6, 6)), rng.normal(size=6), np.empty(6), rng.random(6)
    full, lower = root @ root.T, np.tril_indices(6)
    packed, after = full[lower], np.empty(21)
    assert kernels._spread(packed, x, 6, gain) == pytest.approx(x @ full @ x)
    for target in (after, packed):
        kernels._learn(packed, target, gain, 0.3, noise, 6)
        assert_allclose(target, (full - 0.3 * np.outer(full @ x, full @ x) + np.diag(noise))[lower])


def test_weather_and_holidays_are_learned_from_any_origin(model):
    assert (
        mape(model.predict(24 * 14, X))
        < 1.5
        < 3
        < mape(HWTForecaster(holidays=HOLIDAYS).fit(Y[:START]).predict(24 * 14))
    )
    assert mape(model.predict(Y["2023-02-15"].index, X)) < 3
    next_hour, tomorrow = [], []
    for stop in range(START + 5, len(Y) - 48, 7):
        forecast = model.update(Y[stop - 7 : stop], X, update_params=False).predict(38, X)
        next_hour.append(forecast[:1])
        tomorrow.append(forecast[14:])
    assert mape(pd.concat(next_hour)) < 0.6 < mape(pd.concat(tomorrow)) < 1.3


def test_a_shorter_horizon_is_the_start_of_a_longer_one(model):
    model.update(Y[START : START + 10], X, update_params=False)
    assert_allclose(model.predict(3, X), model.predict(100, X)[:3], rtol=1e-12)


def test_load_after_an_origin_never_changes_the_forecast_from_it():
    later = Y.mask(np.arange(len(Y)) >= START + 10, 0.5 * Y)
    with warnings.catch_warnings(action="ignore"):
        first, second = (
            LoadForecaster().fit(Y[:START], X).update(y[START:], X, False).predict(Y.index[START - 50 : START + 11], X)
            for y in (Y, later)
        )
    assert_array_equal(first, second)


@pytest.mark.parametrize(("freq", "days"), [("5min", 60), ("30min", 56), ("D", 400)])
def test_steps_and_short_histories(freq, days):
    y, weather = grid(days + 3, freq)
    cut = len(y) * days // (days + 3)
    assert mape(LoadForecaster(HOLIDAYS).fit(y[:cut], weather).predict(len(y) - cut, weather), y) < 2.5


@pytest.mark.parametrize("day", ["2022-03-27", "2022-10-30"])
def test_clock_changes(day):
    stop = Y.index.get_loc(Y[day].index[0])
    fitted = LoadForecaster(HOLIDAYS).fit(Y[:stop], X)
    assert mape(fitted.predict(48, X)) < 2
    assert mape(fitted.update(Y[stop : stop + 2], X, update_params=False).predict(46, X)) < 2


def test_net_load_through_zero():
    net = Y - Y.median()
    forecast = LoadForecaster(HOLIDAYS).fit(net[:START], X).predict(24 * 14, X)
    assert forecast.min() < 0
    assert (forecast - net).abs().mean() < 0.02 * Y.median()


def test_a_year_ahead_is_sane_without_weather_and_says_so():
    y, weather = grid(800)
    fitted = LoadForecaster(HOLIDAYS).fit(y[: 24 * 430], weather)
    with pytest.warns(UserWarning, match="not to predict.*seasonal normal"):
        assert mape(fitted.predict(24 * 365), y) < 5
    with pytest.warns(UserWarning, match="no value of 'heat' for 2023-03-10"):
        short = fitted.predict_interval(96, weather[: 24 * 431]).diff(axis=1).iloc[:, 1]
    full = fitted.predict_interval(96, weather).diff(axis=1).iloc[:, 1]
    assert_allclose(short[:24], full[:24])
    assert (short[48:] > 1.5 * full[48:]).all()


def test_weather_is_found_in_any_unit_and_other_columns_are_plain(model):
    rng = np.random.default_rng(1)
    table = pd.DataFrame(
        {"tariff": rng.choice(["low", "high"], len(Y)), "count": np.arange(len(Y)), "°F": 32 + 1.8 * X["heat"]}
    )
    fitted = LoadForecaster(HOLIDAYS).fit(Y[:START], table)
    assert fitted.weather_ == ["°F"]
    assert mape(fitted.predict(48, table)) < 1.5
    assert_allclose(
        LoadForecaster(HOLIDAYS).fit(Y[:START], table[["°F"]]).predict(48, table[["°F"]]),
        model.predict(48, X),
        rtol=1e-6,
    )
    with pytest.raises(ValueError, match="weather names 'wind', but X has the columns"):
        LoadForecaster(weather="wind").fit(Y, X)


def test_bad_weather_is_set_aside_in_history_and_in_the_forecast(model):
    spoilt = X.copy()
    spoilt.iloc[[START - 300, START - 1, START + 5]], spoilt.iloc[START - 100 : START - 70] = -999.0, np.nan
    with pytest.warns(UserWarning, match="Suspect readings of 'heat' were set aside: 2"):
        fitted = LoadForecaster(HOLIDAYS).fit(Y[:START], spoilt)
    assert fitted.anomalies_["kind"].tolist() == ["heat: sentinel"] * 2
    assert_allclose(fitted.anomalies_["value"], -999)
    with pytest.warns(UserWarning, match="is -999 at .* far beyond any reading"):
        assert_allclose(fitted.predict(24, spoilt), model.predict(24, X), rtol=0.03)


def test_intervals_follow_a_change_in_the_errors():
    noisy = Y * np.exp(np.random.default_rng(2).normal(0, 0.04, len(Y)) * (np.arange(len(Y)) > 24 * 330))
    fitted, inside = LoadForecaster(HOLIDAYS).fit(noisy[: 24 * 240], X), []
    for start in range(24 * 240, len(Y), 24):
        lower, upper = fitted.predict_interval(24, X, 0.8).to_numpy().T
        inside.append(noisy[start : start + 24].between(lower, upper).mean())
        fitted.update(noisy[start : start + 24], X, update_params=False)
    assert 0.74 < np.mean(inside[:90]) < 0.86
    assert 0.72 < np.mean(inside[105:]) < 0.88


def test_parts_add_up_and_say_what_moved_the_load(model):
    parts = model.predict_components(24 * 10, X)
    assert list(parts.columns) == ["calendar", "holiday", "weather", "recent_load"]
    assert_allclose(parts.sum(axis=1), model.predict(24 * 10, X))
    assert parts.loc["2023-02-15 12:00", "holiday"] < -100
    assert parts["weather"].corr(X["heat"]) < -0.9
    assert len(plotting.plot_components(model, fh=24 * 10, X=X)) == 4
    heat, curve = plotting.plot_response(model).lines[1].get_data()
    assert np.interp(0, heat, curve) / np.interp(14, heat, curve) == pytest.approx(np.exp(0.015 * 14), rel=0.04)


def test_autocombiner_gives_it_nearly_all_the_weight(model):
    # The network forecasts this load as well as the load model does, so it is left out.
    auto = AutoCombiner(holidays=HOLIDAYS, exclude=["network"]).fit(Y[:START], X, fh=24)
    assert auto.weights_["load"] > 0.98
    assert_allclose(auto.predict(X=X), model.predict(24, X), rtol=2e-3)


def test_an_estimator_that_ignores_X_says_so_once_and_only_to_its_caller():
    from sktime.transformations.boxcox import LogTransformer

    with pytest.warns(UserWarning, match="HWTForecaster ignores X") as caught:
        HWTForecaster().fit(Y[:500], X).update(Y[500:510], X).predict(2, X)
    assert len(caught) == 1
    warnings.filterwarnings("ignore", "The default of config", FutureWarning)  # from sktime 1.2's pipeline
    (LogTransformer() * HWTForecaster()).fit(Y[:500], X[:500])


def household(seed=0):
    """Hourly load with spikes, and each hour's true mean."""
    hours, rng = pd.date_range("2024-01-01", periods=24 * 85, freq="h"), np.random.default_rng(seed)
    chance = np.where((hours.hour >= 17) & (hours.hour < 22), 0.5, 0.1)
    return pd.Series(
        rng.lognormal(-2, 0.35, len(hours)) + (rng.random(len(hours)) < chance) * rng.uniform(1, 4, len(hours)), hours
    )


def test_a_home_gets_a_smooth_day_and_bounds_near_its_record():
    model = LoadForecaster(outliers="keep").fit(y := household())
    # The true median is 0.14 at every hour but the evening's.
    assert_allclose(model.predict(24)[:16], 0.17, atol=0.09)
    assert 3 < model.predict_quantiles(24, alpha=[0.975]).max().item() < 1.5 * y.max()


def test_a_solar_farm_is_dark_at_night():
    hours, rng = pd.date_range("2024-05-01", periods=24 * 61, freq="h"), np.random.default_rng(0)
    clouds = 0.6 + 0.3 * np.sin(np.arange(61) / 2) + rng.normal(0, 0.05, 61)
    sun = np.maximum(np.sin((hours.hour.to_numpy() - 6) * np.pi / 12), 0).round(6) * clouds.repeat(24)
    X, y = pd.DataFrame({"sun": sun, "wind": rng.gamma(2, 2, len(sun))}, hours), pd.Series(20 * sun - 0.01, hours)
    model = LoadForecaster().fit(y[:-24], X)  # which would warn if it set readings aside
    bounds = model.predict_interval(24, X, coverage=0.95)
    assert_allclose(bounds[:5], -0.01, atol=0.01)
