"""Lossless compression of a block's large arrays in a saved file. Their padding and their exponents shrink well."""

from __future__ import annotations

import zlib

import numpy as np

from skcombine._core.data.arrays import Cells

_FEWEST_BYTES = 2048  # A smaller array would gain less than its description costs.


def is_worth_compressing(value: object) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "fib" and value.nbytes >= _FEWEST_BYTES


def compress(array: Cells) -> dict[str, object]:
    """Return the array's description and its bytes. The first bytes of all its numbers come first, and so on."""
    planes = np.ascontiguousarray(array).view(np.uint8).reshape(-1, array.itemsize).T
    return {"dtype": array.dtype.str, "shape": array.shape, "data": zlib.compress(planes.tobytes(), 1)}


def decompress(dtype: str, shape: tuple[int, ...], data: bytes) -> Cells:
    planes = np.frombuffer(zlib.decompress(data), np.uint8).reshape(np.dtype(dtype).itemsize, -1)
    return planes.T.copy().view(dtype).reshape(shape).astype(np.dtype(dtype).newbyteorder("="), copy=False)
