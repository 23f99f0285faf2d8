import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sktime.forecasting.base import BaseForecaster
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.var import VAR
from support import Scripted, demand

import skcombine as sk
from skcombine.evaluation import accuracy, cross_validate
from skcombine.exceptions import GapWarning, SeriesFailureWarning, TableWarning, UsageWarning

pytestmark = pytest.mark.filterwarnings("error::skcombine.exceptions.SkcombineWarning")
DAYS = pd.date_range("2024-01-01", periods=40, name="day")
A, B = demand(index=DAYS), demand(seed=1, index=DAYS)


def panel(**series):
    return pd.concat(series, names=["item"]).to_frame("units")


class Spy(BaseForecaster):
    """Forecasts the sum of all the X that it has been given, so that any row too many shows."""

    _tags = {"requires-fh-in-fit": False, "capability:exogenous": True}

    def _fit(self, y, X, fh):
        self.total_ = X["x"].sum()
        return self

    def _predict(self, fh, X):
        return pd.Series(self.total_ + X["x"].sum(), fh.to_absolute_index(self.cutoff))


def test_each_window_is_a_fit_on_the_data_up_to_its_cutoff():
    models, y = {"walk": sk.RandomWalkForecaster(drift=True), "naive": NaiveForecaster(sp=7)}, panel(b=B, a=A)
    table = cross_validate(models, y, fh=[1, 3], n_windows=2, step=5, alpha=[0.9, 0.1])
    assert list(table.columns) == ["model", "item", "day", "cutoff", "step", "actual", "forecast", "0.1", "0.9"]
    assert list(table[["model", "item", "cutoff", "step"]].itertuples(index=False)) == [
        (name, item, DAYS[end], step) for name in models for item in "ba" for end in (31, 36) for step in (1, 3)
    ]
    assert not any(model.is_fitted for model in models.values())
    for (name, item, cutoff), rows in table.groupby(["model", "item", "cutoff"]):
        series = {"a": A, "b": B}[item]
        alone = models[name].clone().fit(series[:cutoff], fh=[1, 3])
        assert list(rows["day"]) == list(alone.predict().index)
        assert_allclose(rows["forecast"], alone.predict())
        assert_allclose(rows[["0.1", "0.9"]], alone.predict_quantiles(alpha=[0.1, 0.9]))
        assert_allclose(rows["actual"], series[rows["day"]])
    assert accuracy(table, y).set_index("model").loc["naive", "value_added"] == pytest.approx(0)


def test_without_refitting_the_parameters_stay_and_the_state_moves():
    table = cross_validate(sk.RandomWalkForecaster(sp=1, drift=True), A, fh=1, step=4, refit=False, alpha=None)
    drift = (A.iloc[30] - A.iloc[0]) / 30
    assert_allclose(table["forecast"], A.iloc[[30, 34, 38]] + drift)
    # sktime's default update only moves the cutoff, so such a forecaster is fitted again.
    assert_allclose(cross_validate(Scripted(), A, fh=1, step=4, refit=False, alpha=None)["forecast"], A.iloc[30::4])


@pytest.mark.parametrize("refit", [True, False])
def test_covariates_end_at_the_cutoff_in_the_fit_and_at_the_horizon_in_the_forecast(refit):
    X = pd.DataFrame({"x": 1.0}, pd.date_range(DAYS[0], periods=60))
    table = cross_validate(Spy(), panel(a=A, b=B), X, fh=2, refit=refit, alpha=None)
    assert table["forecast"].tolist() == [36, 36, 38, 38, 40, 40] * 2


def test_later_actuals_and_past_only_covariates_change_no_forecast():
    X = pd.DataFrame({"visits": B})
    model = sk.TreeForecaster(n_estimators=4, past_only=["visits"])
    later = np.where(DAYS[35] < DAYS, 9, 1)
    tables = [cross_validate(model, A * k, X.mul(k, axis=0), fh=4, n_windows=1) for k in (1, later)]
    assert_frame_equal(*(table.drop(columns="actual") for table in tables))


@pytest.mark.parametrize("refit", [True, False])
@pytest.mark.parametrize("is_wide", [False, True])
def test_a_late_series_sits_out_the_early_windows_for_every_model(refit, is_wide):
    # The cutoffs are the rows 27, 31 and 35. The late series has no value at the first, and two at the second.
    y = panel(a=A, late=B[30:])
    y = y["units"].unstack("item") if is_wide else y
    models = {"last": Scripted(), "fussy": Scripted(trouble=(1, 5)), "nan": Scripted(trouble=(1, 5), result=np.nan)}
    with pytest.warns((TableWarning, SeriesFailureWarning)) as caught:
        table = cross_validate(models, y, fh=4, refit=refit, alpha=None)
    assert [(one.category, one.message.series) for one in caught] == [
        (TableWarning, ("late",)),
        (SeriesFailureWarning, ("late",)),
    ]
    late = table[table.iloc[:, 1] == "late"]
    assert len(table) - len(late) == 3 * 3 * 4
    assert list(late["cutoff"]) == [DAYS[35]] * 3 * 4
    assert_allclose(late["forecast"], B.iloc[35])


@pytest.mark.parametrize("refit", [True, False])
def test_gaps_and_a_series_that_ends_inside_a_window(refit):
    y = panel(a=A.drop(DAYS[[10, 31]]), gone=B[:33])
    X = pd.DataFrame({"x": 1.0}, y.index)
    with pytest.warns((TableWarning, GapWarning)):
        table = cross_validate(Spy(), y, X, fh=4, refit=refit, alpha=None)
    assert list(table["day"]) == [*DAYS[28:], *DAYS[28:36]]
    assert list(table.loc[table["actual"].isna(), "day"]) == [DAYS[31], *DAYS[33:36]]
    assert table["forecast"].tolist() == np.repeat([32, 36, 40, 32, 36], 4).tolist()


def test_any_other_failure_raises_unless_the_forecaster_says_to_go_on():
    y, model = panel(a=A, b=B - 500), sk.GreyForecaster(window=12)
    with pytest.raises(ValueError, match="'GreyForecaster' at the cutoff 2024-02-08 failed on the series 'b'.*report"):
        cross_validate(model, y, fh=1, n_windows=1, alpha=None)
    with pytest.warns(SeriesFailureWarning, match="leave out the series 'b'"):
        table = cross_validate(model.set_config(**{"panel:on_error": "report"}), y, fh=1, n_windows=1, alpha=None)
    assert list(table["item"]) == ["a"]
    with pytest.raises(ValueError, match="predict gave NaN after 39 points"):
        cross_validate(Scripted(trouble=(39, 39), result=np.nan), A, fh=1, alpha=None)


def test_a_hierarchy_has_actuals_for_its_totals_and_adds_up_without_a_launch():
    y = panel(a=A, b=B, late=B[37:])
    model = sk.HierarchicalCombiner(sk.RandomWalkForecaster(sp=1))
    with pytest.warns(SeriesFailureWarning, match="'late'"):
        table = cross_validate(model, y, fh=2, n_windows=1, alpha=None).set_index("item")
    assert_allclose(table.loc["__total", "actual"], (A + 2 * B)[38:])
    assert_allclose(table.loc["__total", "forecast"], (A + B).iloc[37])
    assert_allclose(table.loc["a", "forecast"], A.iloc[37])


def test_a_multivariate_forecaster_sees_all_the_columns():
    y = pd.DataFrame({"a": A, "b": B})
    table = cross_validate(VAR(), y, fh=2, n_windows=1, alpha=None)
    assert_allclose(table.pivot(index="day", columns="variable", values="forecast"), VAR().fit(y[:38]).predict([1, 2]))


@pytest.mark.parametrize(
    "index",
    [pd.RangeIndex(40), demand().index, pd.date_range("2024-10-25 13:00", periods=40, freq="h", tz="Europe/London")],
)
def test_kinds_of_timestamps(index):
    table = cross_validate(Scripted(), A.set_axis(index), fh=2, alpha=None)
    assert list(table["time"]) == list(index[34:])
    assert list(table["cutoff"]) == list(index[33:39:2].repeat(2))
    assert_allclose(table["forecast"], A.iloc[33:39:2].repeat(2))


def test_a_model_without_quantiles_is_reported():
    with pytest.warns(UsageWarning, match=r"\['last'\] have no quantiles"):
        table = cross_validate({"last": Scripted(), "walk": sk.RandomWalkForecaster()}, A, fh=1, n_windows=1)
    assert table["0.5"].isna().tolist() == [True, False]


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (A, {"fh": 14}, "take up 42 periods, and y has only 40"),
        (A, {"fh": [0, 1]}, "steps after each cutoff"),
        (A, {"fh": DAYS[-2:]}, "steps after each cutoff"),
        (A, {"fh": 1, "n_windows": 0}, "n_windows"),
        (A, {"fh": 1, "alpha": [10, 90]}, "alpha"),
        (panel(a=A).rename_axis(["model", "day"]), {"fh": 1}, "two columns named 'model'"),
        (panel(a=A, b=B[::3]), {"fh": 1}, "'b' has a value only every 3 steps"),
    ],
)
def test_bad_arguments_are_refused(y, options, message):
    with pytest.raises(ValueError, match=message):
        cross_validate(sk.RandomWalkForecaster(), y, **options)


def test_a_class_is_no_forecaster():
    with pytest.raises(TypeError, match="forecaster object"):
        cross_validate({"walk": sk.RandomWalkForecaster}, A, fh=1)
