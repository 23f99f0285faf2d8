"""BLAS, kernels and workers do not compete for the cores."""

import pandas as pd
import pytest
from support import demand
from threadpoolctl import threadpool_info, threadpool_limits

import skcombine as sk
from skcombine._core.runtime.threads import beside_other_workers, kernel_threads, one_blas_thread


def blas_threads():
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


@pytest.fixture
def two_blas_threads():
    with threadpool_limits(2, "blas"):
        if blas_threads() != {2}:
            pytest.skip("this BLAS cannot be given two threads")
        yield


def test_a_fit_has_one_blas_thread_and_gives_the_rest_back(two_blas_threads, monkeypatch):
    def fail(*arguments):
        raise ValueError(f"on {blas_threads()}")

    monkeypatch.setattr(sk.HoltForecaster, "_estimate", fail)
    with pytest.raises(ValueError, match=r"on \{1\}"):
        sk.HoltForecaster().fit(demand())
    assert blas_threads() == {2}


def test_the_limit_holds_until_its_last_user_leaves(two_blas_threads):
    with one_blas_thread:
        with one_blas_thread:
            pass
        assert blas_threads() == {1}
    assert blas_threads() == {2}


def test_a_kernel_takes_all_cores_only_where_it_is_alone(monkeypatch):
    monkeypatch.setattr(
        "skcombine._core.runtime.threads.effective_n_jobs", lambda n_jobs: 8 if n_jobs == -1 else n_jobs
    )
    with beside_other_workers():
        assert (kernel_threads(-1), kernel_threads(3)) == (1, 3)

    seen, estimate = [], sk.HoltForecaster._estimate
    monkeypatch.setattr(
        sk.HoltForecaster, "_estimate", lambda *args: seen.append(kernel_threads(-1)) or estimate(*args)
    )
    panel = pd.concat({"a": demand(), "b": demand()}).to_frame()
    sk.HoltForecaster().fit(panel)
    sk.HoltForecaster().set_config(**{"backend:parallel": "threading"}).fit(panel)
    assert seen == [8, 8, 1, 1]
