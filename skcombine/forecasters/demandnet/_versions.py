"""The released networks. A saved model names its version, and goes on using it after newer ones are added."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from skcombine.forecasters.demandnet._network import Parameters
from skcombine.forecasters.demandnet._panel_arrays import Grid, Inputs, PanelArrays, Queries
from skcombine.forecasters.demandnet._v1 import _covariates, _inputs, _timeline


@dataclass(frozen=True)
class Version:
    """A set of weights, and the code that makes the inputs on which they were trained."""

    weights_file: Path
    count_context_rows: Callable[[Grid], int]
    # Given a panel and an anchor, it estimates what the inputs need, and returns the function that makes them.
    prepare: Callable[[PanelArrays, int], Callable[[Queries], Inputs]]
    most_covariates: int
    most_labels: int  # This many labels of one column are told apart.

    @cached_property
    def parameters(self) -> Parameters:
        return load_parameters(self.weights_file)


VERSIONS = {
    1: Version(
        Path(__file__).parent / "_v1" / "weights.npz",
        _timeline.count_context_rows,
        _inputs.prepare,
        _covariates.MOST_TERMS,
        _covariates.MOST_LABELS + 1,
    )
}
LATEST_VERSION = max(VERSIONS)


def get_version(number: int) -> Version:
    if number not in VERSIONS:
        raise ValueError(
            f"This model needs version {number} of DemandNet, but this release of skcombine has the versions "
            f"{sorted(VERSIONS)}. Upgrade skcombine, or fit the model again."
        )
    return VERSIONS[number]


def load_parameters(path: Path) -> Parameters:
    with np.load(path, allow_pickle=False) as arrays:
        return {name: arrays[name].astype(np.float32) for name in arrays.files}


def save_parameters(parameters: Parameters, path: Path) -> None:
    """Write the weights as float16 arrays in NumPy's zip format, which holds no code."""
    with path.open("wb") as file:
        np.savez_compressed(file, **{name: values.astype(np.float16) for name, values in parameters.items()})  # type: ignore[arg-type]
