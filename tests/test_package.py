"""Imports, optional packages, and compiled kernels."""

import os
import subprocess
import sys

import pytest
from support import demand, forecast_table

import skcombine as sk
from skcombine import diagnostics, plotting
from skcombine.forecasters import _holidays


def run(code, **variables):
    return subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True, env=os.environ | variables
    )


def loaded(statement):
    code = f"import sys; {statement}; print(*{{name.partition('.')[0] for name in sys.modules}})"
    return set(run(code).stdout.split())


def test_heavy_packages_load_on_first_use():
    heavy = {"numba", "statsmodels", "matplotlib", "arch", "holidays", "tqdm"}
    assert not heavy & loaded("from skcombine import *; import skcombine.plotting, skcombine.diagnostics")


def test_rules_need_no_sktime():
    assert "sktime" not in loaded("import skcombine.weighting")


def test_kernels_compile_once(tmp_path):
    code = "from skcombine.weighting import MLPolyWeights; MLPolyWeights().fit([[1, 2]], [1])"
    first, second = (run(code, NUMBA_CACHE_DIR=str(tmp_path), NUMBA_DEBUG_CACHE="1").stdout for _ in range(2))
    assert "data saved" in first
    assert "data loaded" in second
    assert "data saved" not in second


@pytest.mark.parametrize(
    ("modules", "extra", "call"),
    [
        (["matplotlib.pyplot"], "plot", lambda: plotting.plot_forecast(sk.HoltForecaster().fit(demand()), 2)),
        (["arch.unitroot"], "diagnostics", lambda: diagnostics.unit_root(demand(), "dfgls")),
        (["arch.bootstrap"], "diagnostics", lambda: diagnostics.model_confidence_set(*forecast_table())),
        (["tqdm.auto"], "progress", lambda: sk.HWTForecaster(progress=True).fit(demand())),
        (["holidays"], "holidays", lambda: _holidays.Holidays.of("NZ", range(2020, 2021))),
    ],
)
def test_missing_extra_names_what_to_install(modules, extra, call, monkeypatch):
    for module in modules:
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf"pip install {modules[0].partition('.')[0]}.*skcombine\[{extra}\]"):
        call()
