"""The search for Holt-Winters-Taylor parameters, and the test of whether parameters make the recursion diverge."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from skcombine._core.data.arrays import Floats, Ints
from skcombine.forecasters.hwt import _maths as hwt
from skcombine.forecasters.hwt import _maths_genetic as genetic
from skcombine.forecasters.hwt._maths import LANES

# Each parameter has a lowest, a typical and a highest value. A gene is linear in the logarithm of that value. For phi,
# the value is 1 - phi.
_RANGES = {
    hwt.ALPHA: (1e-4, 0.02, 1.0),
    hwt.BETA: (1e-5, 1e-3, 0.5),
    hwt.PHI: (2e-3, 0.1, 1.0),
    hwt.CLIP: (0.7, 10.0, 100.0),
    hwt.GAMMAS: (1e-3, 0.1, 1.0),
}


@dataclass(frozen=True)
class Problem:
    """A stretch of standardised data, with its initial state and the origins and horizon of the forecasts to score."""

    y: Floats
    scored: Floats
    slots: Ints
    table: Floats
    state: Floats
    memory: float
    paper: bool
    origins: Ints
    horizon: int

    def losses(self, parameters: Floats, scratch: Floats) -> Floats:
        """Return the mean absolute error of each row of ``parameters``."""
        lanes = np.ascontiguousarray(parameters.T, dtype=np.float32)
        arguments = (self.y, self.scored, self.slots, self.table, self.state, lanes, self.memory, self.paper)
        total = hwt.population_losses(*arguments, self.origins, self.horizon, scratch)
        return total / (len(self.origins) * self.horizon)

    def diverges(self, parameters: Floats, scratch: Floats) -> Floats:
        """Flag the rows of ``parameters`` under which a disturbance of the state grows."""
        # Without a trend, each update is a projection that is relaxed by the gain alpha + sum(gamma). The recursion is
        # then stable exactly when that gain is below 2.
        unstable = parameters[:, hwt.ALPHA] + parameters[:, hwt.GAMMAS :].sum(axis=1) >= 2
        if not parameters[:, hwt.BETA].any():
            return unstable
        # With a trend, no formula covers calendar cycles. The recursion is therefore started from a random table and
        # run on zeros, and its late errors are compared with its early errors.
        count = max(len(self.slots), 4000)
        slots = np.resize(self.slots, (count, self.slots.shape[1])) if self.slots.shape[1] else np.empty((count, 0))
        table, zeros = np.random.default_rng(0).normal(size=len(self.table)), np.zeros(count)
        quiet = replace(self, y=zeros, scored=zeros, slots=slots.astype(np.int32), table=table)
        quiet = replace(quiet, state=np.array([1.0, 0.0, 0.0, 1.0]), horizon=1)
        unclipped = parameters.copy()
        unclipped[:, [hwt.CLIP, hwt.PHI]] = hwt.NO_CLIP, 0.0
        early, late = (
            replace(quiet, origins=np.arange(start, start + count // 8)).losses(unclipped, scratch)
            for start in (0, count - count // 8)
        )
        return unstable | ~(late <= 1.5 * early + 1e-3) | ~(late < 10)


def scratch_space(problem: Problem) -> Floats:
    return np.empty((len(problem.table), LANES), dtype=np.float32)


def search(
    problem: Problem,
    fixed: Floats,
    population: int,
    generations: int,
    rng: np.random.Generator,
    threads: int,
    on_round: Callable[[], object],
) -> tuple[Floats, float]:
    """Return ``fixed`` with its NaN entries estimated, and the loss. The loss is inf if every candidate diverged."""
    free = np.flatnonzero(np.isnan(fixed))
    low, typical, high = np.log([_RANGES[min(int(entry), hwt.GAMMAS)] for entry in free]).T
    guess = (typical - low) / (high - low)
    blocks = -(-population // LANES)
    threads = min(threads, blocks)
    scratches = [scratch_space(problem) for _ in range(threads)]

    def decode(genes: Floats) -> Floats:
        parameters = np.tile(fixed, (len(genes), 1))
        values = np.exp(low + genes * (high - low))
        parameters[:, free] = np.where(free == hwt.PHI, 1 - values, values)
        return parameters

    def work(parameters: Floats, scratch: Floats) -> Floats:
        return np.concatenate(
            [np.where(problem.diverges(block, scratch), np.inf, problem.losses(block, scratch)) for block in parameters]
        )

    with ThreadPoolExecutor(threads) as pool:
        # On short series, handing work to a thread takes longer than the work.
        spread = pool.map if threads > 1 and len(problem.y) > 1000 else map

        def losses_of(genes: Floats) -> Floats:
            shares = np.array_split(decode(genes).reshape(blocks, LANES, -1), threads)
            losses = np.nan_to_num(np.concatenate(list(spread(work, shares, scratches))), nan=np.inf, posinf=np.inf)
            on_round()
            # A small penalty on the distance from the typical values decides where the data cannot, as on a noiseless
            # series.
            pull = np.mean((genes - guess) ** 2, axis=1)
            return losses * (1 + 1e-3 * pull) + 1e-4 * pull

        genes, loss = genetic.minimise(losses_of, guess, blocks * LANES, generations, rng)
    return decode(genes[None])[0], loss
