"""When kernels are compiled, where they are kept, and what is said about it."""

import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sktime.datasets import load_airline
from support import demand, run_python, seasonal

import skcombine as sk
from skcombine._core.runtime import compiling, jit

SMALL_RULE = "from skcombine.weighting import MLPolyWeights; print(MLPolyWeights().fit([[1, 2]], [1]).weights_)"


@pytest.mark.slow
def test_the_first_small_job_compiles_nothing(tmp_path):
    code = "from sktime.datasets import load_airline; from skcombine import AutoCombiner; "
    result = run_python(code + "AutoCombiner().fit(load_airline()).predict_interval(12)", NUMBA_CACHE_DIR=tmp_path)
    assert (list(tmp_path.rglob("*.nbi")), result.stderr) == ([], "")


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "y",
    [
        load_airline()[:60],
        demand(30).mask(np.arange(30) == 20) - 120,
        seasonal("D", 50)[0].mask(np.arange(50) == 45, 0.0),
    ],
    ids=["airline", "gap and negatives", "false zero"],
)
def test_uncompiled_kernels_give_the_same_bits(y, monkeypatch):
    results = []
    for form in ("compiled", "uncompiled"):
        called = set()

        def call(kernel, *arguments, form=form, called=called):
            called.add(kernel)
            with np.errstate(all="ignore"):
                return getattr(kernel, form if kernel._cost else "compiled")(*arguments)

        monkeypatch.setattr(jit._Kernel, "__call__", call)
        results.append(
            sk.AutoCombiner(extra_forecasters=[("own", sk.ETSForecaster())])
            .fit(y, fh=4)
            .predict_quantiles(alpha=[0.1, 0.5, 0.9])
        )
        assert sum(bool(kernel._cost) for kernel in called) > 9
    assert_array_equal(*results)


@pytest.mark.slow
def test_workers_on_a_cold_cache_compile_once_between_them(tmp_path):
    def run(_):
        return run_python(SMALL_RULE, NUMBA_CACHE_DIR=tmp_path, NUMBA_DEBUG_CACHE=1).stdout

    with ThreadPoolExecutor(3) as pool:
        outputs = list(pool.map(run, range(3)))
    assert sorted(("data saved" in text, "data loaded" in text) for text in outputs) == [
        (False, True),
        (False, True),
        (True, False),
    ]
    assert len({text.splitlines()[-1] for text in outputs}) == 1


@pytest.mark.slow
def test_no_estimator_compiles_after_compile_kernels():
    code = f"""
import sys, warnings; sys.path.append({str(Path(__file__).parents[1])!r}); warnings.simplefilter("ignore")
import pickle, skcombine as sk
from support import *
from skcombine._core.runtime.jit import KERNELS
def signatures():
    return {{(kernel._name, str(one)) for kernel in KERNELS for one in kernel.compiled.signatures}}
sk.compile_kernels()
before, y = signatures(), demand(44)
jobs = [(estimator, y, covariates(y)) for estimator in (*ESTIMATORS.values(), sk.BoxJenkinsForecaster())]
for freq, count in (("h", 1400), ("D", 800), ("B", 300), ("W", 160)):
    y = seasonal(freq, count)[0]
    jobs += [(sk.AutoCombiner(holidays="GB"), y, covariates(y))]
    jobs += [(sk.AutoCombiner(), y.mask(y > y.quantile(0.99)), None)]
for estimator, y, X in jobs:
    model = pickle.loads(pickle.dumps(estimator.clone().fit(y[:-4], X, fh=2))).update(y[-4:-2], X)
    model.predict([-1, 0, 1, 2], X)
    if model.get_tag("capability:pred_int"):
        model.predict_interval(2, X)
for rule in RULES:
    rule.fit(*forecast_table())
print(len(before) > 40, signatures() - before)
"""
    assert run_python(code).stdout == "True set()\n"


@pytest.mark.parametrize(("seconds", "lines"), [(0.0, 0), (0.5, 1)])
def test_a_long_compilation_is_announced_once(seconds, lines, monkeypatch, capsys):
    monkeypatch.setattr(compiling, "_LOADING", 0.1)
    compiler = compiling._Compiler()
    compiler.patience = 0.1 if lines else 60.0
    for _ in range(2):
        with compiler.turn(None):
            time.sleep(seconds)
    assert capsys.readouterr() == ("", f"{compiling.NOTICE}\n" * lines)


@pytest.mark.slow
@pytest.mark.parametrize(("old", "new"), [("x + 1", "x + 2"), ("FACTOR = 3", "FACTOR = 2")])
def test_a_cached_kernel_follows_a_change_in_another_file(old, new, tmp_path):
    header = "from skcombine._core.runtime.jit import kernel\n"
    callee = header + "FACTOR = 3\n@kernel()\ndef inner(x):\n    return x + 1\n"
    (tmp_path / "caller.py").write_text(
        header + "from callee import *\n@kernel()\ndef outer(x):\n    return FACTOR * inner(x)\n"
    )
    results = []
    for source in (callee, callee.replace(old, new)):
        (tmp_path / "callee.py").write_text(source)
        code = f"import sys; sys.path.append({str(tmp_path)!r}); import caller; print(caller.outer(1))"
        results.append(int(run_python(code, PYTHONDONTWRITEBYTECODE="1").stdout))
    assert list(tmp_path.rglob("*outer*.nbi"))
    assert results == [6, 9 if "x" in old else 4]
