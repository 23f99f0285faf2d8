"""Suspect readings: what is set aside, what is not, and what the forecast makes of it."""

import copy
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sktime.forecasting.naive import NaiveForecaster
from support import seasonal

import skcombine as sk
from skcombine import plotting

pytestmark = pytest.mark.filterwarnings("ignore:Suspect readings")
# The frequency, the rows of history, a cycle, and the length of an outage.
KINDS = {"hours": ("h", 24 * 42, 168, 30), "days": ("D", 200, 7, 4), "months": ("MS", 72, 12, 2)}
FAULTS = {
    "false zero": lambda y, rows: y.mask(rows, 0.0),
    "sentinel": lambda y, rows: y.mask(rows, -999.0),
    "unit slip": lambda y, rows: y.mask(rows, 1000 * y),
    "spike": lambda y, rows: y.mask(rows, 3 * y),
    "dip": lambda y, rows: y.mask(rows, 0.3 * y),
}


def span(y, start, length=1):
    return np.isin(np.arange(len(y)), np.arange(start, start + length) % len(y))


def set_aside(y, X=None, **params):
    return sk.AnomalyScreen(**params).fit(y, X).anomalies_


def mape(forecast, truth):
    return 100 * np.mean(np.abs(np.asarray(forecast) / np.asarray(truth) - 1))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("fault", FAULTS)
def test_one_bad_reading_is_listed_wherever_it_falls(kind, fault):
    freq, count, cycle, _ = KINDS[kind]
    y, truth = seasonal(freq, count)
    assert set_aside(y).empty
    for row in (-1, -cycle, count // 2, 3):
        spoilt = FAULTS[fault](y, span(y, row))
        ((timestamp, found),) = set_aside(spoilt).iterrows()
        assert (timestamp, found["value"], found["kind"]) == (y.index[row], spoilt.iloc[row], fault)
        assert found["expected"] == pytest.approx(truth.iloc[row], rel=0.12)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("fault", ["outage", "stuck", "slip"])
@pytest.mark.parametrize("ends", [0, 20])
def test_runs_of_bad_readings(kind, fault, ends):
    freq, count, _, length = KINDS[kind]
    y, length = seasonal(freq, count)[0], length + (fault == "stuck")
    rows = span(y, count - ends - length, length)
    values = {"outage": 0.0, "stuck": y.iloc[count - ends - length - 1], "slip": y / 1000}[fault]
    assert list(set_aside(y.mask(rows, values)).index) == list(y.index[rows])


def test_a_partial_outage_is_known_once_it_has_ended():
    y = seasonal("h", 24 * 42)[0]
    rows = span(y, 900, 30)
    found = set_aside(y.mask(rows, 0.4 * y))
    assert list(found.index) == list(y.index[rows])
    assert set(found["kind"]) == {"outage"}
    assert_allclose(found["expected"], y[rows], rtol=0.12)


@pytest.mark.parametrize("model", [sk.AutoCombiner(), sk.HWTForecaster()], ids=repr)
@pytest.mark.parametrize("kind", KINDS)
def test_a_real_step_is_followed_and_its_first_readings_are_taken_back(model, kind):
    freq, count, _, _ = KINDS[kind]
    y, truth = seasonal(freq, count + 12)
    y, truth = y.mask(span(y, count - 6, 18), y + 80), truth + 80
    fitted = model.clone().fit(y[: count - 5], fh=6)
    assert list(fitted.anomalies_.index) == [y.index[count - 6]]
    for other in (fitted.update(y[count - 5 : count]), model.clone().fit(y[:count], fh=6)):
        assert other.anomalies_.empty
        assert mape(other.predict(), truth[count : count + 6]) < 15  # 45 if the step were ignored


def test_what_the_calendar_or_X_explains_is_not_suspect():
    y = seasonal("D", 200)[0]
    rows = span(y, 150) | span(y, 180, 5)
    spoilt = y.mask(rows, 3 * y)
    assert len(set_aside(spoilt)) == 6
    assert set_aside(spoilt, holidays=list(y.index[rows])).empty
    assert set_aside(spoilt, pd.DataFrame({"deal": rows * 1.0}, y.index)).empty
    assert sk.AutoCombiner().fit(spoilt, pd.DataFrame({"deal": np.where(rows, "yes", "no")}, y.index)).anomalies_.empty
    assert len(set_aside(y.mask(rows, -999), holidays=list(y.index[rows]))) == 6


def test_a_peak_that_comes_every_year_is_taken_back_when_it_returns():
    y = seasonal("D", 800)[0]
    y = y.mask(span(y, 300) | span(y, 664), 3 * y)
    assert list(set_aside(y[:600]).index) == [y.index[300]]
    assert set_aside(y).empty
    months = seasonal("MS", 36)[0]
    assert set_aside(months.mask(months.index.month == 12, 4 * months)).empty


@pytest.mark.parametrize("rate", [0.2, 1, 4])
def test_counts_with_zeros_are_left_alone(rate):
    counts = pd.DataFrame(
        np.random.default_rng(0).poisson(rate, (60, 50)), pd.period_range("2020", periods=60, freq="M")
    )
    assert len(set_aside(counts)) <= 0.005 * counts.size


@pytest.mark.parametrize(
    "model", [sk.AutoCombiner(), sk.HWTForecaster(), sk.RegressionForecaster(), sk.LoadForecaster()], ids=repr
)
def test_one_warning_names_the_timestamp_and_keep_turns_it_off(model):
    y, truth = seasonal("h", 24 * 57)
    history = y[:-24].mask(span(y[:-24], -2, 2), 0.0)
    timestamp = str(history.index[-2])
    for run in (
        lambda: model.clone().fit(history),
        lambda: model.clone().fit(history[:-9]).update(history[-9:], None, False),
    ):
        with pytest.warns(UserWarning, match=f"set aside: 2, the first being 0 at {timestamp}") as caught:
            fitted = run()
        assert len(caught) == 1
        assert mape(fitted.predict(24), truth[-24:]) < 2.5
        assert fitted.anomalies_["action"].tolist() == ["set aside"] * 2
    with warnings.catch_warnings(action="error"):
        assert model.clone().set_params(outliers="keep").fit(history).anomalies_.empty


def test_hwts_error_term_is_bounded_even_without_the_screen():
    y, truth = seasonal("h", 24 * 29)
    params = {"alpha": 0.01, "gamma": (0.1, 0.1), "phi": 0.95, "outliers": "keep"}
    spoilt = y[:-24].mask(span(y[:-24], -1), 0.0)
    assert mape(sk.HWTForecaster(clip=3.0, **params).fit(spoilt).predict(24), truth[-24:]) < 6
    assert mape(sk.HWTForecaster(equations="taylor", **params).fit(spoilt).predict(24), truth[-24:]) > 30
    assert sk.HWTForecaster(equations="paper").fit(spoilt).anomalies_.empty


def test_a_backtest_knows_only_the_verdicts_of_its_origin():
    y = seasonal("MS", 72)[0]
    y.iloc[55:57] *= 2.5
    # The same two readings prove a passing fault in one future, and a new level in the other.
    futures = (y, y.mask(span(y, 57, 15), 2.5 * y))
    first, second = (sk.AutoCombiner().fit(series, fh=2).backtest_.forecasts for series in futures)
    early, shared = first.index.get_level_values("origin") <= y.index[56], first.columns.intersection(second.columns)
    assert y.index[56] in first.index.unique("origin")
    assert_array_equal(first.loc[early, shared], second.loc[early, shared])


@pytest.mark.parametrize("model", [sk.AutoCombiner(), sk.HWTForecaster(), sk.LoadForecaster()], ids=repr)
@pytest.mark.parametrize(("freq", "count", "horizon"), [("D", 80, 3), ("h", 24 * 50, 24)])
def test_batch_equals_stream_through_faults_gaps_and_a_step(model, freq, count, horizon):
    y = seasonal(freq, count + 40)[0]
    y.iloc[count + 2 : count + 4], y.iloc[count + 9 : count + 12] = 0.0, np.nan
    y.iloc[count + 22 :] *= 1.7
    stream = model.clone().fit(y[:count], fh=horizon)
    batch = copy.deepcopy(stream).update(y[count:], update_params=False)
    for row in range(count, len(y)):
        stream.update(y[row : row + 1], update_params=False)
    assert_allclose(stream.predict_interval(), batch.predict_interval(), rtol=1e-9)
    pd.testing.assert_frame_equal(stream.anomalies_, batch.anomalies_)


def test_the_transformer_guards_any_forecaster_in_fit_and_update():
    y, truth = seasonal("D", 107)
    spoilt = y[:100].mask(span(y[:100], -3), 0.0)
    pipeline = sk.AnomalyScreen() * NaiveForecaster(sp=7)
    assert mape(NaiveForecaster(sp=7).fit(spoilt).predict(7), truth[100:]) > 14
    assert mape(pipeline.clone().fit(spoilt).predict(7), truth[100:]) < 3
    assert mape(pipeline.fit(spoilt[:95]).update(spoilt[95:]).predict(7), truth[100:]) < 3
    panel = sk.AnomalyScreen(fill=False).fit_transform(pd.concat({"bad": spoilt, "good": y}).to_frame("y"))
    assert list(panel.index[panel["y"].isna()]) == [("bad", y.index[97])]


def test_the_plot_marks_them():
    y = seasonal("MS", 48)[0]
    ax = plotting.plot_forecast(sk.AutoCombiner().fit(y.mask(span(y, 40), -9999)), 6)
    (marks,) = [line for line in ax.lines if line.get_label() == "set aside"]
    assert list(marks.get_xdata()) == [y.index[40]]
    assert ax.get_ylim()[0] > -100


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("seed", range(40))
def test_faults_mixed_at_random_give_a_sane_forecast_or_a_named_cause(seed):
    rng = np.random.default_rng(seed)
    freq, count = [("h", 24 * 55), ("D", 150), ("D", 30), ("W", 130), ("MS", 60), ("QS", 24), ("B", 90)][seed % 7]
    y, truth = seasonal(freq, count + 6, seed)
    y = y[:count]
    spoilers = [
        *FAULTS.values(),
        lambda y, rows: y.mask(rows),
        lambda y, rows: y[~rows],
        lambda y, rows: y.mask(rows).ffill(),
    ]
    for _ in range(rng.integers(1, 5)):
        start = rng.choice([0, -1, -2, rng.integers(len(y))])
        y = spoilers[rng.integers(len(spoilers))](y, span(y, start, rng.integers(1, 3) if start >= 0 else -start))
    y = pd.concat([y, y[:2]]).sample(frac=1, random_state=seed) if seed % 3 == 0 else y
    cut = y.index.sort_values()[-3]
    for model in (sk.AutoCombiner(), sk.HWTForecaster(), sk.RegressionForecaster()):
        fitted = model.fit(y[y.index < cut]).update(y[y.index >= cut], update_params=bool(seed % 2))
        assert np.isfinite(fitted.predict_interval(truth.index[count:])).all(axis=None)
        assert mape(fitted.predict(truth.index[count:]), truth[count:]) < (15 if count > 50 else 60), model


@pytest.mark.parametrize("sales", [[], [9], [0, 9], [0, 9, 20, 31, 100]])
@pytest.mark.parametrize("unit", [1, 0.001])
def test_sentinels_are_set_aside_even_where_they_outnumber_the_sales(sales, unit):
    y = pd.Series(0.0, pd.period_range("2015-01", periods=120, freq="M"))
    y.iloc[sales], y.iloc[[1, 5, 14]] = 3 * unit, -999 * unit
    model = sk.AutoCombiner().fit(y)
    assert model.anomalies_.index.equals(y.index[[1, 5, 14]])
    assert set(model.anomalies_["kind"]) == {"sentinel"} and model.anomalies_["expected"].abs().max() <= 3 * unit
    assert model.predict(3).between(0, unit / 2).all()


def test_a_standby_draw_that_repeats_each_night_is_not_a_stuck_meter():
    hours = pd.date_range("2024-05-01", periods=24 * 60, freq="h")
    sun = np.maximum(np.sin((hours.hour.to_numpy() - 4) * np.pi / 17), 0) * np.random.default_rng(0).uniform(
        12, 20, len(hours)
    )
    y = pd.Series(np.where(sun > 1e-9, sun, -0.01), hours)
    assert "stuck" not in set(sk.AnomalyScreen().fit(y).anomalies_["kind"])
    assert sk.AutoCombiner().fit(y, fh=24).predict_interval().iloc[:3].abs().max(axis=None) < 1
