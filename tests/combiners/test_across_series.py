"""Members that learn across the series of a panel."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression
from sktime.forecasting.compose import make_reduction
from sktime.forecasting.dummy_global import DummyGlobalForecaster
from sktime.split import ExpandingWindowSplitter
from sktime.transformations.boxcox import LogTransformer
from support import covariates, demand

import skcombine as sk

FH = [1, 2]
CV = ExpandingWindowSplitter(FH, 26, 2)


def panel_of(series):
    return pd.concat(series, names=["site", "time"]).to_frame("load")


def reducer(strategy="direct"):
    return make_reduction(LinearRegression(), strategy, window_length=3, pooling="global")


SERIES = {name: demand(34, seed) * (seed + 1) for seed, name in enumerate("abc")}
PANEL = panel_of(SERIES)


def head(count, data=PANEL):
    return data.groupby("site").head(count)


def backtest(model, name):
    return model.forecasters_.loc[name].iloc[0].backtest_.forecasts


@pytest.mark.parametrize("strategy", ["direct", "recursive"])
@pytest.mark.parametrize("nested", [False, True])
@pytest.mark.slow
def test_final_fit_and_backtest_are_sktimes_own_on_the_panel(strategy, nested):
    member = sk.Combiner([("inner", reducer(strategy))]) if nested else reducer(strategy)
    model = sk.Combiner([("global", member)], cv=CV).fit(PANEL, fh=FH)
    assert_allclose(model.predict(), reducer(strategy).fit(PANEL, fh=FH).predict())
    then = reducer(strategy).fit(head(28), fh=FH).predict().loc["b"]
    assert_allclose(backtest(model, "b").xs(SERIES["b"].index[27]), then)
    assert not np.allclose(then, reducer(strategy).fit(SERIES["b"][:28].to_frame(), fh=FH).predict())


def test_a_pipeline_around_it_and_a_wide_table():
    expected = np.exp(reducer().fit(np.log(PANEL), fh=FH).predict())["load"]
    model = sk.Combiner([("global", LogTransformer() * reducer())], cv=CV)
    assert_allclose(model.fit(pd.DataFrame(SERIES), fh=FH).predict(), expected.unstack(0))


def test_X_of_every_series_reaches_it():
    X = pd.concat({name: covariates(y, seed) for seed, (name, y) in enumerate(SERIES.items())}, names=["site", "time"])
    future = X.groupby("site").tail(2)
    expected = reducer("recursive").fit(head(32), head(32, X), fh=FH).predict(X=future)
    assert_allclose(sk.Combiner([("g", reducer("recursive"))], cv=CV).fit(head(32), X, FH).predict(X=X), expected)


@pytest.mark.parametrize("dated", [True, False])
def test_no_series_shows_it_anything_after_the_origin(dated):
    series = {"long": demand(40), "stopped": demand(32, 1), "late": demand(40, 2)[6:]}
    series = series if dated else {name: y.reset_index(drop=True) for name, y in series.items()}
    # With dates "stopped" ends eight rows before the others. Without, all the ends are the present.
    unseen = {"long": 10, "stopped": 2, "late": 10} if dated else dict.fromkeys(series, 2)
    model = sk.Combiner([("global", reducer())], cv=CV)

    def forecast(extra):
        spoilt = {
            name: y.mask(np.arange(len(y))[::-1] < unseen[name] + extra * (name == "long"), 5)
            for name, y in series.items()
        }
        return backtest(model.fit(panel_of(spoilt), fh=FH), "stopped").xs(series["stopped"].index[29])

    clean = backtest(model.fit(panel_of(series), fh=FH), "stopped").xs(series["stopped"].index[29])
    assert_allclose(forecast(0), clean)
    assert not np.allclose(forecast(1), clean)


def test_ragged_series_share_their_origins():
    model = sk.Combiner([("global", reducer())]).fit(panel_of({"a": demand(90), "b": demand(90, 1)[37:]}), fh=FH)
    first, second = (set(backtest(model, name).index.unique("origin")) for name in "ab")
    assert len(second) > 3
    assert second <= first


@pytest.mark.parametrize("update_params", [False, True])
def test_updates(update_params):
    fitted = sk.Combiner([("global", reducer("recursive"))], cv=CV).fit(head(30), fh=FH)
    batch, stream = copy.deepcopy(fitted).update(PANEL, update_params=update_params), fitted
    for count in range(31, 35):
        stream = pickle.loads(pickle.dumps(stream.update(head(count).groupby("site").tail(1), None, update_params)))
    theirs = reducer("recursive").fit(PANEL if update_params else head(30), fh=FH)
    for model in (batch, stream):
        assert_allclose(model.predict(), theirs.update(PANEL, update_params=False).predict())
    assert_allclose(backtest(stream, "c"), backtest(batch, "c"))
    assert_allclose(batch.forecasters_.iloc[1, 0].predict(), batch.predict().loc["b"])


def test_pretrain_reaches_the_members_that_have_it_and_survives_cloning_and_saving():
    dummy = DummyGlobalForecaster()
    model = sk.Combiner([("mean", dummy), ("holt", sk.HoltForecaster())]).pretrain(PANEL)
    assert (model.state, dummy.state) == ("pretrained", "new")
    for twin in (model.clone(), pickle.loads(pickle.dumps(model)), model.fit(demand(20))):
        assert_allclose(twin.fit(demand(12)).predict_members(1)["mean"], PANEL["load"].mean())


def test_pretrain_changes_nothing_for_a_model_without_it():
    assert_allclose(
        sk.HoltForecaster().pretrain(PANEL).fit(demand()).predict(2), sk.HoltForecaster().fit(demand()).predict(2)
    )
