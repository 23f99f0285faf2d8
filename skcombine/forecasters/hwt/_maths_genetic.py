"""A genetic algorithm on the unit cube, followed by a local search that polishes the best candidate."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from skcombine._core.data.arrays import Floats

POLISH_ROUNDS = 6


def minimise(
    losses_of: Callable[[Floats], Floats], guess: Floats, size: int, generations: int, rng: np.random.Generator
) -> tuple[Floats, float]:
    """Return the best genes and their loss.

    ``losses_of`` takes candidates as (size, genes), and returns each one's loss, or inf to reject the candidate.
    """
    count = len(guess)
    population = rng.random((size, count))
    population[0] = guess
    losses = losses_of(population)
    for _ in range(generations - 1):
        mothers, fathers = (population[_tournament(losses, rng)] for _ in range(2))
        children = mothers + rng.uniform(-0.4, 1.4, mothers.shape) * (fathers - mothers)
        children += (rng.random(children.shape) < 1 / count) * rng.normal(0, 0.15, children.shape)
        children = np.clip(children, 0, 1)
        population, losses = _fittest(population, losses, children, losses_of(children), size)
    # The local search samples around the best candidate at several radii. Some moves change one gene, and others change
    # all the genes.
    for turn in range(POLISH_ROUNDS):
        best = population[np.argmin(losses)]
        radii = 0.6**turn * 10 ** rng.uniform(-1.7, -0.5, (size, 1))
        moves = rng.normal(size=(size, count))
        moves[: size // 3] *= np.arange(count) == rng.integers(count, size=(size // 3, 1))
        elite = population[rng.integers(min(size, 12), size=(2, size // 3))]
        trials = best + radii * moves
        trials[size - size // 3 :] = best + rng.uniform(0, 1.5, (size // 3, 1)) * (elite[0] - elite[1])
        trials = np.clip(trials, 0, 1)
        population, losses = _fittest(population, losses, trials, losses_of(trials), size)
    return population[0], float(losses[0])


def _tournament(losses: Floats, rng: np.random.Generator) -> Floats:
    entrants = rng.integers(len(losses), size=(3, len(losses)))
    return entrants[np.argmin(losses[entrants], axis=0), np.arange(len(losses))]


def _fittest(old: Floats, old_losses: Floats, new: Floats, new_losses: Floats, size: int) -> tuple[Floats, Floats]:
    losses = np.concatenate([old_losses, new_losses])
    kept = np.argsort(losses, kind="stable")[:size]
    return np.concatenate([old, new])[kept], losses[kept]
