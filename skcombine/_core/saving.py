"""The version stamp on saved estimators.

A pickle names the private classes that hold fitted state, and their fields. To rename or reshape
one, raise FORMAT, keep the old name importable, and convert the old state in ``__setstate__``.
"""

from __future__ import annotations

from typing import Any, Self

FORMAT = 1
_KEY = "_skcombine_format"


class Versioned:
    """Stamps pickles with the format, and refuses those of a later release."""

    def __copy__(self) -> Self:
        # Otherwise copy.copy would go through the conversions that saving needs.
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__)
        return twin

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, _KEY: FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        saved = state.get(_KEY, FORMAT)
        if saved > FORMAT:
            raise ValueError(
                f"This {type(self).__name__} was saved in format {saved}, but this release of skcombine "
                f"reads formats up to {FORMAT}. Upgrade skcombine."
            )
        self.__dict__.update({name: value for name, value in state.items() if name != _KEY})
