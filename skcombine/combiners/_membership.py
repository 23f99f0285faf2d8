"""Conversion of a combiner's forecasters to members, and checks of its rule and its randomness."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from skcombine._sktime.forecaster import as_learner
from skcombine.combiners.engine._members import Member


def member_of(name: str, forecaster: Any) -> Member:
    learner = as_learner(forecaster)
    return Member(
        name,
        learner,
        uses_X=forecaster.get_tag("capability:exogenous"),
        # The tag for missing values is not used, since sktime's reducers claim to accept NaN and then forecast NaN.
        takes_missing=learner._input.gaps != "imputed",
        has_intervals=forecaster.get_tag("capability:pred_int"),
        has_fitted=not learner._learns_across_series
        and forecaster.get_tag("capability:insample")
        and not forecaster.get_tag("requires-fh-in-fit"),
    )


def members_of(pairs: list[tuple[str, Any]]) -> tuple[Member, ...]:
    members = [member_of(name, forecaster) for name, forecaster in pairs]
    if any(member.learner._as_member.forecasts_X for member in members):
        members = [
            replace(member, uses_X=False) if member.learner._as_member.can_spare_X else member for member in members
        ]
    return tuple(members)


def check_rule(rule: Any) -> None:
    is_regressor = hasattr(rule, "fit") and hasattr(rule, "predict") and not hasattr(rule, "update_predict")
    if rule is not None and (isinstance(rule, type) or not is_regressor):
        raise TypeError(f"weighting must be a rule or regressor object, such as ShapleyWeights(), but is {rule!r}.")


def randomness(forecasters: list[Any], rule: Any) -> str:
    """Return the combiner's tag ``property:randomness``, given its members and its rule.

    The combiner is stochastic only if a member is tagged as stochastic, or if a member or the rule has no seed.
    """
    kinds = {forecaster.get_tag("property:randomness") for forecaster in forecasters}
    parts = [part for part in (*forecasters, rule) if hasattr(part, "get_params") and not isinstance(part, type)]
    seeds = [value for part in parts for name, value in part.get_params().items() if name.endswith("random_state")]
    return "stochastic" if "stochastic" in kinds or any(seed is None for seed in seeds) else "deterministic"
