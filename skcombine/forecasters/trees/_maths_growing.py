"""The growing of one extremely randomised tree (Geurts, Ernst and Wehenkel), for two targets at once.

At each node a few inputs are drawn, each with a random threshold between its lowest and highest value in that node. The
node is split on the input that lowers the targets' squared error most. No loop over rows has a branch, which the
processor would mispredict half the time. The lack of branches makes this code several times as quick as scikit-learn's
tree.
"""

from __future__ import annotations

import numpy as np

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.runtime.jit import REORDER, kernel

_CONSTANT = 1e-7  # An input whose values span no more than this differs only by rounding, and counts as constant.
# The gains of inputs that split the rows alike differ by less than this share. In such a tie, the input that was drawn
# first is kept.
_TIE = 1e-5
# These constants define Park and Miller's random number generator, which gives the same numbers on any machine.
_MULTIPLIER, _MODULUS = 48271, 2**31 - 1


def grow(inputs: Floats, targets: Floats, leaf: int, tried: int, rng: np.random.Generator) -> tuple[Ints, Floats, Ints]:
    """Grow a tree with at least ``leaf`` rows in each leaf, drawing ``tried`` inputs at each node.

    ``inputs`` is (inputs, rows) and ``targets`` is (2, rows). Both must be finite 32-bit floats. Return each node's
    input (-1 at a leaf), its threshold, and the offset to its right child. The left child is the next node.
    """
    (width, count), most = inputs.shape, 2 * max(inputs.shape[1] // leaf, 1)
    nodes = np.full(most, -1, np.int16), np.zeros(most, np.float32), np.zeros(most, np.int32)
    space = np.arange(count, dtype=np.uint32), np.arange(width), np.empty((3, count), np.float32)
    used = _grow(inputs, targets, leaf, tried, int(rng.integers(1, _MODULUS)), *nodes, *space, np.zeros((most, 3), int))
    return nodes[0][:used], nodes[1][:used], nodes[2][:used]


@kernel(fastmath={"nnan", *REORDER})
def _gathered(source: Floats, place: int, rows: Ints, work: Floats, into: int) -> tuple[np.float32, ...]:
    """Copy ``source[place, rows]`` to ``work[into]``, and return the minimum, maximum and sum of the copied values."""
    lowest = highest = source[place, rows[0]]
    total = np.float32(0)
    for i in range(len(rows)):
        work[into, i] = value = source[place, rows[i]]
        lowest, highest, total = min(lowest, value), max(highest, value), total + value
    return lowest, highest, total


@kernel(fastmath=REORDER)
def _gain(work: Floats, count: int, threshold: float, first: float, second: float, leaf: int) -> float:
    """Return a split's reduction in squared error plus a constant of the node, or 0 if a side has too few rows.

    The rows of ``work`` hold the input and the two targets, and ``first`` and ``second`` are the targets' sums.
    """
    none = left = own = other = np.float32(0)
    for i in range(count):
        is_left = np.float32(1) if work[0, i] <= threshold else none
        left, own, other = left + is_left, own + is_left * work[1, i], other + is_left * work[2, i]
    if not leaf <= left <= count - leaf:
        return 0.0
    return float((own**2 + other**2) / left + ((first - own) ** 2 + (second - other) ** 2) / (count - left))


@kernel()
def _grow(
    inputs: Floats,
    targets: Floats,
    leaf: int,
    tried: int,
    random: int,
    columns: Ints,
    thresholds: Floats,
    rights: Ints,
    rows: Ints,
    order: Ints,
    work: Floats,
    waiting: Ints,
) -> int:
    """Grow the tree depth first, and return the number of nodes.

    ``waiting`` is a stack of the nodes still to be grown. Each entry holds the start and the stop of the node's span of
    ``rows``, and then the parent's number for a right child, or -1 for any other node.
    """
    waiting[0, 1], waiting[0, 2] = len(rows), -1
    node, depth = 0, 1
    while depth:
        depth -= 1
        start, stop, parent = waiting[depth, 0], waiting[depth, 1], waiting[depth, 2]
        if parent >= 0:
            rights[parent] = node - parent
        own, most, has_varied = rows[start:stop], 0.0, False
        first, second = _gathered(targets, 0, own, work, 1)[2], _gathered(targets, 1, own, work, 2)[2]
        for drawn in range(len(order) if len(own) >= 2 * leaf else 0):
            if drawn >= tried and has_varied:
                break
            random = random * _MULTIPLIER % _MODULUS
            place = drawn + random * (len(order) - drawn) // _MODULUS
            order[place], order[drawn] = order[drawn], order[place]
            lowest, highest, _ = _gathered(inputs, order[drawn], own, work, 0)
            random = random * _MULTIPLIER % _MODULUS
            if highest - lowest > _CONSTANT:
                has_varied, threshold = True, np.float32(lowest + (highest - lowest) * (random / _MODULUS))
                gain = _gain(work, len(own), threshold, first, second, leaf)
                if gain > most * (1 + _TIE):
                    most, columns[node], thresholds[node] = gain, order[drawn], threshold
        if most > 0:
            values, threshold, middle = inputs[columns[node]], thresholds[node], 0
            for i in range(len(own)):
                row = own[i]
                own[i], own[middle] = own[middle], row
                middle += values[row] <= threshold
            waiting[depth, 0], waiting[depth, 1], waiting[depth, 2] = start + middle, stop, node
            waiting[depth + 1, 0], waiting[depth + 1, 1], waiting[depth + 1, 2] = start, start + middle, -1
            depth += 2
        node += 1
    return node
