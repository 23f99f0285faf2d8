import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sktime.forecasting.model_evaluation import evaluate
from sktime.split import ExpandingWindowSplitter
from support import covariates, demand, members

import skcombine as sk

SERIES = {name: demand(30, seed) for seed, name in enumerate(["north", "east", "south", "西"])}
PANEL = pd.concat(SERIES, names=["site", "time"]).to_frame("load")
REPORT = {"panel:on_error": "report"}


def test_panel_equals_its_series_one_by_one():
    model = sk.AutoCombiner(pooling="local").fit(PANEL)
    forecast, intervals = model.predict(3), model.predict_interval(3)
    assert forecast.index.names == ["site", "time"]
    for name, y in SERIES.items():
        alone = sk.AutoCombiner(pooling="local").fit(y)
        assert_allclose(forecast.loc[name, "load"], alone.predict(3))
        assert_allclose(intervals.loc[name], alone.predict_interval(3))
        assert_allclose(model.weights_.loc[name, alone.weights_.index], alone.weights_)
        assert_allclose(model.summary().loc[name, "mae"], alone.summary()["mae"])
    assert set(model.choices_.index.unique("site")) == set(SERIES)


def test_hierarchy_and_multivariate_weights_are_readable():
    frame = PANEL.assign(peak=PANEL["load"] ** 1.5)
    hierarchy = pd.concat({"gas": frame, "power": frame + 5}, names=["fuel"])
    model = sk.ShapleyCombiner(members()).fit(hierarchy)
    assert model.weights_.index.names == ["fuel", "site", "variable"]
    alone = sk.ShapleyCombiner(members()).fit(frame.loc["east", "peak"] + 5)
    assert_allclose(model.weights_.loc["power", "east", "peak"], alone.weights_)
    assert_allclose(model.predict(2).loc["power"].loc["east", "peak"], alone.predict(2))
    assert list(sk.ShapleyCombiner(members()).fit(frame.loc["east"]).weights_.index) == ["load", "peak"]
    assert_allclose(model.backtest_.forecasts.loc["power", "east", "peak"], alone.backtest_.forecasts)
    with pytest.raises(AttributeError, match="several series"):
        _ = model.members_


def test_updates_and_X_are_matched_by_name():
    X = pd.concat({name: covariates(y, seed) for seed, (name, y) in enumerate(SERIES.items())})
    early = PANEL.groupby("site", sort=False).head(26)
    model = sk.BoxJenkinsForecaster((0, 1, 0)).fit(early, X.sort_index())
    model.update(PANEL.loc[["south", "north"]].groupby("site", sort=False).head(28), X)
    forecast = model.predict(2, X)
    for name, seen in (("south", 28), ("east", 26)):
        alone = sk.BoxJenkinsForecaster((0, 1, 0)).fit(SERIES[name][:seen], X.loc[name])
        pd.testing.assert_series_equal(forecast.loc[name, "load"], alone.predict(2, X.loc[name]), check_names=False)


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (demand(2), "at least 4 points"),
        (demand(9) * np.nan, "NaN"),
        (demand(9) * np.inf, "infinite"),
        (pd.concat([demand(9), demand(1) + 1]), "repeated timestamps"),
    ],
)
def test_one_bad_series_is_named_or_reported_without_losing_the_rest(bad, cause):
    panel = pd.concat({"bad": bad, **SERIES}, names=["site", "time"]).to_frame("load")
    model = sk.AutoCombiner(pooling="local" if len(bad) == 2 else "auto")  # Otherwise two rows are a new series.
    with pytest.raises(ValueError, match=f"Series 'bad'.*{cause}.*panel:on_error"):
        model.clone().fit(panel)
    with pytest.warns(UserWarning, match="1 of 5 series failed in fit, the first being 'bad'"):
        model.set_config(**REPORT).fit(panel)
    assert cause in model.failed_series_["bad"]
    assert "failed_series" in model.get_fitted_params()
    pd.testing.assert_frame_equal(model.predict(2), model.clone().fit(PANEL).predict(2))


def test_failed_panel_update_changes_no_series_unless_reporting():
    early, new = PANEL.groupby("site").head(28), PANEL.groupby("site").tail(2).copy()
    new.iloc[-1] = np.inf
    model = sk.HoltForecaster().fit(early, fh=1)
    before = model.predict()
    with pytest.raises(ValueError, match="Series '西'"):
        model.update(new)
    pd.testing.assert_frame_equal(model.predict(), before)
    with pytest.warns(UserWarning, match="1 of 4 series failed in update"):
        after = model.set_config(**REPORT).update(new).predict()
    assert list(after.index.get_level_values("time").astype(str)) == ["1997Q3"] * 3 + ["1997Q1"]


def test_evaluate_on_a_panel():
    cv = ExpandingWindowSplitter([1, 2], 24, 2)
    refit, update = (
        evaluate(sk.HoltForecaster(), cv, PANEL, strategy=how, error_score="raise") for how in ("refit", "update")
    )
    assert_allclose(refit.iloc[:, 0], update.iloc[:, 0])


def test_three_dimensional_array():
    values = np.stack([y.to_numpy() for y in SERIES.values()])[:, None, :]
    assert_allclose(
        sk.HoltForecaster().fit(values).predict(2).ravel(), sk.HoltForecaster().fit(PANEL).predict(2)["load"]
    )


def test_residuals_of_a_panel():
    model = sk.RandomWalkForecaster(sp=1).fit(PANEL)
    expected = PANEL.groupby("site", sort=False).diff().fillna(0.0)
    pd.testing.assert_frame_equal(model.predict_residuals(), expected)
    pd.testing.assert_frame_equal(model.predict_residuals(PANEL.loc[["east"]]), expected.loc[["east"]])


def test_an_update_may_bring_new_series_and_a_short_one_waits():
    model = sk.HoltForecaster().fit(PANEL.loc[["north"]], fh=2)
    with pytest.warns(UserWarning, match="'south': It is new, with 2 of the 4 points needed"):
        model.update(pd.concat([PANEL.loc[["east"]], PANEL.loc[["south"]][:2]]))
    assert list(model.failed_series_.index) == ["south"]
    model.update(PANEL.loc[["south"]][2:])
    assert model.failed_series_.empty
    pd.testing.assert_frame_equal(model.predict(), sk.HoltForecaster().fit(PANEL.drop("西")).predict(2))


def test_a_wide_tables_columns_may_start_late():
    wide = pd.DataFrame({"old": SERIES["north"], "young": SERIES["east"][12:]})
    model = sk.HoltForecaster().fit(wide[:-3]).update(wide)
    assert_allclose(model.predict(2)["young"], sk.HoltForecaster().fit(SERIES["east"][12:]).predict(2))
    assert model.predict(2).index[0] == wide.index[-1] + 1
    assert model.predict_residuals(wide)["young"].isna().sum() == 12


def test_no_estimator_is_built_for_each_series(monkeypatch):
    built = []
    monkeypatch.setattr(sk.HoltForecaster, "__post_init__", lambda self: built.append(1))
    counts = []
    for size in (2, 40):
        built.clear()
        sk.HoltForecaster().fit(pd.concat(dict.fromkeys(range(size), demand())).to_frame()).predict(1)
        counts.append(len(built))
    assert 0 < counts[0] == counts[1]


def test_update_predict_on_a_panel():
    cv = ExpandingWindowSplitter([1, 2], 1)
    rolled = sk.HoltForecaster().fit(PANEL.groupby("site").head(25)).update_predict(PANEL.groupby("site").tail(5), cv)
    alone = sk.HoltForecaster().fit(SERIES["east"][:25]).update_predict(SERIES["east"][25:], cv)
    assert_allclose(rolled.loc["east"], alone)


def test_a_subclass_with_its_own_hook_sees_one_series_at_a_time():
    class FromZero(sk.HoltForecaster):
        def _predict(self, fh, X):
            forecast = super()._predict(fh, X)
            return forecast - forecast.iloc[0]

    assert FromZero().fit(PANEL).predict(2)["load"][::2].tolist() == [0] * 4
