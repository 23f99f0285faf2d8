"""Work past a stated limit is refused before it starts, and long horizons within the limits stay within memory."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import demand

import skcombine as sk
from skcombine.combiners.paths._step_correlation import StepCorrelation

MEMBERS = [("holt", sk.HoltForecaster(0.5, 0.1)), ("walk", sk.RandomWalkForecaster(sp=1))]
ORDERS = pd.DataFrame({"ordered": pd.date_range("2024-01-01", periods=600, freq="145min"), "qty": 1.0})
PANEL = pd.concat({name: demand(seed=seed) for seed, name in enumerate("abcd")}).to_frame("y")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model: model.predict(10**9), "past the limit of 10000000"),
        (lambda model: model.predict(range(1, 10**9)), "past the limit of 10000000"),
        (lambda model: model.predict_aggregate(lead_time=10**9), "Shorten fh or lead_time"),
        (lambda model: model.predict_aggregate(7, n_paths=10**9), "Set n_paths to at most 14,285,714"),
        (lambda model: model.predict_paths(7, n_paths=10**9), "Set n_paths to at most 14,285,714"),
        (lambda model: model.predict_paths(7, n_paths=10**7), "Set n_paths to at most 8,928,571"),
        (lambda _: sk.HierarchicalCombiner(n_paths=10**9).fit(PANEL).predict_quantiles(2), "Set n_paths to at most"),
        (lambda _: sk.regularize(ORDERS, freq="ms", aggregate="sum"), '"MS" is months'),
    ],
)
def test_too_much_is_refused_with_the_remedy(call, message):
    with pytest.raises(ValueError, match=message):
        call(sk.Combiner(MEMBERS).fit(PANEL, fh=7))


@pytest.mark.parametrize("steps", [np.arange(1, 1400), np.arange(5, 4000, 3)], ids=["consecutive", "spaced"])
@pytest.mark.parametrize("period", [1, 24])
def test_paths_drawn_in_blocks_equal_those_from_the_whole_cholesky_factor(steps, period):
    correlation = StepCorrelation(np.array([0.15, 0.1, 0.2, 0.1, 0.14, 0.3]))
    shocks = np.random.default_rng(0).standard_normal((len(steps), 5), np.float32)
    expected = np.linalg.cholesky(correlation.matrix(steps, period)) @ shocks
    assert_allclose(correlation.correlate(shocks, steps, period), expected, atol=1e-5)


def test_a_year_of_quarter_hours_needs_no_matrix_of_steps_by_steps():
    steps = np.arange(1, 35_041)
    tracemalloc.start()
    draws = StepCorrelation.prior().correlate(np.ones((len(steps), 2), np.float32), steps, 96)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.isfinite(draws).all()
    assert peak < 50e6  # That matrix would take 10 GB.
