"""The order of a panel's series, and of X's columns, changes no forecast of a model that learns across series."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skcombine as sk

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
MODELS = [sk.GlobalForecaster(), sk.TreeForecaster(n_estimators=4, outliers="keep"), sk.DemandNetForecaster()]


def make_tables():
    """The last three items each sold once, in the same month. They differ only in their covariates or their size."""
    rng, months = np.random.default_rng(0), pd.period_range("2019-01", periods=63, freq="M")
    sales = [rng.poisson(5.0, 63) * 1.0 for _ in range(6)] + [size * (np.arange(63) == 20) for size in (1.0, 4.0, 4.0)]
    return {
        f"item {number}": pd.DataFrame({"y": y, "price": rng.uniform(1, 2, 63), "deal": rng.random(63) < 0.2}, months)
        for number, y in enumerate(sales)
    }


def forecast(model, names, columns):
    tables = make_tables()
    table = pd.concat({name: tables[name] for name in names}).astype(float)
    past = table.groupby(level=0).head(60)
    return model.clone().fit(past[["y"]], past[columns], fh=3).predict(X=table[columns]).sort_index()


@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
def test_neither_order_matters(model):
    names = list(make_tables())
    expected = forecast(model, names, ["price", "deal"])
    assert_allclose(forecast(model, names[::-1], ["price", "deal"]), expected, rtol=1e-6, atol=1e-9)
    assert_allclose(forecast(model, names, ["deal", "price"]), expected, rtol=1e-6, atol=1e-9)
