"""One call's reconciliation: from the nodes' own forecasts to coherent point forecasts and paths, with overrides."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from skcombine._core.data.arrays import Floats, root_mean_square
from skcombine._core.data.history import History, Key
from skcombine._core.data.panel import Panel
from skcombine._core.data.seasons import Season
from skcombine._core.model.questions import Requests
from skcombine._core.runtime.warnings import collecting
from skcombine._sktime.fitted_panel import FittedPanel, Job
from skcombine._sktime.spreading import Work
from skcombine.combiners.hierarchy import _blindness as blindness
from skcombine.combiners.hierarchy._coherent_paths import CoherentPaths, Moves
from skcombine.combiners.hierarchy._overriding import apply_overrides
from skcombine.combiners.hierarchy._reconciliation import Reconciler, fill_error_sizes
from skcombine.combiners.hierarchy._structure import Structure
from skcombine.combiners.hierarchy._totals import count_lags
from skcombine.combiners.overrides._bounds import compute_limits
from skcombine.combiners.overrides._moving import measure_level
from skcombine.combiners.paths._copula import Copula
from skcombine.combiners.paths._dependence import BacktestErrors, align_by_timestamp
from skcombine.combiners.paths._margins import Margins


@dataclass(frozen=True)
class Tree:
    """What the reconciliation of one column of y needs from the fitted state. It serves until the next update."""

    structure: Structure
    reconciler: Reconciler
    error_sizes: Floats  # These are the root mean square errors of all the nodes.
    levels: Floats  # These are the root mean squares of the bottom series themselves.
    lags: dict[Key, int]  # Each node ends this many rows before the hierarchy does.
    memory: int
    missed_jumps: Floats

    @classmethod
    def of(
        cls,
        structure: Structure,
        histories: Mapping[Key, History],
        all_errors: Mapping[Key, BacktestErrors],
        method: str,
        season: Season,
    ) -> Tree:
        errors, count = {key: all_errors[key] for key in structure.nodes}, len(structure.totals)
        table = np.empty((len(errors), 0))
        if method == "mint_shrink":
            panel = Panel({key: histories[key] for key in errors})
            table = align_by_timestamp(errors, panel, {key: own.errors for key, own in errors.items()})
        bottom = [histories[key] for key in structure.bottom]
        non_negative = np.array([not (history.y < 0).any() for history in bottom])
        levels = np.array([root_mean_square(histories[key].y) for key in errors])
        sizes = fill_error_sizes(np.array([own.size for own in errors.values()]), levels)
        lags, memory = count_lags(structure.nodes, histories), blindness.count_memory(season.rows)
        jumps = blindness.measure_missed_jumps(
            structure.summing, bottom, [lags[key] for key in structure.bottom], memory
        )
        reconciler = Reconciler.of(method, structure.summing, sizes, table, non_negative)
        return cls(structure, reconciler, sizes, levels[count:], lags, memory, jumps)


@dataclass(frozen=True)
class NodeForecaster:
    """It makes the nodes' own point forecasts for one call and one scenario, once and only if they are needed."""

    fitted: FittedPanel
    job: Job
    requests: Requests

    @cached_property
    def points(self) -> dict[Key, Floats]:
        return self.fitted.predict(self.job, self.requests)

    def replay(self, tree: Tree, number: int) -> dict[Key, Floats]:
        """Return the forecasts under past covariates. They leave out any node that cannot be forecast under those."""
        requests = {key: self.requests[key] for key in tree.structure.nodes}
        # The user has not asked for these forecasts, so their warnings and failures are not reported.
        work = Work("", {**self.job.work.config, "panel:on_error": "report", "panel:progress": False}, is_many=True)
        with collecting():
            replayed = blindness.replay_covariates(requests, tree.lags, tree.memory, number)
            return self.fitted.predict(replace(self.job, work=work), replayed)


@dataclass(frozen=True)
class Reconciliation:
    """The forecasts of one column of y in one call and one scenario. Arrays have a row for each series or node."""

    tree: Tree
    forecaster: NodeForecaster
    discounts_blind_totals: bool

    def _stack(self, forecasts: Mapping[Key, Floats]) -> Floats:
        return np.array([forecasts[key] for key in self.tree.structure.nodes])

    @property
    def _n_steps(self) -> int:
        return len(self.forecaster.requests[self.tree.structure.bottom[0]].steps)

    @cached_property
    def gap_weights(self) -> Floats:
        tree, forecaster, changes = self.tree, self.forecaster, []
        shape = len(tree.structure.totals), self._n_steps
        if not self.discounts_blind_totals or tree.reconciler.variances is None:
            return np.ones(shape)
        requests = [forecaster.requests[key] for key in tree.structure.bottom]
        if blindness.have_own_covariates(requests, blindness.N_REPLAYS * tree.memory):
            for number in range(1, blindness.N_REPLAYS + 1):
                replayed = self._stack(forecaster.points | forecaster.replay(tree, number))
                changes.append(tree.reconciler.measure_gaps(replayed - self._stack(forecaster.points)))
        weights = blindness.weigh_gaps(tree.structure.summing, tree.error_sizes, tree.missed_jumps, changes)
        return np.broadcast_to(weights, shape)

    def _compute_limits(self, for_quantiles: bool) -> Floats:
        """Return the floors and the caps of the bottom series, as (series, steps, 2)."""
        fitted, requests = self.forecaster.fitted, self.forecaster.requests
        return np.array(
            [compute_limits(fitted, key, requests[key], for_quantiles) for key in self.tree.structure.bottom]
        )

    @cached_property
    def limits(self) -> Floats:
        return self._compute_limits(for_quantiles=False)

    @cached_property
    def reconciled(self) -> Floats:
        """The bottom series' point forecasts before overrides."""
        steps = zip(self._stack(self.forecaster.points).T, self.gap_weights.T, strict=True)
        found = [self.tree.reconciler.reconcile(own[:, None], own == 0, weights[:, None]) for own, weights in steps]
        return np.clip(np.hstack(found), self.limits[..., 0], self.limits[..., 1])

    @cached_property
    def overridden(self) -> Floats:
        """The bottom series' point forecasts as the user gets them."""
        tree, fitted, requests = self.tree, self.forecaster.fitted, self.forecaster.requests
        if not fitted.overrides:
            return self.reconciled
        wanted = np.array([fitted.look_up_overrides(key, requests[key].steps) for key in tree.structure.nodes])
        found, first = self.reconciled.copy(), tree.structure.bottom[0]
        for column in np.flatnonzero(~np.isnan(wanted).all(axis=0)).tolist():
            bounds, step = self.limits[:, column].copy(), int(requests[first].steps[column]) - tree.lags[first]
            bounds[tree.reconciler.non_negative, 0] = np.maximum(bounds[tree.reconciler.non_negative, 0], 0)
            found[:, column] = apply_overrides(
                tree.structure, fitted, step, found[:, column], wanted[:, column], bounds, tree.levels
            )
        return found

    def make_paths(self, margins: Mapping[Key, Margins], copulas: Mapping[Key, Copula], seed: int) -> CoherentPaths:
        structure, requests, moves = self.tree.structure, self.forecaster.requests, None
        if self.forecaster.fitted.overrides:
            levels = np.array([measure_level(requests[key].history.y) for key in structure.bottom])
            moves = Moves(self.reconciled, self.overridden, levels)
        return CoherentPaths(
            self.tree.reconciler,
            [margins[key] for key in structure.nodes],
            [copulas[key] for key in structure.bottom],
            [requests[key].steps for key in structure.bottom],
            self.gap_weights if self.discounts_blind_totals else None,
            self._compute_limits(for_quantiles=True),
            moves,
            seed,
        )
