"""Broadcasting over many series, on sktime's backends.

sktime's own loop pairs series with models by position, stops at the first failure, and sends the
whole panel's index along with every task. This one pairs them by name and sends them in chunks.
"""

from __future__ import annotations

import copy
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from sktime.utils.parallel import parallelize

from skcombine._core.checks import check_choice, progress_bar
from skcombine._core.intake import Intake, is_panel

_ALL = "forecasters"  # sktime's label for an axis that is not iterated over
_CHUNKS = 64
_LARGEST_CHUNK = 50


class Broadcaster(Intake):
    """Fits one clone per series, and keeps them in ``forecasters_`` as sktime does."""

    _config = {"panel:on_error": "raise", "panel:progress": False}

    _failures: dict[Any, str]
    _y_schema: Any

    def _vectorize(self, methodname: str, **kwargs: Any) -> Any:
        X = kwargs.pop("X")[0]
        if methodname not in ("fit", "update"):
            return self._join(self._run(methodname, self._tasks(self._series_models(), None, X, kwargs))[0])

        y, schema = kwargs.pop("y")
        parts = _split(y, (schema if methodname == "fit" else self._y_schema).iterate_cols)
        if methodname == "fit":
            self._y_schema, self._failures = schema, {}
            models = dict.fromkeys(parts)
        else:
            models = self._series_models()
        done, failed = self._run(methodname, self._tasks(models, parts, X, kwargs))
        self._failures = {**{key: why for key, why in self._failures.items() if key not in done}, **failed}
        self.forecasters_ = _table({**models, **done, **{key: None for key in self._failures if key not in models}})
        self._cutoff = max((model.cutoff for model in self._series_models().values()), key=lambda cutoff: cutoff[0])
        return self

    def _residuals_by_series(self, y: Any, X: Any) -> pd.DataFrame:
        parts = None if y is None else _split(y, self._y_schema.iterate_cols)
        return self._join(self._run("predict_residuals", self._tasks(self._series_models(), parts, X, {}))[0])

    def _tasks(self, models: dict[Any, Any], parts: dict[Any, Any] | None, X: Any, shared: dict[str, Any]) -> list[Any]:
        """A call for each part of y, or without y for each model. Series that failed in fit are passed over."""
        own = {key: {} for key in models} if parts is None else {key: {"y": part} for key, part in parts.items()}
        if unknown := [key for key in own if key not in models and key not in self._failures]:
            raise ValueError(f"y has the series {_name(unknown[0])}, which fit did not see. Fit again with it.")
        X_of = dict(_instances(X)) if is_panel(X) else None
        return [
            (key, models[key], {**shared, **arguments, "X": X if X_of is None else X_of.get(key[0])})
            for key, arguments in own.items()
            if key in models
        ]

    @property
    def failed_series_(self) -> pd.Series:
        """The error of each series whose latest fit or update failed, under ``panel:on_error="report"``."""
        self.check_is_fitted()
        failures = getattr(self, "_failures", {})
        index = pd.Index([_label(key) for key in failures])
        return pd.Series(list(failures.values()), index=index, dtype=object, name="error")

    def _series_models(self) -> dict[tuple[Any, Any], Any]:
        table = self.forecasters_
        cells = zip(table.index, table.to_numpy(), strict=True)
        return {
            (row, column): model
            for row, models in cells
            for column, model in zip(table.columns, models, strict=True)
            if model is not None
        }

    def _per_series(self, read: Any) -> pd.Series | pd.DataFrame:
        """What ``read`` returns for each series' model, stacked under the series' names."""
        models = self._series_models()
        stacked = pd.concat([read(model) for model in models.values()], keys=[_label(key) for key in models])
        names = self._y_schema.X_mi_index_names[:-1] + ["variable"] * self._y_schema.iterate_cols
        return stacked.rename_axis([*names, *stacked.index.names[len(names) :]])

    def _run(self, method: str, tasks: list[Any]) -> tuple[dict[Any, Any], dict[Any, str]]:
        config = self.get_config()
        check_choice('The config "panel:on_error"', config["panel:on_error"], ("raise", "report"))
        meta = {"method": method, "report": config["panel:on_error"] == "report"}
        if method == "fit":
            meta["template"] = self.clone().set_config(**{"backend:parallel:params": None})
        size = min(max(len(tasks) // _CHUNKS, 1), _LARGEST_CHUNK)
        chunks = [tasks[start : start + size] for start in range(0, len(tasks), size)]
        bar = progress_bar(len(tasks), method) if config["panel:progress"] else None
        # Backends report nothing until all their tasks end, so a progress bar needs them in waves.
        wave = max(len(chunks) // 10, 8) if bar is not None else max(len(chunks), 1)
        outcomes: list[Any] = []
        for start in range(0, len(chunks), wave):
            backend, options = config["backend:parallel"], config["backend:parallel:params"]
            for results in parallelize(_run_chunk, chunks[start : start + wave], meta, backend, options):
                outcomes += results
                if bar is not None:
                    bar.update(len(results))
        if bar is not None:
            bar.close()
        done = {key: result for key, result, error in outcomes if error is None}
        failed = {key: error for key, _, error in outcomes if error is not None}
        if failed:
            key, error = next(iter(failed.items()))
            summary = f"{len(failed)} of {len(tasks)} series failed in {method}, the first being {_name(key)}: {error}"
            if not done:
                raise ValueError(summary)
            where = " See failed_series_." if method in ("fit", "update") else " They are left out."
            warnings.warn(summary + where, stacklevel=5)
        return done, failed

    def _join(self, results: dict[tuple[Any, Any], Any]) -> pd.DataFrame:
        by_row: dict[Any, list[Any]] = {}
        for (row, _), result in results.items():
            by_row.setdefault(row, []).append(pd.DataFrame(result))
        frames = [parts[0] if len(parts) == 1 else pd.concat(parts, axis=1) for parts in by_row.values()]
        if list(by_row) == [_ALL]:
            return frames[0]
        return pd.concat(frames, keys=list(by_row)).rename_axis(self._y_schema.X_mi_index_names)

    def get_fitted_params(self, deep: bool = True) -> dict[str, Any]:
        if not getattr(self, "_is_vectorized", False) or not self.forecasters_.isna().to_numpy().any():
            return super().get_fitted_params(deep=deep)
        # sktime's version would ask the empty cells of failed series.
        return {"forecasters": self.forecasters_, "failed_series": self.failed_series_}


def _run_chunk(chunk: list[Any], meta: dict[str, Any]) -> list[Any]:
    outcomes: list[Any] = []
    for key, model, arguments in chunk:
        # Fitted state is immutable, so a shallow copy shields the original from a failure elsewhere.
        model = copy.copy(meta["template"] if model is None else model)
        try:
            outcomes.append((key, getattr(model, meta["method"])(**arguments), None))
        except Exception as error:
            if meta["report"]:
                outcomes.append((key, None, f"{type(error).__name__}: {error}"))
            elif type(error) in (ValueError, TypeError):
                raise type(error)(
                    f"Series {_name(key)}: {error} To go on with the other series, call "
                    'set_config(**{"panel:on_error": "report"}).'
                ) from error
            else:
                error.add_note(f"Raised for the series {_name(key)}.")
                raise
    return outcomes


def _split(y: Any, by_column: bool) -> dict[tuple[Any, Any], pd.DataFrame]:
    y = pd.DataFrame(y)
    return {
        (row, column): frame[[column]] if by_column else frame
        for row, frame in (_instances(y) if is_panel(y) else [(_ALL, y)])
        for column in (frame.columns if by_column else [_ALL])
    }


def _instances(panel: pd.DataFrame) -> Iterator[tuple[Any, pd.DataFrame]]:
    levels = list(range(panel.index.nlevels - 1))
    groups = panel.groupby(level=levels if len(levels) > 1 else 0, sort=False, observed=True, dropna=False)
    flat = panel.set_axis(panel.index.get_level_values(-1))
    for name, rows in sorted(groups.indices.items(), key=lambda group: group[1][0]):
        yield name, flat.iloc[rows[0] : rows[-1] + 1] if rows[-1] - rows[0] == len(rows) - 1 else flat.iloc[rows]


def _table(models: dict[tuple[Any, Any], Any]) -> pd.DataFrame:
    rows = {row: i for i, row in enumerate(dict.fromkeys(row for row, _ in models))}
    columns = {column: j for j, column in enumerate(dict.fromkeys(column for _, column in models))}
    cells = np.full((len(rows), len(columns)), None, dtype=object)
    for (row, column), model in models.items():
        cells[rows[row], columns[column]] = model
    return pd.DataFrame(cells, index=pd.Index(list(rows)), columns=list(columns))


def _label(key: tuple[Any, Any]) -> Any:
    row, column = key
    parts = (*(row if isinstance(row, tuple) else (row,)), column)
    kept = tuple(part.item() if isinstance(part, np.generic) else part for part in parts if part != _ALL)
    return kept[0] if len(kept) == 1 else kept


def _name(key: tuple[Any, Any]) -> str:
    return repr(_label(key))
