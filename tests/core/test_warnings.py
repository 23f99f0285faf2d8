"""Our silence belongs to one thread, and the process's filters are left as they were."""

import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from sktime.forecasting.exp_smoothing import ExponentialSmoothing
from support import demand

import skcombine as sk
from skcombine._core.runtime.warnings import quiet


def test_a_quiet_thread_does_not_silence_another():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        with quiet():
            warnings.warn("dropped", stacklevel=1)
            other = threading.Thread(target=warnings.warn, args=["shown"])
            other.start()
            other.join()
    assert [str(warning.message) for warning in caught] == ["shown"]


def test_fits_on_the_users_own_threads_leave_the_filters_alone():
    model = sk.Combiner([("ours", sk.BoxJenkinsForecaster((1, 1, 0))), ("theirs", ExponentialSmoothing())])
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(lambda seed: model.clone().fit(demand(30, seed)).is_fitted, range(8)))
    assert warnings.filters == before


@pytest.mark.slow
def test_packages_that_load_on_first_use_add_no_filter():
    code = """import warnings, pandas as pd
from skcombine import BoxJenkinsForecaster
before = list(warnings.filters)
BoxJenkinsForecaster((1, 1, 0)).fit(pd.Series([1.0, 3, 2, 5, 4, 7, 5, 9, 8, 12])).adf_
print(warnings.filters == before)"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "True\n"


@pytest.mark.parametrize("backend", [None, "threading", "loky"])
def test_a_panels_warnings_reach_the_caller_once_from_any_backend(backend):
    growth = pd.Series(1.2 ** np.arange(30) + np.random.default_rng(0).normal(size=30))
    config = {"backend:parallel": backend, "backend:parallel:params": {"n_jobs": 2}}
    with pytest.warns(UserWarning, match="Series 'a' and 2 more: The VAR is unstable") as caught:
        sk.VARForecaster(1).set_config(**config).fit(pd.concat(dict.fromkeys("abc", growth)).to_frame())
    assert [warning.filename for warning in caught] == [__file__]
