"""Models saved by a release must load, and go on, in every later one.

Run this file to save the estimators that have no fixture yet; never rewrite one. Do that on the
lowest supported versions, since newer libraries read older pickles and not the reverse.
"""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import ESTIMATORS

import skcombine as sk
from skcombine import weighting
from skcombine._core.saving import FORMAT

FOLDER = Path(__file__).parent / "saved_models"

# Formulas rather than random draws, so that the data cannot change with NumPy.
ROWS = np.arange(24 * 32)
VALUES = 100 + ROWS / 2 + 6 * np.sin(np.pi * ROWS / 2) + 3 * np.sin(ROWS**2)
Y = pd.Series(VALUES[:46], index=pd.period_range("2000Q1", periods=46, freq="Q"), name="demand")
X = pd.DataFrame({"price": 7 + np.cos(ROWS[:46] ** 2)}, index=Y.index)
LOAD = pd.Series(VALUES - ROWS / 2, index=pd.date_range("2023-03-01", periods=len(ROWS), freq="h", tz="Europe/London"))
PANEL = pd.concat({"north": Y, "south": 2 * Y}).to_frame()
TABLE = VALUES[:30, None] + np.sin(ROWS[:30, None] ** 2 * np.arange(2, 7)) * np.arange(1, 6)


def data_for(name):
    """What the model was fitted on, what comes next, and X."""
    if name == "hwt_holidays":
        return LOAD[:-50], LOAD[-50:], None
    if name == "panel":
        return PANEL.groupby(level=0).head(40), PANEL.groupby(level=0).tail(6), None
    return Y[:40], Y[40:43], X


def behaviour(name, model):
    if not hasattr(model, "update"):
        results = [model.weights_, model.predict(TABLE)]
        if hasattr(model, "partial_fit"):
            results.append(model.partial_fit(TABLE[20:], VALUES[20:30]).weight_path_)
    else:
        _, new, drivers = data_for(name)
        results = [model.predict(X=drivers), model.update(new, drivers, update_params=False).predict(X=drivers)]
        if model.get_tag("capability:pred_int"):
            results.append(model.predict_interval(X=drivers))
        if hasattr(model, "summary"):
            results += [model.weights_, model.summary()["mae"]]
    return [np.asarray(result).tolist() for result in results]


def estimators():
    return {
        **{name: estimator.clone() for name, estimator in ESTIMATORS.items()},
        "hwt_holidays": sk.HWTForecaster(holidays=["2023-03-08", "2023-03-22", "2023-04-02"]),
        "panel": sk.ShapleyCombiner([("holt", sk.HoltForecaster()), ("brown", sk.BrownForecaster())]),
        **{name: getattr(weighting, name)() for name in weighting.__all__},
    }


@pytest.mark.parametrize(
    "path", sorted(FOLDER.glob("format_*/*.pickle")), ids=lambda path: f"{path.parent.name}-{path.stem}"
)
def test_saved_model_forecasts_and_updates_as_it_did(path):
    expected = json.loads(path.with_suffix(".json").read_text())
    for result, then in zip(behaviour(path.stem, pickle.loads(path.read_bytes())), expected, strict=True):
        assert_allclose(result, then, rtol=1e-7, atol=1e-10)


def test_every_estimator_has_a_fixture_in_the_current_format():
    assert {path.stem for path in (FOLDER / f"format_{FORMAT}").glob("*.pickle")} == set(estimators())


@pytest.mark.parametrize("model", [sk.HoltForecaster(), weighting.EqualWeights()], ids=repr)
def test_a_later_format_is_refused(model, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("skcombine._core.saving.FORMAT", FORMAT + 1)
        saved = pickle.dumps(model)
    with pytest.raises(ValueError, match=f"saved in format {FORMAT + 1}.*Upgrade skcombine"):
        pickle.loads(saved)


@pytest.mark.parametrize("freq", ["h", "D"])
def test_time_zones_are_saved_by_name(freq):
    y = LOAD[:40].set_axis(pd.date_range("2023-03-01", periods=40, freq=freq, tz="Europe/London"))
    model = sk.HoltForecaster().fit(y[:36], fh=y.index[37:])
    saved = pickle.dumps(model)
    assert b"pytz" not in saved
    assert b"zoneinfo" not in saved
    pd.testing.assert_series_equal(pickle.loads(saved).update(y[36:37]).predict(), model.update(y[36:37]).predict())


if __name__ == "__main__":
    for name, model in estimators().items():
        path = FOLDER / f"format_{FORMAT}" / f"{name}.pickle"
        if not path.exists():
            train, _, drivers = data_for(name)
            model.fit(train, drivers, fh=3) if hasattr(model, "update") else model.fit(TABLE[:20], VALUES[:20])
            path.parent.mkdir(exist_ok=True)
            path.write_bytes(pickle.dumps(model))
            path.with_suffix(".json").write_text(json.dumps(behaviour(name, model)) + "\n")
