"""What holds for every forecaster and combiner. A new estimator joins through support.ESTIMATORS."""

import copy
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sktime.split import ExpandingWindowSplitter, SingleWindowSplitter
from support import COMBINERS, ESTIMATORS, covariates, demand

import skcombine as sk
from skcombine import weighting as w

pytestmark = pytest.mark.filterwarnings("ignore:.*VAR is unstable")
FH = [1, 2, 3]
ACROSS_SERIES = (sk.AutoCombiner, sk.GlobalForecaster, sk.TreeForecaster, sk.SiblingsForecaster, sk.DemandNetForecaster)


@pytest.fixture(params=ESTIMATORS)
def estimator(request):
    return ESTIMATORS[request.param].clone()


@pytest.fixture(params=COMBINERS)
def combiner(request):
    return COMBINERS[request.param].clone()


def test_every_public_estimator_is_under_contract():
    # These have no in-sample predictions, and are held to the rest in test_pretrained.py and test_hierarchy.py.
    assert {
        "PretrainedForecaster",
        "HierarchicalCombiner",
        *(type(estimator).__name__ for estimator in ESTIMATORS.values()),
    } == {name for name in sk.__all__ if name.endswith(("Forecaster", "Combiner"))}


def test_data_after_an_origin_does_not_reach_its_forecast(estimator):
    y = demand(44)
    X = covariates(y)
    cv = ExpandingWindowSplitter(fh=[1], initial_window=1)
    other_y, other_X = y.copy(), X.copy()
    other_y.iloc[40:] *= 3
    other_X.iloc[41:] *= 2  # row 40 is the X of the step that is forecast
    forecasts = [
        estimator.clone().fit(series[:36], X=table, fh=[1]).update_predict(series[36:], cv, X=table)
        for series, table in ((y, X), (other_y, other_X))
    ]
    assert_array_equal(forecasts[0][:4], forecasts[1][:4])
    assert forecasts[0].index[3] == y.index[40]
    assert (forecasts[0][4:] != forecasts[1][4:]).any()


def test_the_flat_table_holds_the_forecast(estimator):
    table = estimator.fit(demand(), fh=FH).predict_table(alpha=None)
    assert_array_equal(table.set_index("time")["forecast"], estimator.predict())


def test_backtest_forecasts_do_not_look_ahead(estimator):
    y = demand(48)
    X = covariates(y)
    cv = ExpandingWindowSplitter(fh=[1, 2], initial_window=36, step_length=2)
    other_y, other_X = y.copy(), X.copy()
    other_y.iloc[40:] *= 3
    other_X.iloc[42:] *= 2
    combiner = sk.Combiner([("member", estimator)], cv=cv)
    first, second = (combiner.clone().fit(*data).backtest_.forecasts for data in ((y, X), (other_y, other_X)))
    early = first.index.get_level_values("origin") <= y.index[39]
    assert early.sum() == 6
    assert_array_equal(first[early], second[early])
    assert not np.allclose(first[~early], second[~early])


@pytest.mark.parametrize("factor", [1e-11, 1e10])
def test_units_scale_forecasts_and_leave_weights_alone(estimator, factor):
    y = demand(43)
    X = covariates(y)
    plain = estimator.clone().fit(y[:40], X, FH)
    scaled = estimator.clone().fit(y[:40] * factor, X / factor, FH)
    assert_allclose(scaled.predict(X=X / factor), plain.predict(X=X) * factor, rtol=1e-5)
    if estimator.get_tag("capability:pred_int"):
        assert_allclose(scaled.predict_interval(X=X / factor), plain.predict_interval(X=X) * factor, rtol=1e-4)
    if hasattr(plain, "weights_"):
        assert_allclose(scaled.weights_, plain.weights_, atol=1e-4)


@pytest.mark.parametrize("name", [name for name in COMBINERS if name != "auto"])
def test_order_of_members_changes_nothing(name):
    y, combiner = demand(), COMBINERS[name].clone()
    reordered = combiner.clone().set_params(forecasters=combiner.forecasters[::-1])
    first, second = combiner.fit(y, fh=FH), reordered.fit(y, fh=FH)
    assert_allclose(first.predict(), second.predict(), rtol=1e-12)
    assert_allclose(first.weights_, second.weights_[first.weights_.index], atol=1e-12)


@pytest.mark.parametrize("update_params", [False, True])
def test_batch_equals_stream_equals_resent_and_restarted(estimator, update_params):
    y = demand(45)
    X = covariates(y)
    fitted = estimator.fit(y[:35], X, FH)
    batch = copy.deepcopy(fitted).update(y[35:42], X, update_params)
    stream, resent = copy.deepcopy(fitted), copy.deepcopy(fitted)
    for row in range(35, 42):
        stream = pickle.loads(pickle.dumps(stream.update(y[row : row + 1], X, update_params)))
        resent.update(y[20 : row + 1], X, update_params)
    for other in (stream, resent):
        assert other.cutoff[0] == y.index[41]
        assert_allclose(other.predict(X=X), batch.predict(X=X), rtol=1e-10)
        if hasattr(batch, "backtest_"):
            pd.testing.assert_frame_equal(other.backtest_.forecasts, batch.backtest_.forecasts, rtol=1e-10)
            assert_allclose(other.weights_, batch.weights_, atol=1e-10)


@pytest.mark.parametrize("name", [name for name in ESTIMATORS if name not in COMBINERS])
def test_updating_parameters_equals_fitting_afresh(name):
    y = demand(44)
    updated = ESTIMATORS[name].clone().fit(y[:38], fh=FH).update(y[38:])
    assert_allclose(updated.predict(), ESTIMATORS[name].clone().fit(y, fh=FH).predict(), rtol=1e-12)


@pytest.mark.parametrize("name", [name for name in ESTIMATORS if name not in ("line", "grey")])
def test_state_follows_new_data_with_parameters_fixed(name):
    # A line and a GM(1,1) curve without a window have parameters only, and no state to move.
    y = demand(70)
    shifted = y[40:] + 100
    same, moved = (
        ESTIMATORS[name].clone().fit(y[:40], fh=[1]).update(new, update_params=False) for new in (y[40:], shifted)
    )
    assert moved.predict().iloc[0] - same.predict().iloc[0] > 50


def test_revised_values_replace_the_old_ones(estimator):
    y = demand(42)
    wrong = y.copy()
    wrong.iloc[40] += 30
    fitted = estimator.fit(y[:38], fh=[1])
    revised = copy.deepcopy(fitted).update(wrong[38:], update_params=False).update(y[40:41], update_params=False)
    right = fitted.update(y[38:], update_params=False)
    assert revised.cutoff[0] == y.index[-1]
    if hasattr(right, "members_"):
        # What the wrong value taught the weights stands, but each member's state is mended.
        leaves = [name for name, member in right.members_.items() if not hasattr(member, "members_")]
        assert_allclose(revised.predict_members()[leaves], right.predict_members()[leaves], rtol=1e-10)
    else:
        assert_allclose(revised.predict(), right.predict(), rtol=1e-10)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda new: new.set_axis(new.index + 4000), "jumps from 1999Q4 to 3000Q1"),
        (lambda new: new.where(new.index != new.index[2], np.inf), "infinite at 2000Q3"),
        (lambda new: new[:3].set_axis(new.index[[0, 1, 1]]), "repeated timestamps"),
        (lambda new: new.set_axis(range(len(new))), "same kind of index"),
    ],
)
def test_failed_update_leaves_the_estimator_as_it_was(estimator, spoil, message):
    y = demand(44)
    fitted = estimator.fit(y[:40], fh=FH)
    untouched = copy.deepcopy(fitted)
    with pytest.raises(ValueError, match=message):
        fitted.update(spoil(y[40:]))
    pd.testing.assert_series_equal(fitted.predict(), untouched.predict())
    pd.testing.assert_series_equal(fitted.update(y[40:]).predict(), untouched.update(y[40:]).predict())


def test_callers_data_and_estimators_are_not_changed(estimator):
    y = demand(44)
    X = covariates(y)
    before = pickle.dumps(estimator.get_params())
    forecast = estimator.fit(y[:38], X, FH).update(y[38:41], X).predict(X=X)
    assert pickle.dumps(estimator.get_params()) == before
    assert y.equals(demand(44))
    assert X.equals(covariates(y))
    # Nor does the fitted estimator hang on to them.
    future = X.copy()
    y.iloc[:] = 0.0
    X.iloc[:] = 0.0
    assert_array_equal(estimator.predict(X=future), forecast)


@pytest.mark.parametrize("name", [name for name in COMBINERS if name != "auto"])
@pytest.mark.slow
def test_n_jobs_does_not_change_the_result(name):
    y, combiner = demand(), COMBINERS[name].clone()
    combiner.set_params(forecasters=[*combiner.forecasters, ("bp", sk.BPForecaster(max_epochs=20, random_state=3))])
    serial, parallel = (combiner.clone().set_params(n_jobs=n_jobs).fit(y, fh=FH) for n_jobs in (1, 2))
    assert_array_equal(serial.backtest_.forecasts, parallel.backtest_.forecasts)
    assert_array_equal(serial.predict(), parallel.predict())


@pytest.mark.parametrize("level", [0.0, 7.0])
def test_constant_series_forecasts_the_constant(estimator, level):
    fitted = estimator.fit(demand() * 0 + level, fh=FH)
    assert_allclose(fitted.predict(), level, atol=1e-6)
    if estimator.get_tag("capability:pred_int"):
        assert_allclose(fitted.predict_interval(), level, atol=1e-4)


def test_in_sample_predictions_are_finite_and_close(estimator):
    y = demand()
    fitted = estimator.fit(y)
    predicted = fitted.predict(fh=np.arange(-39, 3))
    assert list(predicted.index[:40]) == list(y.index)
    assert np.abs(predicted[:40] / y - 1).mean() < 0.08
    assert_array_equal(predicted[: fitted.startup_], y[: fitted.startup_])
    assert_allclose(fitted.predict_residuals(), y - predicted[:40])


def is_intermittent(estimator):
    """Then the forecast is the mean, and not the median."""
    return isinstance(estimator, sk.IntermittentForecaster) or "intermittent" in getattr(estimator, "members_", ())


def random_series(rng):
    n = int(rng.integers(2, 45))
    shapes = [
        rng.normal(size=n),
        rng.normal(size=n).cumsum() + 50,
        np.exp(rng.normal(size=n) * 3),
        rng.poisson(0.4, n).astype(float),
        1.5 ** np.arange(n),
        np.where(np.arange(n) == rng.integers(n), 1e6, 1.0),
        np.arange(n, dtype=float),
        np.where(np.arange(n) < n // 2, 10.0, 0.0),
        1e9 + rng.normal(size=n),
    ]
    return pd.Series(shapes[rng.integers(len(shapes))] * 10.0 ** rng.integers(-9, 10))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.slow
def test_finite_input_gives_finite_output_or_a_known_error(estimator):
    rng, fitted = np.random.default_rng(11), 0
    for _ in range(30):
        y = random_series(rng)
        try:
            estimator.fit(y[:-1], fh=FH).update(y[-1:], update_params=bool(rng.integers(2)))
            forecast = estimator.predict()
        except ValueError as error:
            assert any(
                cause in str(error)
                for cause in ("at least", "non-negative", "cannot be negative", "needs |a| < 2", "overflows")
            )
            continue
        fitted += 1
        assert np.isfinite(forecast).all()
        if estimator.get_tag("capability:pred_int"):
            quantiles = estimator.predict_quantiles(alpha=[0.01, 0.3, 0.5, 0.7, 0.99]).to_numpy()
            assert np.isfinite(quantiles).all()
            assert (np.diff(quantiles, axis=1) >= 0).all()
            is_sparse = isinstance(estimator, ACROSS_SERIES) and (y == 0).mean() >= 0.25  # so it gives the mean
            if not (is_intermittent(estimator) or is_sparse):
                assert_allclose(quantiles[:, 2], forecast, rtol=1e-9, atol=1e-9 * y.abs().max())
    assert fitted >= 12


def test_summary_scores_every_row_on_the_same_origins(combiner):
    table = combiner.fit(demand(), fh=FH).summary()
    assert list(table.index) == [*combiner.weights_.index, "(mean)", "(combination)"]
    assert table["weight"].sum() == pytest.approx(1)
    assert np.isfinite(table[["mae", "rmse", "mape"]]).all(axis=None)
    assert table["origins"].nunique() == 1


@pytest.mark.slow
def test_every_route_gives_the_same_forecast_and_leaves_the_warning_filters_alone(estimator):
    series = {"first": demand(40), "second": demand(36, seed=1)}
    panel, filters = pd.concat(series).to_frame("y"), list(warnings.filters)
    threads = {"backend:parallel": "threading", "backend:parallel:params": {"n_jobs": 2}}
    direct = np.concatenate([estimator.fit(y, fh=FH).predict() for y in series.values()])
    on_panel = estimator.clone().fit(panel, fh=FH)
    if isinstance(estimator, ACROSS_SERIES):  # it learns from the other series, so a fit alone is another model
        series, direct = {"both": panel}, np.ravel(estimator.fit(panel, fh=FH).predict())
    routes = {
        "cloned": [clone(estimator).fit(y, fh=FH).predict() for y in series.values()],
        "member": [sk.Combiner([("one", estimator)], cv=SingleWindowSplitter(FH)).fit(panel, fh=FH).predict()],
        "panel": [on_panel.predict()],
        "from the panel": [one.predict() for one in on_panel.forecasters_.iloc[:, 0]],
        "threaded": [estimator.clone().set_config(**threads).fit(panel, fh=FH).predict()],
        "reloaded": [pickle.loads(pickle.dumps(on_panel)).predict()],
    }
    for route, forecasts in routes.items():
        assert_allclose(np.ravel(forecasts), direct, rtol=1e-12, err_msg=route)
    assert warnings.filters == filters


def test_another_rule_clones_and_prints_as_what_it_is(combiner):
    y = demand()
    for rule in (w.MedianWeights(), w.ShapleyWeights(loss="mse"), w.ShapleyWeights(n_permutations=7)):
        other = combiner.fit(y, fh=FH).with_weighting(rule)
        assert repr(rule) in repr(other) or repr(other._rule()) == repr(rule)
        assert_allclose(other.clone().fit(y, fh=FH).predict(), other.predict())
    assert other.shapley_values_.index.equals(other.weights_.index)
