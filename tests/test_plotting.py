import matplotlib.pyplot as plt
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import ESTIMATORS, demand, forecast_table, members

import skcombine as sk
from skcombine import plotting
from skcombine.weighting import FuzzyWeights

pytestmark = pytest.mark.filterwarnings("error")
Y = demand()


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def lines(ax):
    return {line.get_label(): line.get_ydata() for line in ax.lines}


@pytest.mark.parametrize(
    "index", [Y.index, pd.RangeIndex(40), pd.date_range("2021-10-30", periods=40, freq="h", tz="Europe/London")]
)
@pytest.mark.parametrize("fh", [1, 6])
def test_forecast_with_members_and_intervals(index, fh):
    model, ax = sk.Combiner(members()).fit(Y.set_axis(index), fh=3), plt.subplots()[1]
    assert plotting.plot_forecast(model, fh, ax=ax) is ax
    assert len(model.fh) == 3
    assert_allclose(lines(ax)["combination"], model.predict(fh))
    assert_allclose(lines(ax)["holt"], model.predict_members(fh)["holt"])
    assert [band.get_label() for band in ax.collections] == ["80% interval", "95% interval"]
    ax.figure.canvas.draw()


def test_forecast_of_a_single_model_without_intervals():
    assert set(lines(plotting.plot_forecast(sk.GreyForecaster().fit(Y), 3))) == {"actual", "forecast"}


def test_weights_and_shapley_shares():
    model = sk.ShapleyCombiner(members()).fit(Y)
    assert_allclose([bar.get_width() for bar in plotting.plot_weights(model).patches], model.weights_)
    shares = 100 * model.shapley_values_ / model.shapley_values_.sum()
    assert_allclose([bar.get_width() for bar in plotting.plot_shapley(model).patches], shares)
    with pytest.raises(ValueError, match="needs Shapley weights"):
        plotting.plot_shapley(sk.Combiner(members()).fit(Y))
    with pytest.raises(ValueError, match="needs a time-varying rule"):
        plotting.plot_weight_path(model)


def test_weight_path_of_a_combiner_and_of_a_rule():
    ax = plotting.plot_weight_path(sk.FuzzyCombiner(members()).fit(Y, fh=2))
    assert [area.get_label() for area in ax.collections] == ["holt", "line", "grey"]
    assert len(plotting.plot_weight_path(FuzzyWeights().fit(*forecast_table()), last=9).collections) == 4


def test_error_by_horizon():
    model = sk.Combiner(members()).fit(Y, fh=4)
    assert_allclose(
        lines(plotting.plot_error_by_horizon(model))["holt"],
        model.backtest_.errors["holt"].abs().groupby("step").mean(),
    )


def test_components():
    model = ESTIMATORS["hwt"].clone().fit(Y)
    axes = plotting.plot_components(model, last=12)
    assert [ax.get_ylabel() for ax in axes] == ["level", "4", "error term", "residual"]
    assert_allclose(axes[1].lines[0].get_ydata(), model.components_["4"][-12:])
    with pytest.raises(ValueError, match="need 4 axes"):
        plotting.plot_components(model, axes=plt.subplots(2)[1])
