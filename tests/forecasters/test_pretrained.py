"""Pretrained models, against their makers' own pipeline. Tiny random ones stand in where accuracy does not matter."""

import copy
import json
import os
import pickle
import shutil
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import demand, needs_torch, run_python
from tiny_checkpoints import DECILES, build

import skcombine as sk
from skcombine.forecasters.pretrained import _checkpoint
from skcombine.forecasters.pretrained._model import PretrainedModel

pytestmark = pytest.mark.filterwarnings("ignore:.*Suspect readings")
BOLT = "amazon/chronos-bolt-small"
SERIES = {f"s{n}": demand(40, n)[n % 3 * 4 :] for n in range(7)}
PANEL = pd.concat(SERIES).to_frame("y")


@pytest.fixture(scope="module")
def tiny(tmp_path_factory):
    return build(tmp_path_factory.mktemp("tiny"), 2)


@pytest.fixture
def batches(monkeypatch):
    """The number of series in each batch that is run."""
    sizes, run = [], PretrainedModel._run
    monkeypatch.setattr(
        PretrainedModel,
        "_run",
        lambda self, loaded, contexts: sizes.append(len(contexts)) or run(self, loaded, contexts),
    )
    return sizes


def makers(name, inputs, horizon, **options):
    from chronos import BaseChronosPipeline

    quantiles = BaseChronosPipeline.from_pretrained(name).predict_quantiles(inputs, horizon, DECILES, **options)[0]
    return np.sort(np.concatenate([np.reshape(one.numpy(), (horizon, 9)) for one in quantiles]), axis=1)


def test_without_the_extra_the_error_names_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "chronos", None)
    for model in (sk.PretrainedForecaster(), sk.AutoCombiner(pretrained="amazon/chronos-2")):
        with pytest.raises(ImportError, match=r"pip install skcombine\[pretrained\]"):
            model.fit(demand())


@pytest.mark.slow
def test_the_default_imports_nothing_of_the_extra():
    # sktime itself imports torch wherever that is installed.
    code = "import sys, numpy, skcombine as sk; sk.AutoCombiner().fit(numpy.arange(9.0)); sk.PretrainedForecaster()"
    assert (
        run_python(f"{code}; print('chronos' in sys.modules or 'huggingface_hub' in sys.modules)").stdout == "False\n"
    )


@needs_torch
@pytest.mark.slow
def test_chronos_2_gives_its_makers_quantiles_with_gaps_and_every_kind_of_covariate():
    y, rng = demand(46).mask(np.arange(46) == 20), np.random.default_rng(0)
    X = pd.DataFrame(
        {"price": rng.uniform(5, 9, 46), "deal": rng.choice(["a", "b"], 46), "visits": rng.random(46)}, y.index
    )
    ours = sk.PretrainedForecaster(past_only=["visits"]).fit(y[:40], X).predict_quantiles(6, X, DECILES)
    columns = {name: np.asarray(column, str if name == "deal" else np.float32) for name, column in X.items()}
    inputs = {
        "target": y[:40].to_numpy(np.float32),
        "past_covariates": {name: values[:40] for name, values in columns.items()},
        "future_covariates": {name: columns[name][40:] for name in ("price", "deal")},
    }
    assert_allclose(ours, makers("amazon/chronos-2", [inputs], 6), rtol=1e-5)


@needs_torch
@pytest.mark.slow
@pytest.mark.parametrize("cross_learning", [False, True])
@pytest.mark.parametrize("name", ["amazon/chronos-2", BOLT, "a random Chronos-3"])
def test_a_panel_gives_the_makers_quantiles(name, cross_learning, tmp_path):
    import torch

    name = name if "/" in name else build(tmp_path, 3)
    ours = sk.PretrainedForecaster(name, cross_learning=cross_learning).fit(PANEL).predict_quantiles(5, alpha=DECILES)
    options = {} if name == BOLT else {"cross_learning": cross_learning}
    theirs = makers(name, [torch.tensor(y.to_numpy(np.float32)) for y in SERIES.values()], 5, **options)
    assert_allclose(ours, np.maximum(theirs, 0), rtol=1e-5, atol=1e-3)


@needs_torch
@pytest.mark.slow
def test_tails_go_on_beyond_the_models_levels_and_stop_at_zero():
    y = pd.Series(np.random.default_rng(0).normal(20, 10, 400)).clip(lower=0.1)
    found = sk.PretrainedForecaster(BOLT).fit(y).predict_quantiles(1, alpha=[0.001, 0.9, 0.99]).iloc[0].to_numpy()
    assert_allclose(found, [0, 32.8, 43.3], rtol=0.12)  # the normal's; the makers stop at the 90% quantile
    with pytest.warns(UserWarning, match="takes no covariates"):
        sk.PretrainedForecaster(BOLT).fit(y, y.to_frame("price"))


@needs_torch
@pytest.mark.slow
def test_holidays_are_a_covariate():
    days = pd.date_range("2023-01-01", periods=307)
    off = days[[*np.random.default_rng(0).choice(300, 20, replace=False), 303]]
    y = pd.Series(np.random.default_rng(1).normal(100, 3, 307) - 50 * days.isin(off), days)
    assert_allclose(
        sk.PretrainedForecaster(holidays=off).fit(y[:300]).predict(7), [100, 100, 100, 50, 100, 100, 100], atol=12
    )


@needs_torch
@pytest.mark.parametrize("factor", [1e-11, 1e12])
def test_units_scale_the_forecast(tiny, factor):
    plain, scaled = (sk.PretrainedForecaster(tiny).fit(demand() * size).predict_interval(3) for size in (1, factor))
    assert_allclose(scaled / factor, plain, rtol=1e-4)


@needs_torch
@pytest.mark.parametrize(
    "values",
    [
        pytest.param(5000 - 0.0513 * np.arange(60), id="narrow"),
        pytest.param(-5000 - 0.0513 * np.arange(60), id="narrow and negative"),
        pytest.param(100_000.0 - np.arange(60), id="narrow and whole"),
        pytest.param(50_000.25 - np.arange(59) // 2, id="whole only after it is shifted"),
        pytest.param(60.5 - np.arange(60), id="falling to zero"),
    ],
)
def test_chronos_3_is_floored_and_rounded_as_its_makers_do_with_the_unshifted_series(values, tmp_path, monkeypatch):
    import torch

    def carry_on(self, context, prediction_length, **options):
        """Stand in for a trained network, which continues the latest slope with a spread around it."""
        slope = (context[:, -1:] - context[:, -9:-8]) / 8
        line = context[:, -1:] + slope * torch.arange(1, prediction_length + 1)
        return line[:, None, :] + 0.7 * slope.abs()[:, None] * torch.arange(-4, 5)[:, None]

    monkeypatch.setattr("chronos.Chronos3Pipeline._predict_upsampled", carry_on)
    folder = build(tmp_path, 3)
    ours = sk.PretrainedForecaster(folder).fit(pd.Series(values)).predict_quantiles(8, alpha=DECILES)
    assert_allclose(ours, makers(folder, [values.astype(np.float32)], 8), rtol=0, atol=0.02)
    assert ours.iloc[-1, 4] < values.min()


@needs_torch
@pytest.mark.parametrize("version", ["bolt", 2, 3])
def test_a_context_is_no_longer_than_the_checkpoints_own(version, tmp_path):
    y, model = demand(60).reset_index(drop=True), sk.PretrainedForecaster(build(tmp_path, version), context_length=128)
    with pytest.warns(UserWarning, match="no value since .*59.*beyond the 64 rows that the model reads"):
        after_silence = model.fit(y.reindex(range(130))).predict(2)
    assert_array_equal(after_silence, model.fit(y).predict(2))


@needs_torch
def test_batches_are_bounded_and_owe_nothing_to_order_or_workers(tiny, batches):
    model = sk.PretrainedForecaster(tiny, cross_learning=True, batch_size=3)
    forecast = model.clone().fit(PANEL).predict(4)
    assert batches == [3, 2, 2]
    threads = {"backend:parallel": "threading", "backend:parallel:params": {"n_jobs": 2}}
    turned = model.set_config(**threads).fit(PANEL.loc[list(SERIES)[::-1]]).predict(4)
    assert_array_equal(turned.loc[forecast.index], forecast)


@needs_torch
def test_cross_learning_shows_no_series_anothers_later_rows(tiny):
    model = sk.PretrainedForecaster(tiny, cross_learning=True)
    ragged = pd.concat({"early": demand(30), "late": demand(40, 1)}).to_frame("y")
    assert_array_equal(model.fit(ragged).predict(3).loc["early", "y"], model.fit(demand(30)).predict(3))


@needs_torch
def test_an_update_equals_a_fit(tiny):
    y, model = demand(44), sk.PretrainedForecaster(tiny)
    assert_array_equal(
        model.clone().fit(y[:40]).update(y[40:], update_params=False).predict(3), model.fit(y).predict(3)
    )


@needs_torch
def test_weights_are_loaded_once_on_first_use_and_never_saved(tmp_path):
    loads = len(_checkpoint._LOADED)
    model = sk.PretrainedForecaster(build(tmp_path, 2)).fit(demand())
    assert len(_checkpoint._LOADED) == loads
    forecast, saved = model.predict(3), pickle.dumps(model)
    for twin in (pickle.loads(saved), copy.deepcopy(model), model.clone().fit(demand())):
        assert_array_equal(twin.predict(3), forecast)
    assert len(_checkpoint._LOADED) == loads + 1
    assert b"torch" not in saved
    assert model.revision_.encode() in saved

    build(tmp_path, 2, seed=1)
    with pytest.warns(UserWarning, match=f"was at revision {model.revision_} when"):
        pickle.loads(saved).predict(3)


@needs_torch
def test_pickled_weights_are_refused_and_a_repositorys_code_is_not_run(tiny, tmp_path):
    folder = shutil.copytree(tiny, tmp_path / "model")
    (folder / "own.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    config = json.loads((folder / "config.json").read_text())
    (folder / "config.json").write_text(
        json.dumps(config | {"auto_map": {"AutoConfig": "own.Config", "AutoModel": "own.Model"}})
    )
    assert_array_equal(*(sk.PretrainedForecaster(one).fit(demand()).predict(2) for one in (folder, tiny)))
    assert not (tmp_path / "ran").exists()
    (folder / "model.safetensors").rename(folder / "pytorch_model.bin")
    with pytest.raises(ValueError, match="safetensors, the only format"):
        sk.PretrainedForecaster(folder).fit(demand())


@needs_torch
def test_a_model_that_cannot_be_had_is_an_error_and_is_not_dropped(tiny, tmp_path, monkeypatch):
    def unreachable(*arguments, **options):
        raise ConnectionError("no route")

    monkeypatch.setattr("huggingface_hub.snapshot_download", unreachable)
    with pytest.raises(OSError, match="could not be downloaded.*to work offline.*no route"):
        sk.AutoCombiner(pretrained="someone/model").fit(demand())
    with pytest.raises(FileNotFoundError, match="neither a folder nor a name on the hub"):
        sk.AutoCombiner(pretrained=tmp_path / "absent").fit(demand())
    with pytest.raises(ValueError, match="no readable config.json"):
        sk.PretrainedForecaster(tmp_path).fit(demand())
    with pytest.raises(ValueError, match="device='abacus' cannot be used"):
        sk.PretrainedForecaster(tiny, device="abacus").fit(demand()).predict(1)


@needs_torch
def test_in_the_pool_it_is_batched_and_forecasts_as_it_does_alone(tiny, batches):
    model = sk.AutoCombiner(pretrained=tiny).fit(PANEL, fh=4)
    assert batches == [7]  # one origin
    assert model.backtest_.forecasts["pretrained"].count() == 7 * 4
    alone = sk.PretrainedForecaster(tiny, cross_learning=True).fit(PANEL).predict(4)
    assert_array_equal(model.predict_members()["pretrained"], alone["y"])
    model.predict_interval()
    assert batches == [7] * 4
    assert "pretrained" in model.summary().loc["s0"].index


@needs_torch
def test_a_large_panel_is_backtested_on_a_sample(tiny, monkeypatch):
    monkeypatch.setattr("skcombine.combiners.engine._panel_members._MOST_BUDGETED_SERIES", 3)
    model = sk.AutoCombiner(pretrained=tiny).fit(PANEL, fh=4)
    assert model.backtest_.forecasts["pretrained"].groupby(level=0).count().sort_values().tolist() == [0] * 4 + [4] * 3
    assert model.predict_members()["pretrained"].notna().all()


@needs_torch
def test_an_update_forecasts_from_no_old_origin(tiny, batches):
    y = demand(130)
    model = sk.AutoCombiner(pretrained=tiny).fit(y[:120], fh=4)
    before = model.backtest_.forecasts["pretrained"].dropna()
    assert (len(before), batches) == (12, [1] * 3)
    model.update(y[120:122]).update(y[122:123], update_params=False)
    assert len(batches) == 3
    after = model.update(y[123:124]).backtest_.forecasts["pretrained"].dropna()
    assert (len(after), len(batches)) == (16, 4)
    assert_array_equal(after[before.index], before)


@needs_torch
@pytest.mark.slow
def test_workers_neither_load_the_model_nor_change_the_forecast(tiny, monkeypatch):
    from dask.distributed import Client

    serial = sk.AutoCombiner(pretrained=tiny).fit(PANEL, fh=3).predict()
    with Client(n_workers=1, dashboard_address=None) as client:
        spread = sk.AutoCombiner(pretrained=tiny).set_config(**{"backend:parallel": "dask"}).fit(PANEL, fh=3).predict()
        found = client.run(lambda: (os.getpid(), "skcombine" in sys.modules, "chronos" in sys.modules))
    assert_array_equal(spread, serial)
    assert [(pid != os.getpid(), *rest) for pid, *rest in found.values()] == [(True, True, False)]


@needs_torch
@pytest.mark.slow
def test_chronos_2_earns_the_weight_on_a_season_that_no_other_member_is_told_of():
    y = pd.Series(100 + 30 * np.sin(np.arange(420) * 2 * np.pi / 17) ** 3 + np.random.default_rng(0).normal(0, 1, 420))
    model = sk.AutoCombiner(pretrained="amazon/chronos-2").fit(y[:400], fh=20)
    assert model.weights_["pretrained"] > 0.9
    assert (model.predict() - y[400:]).abs().mean() < 2
