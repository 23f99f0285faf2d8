"""Protection of parameters that are mappings from sktime's ``clone``.

``clone`` rebuilds any dict, of whatever subclass, as a plain dict of the items that the dict holds at that moment. A
calendar from the holidays package holds no items until it is queried, so its clone would be empty. Pipelines and
searches clone their components in the same way, and see a component only through ``get_params``. ``get_params`` must
therefore return a stand-in for such a mapping.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any


class Kept(Mapping[Any, Any]):
    """A stand-in that behaves as the mapping in ``value``. It is not a dict, so ``clone`` copies it whole."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __getitem__(self, key: Any) -> Any:
        return self.value[key]

    def __iter__(self) -> Iterator[Any]:
        return iter(self.value)

    def __len__(self) -> int:
        return len(self.value)

    def __eq__(self, other: object) -> bool:
        return bool(self.value == unwrapped(other))

    def __getattr__(self, name: str) -> Any:
        if name == "value" or name.startswith("__"):
            raise AttributeError(name)
        return getattr(self.value, name)

    def __repr__(self) -> str:
        return repr(self.value)


def unwrapped(value: Any) -> Any:
    return value.value if isinstance(value, Kept) else value


class KeepsMappings:
    """A mixin whose ``get_params`` returns stand-ins for the parameters that are subclasses of dict.

    The estimator's constructor must store its parameters before it calls the constructor of this class.
    """

    get_param_names: Any

    def __init__(self) -> None:
        self._stand_ins: dict[str, Kept] = {}
        for name in self.get_param_names():
            value = getattr(self, name, None)
            if isinstance(value, Kept):
                self._stand_ins[name] = value
                setattr(self, name, value.value)
            elif isinstance(value, dict) and type(value) is not dict:
                self._stand_ins[name] = Kept(value)
            elif isinstance(value, Iterator):
                setattr(self, name, list(value))  # Otherwise the first fit would exhaust the iterator.
        super().__init__()

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the parameters by name.

        Parameters
        ----------
        deep : bool, default=True
            Whether to add the parameters of nested estimators.

        Returns
        -------
        dict
        """
        params = super().get_params(deep=deep)  # type: ignore[misc]
        return params | {name: kept for name, kept in self._stand_ins.items() if kept.value is params[name]}
