"""The fields of formats 1 and 2 under today's names.

Each step goes by the fields that it finds and not by the format's number, since a packed model holds none.
"""

from __future__ import annotations

Fields = dict[str, object]

# Kind -> old name -> new name.
_RENAMED = {
    "terms": {"drivers": "covariates"},
    "load": {"ramps": "hinges", "far_ramps": "far_hinges"},
    "weather": {"screening": "detection"},
    "screening": {"screen": "detector"},
    "screened": {"screening": "detection"},
    "combination": {"screening": "detection", "filled": "imputed"},
}


def upgraded(kind: str, fields: Fields) -> Fields:
    names = _RENAMED.get(kind)
    return fields if names is None else {names.get(name, name): value for name, value in fields.items()}
