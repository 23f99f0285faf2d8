import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_rgba_array
from numpy.testing import assert_allclose
from scipy.spatial.distance import pdist
from support import ESTIMATORS, covariates, demand, forecast_table, members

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
    assert set(lines(plotting.plot_forecast(model, members=False))) == {"actual", "combination"}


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


def test_a_long_weight_path_is_averaged():
    rule = FuzzyWeights().fit(*forecast_table(rows=600))
    ax = plotting.plot_weight_path(rule)
    assert "means of 4 periods" in ax.get_title("left")
    tops = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert tops.max() == pytest.approx(rule.weight_path_[:, 0].reshape(-1, 4).mean(axis=1).max())


def test_days_name_their_month():
    y = Y.set_axis(pd.date_range(end="2024-11-28", periods=40, freq="4h"))
    ax = plotting.plot_forecast(sk.HoltForecaster().fit(y), 18)
    ax.figure.canvas.draw()
    assert {label.get_text()[-3:] for label in ax.get_xticklabels()} == {"Nov", "Dec"}


@pytest.mark.parametrize("is_wide", [False, True])
def test_one_series_of_many(is_wide):
    series = {"north": Y, "south": demand(seed=1)}
    y = pd.DataFrame(series) if is_wide else pd.concat(series).to_frame("load")
    X = None if is_wide else pd.concat({"north": covariates(Y), "south": covariates(Y, seed=2)})
    train, later = (y[:36], y[36:]) if is_wide else (y.groupby(level=0).head(36), y.groupby(level=0).tail(4))
    combiner = sk.ShapleyCombiner([*members()[:2], ("arima", sk.BoxJenkinsForecaster((1, 1, 0)))])
    model, own_X = combiner.clone().fit(train, X, fh=4), None if is_wide else X.loc["south"]
    alone = combiner.fit(series["south"][:36], own_X, fh=4)

    ax = plotting.plot_forecast(model, X=X, actual=later, series="south")
    assert_allclose(lines(ax)["combination"], alone.predict(X=own_X))
    assert_allclose(ax.lines[1].get_ydata(), series["south"][36:])
    assert_allclose(model.predict_members(X=X).loc["south"], alone.predict_members(X=own_X))
    assert_allclose([bar.get_width() for bar in plotting.plot_weights(model, series="south").patches], alone.weights_)
    assert_allclose([bar.get_width() for bar in plotting.plot_weights(model).patches], model.weights_.mean())
    for plot in (plotting.plot_shapley, plotting.plot_error_by_horizon):
        assert plot(model, series="south").dataLim.bounds == pytest.approx(plot(alone).dataLim.bounds)
        with pytest.raises(ValueError, match="holds several series.*series='north'"):
            plot(model)
        with pytest.raises(ValueError, match="No fitted series is named 'west'"):
            plot(model, series="west")
        with pytest.raises(ValueError, match="fitted on several series. Leave it out"):
            plot(alone, series="south")


def test_a_title_names_a_series_in_plain_words():
    index = pd.MultiIndex.from_product([["$5 ^ $"], [2, 9], range(12)], names=["range", "store", "week"])
    model = sk.RandomWalkForecaster().fit(pd.DataFrame({"units": np.arange(24.0)}, index), fh=2)
    ax = plotting.plot_forecast(model, series=("$5 ^ $", np.int64(9)))
    ax.figure.canvas.draw()
    assert ax.get_title("left") == "$5 ^ $, store 9"


def convert_to_cielab(colors):
    """Follow the formulas of sRGB and of CIE 1976, under the illuminant D65."""
    rgb = to_rgba_array(colors)[:, :3]
    linear = np.where(rgb > 0.04045, ((rgb + 0.055) / 1.055) ** 2.4, rgb / 12.92)
    xyz = linear @ np.array([[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]]).T
    x, y, z = np.cbrt(xyz / [0.9505, 1, 1.089]).T
    return np.column_stack([116 * y - 16, 500 * (x - y), 200 * (y - z)])


@pytest.mark.parametrize("count", [12, 20])
def test_no_two_members_are_alike_in_colour(count):
    model = sk.Combiner([(f"m{j}", sk.RandomWalkForecaster(sp=j + 1)) for j in range(count)]).fit(demand(60), fh=2)
    with plt.style.context("ggplot"):  # This style has only seven colours of its own.
        drawn = [line.get_color() for line in plotting.plot_forecast(model).lines]
        bars = [bar.get_facecolor() for bar in plotting.plot_weights(model).patches]
    assert len(drawn) == count + 2
    assert pdist(convert_to_cielab(drawn)).min() > 25  # A difference of about 2 is just noticeable.
    assert_allclose(to_rgba_array(drawn[1:-1]), bars)
