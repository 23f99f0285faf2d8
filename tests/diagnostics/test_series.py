import numpy as np
import pandas as pd
import pytest
from arch.unitroot import DFGLS
from numpy.testing import assert_allclose
from scipy.linalg import eigvals
from statsmodels.datasets import macrodata
from statsmodels.tsa.api import VAR
from statsmodels.tsa.vector_ar.vecm import coint_johansen

from skcombine.diagnostics import integration_order, johansen, lag_selection, unit_root

DATA = np.log(macrodata.load_pandas().data[["realgdp", "realcons", "realinv"]])
NOISE = np.random.default_rng(4).normal(size=(300, 3))


@pytest.mark.parametrize("test", ["adf", "dfgls"])
def test_order_of_integration(test):
    frame = pd.DataFrame(
        {"noise": NOISE[:, 0], "walk": NOISE[:, 1].cumsum(), "twice": NOISE[:, 2].cumsum().cumsum(), "flat": 1.0}
    )
    assert integration_order(frame, test=test).to_dict() == {"noise": 0, "walk": 1, "twice": 2, "flat": 0}
    assert integration_order(frame, test=test, max_differences=1)["twice"] is pd.NA


def test_df_gls_equals_arch():
    row, expected = unit_root(DATA, "dfgls", "ct", lags=2).iloc[0], DFGLS(DATA["realgdp"], 2, "ct")
    assert (row["statistic"], row["p_value"]) == pytest.approx((expected.stat, expected.pvalue))


def test_lag_criteria_equal_statsmodels():
    table, theirs = lag_selection(DATA, 5), VAR(DATA.to_numpy()).select_order(5)
    for ours, name in (("aic", "aic"), ("hq", "hqic"), ("bic", "bic")):
        # Ours include the likelihood's constant, as the grey-VAR paper's table does.
        assert_allclose(table[ours] - 3 * (1 + np.log(2 * np.pi)), theirs.ics[name])
        assert ours in table["chosen_by"][theirs.selected_orders[name]]
    one, two = (VAR(DATA.to_numpy()[5 - lags :]).fit(lags).llf for lags in (1, 2))
    assert table["lr"][2] == pytest.approx(2 * (two - one) * (198 - 7) / 198)


def test_johansen_equals_statsmodels():
    ours, theirs = johansen(DATA, lags=3), coint_johansen(DATA.to_numpy(), 0, 2)
    assert_allclose(ours.tests[["trace", "max_eigenvalue"]].T, [theirs.lr1, theirs.lr2], rtol=1e-6)
    assert_allclose(ours.tests["max_eigenvalue_critical"], theirs.cvm[:, 1])
    assert_allclose(ours.vectors, theirs.evec / theirs.evec[0], rtol=1e-5)


def test_johansen_with_one_lag_uses_the_previous_level():
    values = DATA.to_numpy()
    joint = np.cov(np.hstack([np.diff(values, axis=0), values[:-1]]).T)
    expected = eigvals(joint[3:, :3] @ np.linalg.inv(joint[:3, :3]) @ joint[:3, 3:], joint[3:, 3:]).real
    assert_allclose(johansen(DATA, lags=1).tests["eigenvalue"], np.sort(expected)[::-1], rtol=1e-6)


@pytest.mark.parametrize("lags", [1, 2])
def test_johansen_finds_a_planted_relation(lags):
    first, second = (NOISE[:, :2] + 0.5).cumsum(axis=0).T
    result = johansen(pd.DataFrame({"y": 2 * first - second + NOISE[:, 2], "a": first, "b": second}), lags)
    assert result.rank == 1
    assert_allclose(result.vectors[0], [1, -2, 1], atol=0.05)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: unit_root(DATA[:6]), "at least 10 points"),
        (lambda: unit_root(DATA.mask(DATA.iloc[7, 1] == DATA)), "'realcons' is NaN at 7"),
        (lambda: lag_selection(DATA[:15], 4), "at least 20 points"),
        (lambda: johansen(DATA.assign(total=DATA.sum(axis=1))), "sum of the others"),
        (lambda: johansen(DATA, level=0.2), "Critical values exist"),
    ],
)
def test_errors(call, message):
    with pytest.raises(ValueError, match=message):
        call()
