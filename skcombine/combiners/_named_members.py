"""Members that a user has named, as parameters: ``name`` and ``name__parameter``."""

from __future__ import annotations

import copy
from collections import Counter
from collections.abc import Hashable
from typing import Any, ClassVar, Self

import pandas as pd
from sktime.forecasting.base import BaseForecaster

from skcombine._sktime.forecaster import Forecaster
from skcombine._sktime.horizon import HorizonLike
from skcombine._sktime.pretraining import pretrained
from skcombine.combiners._membership import members_of
from skcombine.combiners.engine._members import Member

Members = list[tuple[str, BaseForecaster | str]]


def _is_dropped(member: object) -> bool:
    return isinstance(member, str) and member == "drop"


class WithNamedMembers(Forecaster):
    _tags = {"capability:pretrain": True}
    _members_parameter: ClassVar[str]
    # These parameters were added in a later release, so a user's member may already have one of their names. Such a
    # member is reached only as name__parameter.
    _later_parameters: ClassVar[tuple[str, ...]] = ()

    def _listed(self) -> object:
        return vars(self)[self._members_parameter]

    def _pairs(self) -> Members:
        """Return the well-formed (name, member) pairs. ``fit`` reports any malformed entries."""
        listed = self._listed()
        pairs = listed if isinstance(listed, list | tuple) else []
        return [(pair[0], pair[1]) for pair in pairs if isinstance(pair, tuple | list) and len(pair) == 2]

    def _active(self) -> list[tuple[str, BaseForecaster]]:
        return [(name, member) for name, member in self._pairs() if isinstance(member, BaseForecaster)]

    def _members(self) -> tuple[Member, ...]:
        known = self._pretrained_members()
        return self._once("members", lambda: members_of([(name, known.get(name, one)) for name, one in self._active()]))

    def _past_only(self) -> tuple[Hashable, ...]:
        """Return the past-only columns of the combiner and of its members.

        If a column's future is unknown to one member, it is unknown to all the members.
        """
        of_members = (name for member in self._members() for name in member.learner._past_only())
        return tuple(dict.fromkeys([*super()._past_only(), *of_members]))

    def _pretrained_members(self) -> dict[str, BaseForecaster]:
        return vars(self).get("pretrained_members_", {})

    def _pretrain(self, y: pd.DataFrame, X: pd.DataFrame | None = None, fh: HorizonLike = None) -> Self:
        known = self._pretrained_members()
        found = {name: pretrained(name, known.get(name, member), y, X, fh) for name, member in self._active()}
        self.pretrained_members_ = {name: member for name, member in found.items() if member is not None}
        self._derived = {}
        return self

    def _reserved_names(self) -> list[str]:
        return [name for name in self.get_param_names() if name not in self._later_parameters]

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the parameters by name.

        Parameters
        ----------
        deep : bool, default=True
            Whether to add the members, and their parameters as ``name__parameter``.

        Returns
        -------
        dict
        """
        params = Forecaster.get_params(self, deep=deep)
        for name, member in self._pairs() if deep else []:
            params.setdefault(name, member)
            if isinstance(member, BaseForecaster):
                params |= {f"{name}__{key}": value for key, value in member.get_params().items()}
        return params

    def set_params(self, **params: Any) -> Self:
        """Set parameters, and reset the combiner.

        Parameters
        ----------
        **params
            The combiner's own parameters, members (``name=forecaster``) or members' parameters (``name__parameter``).
            The parameters of a dropped member are ignored, so that one grid may both tune a member and drop it.

        Returns
        -------
        self
        """
        own = self._reserved_names()
        if self._members_parameter in params:
            setattr(self, self._members_parameter, params.pop(self._members_parameter))
        current = self.get_params() | {name: member for name, member in self._pairs() if name not in own}
        owners = {key.partition("__")[0] for key in params if "__" in key}
        if unknown := sorted(owners - set(current)):
            raise ValueError(f"Invalid parameter: {unknown[0]!r} is neither a member nor a parameter of this combiner.")
        for owner in sorted(owners):
            if not hasattr(target := params.get(owner, current[owner]), "set_params") and not _is_dropped(target):
                raise ValueError(
                    f"Invalid parameter: {owner!r} is {target!r}, which has no parameters. Set {owner} first."
                )
        replaced = {key for key, value in params.items() if key not in current or current[key] is not value}
        # A nested parameter that already has the given value is skipped, so that its owner need not be copied.
        params = {
            key: value
            for key, value in params.items()
            if "__" not in key or any(key == other or key.startswith(f"{other}__") for other in replaced)
        }
        changed = {key.partition("__")[0] for key in params}
        if changed & {name for name, _ in self._pairs()} - set(own):
            members = []
            for name, member in self._pairs():
                member = member if name in self.get_param_names() else params.pop(name, member)
                prefix = f"{name}__"
                nested = {key.removeprefix(prefix): params.pop(key) for key in list(params) if key.startswith(prefix)}
                # The parameters are set on a clone, so that the caller's own forecaster stays as it was.
                members.append(
                    (name, member.clone().set_params(**nested) if nested and not isinstance(member, str) else member)
                )
            setattr(self, self._members_parameter, members)
        for name in ("weighting", "cv"):
            if any(key.startswith(f"{name}__") for key in params):
                params[name] = copy.deepcopy(params.get(name, vars(self).get(name)))
        Forecaster.set_params(self, **params)
        return self.reset()

    def _check_members(self) -> None:
        pairs = self._pairs()
        if not isinstance(listed := self._listed(), list | tuple) or len(pairs) < len(listed):
            raise TypeError(
                f"{self._members_parameter} must be a list of (name, forecaster) pairs, "
                'e.g. [("holt", HoltForecaster())].'
            )
        for name, member in pairs:
            if not (isinstance(name, str) and name) or "__" in name or name in self._reserved_names():
                raise ValueError(
                    f"The member name {name!r} cannot be used. Names are text, without a double underscore, and "
                    "differ from the combiner's own parameters. Rename it."
                )
            if not (isinstance(member, BaseForecaster) or _is_dropped(member)):
                raise TypeError(f'Member {name!r} must be an sktime forecaster object or "drop", but is {member!r}.')
        if repeated := [name for name, count in Counter(name for name, _ in pairs).items() if count > 1]:
            raise ValueError(f"The member name {repeated[0]!r} is repeated. Give each member a unique name.")
