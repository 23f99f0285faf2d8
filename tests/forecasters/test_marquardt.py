"""The shared search, against SciPy's bounded least squares."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

from skcombine.forecasters.features import _maths_marquardt as marquardt

TIME = np.linspace(0, 4, 41)
VALUES = 3 * np.exp(-0.7 * TIME) + 1 + 0.05 * np.sin(np.arange(41) ** 2)
START, FREE = np.array([1.0, 0.2, 0.5]), np.full(3, np.inf)


def decay(x):
    return x[0] * np.exp(-x[1] * TIME) + x[2] - VALUES


def search(errors_at, scales, low, high):
    x, row = START.copy(), 0
    errors, work = marquardt.work_space(3, len(TIME))
    while row >= 0:
        errors[row] = errors_at(x)
        with np.errstate(all="ignore"):
            row = marquardt.next_point.uncompiled(row, x, np.array(scales), low, high, errors, work, 1e-9)
    assert work[0, marquardt.CONVERGED]
    assert work[0, marquardt.LOSS] == pytest.approx(np.sum(errors_at(x) ** 2))
    return x


@pytest.mark.parametrize(
    ("low", "high"), [(-FREE, FREE), (-FREE, np.array([9, 0.5, 9])), (np.array([0, 0, 0.5]), np.array([2.5, 9, 0.8]))]
)
def test_it_finds_the_bounded_minimum(low, high):
    expected = least_squares(decay, START, bounds=(low, high), xtol=1e-13, ftol=1e-13).x
    assert_allclose(search(decay, [1.0, 0.1, 1.0], low, high), expected, rtol=1e-4)


def test_a_parameter_without_a_scale_is_fixed():
    slope, level = np.polyfit(np.exp(-0.2 * TIME), VALUES, 1)
    assert_allclose(search(decay, [1.0, 0.0, 1.0], -FREE, FREE), [slope, 0.2, level], rtol=1e-5)


def test_it_backs_away_from_points_that_are_not_allowed():
    found = search(lambda x: decay(x) + (np.nan if x[1] > 0.75 or x[0] > 3.2 else 0), [9.0, 9.0, 9.0], -FREE, FREE)
    assert_allclose(found, least_squares(decay, START).x, rtol=1e-4)
