"""Input in the forms that people have it."""

import datetime
import warnings
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sktime.forecasting.base import ForecastingHorizon
from sktime.forecasting.exp_smoothing import ExponentialSmoothing
from sktime.split import ExpandingWindowSplitter
from support import ESTIMATORS, covariates, demand, members

import skcombine as sk

pytestmark = pytest.mark.filterwarnings("ignore:.*VAR is unstable")
VALUES = demand(36).round().to_numpy()
N = len(VALUES) + 2
LONDON = "Europe/London"
INDEXES = {
    "integer years": pd.Index(np.arange(1980, 1980 + N)),
    "int32 years": pd.Index(np.arange(1980, 1980 + N, dtype="int32")),
    "float years": pd.Index(np.arange(1980.0, 1980 + N)),
    "yearly periods": pd.period_range("1980", periods=N, freq="Y"),
    "two-month periods": pd.period_range("1980-01", periods=N, freq="2M"),
    **{
        freq: pd.date_range("2020-01-01", periods=N, freq=freq)
        for freq in ("D", "B", "W", "2W", "MS", "ME", "QS", "QE", "YS", "YE", "30min")
    },
    "spring hours": pd.date_range("2021-03-26 14:00", periods=N, freq="h", tz=LONDON),
    "autumn hours": pd.date_range("2021-10-29 14:00", periods=N, freq="h", tz=LONDON),
    "spring days": pd.date_range("2021-02-21", periods=N, freq="D", tz=LONDON),
    "autumn days": pd.date_range("2021-09-26", periods=N, freq="D", tz=LONDON),
}


def without_freq(index):
    return pd.DatetimeIndex(list(index)) if isinstance(index, pd.DatetimeIndex) else index


def run(estimator, y):
    return estimator.clone().fit(y[:-1], fh=[1, 2]).update(y[-1:], update_params=False).predict()


@pytest.fixture(scope="module", params=ESTIMATORS)
def case(request):
    """An estimator, and its forecast from a clean series."""
    estimator = ESTIMATORS[request.param]
    return estimator, run(estimator, pd.Series(VALUES)).to_numpy()


@pytest.mark.slow
def test_every_kind_of_index_gives_the_same_forecast(case):
    estimator, expected = case
    for kind, index in INDEXES.items():
        if isinstance(estimator, sk.LoadForecaster) and kind in ("30min", "spring hours", "autumn hours"):
            continue  # it needs four days
        y = pd.Series(VALUES, index=without_freq(index[:-2]))
        fitted = estimator.clone().fit(y.iloc[:-1], fh=[1, 2])
        forecast = fitted.update(y.iloc[-1:], update_params=False).predict()
        assert list(forecast.index) == list(index[-2:]), kind
        reads_dates = type(estimator).__name__.startswith(("Auto", "Regr", "Load", "Global", "Tree", "Sib", "Demand"))
        assert_allclose(forecast, expected, rtol=0.06 if reads_dates else 1e-9, err_msg=kind)


def test_every_kind_of_number_gives_the_same_forecast(case):
    estimator, expected = case
    for dtype in ("int64", "uint16", "float32", "Int64", "Float64", "double[pyarrow]", "int32[pyarrow]", object):
        assert_allclose(run(estimator, pd.Series(VALUES).astype(dtype)), expected, rtol=1e-12, err_msg=str(dtype))
    assert_allclose(run(estimator, pd.Series([Decimal(int(value)) for value in VALUES])), expected, rtol=1e-12)


def test_containers_and_names_are_kept(case):
    estimator, expected = case
    frame = run(estimator, pd.DataFrame({"用电量": VALUES}))
    assert list(frame.columns) == ["用电量"]
    assert_allclose(frame["用电量"], expected)
    for name in ("用电量", 0, 7, "a b__c"):
        assert run(estimator, pd.Series(VALUES, name=name)).name == name
    array = run(estimator, VALUES)
    assert isinstance(array, np.ndarray)
    assert_allclose(array.ravel(), expected)


def test_arrays_for_X_follow_the_cutoff():
    y = demand(43)
    X, model = covariates(y), sk.BoxJenkinsForecaster(order=(1, 1, 0))
    expected = model.clone().fit(y[:39], X).update(y[39:40], X).predict([1, 2, 3], X)
    y, X = y.to_numpy(), X.to_numpy()
    assert_allclose(model.fit(y[:39], X[:39]).update(y[39:40], X[39:40]).predict([1, 2, 3], X[40:]).ravel(), expected)


def test_date_objects_and_arrow_timestamps_are_read_as_dates():
    days = [datetime.date(2024, 1, 1) + datetime.timedelta(day) for day in range(36)]
    for index in (pd.Index(days), pd.Index(pd.to_datetime(days), dtype="timestamp[ns][pyarrow]")):
        assert sk.HoltForecaster().fit(pd.Series(VALUES, index=index)).predict(1).index[0] == pd.Timestamp("2024-02-06")


def test_any_member_name_works():
    combiner = sk.ShapleyCombiner(
        [("灰色 模型", sk.GreyForecaster()), ("mean", sk.HoltForecaster()), ("actual", sk.BrownForecaster())]
    )
    table = combiner.set_params(**{"灰色 模型__window": 8}).fit(demand()).summary()
    assert list(table.index[:3]) == ["灰色 模型", "mean", "actual"]
    assert combiner.members_["灰色 模型"].window == 8


@pytest.mark.parametrize("start", ["2021-03-26 10:00", "2021-10-29 10:00"])
def test_absolute_horizons_and_sktime_members_across_clock_changes(start):
    index = pd.date_range(start, periods=46, freq="h", tz=LONDON)
    y = pd.Series(np.arange(46.0) + 100, index=index)
    combiner = sk.Combiner([("ours", sk.HoltForecaster()), ("theirs", ExponentialSmoothing(trend="add"))])
    for cut in (36, 42):  # the change falls in the horizon, then in the history
        forecast = combiner.fit(y[:cut]).predict(ForecastingHorizon(index[cut:], is_relative=False))
        assert forecast.index.equals(index[cut:])
        assert_allclose(forecast, y[cut:], atol=0.01)


def test_update_in_another_time_zone_is_the_same_instant():
    y = pd.Series(VALUES, index=INDEXES["autumn hours"][:-2])
    forecast = sk.HoltForecaster().fit(y[:-1]).update(y[-1:].tz_convert("UTC")).predict(2)
    pd.testing.assert_series_equal(forecast, sk.HoltForecaster().fit(y).predict(2))


DAYS = pd.Series(VALUES, index=pd.date_range("2024-01-01", periods=36, freq="D"))
MONTHS = pd.Series(VALUES, index=pd.date_range("2020-01-01", periods=36, freq="MS"))
BAD_SERIES = {
    "repeated": (
        pd.concat([DAYS, DAYS[4:5] + 1]),
        ValueError,
        "repeated timestamps.*the first being 2024-01-05.*groupby",
    ),
    "off the grid": (
        DAYS.rename({DAYS.index[30]: pd.Timestamp("2024-01-31 06:00")}),
        ValueError,
        "2024-01-31 06:00:00.*Resample",
    ),
    "mid-month": (
        MONTHS.set_axis(MONTHS.index + pd.to_timedelta(np.arange(36) ** 2 % 11 + 9, unit="D")),
        ValueError,
        "starting at 2020-01-10.*to_period",
    ),
    "no timestamp": (DAYS.rename({DAYS.index[3]: pd.NaT}), ValueError, "no timestamp in row 3"),
    "infinity": (DAYS.mask(DAYS.index == "2024-01-09", -np.inf), ValueError, "infinite at 2024-01-09.*Correct"),
    "text dates": (
        DAYS.set_axis(DAYS.index.strftime("%d/%m/%Y")),
        TypeError,
        "text for timestamps.*01/01/2024.*to_datetime",
    ),
    "text numbers": (DAYS.map("{:,.1f}".format), TypeError, "text or categorical.*at 2024-01-01.*to_numeric"),
    "one text": (DAYS.astype(object).mask(DAYS.index == "2024-01-07", "n/a"), TypeError, "'n/a' at 2024-01-07"),
    "five-yearly": (pd.Series(VALUES, range(1800, 1980, 5)), ValueError, r"steps of 5 \(1800, 1805.*// 5"),
    "fractional": (pd.Series(VALUES, np.arange(36) / 4), TypeError, "consecutive integers, periods or dates"),
    "empty": (DAYS[:0], ValueError, "empty"),
    "too short": (DAYS[:1], ValueError, r"needs at least \d+ points"),
}


@pytest.mark.parametrize("kind", BAD_SERIES)
def test_bad_series_is_refused_with_cause_timestamp_and_remedy(kind):
    y, error, message = BAD_SERIES[kind]
    for estimator in ESTIMATORS.values():
        with pytest.raises(error, match=message):
            estimator.clone().fit(y)


@pytest.mark.filterwarnings("ignore:.*(ratio test|six weeks)")
@pytest.mark.parametrize("name", ESTIMATORS)
def test_nan_is_skipped_or_else_filled_with_a_warning(name):
    estimator, y = ESTIMATORS[name].clone(), DAYS.mask(DAYS.index == "2024-01-09")
    skips = name in ("hwt", "holt", "ets", "theta", "intermittent", "regression", "load", "global", "trees", "siblings")
    skips |= name == "demandnet"
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert_allclose(estimator.fit(y).predict(2), estimator.clone().fit(DAYS).predict(2), rtol=0.03)
    assert sum("1 missing values, the first at 2024-01-09" in str(one.message) for one in caught) == (not skips)


@pytest.mark.parametrize(
    "estimator",
    [
        sk.BoxJenkinsForecaster(log=True),
        sk.VARForecaster(log=True),
        sk.HWTForecaster(log=True, outliers="keep"),
        sk.OptimizedThetaForecaster(power=0),
        sk.ETSForecaster(error="multiplicative"),
        sk.ShapleyCombiner(members(), loss="mape"),
    ],
    ids=lambda estimator: type(estimator).__name__,
)
def test_zero_under_a_log_or_a_percentage_names_the_timestamp(estimator):
    with pytest.raises(ValueError, match="(is 0|zero) at 2024-02-01"):
        estimator.fit(DAYS.mask(DAYS.index == "2024-02-01", 0.0))


@pytest.mark.parametrize("name", ["arima", "bp", "grey", "combiner"])
def test_misaligned_or_short_X(name):
    estimator, X = ESTIMATORS[name].clone(), covariates(DAYS)
    y = DAYS[:33]
    with pytest.raises(ValueError, match="X has no row for 2024-01-01"):
        estimator.fit(y, X.shift(1, freq="D"))
    with pytest.raises(ValueError, match="X has timestamps of type int64.*same kind of index"):
        estimator.fit(y, X.reset_index(drop=True))
    with pytest.raises(ValueError, match="X has no value for 2024-01-31 in its column 'heat'"):
        estimator.fit(y, X.assign(heat=X["heat"].mask(X.index == "2024-01-31")))
    expected = estimator.fit(y, X).predict(3, X)
    assert_array_equal(estimator.predict(3, X[["heat", "price"]][::-1]), expected)
    with pytest.raises(ValueError, match="X has no value for 2024-02-06"):
        estimator.predict(4, X)
    with pytest.raises(ValueError, match="predict needs X"):
        estimator.predict(3)
    with pytest.raises(ValueError, match="update needs X from 2024-02-03"):
        estimator.update(DAYS[33:])
    with pytest.raises(ValueError, match=r"had \['price', 'heat'\] in fit"):
        estimator.predict(3, X.rename(columns=str.upper))
    with pytest.raises(ValueError, match="fitted without X"):
        estimator.fit(y).predict(3, X)


def test_too_short_for_a_member_or_a_fold_says_how_many_points():
    pair = [("holt", sk.HoltForecaster()), ("bp", sk.BPForecaster(lags=8))]
    with pytest.raises(ValueError, match="Member 'bp'.*at least 12 points"):
        sk.Combiner(pair).fit(DAYS[:11])
    assert len(sk.Combiner(pair).fit(DAYS[:12]).backtest_) == 1
    with pytest.raises(ValueError, match="at least 43 points"):
        sk.Combiner(pair, cv=ExpandingWindowSplitter(fh=[1, 2, 3], initial_window=40)).fit(DAYS)
    with pytest.raises(ValueError, match="Member 'bp' failed on the 5 points up to 2024-01-05.*at least 11 points"):
        sk.Combiner(pair, cv=ExpandingWindowSplitter(initial_window=5)).fit(DAYS)


@pytest.mark.parametrize(
    ("estimator", "y", "message"),
    [
        (sk.BoxJenkinsForecaster(max_p=30, max_q=30), DAYS, "961 candidate orders.*limit"),
        (sk.HWTForecaster(cycles=(2_000_000,)), DAYS, "limit of 1000000"),
        (
            sk.HWTForecaster(cycles=["year"]),
            DAYS.set_axis(pd.date_range("2024", periods=36, freq="s")),
            "limit of 1000000",
        ),
        (sk.VARForecaster(max_lags=5000), DAYS, "from 1 to 200"),
    ],
)
def test_work_past_the_limits_is_refused(estimator, y, message):
    with pytest.raises(ValueError, match=message):
        estimator.fit(y)


def test_horizons_outside_the_series_are_refused():
    model = sk.HoltForecaster().fit(DAYS)
    with pytest.raises(ValueError, match="reaches back to 2023-12-31"):
        model.predict([-36])
    with pytest.raises(ValueError, match="past the limit"):
        model.predict([10**9])
    with pytest.raises(ValueError, match="has seen data up to 2024-02-05"):
        model.update_predict(DAYS)


def test_residuals_of_an_array():
    walk = sk.RandomWalkForecaster().fit(VALUES[:30], fh=[1, 2])
    assert_allclose(walk.predict_residuals(VALUES[:30]), np.diff(VALUES[:30], prepend=VALUES[0]))
    assert_allclose(walk.predict_residuals(VALUES[30:32]), VALUES[30:32] - VALUES[29])


def test_retail_periods_that_all_start_in_a_first_week_but_two_are_not_taken_for_months():
    # pandas infers "the first Monday of each month" from these, though August has two of them.
    starts = pd.Timestamp("2020-01-06") + pd.to_timedelta(7 * np.cumsum([0, *[4, 4, 5] * 4]), "D")
    forecast = sk.RandomWalkForecaster(sp=1).fit(pd.Series(np.arange(13.0), starts)).predict(3)
    assert list(forecast.index.strftime("%Y-%m-%d")) == ["2021-02-01", "2021-03-01", "2021-04-05"]
