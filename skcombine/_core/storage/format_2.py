"""The fields of formats 1 and 2 under the names of format 3.

Each step goes by the fields that it finds and not by the format's number, since a packed model held none.
"""

from __future__ import annotations

from collections.abc import Callable

Fields = dict[str, object]

# Kind -> old name -> new name.
_RENAMED = {
    "terms": {"drivers": "covariates"},
    "load": {"ramps": "hinges", "far_ramps": "far_hinges"},
    "weather": {"screening": "detection"},
    "screening": {"screen": "detector"},
    "screened": {"screening": "detection"},
    "weights": {"handover": "by_horizon"},
    "combination": {
        "plan": "config",
        "record": "table",
        "blend": "weights",
        "filled": "imputed",
        "pool": "choices",
        "screening": "detection",
    },
}
# The kind "plan" held all the settings. For each field of a configuration: its kind, and its fields' old names.
_SETTINGS = {
    "backtest": (
        "backtest_settings",
        {name: name for name in ("cv", "refit_every", "n_jobs", "one_pass", "origins", "earliest")}
        | {"not_refitted": "settling"},
    ),
    "weighting": (
        "weight_settings",
        {
            "rule": "weighting",
            "per_step": "per_step",
            "selection": "screen",
            "selection_level": "screen_level",
            "by_horizon": "handover",
        },
    ),
    "distribution": (
        "distribution_settings",
        {name: name for name in ("intervals", "skewed", "non_negative", "floor_stays")},
    ),
}


def upgraded(kind: str, fields: Fields, build: Callable[[str, Fields], object]) -> tuple[str, Fields]:
    """``build`` makes an object of a kind from its fields."""
    if kind == "plan":
        groups = {
            name: build(group, {new: fields[old] for new, old in names.items() if old in fields})
            for name, (group, names) in _SETTINGS.items()
        }
        return "configuration", {"members": fields["members"], "on_error": fields["on_error"], **groups}
    names = _RENAMED.get(kind)
    return kind, fields if names is None else {names.get(name, name): value for name, value in fields.items()}
