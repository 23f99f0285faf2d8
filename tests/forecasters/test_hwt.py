import calendar

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sktime.split import ExpandingWindowSplitter

from skcombine import Combiner, HWTForecaster
from skcombine.forecasters.hwt import _maths as hwt
from skcombine.forecasters.hwt import _maths_search as hwt_search

QUICK = {"population": 64, "generations": 4}
FOUR = ("day", "week", "month", "year")


def load(start="2023-01-02", days=84, freq="h", tz=None, noise=0.5, seed=0):
    index = pd.date_range(start, pd.Timestamp(start) + pd.Timedelta(days=days), freq=freq, tz=tz, inclusive="left")
    shape = 100 + 15 * np.sin(2 * np.pi * index.hour / 24) - 12 * (index.day_of_week == 6)
    return pd.Series(shape + np.random.default_rng(seed).normal(0, noise, len(index)), index=index)


def keys(timestamp, row, cycles):
    """Each cycle's place, from the standard library's calendar."""
    _, week, weekday = timestamp.isocalendar()
    days_left = calendar.monthrange(timestamp.year, timestamp.month)[1] - timestamp.day
    named = {"day": (), "week": weekday, "month": days_left, "year": (min(week, 52), weekday)}
    return [(cycle, named[cycle], timestamp.hour) if cycle in named else (cycle, row % cycle) for cycle in cycles]


def plain_loop(model, y, horizon):
    """The smoothing equations as the paper writes them, from the model's starting state."""
    fitted, p, cycles = model._model, model.params_, model.cycles_
    index = pd.date_range(y.index[0], periods=len(y) + horizon, freq=y.index.freq)
    places = [keys(timestamp, row, cycles) for row, timestamp in enumerate(index)]
    seasons = {}
    for row_keys, slots in zip(places, fitted.slots(model._history, 0, len(index)), strict=True):
        seasons |= {key: fitted.unit * fitted.initial.table[slot] for key, slot in zip(row_keys, slots, strict=True)}
    level, trend, error, scale = fitted.unit * fitted.initial.scalars[:4] + [fitted.centre, 0, 0, 0]
    predictions = []
    for value, row_keys in zip(y, places, strict=False):
        total = sum(seasons[key] for key in row_keys)
        predictions.append(level + trend + total + p["phi"] * error)
        if np.isnan(value):
            level, error = level + trend, p["phi"] * error
            continue
        surprise, reach = value - level - trend - total, 4 * scale if model.equations == "robust" else np.inf
        error = np.clip(surprise, min(error, 0) - reach, max(error, 0) + reach)
        taught = value - surprise + np.clip(surprise, -p["clip"] * scale, p["clip"] * scale)
        scale += (abs(surprise) - scale) * fitted.memory
        inner = taught - total - (trend if model.equations == "paper" else 0)
        new_level = p["alpha"] * inner + (1 - p["alpha"]) * (level + trend)
        for key in row_keys:
            gamma = p["gamma"][key[0]]
            seasons[key] = gamma * (taught - level - trend - (total - seasons[key])) + (1 - gamma) * seasons[key]
        level, trend = new_level, p["beta"] * (new_level - level) + (1 - p["beta"]) * trend
    for h, row_keys in enumerate(places[len(y) :], 1):
        predictions.append(level + h * trend + sum(seasons[key] for key in row_keys) + p["phi"] ** h * error)
    return np.array(predictions)


@pytest.mark.parametrize(
    ("params", "y"),
    [
        ({"cycles": FOUR, "trend": True}, load("2019-01-07", 760, "6h")),  # a leap day and a 53rd week
        ({"cycles": FOUR, "equations": "paper"}, load("2019-01-07", 760, "6h")),
        ({"cycles": ("day", "week"), "equations": "taylor"}, load("2023-03-01", 250, tz="Europe/London")),
        ({"cycles": (5, 7, 24), "clip": 1.0}, load(days=20)),
    ],
)
def test_kernel_equals_a_plain_loop(params, y):
    y = y.mask(np.random.default_rng(1).random(len(y)) < 0.03)
    model = HWTForecaster(**params, **QUICK).fit(y)
    assert_allclose(model.predict(np.arange(1 - len(y), 301)), plain_loop(model, y, 300), rtol=1e-8)


@pytest.mark.parametrize("paper", [False, True])
def test_vector_lanes_equal_the_scalar_kernel(paper):
    rng = np.random.default_rng(0)
    y = np.where(rng.random(500) < 0.05, np.nan, rng.normal(size=500))
    slots = np.column_stack([np.arange(500) % 5, 5 + np.arange(500) % 12]).astype(np.int32)
    data = (y, y, slots, rng.normal(size=17), np.array([0.1, 0.01, 0.0, 1.0]))
    origins = np.arange(20, 500, 7)
    problem = hwt_search.Problem(*data, 0.02, paper, origins, 15)
    candidates = rng.random((hwt.LANES, 6)) * [0.3, 0.02, 1, 4, 0.3, 0.3]
    expected = [np.nansum(np.abs(hwt.horizon_errors(*data, p, 0.02, paper, origins, 15))) for p in candidates]
    assert_allclose(
        problem.losses(candidates, hwt_search.scratch_space(problem)) * len(origins) * 15, expected, rtol=1e-4
    )


@pytest.mark.parametrize("horizon", [24, 48, 168, 336])
def test_horizons_of_exactly_one_and_two_periods(horizon):
    y = load(noise=0)
    assert_allclose(HWTForecaster(**QUICK).fit(y[:-horizon], fh=horizon).predict(), y[-horizon:], atol=1e-6)


def test_periods_that_do_not_nest():
    rows = np.arange(400)
    y = pd.Series(np.random.default_rng(0).normal(size=7)[rows % 7] + np.sin(rows % 11))
    assert_allclose(HWTForecaster(cycles=(7, 11), **QUICK).fit(y[:-77]).predict(77), y[-77:], atol=1e-3)


@pytest.mark.parametrize("month", ["2023-02", "2024-02", "2024-04", "2024-07"])
def test_planted_month_end_effect_is_recovered_in_each_month_length(month):
    y = load("2021-01-04", 1320, "6h")
    y += 20 * y.index.is_month_end
    last = pd.Period(month).end_time.normalize()
    train = y[: last - pd.Timedelta(days=3, hours=1)]
    errors = {
        cycles: HWTForecaster(cycles, **QUICK).fit(train).predict(20) - y[len(train) :][:20]
        for cycles in (FOUR[:2], FOUR[:3])
    }
    assert errors[FOUR[:3]].abs().max() < 3
    assert errors[FOUR[:2]][f"{last:%Y-%m-%d}"].mean() < -15


def test_yearly_cycle_does_not_drift_over_leap_years():
    index = pd.date_range("2000-01-01", "2024-12-31", freq="D")
    y = pd.Series(
        100 + 30 * np.cos(2 * np.pi * index.day_of_year / 365.25) - 10 * (index.day_of_week == 6), index=index
    )
    assert np.abs(HWTForecaster(**QUICK).fit(y[:"2023"], fh=366).predict() - y["2024"]).max() < 3


@pytest.mark.parametrize(("day", "rows"), [("2023-03-26", 23), ("2023-10-29", 25)])
def test_cycles_follow_the_local_clock(day, rows):
    y = load("2023-01-02", 310, tz="Europe/London", noise=0)
    train = y[y.index < pd.Timestamp(day, tz="Europe/London")]
    forecast = HWTForecaster(("day", "week"), **QUICK).fit(train).predict(72)
    assert len(forecast[day]) == rows
    pd.testing.assert_series_equal(forecast, y[len(train) :][:72], atol=1e-6)


@pytest.mark.parametrize(
    ("days", "freq", "cycles"),
    [
        (3, "h", ("day",)),
        (30, "15min", FOUR[:2]),
        (200, "6h", FOUR[:3]),
        (728, "12h", FOUR),
        (800, "B", FOUR[1:]),
        (2000, "MS", ("year",)),
    ],
)
def test_default_cycles_are_those_that_the_data_supports(days, freq, cycles):
    assert HWTForecaster(**QUICK).fit(load(days=days, freq=freq)).cycles_ == cycles


@pytest.mark.parametrize(
    ("params", "y", "message"),
    [
        ({"cycles": FOUR}, load(), "at least 13104 points.*leave out the longest cycle"),
        ({"cycles": ["day"]}, load(freq="D"), "'day' cycle cannot be seen: rows are 1 days apart"),
        ({"cycles": ["week"]}, load().reset_index(drop=True), "integer index has no calendar"),
        ({"cycles": ["fortnight"]}, load(), "A cycle is one of"),
        ({"holidays": "XX"}, load(), "not a code that the holidays package knows"),
        ({"holidays": ["03/04/2023"]}, load(), "'03/04/2023', which is not a date"),
        ({"gamma": [0.1]}, load(), r"for each of \['day', 'week'\]"),
        ({"beta": 0.1}, load(), "Set trend=True"),
        ({"alpha": 0.9, "gamma": [0.7, 0.7]}, load(), "diverge"),
        ({"alpha": 0.9, "gamma": [0.7, 0.7], "phi": 0.5, "clip": 2.0}, load(), "diverge"),
    ],
)
def test_what_cannot_work_is_refused(params, y, message):
    with pytest.raises(ValueError, match=message):
        HWTForecaster(**params, **QUICK).fit(y)


def test_the_papers_parameters_diverge_unless_beta_is_zero():
    y, model = (
        load(days=728, freq="30min"),
        HWTForecaster(FOUR, equations="paper", alpha=0.01, gamma=(0.04, 0.1, 0.032, 0.01)),
    )
    with pytest.raises(ValueError, match="diverge"):
        model.set_params(beta=0.25).fit(y)
    assert model.set_params(beta=0.0).fit(y).predict(48).between(60, 130).all()


def test_search_is_seeded_independent_of_threads_and_repeatable_from_its_result(capsys):
    y = load() + np.random.default_rng(3).normal(0, 0.2, 84 * 24).cumsum()
    one, two = HWTForecaster(n_jobs=1).fit(y), HWTForecaster(n_jobs=2, progress=True).fit(y)
    assert one.params_ == two.params_
    assert "HWT search: 100%" in capsys.readouterr().err
    assert_array_equal(HWTForecaster(**one.params_).fit(y).predict(24), one.predict(24))
    assert HWTForecaster(gamma={"week": 0.25}, **QUICK).fit(y).params_["gamma"]["week"] == 0.25


def test_trend_and_log_forms():
    y = load(noise=0)
    rising, growing = y + 0.02 * np.arange(len(y)), y * 1.0005 ** np.arange(len(y))
    assert_allclose(HWTForecaster(trend=True).fit(rising[:-168]).predict(168), rising[-168:], rtol=2e-3)
    assert_allclose(HWTForecaster(trend=True, log=True).fit(growing[:-168]).predict(168), growing[-168:], rtol=2e-3)


class TestHolidays:
    dates = pd.to_datetime(["2023-02-08", "2023-03-02", "2023-03-21", "2023-04-12", "2023-04-26"])
    ordinary = load(days=125)
    y = ordinary - 30 * ordinary.index.normalize().isin(dates)

    @pytest.mark.parametrize("fill", ["forecast", "last_week"])
    def test_they_do_not_pollute_the_states(self, fill):
        absurd = self.y.mask(self.y.index.normalize().isin(self.dates), 1e4)
        params = {"alpha": 0.1, "gamma": (0.2, 0.2), "phi": 0.5, "equations": "taylor", "holiday_effects": False}
        model = HWTForecaster(holidays=self.dates, holiday_fill=fill, **params)
        assert_allclose(model.clone().fit(absurd).predict(168), model.fit(self.y).predict(168), atol=1e-6)

    def test_last_week_fill_equals_replacing_by_hand(self):
        on_holiday = self.y.index.normalize().isin(self.dates)
        by_hand = self.y.mask(on_holiday, self.y.shift(168))
        model = HWTForecaster(alpha=0.1, gamma=(0.2, 0.2), phi=0.5, equations="taylor", holiday_effects=False)
        imputed = model.clone().set_params(holidays=self.dates, holiday_fill="last_week").fit(self.y[:2000])
        expected = model.fit(by_hand[:2000]).update(by_hand[2000:], update_params=False).predict(168)
        assert_allclose(imputed.update(self.y[2000:], update_params=False).predict(168), expected)

    def test_they_are_forecast_from_earlier_ones(self):
        train, day = self.y[:"2023-04-25"], self.y["2023-04-26"]
        model = HWTForecaster(holidays=self.dates, **QUICK).fit(train)
        assert np.abs(model.predict(24) - day).mean() < 5
        assert np.abs(model.update(day[:10], update_params=False).predict(14) - day[10:]).mean() < 5
        assert np.abs(model.set_params(holiday_effects=False).fit(train).predict(24) - day).mean() > 25

    def test_stream_equals_batch_across_a_holiday(self):
        batch, stream = (HWTForecaster(holidays=self.dates, **QUICK).fit(self.y[:"2023-04-09"]) for _ in range(2))
        new = self.y["2023-04-10":"2023-04-14"]
        for start in range(0, len(new), 7):
            stream.update(new[start : start + 7], update_params=False)
        assert_allclose(stream.predict(400), batch.update(new, update_params=False).predict(400))

    def test_country_code_calendar_and_dates_agree(self):
        import holidays

        y = load("2023-01-02", 118)
        named = dict(holidays.country_holidays("SG", years=2023, language="en_US"))
        named = {day: name.partition(" (")[0] for day, name in named.items()}
        code, dates, lazy = (HWTForecaster(holidays=given, **QUICK).fit(y) for given in ("SG", named, holidays.SG()))
        assert_allclose(code.predict(48), dates.predict(48))
        assert lazy.params_ == code.params_

    @pytest.mark.parametrize("log", [False, True])
    def test_components_add_up(self, log):
        parts = HWTForecaster(holidays=self.dates, log=log, **QUICK).fit(self.y).components_
        assert list(parts) == ["level", "trend", "day", "week", "error_term", "holiday", "residual"]
        assert_allclose(parts.sum(axis=1), np.log(self.y) if log else self.y)
        assert parts["holiday"]["2023-04-27":].abs().max() < 1e-9
        assert parts["holiday"]["2023-04-26"].mean() < (-0.25 if log else -22)


def test_intervals_cover():
    y = load(days=200, noise=1) + np.random.default_rng(3).normal(0, 0.3, 200 * 24).cumsum()
    model, hits = HWTForecaster(("day", "week"), **QUICK).fit(y[: 24 * 100]), []
    for start in range(24 * 100, len(y), 24):
        day, bounds = y[start : start + 24], model.predict_interval(24, coverage=0.8).to_numpy()
        hits.append(day.between(*bounds.T).mean())
        model.update(day, update_params=False)
    assert 0.73 < np.mean(hits) < 0.87


def test_backtest_in_a_combiner_is_one_pass(monkeypatch):
    searches, search = [], hwt_search.search
    monkeypatch.setattr(hwt_search, "search", lambda *args: searches.append(1) or search(*args))
    y, cv = load(), ExpandingWindowSplitter(fh=range(1, 25), initial_window=24 * 60, step_length=24)
    backtest = Combiner([("hwt", HWTForecaster(**QUICK))], cv=cv).fit(y).backtest_
    assert len(searches) == 2  # the first origin, and the whole series
    alone = HWTForecaster(**QUICK).fit(y[: 24 * 60], fh=24).update(y[24 * 60 : -24], update_params=False)
    assert_allclose(backtest.forecasts["hwt"][-24:], alone.predict())
