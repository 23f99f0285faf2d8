"""The conversion of models that were saved in format 1.

A pickle of format 1 names private classes by their modules, and holds sktime's attributes as they were at the time.
``moved_modules`` supplies those classes, and ``forecaster_state`` rewrites the attributes.
"""

from __future__ import annotations

from typing import Any

# These parameters were added after format 1. The values here give the earlier behaviour.
_AS_BEFORE: dict[str, Any] = {"outliers": "keep", "pooling": "local"}
_REBUILT = (
    *("_tags_dynamic", "_config_dynamic", "_state", "_fh", "_cutoff", "_converter_store_y", "_y_metadata"),
    *("_y_mtype_last_seen", "_is_vectorized", "_y_schema", "_model", "_history", "_fit_steps", "_failures"),
    "forecasters_",
)


def forecaster_state(old: dict[str, Any], parameters: list[str]) -> dict[str, Any]:
    """Convert a forecaster's attributes in format 1 to the state of format 2."""
    state = {
        "params": {name: (_AS_BEFORE | old)[name] for name in parameters if name in old or name in _AS_BEFORE},
        "config": old["_config_dynamic"],
        "tags": {name: value for name, value in old["_tags_dynamic"].items() if name != "sktime_version"},
        "other": {name: value for name, value in old.items() if name not in (*parameters, *_REBUILT)},
        "pretrained": {},
        "state": old["_state"],
        "horizon": _horizon(old["_fh"]),
        "roster": None,
    }
    return state | {"roster": _fitted(old)} if old["_state"] == "fitted" else state


def _horizon(fh: Any) -> dict[str, Any] | None:
    if isinstance(fh, tuple):
        return {"values": fh[0], "zone": fh[1], "is_relative": False}
    return None if fh is None else {"values": fh.to_pandas(), "zone": None, "is_relative": fh.is_relative}


def _fitted(old: dict[str, Any]) -> dict[str, Any]:
    metadata, whole = old["_y_metadata"], ("forecasters", "forecasters")
    layout = {"__kind__": "layout", "mtype": metadata["mtype"], "columns": tuple(metadata["feature_names"])}
    if not old["_is_vectorized"]:
        fit = {"__kind__": "series", "model": old["_model"], "history": old["_history"], "steps": old["_fit_steps"]}
        layout |= {"levels": (old["_history"].axis.name,), "by_column": False}
        return {
            "__kind__": "roster",
            "layout": layout,
            "fits": {whole: fit},
            "failures": {},
            "waiting": {},
            "is_format_1": True,
        }
    schema, table = vars(old["_y_schema"]), old["forecasters_"]
    layout |= {"levels": tuple(schema["X_mi_index_names"]), "by_column": schema["iterate_cols"]}
    # Each cell holds a forecaster that was unpickled, and therefore converted, before the table itself.
    fits = {
        (row, column): cell._fitted.derive("format 1", dict)[whole]
        for row, cells in zip(table.index, table.to_numpy(), strict=True)
        for column, cell in zip(table.columns, cells, strict=True)
        if cell is not None
    }
    return {"__kind__": "roster", "layout": layout, "fits": fits, "failures": old["_failures"], "waiting": {}}
