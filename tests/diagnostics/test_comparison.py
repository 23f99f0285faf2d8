import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.api import OLS
from support import demand, forecast_table, members

from skcombine import Combiner
from skcombine.diagnostics import diebold_mariano, encompassing, model_confidence_set

F, Y = forecast_table(count=2)


def rejections(test, make_errors, runs=600):
    rng = np.random.default_rng(0)
    return np.mean([test(errors := make_errors(rng), np.zeros(len(errors))) for _ in range(runs)])


def overlapping(rng, rows, horizon):
    return np.lib.stride_tricks.sliding_window_view(rng.normal(size=(rows + horizon - 1, 2)), horizon, axis=0).sum(
        axis=2
    )


def test_one_step_tests_are_t_tests():
    first, second = (F - Y[:, None]).T
    expected = stats.ttest_rel(np.abs(first), np.abs(second))
    assert_allclose(diebold_mariano(F, Y, "mae").iloc[0, 2:], [np.mean(np.abs(first) - np.abs(second)), *expected])
    expected = stats.ttest_1samp(first * (first - second), 0, alternative="greater")
    assert_allclose(encompassing(F, Y).iloc[0, 2:], [OLS(first, first - second).fit().params[0], *expected])


def test_multi_step_statistic_equals_a_hac_regression_with_the_correction():
    errors = overlapping(np.random.default_rng(1), 60, 3)
    hac = OLS(errors[:, 0] ** 2 - errors[:, 1] ** 2, np.ones(60)).fit(
        cov_type="HAC", cov_kwds={"maxlags": 2, "kernel": "uniform"}
    )
    statistic = diebold_mariano(errors, np.zeros(60), horizon=3)["statistic"][0]
    assert statistic == pytest.approx(hac.tvalues[0] * np.sqrt((61 - 6 + 6 / 60) / 60))


@pytest.mark.parametrize(("rows", "horizon"), [(16, 1), (100, 4)])
def test_diebold_mariano_size_and_power(rows, horizon):
    def rejects(F, y):
        return diebold_mariano(F, y, horizon=horizon)["p_value"][0] < 0.05

    assert 0.025 < rejections(rejects, lambda rng: overlapping(rng, rows, horizon)) < 0.08
    assert rejections(rejects, lambda rng: overlapping(rng, rows, horizon) * [1, 3], 200) > 0.7


def test_encompassing_size_and_power():
    def rejects(F, y):
        return encompassing(F, y)["p_value"][0] < 0.05

    # The rival's error is the member's plus noise, so the rival adds nothing.
    assert 0.025 < rejections(rejects, lambda rng: rng.normal(size=(50, 2)).cumsum(axis=1)) < 0.08
    assert rejections(rejects, lambda rng: rng.normal(size=(50, 2)), 200) > 0.95


def test_confidence_set_size_and_power():
    rng = np.random.default_rng(0)
    tables = [
        model_confidence_set(rng.normal(size=(100, 4)) * [1, 1, 1, 2], np.zeros(100), level=0.1, n_resamples=200)
        for _ in range(150)
    ]
    included = np.array([table["included"] for table in tables])
    assert 0.8 < included[:, :3].all(axis=1).mean() < 0.97
    assert included[:, 3].mean() < 0.03


def test_identical_members_units_and_order():
    table = pd.DataFrame({"a": F[:, 0], "twin": F[:, 0], "b": F[:, 1]})
    assert diebold_mariano(table, Y).iloc[0].tolist() == ["a", "twin", 0, 0, 1]
    assert encompassing(table, Y)["p_value"][0] == 1
    assert model_confidence_set(table, Y)["included"].tolist() == [True, True, False]
    for test in (diebold_mariano, encompassing, model_confidence_set):
        assert_allclose(test(table * 1e12, Y * 1e12)["p_value"], test(table * 1e-9, Y * 1e-9)["p_value"])
    assert_allclose(
        model_confidence_set(table.iloc[:, ::-1], Y)["p_value"][::-1], model_confidence_set(table, Y)["p_value"]
    )


def test_a_combiner_brings_its_own_horizon():
    combiner = Combiner(members()).fit(demand(), fh=[3])
    backtest = combiner.backtest_
    for test in (diebold_mariano, encompassing, model_confidence_set):
        pd.testing.assert_frame_equal(test(combiner), test(backtest.forecasts, backtest.actual, horizon=3))


def test_errors():
    with pytest.raises(ValueError, match="needs the actuals"):
        diebold_mariano(F)
    with pytest.raises(ValueError, match="at least 3 origins.*there are 2"):
        encompassing(F[:2], Y[:2])
