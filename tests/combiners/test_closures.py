"""Closures that nobody has declared: flags in X, opening hours, and days that are closed every year."""

import pickle

import numpy as np
import pandas as pd
import pytest
from dateutil.easter import easter
from numpy.testing import assert_allclose

import skcombine as sk
from skcombine._core.data.arrivals import read_history
from skcombine._core.data.tables import Table
from skcombine.exceptions import CovariateWarning, GapWarning
from skcombine.preparation.availability._flags import ClosureFlags
from skcombine.preparation.availability._opening_hours import OpeningHours
from skcombine.preparation.availability._yearly_closures import YearlyClosures

pytestmark = pytest.mark.filterwarnings("ignore:.*Suspect readings")
DAYS = pd.date_range("2024-01-01", periods=214)
ROWS = np.arange(len(DAYS))


def demand(days, seed=0):
    """Return sales whose mean is 80 on every day."""
    return pd.Series(np.random.default_rng(seed).poisson(80, len(days)), days, dtype=float)


def quick():
    members = [("ets", sk.ETSForecaster()), ("regression", sk.RegressionForecaster())]
    return sk.Combiner(members, cv="auto", active_periods=True)


def history_of(y, X=None):
    return read_history(*(None if one is None else next(Table(one, "y").blocks())[1] for one in (y, X))).history


@pytest.mark.parametrize(("closed", "opened"), [(1, 0), (False, True), ("shut", "open")])
def test_a_flag_with_any_number_of_spells_is_found(closed, opened):
    is_out = (ROWS % 20 < 2) | ((ROWS >= 188) & (ROWS < 200))
    X = pd.DataFrame({"status": np.where(is_out, closed, opened)}, DAYS)
    model = pickle.loads(pickle.dumps(sk.AutoCombiner().fit(demand(DAYS).mask(is_out, 0)[:200], X, fh=14)))
    assert "'status'" in model.choices_.loc["(closure)", "why"]
    assert_allclose(model.predict(X=X), 80 * ~is_out[200:], rtol=0.08)
    assert not model.predict_quantiles(X=X).to_numpy()[:2].any()


def test_without_its_future_a_flag_closes_only_the_weekday_that_was_always_closed():
    is_open = (DAYS.day_of_week < 6) & (ROWS % 31 > 0)
    model = quick().fit(demand(DAYS)[:200] * is_open[:200], pd.DataFrame({"open": is_open}, DAYS), fh=14)
    with pytest.warns(CovariateWarning, match="no value of 'open'.*taken to be open"):
        forecast = model.predict(X=pd.DataFrame({"open": np.nan}, DAYS))
    assert_allclose(forecast, 80 * (DAYS[200:].day_of_week < 6), rtol=0.08)


def test_a_first_stock_out_is_found_in_an_update_whatever_the_batches():
    X = pd.DataFrame({"out": ((ROWS >= 194) & (ROWS <= 200)) * 1}, DAYS)
    y = demand(DAYS) * (1 - X["out"])
    batch, stream = (quick().fit(y[:190], X, fh=3) for _ in range(2))
    with pytest.warns(CovariateWarning, match="'out' is 1 are taken as closed"):
        batch.update(y[190:200], X, update_params=False)
    with pytest.warns(CovariateWarning):
        for row in range(190, 200):
            stream.update(y[row : row + 1], X, update_params=False)
    assert_allclose(batch.predict(X=X), [0, 80, 80], rtol=0.08)
    assert_allclose(stream.predict_quantiles(X=X), batch.predict_quantiles(X=X))


def test_a_flag_that_proves_wrong_no_longer_forecasts_zero():
    X = pd.DataFrame({"out": np.isin(ROWS, [50, 51, 52, 195, 200]) * 1}, DAYS)
    y = demand(DAYS).mask(np.isin(ROWS, [50, 51, 52]), 0)
    model = quick().fit(y[:190], X, fh=1)
    with pytest.warns(CovariateWarning, match="not forecast as zero"):
        model.update(y[190:200], X, update_params=False)
    assert model.predict(X=X).item() > 60


def test_chance_shows_no_closures_in_slow_or_gappy_demand():
    days = pd.date_range("2021-01-01", periods=800)
    for seed in range(40):
        rng = np.random.default_rng(seed)
        slow = pd.Series(rng.poisson(rng.uniform(0.2, 4), 800), days)
        history = history_of(slow, pd.DataFrame({"deal": rng.random(800) < 0.01}, days))
        assert not any(flag.is_proven for flag in ClosureFlags.find(history).flags)
        assert not getattr(YearlyClosures.find(history, None), "closed", ())
        assert OpeningHours.find(history_of(slow[:70].mask(rng.random(70) < rng.uniform(0, 0.8)))) is None


@pytest.mark.parametrize("freq", ["D", "2h"])
def test_times_of_the_week_that_are_always_absent_are_closed(freq):
    times = pd.date_range("2024-01-01", "2024-03-17 23:00", freq=freq)
    is_open = (times.day_of_week < 6) & ((times.hour >= 8) | (freq == "D"))
    y = demand(times).where(is_open).mask(times == "2024-02-07")[:"2024-03-10"]
    with pytest.warns(GapWarning) as caught:
        model = sk.AutoCombiner().fit(y[:"2024-03-02"], fh=len(times) // 11)
    assert any("taken as closed times" in str(one.message) for one in caught)
    forecast = model.update(y["2024-03-03":], update_params=False).predict()
    assert not forecast[~is_open[-len(forecast) :]].any()
    assert forecast.sum() == pytest.approx(80 * is_open[-len(forecast) :].sum(), rel=0.05)


def test_a_date_that_was_closed_every_year_is_forecast_as_closed_until_it_has_a_sale():
    days = pd.date_range("2021-11-01", "2024-12-31")
    y = demand(days).mask((days.month == 12) & (days.day == 25) & (days.year < 2023), 0)
    model = sk.AutoCombiner().fit(y[:"2023-12-22"], fh=5)
    assert_allclose(model.predict(), [80, 80, 0, 80, 80], rtol=0.08)
    assert not model.predict_quantiles().loc["2023-12-25"].any()
    assert "12-25" in model.choices_.loc["(closed days)", "why"]
    assert model.update(y["2023-12-23":"2024-12-22"], update_params=False).predict()["2024-12-25"] > 60


@pytest.mark.parametrize("freq", ["D", "6h"])
def test_a_moving_holiday_is_closed_by_its_name(freq):
    times = pd.date_range("2023-01-01", "2024-03-28 23:00", freq=freq)
    fridays = {easter(year) - pd.Timedelta(days=2): "Good Friday" for year in (2023, 2024)}
    y, rows = demand(times).mask(times.normalize() == "2023-04-07", 0), 1 if freq == "D" else 4
    members = [("regression", sk.RegressionForecaster(holidays=fridays))]
    model = sk.Combiner(members, cv="auto", active_periods=True).fit(y, fh=2 * rows)
    assert_allclose(model.predict(), np.repeat([0, 80], rows), rtol=0.1)
    assert_allclose(model.predict_components()["holidays"][:rows], -80, rtol=0.1)
