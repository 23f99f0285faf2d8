"""Missing values, absent rows, and timestamps that have only one reading."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sktime.forecasting.naive import NaiveForecaster
from support import ESTIMATORS, demand, seasonal

import skcombine as sk

pytestmark = pytest.mark.filterwarnings("ignore:.*(missing values|VAR is unstable)")
WEEK = np.array([100.0, 100, 110, 100, 120, 40, 30])
DAYS = pd.Series(np.tile(WEEK, 10), pd.date_range("2024-01-01", periods=70))


def test_a_fill_respects_the_season_and_uses_only_the_past():
    gappy = DAYS.mask(DAYS.index.isin(DAYS.index[44:49]))
    for later in (1, 9):
        model = sk.BrownForecaster().fit(gappy.mask(gappy.index > "2024-02-18", later * DAYS))
        assert_allclose(model.gaps_, WEEK[2:])


@pytest.mark.parametrize(
    "member",
    [
        NaiveForecaster(sp=7),
        sk.RandomWalkForecaster(),
        sk.AveragedARIMAForecaster(),
        sk.ETSForecaster(),
        sk.OptimizedThetaForecaster(),
    ],
    ids=repr,
)
@pytest.mark.parametrize("dated", [True, False])
def test_leading_and_trailing_gaps_in_fit_and_update(member, dated):
    y = DAYS.mask((DAYS.index < "2024-01-04") | (DAYS.index > "2024-03-05"))
    y, member = (y, member) if dated else (y.reset_index(drop=True), member.clone().set_params(sp=7))
    model = sk.Combiner([("one", member)])
    assert_allclose(model.clone().fit(y).predict(7), WEEK, rtol=0.01)
    assert_allclose(model.fit(y[:60]).update(y, update_params=False).predict(7), WEEK, rtol=0.01)


@pytest.mark.parametrize(
    "model", [sk.HoltForecaster(0.5, 0.2), sk.ETSForecaster(), sk.OptimizedThetaForecaster()], ids=repr
)
def test_state_space_models_skip_a_gap(model):
    y = demand(43)
    fitted = model.clone().fit(y[:40])
    expected = fitted.predict([4, 5])
    assert_allclose(fitted.update(y[40:] * np.nan, update_params=False).predict(2), expected)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_every_estimator_takes_unsorted_repeated_and_absent_rows(name):
    y, model = demand(44), ESTIMATORS[name].clone()
    gappy = y.mask(y.index.isin(y.index[[20, 40]]))
    expected = model.clone().fit(gappy[:40]).update(gappy[40:]).predict(2)
    untidy = pd.concat([gappy[:40].dropna(), y[5:8]]).sample(frac=1, random_state=0)
    with pytest.warns(UserWarning, match="1 absent rows, the first being 1995Q1"):
        model.fit(untidy)
    with pytest.warns(UserWarning, match="1 absent rows, the first being 2000Q1"):
        model.update(y[41:][::-1])
    pd.testing.assert_series_equal(model.predict(2), expected)
    assert list(model.gaps_.index) == list(y.index[[20, 40]])


@pytest.mark.filterwarnings("ignore:.*absent rows")
@pytest.mark.parametrize(
    "freq",
    [
        "15min",
        "h",
        "D",
        "B",
        "2D",
        "W-TUE",
        "2W-SUN",
        "MS",
        "ME",
        "QS",
        "QE",
        "YS",
        "BME",
        pd.DateOffset(months=1),
        pd.offsets.CustomBusinessDay(weekmask="Mon Wed Fri"),
        pd.offsets.CustomBusinessDay(weekmask="Sun Mon Tue Wed Thu"),
    ],
    ids=str,
)
def test_the_frequency_shows_through_holes(freq):
    timestamps = pd.date_range("2001-01-15", periods=43, freq=freq)
    y = pd.Series(np.arange(43.0), timestamps)
    forecast = sk.HoltForecaster().fit(y[:40].drop(timestamps[[2, 7, 8, 30]])).predict(3)
    assert list(forecast.index) == list(timestamps[40:])
    assert_allclose(forecast, y[40:], atol=1e-6)


@pytest.mark.filterwarnings("ignore:.*absent rows")
@pytest.mark.parametrize(
    "model", [sk.AutoCombiner(), sk.ETSForecaster(), sk.AveragedARIMAForecaster(), sk.RandomWalkForecaster()], ids=repr
)
@pytest.mark.parametrize("mask", ["Mon Tue Wed Thu Fri", "Mon Tue Wed Thu", "Tue Thu Sat"])
@pytest.mark.parametrize("states_freq", [True, False])
def test_working_days_go_by_weekday(model, mask, states_freq):
    closed = pd.to_datetime(["2023-01-03", "2023-01-05", "2023-03-07", "2023-05-04", "2023-06-20", "2023-07-06"])
    days = pd.date_range("2023-01-02", "2023-07-15", freq=pd.offsets.CustomBusinessDay(holidays=closed, weekmask=mask))
    y = pd.Series(100 * np.array([1.6, 1, 1.2, 0.7, 0.6, 2])[days.day_of_week], days if states_freq else list(days))
    fitted = model.clone().fit(y[:"2023-06-10"]).update(y["2023-06-11":"2023-06-30"], update_params=False)
    assert_allclose(fitted.predict(y["2023-07":].index), y["2023-07":], rtol=0.02)


def test_a_mistyped_year_is_not_a_gap_of_centuries():
    y = seasonal("D", 40)[0]
    with pytest.raises(ValueError, match="jumps from 2023-02-09 to 2203-02-10.*Correct the timestamps"):
        sk.AutoCombiner().fit(y.rename({y.index[-1]: pd.Timestamp("2203-02-10")}))


def test_fills_among_few_readings_stay_near_those():
    y = pd.Series(np.nan, pd.date_range("2020-01-03", periods=130, freq="W-FRI"))
    y.iloc[[0, 30, 31, 50, 51, 52, 70, 80, 81, 90, 120, 129]] = [0.5, 11, 18, 2, 2, 6.5, 3.5, 3, 8, 6, 12, 3]
    fills = sk.RandomWalkForecaster().fit(y).gaps_
    assert fills.between(0, 18 + 17.5 / 2).all()
