import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import demand

from skcombine import GreyForecaster


@pytest.mark.parametrize("ratio", [0.5, 0.97, 1.0, 1 + 1e-10, 1.3, 4.0])
def test_unbiased_model_is_exact_on_geometric_series(ratio):
    values = 3 * ratio ** np.arange(14)
    assert_allclose(GreyForecaster(unbiased=True).fit(pd.Series(values[:9])).predict(5), values[9:], rtol=1e-8)


def test_plain_model_is_biased_on_fast_growth():
    assert GreyForecaster().fit(pd.Series(2.0 ** np.arange(8))).predict(1).iloc[0] < 0.85 * 256


@pytest.mark.parametrize(("constant", "slope", "count"), [(0.0, 0.0, 6), (4.0, 0.0, 14), (4.0, 1.5, 14)])
def test_gm1n_recovers_data_that_its_equation_generates(constant, slope, count):
    X = pd.DataFrame(np.random.default_rng(0).uniform(1, 5, (count + 4, 2)))
    a, b, y = 0.7, np.array([1.2, 0.4]), [3.0]
    for k in range(1, count + 4):
        # x(k) + a (X(k-1) + x(k) / 2) = forcing
        y.append((constant + slope * k + X[: k + 1].sum() @ b - a * sum(y)) / (1 + a / 2))
    model = GreyForecaster().fit(pd.Series(y[:count]), X)
    assert_allclose([model.a_, *model.b_], [a, *b])
    assert_allclose(model.predict(4, X), y[count:])
    assert_allclose(model.update(pd.Series(y)[count : count + 2], X, update_params=False).predict(2, X), y[-2:])


def test_window_uses_the_newest_points_and_rolls():
    y = demand()
    expected = GreyForecaster().fit(y[-6:]).predict(3)
    assert_allclose(GreyForecaster(window=6).fit(y).predict(3), expected)
    rolled = GreyForecaster(window=6).fit(y[:30]).update(y[30:], update_params=False)
    assert_allclose(rolled.predict(3), expected)
    assert_allclose(rolled.predict([0]), GreyForecaster().fit(y[-7:-1]).predict(1))


def test_checks_by_hand():
    x = np.array([2.874, 3.278, 3.337, 3.390, 3.679])
    model = GreyForecaster().fit(pd.Series(x))
    residuals = x - [2.874, 3.2320, 3.3545, 3.4817, 3.6137]
    assert model.variance_ratio_ == pytest.approx(residuals.std() / x.std(), abs=1e-3)
    assert model.small_error_probability_ == 1
    assert_allclose(model.level_ratio_.iloc[0, :3].astype(float), [2.874 / 3.278, np.exp(-1 / 3), np.exp(1 / 3)])
    rough = GreyForecaster().fit(pd.Series([5, 5, 20, 4, 4.5]))
    assert rough.level_ratio_["inside"].tolist() == [True, False, False, True]
    assert rough.small_error_probability_ < 0.7


def test_negative_data_is_refused_or_shifted():
    y = pd.Series([-3.0, -1, 2, 4, 7], index=range(2000, 2005))
    with pytest.raises(ValueError, match=r"negative \(-3\) at 2000.*shift=True"):
        GreyForecaster().fit(y)
    assert_allclose(GreyForecaster(shift=13.0).fit(y).predict(2), GreyForecaster().fit(y + 13).predict(2) - 13)
    assert GreyForecaster(shift=True).fit(y).shift_ == 13


def test_a_curve_that_is_negative_throughout_stops_at_zero_with_a_warning():
    with pytest.warns(UserWarning, match="curve is negative"):
        model = GreyForecaster().fit(pd.Series([10.0, 12, 11, 13, 12, 14, 90]))
    assert model.predict(3).tolist() == [0, 0, 0]


def test_overflow_is_an_error():
    with pytest.raises(ValueError, match="overflows at 2007.*Shorten the horizon"):
        GreyForecaster().fit(pd.Series(3.0 ** np.arange(8))).predict([1, 2000])


def test_unbiased_model_refuses_a_of_two():
    with pytest.raises(ValueError, match=r"needs \|a\| < 2"):
        GreyForecaster(unbiased=True).fit(pd.Series([0.0, 0, 0, 0, 5]))
