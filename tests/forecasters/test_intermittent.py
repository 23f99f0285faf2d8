import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skcombine import IntermittentForecaster

ORDERS = pd.Series([0.0, 4, 0, 0, 0, 8, 0, 2])


@pytest.mark.parametrize(
    ("method", "expected"),
    [
        # Sizes 4, 8, 2 smooth to 4, 6, 4, and intervals 2, 4, 2 to 2, 3, 2.5.
        ("croston", 4 / 2.5),
        ("sba", 0.75 * 4 / 2.5),
        # The chance of an order smooths to 0, 1/2, 1/4, 1/8, 1/16, 17/32, 17/64, 81/128.
        ("tsb", 4 * 81 / 128),
        # The mean interval, 8/3, gives blocks of three from the end: totals 0 and 10.
        ("adida", 5 / 3),
        # Single rows smooth to 2.03125, and pairs (4, 0, 8, 2) to 3.5.
        ("imapa", (2.03125 + 3.5 / 2 + 5 / 3) / 3),
    ],
)
def test_published_methods_by_hand(method, expected):
    assert_allclose(IntermittentForecaster(method, alpha=0.5).fit(ORDERS).predict(2), expected)


def orders(rows, columns, chance=0.2, seed=0):
    rng = np.random.default_rng(seed)
    return pd.DataFrame((rng.random((rows, columns)) < chance) * (1.0 + rng.poisson(4, (rows, columns))))


def test_the_forecast_is_the_mean_and_the_quantiles_have_mass_at_zero():
    table = orders(120, 100)
    model = IntermittentForecaster().fit(table[:100])
    assert model.predict(1).to_numpy().mean() == pytest.approx(0.2 * 5, rel=0.1)
    quantiles = model.predict_quantiles(1, alpha=[0.1, 0.5, 0.95]).to_numpy().reshape(100, 3)
    assert not quantiles[:, :2].any()
    assert (quantiles == quantiles.round()).all()
    assert 0.94 < (table[100:] <= quantiles[:, 2]).to_numpy().mean() < 0.985


def test_the_default_follows_a_change_of_rate_and_a_weekly_shape():
    fading = pd.concat([orders(60, 50, 0.6), orders(24, 50, 0.05, 1)], ignore_index=True)
    assert IntermittentForecaster().fit(fading).predict(1).to_numpy().mean() < 0.6
    days = pd.date_range("2024-01-01", periods=700)
    y = pd.Series(np.random.default_rng(0).poisson(np.where(days.day_of_week == 5, 2.0, 0.3)), days)
    assert_allclose(IntermittentForecaster().fit(y).predict(7), [0.3] * 5 + [2, 0.3], rtol=0.45)


def test_returns_are_refused_with_a_remedy():
    with pytest.raises(ValueError, match=r"cannot be negative, but y is -1 at 8.*clip\(lower=0\)"):
        IntermittentForecaster(outliers="keep").fit(ORDERS).update(pd.Series([-1.0], [8]), update_params=False)
