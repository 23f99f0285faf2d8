"""Holt-Winters-Taylor smoothing with any number of cycles."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from skcombine._core.data.arrays import Floats, Ints, magnitude, root_mean_square
from skcombine._core.data.calendar import Calendar, Holidays
from skcombine._core.data.history import History
from skcombine._core.data.seasons import Season
from skcombine._core.model.base import Model
from skcombine._core.model.capabilities import InputCapabilities, MemberCapabilities
from skcombine._core.runtime.checks import RandomState, check_choice, check_integer, check_jobs, check_number, generator
from skcombine._core.runtime.progress import progress_bar
from skcombine._core.runtime.threads import kernel_threads
from skcombine._sktime.forecaster import Forecaster, fitted_attribute
from skcombine.forecasters.hwt import _maths as hwt
from skcombine.forecasters.hwt import _maths_genetic as genetic
from skcombine.forecasters.hwt import _maths_search as hwt_search
from skcombine.forecasters.hwt._cycles import Cycle, Cycles, check_cycles
from skcombine.forecasters.hwt._model import HWTModel, State
from skcombine.preparation.outliers._filtered_forecaster import OutlierFilteredForecaster

_SCALARS = ("alpha", "beta", "phi", "clip")
# The search reads only the latest rows: _SEARCH_REPEATS repeats of the longest cycle or _SEARCH_ROWS rows, whichever is
# more. Older data would add cost to the search, and little else.
_SEARCH_REPEATS = 5
_SEARCH_ROWS = 50_000
# One reading can enlarge or reverse the AR(1) error term by at most this many recent mean absolute errors.
_ERROR_TERM_REACH = 4.0


class HWTForecaster(OutlierFilteredForecaster):
    """Holt-Winters-Taylor smoothing of a level and any number of cycles, for load forecasting.

    With "day", "week", "month" and "year" as its cycles, this is Wu's fourfold seasonal model. Parameters that are left
    at None are chosen by a genetic algorithm and then a local search, which minimise the absolute error over the
    forecast horizon. NaN is allowed in y, and a series that was never negative is not forecast below zero.
    ``update(update_params=False)`` costs the same however long the history is.

    Parameters
    ----------
    cycles : sequence of "day", "week", "month", "year" or int, optional
        Named cycles follow the index's local clock; the month is counted back from its last day, and
        the year in ISO weeks. An int is a period in rows. None takes every named cycle that the data supports. For
        that, "day" needs two days of history, "week" two weeks, "month" six months and "year" 104 weeks.
    holidays : str, list, dict of date to name, or DataFrame, optional
        A code for the ``holidays`` package, such as "SG" or "AU-VIC"; a list of codes; the dates themselves, past and
        future; or Prophet's table of holidays. The values on holidays are not used to update the states.
    random_state : int, generator or None, default=0
    trend : bool, default=False
    ar : bool, default=True
        Whether to use Taylor's AR(1) error term, which adds ``phi ** h`` times the latest error to the forecast of
        step h.
    log : bool, default=False
        Model the logarithm, which makes the cycles multiplicative.
    equations : {"robust", "taylor", "paper"}, default="robust"
        "taylor" is the textbook form. "robust" also estimates ``clip``. "paper" is Wu's
        exact form, which has a trend and no error term, whatever ``trend`` and ``ar`` say.
    holiday_fill : {"forecast", "last_week"}, default="forecast"
        The values that update the states in place of a holiday's: the model's own forecast, or the value at the same
        time a week earlier.
    holiday_effects : bool, default=True
        Whether to forecast holidays, and the days around them, from earlier holidays. If False, they are forecast as
        ordinary days.
    horizon : int, optional
        The number of steps over which the fit minimises the error. None takes the ``fh`` given to ``fit``, or else the
        length of the shortest cycle.
    alpha, beta, phi : float in [0, 1], optional
        The smoothing parameters of the level and the trend, and the AR(1) coefficient of the error term.
    gamma : sequence or dict by cycle, optional
        The smoothing parameter of each cycle. Give None, for one cycle or for all, to have the parameter estimated.
    clip : float, optional
        Before an error updates the states, it is clipped at this many times the recent mean absolute error.
    population, generations : int, default=128, 8
        The genetic algorithm's population size and number of generations. The population is rounded up to a multiple
        of 64.
    n_jobs : int, default=-1
        The number of threads for the search. Results do not depend on this number.
    progress : bool, default=False
        Show a progress bar.
    outliers : {"auto", "keep"}, default="auto"
        "auto" treats outliers as missing, except under the paper's equations; see ``AnomalyScreen``.

    Attributes
    ----------
    cycles_ : tuple
    params_ : dict
        ``alpha``, ``beta``, ``phi``, ``clip`` and ``gamma``, in a form that the constructor accepts.
    components_ : DataFrame
        The level, the trend, each cycle, the error term, the holiday effect and the residual at each row. The columns
        add up to y, or to its logarithm if ``log=True``.
    anomalies_ : DataFrame

    References
    ----------
    Taylor (2003, 2010) for the cycles and the error term, and Wu (2018) for the fourfold form.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcombine import HWTForecaster
    >>> hours = pd.date_range("2024-01-01", periods=24 * 28, freq="h")
    >>> load = pd.Series(100 + 20 * (hours.hour >= 1) - 10 * (hours.day_of_week == 6), index=hours)
    >>> model = HWTForecaster().fit(load)
    >>> model.cycles_, model.predict(fh=[1, 2]).round().tolist()
    (('day', 'week'), [100.0, 120.0])
    """

    _tags = {
        "capability:pred_int": True,
        "capability:random_state": True,
        "property:randomness": "derandomized",
    }
    _input = InputCapabilities(gaps="skipped", blank_start=True)
    _as_member = MemberCapabilities(one_pass=True)
    _smaller_model = "leave out the longest cycle"

    cycles_ = fitted_attribute("cycles.names")

    def __init__(
        self,
        cycles: Sequence[Cycle] | None = None,
        holidays: Holidays = None,
        random_state: RandomState = 0,
        trend: bool = False,
        ar: bool = True,
        log: bool = False,
        equations: str = "robust",
        holiday_fill: str = "forecast",
        holiday_effects: bool = True,
        horizon: int | None = None,
        alpha: float | None = None,
        beta: float | None = None,
        gamma: Sequence[float | None] | Mapping[Cycle, float | None] | None = None,
        phi: float | None = None,
        clip: float | None = None,
        population: int = 128,
        generations: int = 8,
        n_jobs: int | None = -1,
        progress: bool = False,
        outliers: str = "auto",
    ) -> None:
        self.cycles = cycles
        self.holidays = holidays
        self.random_state = random_state
        self.trend = trend
        self.ar = ar
        self.log = log
        self.equations = equations
        self.holiday_fill = holiday_fill
        self.holiday_effects = holiday_effects
        self.horizon = horizon
        self.alpha = alpha
        self.beta = beta
        self.gamma = gamma
        self.phi = phi
        self.clip = clip
        self.population = population
        self.generations = generations
        self.n_jobs = n_jobs
        self.progress = progress
        self.outliers = outliers
        super().__init__()

    def _switched_off(self) -> dict[str, tuple[float, str]]:
        """Return each parameter that the chosen form does not use, with its fixed value and how to turn it on."""
        paper, off = self.equations == "paper", {}
        if self.equations != "robust":
            off["clip"] = (np.inf, 'equations="robust"')
        if paper or not self.ar:
            off["phi"] = (0.0, "ar=True and other equations than the paper's")
        if not (paper or self.trend):
            off["beta"] = (0.0, "trend=True")
        return off

    def _check_params(self) -> None:
        for name in ("trend", "ar", "log", "holiday_effects", "progress"):
            check_choice(name, getattr(self, name), (False, True))
        check_choice("equations", self.equations, ("robust", "taylor", "paper"))
        check_choice("outliers", self.outliers, ("auto", "keep"))
        check_choice("holiday_fill", self.holiday_fill, ("forecast", "last_week"))
        for name in ("alpha", "beta", "phi"):
            check_number(name, getattr(self, name), 0, 1, optional=True)
        check_number("clip", None if self.clip == np.inf else self.clip, ends="()", optional=True)
        check_integer("horizon", self.horizon, optional=True)
        check_integer("population", self.population, 1, 65_536)
        check_integer("generations", self.generations)
        check_jobs(self.n_jobs)
        if self.cycles is not None:
            check_cycles(self.cycles)
        for name, (value, remedy) in self._switched_off().items():
            if getattr(self, name) not in (None, value):
                raise ValueError(
                    f"{name} is given, but this form of the model has none. Set {remedy}, or leave it out."
                )

    def _min_points(self, history: History, steps: Ints) -> int:
        cycles = Cycles.of(history, self.cycles)
        return max([6, *(cycles.rows_needed(name) for name in cycles.names if self.cycles is not None)])

    def _season(self, history: History) -> Season:
        counted = [
            cycle for cycle in check_cycles(() if self.cycles is None else self.cycles) if isinstance(cycle, int)
        ]
        return Season.counted(min(counted), max(counted)) if counted else Season.of(history.axis)

    def _learn(self, history: History, steps: Ints) -> Model:
        if self.equations == "paper":
            # The paper's method runs exactly as published, with no outlier detection and no floor at zero.
            return Forecaster._learn(self, history, steps)
        return super()._learn(history, steps)

    def _fixed_parameters(self, cycles: Cycles) -> Floats:
        """Return the parameter vector, with NaN for each parameter that the search is to choose."""
        gammas: Any = [None] * len(cycles.names) if self.gamma is None else self.gamma
        if isinstance(gammas, Mapping) and set(gammas) <= set(cycles.names):
            gammas = [gammas.get(name) for name in cycles.names]
        if isinstance(gammas, Mapping) or np.shape(gammas) != (len(cycles.names),):
            raise ValueError(f"gamma is {self.gamma!r}, but needs a value or None for each of {list(cycles.names)}.")
        for gamma in gammas:
            check_number("gamma", gamma, 0, 1, optional=True)
        off = self._switched_off()
        scalars = [off[name][0] if name in off else getattr(self, name) for name in _SCALARS]
        return np.minimum(np.array([*scalars, *gammas], dtype=float), hwt.NO_CLIP)

    def _blank_model(self, history: History) -> HWTModel:
        cycles, values = Cycles.of(history, self.cycles), history.logs() if self.log else history.y
        if self.holidays is not None and (cycles.step_days is None or cycles.step_days >= 2):
            raise ValueError("holidays needs an index of dates, daily or finer. Give y one, or leave holidays out.")
        known = values[~np.isnan(values)]
        if len(known) < 4:
            raise ValueError(f"y has only {len(known)} values that are not NaN, and needs at least 4. Give it more.")
        unit = root_mean_square(known - known.mean())
        return HWTModel(
            cycles,
            bool(self.log),
            float(known.mean()),
            unit if unit > 1e-12 * magnitude(known) else magnitude(known),
            Calendar.for_series(self.holidays, history),
            fill_from_last_week=self.holiday_fill == "last_week",
            learns_holidays=bool(self.holiday_effects),
            paper=self.equations == "paper",
        )

    def _estimate(self, history: History, steps: Ints) -> HWTModel:
        model = self._blank_model(history)
        cycles, count = model.cycles, len(history)
        y, scored, slots = model.taught_values(history), model.ordinary_values(history), model.slots(history, 0, count)
        if np.isnan(scored).all():
            raise ValueError("Every known value of y is on a holiday. Check the dates in holidays.")
        parameters = self._fixed_parameters(cycles)
        form = (bool(self.trend), self.equations == "robust")
        initial, warm_up = _start(cycles, scored, slots, *form)

        rows = max(_SEARCH_ROWS, _SEARCH_REPEATS * max(map(cycles.period, cycles.names), default=0))
        begin = max(count - rows, 0)
        state, first = _start(cycles, scored[begin:], slots[begin:], *form) if begin else (initial, warm_up)
        horizon = int(self.horizon or (steps[-1] if len(steps) else cycles.shortest))
        origins, horizon = _origins(count - begin, first, horizon, cycles.shortest)
        data = (y[begin:], scored[begin:], slots[begin:], state.table, state.scalars, model.memory, model.paper)
        problem = hwt_search.Problem(*data, origins, horizon)
        if np.isnan(parameters).any():
            parameters = self._search(problem, parameters)
        elif problem.diverges(np.tile(parameters, (hwt_search.LANES, 1)), hwt_search.scratch_space(problem))[0]:
            raise ValueError(_DIVERGES)
        rest_day = _rest_day(cycles, scored, slots)
        fitted = replace(
            model, parameters=parameters, initial=initial, state=initial, warm_up=warm_up, rest_day=rest_day
        )
        return fitted.advance(history)

    def _search(self, problem: hwt_search.Problem, fixed: Floats) -> Floats:
        bar = progress_bar(self.generations + genetic.POLISH_ROUNDS, "HWT search") if self.progress else None
        settings = (self.population, self.generations, generator(self.random_state), kernel_threads(self.n_jobs))
        try:
            parameters, loss = hwt_search.search(problem, fixed, *settings, lambda: bar is not None and bar.update())
        finally:
            if bar is not None:
                bar.close()
        if not np.isfinite(loss):
            raise ValueError(_DIVERGES)
        return parameters

    @property
    def params_(self) -> dict[str, object]:
        model = self._model
        values = np.where(model.parameters >= hwt.NO_CLIP, np.inf, model.parameters).tolist()
        gamma = dict(zip(model.cycles.names, values[hwt.GAMMAS :], strict=True))
        return {**dict(zip(_SCALARS, values, strict=False)), "gamma": gamma}

    @property
    def components_(self) -> pd.DataFrame:
        model, history = self._model, self._shown()
        names = ["level", "trend", *map(str, model.cycles.names), "error_term"]
        table = pd.DataFrame(model.components(history), index=history.index(), columns=names)
        link = np.log if model.log else np.asarray
        predicted = link(model.fitted(history))
        if model.holidays is not None:
            table["holiday"] = predicted - table.sum(axis=1)
        return table.assign(residual=link(history.y) - predicted)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, object]]:
        quick = {"cycles": (2, 3), "population": 64, "generations": 2}
        return [quick, {"cycles": (4,), "equations": "taylor", "alpha": 0.2, "gamma": (0.1,), "phi": 0.5}]


_DIVERGES = (
    "The given parameters make the recursion diverge: it is unstable. Lower beta, keep alpha plus the gammas "
    "below 2, or leave them at None to be estimated."
)


def _start(cycles: Cycles, y: Floats, slots: Ints, sloped: bool, bounded: bool) -> tuple[State, int]:
    """Return the state before the first row, and the number of warm-up rows from which it was estimated."""
    table, quick = np.zeros(sum(cycles.sizes)), cycles.quick
    longest = max((cycles.period(cycles.names[c]) for c in quick), default=2)
    known = np.flatnonzero(~np.isnan(y))
    repeats = int(np.clip(len(known) // (3 * longest), 1, 4))
    warm_up = min(int(known[min(repeats * longest, len(known)) - 1]) + 1, len(y) - 2)
    if "year" in cycles.names and (year := cycles.names.index("year")) not in quick:
        # Each entry of the yearly cycle is observed only once a year, which is too seldom to learn it by smoothing. The
        # cycle therefore starts from a fit of a few harmonics.
        entries, phases = cycles.entries("year"), cycles.year_phases()
        table[entries] = hwt.smooth_year(y, phases[slots[:, year] - entries.start], phases, cycles.period("week"))
    rows = slice(max(warm_up, known[0] + 1))
    rest = y[rows] - table[slots[rows]].sum(axis=1)
    level, slope, shapes, scale = hwt.initial_cycles(rest, slots[rows][:, quick], len(table), sloped and repeats > 1)
    scalars = [level, slope, 0.0, max(scale, 0.05), _ERROR_TERM_REACH if bounded else hwt.NO_CLIP]
    return State(table + shapes, np.array(scalars)), warm_up


def _origins(count: int, first: int, horizon: int, shortest: int) -> tuple[Ints, int]:
    """Return the origins on which parameters are scored, and the horizon, which is shortened if the rows are few.

    The origins are counted back from the cutoff, so that they fall at the same time of day as the cutoff.
    """
    horizon = min(horizon, max((count - first) // 2, 1))
    stride = horizon if horizon <= shortest else horizon // shortest * shortest
    if (count - first) // stride < 20:
        # Horizons that do not overlap would give too few origins, so several horizons may overlap.
        stride = max(horizon // 8 // shortest * shortest, min(shortest, (count - first) // 8), horizon // 8, 1)
    return np.arange(count - stride, first - 1, -stride)[::-1].copy(), horizon


def _rest_day(cycles: Cycles, y: Floats, slots: Ints) -> int:
    """Return the day of the week whose mean lies furthest from the median day's, or Sunday without a weekly cycle."""
    if "week" not in cycles.names:
        return 6
    known = ~np.isnan(y)
    days = (slots[known, cycles.names.index("week")] - cycles.entries("week").start) // cycles.per_day
    present = np.unique(days)
    means = np.bincount(days, y[known])[present] / np.bincount(days)[present]
    return int(present[np.argmax(np.abs(means - np.median(means)))])
