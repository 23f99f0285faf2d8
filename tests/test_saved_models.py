"""Models saved by a release must load, and go on, in every later one.

Run this file to save the estimators that have no fixture yet; never rewrite one. Do that on the
lowest supported versions, since newer libraries read older pickles and not the reverse.
"""

import io
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import ESTIMATORS, needs_torch

import skcombine as sk
from skcombine import weighting
from skcombine._core.storage.saving import FORMAT

FOLDER = Path(__file__).parent / "saved_models"

# Formulas rather than random draws, so that the data cannot change with NumPy.
ROWS = np.arange(24 * 32)
VALUES = 100 + ROWS / 2 + 6 * np.sin(np.pi * ROWS / 2) + 3 * np.sin(ROWS**2)
Y = pd.Series(VALUES[:46], index=pd.period_range("2000Q1", periods=46, freq="Q"), name="demand")
X = pd.DataFrame({"price": 7 + np.cos(ROWS[:46] ** 2)}, index=Y.index)
LOAD = pd.Series(VALUES - ROWS / 2, index=pd.date_range("2023-03-01", periods=len(ROWS), freq="h", tz="Europe/London"))
PANEL = pd.concat({"north": Y, "south": 2 * Y}).to_frame()
WIDE = pd.DataFrame({"north": Y, "south": Y**1.1})
HIERARCHY = pd.concat({"gas": PANEL, "power": PANEL + 5})
STUB = pd.concat({"stub": Y[:1]}).to_frame()
TABLE = VALUES[:30, None] + np.sin(ROWS[:30, None] ** 2 * np.arange(2, 7)) * np.arange(1, 6)


def shop(number, count):
    """Daily sales with promotions marked by text, a peak each month, and for the first a closure."""
    rows = ROWS[200 - count : 200]
    days, is_on, is_closed = (
        pd.date_range(end="2023-06-30", periods=count),
        rows % 11 == number,
        (rows // 5 == 20) & (number == 0),
    )
    sales = (50 + 10 * (rows % 7) + 3 * np.sin(rows**2 + number)) * (1 + is_on / 2) * (1 + (days.day == 1)) * ~is_closed
    columns = {
        "sales": sales,
        "deal": np.where(is_on, "yes", None),
        "closed": is_closed,
        "size": number,
        "visits": sales / 2,
    }
    return pd.DataFrame(columns, days)


SHOPS = pd.concat({f"shop {number}": shop(number, count) for number, count in enumerate([200] * 6 + [12])})


def data_for(name):
    """What the model was fitted on, what comes next, and X."""
    if name in ("auto_shops", "demandnet_shops", "network_shops", "network_limits"):
        sales = SHOPS[["sales"]].groupby(level=0)
        return sales.head(-10), sales.tail(10).groupby(level=0).head(3), SHOPS.drop(columns="sales")
    if name in ("hwt_holidays", "hwt_country", "auto_load", "demandnet_load", "network_load"):
        return LOAD[:-50], LOAD[-50:], None
    if name in ("panel", "auto_packed", "auto_pooled", "combiner_pooled", "auto_extra", "combiner_auto"):
        return PANEL.groupby(level=0).head(40), PANEL.groupby(level=0).tail(6), None
    if name == "wide":
        return WIDE[:40], WIDE[40:43], None
    if name in ("hierarchy", "reconciled"):
        levels = HIERARCHY.groupby(level=[0, 1])
        return levels.head(40), levels.tail(6), None
    if name == "failed_series":
        return pd.concat([PANEL.groupby(level=0).head(40), STUB]), PANEL.groupby(level=0).tail(6), None
    if name == "array":
        return VALUES[:40], VALUES[40:43], None
    if name == "gaps":
        return Y[:40].mask(ROWS[:40] == 20), Y[40:43], None
    return Y[:40], Y[40:43], X


def behaviour(name, model):
    if not hasattr(model, "update"):
        results = [model.weights_, model.predict(TABLE)]
        if hasattr(model, "partial_fit"):
            results.append(model.partial_fit(TABLE[20:], VALUES[20:30]).weight_path_)
    else:
        _, new, covariates = data_for(name)
        results = [
            model.predict(X=covariates),
            model.update(new, covariates, update_params=False).predict(X=covariates),
        ]
        if model.get_tag("capability:pred_int"):
            results.append(model.predict_interval(X=covariates))
        if hasattr(model, "weights_"):
            results += [model.weights_, model.summary()["mae"]]
    return [np.asarray(result).tolist() for result in results]


def tolerance(name):
    """DemandNet's regression sums in float32, which processors round differently."""
    return 1e-4 if name.startswith(("demandnet", "network")) else 1e-7


def estimators():
    return {
        **{name: estimator.clone() for name, estimator in ESTIMATORS.items()},
        "hwt_holidays": sk.HWTForecaster(holidays=["2023-03-08", "2023-03-22", "2023-04-02"]),
        "panel": sk.ShapleyCombiner([("holt", sk.HoltForecaster()), ("brown", sk.BrownForecaster())]),
        "hwt_country": sk.HWTForecaster(holidays="GB-ENG"),
        "auto_load": sk.AutoCombiner(),
        "auto_pooled": sk.AutoCombiner(pooling="global"),
        "combiner_pooled": sk.Combiner([("holt", sk.HoltForecaster()), ("ets", sk.ETSForecaster())], pooling="global"),
        "auto_extra": sk.AutoCombiner(pooling="global", extra_forecasters=[("holt", sk.HoltForecaster())]),
        "combiner_auto": sk.Combiner(
            [("line", sk.LinearTrendForecaster()), ("global", sk.GlobalForecaster())],
            weighting.QuantileLossWeights(),
            cv="auto",
            intervals="calibrated",
            pooling="partial",
            long_range=(["line"], 2),
        ),
        "auto_shops": sk.AutoCombiner(holidays=["2023-03-08", "2023-06-15"], past_only=["visits"]),
        "demandnet_shops": sk.DemandNetForecaster(holidays=["2023-03-08", "2023-06-15"]),
        "demandnet_load": sk.DemandNetForecaster(holidays=["2023-03-08", "2023-03-22", "2023-04-02"]),
        "network_pool": sk.AutoCombiner(),
        "network_load": sk.AutoCombiner(),
        "network_shops": sk.AutoCombiner(holidays=["2023-03-08", "2023-06-15"], exclude=["trees"]),
        "network_limits": sk.AutoCombiner(preset="fast", floor=55, cap=120),
        "network_overridden": sk.AutoCombiner(preset="fast"),
        "seasonal_arima": sk.BoxJenkinsForecaster((1, 0, 0), seasonal_order=(1, 1, 1)),
        "auto_packed": sk.AutoCombiner(),
        "wide": sk.HoltForecaster(),
        "hierarchy": sk.RandomWalkForecaster(),
        "reconciled": sk.HierarchicalCombiner(levels=[[], [0], [1]], n_paths=100),
        "failed_series": sk.HoltForecaster().set_config(**{"panel:on_error": "report"}),
        "array": sk.BrownForecaster(),
        "gaps": sk.Combiner([("holt", sk.HoltForecaster()), ("ets", sk.ETSForecaster())]),
        **{name: getattr(weighting, name)() for name in weighting.__all__},
    }


def check_behaviour(name, model, expected, is_current, rtol):
    """An earlier format pins its forecasts. Its intervals after an update, and its reports, follow today's methods."""
    results = behaviour(name, model)
    assert len(results) == len(expected)
    pinned = len(expected) if is_current or not hasattr(model, "update") else 2
    for result, then in zip(results[:pinned], expected[:pinned], strict=True):
        assert_allclose(result, then, rtol=rtol, atol=1e-10)
    if len(expected) > pinned and model.get_tag("capability:pred_int"):
        assert_allclose(results[pinned], expected[pinned], rtol=1e-3)
    if hasattr(model, "summary"):
        errors = model.summary()["mae"]
        assert (errors[errors.index.get_level_values(-1) == "(combination)"] > 0).any()
        assert set(model.monitor()["status"]) <= {"ok", "drifting", "new"}


def check_fixture(path, model):
    older = FOLDER / f"quantiles_of_{path.parent.name}.json"  # The release that saved the models has made these.
    if older.exists() and hasattr(model, "update") and model.get_tag("capability:pred_int"):
        quantiles = model.predict_quantiles(X=data_for(path.stem)[2], alpha=[0.05, 0.5, 0.8])
        assert_allclose(quantiles, json.loads(older.read_text())[path.stem], rtol=tolerance(path.stem), atol=1e-10)
    expected, is_current = json.loads(path.with_suffix(".json").read_text()), path.parent.name == f"format_{FORMAT}"
    # These are in today's format, but the methods behind their reports have changed since they were saved.
    is_current &= path.stem not in ("auto_extra", "auto_pooled", "auto_shops", "network_load")
    check_behaviour(path.stem, model, expected, is_current, tolerance(path.stem))


every_fixture = pytest.mark.parametrize(
    "path", sorted(FOLDER.glob("format_*/*.pickle")), ids=lambda path: f"{path.parent.name}-{path.stem}"
)


@every_fixture
def test_saved_model_forecasts_as_it_did_and_updates(path):
    check_fixture(path, pickle.loads(path.read_bytes()))


@every_fixture
def test_saving_again_names_no_private_class_and_loses_nothing(path):
    class PublicOnly(pickle.Unpickler):
        def find_class(self, module, name):
            assert not module.startswith("sktime") or path.stem == "combiner"  # which has a member from sktime
            if module.startswith("skcombine"):
                assert "._" not in f"{module}.{name}"
            return super().find_class(module, name)

    check_fixture(path, PublicOnly(io.BytesIO(pickle.dumps(pickle.loads(path.read_bytes())))).load())


def test_a_panel_of_format_1_keeps_its_settings_and_failures():
    model = pickle.loads((FOLDER / "format_1" / "failed_series.pickle").read_bytes())
    assert model.get_config()["panel:on_error"] == "report"
    assert "at least 4 points" in model.failed_series_["stub"]
    assert model.forecasters_.iloc[:, 0].isna().to_dict() == {"north": False, "south": False, "stub": True}


@pytest.mark.parametrize("name", ["auto_packed", "auto_pooled"])
def test_an_autocombiner_of_format_2_reports_and_is_estimated_anew(name):
    model, (old, new, _) = pickle.loads((FOLDER / "format_2" / f"{name}.pickle").read_bytes()), data_for(name)
    has_network = name == "auto_pooled"
    assert ("(network)" in model.choices_.loc["north"].index) == has_network
    assert {*model.weights_} == {*model.predict_members()} < {*model.summary(by_series=False).index}
    fresh = model.clone().fit(pd.concat([old, new]).sort_index(), fh=3)
    assert_allclose(model.update(new).predict(), fresh.predict(), rtol=1e-9 if has_network else 0.05)


@needs_torch
@pytest.mark.slow
def test_a_saved_pool_with_a_pretrained_model_forecasts_as_it_did():
    path = FOLDER / "pretrained" / "format_3.pickle"
    expected = json.loads(path.with_suffix(".json").read_text())
    check_behaviour("panel", pickle.loads(path.read_bytes()), expected, False, 1e-4)  # torch's sums vary by processor.


def test_every_estimator_has_a_fixture_in_the_current_format():
    assert {path.stem for path in (FOLDER / f"format_{FORMAT}").glob("*.pickle")} == set(estimators())


@pytest.mark.parametrize("model", [sk.HoltForecaster(), weighting.EqualWeights()], ids=repr)
def test_a_later_format_is_refused(model, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("skcombine._core.storage.saving.FORMAT", FORMAT + 1)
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
            train, _, covariates = data_for(name)
            model.fit(train, covariates, fh=3) if hasattr(model, "update") else model.fit(TABLE[:20], VALUES[:20])
            if name == "network_overridden":
                model = model.with_overrides(2 * model.predict(X=covariates)[1:])
            path.parent.mkdir(exist_ok=True)
            path.write_bytes(pickle.dumps(model))
            path.with_suffix(".json").write_text(json.dumps(behaviour(name, model)) + "\n")
