"""The training loop. One process simulates examples, while this one trains on a buffer of the latest ones."""

from __future__ import annotations

import multiprocessing
import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from dataclasses import dataclass, field

import numpy as np
import torch

from skcombine._core.data.arrays import Floats
from skcombine._training._examples import draw_chunk
from skcombine._training._torch_network import Muon, compute_loss, draw_parameters, run_network
from skcombine.forecasters.demandnet._network import Parameters

_CHUNK = 32_768  # The simulating process sends so many examples at a time.
_CHUNKS_AHEAD = 8
_LEARNING_RATE, _WEIGHT_DECAY = 4e-3, 0.1
_WARM_UP_STEPS = 60
_DECAY_SHARE = 0.7  # The learning rate falls linearly to zero over this last share of the steps.
_REPORTS = 20


@dataclass(frozen=True)
class Settings:
    """The defaults made the weights that the package ships."""

    seed: int = field(default=0, metadata={"help": "the seed of the simulator and of the first weights"})
    steps: int = field(default=14_000, metadata={"help": "the training steps"})
    batch: int = field(default=2048, metadata={"help": "the examples in a step"})
    width: int = field(default=192, metadata={"help": "the units in a layer"})
    depth: int = field(default=5, metadata={"help": "the residual blocks"})
    buffer: int = field(default=4_000_000, metadata={"help": "the examples held at once, at 0.9 KB each"})
    reuse: float = field(default=1.75, metadata={"help": "how often an example is trained on, on average"})


def train(settings: Settings) -> Iterator[Parameters]:
    """Yield the weights after each twentieth of the steps. The last ones are the result."""
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)  # Arithmetic on denormal numbers is many times slower.
    rng, started = np.random.default_rng(settings.seed), time.perf_counter()
    batches = _generate_batches(settings, rng)
    batch = next(batches)
    parameters = draw_parameters(rng, batch.shape[1] - 1, settings.width, settings.depth)
    # The tensors share their memory with the arrays, so the optimizers change ``parameters``.
    tensors = {name: torch.from_numpy(values).requires_grad_() for name, values in parameters.items()}
    hidden = {name for name, values in parameters.items() if values.ndim == 2 and name != "head"}
    muon = Muon([tensors[name] for name in sorted(hidden)], _WEIGHT_DECAY)
    adam = torch.optim.Adam([tensor for name, tensor in tensors.items() if name not in hidden], fused=True)
    losses = []
    for step in range(1, settings.steps + 1):
        examples = torch.from_numpy(batch if step == 1 else next(batches)).float()
        loss = compute_loss(run_network(tensors, examples[:, :-1]), examples[:, -1])
        if not torch.isfinite(loss):
            raise FloatingPointError(f"The loss is {loss.item()} at step {step}. Look for an input that is not finite.")
        loss.backward()
        remaining = 1 - (step - 1) / settings.steps
        rate = adam.param_groups[0]["lr"] = _LEARNING_RATE * min(step / _WARM_UP_STEPS, 1, remaining / _DECAY_SHARE)
        muon.step(rate)
        adam.step()
        adam.zero_grad()
        losses.append(loss.item())
        if step % max(settings.steps // _REPORTS, 1) == 0 or step == settings.steps:
            minutes = (time.perf_counter() - started) / 60
            print(f"step {step} of {settings.steps}: loss {np.mean(losses):.5f}, {minutes:.1f} minutes", flush=True)
            losses = []
            yield parameters


def _generate_batches(settings: Settings, rng: np.random.Generator) -> Iterator[Floats]:
    """Yield batches from a ring buffer. New examples enter at a fixed rate per step, so timing changes nothing."""
    size = min(_CHUNK, settings.buffer)
    n_slots, n_drawn = settings.buffer // size, 0
    chunks = _simulate_ahead(settings.seed, size)
    first = next(chunks)
    buffer = np.empty((n_slots * size, first.shape[1]), dtype=first.dtype)
    buffer[:size], n_chunks = first, 1
    while True:
        # The first steps wait for a tenth of the buffer, so that they do not see a few panels over and over.
        while n_chunks < n_slots // 10 + n_drawn / settings.reuse / size:
            start = n_chunks % n_slots * size
            buffer[start : start + size], n_chunks = next(chunks), n_chunks + 1
        yield buffer[rng.integers(min(n_chunks, n_slots) * size, size=settings.batch)]
        n_drawn += settings.batch


def _simulate_ahead(seed: int, size: int) -> Iterator[Floats]:
    pool = ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn"))
    pending: deque[Future[Floats]] = deque()
    try:
        for number in range(2**62):
            pending.append(pool.submit(draw_chunk, (seed, number), size))
            if len(pending) > _CHUNKS_AHEAD:
                yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
