"""Networks that are trained on many series, and that forecast each series from a window of its own past."""

from __future__ import annotations

import threading
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from skcombine._core.data.arrays import Cells, Floats, Ints, magnitude, zero_for_nan
from skcombine._core.data.axis import DAY
from skcombine._core.data.gaps import imputed
from skcombine._core.data.history import Covariates, History
from skcombine._core.data.seasons import YEAR, Season
from skcombine._core.model.base import Model
from skcombine._core.model.distribution import as_counts, at_levels, is_intermittent
from skcombine._core.runtime.progress import ProgressBar
from skcombine._core.runtime.threads import one_blas_thread
from skcombine._core.storage.saving import saved
from skcombine.forecasters._panel_forecaster import MOST_ROWS_EACH
from skcombine.forecasters.features._future_covariates import future_rows
from skcombine.forecasters.features._terms import fourier_terms
from skcombine.forecasters.neural import _maths_windows as windows
from skcombine.forecasters.neural._maths_quantile_network import BATCH, LEVELS, OUTPUTS, Batch, Network

MOST_STEPS_AHEAD = 128  # Later steps are forecast by feeding the median forecast back as input.
_LONGEST_WINDOW = 720
_MOST_LABELS = 12
SHORT_SERIES = 50  # A panel counts as short if the median length of its series is below this number of rows.
# A constant series of at least this many rows is forecast as that constant, because its own history then says more than
# the panel can.
_FEWEST_CONSTANT = 24
_MEDIAN = len(LEVELS) // 2


@saved("network_view")
@dataclass(frozen=True)
class View:
    """One network, with the settings that turn a series into that network's inputs."""

    network: Network
    season: int
    by_season: bool

    def examples(self, rows: Rows, starts: Ints, origins: Ints) -> tuple[Floats, ...]:
        shape = (self.network.length, self.network.horizon, self.season, self.by_season)
        return windows.examples(rows.values, rows.covariates, rows.calendar, starts, origins, *shape)


@dataclass(frozen=True)
class Rows:
    """Series that are scaled to unit size and laid end to end. Each is followed by one horizon of blank rows."""

    values: Floats  # Gaps are imputed in ``values``, and are left as NaN in ``actual``.
    actual: Floats
    covariates: Floats
    calendar: Floats


@saved("networks")
@dataclass(frozen=True)
class Networks:
    views: tuple[View, ...]
    season: Season
    horizon: int
    dates: int  # This is the number of calendar columns.
    # Each categorical column of X maps to the labels that get an indicator.
    labels: dict[Hashable, tuple[Hashable, ...]]
    # If True, the columns of X are read in the order of their names. Models saved by 0.3.0 and earlier read the columns
    # in the order given.
    sorts_columns: bool = False

    @classmethod
    def new(cls, histories: Sequence[History], season: Season, horizon: int, rng: np.random.Generator) -> Networks:
        horizon, step = min(horizon, MOST_STEPS_AHEAD), histories[0].axis.step_days()
        short = season.rows if season.short == season.period else season.short
        short, base = short if short <= _LONGEST_WINDOW / 2 else 1, max(horizon, min(short, 26), 3)
        lengths = [2 * base, 3 * base, 4 * base]
        if short < season.rows <= _LONGEST_WINDOW - short:
            # The season contains a shorter cycle, as a week of hourly rows contains the day.
            lengths = [season.rows + short, season.rows + short, 2 * season.rows]
        longest, usual = max(map(len, histories)), float(np.median(list(map(len, histories))))
        if usual < SHORT_SERIES:
            # The padding in a window reveals the series' age, and hence the date, so the networks would memorise one
            # period of history. Shorter windows need less padding.
            lengths[:2] = [min(lengths[j], max(round(usual * (j + 1) / 4), 2 * short, 3)) for j in (0, 1)]
        lengths = [max(min(length, _LONGEST_WINDOW, longest), 2) for length in lengths]
        dates = 0 if step is None else 2 * (1 + (step < 7) + (step < 1))
        views = []
        for length, by_season in zip(lengths, (False, short > 1, False), strict=True):
            inputs = windows.input_count(length, short, by_season, dates)
            views.append(View(Network.new(inputs, length, horizon, rng), short, by_season))
        return cls(tuple(views), season, horizon, dates, _labels(histories), sorts_columns=True)

    def rows(self, history: History, ahead: Cells | None = None, last: int = MOST_ROWS_EACH) -> tuple[Rows, float]:
        """Return the series' ``last`` rows divided by their mean absolute value, and that divisor.

        The scaled values are rounded to 32 bits, so that the rounding errors from a change of units do not affect
        training.
        """
        history = history.window(max(len(history) - last, 0), len(history))
        history = history.window(int(np.isnan(history.y).argmin()), len(history))
        values, blank = imputed(history, self.season).values, np.full(self.horizon, np.nan)
        unit = float(np.abs(values / magnitude(values)).mean() * magnitude(values)) or 1.0
        values, actual = (np.append(y / unit, blank).astype(np.float32) for y in (values, history.y))
        calendar = np.zeros((len(values), self.dates), np.float32)
        if self.dates and history.axis.kind != "integer":
            days = history.axis.local_clock(history.start, history.start + len(history)) / DAY
            cycles = (days / YEAR, days / 7, days)[: self.dates // 2]
            calendar[: len(history)] = np.hstack([fourier_terms(phases, np.ones(1)) for phases in cycles]) / 2
        return Rows(values, actual, self._covariates(history, ahead), calendar), unit

    def _covariates(self, history: History, ahead: Cells | None) -> Floats:
        count = len(history) + self.horizon
        if history.X is None:
            return np.zeros((count, 0), np.float32)
        table = history.X.rows.values if ahead is None else np.concatenate([history.X.rows.values, ahead])
        columns, names = [], list(enumerate(history.X.columns))
        for j, name in sorted(names, key=lambda pair: str(pair[1])) if self.sorts_columns else names:
            if j in dict(history.X.labelled):
                columns += [
                    np.where(pd.isna(table[:, j]), np.nan, table[:, j] == label) for label in self.labels.get(name, ())
                ]
            else:
                columns.append(table[:, j].astype(float))
        numbers = np.full((count, len(columns)), np.nan)
        numbers[: len(table)] = np.transpose(columns)[:count].reshape(min(len(table), count), -1)
        past = zero_for_nan(numbers[: len(history)])
        centres = past.sum(axis=0) / np.maximum((~np.isnan(numbers[: len(history)])).sum(axis=0), 1)
        return np.clip(zero_for_nan(numbers - centres) / (np.abs(past).max(axis=0) + 1e-300), -30, 30).astype(
            np.float32
        )

    def trained(
        self,
        histories: Sequence[History],
        rng: np.random.Generator,
        effort: float = 1.0,
        pace: float = 1.0,
        progress: Callable[[int], ProgressBar | None] | None = None,
        at_once: bool = False,
    ) -> Networks:
        """Return the networks after further training on ``histories``.

        ``effort`` multiplies the number of steps, and ``pace`` multiplies the learning rate. If ``at_once``, each
        network is trained on its own thread. The result does not depend on ``at_once``, nor on the order or the names
        of the series.
        """
        parts = _equally_wide([self.rows(history)[0] for history in histories if not np.isnan(history.y).all()])
        rows = Rows(*(np.concatenate([getattr(part, name) for part in parts]) for name in vars(parts[0])))
        counts = np.array([len(part.values) - self.horizon for part in parts])
        starts = np.cumsum(counts + self.horizon) - counts - self.horizon
        # A series is sampled in proportion to the square root of its number of windows, so a short series is drawn less
        # often. That number is capped, so that a long series cannot crowd out the others.
        reach = 4 * max(view.network.length for view in self.views)
        chances = np.cumsum(np.sqrt(np.minimum(counts - 1, reach)))
        if not chances[-1]:
            return self
        work = float(np.minimum(counts - 1, 4 * reach).sum())
        steps = round(effort * float(np.clip(4.5 * np.sqrt(work), 60, 2000)))
        bar = progress and progress(steps * len(self.views))

        stopped = threading.Event()

        def on_step() -> None:
            if stopped.is_set():
                raise CancelledError
            if bar is not None:
                bar.update()

        def draw(view: View, rng: np.random.Generator) -> Batch:
            series = np.searchsorted(chances, rng.random(BATCH) * chances[-1], side="right")
            # Recent origins are sampled more often, and the first origins, which have hardly any history, are left out.
            span = counts[series] - np.clip(counts[series] // 3, 1, view.network.length // 2)
            back = -reach * np.log1p(rng.random(BATCH) * np.expm1(-span / reach))
            origins = starts[series] + counts[series] - 1 - back.astype(np.int64)
            inputs, plain, guesses, effects, scales = view.examples(rows, starts[series], origins)
            return inputs, plain, effects, windows.targets(rows.actual, origins, guesses, scales)

        def train(view: View, seed: int) -> View:
            batches = partial(draw, view, np.random.default_rng(seed))
            return replace(view, network=view.network.trained(batches, steps, pace, on_step))

        seeds = rng.integers(2**62, size=len(self.views))
        with one_blas_thread, ThreadPoolExecutor(len(self.views)) as pool:
            try:
                views = list((pool.map if at_once else map)(train, self.views, seeds))
            finally:
                stopped.set()  # This stops the other threads, so that an interrupt does not have to wait for them.
                if bar is not None:
                    bar.close()
        return replace(self, views=tuple(views))

    def at(self, rows: Rows, origins: Ints) -> Floats:
        """Return the ensemble's forecasts from ``origins`` as (origins, steps, outputs), in the scaled units.

        At each origin, a network's weight is proportional to 1 / width^2, where the width is that of the network's
        interval from the 0.1 to the 0.9 quantile, averaged over the steps.
        """
        outputs = []
        for view in self.views:
            inputs, plain, guesses, effects, scales = view.examples(rows, np.zeros_like(origins), origins)
            output = guesses[:, :, None] + scales[:, None, None] * view.network.predict(inputs, plain, effects)
            output[:, :, :-1].sort(axis=2)
            outputs.append(output)
        widths = np.array([(output[:, :, -3] - output[:, :, 1]).mean(axis=1) for output in outputs]) + 1e-12
        weights = (widths.min(axis=0) / widths) ** 2
        return np.einsum("vo,vosq->osq", weights / weights.sum(axis=0), outputs)

    def forecast(self, history: History, horizon: int, ahead: Cells | None) -> Floats:
        """Return the forecasts as (steps, outputs). ``ahead`` holds the future rows of X, if the series has X."""
        last = 8 * max(view.network.length + view.season for view in self.views)
        blocks: list[Floats] = []
        for start in range(0, horizon, self.horizon):
            rows, unit = self.rows(history, None if ahead is None else ahead[start:], last)
            block = unit * self.at(rows, np.array([len(rows.values) - self.horizon]))[0]
            centre = block[:, _MEDIAN, None]
            if blocks:
                # The networks treat the medians that were fed back as observations, and so would understate the
                # uncertainty. The quantile offsets of the first block are widened and used instead.
                spread = blocks[0] - blocks[0][:, _MEDIAN, None]
                widening = np.sqrt(spread**2 + len(blocks) * spread[-1] ** 2 / 2) * np.sign(spread)
                block = centre + np.column_stack([widening[:, :-1], spread[:, -1]])
            blocks.append(block)
            if start + self.horizon < horizon:
                X = None
                if history.X is not None and ahead is not None:
                    X = history.X.with_rows(ahead[start : start + self.horizon])
                    X = replace(X, start=history.start + len(history))
                history = history.merged(len(history), centre[:, 0].copy(), X)[0]
        return np.concatenate(blocks)[:horizon]


def _labels(histories: Sequence[History]) -> dict[Hashable, tuple[Hashable, ...]]:
    X = histories[0].X
    labels = {}
    for j, _ in X.labelled if X else ():
        counts = pd.Series(np.concatenate([one.X.rows.values[-200:, j] for one in histories if one.X])).value_counts()
        ranked = sorted(counts.items(), key=lambda pair: (-pair[1], str(pair[0])))
        labels[X.columns[j]] = tuple(label for label, _ in ranked[:_MOST_LABELS])  # type: ignore[union-attr]
    return labels


def _equally_wide(parts: list[Rows]) -> list[Rows]:
    # A series that came without X has no covariate columns, and is padded with zeros.
    widest = max(part.covariates.shape[1] for part in parts)
    return [
        replace(part, covariates=np.pad(part.covariates, ((0, 0), (0, widest - part.covariates.shape[1]))))
        if part.covariates.shape[1] < widest
        else part
        for part in parts
    ]


@saved("global")
@dataclass(frozen=True)
class GlobalModel(Model):
    """The fitted global model. It keeps no state, because each forecast reads the series' newest window."""

    networks: Networks

    def outputs(self, history: History, steps: Ints, future: Covariates | None) -> Floats:
        ahead = future_rows(history, future, int(steps[-1]), steps - 1, "the covariates' usual values")
        if len(history) >= _FEWEST_CONSTANT and np.nanmin(history.y) == np.nanmax(history.y):
            return np.full((len(steps), OUTPUTS), np.nanmax(history.y))
        return self.networks.forecast(history, int(steps[-1]), ahead)[steps - 1]

    def forecast(self, history: History, steps: Ints, future: Covariates | None) -> Floats:
        return self.outputs(history, steps, future)[:, _point(history)]

    def quantiles(self, history: History, steps: Ints, future: Covariates | None, levels: Floats) -> Floats:
        return as_counts(self.smooth_quantiles(history, steps, future, levels), history.y)

    def forecast_and_quantiles(
        self, history: History, steps: Ints, future: Covariates | None, levels: Floats
    ) -> tuple[Floats, Floats]:
        outputs = self.outputs(history, steps, future)
        return outputs[:, _point(history)], at_levels(outputs[:, :-1], LEVELS, levels)

    def smooth_quantiles(self, history: History, steps: Ints, future: Covariates | None, levels: Floats) -> Floats:
        return at_levels(self.outputs(history, steps, future)[:, :-1], LEVELS, levels)

    def fitted(self, history: History) -> Floats:
        rows, unit = self.networks.rows(history, last=len(history))
        origins = np.arange(1, len(rows.values) - self.networks.horizon)
        parts = [
            self.networks.at(rows, origins[start : start + 2048])[:, 0, _point(history)]
            for start in range(0, len(origins), 2048)
        ]
        return np.concatenate([np.full(len(history) - len(origins), np.nan), *parts]) * unit


def _point(history: History) -> int:
    """Return the index of the output that is the point forecast: the mean for intermittent demand, else the median."""
    return OUTPUTS - 1 if is_intermittent(history.y) else _MEDIAN
