"""The papers' printed figures, and the figures that their tables give where they misprint."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sktime.performance_metrics.forecasting import (
    MeanAbsoluteError,
    MeanAbsolutePercentageError,
    MeanSquaredError,
)

import skcombine as sk
from skcombine import weighting as w
from skcombine.datasets import load_gas_forecasts, load_shanghai_electricity, load_shanxi_machinery
from skcombine.diagnostics import unit_root
from skcombine.metrics import TheilInequalityCoefficient


def with_errors(errors):
    """A one-row table in which each member has exactly this error."""
    return [list(errors)], [0.0]


class TestShanghai:
    y, table = load_shanghai_electricity(), load_shanghai_electricity(published=True)
    members = table.loc["1998":, ["arima", "bp", "holt"]]
    candidates = ((0, 1, 1), (0, 2, 1), (1, 2, 1), (2, 2, 1), (0, 2, 2), (1, 2, 2), (2, 2, 2))

    def test_data(self):
        assert (len(self.y), self.y.iloc[0], self.y.iloc[-1]) == (23, 403.27, 1526.77)
        assert "model-recalled" in load_shanghai_electricity.__doc__

    def test_adf_statistics(self):
        logs = np.log10(self.y)
        assert_allclose(unit_root(logs, trend="ct", lags=0)["statistic"][:2], [0.163505, -3.865812], atol=5e-7)
        assert unit_root(logs, trend="n", lags=1)["statistic"][2] == pytest.approx(-5.905598, abs=5e-7)

    def test_first_difference_already_passes(self):
        model = sk.BoxJenkinsForecaster(log=True, max_p=0, max_q=1).fit(self.y)
        assert model.order_[1] == 1
        assert model.adf_["statistic"].iloc[-1] == pytest.approx(-3.865812, abs=5e-7)

    @pytest.mark.parametrize("criterion", ["aic", "bic"])
    def test_best_candidate(self, criterion):
        model = sk.BoxJenkinsForecaster(candidates=self.candidates, log=True, criterion=criterion).fit(self.y)
        assert model.order_ == (2, 2, 1)

    def test_arima_coefficients_likelihood_and_forecast(self):
        model = sk.BoxJenkinsForecaster(order=(2, 2, 1), log=True).fit(self.y)
        assert_allclose([*model.ar_, *model.ma_], [-1.3222, -0.7348, 0.8910], atol=0.001)
        assert model.log_likelihood_ == pytest.approx(59.84 - 21 * np.log(np.log(10)), abs=0.005)
        assert_allclose(model.predict(5), [1602.94, 1670.21, 1730.10, 1816.20, 1881.37], atol=0.3)
        assert (model.ljung_box_["p_value"] > 0.05).all()
        assert model.startup_ == 2
        on_log10 = sk.BoxJenkinsForecaster(order=(2, 2, 1)).fit(np.log10(self.y))
        assert on_log10.log_likelihood_ == pytest.approx(59.84, abs=0.005)

    def test_holt_column(self):
        model = sk.HoltForecaster(alpha=0.8467, beta=0.3775).fit(self.y)
        assert_allclose(model.predict(np.arange(-19, 6)), self.members["holt"], atol=0.01)

    def test_printed_errors_give_the_printed_weights_and_column(self):
        rule = w.ShapleyWeights().fit(*with_errors([2.4885, 2.9912, 2.7939]))
        assert_allclose(rule.shapley_values_, [0.7173, 1.0943, 0.9463], atol=5e-5)
        assert_allclose(rule.weights_, [0.3700, 0.3016, 0.3284], atol=5e-5)
        combined = rule.predict(self.members.to_numpy())
        assert_allclose(combined, self.table.loc["1998":, "shapley"], atol=0.02)
        assert 100 * np.mean(np.abs(combined[:20] / self.y["1998":] - 1)) == pytest.approx(2.33, abs=0.005)

    def test_the_tables_own_errors_and_weights(self):
        rule = w.ShapleyWeights(loss="mape").fit(self.members[:20], self.y["1998":])
        assert_allclose(100 * rule.errors_, [2.6603, 2.9913, 2.8975], atol=5e-5)
        assert_allclose(rule.weights_, [0.3583, 0.3147, 0.3270], atol=5e-5)

    @pytest.mark.parametrize(
        ("errors", "kept", "clipped"),
        [([1, 1, 10], [0.6146, 0.6146, -0.2292], [0.5, 0.5, 0]), ([1, 3], [1, 0], [1, 0])],
    )
    def test_negative_weights(self, errors, kept, clipped):
        assert_allclose(w.ShapleyWeights(negative="keep").fit(*with_errors(errors)).weights_, kept, atol=5e-5)
        assert_allclose(w.ShapleyWeights().fit(*with_errors(errors)).weights_, clipped, atol=1e-12)

    def test_in_sample_weights_skip_the_start_up(self):
        members = [("arima", sk.BoxJenkinsForecaster((2, 2, 1), log=True)), ("holt", sk.HoltForecaster(0.8467, 0.3775))]
        backtest = sk.ShapleyCombiner(members, loss="mape", cv="insample").fit(self.y).backtest_
        assert_allclose(backtest.actual, self.y["1997":])
        assert_allclose(backtest.forecasts["holt"][1:], self.members["holt"][:20], atol=0.01)


class TestShanxi:
    y, table = load_shanxi_machinery(), load_shanxi_machinery(published=True).dropna()
    members = table[["linear", "cubic", "bp"]]

    def test_line(self):
        model = sk.LinearTrendForecaster().fit(self.y)
        assert (model.intercept_, model.slope_) == pytest.approx((359.11966, 61.24709), abs=5e-6)
        assert_allclose(model.predict(np.arange(-10, 1)), self.table["linear"], atol=0.01)

    def test_cubic_smoothing(self):
        model = sk.BrownForecaster(alpha=0.4).fit(self.y)
        assert_allclose(model.predict(np.arange(-10, 1)), self.table["cubic"], atol=0.05)
        assert_allclose(model.coefficients_, [2149.17, 147.41, 6.28], atol=0.005)

    @pytest.mark.parametrize(
        ("rule", "weights"),
        [
            (w.ShapleyWeights(), [0.2527, 0.3511, 0.3962]),
            (w.InverseErrorWeights(), [0.1730, 0.2892, 0.5378]),
            (w.DivergenceWeights(), [0.3052, 0.4164, 0.2783]),
        ],
    )
    def test_weights(self, rule, weights):
        assert_allclose(rule.fit(self.members, self.table["actual"]).weights_, weights, atol=6e-5)

    def test_mean_absolute_errors_and_combined_column(self):
        assert_allclose(
            w.ShapleyWeights().fit(self.members, self.table["actual"]).errors_, [52.93, 41.50, 36.25], atol=0.006
        )
        rule = w.FixedWeights([0.25, 0.35, 0.40]).fit(self.members, self.table["actual"])
        assert_allclose(rule.predict(self.members), self.table["shapley"], atol=0.02)

    def test_equal_weights_beat_the_papers_three_on_its_own_measure(self):
        def relative_error(weights):
            forecast = w.FixedWeights(weights).fit(self.members, self.table["actual"]).predict(self.members)
            return 100 * np.mean(np.abs(self.table["actual"] / forecast - 1))

        printed = [[0.25, 0.35, 0.40], [0.17, 0.29, 0.54], [0.28, 0.47, 0.25]]
        errors = [relative_error(weights) for weights in printed]
        assert_allclose(errors[:2], [1.81, 1.88], atol=0.005)
        assert errors[2] == pytest.approx(1.90, abs=0.02)  # its weights are printed to two digits only
        assert relative_error(None) == pytest.approx(1.79, abs=0.005)


class TestGas:
    @pytest.mark.parametrize(
        ("freshness", "weights"),
        [
            (None, [0.5, 0.5, 0]),
            ("linear", [0.5072, 0.4928, 0]),
            ("quadratic", [0.5138, 0.4862, 0]),
            (lambda t: 3 * t**2, [0.5138, 0.4862, 0]),
        ],
    )
    def test_worked_case(self, freshness, weights):
        errors = np.array([[3, 3, 3, 2, 1], [3, 3, 1, 2, 3], [8, 8, 8, 8, 8]]).T
        assert_allclose(w.FuzzyWeights(freshness=freshness).fit(100 + errors, [100] * 5).weights_, weights, atol=5e-5)

    def test_printed_combinations_lie_outside_their_members(self):
        gas = load_gas_forecasts()
        members = gas[["differential", "bp"]]
        forecasts = gas.drop(columns="actual").assign(mean=members.mean(axis=1))
        squared = (forecasts.sub(gas["actual"], axis=0) ** 2).sum()
        assert_allclose(squared, [132.09, 117.22, 85.145, 44.595, 62.24], atol=0.01)
        inside = [gas[name].between(members.min(axis=1), members.max(axis=1)) for name in ("fvw", "fvw_freshness")]
        assert [(~days).sum() for days in inside] == [1, 4]


class TestGreyVar:
    def test_gm11(self):
        model = sk.GreyForecaster().fit(pd.Series([2.874, 3.278, 3.337, 3.390, 3.679]))
        assert (model.a_, model.u_) == pytest.approx((-0.037204, 3.065363), abs=5e-7)
        assert_allclose(model.predict(3), [3.7507, 3.8928, 4.0404], atol=5e-5)

    def test_error_shares(self):
        rule = w.ErrorShareWeights().fit(*with_errors(np.sqrt([0.462675, 0.272425, 0.264900])))
        assert_allclose(rule.weights_, [0.264900, 0.272425, 0.462675], atol=1e-9)

    def test_measures(self):
        pair = np.array([17731.4, 19387.6]), np.array([15394.89, 16442.34])
        assert MeanSquaredError(square_root=True)(*pair) == pytest.approx(2658.37, abs=0.005)
        assert MeanAbsoluteError()(*pair) == pytest.approx(2640.89, abs=0.006)
        assert MeanAbsolutePercentageError()(*pair) == pytest.approx(0.1418, abs=5e-5)
        assert TheilInequalityCoefficient()(*pair) == pytest.approx(0.077043, abs=5e-7)
