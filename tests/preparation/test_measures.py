"""The screen's measures, against NumPy and counts by hand."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skcombine.preparation.outliers._measures import count_patterns, median, season_of, usual_by_slot, without_gross
from skcombine.preparation.outliers._scan import CYCLES


@pytest.mark.filterwarnings("ignore:All-NaN slice")
@pytest.mark.parametrize("width", [1, 2, 5, 48, 700])
def test_medians_equal_numpys(width):
    rng = np.random.default_rng(width)
    is_missing = rng.random((9, width)) < np.linspace(0, 1, 9)[:, None]
    grid = np.where(is_missing, np.nan, rng.normal(size=(9, width)).round(1))
    assert_array_equal([median(row) for row in grid], np.nanmedian(grid, axis=1))
    assert_array_equal(usual_by_slot(grid.ravel(), 9), np.nanmedian(grid, axis=0))


def test_the_season_is_a_median_polish_and_no_row_explains_itself():
    grid = np.random.default_rng(0).normal(size=(3, 7))
    grid[1, 4] = np.nan
    shape = np.nanmedian(grid - np.nanmedian(grid, axis=1, keepdims=True), axis=0)
    departures = grid - np.nanmedian(grid - shape, axis=1, keepdims=True)
    others = [np.nanmedian(np.delete(departures, cycle, axis=0), axis=0) for cycle in range(3)]

    table, owners, adjusted, peak = season_of(grid.ravel(), np.arange(21), 7, 3, 100)
    assert_allclose(table, np.pad(departures.T, [(0, 0), (0, CYCLES - 3)]))
    assert owners[4, :3].tolist() == [104, -1, 118]
    assert_allclose(adjusted, (grid - others).ravel())
    assert peak == np.abs(shape).max()


def test_count_patterns():
    y, usual = np.array([1.0, 0, 0, 2, 2, 2, 0, 3, 3]), np.array([1.0, 0, 1, 1, 1, 1, 1, 0, 1])
    assert count_patterns(y, usual) == (7, 2, 4, 3, 2)


def test_gross_readings_are_left_out_only_while_they_are_few():
    usual, few, many = np.full(20, 10.0), np.full(20, 10.0), np.full(20, 10.0)
    few[[2, 7, 11]], many[:4] = [-1, 0, 301], 301
    assert np.flatnonzero(np.isnan(without_gross(few, usual, 10.0, True, False))).tolist() == [2, 7, 11]
    assert np.flatnonzero(np.isnan(without_gross(few, usual, 10.0, True, True))).tolist() == [2, 11]
    assert_array_equal(without_gross(many, usual, 10.0, True, False), many)
