"""Covariates that explain a peak, that are absurd in the future, or that are left out of it."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skcombine as sk
from skcombine.exceptions import CovariateWarning

pytestmark = pytest.mark.filterwarnings("ignore:.*Suspect readings")
WEEKS = pd.date_range("2022-01-03", periods=110, freq="W-MON")
READERS = [sk.RegressionForecaster(), sk.TreeForecaster(n_estimators=4), sk.DemandNetForecaster()]


def priced_sales():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"price": np.where(np.arange(110) % 6, 10, rng.uniform(8, 9, 110)), "size": 50.0}, WEEKS)
    return 30 * (X["price"] / 10) ** -5 * rng.lognormal(0, 0.1, 110), X


def list_covariate_warnings(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    return [one.message for one in caught if one.category is CovariateWarning]


@pytest.mark.parametrize(("price", "is_kept"), [(3.6, True), (8.5, False)])
@pytest.mark.parametrize("seen", [80, 110])
def test_a_huge_peak_is_kept_only_if_its_price_explains_it(price, is_kept, seen):
    y, X = priced_sales()
    X.loc[WEEKS[90], "price"], y.iloc[90] = price, 30 * 0.36**-5
    model = sk.RegressionForecaster().fit(y[:seen], X).update(y, X, update_params=False)
    assert (WEEKS[90] not in model.anomalies_.index) == is_kept


@pytest.mark.parametrize("forecaster", READERS, ids=lambda one: type(one).__name__)
def test_each_reader_of_X_names_a_price_of_zero_but_not_a_static_column_that_is_left_out(forecaster):
    y, X = priced_sales()
    model = forecaster.clone().fit(y[:104], X, fh=6)
    for price in (0, -9999, 1000):
        found = list_covariate_warnings(lambda price=price: model.predict(X=X.assign(price=price)))
        assert [one.column for one in found] == ["price"]
    assert not list_covariate_warnings(lambda: model.predict(X=X[["price"]]))
    assert_allclose(model.predict(X=X[["price"]]), model.predict(X=X))


@pytest.mark.parametrize("price", [0, 1000, np.nan])
def test_a_combiner_warns_once_of_a_column_however_many_members_read_it(price):
    y, X = priced_sales()
    members = [(type(one).__name__, one) for one in READERS[:0:-1]]
    model = sk.Combiner(members, cv="auto").fit(pd.DataFrame({"a": y, "b": 2 * y})[:104], X, fh=6)
    (warning,) = list_covariate_warnings(lambda: model.predict(X=X.assign(price=price)))
    assert (warning.column, warning.series) == ("price", ("a", "b"))
