"""AutoCombiner across a panel: networks beside each series' own combination, and their share from one backtest."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from scipy.special import expit

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.data.history import Covariates, History
from skcombine._core.data.seasons import Season
from skcombine._core.model.base import Model, Wrapper, unwrapped
from skcombine._core.model.distribution import INTERMITTENT, as_counts, pinball
from skcombine._core.runtime.warnings import collecting, quiet
from skcombine._core.storage.packing import PackedModel
from skcombine._core.storage.saving import saved
from skcombine.forecasters.neural._global_model import SHORT_SERIES, GlobalModel, Networks, fingerprint, training_sample

NETWORK = "network"
_DECILES = np.arange(1, 10) / 10
_MOST_TRIALS, _FEWEST_TRIALS, _TRIAL_ROWS = 200, 50, 80_000  # series whose own combination is fitted again
_LEANS, _SLOPES, _STRETCHES = np.arange(-12, 17) / 4, (0.0, 1.0, 1.5, 2.0, 2.5, 3.0), np.linspace(0.6, 1.6, 21)
_USUAL_LEAN, _USUAL_SLOPE = 0.25, 2.0
# One origin is noisy however many the series: a lean of one away from the usual must save this share of the loss.
_DOUBT = 0.03
_BESIDE_INFORMED = 0.2


@saved("lesson")
@dataclass(frozen=True)
class Lesson:
    """What a panel has taught: the networks, how far to trust them, and how wide to make the quantiles."""

    model: GlobalModel
    lean: float = _USUAL_LEAN  # the log-odds of the networks' share, in a typical series
    slope: float = _USUAL_SLOPE  # and how they rise with a series' `advantage`
    typical: float = 0.0
    stretch: tuple[float, float] = (1.0, 1.0)  # below and above the median
    trials: int = 0
    losses: tuple[float, ...] = ()  # pinball, of the series' own combinations and of the networks, over the blend's
    covers: tuple[float, ...] = ()  # of the 80% intervals of those two and the blend

    def share(self, advantage: Any) -> Any:
        return expit(self.lean + self.slope * np.clip(advantage - self.typical, -1.5, 1.5))

    def stretched(self, quantiles: Floats, median: Floats) -> Floats:
        offsets = quantiles - median[..., None]
        return median[..., None] + offsets * np.where(offsets < 0, *self.stretch)


def advantage(model: GlobalModel, combination: Any, history: History) -> float:
    """The log of the combination's backtest error over the width of the networks' interval."""
    record, seen = combination.record, combination.observed(history).raw
    errors = np.abs(combination.blend.combine(record.forecasts, record.steps) - seen.y[record.rows])
    with collecting():
        outputs = model.outputs(seen, np.arange(1, min(record.steps.max(), model.networks.horizon) + 1), None)
    error, width = np.nanmean(errors), np.mean(outputs[:, -3] - outputs[:, 1])
    return float(np.log(error / width)) if error > 0 and width > 0 else -np.inf if error == 0 else np.inf


def network_share(lesson: Lesson, model: Model, history: History) -> float:
    """The networks' share beside a series' own combination."""
    combination, history = unwrapped(model, history)
    edge = advantage(lesson.model, combination, history)
    # Members that know X or the holidays have proved themselves, and the networks know those only roughly.
    is_informed = bool(getattr(combination.plan.weighting, "favour", None))
    return 0.0 if edge == -np.inf else float(lesson.share(edge) * (_BESIDE_INFORMED if is_informed else 1.0))


@saved("shared")
@dataclass(frozen=True)
class SharedModel(Wrapper):
    """A series' own combination, blended with the panel's networks."""

    inner: Any
    lesson: Lesson
    share: float

    def shown(self, history: History) -> History:
        return history

    def advance(self, history: History) -> Model:
        return replace(self, inner=self.inner.advance(history))

    def replay(self, history: History) -> Model:
        return replace(self, inner=self.inner.replay(history))

    def set_aside(self) -> Ints:
        return self.inner.set_aside()

    def network_forecast(self, history: History, steps: Ints, future: Covariates | None) -> Floats:
        with collecting():  # the series' own members say what X lacks
            return self.inner.bounded(self.lesson.model.forecast(self.inner.observed(history).raw, steps, future))

    def forecast(self, history: History, steps: Ints, future: Covariates | None) -> Floats:
        own = self.inner.forecast(history, steps, future)
        return own + self.share * (self.network_forecast(history, steps, future) - own)

    def quantiles(self, history: History, steps: Ints, future: Covariates | None, levels: Floats) -> Floats:
        seen, levels = self.inner.observed(history).raw, np.append(levels, 0.5)
        own = self.inner.quantiles(history, steps, future, levels)
        with collecting():
            blend = own + self.share * (
                self.inner.bounded(self.lesson.model.smooth_quantiles(seen, steps, future, levels)) - own
            )
        return as_counts(self.inner.bounded(self.lesson.stretched(blend[:, :-1], blend[:, -1])), seen.y)


def shared_part(model: Model) -> SharedModel | None:
    while isinstance(model, Wrapper) and not isinstance(model, SharedModel | PackedModel):
        model = model.inner
    return model if isinstance(model, SharedModel) else None


def learn_lesson(
    histories: list[History],
    season: Season,
    horizon: int,
    rng: np.random.Generator,
    try_own: Callable[[list[Any]], list[Any]],
    **training: Any,
) -> Lesson:
    """Train without each series' last rows, weigh the networks on those, and then train on them too.

    ``try_own`` gives ``own_trial`` for each (history, rows held out). ``training`` goes to ``Networks.trained``.
    """
    histories = training_sample(histories)
    held = [min(horizon, len(history) // 3) for history in histories]
    earlier = [history.head(len(history) - count) for history, count in zip(histories, held, strict=True)]
    networks = Networks.new(histories, season, horizon, rng).trained(earlier, rng, effort=0.75, **training)
    pairs = [pair for pair in zip(histories, held, strict=True) if len(pair[0]) >= 9]
    pairs.sort(key=lambda pair: fingerprint(pair[0])[::-1])
    affordable = np.searchsorted(np.cumsum([len(history) for history, _ in pairs]), _TRIAL_ROWS)
    pairs = pairs[: np.clip(affordable, _FEWEST_TRIALS, _MOST_TRIALS)]
    trials = [
        _trial(GlobalModel(networks), *pair, *own) for pair, own in zip(pairs, try_own(pairs), strict=True) if own
    ]
    lesson = Lesson(GlobalModel(networks.trained(histories, rng, effort=0.5, pace=0.6, **training)))
    # Short series leave the networks little to learn from; but less still to a sparse series' own model.
    lengths, zeros = np.median([(len(history), np.mean(history.y == 0)) for history in histories], axis=0)
    if lengths < SHORT_SERIES and zeros < INTERMITTENT:
        lesson = replace(lesson, lean=_USUAL_LEAN - 0.5)
    return _weighed(lesson, [trial for trial in trials if trial])


def own_trial(fit: Callable[[History, Ints], Any], history: History, held: int) -> tuple[Any, Floats] | None:
    """A series' own combination without its last rows, and its deciles for them; None if it cannot be fitted."""
    earlier, steps = history.head(len(history) - held), np.arange(1, held + 1)
    try:
        with quiet():
            model = fit(earlier, steps)
            return model, model.quantiles(earlier, steps, history.covariates_after(len(earlier), held), _DECILES)
    except ValueError:
        return None  # the other series will do


def _trial(networks: GlobalModel, history: History, held: int, model: Model, own: Floats) -> tuple[Any, ...] | None:
    """The advantage; and at the series' own scale, the actuals and both sets of deciles."""
    earlier, steps, actual = history.head(len(history) - held), np.arange(1, held + 1), history.y[-held:]
    combination, shown = unwrapped(model, earlier)
    edge, known = advantage(networks, combination, shown), ~np.isnan(actual)
    with collecting():
        future = history.covariates_after(len(earlier), held)
        shared = combination.bounded(
            networks.smooth_quantiles(combination.observed(shown).raw, steps, future, _DECILES)
        )
    # Between the errors that were expected and those that came, so that no series can outweigh the rest.
    scale = np.mean(own[:, -1] - own[:, 0] + shared[:, -1] - shared[:, 0]) / 6
    scale += np.abs(actual - (own + shared)[:, 4] / 2)[known].sum() / max(known.sum(), 1) / 2
    if not (known.any() and np.isfinite(edge) and scale > 0):
        return None
    return edge, actual[known] / scale, own[known] / scale, shared[known] / scale


def _weighed(lesson: Lesson, trials: list[tuple[Any, ...]]) -> Lesson:
    if not trials:
        return lesson
    usual_lean, (edges, *columns) = lesson.lean, zip(*trials, strict=True)
    sizes = [len(values) for values in columns[0]]
    (actual, own, shared), row_edges = map(np.concatenate, columns), np.repeat(edges, sizes)
    weights, doubt = np.repeat(1 / np.array(sizes), sizes), _DOUBT + 0.1 / len(trials)

    def loss(quantiles: Floats) -> float:
        return float(weights @ pinball(actual, quantiles, _DECILES).mean(axis=1)) + 1e-300

    def blend(one: Lesson) -> Floats:
        quantiles = own + one.share(row_edges)[:, None] * (shared - own)
        return one.stretched(quantiles, quantiles[:, 4])

    def cost(one: Lesson) -> float:
        departure = (one.lean - usual_lean) ** 2 + (one.slope - _USUAL_SLOPE) ** 2 / 2
        return round(np.log(loss(blend(one))) + doubt * (departure + 12 * np.sum(np.log(one.stretch) ** 2)), 9)

    lesson = replace(lesson, typical=float(np.median(edges)), trials=len(trials))
    lesson = min((replace(lesson, lean=float(lean), slope=slope) for lean, slope in product(_LEANS, _SLOPES)), key=cost)
    lesson = min((replace(lesson, stretch=(float(low), 1.0)) for low in _STRETCHES), key=cost)
    lesson = min((replace(lesson, stretch=(lesson.stretch[0], float(high))) for high in _STRETCHES), key=cost)
    tables = (own, shared, blend(lesson))
    covers = [np.average((table[:, 0] <= actual) & (actual <= table[:, -1]), weights=weights) for table in tables]
    return replace(
        lesson, losses=tuple(loss(table) / loss(tables[2]) for table in tables[:2]), covers=tuple(map(float, covers))
    )
