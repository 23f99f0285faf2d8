"""Timestamps continue as pandas itself continues them."""

import numpy as np
import pandas as pd
import pytest

import skcombine as sk


def check_continues(timestamps, cut):
    y = pd.Series(np.arange(len(timestamps), dtype=float), timestamps)
    model = sk.HoltForecaster().fit(y[:cut])
    assert list(model.predict(len(y) - cut).index) == list(timestamps[cut:])
    model.update(y[cut:-1])
    assert model.cutoff[0] == timestamps[-2]
    assert model.predict(timestamps[-1:]).iloc[0] == pytest.approx(len(y) - 1)


@pytest.mark.parametrize(
    ("zone", "start"),
    [("America/Santiago", "2023-08-20"), ("America/Santiago", "2023-09-03 02:00"), ("America/Havana", "2023-10-20")],
)
@pytest.mark.parametrize("cut", [10, 20])
@pytest.mark.parametrize("keeps_freq", [True, False])
def test_days_whose_midnight_is_skipped_or_repeated(zone, start, cut, keeps_freq):
    hours = pd.date_range(start, periods=24 * 30, freq="h", tz=zone)
    timestamps = hours[~pd.Index(hours.date).duplicated()]
    timestamps = (
        timestamps.delete(0).insert(0, timestamps[0] - pd.Timedelta(hours=1)) if timestamps[0].hour == 2 else timestamps
    )
    if keeps_freq and zone == "America/Santiago" and timestamps[0].hour == 0:
        timestamps = pd.Series(0, hours).resample("D").sum().index
    check_continues(timestamps, cut)


@pytest.mark.parametrize("start", ["2020-01-31", "2020-01-15", "2019-08-30"])
@pytest.mark.parametrize("offset", [pd.DateOffset(months=1), pd.DateOffset(months=3), pd.DateOffset(years=1, days=2)])
def test_offsets_that_pandas_applies_step_by_step(start, offset):
    check_continues(pd.date_range(start, periods=30, freq=offset), 26)


@pytest.mark.parametrize("start", ["1659-01-01", "2300-01-01"])
@pytest.mark.parametrize("freq", ["D", "h", "MS", "B"])
def test_dates_that_nanoseconds_cannot_hold(start, freq):
    timestamps = pd.date_range(pd.Timestamp(start).as_unit("us"), periods=40, freq=freq, unit="us")
    check_continues(timestamps, 30)
    assert len(sk.AutoCombiner().fit(pd.Series(np.arange(40.0), timestamps)).predict(2)) == 2
