"""Cores, clusters, progress."""

import os
import sys
import types

import pandas as pd
import pytest
from support import demand, members

import skcombine as sk
from skcombine._core.runtime import progress
from skcombine._core.runtime.workers import Workers
from skcombine._sktime import spreading

PANEL = pd.concat({f"s{seed}": demand(36, seed) for seed in range(6)}, names=["site", "time"]).to_frame("load")
EARLY, LATE = PANEL.groupby("site").head(32), PANEL.groupby("site").tail(4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", [sk.AutoCombiner(pooling="global"), sk.ShapleyCombiner(members())], ids=["auto", "own"]
)
def test_n_jobs_changes_no_result(model):
    serial, parallel = (model.clone().set_params(n_jobs=n_jobs).fit(EARLY, fh=3).update(LATE) for n_jobs in (None, 2))
    pd.testing.assert_frame_equal(parallel.predict_interval(), serial.predict_interval(), check_exact=True)


@pytest.mark.slow
def test_n_jobs_sends_the_series_to_other_processes():
    def loss(actual, forecast):
        return os.getpid() + 0.0

    model = sk.Combiner(members(), sk.weighting.InverseErrorWeights(loss), n_jobs=2).fit(PANEL)
    processes = {one.weighting_.errors_[0] for one in model.forecasters_.iloc[:, 0]}
    assert min(processes) > 1
    assert os.getpid() not in processes


@pytest.mark.slow
def test_a_dask_cluster_gets_batches_and_equals_serial():
    from dask.distributed import Client, LocalCluster, get_task_stream

    many = pd.concat({number: demand(8) + number for number in range(1280)}).to_frame()
    dask = {"backend:parallel": "dask"}
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options, worker_dashboard_address="127.0.0.1:0") as cluster, Client(cluster) as client:
        with get_task_stream(client) as stream:
            lines = sk.LinearTrendForecaster().set_config(**dask).fit(many)
        assert 2 <= len(stream.data) <= 64
        forecast = sk.AutoCombiner().set_config(**dask).fit(PANEL).predict(3)
    pd.testing.assert_frame_equal(forecast, sk.AutoCombiner().fit(PANEL).predict(3))
    pd.testing.assert_frame_equal(lines.predict(2), sk.LinearTrendForecaster().fit(many).predict(2))


def test_a_million_series_are_two_thousand_tasks_in_waves(monkeypatch):
    waves = []

    def parallelize(run, wave, *_):
        waves.append([len(task.arguments[1]) for task in wave])
        return [({}, Workers())] * len(wave)

    monkeypatch.setattr(spreading, "parallelize", parallelize)
    spreading.Work("fit", {"backend:parallel": "dask"}, is_many=True).spread(len, dict.fromkeys(range(1_000_000), ()))
    assert [len(wave) for wave in waves] == [256] * 7 + [208]
    assert {size for wave in waves for size in wave} == {500}


@pytest.mark.parametrize(
    ("wish", "place", "is_shown"),
    [
        ("auto", "log", False),
        ("auto", "terminal", True),
        ("auto", "notebook", True),
        (True, "log", True),
        (False, "terminal", False),
    ],
)
def test_progress_shows_where_someone_may_watch(wish, place, is_shown, capsys, monkeypatch):
    import tqdm.auto  # noqa: F401  (before IPython is stood in for)

    monkeypatch.setattr(progress, "_DELAY", 0.0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: place == "terminal")
    if place == "notebook":
        shell = types.SimpleNamespace(kernel=None)
        monkeypatch.setitem(sys.modules, "IPython", types.SimpleNamespace(get_ipython=lambda: shell))
    sk.HoltForecaster().set_config(**{"panel:progress": wish}).fit(PANEL)
    assert ("/6" in capsys.readouterr().err) == is_shown
