"""Imports and optional packages."""

import sys

import pytest
from support import demand, forecast_table, run_python

import skcombine as sk
from skcombine import diagnostics, plotting
from skcombine._core.data.calendar import Calendar


def loaded(statement):
    code = f"import sys; {statement}; print(*{{name.partition('.')[0] for name in sys.modules}})"
    return set(run_python(code).stdout.split())


@pytest.mark.slow
def test_heavy_packages_load_on_first_use():
    heavy = {"numba", "statsmodels", "matplotlib", "arch", "holidays", "tqdm"}
    of_sktime = loaded("import sktime.forecasting.base, sktime.split")  # torch, if that is installed, and so tqdm
    assert not heavy & loaded("from skcombine import *; import skcombine.plotting, skcombine.diagnostics") - of_sktime


@pytest.mark.slow
def test_rules_need_no_sktime():
    assert "sktime" not in loaded("import skcombine.weighting")


@pytest.mark.parametrize(
    ("modules", "extra", "call"),
    [
        (["matplotlib.pyplot"], "plot", lambda: plotting.plot_forecast(sk.HoltForecaster().fit(demand()), 2)),
        (["arch.unitroot"], "diagnostics", lambda: diagnostics.unit_root(demand(), "dfgls")),
        (["arch.bootstrap"], "diagnostics", lambda: diagnostics.model_confidence_set(*forecast_table())),
        (["holidays"], "holidays", lambda: Calendar.of("NZ", range(2020, 2021))),
    ],
)
def test_missing_extra_names_what_to_install(modules, extra, call, monkeypatch):
    for module in modules:
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf"pip install {modules[0].partition('.')[0]}.*skcombine\[{extra}\]"):
        call()


def test_the_commands_help_needs_no_heavy_package():
    assert not {"sktime", "sklearn", "matplotlib", "jinja2"} & loaded("import skcombine.__main__")
