"""The training loop, which has two stages.

The first stage draws its batches from a buffer of thousands of panels, and learns quickly. But the examples of one
panel share their future, so the network also learns to recognize a panel and to recall how its future turned out. That
makes its forecasts of new series noisy, and its intervals too narrow.

The second stage undoes this. It shows each new panel in a few consecutive steps and never again, so recognizing a
panel gains nothing.
"""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field
from itertools import chain, islice

import numpy as np
import torch

from skcombine._core.data.arrays import Floats
from skcombine._training._batches import CHUNK, pass_once, replay, simulate_chunks
from skcombine._training._torch_network import Muon, compute_loss, draw_parameters, run_network
from skcombine.forecasters.demandnet._network import Parameters

_WARM_UP_STEPS = 60
_REPORTS = 20
_SECOND_STAGE_STREAMS = 10**6  # The second stage's chunks are numbered from here, so that its panels are new.


@dataclass(frozen=True)
class Settings:
    """The defaults made the weights that the package ships."""

    seed: int = field(default=0, metadata={"help": "the seed of the simulator and of the first weights"})
    steps: int = field(default=14_000, metadata={"help": "the steps of the first stage"})
    final_steps: int = field(default=4400, metadata={"help": "the steps of the second stage"})
    batch: int = field(default=2048, metadata={"help": "the examples in a step"})
    width: int = field(default=192, metadata={"help": "the units in a layer"})
    depth: int = field(default=5, metadata={"help": "the residual blocks"})
    buffer: int = field(default=4_000_000, metadata={"help": "the examples that the first stage holds, at 1 KB each"})
    reuse: float = field(default=1.75, metadata={"help": "how often the first stage uses an example, on average"})


@dataclass(frozen=True)
class _Schedule:
    steps: int
    learning_rate: float
    weight_decay: float
    decay_share: float  # The learning rate falls linearly to zero over this last share of the steps.


def train(settings: Settings, start: Parameters | None = None) -> Iterator[Parameters]:
    """Yield the weights from time to time, ending with the result. ``start`` stands in for the first stage's result."""
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)  # Arithmetic on denormal numbers is many times slower.
    size = min(CHUNK, settings.buffer)
    if start is None:
        rng = np.random.default_rng(settings.seed)
        with closing(simulate_chunks(settings.seed, 0, size)) as chunks:
            batches = replay(chunks, settings.batch, settings.buffer, settings.reuse, rng)
            first = next(batches)
            start = draw_parameters(rng, first.shape[1] - 1, settings.width, settings.depth)
            yield from _descend(start, chain([first], batches), _Schedule(settings.steps, 4e-3, 0.1, 0.7))
    # The weights are rounded as they are in a file, so that a run which starts from that file gives the same result.
    parameters = {name: values.astype(np.float16).astype(np.float32) for name, values in start.items()}
    with closing(simulate_chunks(settings.seed, _SECOND_STAGE_STREAMS, size)) as chunks:
        batches = pass_once(chunks, settings.batch, np.random.default_rng([settings.seed, _SECOND_STAGE_STREAMS]))
        yield from _descend(parameters, batches, _Schedule(settings.final_steps, 7e-4, 0.15, 1.0))


def _descend(parameters: Parameters, batches: Iterator[Floats], schedule: _Schedule) -> Iterator[Parameters]:
    """Change the parameters in place, and yield a copy of them after each twentieth of the steps."""
    tensors = {name: torch.from_numpy(values).requires_grad_() for name, values in parameters.items()}
    hidden = {name for name, values in parameters.items() if values.ndim == 2 and name != "head"}
    muon = Muon([tensors[name] for name in sorted(hidden)], schedule.weight_decay)
    adam = torch.optim.Adam([tensor for name, tensor in tensors.items() if name not in hidden], fused=True)
    losses, started = [], time.perf_counter()
    for step, batch in enumerate(islice(batches, schedule.steps), 1):
        examples = torch.from_numpy(batch).float()
        loss = compute_loss(run_network(tensors, examples[:, :-1]), examples[:, -1])
        if not torch.isfinite(loss):
            raise FloatingPointError(f"The loss is {loss.item()} at step {step}. Look for an input that is not finite.")
        loss.backward()
        remaining = 1 - (step - 1) / schedule.steps
        rate = schedule.learning_rate * min(step / _WARM_UP_STEPS, 1, remaining / schedule.decay_share)
        adam.param_groups[0]["lr"] = rate
        muon.step(rate)
        adam.step()
        adam.zero_grad()
        losses.append(loss.item())
        if step % max(schedule.steps // _REPORTS, 1) == 0 or step == schedule.steps:
            minutes = (time.perf_counter() - started) / 60
            print(f"step {step} of {schedule.steps}: loss {np.mean(losses):.5f}, {minutes:.1f} minutes", flush=True)
            losses = []
            yield {name: values.copy() for name, values in parameters.items()}
