"""Networks with one hidden layer, trained side by side by back-propagation with momentum.

``weights`` has a row for each input, and then one row each for the hidden biases, the output weights and the output
biases. Its columns are the hidden units of all the networks, so that the inner loops can be vectorised. A network's
output bias is stored in that network's first column.
"""

from __future__ import annotations

import numpy as np

from skcombine._core.data.arrays import Floats
from skcombine._core.runtime.jit import REORDER, kernel


@kernel(fastmath=REORDER, inline="always")
def _tanh(x: float) -> float:
    # tanh(x) = (e^(2x) - 1) / (e^(2x) + 1), where e^(2x) is a Pade approximant of e^(2x / 32) squared five times. The
    # result is accurate to 1e-11 and, unlike libm's tanh, this code can be vectorised.
    z = min(max(x, -16.0), 16.0) / 32
    even, odd = 1 + z * z * (3 / 7 + z * z / 105), z * (1 + z * z * 2 / 21)
    up, down = even + odd, even - odd
    for _ in range(5):
        up, down = up * up, down * down
    return (up - down) / (up + down)


@kernel(fastmath=REORDER, inline="always")
def _forward(weights: Floats, inputs: Floats, hidden: int, logistic: bool, units: Floats, outputs: Floats) -> None:
    count, width = len(inputs), weights.shape[1]
    for u in range(width):
        units[u] = weights[count, u]
    for i in range(count):
        value = inputs[i]
        for u in range(width):
            units[u] += weights[i, u] * value
    gain, lift = (0.5, 0.5) if logistic else (1.0, 0.0)
    for u in range(width):
        units[u] = lift + gain * _tanh(gain * units[u])
    for net in range(len(outputs)):
        total = weights[count + 2, net * hidden]
        for u in range(net * hidden, (net + 1) * hidden):
            total += weights[count + 1, np.uint64(u)] * units[np.uint64(u)]
        outputs[net] = total


@kernel(fastmath=REORDER)
def predict(weights: Floats, inputs: Floats, hidden: int, logistic: bool) -> Floats:
    """Return each network's output for each row of ``inputs``, as (rows, networks)."""
    units, outputs = np.empty(weights.shape[1]), np.empty((len(inputs), weights.shape[1] // hidden))
    for row in range(len(inputs)):
        _forward(weights, inputs[row], hidden, logistic, units, outputs[row])
    return outputs


@kernel(fastmath=REORDER)
def gradient(
    weights: Floats, inputs: Floats, targets: Floats, hidden: int, logistic: bool, decay: float
) -> tuple[Floats, Floats]:
    """Return each network's mean squared error (MSE), and the gradient of (MSE + decay * sum(weights^2)) / 2.

    The output biases are left out of the penalty.
    """
    (rows, count), width = inputs.shape, weights.shape[1]
    slopes, losses = np.zeros_like(weights), np.zeros(width // hidden)
    units, outputs, deltas = np.empty(width), np.empty(len(losses)), np.empty(width)
    linear, constant = (1.0, 0.0) if logistic else (0.0, 1.0)
    for row in range(rows):
        _forward(weights, inputs[row], hidden, logistic, units, outputs)
        for net in range(len(losses)):
            error = outputs[net] - targets[row]
            losses[net] += error * error / rows
            slopes[count + 2, net * hidden] += error / rows
            for u in range(net * hidden, (net + 1) * hidden):
                deltas[np.uint64(u)] = error / rows
        for u in range(width):
            slopes[count + 1, u] += deltas[u] * units[u]
        for u in range(width):
            deltas[u] *= weights[count + 1, u] * (constant + units[u] * (linear - units[u]))
        for u in range(width):
            slopes[count, u] += deltas[u]
        for i in range(count):
            value = inputs[row, i]
            for u in range(width):
                slopes[i, u] += deltas[u] * value
    for i in range(count + 2):
        for u in range(width):
            slopes[i, u] += decay * weights[i, u]
    return losses, slopes


@kernel(fastmath=REORDER)
def train(
    initial: Floats,
    inputs: Floats,
    targets: Floats,
    hidden: int,
    logistic: bool,
    decay: float,
    rate: float,
    momentum: float,
    max_epochs: int,
    goal: float,
) -> tuple[Floats, Floats, Floats]:
    """Train the networks, and return the weights, and each network's mean squared error and number of epochs."""
    weights, velocity = initial.copy(), np.zeros_like(initial)
    losses, slopes = gradient(weights, inputs, targets, hidden, logistic, decay)
    ceilings, epochs = 4 * (losses + 1), np.zeros(len(losses), np.int64)
    rates = np.full(weights.shape[1], rate)
    for _ in range(max_epochs):
        training = False
        for net in range(len(losses)):
            first, last = net * hidden, (net + 1) * hidden
            if losses[net] <= goal:
                rates[first:last] = 0.0
                velocity[:, first:last] = 0.0
                continue
            training = True
            epochs[net] += 1
            if not losses[net] < ceilings[net]:
                # The learning rate is too high for these data, so the network restarts at half the rate.
                rates[first:last] /= 2
                weights[:, first:last] = initial[:, first:last]
                velocity[:, first:last] = 0.0
                slopes[:, first:last] = 0.0
        if not training:
            break
        for i in range(weights.shape[0]):
            for u in range(weights.shape[1]):
                velocity[i, u] = momentum * velocity[i, u] - rates[u] * slopes[i, u]
                # Weight decay would otherwise produce denormal numbers, on which arithmetic is very slow.
                velocity[i, u] *= abs(velocity[i, u]) > 1e-30
                weights[i, u] += velocity[i, u]
        losses, slopes = gradient(weights, inputs, targets, hidden, logistic, decay)
    return weights, losses, epochs


def initial_weights(inputs: int, hidden: int, networks: int, rng: np.random.Generator) -> Floats:
    weights = rng.uniform(-1, 1, (inputs + 3, hidden * networks))
    weights[: inputs + 1] /= np.sqrt(inputs)
    weights[inputs + 1] /= np.sqrt(hidden)
    weights[inputs + 2] = 0.0
    return weights
