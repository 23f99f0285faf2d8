"""The two orders in which simulated examples are trained on. Another process simulates them ahead of their use.

Neither order depends on timing, so the seed decides the result.
"""

from __future__ import annotations

import multiprocessing
from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import Future, ProcessPoolExecutor

import numpy as np

from skcombine._core.data.arrays import Floats
from skcombine._training._examples import draw_chunk

CHUNK = 32_768  # The simulating process sends at most this many examples at a time.
_CHUNKS_AHEAD = 8
_JITTER = 12_000  # In a single pass, an example is delayed by at most this many others, which is about 16 panels.


def simulate_chunks(seed: int, first_number: int, size: int) -> Generator[Floats, None, None]:
    """Yield chunks of examples without end. Each has its own random stream, which its number identifies."""
    pool = ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn"))
    pending: deque[Future[Floats]] = deque()
    try:
        for number in range(first_number, 2**62):
            pending.append(pool.submit(draw_chunk, (seed, number), size))
            if len(pending) > _CHUNKS_AHEAD:
                yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def replay(
    chunks: Iterator[Floats], batch: int, n_held: int, reuse: float, rng: np.random.Generator
) -> Iterator[Floats]:
    """Yield batches that are drawn at random from a ring buffer of the latest ``n_held`` examples."""
    first = next(chunks)
    size, n_drawn, n_chunks = len(first), 0, 1
    n_slots = n_held // size
    buffer = np.empty((n_slots * size, first.shape[1]), dtype=first.dtype)
    buffer[:size] = first
    while True:
        # The first steps wait for a tenth of the buffer, so that they do not see a few panels over and over.
        while n_chunks < n_slots // 10 + n_drawn / reuse / size:
            start = n_chunks % n_slots * size
            buffer[start : start + size], n_chunks = next(chunks), n_chunks + 1
        yield buffer[rng.integers(min(n_chunks, n_slots) * size, size=batch)]
        n_drawn += batch


def pass_once(chunks: Iterator[Floats], batch: int, rng: np.random.Generator) -> Iterator[Floats]:
    """Yield each example once, with all the examples of a panel within a few consecutive batches."""
    for chunk in chunks:
        order = np.argsort(np.arange(len(chunk)) + _JITTER * rng.random(len(chunk)))
        for places in np.array_split(order, max(len(chunk) // batch, 1)):
            yield chunk[places]
