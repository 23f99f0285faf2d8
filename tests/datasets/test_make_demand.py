"""The simulator's interface, and that each component leaves the mark that its name promises."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skcombine.datasets import make_demand
from skcombine.datasets._simulation._clock import Clock, draw_holidays
from skcombine.datasets._simulation._recipe import COMPONENTS, RECORDING_FAULTS, simulate
from skcombine.datasets._simulation._sampler import Sampler

FREQUENCIES = ["5min", "15min", "h", "4h", "D", "B", "W", "2W", "SMS", "MS", "ME", "4-4-5", "QS", "YS", None]


def only(*names, n_series=1, n_periods=400, freq="D", seed=0, **arguments):
    """Simulate with these components and no others, as a table with a column for each series."""
    others = [name for name in COMPONENTS if name not in names]
    result = make_demand(n_series, n_periods, freq, include=names, exclude=others, random_state=seed, **arguments)
    return result["demand"].unstack("series")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("freq", FREQUENCIES)
@pytest.mark.parametrize("n_periods", [1, 3, 90])
def test_a_panel_is_complete_and_finite_at_every_frequency(freq, n_periods):
    for seed in range(6):
        y, X = make_demand(3, n_periods, freq, covariates=True, random_state=seed)
        assert y.shape == (3 * n_periods, 1)
        assert np.isfinite(y["demand"]).all()
        assert X.index.equals(y.index)
        assert X.shape[1] > 0
        assert X.notna().all(axis=None)


def test_the_seed_decides_the_panel():
    first, again, other = (make_demand(4, 60, "W", random_state=seed) for seed in (1, 1, 2))
    pd.testing.assert_frame_equal(first, again)
    assert not np.allclose(first, other)


def test_undated_rows_are_numbered_and_retail_periods_are_whole_weeks():
    assert list(make_demand(1, 3, None).index.get_level_values("time")) == [0, 1, 2]
    starts = make_demand(1, 7, "4-5-4").index.get_level_values("time")
    assert list(np.diff(starts) // pd.Timedelta(weeks=1)) == [4, 5, 4, 4, 5, 4]


@pytest.mark.parametrize("name", [name for name in COMPONENTS if name not in ("noise", "counts")])
def test_every_component_changes_the_values_or_the_covariates(name):
    freq = "h" if COMPONENTS[name].probabilities[0] else "D" if COMPONENTS[name].probabilities[1] else "MS"
    # These components act only on what another one has made.
    needs = {"days_of_rest": "weekly_season", "absent_closures": "opening_hours", "late_starts": "launches"}
    base = [needs.get(name, "noise")]

    def run(names, seed):
        others = [other for other in COMPONENTS if other not in names]
        count = 9000 if freq == "h" else 60
        clock = Clock.from_timestamps(pd.date_range("2020-01-06", periods=count + 1, freq=freq))
        rng = np.random.default_rng(seed)
        demand = simulate(rng, 3, clock, draw_holidays(rng, clock.days), names, others)
        return demand.values, list(demand.covariates)

    plain, changed = run(base, 0), run([*base, name], 0)
    assert not np.allclose(plain[0], changed[0]) or plain[1] != changed[1]


def test_without_components_demand_is_constant():
    assert only(n_series=3).nunique().tolist() == [1, 1, 1]


def test_a_step_in_level_does_not_go_on_growing():
    changes = np.diff(only("level_steps", n_series=20), axis=0) != 0
    assert 0 < changes.sum(axis=0).mean() < 6


def test_opening_hours_follow_the_local_clock_through_a_clock_change():
    y = only("opening_hours", n_periods=24 * 28, freq="h", start="2024-03-18", tz="Europe/Berlin").iloc[:, 0]
    assert (y > 0).groupby(y.index.hour).nunique().max() == 1
    assert (y[y.index.hour == 3] == 0).all()
    assert (y[y.index.hour == 13] > 0).all()


def test_the_sun_ignores_a_clock_change():
    y = only("solar_output", n_series=8, n_periods=24 * 28, freq="h", start="2024-03-17", tz="Europe/Berlin").sum(
        axis=1
    )
    before, after = y[:"2024-03-30"], y["2024-04-01":]
    noons = [np.average(part.index.hour, weights=part) for part in (before, after)]
    assert noons[1] - noons[0] == pytest.approx(1, abs=0.35)


def test_a_closure_comes_back_on_the_same_date():
    y = only("yearly_closures", n_periods=365 * 3, holidays=[]).iloc[:, 0]
    closed = y.index[y == 0]
    assert len(closed) == 3
    assert closed.strftime("%m-%d").nunique() == 1


def test_a_run_up_moves_with_easter():
    easters, found = pd.to_datetime(["2020-04-12", "2021-04-04", "2022-04-17"]), 0
    for seed in range(8):
        y = only("run_ups", n_periods=365 * 3, holidays=[], seed=seed).iloc[:, 0]
        eves = y[easters - pd.Timedelta(days=1)] / y.median()
        assert_allclose(eves, eves.iloc[0])
        found += abs(eves.iloc[0] - 1) > 0.02
    assert found >= 2


def test_standing_orders_come_at_a_fixed_interval():
    y = only("standing_orders", n_periods=120, freq="MS").iloc[:, 0].to_numpy()
    assert np.gcd.reduce(np.diff(np.flatnonzero(y == y.max()))) > 1


def test_promotions_lift_demand():
    lifts = []
    for seed in range(8):
        y, X = make_demand(5, 200, "W", covariates=True, exclude=["negative_values"], random_state=seed)
        relative = y["demand"] / y["demand"].groupby("series").transform("mean")
        if "promotion" in X:
            lifts.append(relative[X["promotion"] == 1].mean() / relative[X["promotion"] == 0].mean())
    assert np.median(lifts) > 1.2


def test_some_series_are_new_or_negative_and_only_requested_faults_appear():
    launched = only("launches", "late_starts", n_series=30)
    assert 3 < launched.iloc[0].isna().sum() < 27
    assert launched.iloc[-1].notna().all()
    assert (only("negative_values", "fluctuations", n_series=10, freq="h") < 0).any(axis=None)
    assert set(RECORDING_FAULTS) < set(COMPONENTS)
    assert make_demand(5, 300, "D", include=["gaps"], random_state=0)["demand"].isna().any()


@pytest.mark.parametrize("shared", [0.0, 0.8])
def test_series_of_one_category_share_the_stated_part_of_a_process(shared):
    sampler = Sampler(np.random.default_rng(0), 12, 20_000)
    paths = sampler.draw_autoregression(2, shared)
    is_pair = (sampler.category[:, None] == sampler.category) & ~np.eye(12, dtype=bool)
    assert_allclose(np.corrcoef(paths)[is_pair], shared, atol=0.06)
    assert_allclose(paths.std(axis=1), 1, atol=0.05)
    assert np.corrcoef(paths[0, 2:], paths[0, :-2])[0, 1] == pytest.approx(0.5, abs=0.04)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n_series": 0}, "n_series must be a whole number"),
        ({"freq": "fortnightly"}, "Pass a frequency of pandas"),
        ({"freq": "s"}, "from a minute to a year"),
        ({"n_series": 10**6, "n_periods": 10**9}, "at most 50,000,000 values"),
        ({"include": ["sunshine"]}, "Each name in include must be one of"),
        ({"include": ["opening_hours"]}, "does not exist at freq='D'"),
        ({"include": ["trend"], "exclude": ["trend"]}, "in both include and exclude"),
    ],
)
def test_bad_arguments_are_refused_with_the_remedy(arguments, message):
    with pytest.raises(ValueError, match=message):
        make_demand(**{"n_series": 2, "n_periods": 10, "freq": "D"} | arguments)
