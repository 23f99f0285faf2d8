"""DemandNet's parts against hand calculations and independent implementations."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skcombine._core.data.calendar import easter_sundays
from skcombine.forecasters.demandnet import _network
from skcombine.forecasters.demandnet._forecasting import compute_means, forecast_quantiles, share_anchors
from skcombine.forecasters.demandnet._panel_arrays import Column, Grid, PanelArrays, Queries
from skcombine.forecasters.demandnet._v1._arrays import smooth_by_phase
from skcombine.forecasters.demandnet._v1._context import Context
from skcombine.forecasters.demandnet._v1._decomposition import decompose
from skcombine.forecasters.demandnet._v1._linear_forecasts import make_linear_forecasts
from skcombine.forecasters.demandnet._v1._reader import Reader
from skcombine.forecasters.demandnet._v1._seasonal import estimate_seasons
from skcombine.forecasters.demandnet._v1._timeline import Cycle, Periods, Timeline
from skcombine.forecasters.demandnet._versions import VERSIONS

NETWORK = VERSIONS[1]


def dated_grid(n_rows, step_days, first_day=19_000, **arguments):
    days = first_day + step_days * np.arange(n_rows + 1)
    return Grid(n_rows, step_days=step_days, local_days=days, clock_offsets=np.zeros(n_rows + 1), **arguments)


def test_easter_falls_where_the_calendar_has_it():
    dates = easter_sundays(np.array([2000, 2019, 2024, 2038])).astype("datetime64[D]")
    assert list(dates.astype(str)) == ["2000-04-23", "2019-04-21", "2024-03-31", "2038-04-25"]


@pytest.mark.parametrize(
    ("step_days", "sp", "expected"),
    [
        (1 / 288, None, (288, 2016)),
        (1 / 24, 168, (24, 168)),
        (1, 365, (7, 364)),
        (1, 30, (1, 30)),
        (7, None, (1, 52)),
        (365.25, None, (1, 1)),
        (None, 48, (48, 336)),
        (None, None, (1, 1)),
    ],
)
def test_the_cycles_follow_the_step_and_sp(step_days, sp, expected):
    periods = Periods.of(Grid(10, sp, step_days))
    assert (periods.short, periods.long) == expected


def test_the_run_up_to_christmas_is_known_though_the_grid_ends_before_it():
    first = (pd.Timestamp("2022-12-01") - pd.Timestamp("1970-01-01")).days
    keys = Timeline.of(dated_grid(365 + 20, 1, first)).keys[1]
    assert keys[19] == keys[365 + 19] >= 0


def test_smoothing_by_phase_is_the_exponential_mean_of_pandas():
    values = np.random.default_rng(0).normal(size=40)
    values[[3, 17, 18]] = np.nan
    expected = pd.Series(values).groupby(np.arange(40) % 7).transform(lambda one: one.ewm(alpha=0.25).mean())
    assert_allclose(smooth_by_phase(values[None], 7, 0.75)[0], expected)


def test_a_clear_season_is_kept_beside_a_trend_and_noise_is_shrunk_away():
    rng, rows = np.random.default_rng(0), np.arange(72)
    pattern, cycles = rng.normal(size=12), [Cycle(rows + 0.5, 12, 4.0)]
    season = (pattern - pattern.mean())[rows % 12]
    assert_allclose(estimate_seasons((season + 0.02 * rows)[None, :60], cycles, 72)[0], season, atol=1e-9)
    noise = rng.normal(size=(200, 60))
    # The plain mean of five years has a standard deviation of about 1 / sqrt(5).
    assert estimate_seasons(noise, cycles, 72).std() < 0.4 / np.sqrt(5)


def test_the_regression_recovers_an_effect_whatever_the_level_does():
    rng = np.random.default_rng(0)
    is_on, level = (rng.random((1, 410)) < 0.3) * 1.0, 100 * np.exp(rng.normal(0, 0.01, 400).cumsum())
    y = level + 30 * is_on[:, :400]
    parts = decompose(PanelArrays(y, dated_grid(410, 1), 1, [Column(is_on, False)]), 400)
    slope = np.polyfit(is_on[0], parts.regression.effects[0, 0] * parts.units[0], 1)[0]
    assert slope == pytest.approx(30, rel=0.03)
    assert parts.regression.r_squared[0, 0] > 0.9


def test_the_linear_forecast_of_an_autoregression_is_the_textbook_one():
    rng, values = np.random.default_rng(0), np.zeros((400, 200))
    for row in range(1, 200):
        values[:, row] = 0.6 * values[:, row - 1] + rng.normal(size=400)
    parts = decompose(PanelArrays(100 + values, Grid(202), 1), 200)
    reader = Reader(Context(parts), Queries(np.arange(400), np.full(400, 200), np.full(400, 2)))
    forecasts, errors = (result[0] * parts.units for result in make_linear_forecasts(reader))
    assert np.polyfit(values[:, -1], forecasts, 1)[0] == pytest.approx(0.6**2, abs=0.07)
    assert errors.mean() == pytest.approx(np.sqrt(1 + 0.6**2), rel=0.15)


@pytest.mark.parametrize(
    "truth", [stats.norm(10, 2), stats.gamma(2), stats.lognorm(0.8)], ids=lambda one: one.dist.name
)
def test_the_mean_is_recovered_from_the_quantiles(truth):
    assert compute_means(truth.ppf(_network.LEVELS)) == pytest.approx(truth.mean(), rel=0.015)


@pytest.mark.parametrize("step_days", [1 / 24, 1, 7])
def test_many_origins_in_one_call_equal_each_alone_and_see_nothing_later(step_days):
    rng = np.random.default_rng(0)
    values, prices = rng.gamma(5, size=(3, 300)), rng.uniform(1, 2, (3, 330))
    panel = PanelArrays(values, dated_grid(330, step_days, holidays={19_005: "a day off"}), 3, [Column(prices, False)])
    queries = Queries(np.array([0, 1, 2, 0]), np.array([200, 200, 213, 300]), np.array([1, 9, 4, 2]))
    for anchors in (queries.origins, share_anchors(queries.origins, 1000)):
        together = forecast_quantiles(NETWORK, NETWORK.parameters, panel, queries, anchors)
        for place, origin in enumerate(queries.origins):
            chosen, known = np.array([place]), panel.cut(0, origin, 330)
            alone = forecast_quantiles(NETWORK, NETWORK.parameters, known, queries.select(chosen), anchors[chosen])
            assert_allclose(alone[0], together[place], rtol=1e-5)


def test_shared_anchors_lie_at_most_an_eighth_before_their_origins():
    origins = np.arange(1, 5000)
    anchors = share_anchors(origins, 800)
    assert (origins - anchors <= np.minimum(anchors, 800) // 8).all()
    assert (anchors <= origins).all()
    assert len(np.unique(anchors)) < 100


def test_a_rows_output_does_not_depend_on_its_place_in_the_batch():
    inputs = np.random.default_rng(0).normal(size=(300, len(NETWORK.parameters["input"])))
    whole = _network.run_network(NETWORK.parameters, inputs)
    for rows in (slice(0, 1), slice(37, 40), slice(127, 300)):
        assert_allclose(_network.run_network(NETWORK.parameters, inputs[rows]), whole[rows], atol=1e-11)
