"""The distribution that ``predict_proba`` returns, against scipy, pandas and sktime's metrics."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sktime.forecasting.model_evaluation import evaluate
from sktime.performance_metrics.forecasting.probabilistic import CRPS, AUCalibration, LogLoss, SquaredDistrLoss
from sktime.split import SlidingWindowSplitter

import skcombine as sk
from skcombine._core.model.distribution import FINE_LEVELS
from skcombine._sktime.quantile_distribution import PathDistribution, QuantileDistribution

MONTHS = pd.period_range("2020-01", periods=36, freq="M")
ROWS = pd.MultiIndex.from_product([["a", "b"], MONTHS[:3]], names=["shop", "month"])
MEANS = pd.DataFrame(10.0 * np.arange(12).reshape(6, 2), ROWS, ["y", "z"])
NORMAL = QuantileDistribution(MEANS.to_numpy()[..., None] + stats.norm.ppf(FINE_LEVELS), ROWS, MEANS.columns)
# This is zero with a probability of 0.6, and otherwise uniform from 0 to 4.
SLOW = QuantileDistribution(np.maximum(10 * (FINE_LEVELS - 0.6), 0))


def make_walks(layout):
    rng = np.random.default_rng(0)
    one, two = (pd.Series(100 + rng.normal(size=36).cumsum(), MONTHS) for _ in range(2))
    panel = pd.concat({"a": one, "b": two}, names=["shop", "month"]).to_frame("y")
    return {
        "unnamed": one,
        "named": one.rename("y"),
        "wide": pd.DataFrame({"a": one, "b": two}),
        "panel": panel,
        "panel of two columns": panel.assign(z=panel["y"] * 2),
        "hierarchy": pd.concat({"north": panel, "south": panel + 5}, names=["region"]),
    }[layout]


@pytest.mark.parametrize("layout", ["unnamed", "named", "wide", "panel", "panel of two columns", "hierarchy"])
def test_sktimes_metrics_have_the_values_of_the_forecasts_own_law(layout):
    y = make_walks(layout)
    is_later = y.index.get_level_values(-1) >= MONTHS[-3]
    model, actual = sk.RandomWalkForecaster().fit(y[~is_later], fh=3), y[is_later]
    distribution, values = model.predict_proba(), actual.to_numpy().reshape(len(actual), -1)
    # The expected values are integrals over a fine grid of the forecaster's own quantiles.
    levels = (np.arange(2000) + 0.5) / 2000
    quantiles = model.predict_quantiles(alpha=levels.tolist()).to_numpy().reshape(*values.shape, -1)
    misses, densities = values[..., None] - quantiles, 1 / np.gradient(quantiles, levels, axis=2)
    crps = 2 * (misses * (levels - (misses < 0))).mean(axis=2)
    at_actual = np.take_along_axis(densities, np.abs(misses).argmin(axis=2)[..., None], 2)[..., 0]
    for metric, expected, tolerance in (
        (CRPS(), crps, 0.005),
        (LogLoss(), -np.log(at_actual), 0.3),
        (SquaredDistrLoss(), densities.mean(axis=2) - 2 * at_actual, 0.02),
    ):
        scores = metric.evaluate_by_index(actual, distribution)
        assert scores.index.equals(actual.index)
        assert_allclose(scores, expected, atol=tolerance)
    assert_allclose(CRPS(multivariate=True)(actual, distribution), crps.sum(axis=1).mean(), atol=0.005)
    assert AUCalibration().evaluate_by_index(actual, distribution).shape == values.shape


@pytest.mark.parametrize("layout", ["named", "panel"])
def test_sktimes_evaluate_scores_the_distribution(layout):
    y, model = make_walks(layout), sk.RandomWalkForecaster()
    cv = SlidingWindowSplitter([1, 2, 3], window_length=33)
    is_later = y.index.get_level_values(-1) >= MONTHS[-3]
    direct = CRPS()(y[is_later], model.clone().fit(y[~is_later]).predict_proba([1, 2, 3]))
    assert_allclose(evaluate(model, cv, y, scoring=CRPS(), error_score="raise")["test_CRPS"].item(), direct)


@pytest.mark.parametrize(
    ("accessor", "key", "rows", "columns"),
    [
        ("loc", np.s_[:, ["z"]], range(6), [1]),
        ("loc", np.s_[:, "z"], range(6), [1]),
        ("loc", "b", [3, 4, 5], [0, 1]),
        ("loc", ("b", "y"), [3, 4, 5], [0]),
        ("loc", ("b", MONTHS[1]), [4], [0, 1]),
        ("loc", pd.IndexSlice[pd.IndexSlice[:, MONTHS[1]], :], [1, 4], [0, 1]),
        ("loc", (ROWS[[4, 0]], MEANS.columns[::-1]), [4, 0], [1, 0]),
        ("loc", MEANS["y"] > 70, [4, 5], [0, 1]),
        ("iloc", np.s_[1:3], [1, 2], [0, 1]),
        ("iloc", np.s_[-1], [5], [0, 1]),
        ("iloc", np.s_[[2, 0], 1], [2, 0], [1]),
    ],
)
def test_selection_on_a_panel(accessor, key, rows, columns):
    pd.testing.assert_frame_equal(getattr(NORMAL, accessor)[key].mean(), MEANS.iloc[list(rows), columns], atol=1e-9)


def test_single_cells_and_ends():
    row = ("b", MONTHS[1])
    for cell in (NORMAL.at[row, "z"], NORMAL.loc[row, "z"], NORMAL.iat[4, 1], NORMAL.iloc[-2, -1]):
        assert (cell.shape, cell.ndim, len(cell), cell.index) == ((), 0, 1, None)
        results = [cell.mean(), cell.cdf(90), cell.ppf(0.5), cell.pdfnorm(), cell.energy(), cell.energy(90)]
        assert all(isinstance(result, float) for result in (*results, cell.sample()))
        assert_allclose(results, [90, 0.5, 90, 0.5 / np.pi**0.5, 2 / np.pi**0.5, (2 / np.pi) ** 0.5], rtol=0.005)
        assert (cell.sample(3).shape, cell.quantile([0.1, 0.9]).shape) == ((3, 1), (1, 2))
    for n in (2, 0, -2, 9):
        assert NORMAL.head(n).index.equals(MEANS.head(n).index)
        assert NORMAL.tail(n).index.equals(MEANS.tail(n).index)


def test_a_mixed_distribution_by_hand():
    assert_allclose(SLOW.pmf([0, 1, -1]), [0.6, 0, 0])
    assert_allclose(SLOW.log_pmf([0, 1]), [np.log(0.6), -np.inf])
    assert_allclose(SLOW.cdf([-1, 0, 1, 5]), [0, 0.6, 0.7, 1])
    assert_allclose(SLOW.surv([-1, 1, 5]), [1, 0.3, 0])
    assert_allclose(SLOW.pdf([-1, 1, 5]), [0, 0.1, 0])
    assert_allclose(SLOW.haz([1, 5]), [1 / 3, 0])
    assert_allclose(SLOW.ppf([0, 0.3, 0.853, 1]), [0, 0, 2.53, 4], atol=1e-3)
    assert_allclose([SLOW.mean(), SLOW.var(), SLOW.pdfnorm(3)], [0.8, 0.4 * 16 / 3 - 0.64, 0.004], rtol=1e-3)


@pytest.mark.parametrize("method", ["cdf", "surv", "pdf", "log_pdf", "pmf", "log_pmf", "haz", "ppf", "energy"])
def test_a_missing_value_gives_a_missing_result_in_its_own_row_only(method):
    given = pd.DataFrame({"y": [0.5, None]}, ROWS[[1, 0]], dtype="Float64")
    result = getattr(NORMAL, method)(given)
    assert result.index.equals(given.index)
    assert result.iloc[:, 0].isna().tolist() == [False, True]


@pytest.mark.parametrize(
    ("action", "error", "message"),
    [
        (lambda: NORMAL.loc["c"], KeyError, "c"),
        (lambda: NORMAL.loc[:, ["x"]], KeyError, "x"),
        (lambda: NORMAL.at[("a", MONTHS[9]), "y"], KeyError, "2020-10"),
        (lambda: NORMAL.at["a", "y"], ValueError, "one row and one column"),
        (lambda: NORMAL.iloc[0, 0, 0], IndexError, "one or two keys"),
        (lambda: SLOW.iloc[0], IndexError, "single cell"),
        (lambda: NORMAL.cdf(MEANS.add_prefix("x")), KeyError, "no column 'xy'"),
        (lambda: NORMAL.quantile(90), ValueError, "between 0 and 1"),
        (lambda: NORMAL.sample(0), ValueError, "n_samples"),
        (lambda: NORMAL.plot("density"), ValueError, "fun"),
        (lambda: NORMAL.iloc[[0] * 51].plot(), ValueError, "has 102. Select some"),
    ],
)
def test_mistakes_are_named(action, error, message):
    with pytest.raises(error, match=message):
        action()


def test_samples_follow_the_law_and_numpys_seed():
    def draw(distribution, count):
        np.random.seed(0)  # noqa: NPY002
        return distribution.sample(count)

    errors = draw(NORMAL, 100).sub(pd.concat([MEANS] * 100, keys=range(100)))
    assert stats.kstest(errors.to_numpy().ravel(), "norm").pvalue > 0.05
    paths = PathDistribution(MEANS.to_numpy()[..., None] + np.arange(50), ROWS, MEANS.columns)
    assert np.ptp((draw(paths, None) - MEANS).to_numpy()) == 0  # All the cells come from the same path.
    assert_array_equal(paths.iat[1, 0].spl[0], 20 + np.arange(50))
    for distribution in (NORMAL, SLOW, paths, paths.loc["b"], paths.iat[0, 0]):
        assert draw(distribution, 9).equals(draw(pickle.loads(pickle.dumps(distribution)), 9))
        assert not distribution.sample(9).equals(distribution.sample(9))


def test_plots_show_the_function():
    from matplotlib import pyplot as plt

    figure, axes = NORMAL.head(2).plot()
    x, heights = axes[1, 0].lines[0].get_data()
    assert_allclose(heights, stats.norm.cdf(x, 20), atol=2e-3)
    assert (axes.shape, axes[1, 0].get_ylabel(), axes[0, 1].get_title()) == ((2, 2), "a\n2020-02", "z")
    ax = figure.add_subplot()
    assert SLOW.plot("pmf", ax, color="red") is ax
    assert_allclose(ax.lines[0].get_xydata(), [[0, 0.6]])
    assert NORMAL.iloc[:1, :1].plot("ppf")[1].shape == (1,)
    plt.close("all")


def test_skpro_recognises_the_distribution_and_its_metric_agrees_with_sktimes():
    metrics = pytest.importorskip("skpro.metrics")
    from skpro.distributions.base import BaseDistribution

    assert isinstance(NORMAL, BaseDistribution)
    expected = 2 * stats.norm.cdf(1) - 1 + 2 * stats.norm.pdf(1) - np.pi**-0.5
    assert_allclose(metrics.CRPS()(MEANS + 1, NORMAL), expected, rtol=0.005)
    assert_allclose(CRPS(multioutput="raw_values")(MEANS + 1, NORMAL), expected, rtol=0.005)
