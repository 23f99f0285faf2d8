"""The renaming of the fields of formats 1 and 2 to the names of format 3.

Each step depends on the fields that it finds and not on the format's number, because a packed model held no number.
"""

from __future__ import annotations

from collections.abc import Callable

Fields = dict[str, object]

# For each kind, this maps the old names of its fields to their new names.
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
# The old kind "plan" held all the settings, which a configuration holds in groups. For each group, this gives its kind,
# and a map from the new names of its fields to their old names.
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
    """Return an object's kind and fields under the names of format 3. ``build(kind, fields)`` makes an object."""
    if kind == "plan":
        groups = {
            name: build(group, {new: fields[old] for new, old in names.items() if old in fields})
            for name, (group, names) in _SETTINGS.items()
        }
        return "configuration", {"members": fields["members"], "on_error": fields["on_error"], **groups}
    names = _RENAMED.get(kind)
    return kind, fields if names is None else {names.get(name, name): value for name, value in fields.items()}
