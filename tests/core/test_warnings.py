"""Our silence belongs to one thread, and the process's filters are left as they were."""

import pickle
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from sktime.forecasting.exp_smoothing import ExponentialSmoothing
from support import Scripted, demand

import skcombine as sk
from skcombine import exceptions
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


def test_a_filter_that_another_thread_adds_during_a_fit_survives():
    class Mine(Warning): ...

    def loss(actual, forecast):
        other = threading.Thread(target=warnings.simplefilter, args=["error", Mine])
        other.start()
        other.join()
        return np.abs(actual - forecast).mean()

    members = [("line", sk.LinearTrendForecaster()), ("walk", sk.RandomWalkForecaster())]
    before = list(warnings.filters)
    sk.Combiner(members, sk.weighting.InverseErrorWeights(loss)).fit(demand())
    assert warnings.filters == [("error", None, Mine, None, 0), *before]


def test_a_filter_that_a_member_from_another_library_adds_is_removed():
    class Meddling(Scripted):
        def _fit(self, y, X, fh):
            warnings.simplefilter("ignore", BytesWarning)
            return super()._fit(y, X, fh)

    before = list(warnings.filters)
    sk.Combiner([("theirs", Meddling()), ("walk", sk.RandomWalkForecaster())]).fit(demand())
    assert warnings.filters == before


def record(call):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call()
    return [one.message for one in caught]


@pytest.mark.parametrize("backend", [None, "loky"])
def test_a_panel_gives_one_warning_for_each_column_and_lists_the_series(backend):
    y, rows = demand(48), np.arange(48)
    X = pd.DataFrame({f"promo{every}": np.where(rows % every == 0, "yes", None) for every in (5, 7)}, y.index)
    model = sk.RegressionForecaster().set_config(**{"backend:parallel": backend})
    given = record(lambda: model.fit(pd.concat({"a": y, "b": 2 * y}).to_frame(), X))
    assert [(type(one), one.column, one.series) for one in given] == [
        (exceptions.CovariateWarning, "promo5", ("a", "b")),
        (exceptions.CovariateWarning, "promo7", ("a", "b")),
    ]


def test_a_panel_gives_one_warning_for_each_failed_member():
    members = [(f"member{number}", Scripted(trouble=(0, 99))) for number in (1, 2)]
    model = sk.Combiner([*members, ("walk", sk.RandomWalkForecaster())], on_error="drop")
    given = record(lambda: model.fit(pd.concat({"a": demand(40), "b": demand(33)}).to_frame()))
    assert [(type(one), one.member, one.series) for one in given] == [
        (exceptions.MemberFailureWarning, "member1", ("a", "b")),
        (exceptions.MemberFailureWarning, "member2", ("a", "b")),
    ]


def test_series_with_different_counts_and_dates_share_a_warning_but_different_causes_do_not():
    y = demand(40)
    series = {"a": y.mask(y.index == y.index[5]), "b": y.mask(y.index.year == 1994), "c": y.drop(y.index[9]), "d": y}
    given = record(lambda: sk.RandomWalkForecaster().fit(pd.concat(series).to_frame()))
    assert [(type(one), one.series) for one in given] == [
        (exceptions.GapWarning, ("a", "b")),
        (exceptions.GapWarning, ("c",)),
    ]


def test_a_warning_keeps_its_fields_when_it_is_pickled():
    copied = pickle.loads(pickle.dumps(exceptions.CovariateWarning("text", ("a",), "ets", "price")))
    assert (str(copied), copied.series, copied.member, copied.column) == ("text", ("a",), "ets", "price")
    assert isinstance(copied, UserWarning)
