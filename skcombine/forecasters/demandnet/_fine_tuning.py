"""Adapting the pretrained weights to one panel, at a bounded cost.

The latest rows are held out. The network is trained with Adam (Kingma and Ba, 2015) on forecasts of earlier rows, and
is scored at intervals on forecasts from the held-out origins. Training stops when that loss stops falling. The
result lies part of the way from the pretrained weights to those with the lowest held-out loss, and it is kept only if
it beats the pretrained weights there.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skcombine._core.data.arrays import Floats
from skcombine._core.storage.saving import saved
from skcombine.forecasters.demandnet._forecasting import generate_inputs, share_anchors
from skcombine.forecasters.demandnet._network import Parameters, compute_gradients, compute_losses, run_network
from skcombine.forecasters.demandnet._panel_arrays import PanelArrays, Queries
from skcombine.forecasters.demandnet._versions import Version

_MOST_STEPS, _BATCH = 120, 512  # These bound the cost, at ten to twenty seconds on one core.
_STEPS_BETWEEN_CHECKS = 15
_MOST_HELD_OUT = 6000  # examples
_FEWEST_TARGETS = 60  # With fewer held-out values than this, a gain could not be told from luck.
_HELD_OUT_SHARE, _TRAINING_SHARE = 0.12, 0.65  # These are shares of the rows. The earliest origins have little context.
_LEARNING_RATE = 2e-4
_FIRST_MOMENT_DECAY, _SECOND_MOMENT_DECAY = 0.9, 0.99
_AVERAGING_DECAY = 0.9  # Moving averages of the weights are scored, since they are less noisy than the weights.
# The held-out rows resemble the training rows more than the future will, so only this share of the change is kept. On
# earlier windows of fifteen sets, that kept the mean gain and halved the worst harm.
_KEPT_SHARE = 0.6


@saved("demandnet_tuning")
@dataclass(frozen=True, eq=False)
class Tuning:
    """The result of fine-tuning."""

    parameters: Parameters | None  # They are None if the pretrained weights were kept.
    steps: int
    relative_loss: float | None  # The held-out loss over the pretrained weights'. It is None if the data were too few.


def fine_tune(version: Version, panel: PanelArrays, horizon: int, rng: np.random.Generator) -> Tuning:
    n_rows = panel.values.shape[1]
    split = n_rows - min(max(horizon, round(_HELD_OUT_SHARE * n_rows)), n_rows // 3)
    first = max(split - round(_TRAINING_SHARE * n_rows), 1)
    n_targets = int((~np.isnan(panel.values[:, first:split])).sum())
    if min(n_targets, (~np.isnan(panel.values[:, split:])).sum()) < _FEWEST_TARGETS:
        return Tuning(None, 0, None)
    held_out = _draw_examples(version, panel, split, n_rows, horizon, _MOST_HELD_OUT, rng)
    inputs, targets = _draw_examples(version, panel, first, split, horizon, _MOST_STEPS * _BATCH, rng)
    if min(len(targets), len(held_out[1])) < _FEWEST_TARGETS:
        return Tuning(None, 0, None)

    def measure_loss(parameters: Parameters) -> float:
        return float(compute_losses(run_network(parameters, held_out[0]), held_out[1]).mean())

    pretrained_loss, best = measure_loss(version.parameters), Tuning(None, 0, 1.0)
    optimizer, batches = (
        _Adam(version.parameters),
        np.array_split(rng.permutation(len(targets)), -(-len(targets) // _BATCH)),
    )
    for step, batch in enumerate(batches, 1):
        optimizer.step(compute_gradients(optimizer.parameters, inputs[batch], targets[batch]))
        if step % _STEPS_BETWEEN_CHECKS == 0 or step == len(batches):
            relative_loss = measure_loss(optimizer.averages) / pretrained_loss
            if relative_loss < (best.relative_loss or 1.0):
                best = Tuning(optimizer.averages, step, relative_loss)
            elif step >= best.steps + 2 * _STEPS_BETWEEN_CHECKS:
                break
    if best.parameters is None:
        return best
    kept = {name: _blend(values, version.parameters[name], _KEPT_SHARE) for name, values in best.parameters.items()}
    relative_loss = measure_loss(kept) / pretrained_loss
    return Tuning(kept, best.steps, relative_loss) if relative_loss < 1 else Tuning(None, 0, 1.0)


def _draw_examples(
    version: Version, panel: PanelArrays, start: int, stop: int, horizon: int, most: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return the inputs and targets of forecasts whose origins and targets all lie from ``start`` to ``stop``."""
    series, rows = np.nonzero(~np.isnan(panel.values[:, start:stop]))
    chosen = rng.integers(len(rows), size=min(most, 4 * len(rows)))
    series, rows = series[chosen], rows[chosen]
    steps = 1 + rng.integers(np.minimum(horizon, rows + 1))
    queries = Queries(series, start + rows + 1 - steps, steps)
    anchors = np.maximum(share_anchors(queries.origins, version.count_context_rows(panel.grid)), start)
    tables, targets = [np.empty((0, len(version.parameters["input"])), np.float32)], [np.empty(0, np.float32)]
    for places, inputs in generate_inputs(version, panel, queries, anchors):
        is_uncertain = inputs.scales > 0
        with np.errstate(divide="ignore", invalid="ignore"):
            targets.append(inputs.transform(panel.values[series[places], start + rows[places]])[is_uncertain])
        tables.append(inputs.table[is_uncertain])
    return np.concatenate(tables), np.concatenate(targets)


class _Adam:
    """The Adam optimizer, which also keeps a moving average of the parameters. It never changes an array in place."""

    def __init__(self, parameters: Parameters) -> None:
        self.parameters, self.averages, self._count = dict(parameters), dict(parameters), 0
        self._first_moments = {name: np.zeros_like(values) for name, values in parameters.items()}
        self._second_moments = dict(self._first_moments)

    def step(self, gradients: Parameters) -> None:
        self._count += 1
        rate = _LEARNING_RATE * (1 - _SECOND_MOMENT_DECAY**self._count) ** 0.5 / (1 - _FIRST_MOMENT_DECAY**self._count)
        for name, gradient in gradients.items():
            first = self._first_moments[name] = _blend(self._first_moments[name], gradient, _FIRST_MOMENT_DECAY)
            second = self._second_moments[name] = _blend(self._second_moments[name], gradient**2, _SECOND_MOMENT_DECAY)
            self.parameters[name] = self.parameters[name] - rate * first / (np.sqrt(second) + 1e-8)
        self.averages = {
            name: _blend(self.averages[name], new, _AVERAGING_DECAY) for name, new in self.parameters.items()
        }


def _blend(old: Floats, new: Floats, decay: float) -> Floats:
    return decay * old + (1 - decay) * new
