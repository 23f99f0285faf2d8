"""Extremely randomised trees as plain arrays, and the distribution of the training rows that share a row's leaves.

scikit-learn grows each tree on a sample. Its leaves are then filled with all the rows, most of which had no say in its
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

_BINS = 400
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
    def grown(cls, table: Floats, target: Floats, leaf: int, share: float, seed: int) -> Trees:
        """One tree, with at least ``leaf`` rows in a leaf, and this share of the inputs tried at a split."""
        from sklearn.tree import ExtraTreeRegressor

        tree = ExtraTreeRegressor(min_samples_leaf=leaf, max_features=share, random_state=seed)
        nodes = tree.fit(np.asfortranarray(table), target, check_input=False).tree_
        rights = (nodes.children_right - np.arange(nodes.node_count)).astype(np.int32)
        columns = np.where(nodes.children_left < 0, -1, nodes.feature).astype(np.int16)
        return cls(np.zeros(1, np.int64), columns, nodes.threshold.astype(np.float32), rights)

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
    leaves = np.empty((len(roots), len(table)), dtype=np.int32)
    for first in range(0, len(table), 512):  # rows that stay in the cache while every tree reads them
        for tree in range(len(roots)):
            for i in range(first, min(first + 512, len(table))):
                node = roots[tree]
                while columns[node] >= 0:
                    node += 1 if table[i, columns[node]] <= thresholds[node] else rights[node]
                leaves[tree, i] = node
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
            for k in range(start, stop):
                masses[outcomes[k]] += 1 / (stop - start)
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
