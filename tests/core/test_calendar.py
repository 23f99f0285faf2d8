"""Holidays and working days, in each form that they can be given and by each route to a model."""

import datetime
import pickle

import holidays
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sktime.transformations.boxcox import LogTransformer

import skcombine as sk
from skcombine._core.data.calendar import Calendar

DAYS = pd.date_range("2022-01-01", "2023-12-24")


def sales(calendar):
    closed = np.array([day in calendar for day in DAYS]) | (DAYS.dayofweek == 6)
    return pd.Series(100 - 30.0 * closed + np.random.default_rng(0).normal(size=len(DAYS)) / 2, DAYS)


def day(text):
    return np.array([(datetime.date.fromisoformat(text) - datetime.date(1970, 1, 1)).days])


@pytest.mark.parametrize("make", [holidays.US, holidays.NYSE, lambda: holidays.US() + holidays.NYSE()])
def test_a_lazy_calendar_reaches_the_model_by_every_route(make):
    y, given = sales(make()), make()
    model = sk.HWTForecaster(["week"], holidays=given)
    routes = [
        model.clone().clone(),
        clone(model),
        sk.Combiner([("hwt", model)]).clone(),
        (LogTransformer() * model).clone(),
        pickle.loads(pickle.dumps(model)).clone(),
        sk.HWTForecaster(["week"]).set_params(holidays=given).clone(),
        model,
    ]
    for route in routes:
        assert route.fit(y).predict(1).iloc[0] == pytest.approx(70, abs=2), route  # Christmas, a Monday
    assert model.holidays is given
    assert len(given) == 0
    assert model.fit(pd.concat({"a": y, "b": y}).to_frame()).predict(1).to_numpy() == pytest.approx(70, abs=2)


def test_holidays_from_a_generator_survive_a_second_fit():
    model = sk.HWTForecaster(["week"], holidays=(day for day in holidays.US(years=[2022, 2023])))
    y = sales(holidays.US())
    assert model.fit(y).fit(y).predict(1).iloc[0] == pytest.approx(70, abs=2)


@pytest.mark.parametrize("given", ["CN", holidays.CN(), holidays.CN() + holidays.NYSE()], ids=["code", "object", "sum"])
def test_chinas_make_up_days_are_working_days(given):
    calendar = Calendar.of(given, range(2024, 2025))
    # From the State Council's notice for 2024.
    assert calendar.acting_weekday(day("2024-09-29")) < 5
    assert calendar.acting_weekday(day("2024-09-22")) == 6
    assert calendar.is_holiday(day("2024-10-01"))


def test_a_make_up_day_is_forecast_as_worked():
    days, china = pd.date_range("2021-01-01", "2024-09-28"), holidays.CN()
    y = pd.Series([100.0 if china.is_working_day(day) else 70.0 for day in days], days)
    assert sk.HWTForecaster(["week"], holidays="CN").fit(y).predict(1).iloc[0] == pytest.approx(100, abs=4)


def test_a_list_of_countries_has_the_holidays_of_each_and_keeps_their_names_apart():
    calendar = Calendar.of(["US", "CA-ON", "2023-03-15"], range(2023, 2024))
    year = np.arange(day("2023-01-01")[0], day("2024-01-01")[0])
    expected = {*holidays.US(years=2023), *holidays.CA(subdiv="ON", years=2023), datetime.date(2023, 3, 15)}
    assert set(year[calendar.is_holiday(year)].astype("datetime64[D]").tolist()) == expected
    names = calendar.between(year[0], year[-1])
    assert names[day("2023-10-09")[0]] == "Columbus Day"  # This is also Canada's Thanksgiving.
    assert names[day("2023-12-26")[0]] == "Boxing Day (CA-ON)"
    assert Calendar.of(["US"], range(2023, 2024)) == Calendar.of("US", range(2023, 2024))


def test_each_day_of_a_window_has_its_own_effect():
    fairs = pd.to_datetime(["2022-03-09", "2022-07-21", "2022-11-04", "2023-02-14", "2023-06-12", "2023-12-28"])
    table = pd.DataFrame({"holiday": "fair", "ds": fairs, "lower_window": -2, "upper_window": 1})
    effects, y = {-2: 20, -1: 40, 0: 80, 1: -30}, sales([])
    for offset, effect in effects.items():
        y[y.index.isin(fairs + pd.Timedelta(days=offset))] += effect
    model = pickle.loads(pickle.dumps(clone(sk.RegressionForecaster(holidays=table, log=False)).fit(y)))
    assert model.predict(6).tolist() == pytest.approx([100, 120, 140, 180, 70, 100], abs=4)


def test_the_nearest_holiday_names_a_day_in_two_windows():
    table = pd.DataFrame({"holiday": ["a", "b"], "ds": ["1970-01-02", "1970-01-05"], "upper_window": [4, None]})
    assert Calendar.of(table, range(1970, 1971)).given == {1: "a", 2: "a +1", 3: "a +2", 4: "b", 5: "a +4"}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"lower_window": 2}, "2 in its column 'lower_window'.*0 to -366"),
        ({"upper_window": "two"}, "'two' in its column 'upper_window'"),
        ({"holiday": None}, "Name each holiday"),
        ({"ds": pd.NaT}, "NaT, which is not a date"),
    ],
)
def test_a_spoiled_table_of_holidays_is_refused(change, message):
    table = pd.DataFrame({"holiday": ["fair"], "ds": ["2023-05-01"]})
    with pytest.raises(ValueError, match=message):
        Calendar.of(table.assign(**change), range(2023, 2024))
    with pytest.raises(ValueError, match='needs the columns "holiday" and "ds"'):
        Calendar.of(table.rename(columns={"ds": "date"}), range(2023, 2024))


@pytest.mark.parametrize(
    ("given", "monday", "weekend"),
    [
        ("IL", "2023-07-03", [4, 5]),
        (holidays.IL(), "2023-07-03", [4, 5]),
        (["EG", "US"], "2023-07-03", [4, 5]),
        ("AE", "2021-07-05", [4, 5]),  # The Emirates moved their weekend in 2022.
        ("AE", "2023-07-03", [5, 6]),
        ("CN", "2023-06-19", [5]),  # This Sunday was worked.
        (["2023-01-01"], "2023-07-03", [5, 6]),
    ],
)
def test_weekends_follow_the_country(given, monday, weekend):
    calendar = Calendar.of(given, range(2021, 2024))
    assert np.flatnonzero(calendar.is_weekend(day(monday) + np.arange(7))).tolist() == weekend


FAIRS = pd.date_range("2022-01-12", "2023-12-27", freq="17D")


@pytest.mark.parametrize("kind", ["HWTForecaster", "TreeForecaster", "DemandNetForecaster", "AutoCombiner"])
def test_a_table_of_holidays_reaches_each_forecaster(kind):
    y, table = sales([]), pd.DataFrame({"holiday": "fair", "ds": FAIRS, "upper_window": 1})
    y[y.index.isin(FAIRS.union(FAIRS + pd.Timedelta(days=1)))] += 60
    model = getattr(sk, kind)(holidays=table).clone().fit(y, fh=4)
    assert kind in repr(model)
    assert pickle.loads(pickle.dumps(model)).predict().tolist() == pytest.approx([100, 100, 160, 160], abs=20)


def test_a_friday_in_israel_is_no_holiday_among_the_components_of_load():
    hours, israel = pd.date_range("2023-01-01", "2023-07-01 23:00", freq="h"), holidays.IL(years=2023)
    is_off = hours.dayofweek.isin([4, 5]) | np.isin(hours.date, list(israel))
    y = pd.Series(100 - 30.0 * is_off + np.random.default_rng(0).normal(size=len(hours)), hours)
    parts = sk.LoadForecaster(holidays=["IL", "CY"]).fit(y).predict_components(24 * 7).resample("D").mean()
    assert parts["holiday"].tolist() == pytest.approx([0] * 7, abs=0.5)
    assert parts.sum(axis=1).tolist() == pytest.approx([100] * 5 + [70] * 2, abs=4)
