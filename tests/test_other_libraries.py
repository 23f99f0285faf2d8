"""Our estimators agree with pandas, sktime and the rest on what their objects mean."""

import gc
import io
import threading
from concurrent.futures import ThreadPoolExecutor

import holidays
import numpy as np
import pandas as pd
import pytest
from dateutil import tz
from numpy.testing import assert_allclose
from scipy.stats import norm
from sklearn.linear_model import LinearRegression
from sktime.forecasting.base import BaseForecaster
from sktime.forecasting.compose import make_reduction
from sktime.forecasting.dummy_global import DummyGlobalForecaster
from sktime.forecasting.reconcile import ReconcilerForecaster
from sktime.split import ExpandingWindowSplitter, SingleWindowSplitter
from sktime.transformations.impute import Imputer
from support import demand, run_python

import skcombine as sk
from skcombine._core.data.calendar import Calendar

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")
PLAIN = {"requires-fh-in-fit": False, "capability:exogenous": False, "capability:insample": False}


def panel_of(series):
    return pd.concat(series, names=["id", "time"]).to_frame("v")


# Tables


@pytest.mark.parametrize("engine", ["c", "pyarrow"])
def test_arrow_backed_columns_are_read_as_others_are(engine):
    hours = pd.date_range("2024-01-01", periods=6, freq="h")
    text = pd.DataFrame({"when": hours, "load": [f"1,00{j}.5" for j in range(6)], "unit": "MW"}).to_csv(index=False)
    found = sk.regularize(pd.read_csv(io.StringIO(text), dtype_backend="pyarrow", engine=engine), tz="Europe/Paris")
    assert found["load"].to_dict() == dict(zip(hours.tz_localize("Europe/Paris"), np.arange(6) + 1000.5, strict=True))
    assert list(found) == ["load"]


@pytest.mark.parametrize(
    ("start", "freq", "spelling"),
    [
        ("2024-01-01", "h", "%Y%m%d%H"),
        ("2024-01-01", "min", "%Y%m%d%H%M%S"),
        ("2023-01-01", "MS", "%y-%b"),
        ("2023-01-01", "MS", "%b%y"),
        ("1970-01-01", "MS", "%d-%b-%y"),
        ("1970-01-01", "D", "%d%b%y"),
        ("1970-01-01", "D", "%b %d, %y"),
    ],
)
def test_compact_timestamps_and_short_years(start, freq, spelling):
    timestamps = pd.date_range(start, periods=30, freq=freq)
    text = pd.DataFrame({"time": timestamps.strftime(spelling), "v": np.arange(30)}).to_csv(index=False)
    assert list(sk.regularize(pd.read_csv(io.StringIO(text))).index) == list(timestamps)


def test_a_day_and_month_without_a_year_are_refused():
    with pytest.raises(ValueError, match="'10-Jan', which (has no year|is not a date)"):
        sk.regularize(pd.DataFrame({"day": ["10-Jan", "11-Jan", "12-Jan"], "v": [1, 2, 3]}))


@pytest.mark.parametrize(
    ("suffix", "hours"), [("GMT+1", 1), ("GMT+0100 (CET)", 1), ("UTC-05:00", -5), ("GMT+5:30", 5.5), ("GMT", 0)]
)
def test_offsets_from_gmt_are_read_as_people_write_them(suffix, hours):
    clock = pd.date_range("2024-01-15 10:00", periods=4, freq="h")
    table = pd.DataFrame({"time": clock.strftime(f"%d %b %Y %H:%M:%S {suffix}"), "v": range(4)})
    assert sk.regularize(table, tz="UTC").index[0] == (clock[0] - pd.Timedelta(hours=hours)).tz_localize("UTC")


def test_a_column_of_one_label_or_nothing_is_kept():
    table = pd.DataFrame({"date": pd.date_range("2024", periods=4), "v": range(4), "event": [None, "promo"] * 2})
    assert sk.regularize(table)["event"].eq("promo").tolist() == [False, True] * 2


# Time


@pytest.mark.parametrize("zone", [tz.tzutc(), tz.tzoffset(None, 3600)], ids=repr)
def test_dateutils_zones(zone):
    y = demand(30, index=pd.date_range("2024-03-28", periods=30, freq="h", tz=zone))
    assert list(sk.HoltForecaster().fit(y[:20]).update(y[20:25]).predict(5).index) == list(y.index[25:])


@pytest.mark.parametrize("calendar", [holidays.US(), dict(holidays.US(years=2021))], ids=["object", "dict"])
def test_a_day_off_in_lieu_is_the_same_holiday(calendar):
    day = (pd.Timestamp("2021-12-24") - pd.Timestamp(0)).days
    assert Calendar.of(calendar, range(2021, 2022)).between(day, day)[day] == "Christmas Day"


@pytest.mark.filterwarnings("ignore:.*It is new")
@pytest.mark.parametrize("batch", [1, 5])
def test_a_new_series_takes_the_panels_calendar_and_its_place_in_the_order(batch):
    days = pd.bdate_range("2024-01-01", periods=27)
    y = panel_of({name: demand(25, index=days[:25])[20 * (name == "b") :] for name in "abc"})
    times = y.index.get_level_values("time")
    model = sk.HoltForecaster().fit(y[times < days[20]])
    for start in range(20, 25, batch):
        model.update(y[times.isin(days[start : start + batch])])
    assert list(model.predict(2).index) == [(name, day) for name in "abc" for day in days[25:]]
    assert model.clone().fit(y).predict(2).index.equals(model.predict(2).index)


def test_calendar_years_are_aligned_by_year():
    def backtest(later):
        long = demand(61, index=range(1960, 2021)) * np.where(np.arange(61) > 40, later, 1)
        y = panel_of({"early": demand(41, 1, range(1960, 2001)), "long": long})
        member = make_reduction(LinearRegression(), window_length=2, pooling="global")
        return sk.Combiner([("g", member)], cv=SingleWindowSplitter([1])).fit(y, fh=1).backtest_.forecasts["g"]

    assert_allclose(backtest(1)["early"], backtest(9)["early"])
    assert not np.allclose(backtest(1)["long"], backtest(9)["long"])


def test_a_3d_array_follows_the_cutoff():
    lines = np.arange(12.0) * np.array([1, 2])[:, None, None]
    assert_allclose(sk.LinearTrendForecaster().fit(lines[..., :8]).update(lines[..., 8:]).predict(1).ravel(), [12, 24])


def test_a_wrapper_that_would_move_the_cutoff_back_is_warned():
    y = demand(30)
    with pytest.warns(UserWarning, match="the cutoff of HoltForecaster stays at 1997Q2"):
        (Imputer() * sk.HoltForecaster()).fit(y).update_predict(y, ExpandingWindowSplitter([1], 20, 5))


# Members


class InARow(BaseForecaster):
    """Carries a line on for as many steps as it is asked for, whichever they are."""

    _tags = PLAIN

    def _fit(self, y, X, fh):
        self.last_ = y.iloc[-1]
        return self

    def _predict(self, fh, X):
        return pd.Series(self.last_ + np.arange(1, len(fh) + 1), fh.to_absolute_index(self.cutoff))


def test_a_member_is_asked_for_every_step_up_to_the_last():
    assert sk.Combiner([("m", InARow())]).fit(pd.Series(np.arange(20.0))).predict([3, 7]).tolist() == [22, 26]


class Closures(InARow):
    _tags = {"capability:exogenous": True, "capability:categorical_in_X": True}

    def _predict(self, fh, X):
        return (X["day"].astype(object) != "closed").astype(float)


def test_a_new_category_reaches_a_member():
    X = pd.DataFrame({"day": ["usual", "promo"] * 10}, dtype="category")
    future = pd.DataFrame({"day": ["usual", "closed"]}, [20, 21], dtype="category")
    assert sk.Combiner([("c", Closures())]).fit(pd.Series(np.ones(20)), X).predict(2, future).tolist() == [1, 0]


@pytest.mark.parametrize("pooling", ["local", "global"])
def test_a_hierarchical_member_forecasts_as_it_does_alone(pooling):
    index = pd.MultiIndex.from_product([["south", "north"], ["a", "b"], pd.period_range("2020", periods=20, freq="M")])
    y = pd.DataFrame({"v": np.random.default_rng(0).lognormal(3, 0.5, 80)}, index.rename(["region", "shop", "month"]))
    inner = make_reduction(LinearRegression(), window_length=2, pooling=pooling)
    member = ReconcilerForecaster(inner, method="ols")
    ours = sk.Combiner([("r", member)], cv=SingleWindowSplitter([1, 2])).fit(y, fh=2).predict()
    assert_allclose(ours, member.fit(y.sort_index(), fh=[1, 2]).predict().loc[ours.index])


def test_pretraining_reaches_a_panels_members_or_is_warned_of():
    earlier, y = (panel_of({name: level + demand(12) for name in "ab"}) for level in (1000, 0))
    assert_allclose(
        sk.Combiner([("g", DummyGlobalForecaster())]).pretrain(earlier).fit(y).predict(1), earlier["v"].mean()
    )
    with pytest.warns(UserWarning, match="'g' is not pretrained: its DummyGlobalForecaster could be"):
        sk.Combiner([("g", Imputer() * DummyGlobalForecaster())]).pretrain(earlier)


class Weights:
    def __deepcopy__(self, memo):
        raise AssertionError("the weights were copied")


LOADED, LOADS = {}, []


class SharesWeights(InARow):
    def _fit(self, y, X, fh):
        self.weights_ = LOADED.setdefault("weights", Weights())
        return super()._fit(y, X, fh)


class ReloadsWeights(InARow):
    weights = None

    def __getstate__(self):
        return vars(self) | {"weights": None}

    def _predict(self, fh, X):
        if self.weights is None:
            self.weights = LOADS.append(1) or Weights()
        return super()._predict(fh, X)


def test_a_pretrained_members_weights_are_neither_copied_nor_loaded_again():
    y = pd.Series(np.arange(22.0))
    model = sk.Combiner([("shares", SharesWeights()), ("reloads", ReloadsWeights())]).fit(y[:20])
    assert model.update(y[20:], update_params=False).predict(1).item() == 22
    LOADS.clear()
    assert model.predict(1).item() == 22
    assert model.members_["shares"].weights_ is LOADED["weights"]
    assert not LOADS


@pytest.mark.slow
def test_workers_hand_back_one_set_of_weights(monkeypatch, request):
    monkeypatch.setenv("PYTHONPATH", str(request.path.parent))
    y = pd.DataFrame(np.arange(120.0).reshape(20, 6))
    model = sk.Combiner([("p", SharesWeights())], cv=SingleWindowSplitter([1]), n_jobs=2).fit(y)
    gc.collect()
    assert len({id(one.members_["p"].weights_) for one in model.forecasters_.iloc[0]}) == 1


# Distributions


def test_predict_proba_has_the_quantiles_of_a_slow_item_on_a_panel():
    rng, levels = np.random.default_rng(0), [0.025, 0.5, 0.9, 0.99]
    y = panel_of({name: pd.Series(rng.poisson(0.4, 48) * rng.integers(1, 9, 48), dtype=float) for name in "ab"})
    model = sk.AutoCombiner().fit(y, fh=2)
    distribution = model.predict_proba()
    pd.testing.assert_frame_equal(distribution.quantile(levels), model.predict_quantiles(alpha=levels))
    assert distribution.cdf(0.0).mean(axis=None) == pytest.approx(np.exp(-0.4), abs=0.1)
    assert (distribution.sample(20) >= 0).all(axis=None)


def test_predict_proba_of_a_normal_forecast_has_the_normals_moments_and_crps():
    model = sk.HoltForecaster().fit(demand(400), fh=3)
    distribution, mean, deviation = model.predict_proba(), model.predict().to_frame(), np.sqrt(model.predict_var())
    assert_allclose(distribution.mean(), mean)
    assert_allclose(distribution.var(), deviation**2, rtol=0.02)
    assert_allclose(distribution.cdf(mean + deviation), norm.cdf(1), atol=2e-3)
    assert_allclose(distribution.pdf(mean), norm.pdf(0) / deviation, rtol=0.01)
    crps = distribution.energy(mean + deviation) - distribution.energy() / 2
    assert_allclose(crps, deviation * (2 * norm.cdf(1) - 1 + 2 * norm.pdf(1) - np.pi**-0.5), rtol=0.01)
    assert_allclose(distribution.iloc[[2]].mean(), mean.iloc[[2]])


# Runtime


@pytest.mark.slow
def test_numba_may_be_switched_off():
    code = "import pandas as pd, skcombine as sk; print(sk.HoltForecaster().fit(pd.Series(range(9))).predict(1).item())"
    assert float(run_python(code, NUMBA_DISABLE_JIT=1).stdout) == pytest.approx(9)


def test_the_limit_on_blas_is_lifted_by_whichever_thread_leaves_last():
    from threadpoolctl import threadpool_info, threadpool_limits

    from skcombine._core.runtime.threads import one_blas_thread

    def limits():
        return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}

    both_inside, first_left = threading.Barrier(2), threading.Event()

    def first():
        with one_blas_thread:
            entered.set()
            both_inside.wait(10)
        first_left.set()

    def second():
        entered.wait(10)
        with one_blas_thread:
            both_inside.wait(10)
            first_left.wait(10)
            return limits()

    entered, before = threading.Event(), threadpool_limits(2, "blas")
    try:
        with one_blas_thread:
            pass  # which lets go of the limit that this thread has just set
        with ThreadPoolExecutor(2) as pool:
            inside = [pool.submit(first), pool.submit(second)][1].result()
        assert (inside, limits()) == ({1}, {2})
    finally:
        before.restore_original_limits()
