"""The base classes of the weighting rules, which read a table of forecasts and handle missing members and shrinkage."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from inspect import signature
from typing import Any, Protocol, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import check_array, check_consistent_length, column_or_1d
from sklearn.utils.metadata_routing import UNUSED
from sklearn.utils.validation import check_is_fitted, validate_data

from skcombine._core.data.arrays import Flags, Floats, Ints
from skcombine._core.data.axis import timestamp_text
from skcombine._core.data.cleaning import as_floats, check_columns
from skcombine._core.data.frames import convert_to_pandas
from skcombine._core.runtime.checks import check_number
from skcombine._core.storage.saving import Versioned
from skcombine.weighting._losses import Loss, check_loss, check_no_zeros


class Regressor(Protocol):
    """What a combiner takes as ``weighting``: one of our rules, or any of scikit-learn's regressors."""

    def fit(self, X: pd.DataFrame, y: Floats, /) -> Self: ...

    def predict(self, X: pd.DataFrame, /) -> Floats: ...

    def get_params(self, deep: bool = True) -> dict[str, object]: ...


class Rule(Versioned, RegressorMixin, BaseEstimator):
    """A regressor from members' forecasts to the actual.

    A subclass whose weights are constant over time implements ``_weigh``. Combiners call ``_learn`` and ``_combine``
    directly.
    """

    # These requests tell scikit-learn that F is the data, and not metadata to route.
    __metadata_request__fit = {"F": UNUSED}
    __metadata_request__partial_fit = {"F": UNUSED}
    __metadata_request__predict = {"F": UNUSED}

    _learns = True  # whether the combination depends on the fitted rows

    weights_: Floats
    shrinkage: float

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        # scikit-learn scores regressors on features that are not forecasts of the target.
        tags.regressor_tags.poor_score = True
        return tags

    def fit(self, X: ArrayLike | None = None, y: ArrayLike | None = None, *, F: ArrayLike | None = None) -> Self:
        """Learn the weights.

        Parameters
        ----------
        X : array or DataFrame of shape (rows, members)
            Forecasts, oldest first. NaN marks a member that gave none. polars and Arrow tables are taken too.
        y : array of shape (rows,)
            The actuals. Rows whose actual is NaN are ignored.
        F : optional
            Another name for ``X``.

        Returns
        -------
        self
        """
        with self._all_or_nothing():
            self._learn(*self._read(the_table(X, F), y, reset=True))
        return self

    @contextmanager
    def _all_or_nothing(self) -> Iterator[None]:
        before = dict(self.__dict__)
        try:
            self._check_params()
            yield
        except BaseException:
            self.__dict__ = before
            raise

    def _is_driven_by_hooks(self) -> bool:
        """Return False for a user's subclass that overrides ``fit`` or ``predict``, which a combiner must then call."""
        return type(self).fit in (Rule.fit, LossRule.fit) and type(self).predict is Rule.predict

    def _restore(self, state: dict[str, Any]) -> None:
        super()._restore(_defaults(type(self).__init__) | state)

    def predict(self, X: ArrayLike | None = None, *, F: ArrayLike | None = None) -> Floats:
        """Combine each row of forecasts.

        Parameters
        ----------
        X : array or DataFrame of shape (rows, members)
            The forecasts. In a row where a member is NaN, the other members share its weight.
        F : optional
            Another name for ``X``.

        Returns
        -------
        ndarray of shape (rows,)
        """
        check_is_fitted(self, "weights_")
        F = the_table(X, F)
        table = self._read_table(F, reset=False)
        empty = np.isnan(table).all(axis=1)
        if empty.any():
            row = int(np.argmax(empty))
            where = timestamp_text(F.index[row]) if isinstance(F, pd.DataFrame) else row
            raise ValueError(f"Every member is NaN in row {where}, so there is nothing to combine. Drop that row.")
        return self._combine(table)

    @property
    def _loss(self) -> Loss | None:
        """The ``loss`` parameter, or None in a rule that has no such parameter."""
        return vars(self).get("loss")

    @property
    def _shrinkage(self) -> float:
        return vars(self).get("shrinkage", 0.0)

    def _check_params(self) -> None:
        check_number("shrinkage", self._shrinkage, 0, 1)
        if "loss" in vars(self):
            check_loss(self._loss)

    def _for_members(self, names: list[str], kept: list[str]) -> Self:
        """Prepare this rule for a combiner that has the members ``names`` and uses only those in ``kept``."""
        self.n_features_in_, self.feature_names_in_ = len(kept), np.array(kept, dtype=object)
        self._columns: tuple[Hashable, ...] | None = tuple(kept)
        return self

    def _weigh(self, F: Floats, y: Floats) -> Floats:
        """Return the members' weights, given forecasts and actuals that contain no NaN."""
        raise NotImplementedError

    def _learn(self, F: Floats, y: Floats) -> None:
        rows = self._comparable_rows(F, y)
        self._adopt(self._weigh(F[rows][:, self._present], y[rows]))

    def _adopt(self, weights: Floats) -> None:
        self.weights_ = self._by_member(self._shrunk(weights), 0.0)

    def _comparable_rows(self, F: Floats, y: Floats) -> Ints:
        known = np.flatnonzero(~np.isnan(y))
        F = with_actuals(F, y)[0]
        present = ~np.isnan(F).all(axis=0)
        # Members are compared on the same rows. Otherwise a member that skipped the hard days would look best.
        complete = ~np.isnan(F[:, present]).any(axis=1)
        if not (present.any() and complete.any()):
            raise ValueError(
                "No row has an actual and a forecast from every member, so they cannot be compared. Drop the "
                "member with the most NaN, or use a time-varying rule such as MLPolyWeights."
            )
        self._present: Flags = np.asarray(present)
        return known[complete]

    def _by_member(self, values: Floats, absent: float = np.nan) -> Floats:
        """Expand one value for each member that ``_weigh`` saw to all members, and fill the rest with ``absent``."""
        placed = np.full(len(self._present), absent)
        placed[self._present] = values
        return placed

    def _shrunk(self, weights: Floats) -> Floats:
        shrinkage = self._shrinkage
        return (1 - shrinkage) * weights + shrinkage / weights.shape[-1] if shrinkage else weights

    def _combine(self, F: Floats) -> Floats:
        return fill_missing(F, self.weights_) @ self.weights_

    def _read_table(self, F: Any, reset: bool) -> Floats:
        columns = tuple(F.columns) if isinstance(F, pd.DataFrame) else None
        if columns is not None:
            check_columns(F, "F")
            if not reset and self._columns not in (None, columns):
                cause = "in another order" if set(columns) == set(self._columns or ()) else "unlike those in fit"
                raise ValueError(
                    f"The feature names should match those that were passed during fit: F has the columns "
                    f"{list(columns)}, {cause}. Pass F[{list(self._columns or ())}]."
                )
            values = [as_floats(column, f"F's column {name!r}") for name, column in F.items()]
            named = all(isinstance(name, str) for name in columns)
            F = pd.DataFrame(np.column_stack(values), columns=list(map(str, columns)) if named else None, copy=False)
        table = validate_data(self, F, reset=reset, dtype=np.float64, order="C", ensure_all_finite="allow-nan")
        if reset:
            self._columns = columns
        return np.require(table, requirements="W")

    def _read(self, F: Any, y: Any, reset: bool) -> tuple[Floats, Floats]:
        if y is None:
            raise ValueError(f"{type(self).__name__} requires y to be passed, but the target y is None.")
        table = self._read_table(F, reset)
        y = convert_to_pandas(y)
        labels = y.index if isinstance(y, pd.Series) else None
        if labels is not None:
            y = as_floats(y, "y")
        y = check_array(y, ensure_2d=False, dtype=np.float64, ensure_all_finite="allow-nan", input_name="y")
        y = np.require(column_or_1d(y, warn=True), requirements=["C", "W"])
        check_consistent_length(table, y)
        if labels is not None and isinstance(F, pd.DataFrame):
            _check_aligned(F.index, labels)
        check_no_zeros(self._loss, y, lambda row: f"row {row}" if labels is None else labels[row])
        return table, y


class LossRule(Rule):
    """A rule that is based on a mean over the rows, and so supports ``sample_weight``.

    Its ``_weigh`` also takes ``shares``, the sample weights normalised to sum to one.
    """

    def fit(
        self,
        X: ArrayLike | None = None,
        y: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        *,
        F: ArrayLike | None = None,
    ) -> Self:
        """Learn the weights.

        Parameters
        ----------
        X : array or DataFrame of shape (rows, members)
            Forecasts. NaN marks a member that gave none.
        y : array of shape (rows,)
            The actuals. Rows whose actual is NaN are ignored.
        sample_weight : array of shape (rows,), optional
            The weight of each row. A weight of 2 is the same as giving the row twice.
        F : optional
            Another name for ``X``.

        Returns
        -------
        self
        """
        if sample_weight is None:
            return super().fit(X, y, F=F)
        with self._all_or_nothing():
            table, y = self._read(the_table(X, F), y, reset=True)
            self._learn_weighted(table, y, _row_weights(sample_weight, len(y)))
        return self

    def _learn_weighted(self, F: Floats, y: Floats, counts: Floats) -> None:
        rows = self._comparable_rows(F, np.where(counts > 0, y, np.nan))
        self._adopt(self._weigh(F[rows][:, self._present], y[rows], normalised(counts[rows])))

    def _weigh(self, F: Floats, y: Floats, shares: Floats | None = None) -> Floats:
        raise NotImplementedError


def the_table(X: Any, F: Any) -> Any:
    if (X is None) == (F is None):
        raise TypeError("Pass the table of forecasts once: first, or as X=, or as F=.")
    return convert_to_pandas(F if X is None else X)


def _row_weights(sample_weight: ArrayLike, count: int) -> Floats:
    counts = np.asarray(sample_weight, dtype=float)
    counts = np.full(count, counts) if counts.ndim == 0 else counts
    if counts.shape != (count,):
        raise ValueError(f"sample_weight has the shape {counts.shape}, but there are {count} rows. Give one for each.")
    if not (np.isfinite(counts).all() and counts.min() >= 0 and counts.any()):
        raise ValueError("sample_weight must be finite and not negative, with at least one non-zero weight.")
    return counts


def _check_aligned(rows: pd.Index, actuals: pd.Index) -> None:
    positions = pd.RangeIndex(len(rows))
    if rows.equals(actuals) or (not rows.isin(actuals).all() and (rows.equals(positions) or actuals.equals(positions))):
        return
    row = next((row for row in positions if rows[row] != actuals[row]), None)
    if row is not None:
        raise ValueError(
            f"F and y are not aligned: F has {timestamp_text(rows[row])} where y has {timestamp_text(actuals[row])}. "
            "Use y.loc[F.index], or pass y.to_numpy() to pair them by position."
        )


def with_actuals(F: Floats, y: Floats) -> tuple[Floats, Floats]:
    known = ~np.isnan(y)
    if not known.any():
        raise ValueError("y is NaN in every row, so there is nothing to learn from. Pass at least one actual.")
    return F[known], y[known]


def among_present(weights: Floats, F: Floats) -> Floats:
    """Renormalise non-negative weights over the members that have a forecast in each row.

    If all of those members have zero weight, they get equal weights.
    """
    present = ~np.isnan(F)
    shares = np.where(present, weights, 0.0)
    shares = np.where(shares.sum(axis=-1, keepdims=True) > 0, shares, present | ~present.any(axis=-1, keepdims=True))
    return shares / shares.sum(axis=-1, keepdims=True)


def fill_missing(F: Floats, weights: Floats) -> Floats:
    """Replace the missing forecasts in each row by the weighted mean of the row's other forecasts.

    For convex weights, this is equivalent to renormalising the weights. Unlike renormalising, it is also safe when some
    weights are negative.
    """
    missing = np.isnan(F)
    if not missing.any():
        return F
    means = np.nansum(among_present(np.maximum(weights, 0), F) * F, axis=-1, keepdims=True)
    return np.where(missing, means, F)


def normalised(scores: Floats) -> Floats:
    """Divide the scores by their sum, or return equal weights if the sum is zero."""
    total = scores.sum()
    return scores / total if total > 0 else np.full(len(scores), 1 / len(scores))


def _defaults(constructor: Callable[..., None]) -> dict[str, object]:
    return {
        name: one.default for name, one in signature(constructor).parameters.items() if one.default is not one.empty
    }
