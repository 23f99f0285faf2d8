"""Extremely randomised trees as plain arrays, and the distribution of the training rows that share a row's leaves.

Each tree is grown on a sample. Its leaves are then filled with all the rows, most of which had no say in its
splits, so their spread is honest. An outcome is kept as the number of its bin, which makes quantiles a matter of
counting. Bin 0 is demand of exactly zero, which no shift or scale may blur.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from skcombine._core.data.arrays import Flags, Floats, Ints
from skcombine._core.runtime.jit import kernel
from skcombine._core.storage.saving import saved
from skcombine.forecasters.trees._maths_growing import grow

_BINS = 400
_BLOCK = 256  # rows that stay in the cache while every tree reads them
_TAIL = 9.0  # the logit of the level of the last bin's edge
_MOST_IN_LEAF = 48  # outcomes that are kept; more would slow a forecast and hardly change it


@saved("tree")
@dataclass(frozen=True)
class Trees:
    """End to end. A node's left child is the next node."""

    roots: Ints
    columns: Ints  # -1 at a leaf
    thresholds: Floats
    rights: Ints  # how far on the right child is

    @classmethod
    def grown(cls, inputs: Floats, targets: Floats, leaf: int, share: float, rng: np.random.Generator) -> Trees:
        """One tree, with at least ``leaf`` rows in a leaf, and this share of the inputs tried at a split.

        ``inputs`` is (inputs, rows), and ``targets`` is (2, rows).
        """
        inputs, targets = (np.ascontiguousarray(one, np.float32) for one in (inputs, targets))
        return cls(np.zeros(1, np.int64), *grow(inputs, targets, leaf, max(int(share * len(inputs)), 1), rng))

    @classmethod
    def joined(cls, parts: Sequence[Trees]) -> Trees:
        starts = np.cumsum([0, *(len(part.columns) for part in parts)])
        return cls(
            np.concatenate([part.roots + start for part, start in zip(parts, starts, strict=False)]),
            np.concatenate([part.columns for part in parts]),
            np.concatenate([part.thresholds for part in parts]),
            np.concatenate([part.rights for part in parts]),
        )

    def leaves(self, table: Floats) -> Ints:
        """Shape (trees, rows)."""
        return _leaves(table, self.roots, self.columns, self.thresholds, self.rights)


@saved("forest")
@dataclass(frozen=True)
class Forest:
    trees: Trees
    starts: Ints  # of each node's outcomes
    outcomes: Ints
    values: Floats  # of the bins

    @classmethod
    def filled(cls, trees: Trees, table: Floats, residuals: Floats, is_zero: Flags) -> Forest:
        """The rows are in random order."""
        others = residuals[~is_zero] if not is_zero.all() else np.zeros(1)
        edges = np.quantile(others, expit(_TAIL * np.sinh(np.linspace(-2, 2, _BINS - 2)) / np.sinh(2)))
        bins = np.where(is_zero, 0, 1 + np.searchsorted(edges, residuals)).astype(np.int16)
        counts = np.bincount(bins, minlength=_BINS)
        means = np.bincount(bins, residuals, _BINS) / np.maximum(counts, 1)
        starts, outcomes = _sorted_by_leaf(trees.leaves(table), bins, len(trees.columns))
        return cls(trees, starts, outcomes, means)

    def distribution(self, table: Floats, centres: Floats, scales: Floats, levels: Floats) -> Floats:
        """Shape (rows, levels + 1): the quantiles of centre + scale * residual, and then the mean. Levels ascend."""
        return _distribution(self.trees.leaves(table), self.starts, self.outcomes, self.values, centres, scales, levels)


@kernel()
def _leaves(table: Floats, roots: Ints, columns: Ints, thresholds: Floats, rights: Ints) -> Ints:
    """A block's rows go down a tree together, a level at a time, so that none waits for a branch or for memory."""
    leaves, moving = np.empty((len(roots), len(table)), dtype=np.int32), np.empty(_BLOCK, dtype=np.uint32)
    for first in range(0, len(table), _BLOCK):
        block = table[first : first + _BLOCK]
        for tree in range(len(roots)):
            nodes = leaves[tree, first : first + _BLOCK]
            for i in range(len(block)):
                nodes[i], moving[i] = roots[tree], i
            count = len(block) if columns[roots[tree]] >= 0 else 0
            while count:
                kept = np.uint64(0)
                for k in range(count):
                    i = moving[k]
                    node = np.uint32(nodes[i])
                    is_left = block[i, np.uint16(columns[node])] <= thresholds[node]
                    nodes[i] = child = node + rights[node] + is_left * (1 - rights[node])
                    moving[kept] = i
                    kept += np.uint64(columns[np.uint32(child)] >= 0)
                count = int(np.int64(kept))
    return leaves


@kernel()
def _sorted_by_leaf(leaves: Ints, bins: Ints, nodes: int) -> tuple[Ints, Ints]:
    starts, taken = np.zeros(nodes + 1, dtype=np.int32), np.zeros(nodes, dtype=np.int32)
    for leaf in leaves.ravel():
        starts[leaf + 1] = min(starts[leaf + 1] + 1, _MOST_IN_LEAF)
    for node in range(nodes):
        starts[node + 1] += starts[node]
    outcomes = np.empty(starts[nodes], dtype=np.int16)
    for tree in range(len(leaves)):
        for i in range(len(bins)):
            leaf = leaves[tree, i]
            if taken[leaf] < _MOST_IN_LEAF:
                outcomes[starts[leaf] + taken[leaf]] = bins[i]
                taken[leaf] += 1
    return starts, outcomes


@kernel()
def _distribution(
    leaves: Ints, starts: Ints, outcomes: Ints, values: Floats, centres: Floats, scales: Floats, levels: Floats
) -> Floats:
    found, masses = np.zeros((len(centres), len(levels) + 1)), np.empty(len(values))
    for i in range(len(centres)):
        masses[:], total = 0.0, 0.0
        for tree in range(len(leaves)):
            start, stop = starts[leaves[tree, i]], starts[leaves[tree, i] + 1]
            total += stop > start
            mass = 1 / max(stop - start, 1)
            for k in range(start, stop):
                masses[np.uint16(outcomes[np.uint32(k)])] += mass
        below, k, zeros, value = 0.0, 0, masses[0], 0.0
        for place in range(1, len(values)):
            if not masses[place]:
                continue
            value = centres[i] + scales[i] * values[place]
            if zeros and value > 0:  # the zeros take their place in the order
                below, zeros = below + zeros, 0.0
                while k < len(levels) and levels[k] * total <= below:
                    k += 1
            below += masses[place]
            found[i, -1] += value * masses[place] / total
            while k < len(levels) and levels[k] * total <= below + 1e-9:
                found[i, k], k = value, k + 1
    return found
