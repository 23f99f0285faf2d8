"""The quick ways to a series' local clock and calendar, against pandas."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from skcombine._core.data.axis import TimeAxis
from skcombine._core.data.calendar import Calendar
from skcombine.forecasters.hwt._cycles import Cycles


@pytest.mark.parametrize("zone", [None, "Europe/London"])
@pytest.mark.parametrize("unit", ["s", "ns"])
@pytest.mark.parametrize("freq", ["30min", "h", "D", "2D", "W-FRI", "2W-SUN"])
def test_the_local_clock_is_pandas(freq, unit, zone):
    index = pd.date_range("1965-03-01 09:00", periods=5000, freq=freq, tz=zone, unit=unit)
    axis, expected = TimeAxis.of(index), index.tz_localize(None).as_unit("us").asi8
    for start, stop in ((0, 5000), (3, 9), (2040, 2048), (2047, 4097)):
        assert_array_equal(axis.local_clock(start, stop), expected[start:stop])
    assert_array_equal(axis.locate(index[::7], "y"), np.arange(5000)[::7])


def test_shared_blocks_give_each_row_its_hour_and_weekday():
    index = pd.date_range("2024-03-01", periods=3000, freq="h", tz="Europe/London")
    cycles, axis = Cycles(("day", "week"), 1 / 24, 24), TimeAxis.of(index)
    expected = np.column_stack([index.hour, 24 + 24 * index.day_of_week + index.hour])
    for start, stop in ((0, 3000), (1020, 1030), (1024, 2048), (0, 3000)):
        assert_array_equal(found := cycles.slots(axis, start, stop, None), expected[start:stop])
        found[:] = -1  # which must not reach the next caller


def test_holidays_are_found_among_days_in_any_order():
    calendar = Calendar.of(["1969-12-31", "1970-01-03", "1971-01-01"], range(1969, 1971))
    assert calendar.is_holiday(np.array([2, -1, 0, 2, 5])).tolist() == [True, True, False, True, False]
