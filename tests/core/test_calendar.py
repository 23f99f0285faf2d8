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
