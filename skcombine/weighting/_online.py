"""The base class of the time-varying rules, which update a state one row at a time."""

from __future__ import annotations

from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from skcombine._core.data.arrays import AppendOnlyArray, Floats
from skcombine.weighting._base import Rule, among_present, the_table


class OnlineRule(Rule):
    """A rule whose weights change with each observation. A subclass implements ``_state_rows`` and ``_run``."""

    _state: Floats
    _path: AppendOnlyArray

    def _state_rows(self) -> int:
        """Return the number of rows in the state array, which has members + 1 columns and starts at zero."""
        raise NotImplementedError

    def _run(self, state: Floats, F: Floats, y: Floats, path: Floats) -> None:
        """Update ``state`` in place with each row t, and fill in ``path[t + 1]``, the weights in force after row t."""
        raise NotImplementedError

    @property
    def weight_path_(self) -> Floats:
        """Shape (rows, members): row t holds the weights in force before y[t] was seen."""
        if not hasattr(self, "_path"):
            raise AttributeError(f"{type(self).__name__} has no weight_path_ until it is fitted.")
        path = self._path.values.view()
        path.flags.writeable = False
        return path

    def partial_fit(
        self, X: ArrayLike | None = None, y: ArrayLike | None = None, *, F: ArrayLike | None = None
    ) -> Self:
        """Learn from further rows. Any split of a table gives the same result as ``fit`` on all of it.

        Parameters
        ----------
        X, y, F : as in ``fit``

        Returns
        -------
        self
        """
        self._check_params()
        is_new = not hasattr(self, "_state")
        F, y = self._read(the_table(X, F), y, reset=is_new)
        if is_new:
            self._start(F.shape[1])
        self._continue(F, y)
        return self

    def _start(self, members: int) -> None:
        self._state = np.zeros((self._state_rows(), members + 1))
        self._path = AppendOnlyArray(np.empty((0, members)))
        self._raw_weights = self.weights_ = np.full(members, 1 / members)

    def _learn(self, F: Floats, y: Floats) -> None:
        if np.isnan(y).all():
            raise ValueError("y is NaN in every row, so there is nothing to learn from. Pass at least one actual.")
        self._start(F.shape[1])
        self._continue(F, y)

    def _continue(self, F: Floats, y: Floats) -> None:
        """Learn from more rows. Attributes are replaced and never changed in place, so a shallow copy is a snapshot."""
        if len(self._state) != self._state_rows():
            raise ValueError("The rule's window was changed after fitting. Call fit to start again.")
        state, path = self._state.copy(), np.empty((len(F) + 1, F.shape[1]))
        path[0] = self._raw_weights
        self._run(state, np.ascontiguousarray(F), np.ascontiguousarray(y), path)
        raw_weights = path[-1].copy()
        if not np.isfinite(raw_weights).all():
            raise ValueError("The errors overflow 64-bit numbers. Correct or remove the member with absurd values.")
        path = self._shrunk(path)
        if np.isnan(F).any():
            gaps = np.flatnonzero(np.isnan(F).any(axis=1))
            path[gaps] = among_present(path[gaps], F[gaps])
        self._state, self._raw_weights, self.weights_ = state, raw_weights, path[-1].copy()
        self._path = self._path.extended(path[:-1]) if len(self._path) else AppendOnlyArray(path[:-1])
