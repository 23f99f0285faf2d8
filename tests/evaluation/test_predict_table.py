import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import covariates, demand

import skcombine as sk
from skcombine.exceptions import CovariateWarning, UsageWarning

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
A, B = demand(), demand(seed=1)
PANEL = pd.concat({("n", "b"): B, ("n", "a"): A, ("s", "c"): A + B}, names=["region", "item", "quarter"]).to_frame()
WALK = sk.RandomWalkForecaster(sp=1)


@pytest.mark.parametrize(
    ("model", "y", "labels"),
    [
        (WALK, A, ["time"]),
        (WALK, PANEL, ["region", "item", "quarter"]),
        (WALK, pd.concat({"a": A, "b": B[:-3]}), ["series", "time"]),
        (sk.Combiner([("walk", WALK), ("line", sk.LinearTrendForecaster())]), A, ["time"]),
        (sk.HierarchicalCombiner(WALK, n_paths=50), PANEL, ["region", "item", "quarter"]),
    ],
)
def test_the_table_holds_the_forecasts_and_their_quantiles(model, y, labels):
    model = model.clone().fit(y, fh=3)
    table = model.predict_table()
    assert list(table.columns) == [*labels, "forecast", "0.1", "0.5", "0.9"]
    assert list(table.set_index(labels).index) == list(model.predict().index)
    assert_allclose(table["forecast"], model.predict().squeeze())
    assert_allclose(table[["0.1", "0.5", "0.9"]], model.predict_quantiles(alpha=[0.1, 0.5, 0.9]))


def test_each_column_of_a_wide_y_is_a_series():
    table = WALK.clone().fit(pd.DataFrame({"b": B, "a": A})).predict_table(2, alpha=[0.975, 1 - 0.9])
    assert list(table.columns) == ["variable", "time", "forecast", "0.1", "0.975"]
    assert list(table["variable"]) == ["b", "b", "a", "a"]
    assert_allclose(table["forecast"], [B.iloc[-1]] * 2 + [A.iloc[-1]] * 2)
    assert_allclose(table["0.975"][2:], WALK.clone().fit(A).predict_quantiles(2, alpha=0.975).squeeze())


def test_an_array_gets_numbered_times():
    table = WALK.clone().fit(A.to_numpy()).predict_table(1, alpha=None)
    assert table.to_dict("records") == [{"time": 40, "forecast": pytest.approx(A.iloc[-1])}]


def test_a_forecaster_without_quantiles_says_so():
    with pytest.warns(UsageWarning, match="no quantiles"):
        assert list(sk.GreyForecaster(window=12).fit(A).predict_table(1).columns) == ["time", "forecast"]


def test_a_warning_about_X_is_given_once():
    with pytest.warns(CovariateWarning, match="fitted without X") as caught:
        sk.DemandNetForecaster().fit(A[:-2]).predict_table(2, covariates(A))
    assert len(caught) == 1


def test_a_key_that_is_named_like_a_column_is_refused():
    with pytest.raises(ValueError, match="two columns named 'forecast'"):
        WALK.clone().fit(PANEL.rename_axis(index={"item": "forecast"})).predict_table(1)
