"""A seeded sample of a table's series, and a count of them, which do not depend on the table's order or partitions.

Each series' key is hashed to a number that is uniform between 0 and 2**64. The sample is the series with the smallest
hashes. If the k-th smallest lies at the share u of that range, the table has about (k - 1) / u series, which is the
estimate of Bar-Yossef and others (2002).
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

_MOST_SAMPLE_ROWS = 2_000_000  # One worker fits the whole sample, so a sample of long series has fewer of them.
_FEWEST_SAMPLE_SERIES = 20  # The sample has at least this many series, so that there is a panel to learn across.
# A partition of either size needs about 200 MB on its worker, and takes far longer than it takes to schedule.
_ROWS_A_PARTITION, _SERIES_A_PARTITION = 500_000, 5_000
_FEWEST_PARTITIONS = 8  # A small table is cut into this many partitions, so that the workers can share it.


def hash_keys(rows: pd.DataFrame, keys: Sequence[Hashable], seed: int) -> NDArray[np.uint64]:
    # One blank turns a partition's whole numbers into floats, and a series must have one hash in every partition.
    as_floats = {key: float for key in keys if rows[key].dtype.kind in "iu"}
    hashes = pd.util.hash_pandas_object(rows[list(keys)].astype(as_floats), index=False).to_numpy()
    return pd.util.hash_array(hashes ^ np.uint64(seed))


@dataclass(frozen=True)
class Census:
    """The size of a table or of a part of it."""

    n_rows: int
    smallest: pd.Series  # These are the counts of rows of the series with the smallest hashes, in the order of those.

    @classmethod
    def take(cls, rows: pd.DataFrame, keys: Sequence[Hashable], seed: int, size: int) -> Census:
        hashes, counts = np.unique(hash_keys(rows, keys, seed), return_counts=True)
        return cls(len(rows), pd.Series(counts[:size], index=hashes[:size], copy=True))

    @classmethod
    def merge(cls, parts: Sequence[Census], size: int) -> Census:
        """A hash that is among the smallest of the whole is among the smallest of each part, so no count is lost."""
        counts = pd.concat([part.smallest for part in parts]).groupby(level=0).sum()
        return cls(sum(part.n_rows for part in parts), counts.iloc[:size])

    def choose_sample(self) -> pd.Series:
        """Return the counts of rows of the sampled series, by hash."""
        affordable = int(np.searchsorted(self.smallest.cumsum(), _MOST_SAMPLE_ROWS, side="right"))
        return self.smallest.iloc[: max(affordable, _FEWEST_SAMPLE_SERIES)]

    def count_partitions(self) -> int:
        """Return the number of partitions for the series outside the sample. It is 0 if there are none."""
        sample = self.choose_sample()
        if not (rows := self.n_rows - int(sample.sum())):
            return 0
        series = (len(self.smallest) - 1) * 2.0**64 / float(self.smallest.index[-1]) - len(sample)
        return int(np.ceil(max(rows / _ROWS_A_PARTITION, series / _SERIES_A_PARTITION, _FEWEST_PARTITIONS)))
