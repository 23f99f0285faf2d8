import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sktime.forecasting.model_selection import ForecastingGridSearchCV
from sktime.split import ExpandingWindowSplitter
from statsmodels.datasets import macrodata
from statsmodels.tsa.api import VAR, AutoReg

from skcombine import Combiner, GreyForecaster, VARForecaster
from skcombine.metrics import TheilInequalityCoefficient
from skcombine.weighting import ErrorShareWeights

pytestmark = pytest.mark.filterwarnings("ignore:.*VAR is unstable")
DATA = macrodata.load_pandas().data[["realgdp", "unemp", "realinv"]]


@pytest.mark.parametrize("log", [False, True])
def test_equals_statsmodels(log):
    values, back = (np.log(DATA), np.exp) if log else (DATA, np.asarray)
    theirs, ours = VAR(values.to_numpy()).fit(3), VARForecaster(3, log).fit(DATA)
    point, lower, upper = theirs.forecast_interval(values.to_numpy()[-3:], 5, alpha=0.1)
    assert_allclose(ours.predict(5), back(point), rtol=1e-8)
    bounds = ours.predict_interval(5)
    assert_allclose(bounds.xs("lower", axis=1, level=2), back(lower), rtol=1e-8)
    assert_allclose(bounds.xs("upper", axis=1, level=2), back(upper), rtol=1e-8)
    assert_allclose(ours.predict(np.arange(-199, 1)), back(theirs.fittedvalues), rtol=1e-8)
    assert_allclose(np.abs(ours.roots_), np.sort(1 / np.abs(theirs.roots))[::-1], rtol=1e-6)


@pytest.mark.parametrize(("ours", "theirs"), [("aic", "aic"), ("hq", "hqic"), ("bic", "bic")])
def test_lag_order_equals_statsmodels(ours, theirs):
    expected = VAR(DATA.to_numpy()).select_order(8).selected_orders[theirs]
    assert VARForecaster(criterion=ours, max_lags=8).fit(DATA).lags_ == expected


@pytest.mark.parametrize("criterion", ["lr", "agreement"])
def test_planted_lag_order_is_found(criterion):
    values = np.random.default_rng(1).normal(size=(400, 2))
    for t in range(2, 400):
        values[t] += 0.6 * values[t - 2, ::-1]
    assert VARForecaster(criterion=criterion, max_lags=4).fit(pd.DataFrame(values)).lags_ == 2


def test_y_with_X_is_the_joint_model_and_reads_no_future():
    y, X = DATA["realgdp"][:190], DATA[["unemp", "realinv"]]
    model = VARForecaster(2).fit(y, X)
    assert_allclose(model.predict(4), VARForecaster(2).fit(DATA[:190]).predict(4)["realgdp"])
    assert_array_equal(model.predict(4, X * 9), model.predict(4))


def test_y_alone_is_an_autoregression():
    assert_allclose(VARForecaster(2).fit(DATA["unemp"]).predict(4), AutoReg(DATA["unemp"], 2).fit().forecast(4))


def test_constant_and_summed_columns_change_nothing():
    wider = DATA.assign(total=DATA.sum(axis=1), constant=3.0)
    assert_allclose(VARForecaster(2).fit(wider).predict(3)[DATA.columns], VARForecaster(2).fit(DATA).predict(3))


def test_update_matches_columns_by_name():
    model = VARForecaster(2).fit(DATA[:190]).update(DATA[190:][DATA.columns[::-1]])
    pd.testing.assert_frame_equal(model.predict(2), VARForecaster(2).fit(DATA).predict(2))


def test_unstable_model_warns():
    growth = pd.DataFrame(1.2 ** np.arange(30)[:, None] + np.random.default_rng(0).normal(size=(30, 2)))
    with pytest.warns(UserWarning, match="unstable: its largest root has modulus 1.[12]"):
        assert not VARForecaster(1).fit(growth).is_stable_


def test_too_few_rows():
    with pytest.raises(ValueError, match="at least 14 points.*got 13.*fewer lags or variables"):
        VARForecaster(3).fit(DATA[:13])


def test_grey_var_system_on_chinas_energy(public_data):
    table = public_data("china_energy_shares_2003_2021.csv", index_col=0)
    total = table.pop("total_10k_tce")
    X = table.mul(total / 100, axis=0).assign(total=total)
    y = X.pop("primary_electricity_other_pct")
    members = [("var", VARForecaster(1, log=True)), ("gm", GreyForecaster()), ("unbiased", GreyForecaster(True))]
    combiner = Combiner(members, ErrorShareWeights())
    forecast = combiner.fit(y[:-2], X, fh=[1, 2]).predict()
    assert_allclose(forecast, y[-2:], rtol=0.1)
    assert_array_equal(combiner.predict(X=X * 5), forecast)
    assert_allclose(combiner.predict_members()["gm"], GreyForecaster().fit(y[:-2]).predict(2))
    cv = ExpandingWindowSplitter(fh=[1], initial_window=15)
    grid = {"gm__window": [None, 5], "var__log": [True, False]}
    search = ForecastingGridSearchCV(combiner, cv, grid, scoring=TheilInequalityCoefficient(), error_score="raise")
    assert search.fit(y, X).best_score_ < 0.05


def test_grey_members_beside_a_var_stay_univariate_unless_told():
    y, X = DATA["realgdp"][:60], DATA[["unemp", "realinv"]]
    combiner = Combiner([("var", VARForecaster(1)), ("gm", GreyForecaster())])
    assert_allclose(combiner.fit(y, X).predict_members(2)["gm"], GreyForecaster(use_X=False).fit(y, X).predict(2))
    driven = combiner.set_params(gm__use_X=True).fit(y, X).predict_members(2, X)["gm"]
    assert_allclose(driven, GreyForecaster().fit(y, X).predict(2, X))
