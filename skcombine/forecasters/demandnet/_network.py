"""DemandNet's network in NumPy: the forward pass, and the gradients for fine-tuning.

For inputs x:

    h = x A + a
    h = h + (silu(g) * u) D    where [g, u] = rms_normalize(h) U + c, once for each block
    p = rms_normalize(h) H + e

A, U, D and H are the parameters ``input``, ``up_i``, ``down_i`` and ``head``, and a, c and e are their biases. The
median is p[0]. The gap between levels k and k + 1 is exp(min(p[1] + p[k + 2], 3)), so the quantiles never cross.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from skcombine._core.data.arrays import Floats

Parameters = dict[str, Floats]

LEVELS = np.array([0.002, 0.01, 0.025, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.975, 0.99, 0.998])
MEDIAN = len(LEVELS) // 2
# An extreme level has small gradients, so each level's loss is divided by the standard deviation of its gradient.
LOSS_WEIGHTS = (LEVELS * (1 - LEVELS)) ** -0.5 / ((LEVELS * (1 - LEVELS)) ** -0.5).sum()
LARGEST_LOG_GAP = 3.0
# Entry (k, j) is the sign with which the gap between levels k and k + 1 enters the quantile at level j.
_GAPS, _QUANTILES = np.ogrid[: len(LEVELS) - 1, : len(LEVELS)]
GAP_SIGNS = ((_GAPS < _QUANTILES) * 1.0 - (_GAPS < MEDIAN)).astype(np.float32)
NORM_EPSILON = 1e-6
_ROWS_AT_ONCE = 256  # The hidden layers of this many queries fit in the processor's cache.


def count_blocks(parameters: Parameters) -> int:
    return sum(name.startswith("down") for name in parameters)


@dataclass
class _Trace:
    """What the backward pass needs of the forward pass."""

    normalized: list[tuple[Floats, Floats]] = field(default_factory=list)  # rms_normalize(h), and 1 / rms(h)
    blocks: list[tuple[Floats, Floats, Floats]] = field(default_factory=list)  # g, sigmoid(g), and u
    gaps: Floats = field(default_factory=lambda: np.empty(0))


def _normalize(hidden: Floats, trace: _Trace) -> Floats:
    factors = (np.einsum("ij,ij->i", hidden, hidden)[:, None] / hidden.shape[1] + NORM_EPSILON) ** -0.5
    trace.normalized.append((hidden * factors, factors))
    return trace.normalized[-1][0]


def _run(parameters: Parameters, inputs: Floats, trace: _Trace) -> Floats:
    hidden = inputs @ parameters["input"] + parameters["input_bias"]
    for block in range(count_blocks(parameters)):
        widened = _normalize(hidden, trace) @ parameters[f"up_{block}"] + parameters[f"up_{block}_bias"]
        gates, values = np.split(widened, 2, axis=1)
        sigmoids = 0.5 + 0.5 * np.tanh(0.5 * gates)
        trace.blocks.append((gates, sigmoids, values))
        hidden = hidden + (gates * sigmoids * values) @ parameters[f"down_{block}"]
    outputs = _normalize(hidden, trace) @ parameters["head"] + parameters["head_bias"]
    trace.gaps = np.exp(np.minimum(outputs[:, 1:2] + outputs[:, 2:], LARGEST_LOG_GAP))
    return outputs[:, :1] + trace.gaps @ GAP_SIGNS


def run_network(parameters: Parameters, inputs: Floats) -> Floats:
    """Return the transformed quantiles at ``LEVELS``, as (queries, levels), in the precision of the inputs."""
    parameters = {name: values.astype(inputs.dtype, copy=False) for name, values in parameters.items()}
    starts = range(0, len(inputs), _ROWS_AT_ONCE)
    return np.concatenate([_run(parameters, inputs[start : start + _ROWS_AT_ONCE], _Trace()) for start in starts])


def compute_losses(quantiles: Floats, targets: Floats) -> Floats:
    """Return each query's weighted pinball loss."""
    errors = targets[:, None] - quantiles
    return (errors * (LEVELS - (errors < 0))) @ LOSS_WEIGHTS


def compute_gradients(parameters: Parameters, inputs: Floats, targets: Floats) -> Parameters:
    """Return the gradient of the mean of ``compute_losses`` for each parameter, by backpropagation."""
    trace, gradients = _Trace(), {}
    quantiles = _run(parameters, inputs, trace)
    of_quantiles = (((targets[:, None] < quantiles) - LEVELS) * LOSS_WEIGHTS / len(inputs)).astype(np.float32)
    of_medians = of_quantiles.sum(axis=1, keepdims=True)
    of_gaps = (of_quantiles @ GAP_SIGNS.T) * trace.gaps * (trace.gaps < np.exp(np.float32(LARGEST_LOG_GAP)))
    of_outputs = np.hstack([of_medians, of_gaps.sum(axis=1, keepdims=True), of_gaps])

    def pass_back(name: str, of_result: Floats) -> Floats:
        """Pass a gradient back through a linear layer and the normalization before it."""
        normalized, factors = trace.normalized.pop()
        gradients[name], gradients[f"{name}_bias"] = normalized.T @ of_result, of_result.sum(axis=0)
        of_normalized = of_result @ parameters[name].T
        return factors * (of_normalized - normalized * (of_normalized * normalized).mean(axis=1, keepdims=True))

    of_hidden = pass_back("head", of_outputs)
    for block in reversed(range(count_blocks(parameters))):
        gates, sigmoids, values = trace.blocks.pop()
        activations = gates * sigmoids
        gradients[f"down_{block}"] = (activations * values).T @ of_hidden
        of_product = of_hidden @ parameters[f"down_{block}"].T
        of_gates = of_product * values * (sigmoids + activations * (1 - sigmoids))
        of_hidden = of_hidden + pass_back(f"up_{block}", np.hstack([of_gates, of_product * activations]))
    return gradients | {"input": inputs.T @ of_hidden, "input_bias": of_hidden.sum(axis=0)}
