"""Extremely randomised trees as plain arrays, and the distribution of the training rows that share a row's leaves.

Each tree is grown on a sample of the rows, and its leaves are then filled from all the rows. Most of those rows were
not used to choose the tree's splits, so the spread within a leaf is mostly out of sample. An outcome is stored as the
number of its bin, so quantiles are found by counting. Bin 0 holds demand of exactly zero, and is never shifted or
scaled.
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
_BLOCK = 256  # This many rows stay in the processor's cache while every tree reads them.
_TAIL = 9.0  # This is the logit of the quantile level at the last bin's edge.
_MOST_IN_LEAF = 48  # A leaf keeps at most this many outcomes. More would slow a forecast and hardly change it.


@saved("tree")
@dataclass(frozen=True)
class Trees:
    """The nodes of several trees, concatenated in flat arrays. A node's left child is the next node."""

    roots: Ints
    columns: Ints  # This is the input on which each node splits, or -1 at a leaf.
    thresholds: Floats
    rights: Ints  # This is the offset from each node to its right child.

    @classmethod
    def grown(cls, inputs: Floats, targets: Floats, leaf: int, share: float, rng: np.random.Generator) -> Trees:
        """Grow one tree with at least ``leaf`` rows in each leaf, trying this ``share`` of the inputs at each split.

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
        """Return the leaf that each row of ``table`` reaches in each tree, as (trees, rows)."""
        return _leaves(table, self.roots, self.columns, self.thresholds, self.rights)


@saved("forest")
@dataclass(frozen=True)
class Forest:
    trees: Trees
    starts: Ints  # The outcomes of node n are outcomes[starts[n] : starts[n + 1]].
    outcomes: Ints
    values: Floats  # The value of a bin is the mean of its residuals.

    @classmethod
    def filled(cls, trees: Trees, table: Floats, residuals: Floats, is_zero: Flags) -> Forest:
        """Fill the trees' leaves with the binned residuals.

        The rows must be in random order, because a leaf keeps only its first _MOST_IN_LEAF rows.
        """
        others = residuals[~is_zero] if not is_zero.all() else np.zeros(1)
        edges = np.quantile(others, expit(_TAIL * np.sinh(np.linspace(-2, 2, _BINS - 2)) / np.sinh(2)))
        bins = np.where(is_zero, 0, 1 + np.searchsorted(edges, residuals)).astype(np.int16)
        counts = np.bincount(bins, minlength=_BINS)
        means = np.bincount(bins, residuals, _BINS) / np.maximum(counts, 1)
        starts, outcomes = _sorted_by_leaf(trees.leaves(table), bins, len(trees.columns))
        return cls(trees, starts, outcomes, means)

    def distribution(self, table: Floats, centres: Floats, scales: Floats, levels: Floats) -> Floats:
        """Return the quantiles of centre + scale * residual, and then its mean, as (rows, levels + 1).

        ``levels`` must be in ascending order.
        """
        return _distribution(self.trees.leaves(table), self.starts, self.outcomes, self.values, centres, scales, levels)


@kernel()
def _leaves(table: Floats, roots: Ints, columns: Ints, thresholds: Floats, rights: Ints) -> Ints:
    """Return the leaf of each row in each tree, as (trees, rows).

    The rows of a block descend a tree together, one level at a time, so that the processor does not wait for a branch
    or for memory.
    """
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
            if zeros and value > 0:  # The mass at exactly zero is counted just before the first positive value.
                below, zeros = below + zeros, 0.0
                while k < len(levels) and levels[k] * total <= below:
                    k += 1
            below += masses[place]
            found[i, -1] += value * masses[place] / total
            while k < len(levels) and levels[k] * total <= below + 1e-9:
                found[i, k], k = value, k + 1
    return found
