"""Orders under scenarios of X, at each series' own service level, and within the ends of a distribution."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

import skcombine as sk
from skcombine._core.model.distribution import FINE_LEVELS
from skcombine.combiners.paths._margins import Margins

DAYS = pd.date_range("2024-01-01", periods=123, name="day")
RNG = np.random.default_rng(0)
X = pd.DataFrame({"cold": RNG.uniform(0, 10, 120)}, DAYS[:120])
Y = pd.concat({name: 50 + 10 * X["cold"] + RNG.normal(size=120) for name in "ab"}, names=["town"]).to_frame("y")
WINTERS = [pd.DataFrame({"cold": cold}, DAYS[120:]) for cold in (1.0, 5.0, 9.0)]


def regression():
    return sk.Combiner([("regression", sk.RegressionForecaster(sp=1))])


@pytest.fixture(scope="module", params=["panel", "hierarchy"])
def model(request):
    return (regression() if request.param == "panel" else sk.HierarchicalCombiner(regression())).fit(Y, X, fh=3)


def test_scenarios_are_equally_likely_and_shared_by_steps_and_series(model):
    paths = model.predict_paths(X=WINTERS, n_paths=100, random_state=0).loc[["a", "b"]]
    assert_allclose(paths, np.tile(np.resize([60, 100, 140], 100), (6, 1)), atol=7)
    totals = model.predict_aggregate(X=WINTERS, alpha=[1 / 6, 1 / 2, 5 / 6]).loc[["a", "b"]]
    assert_allclose(totals, [[180, 300, 420]] * 2, atol=2)
    assert_array_equal(model.predict_aggregate(X=WINTERS[:1]), model.predict_aggregate(X=WINTERS[0]))


def test_each_series_has_its_own_service_level(model):
    shared = model.predict_aggregate(X=WINTERS[0], alpha=[0.6, 0.99], lead_time=2)
    levels = pd.Series({"b": 0.99, "a": 0.6, "__total": 0.6, "unknown": 0.1})
    found = model.predict_aggregate(X=WINTERS[0], alpha=levels, lead_time=2)["quantile"]
    assert found.to_dict() == {name: shared.loc[name, levels[name]] for name in shared.index}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"X": []}, "empty list"),
        ({"alpha": {"a": 0.9, "__total": 0.9}}, "alpha lacks 1 series, the first being 'b'"),
        ({"alpha": {"a": 0.9, "b": 95, "__total": 0.9}}, "alpha of 'b'"),
        ({"alpha": {"a": 0.9, "b": np.nan, "__total": 0.9}}, "alpha of 'b'"),
    ],
)
def test_bad_arguments_are_refused(model, arguments, message):
    with pytest.raises(ValueError, match=message):
        model.predict_aggregate(**{"X": WINTERS} | arguments)


def test_a_scenario_that_ends_early_is_reported(model):
    with pytest.warns(UserWarning, match="no value of 'cold' for 2024-05-01"):
        model.predict_aggregate(X=[WINTERS[0], WINTERS[1][:1]])


def test_scenarios_that_cannot_count_are_refused(model):
    with pytest.raises(ValueError, match="3 scenarios, but n_paths is 2"):
        model.predict_paths(X=WINTERS, n_paths=2)
    with pytest.raises(ValueError, match="uses no covariates"):
        sk.Combiner([("line", sk.LinearTrendForecaster())]).fit(Y, fh=3).predict_paths(X=WINTERS)


def test_a_list_with_a_frame_for_each_numbered_series_is_still_sktimes_panel():
    numbered = regression().fit(Y.rename({"a": 0, "b": 1}), X, fh=3)
    with pytest.warns(UserWarning, match="pass them as a tuple"):
        assert_allclose(numbered.predict_aggregate(X=WINTERS[:2], alpha=0.5)[0.5], [180, 300], atol=2)
    assert_allclose(numbered.predict_aggregate(X=tuple(WINTERS[:2]), alpha=0.75)[0.75], 300, atol=2)


@pytest.mark.parametrize("history", [np.array([3.0, 9]), np.array([3.5, 9])])
def test_samples_keep_exactly_to_the_ends_of_a_distribution(history):
    quantiles = np.clip(norm.ppf(FINE_LEVELS, 5.3, 2), 2.3, 7.7)
    values = Margins.of(quantiles[None], history).sample(RNG.normal(size=(1, 1000)))
    assert (values.min(), values.max()) == (2.3, 7.7)
    assert np.mean(values == 7.7) >= 0.11  # The normal has 11.5% above it, and the grid has steps of 1%.
