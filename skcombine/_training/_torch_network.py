"""DemandNet's network in torch. ``forecasters.demandnet._network`` gives the formulas, and is the NumPy twin."""

from __future__ import annotations

import numpy as np
import torch
from scipy.special import ndtri
from torch.nn import functional

from skcombine.forecasters.demandnet._network import (
    GAP_SIGNS,
    LARGEST_LOG_GAP,
    LEVELS,
    LOSS_WEIGHTS,
    NORM_EPSILON,
    Parameters,
)

Tensors = dict[str, torch.Tensor]

_NEWTON_SCHULZ = (3.4445, -4.7750, 2.0315)  # These are the coefficients of Jordan and others (2024).
_MOMENTUM = 0.95


def draw_parameters(rng: np.random.Generator, n_inputs: int, width: int, depth: int) -> Parameters:
    """Draw a network that starts by forecasting a normal distribution around the baseline."""

    def draw(rows: int, columns: int, size: float) -> np.ndarray:
        return rng.normal(0, size / np.sqrt(rows), (rows, columns))

    parameters = {"input": draw(n_inputs, width, 1.0), "input_bias": np.zeros(width)}
    for block in range(depth):
        parameters |= {f"up_{block}": draw(width, 2 * width, 0.8), f"up_{block}_bias": np.zeros(2 * width)}
        parameters[f"down_{block}"] = draw(width, width, 0.3)
    gaps = np.log(0.5 * np.diff(ndtri(LEVELS)))
    parameters["head_bias"] = np.concatenate([np.zeros(2), gaps])
    parameters["head"] = np.zeros((width, len(parameters["head_bias"])))
    return {name: values.astype(np.float32) for name, values in parameters.items()}


def run_network(tensors: Tensors, inputs: torch.Tensor) -> torch.Tensor:
    def apply_layer(name: str, hidden: torch.Tensor) -> torch.Tensor:
        normalized = hidden * torch.rsqrt(hidden.square().mean(dim=1, keepdim=True) + NORM_EPSILON)
        return torch.addmm(tensors[f"{name}_bias"], normalized, tensors[name])

    hidden = torch.addmm(tensors["input_bias"], inputs, tensors["input"])
    for block in range(sum(name.startswith("down") for name in tensors)):
        hidden = torch.addmm(hidden, _gate(apply_layer(f"up_{block}", hidden)), tensors[f"down_{block}"])
    median, spread, gaps = apply_layer("head", hidden).split([1, 1, len(LEVELS) - 1], dim=1)
    return median + torch.exp((spread + gaps).clamp(max=LARGEST_LOG_GAP)) @ torch.from_numpy(GAP_SIGNS)


def _gate(widened: torch.Tensor) -> torch.Tensor:
    gates, values = widened.chunk(2, dim=1)
    return functional.silu(gates) * values


def compute_loss(quantiles: torch.Tensor, targets: torch.Tensor) -> torch.Tensor:
    errors, levels = targets[:, None] - quantiles, torch.from_numpy(LEVELS).float()
    return torch.maximum(levels * errors, (levels - 1) * errors).mean(dim=0) @ torch.from_numpy(LOSS_WEIGHTS).float()


class Muon:
    """The Muon optimizer (Jordan and others, 2024): momentum whose matrix is made nearly orthogonal before each step.

    torch's own Muon orthogonalizes in bfloat16, which most processors emulate, at many times the cost of float32.
    """

    def __init__(self, matrices: list[torch.Tensor], weight_decay: float) -> None:
        self._matrices, self._weight_decay = matrices, weight_decay
        self._momenta = [torch.zeros_like(matrix) for matrix in matrices]

    @torch.no_grad()
    def step(self, learning_rate: float) -> None:
        for matrix, momentum in zip(self._matrices, self._momenta, strict=True):
            assert matrix.grad is not None
            momentum.lerp_(matrix.grad, 1 - _MOMENTUM)
            direction = _orthogonalize(matrix.grad.lerp(momentum, _MOMENTUM))
            matrix.mul_(1 - learning_rate * self._weight_decay)
            # This factor gives the step the root mean square that AdamW's has, so that both share a learning rate.
            matrix.sub_(direction, alpha=learning_rate * 0.2 * max(matrix.shape) ** 0.5)
            matrix.grad = None


def _orthogonalize(matrix: torch.Tensor) -> torch.Tensor:
    is_tall = matrix.shape[0] > matrix.shape[1]
    result = (matrix.T if is_tall else matrix) / (matrix.norm() + 1e-12)
    linear, cubic, quintic = _NEWTON_SCHULZ
    for _ in range(5):
        gram = result @ result.T
        result = torch.addmm(result, torch.addmm(gram, gram, gram, beta=cubic, alpha=quintic), result, beta=linear)
    return result.T if is_tall else result
