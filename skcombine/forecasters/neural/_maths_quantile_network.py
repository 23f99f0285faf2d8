"""A network with two hidden layers and a linear path, which maps a window to quantiles and the mean at every step."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from skcombine._core.data.arrays import Floats
from skcombine._core.runtime.jit import REORDER, kernel
from skcombine._core.storage.saving import saved

LEVELS = np.array([0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98])
OUTPUTS = len(LEVELS) + 1  # The last output is the mean.
# In backtests on origins before the panels' test periods, twice the batch size and a third more hidden units did not
# improve the forecasts.
BATCH, _HIDDEN = 128, 96
_RATE, _DECAY = 0.0035, 0.05

# A batch holds the inputs, the uncompressed window, the effects of X, and the targets, which may be NaN.
Batch = tuple[Floats, Floats, Floats, Floats]


@saved("quantile_network")
@dataclass(frozen=True)
class Network:
    inputs: int
    length: int
    horizon: int
    weights: Floats
    # This is the number of units in each hidden layer. Networks that were saved without this field have 128.
    hidden: int = 128

    @classmethod
    def new(cls, inputs: int, length: int, horizon: int, rng: np.random.Generator) -> Network:
        blank = cls(inputs, length, horizon, np.empty(0), _HIDDEN)
        network = replace(blank, weights=np.zeros(sum(np.prod(shape) for shape in blank._shapes()), np.float32))
        first, _, second, _, _, offsets, _ = network._parts(network.weights)
        for layer in (first, second):
            layer[:] = rng.normal(size=layer.shape) * np.sqrt(1 / len(layer))
        # The output biases start at the quantiles of a logistic distribution.
        offsets[:-1, :-1] = np.log(LEVELS / (1 - LEVELS)) / 2
        return network

    def _shapes(self) -> list[tuple[int, ...]]:
        # Beyond a row of outputs for each step, one extra row holds the factors by which the effects of X are
        # multiplied before they are added.
        outputs = (self.horizon + 1) * OUTPUTS
        units = self.hidden
        layers = [(self.inputs, units), (units,), (units, units), (units,), (units, outputs)]
        return [*layers, (self.horizon + 1, OUTPUTS), (self.length, self.horizon)]

    def _parts(self, flat: Floats) -> list[Floats]:
        parts, start = [], 0
        for shape in self._shapes():
            parts.append(flat[start : (start := start + shape[0] * shape[-1] ** (len(shape) - 1))].reshape(shape))
        return parts

    def _forward(self, parts: list[Floats], inputs: Floats, plain: Floats) -> tuple[Floats, ...]:
        first, first_offsets, second, second_offsets, last, _, linear = parts
        lower = _rectified(inputs @ first, first_offsets)
        upper = _rectified(lower @ second, second_offsets)
        return lower, upper, (upper @ last).reshape(len(inputs), -1, OUTPUTS), plain @ linear

    def predict(self, inputs: Floats, plain: Floats, effects: Floats) -> Floats:
        """Return the predicted quantiles and mean as (examples, steps, outputs)."""
        parts = self._parts(self.weights)
        _, _, outputs, shared = self._forward(parts, inputs, plain)
        outputs += parts[5]
        return outputs[:, :-1] + shared[:, :, None] + effects[:, :, None] * outputs[:, -1:]

    def trained(self, draw: Callable[[], Batch], steps: int, pace: float, on_step: Callable[[], object]) -> Network:
        """Return the network after ``steps`` steps of Adam, on batches from ``draw``.

        The quantiles are trained on the pinball loss, and the mean on a Huber loss. The learning rate starts from
        ``pace * _RATE`` and falls linearly towards zero, with a warm-up over the first 20 steps.
        """
        weights = self.weights.copy()
        gradient, drift, energy = (np.zeros_like(weights) for _ in range(3))
        parts, slopes = self._parts(weights), self._parts(gradient)
        step_levels = np.tile(np.append(LEVELS, np.nan), self.horizon).astype(np.float32)
        for step in range(1, steps + 1):
            inputs, plain, effects, targets = draw()
            lower, upper, outputs, shared = self._forward(parts, inputs, plain)
            _loss_slopes(outputs, parts[5], shared, effects, targets, step_levels)
            flat = outputs.reshape(len(inputs), -1)
            at_upper = _through_rectifier(flat @ parts[4].T, upper, slopes[3])
            at_lower = _through_rectifier(at_upper @ parts[2].T, lower, slopes[1])
            for place, (before, after) in enumerate(((inputs, at_lower), (lower, at_upper), (upper, flat))):
                np.matmul(before.T, after, out=slopes[2 * place])
            np.matmul(np.ones(len(flat), np.float32), flat, out=slopes[5].reshape(-1))
            np.matmul(plain.T, shared, out=slopes[6])
            rate = pace * _RATE * min(step / 20, 1) * (1 - (step - 1) / steps)
            _adam(weights, gradient, drift, energy, rate, 1 - 0.9**step, 1 - 0.99**step, _DECAY)
            on_step()
        return replace(self, weights=weights)


@kernel()
def _rectified(sums: Floats, offsets: Floats) -> Floats:
    for b in range(len(sums)):
        for j in range(len(offsets)):
            value = sums[b, j] + offsets[j]
            sums[b, j] = value if value > 0 else np.float32(0)
    return sums


@kernel()
def _through_rectifier(slopes: Floats, units: Floats, at_offsets: Floats) -> Floats:
    """Back-propagate the gradients ``slopes`` through a ReLU layer, in place.

    The gradients of inactive units are set to zero. The sums over the batch, which are the gradients of the layer's
    biases, are written into ``at_offsets``.
    """
    for j in range(len(at_offsets)):
        at_offsets[j] = 0
    for b in range(len(slopes)):
        for j in range(len(at_offsets)):
            slopes[b, j] = slope = slopes[b, j] if units[b, j] > 0 else np.float32(0)
            at_offsets[j] += slope
    return slopes


@kernel(fastmath=REORDER)
def _loss_slopes(
    outputs: Floats, offsets: Floats, shared: Floats, effects: Floats, targets: Floats, levels: Floats
) -> None:
    """Overwrite ``outputs`` and ``shared`` with the gradients of the loss with respect to those arrays.

    The gradients of the pinball and Huber losses are bounded, so no series can dominate a batch.

    ``levels`` repeats the quantile levels for each step, with NaN in the place of the mean. This layout allows one long
    loop, which is vectorised, whereas short loops are not.
    """
    count, horizon = targets.shape
    single, size = np.float32, horizon * OUTPUTS
    rows, starts, weight = outputs.reshape(count, -1), offsets.reshape(-1), single(1 / (count * horizon))
    rest, gates = np.empty(size, single), np.empty(OUTPUTS, single)
    for b in range(count):
        row, has_effects = rows[b], False
        for h in range(horizon):
            has_effects |= effects[b, h] != 0
            miss = shared[b, h] - targets[b, h]
            for q in range(OUTPUTS):
                rest[np.uint64(h * OUTPUTS + q)] = miss
        for q in range(OUTPUTS):
            gates[q], row[size + q] = row[size + q] + starts[size + q], 0.0
        for i in range(size if has_effects else 0):
            rest[i] += effects[b, i // OUTPUTS] * gates[i % OUTPUTS]
        for i in range(size):
            miss, level = row[i] + starts[i] + rest[i], levels[i]
            bounded = single(1) if miss > 20 else single(-1) if miss < -20 else miss * single(0.05)
            slope = bounded if np.isnan(level) else single(1) - level if miss > 0 else -level
            row[i] = single(0) if np.isnan(miss) else slope * weight
        for h in range(horizon):
            total = single(0)
            for q in range(OUTPUTS):
                total += row[np.uint64(h * OUTPUTS + q)]
            shared[b, h] = total
        for i in range(size if has_effects else 0):
            row[size + i % OUTPUTS] += row[i] * effects[b, i // OUTPUTS]


@kernel(fastmath=REORDER)
def _adam(
    weights: Floats,
    gradient: Floats,
    drift: Floats,
    energy: Floats,
    rate: float,
    first: float,
    second: float,
    decay: float,
) -> None:
    single = np.float32
    pull, step, lift = single(1 - rate * decay), single(rate / first), single(1 / second)
    for i in range(len(weights)):
        # ``drift`` and ``energy`` are Adam's first and second moments. The small constants keep entries without a
        # gradient from decaying into denormal numbers, on which arithmetic is slow.
        drift[i] = single(0.9) * drift[i] + single(0.1) * gradient[i] + single(1e-20)
        energy[i] = single(0.99) * energy[i] + single(0.01) * gradient[i] * gradient[i] + single(1e-20)
        weights[i] = pull * weights[i] - step * drift[i] / (np.sqrt(lift * energy[i]) + single(1e-8))
