"""The general combiner, over named members."""

from __future__ import annotations

import copy
from collections import Counter
from dataclasses import replace
from typing import Any, Self

from sklearn.base import clone
from sktime.forecasting.base import BaseForecaster

from skcombine._core.data.arrays import Ints
from skcombine._core.data.history import History
from skcombine._core.data.seasons import Season
from skcombine._core.model.learner import Needs
from skcombine._core.model.series import Fit
from skcombine._core.runtime.checks import check_choice, check_integer, check_jobs, check_number, is_integer
from skcombine._sktime.adapter import NamedMembers
from skcombine._sktime.forecaster import learns_across_series
from skcombine.combiners._base_combiner import BaseCombiner
from skcombine.combiners._membership import check_rule, members_of, randomness
from skcombine.combiners.engine._combination import Combination
from skcombine.combiners.engine._configuration import Plan
from skcombine.combiners.engine._members import Member
from skcombine.combiners.engine._observations import Observed
from skcombine.combiners.engine._pooling import pooled
from skcombine.diagnostics._redundancy import SCREENS
from skcombine.forecasters import HoltForecaster, LinearTrendForecaster
from skcombine.weighting import EqualWeights, InverseErrorWeights
from skcombine.weighting._online import OnlineRule

Members = list[tuple[str, Any]]


def _is_dropped(member: Any) -> bool:
    return isinstance(member, str) and member == "drop"


class Combiner(NamedMembers, BaseCombiner):
    """Combine any sktime forecasters, by a rule that learns from their backtest.

    ``fit`` backtests the members, fits the rule on their forecasts, and fits each member on the whole
    series. ``update`` carries the backtest on, so weights keep learning from real forecasts.

    Parameters
    ----------
    forecasters : list of (name, forecaster)
        Any sktime forecasters, combiners included. ``"drop"`` in place of one leaves it out. Members
        and their parameters are reached as ``name`` and ``name__parameter``.
    weighting : rule or scikit-learn regressor, optional
        None is ``EqualWeights()``.
    cv : sktime splitter or "insample", optional
        None is a rolling origin over the later half of the series, which covers the ``fh`` given to
        ``fit``: up to 50 origins for quick members, and 10 if any is slow. "insample" weights by
        fitted values, as the papers do, which flatters members that overfit.
    per_step : bool, default=False
        Learn separate weights for each step of the horizon. Later steps use the nearest one's.
    on_error : {"raise", "drop"}, default="raise"
        What to do when a member raises or forecasts something that is not finite. "drop" warns and
        records it in ``dropped_``. Under a time-varying rule a NaN forecast only sits that period out.
    refit_every : int, default=1
        Re-estimate the members once in this many observations, in the backtest and in
        ``update(update_params=True)``. In between, only their state moves.
    intervals : {"backtest", "members", "both"}, default="backtest"
        Calibrate intervals on the combination's backtest errors; average the members' own; or
        average those two.
    screen : {"encompassing", "diebold_mariano", "confidence_set"}, optional
        Before weighting, drop the members that this test finds redundant.
    screen_level : float, default=0.05
    n_jobs : int, optional
        Processes for the backtest or, on a panel, for its series; -1 is one for each core. Results do not
        depend on it.
    non_negative : bool, default=False
        Stop forecasts and quantiles at zero.
    pooling : {"local", "global"}, default="local"
        On a panel, "global" learns one set of weights, and one shape of intervals, from the backtests of all the
        series, each counting alike. It needs a rule whose weights do not vary in time.

    Attributes
    ----------
    weights_ : Series
        By member. For a scikit-learn regressor, its mean response to each member.
    step_weights_, weight_path_ : DataFrame
        Weights by step and, under a time-varying rule, by time.
    backtest_ : Backtest
    members_ : dict
        The fitted members.
    weighting_ : estimator
        The fitted rule.
    dropped_ : Series
        Members that are not in use, with the reason.
    anomalies_ : DataFrame
        Readings that it, or a member with a screen, has set aside.

    References
    ----------
    Bates and Granger (1969); Timmermann (2006) for a survey.

    Examples
    --------
    >>> from skcombine import Combiner, HoltForecaster, LinearTrendForecaster
    >>> from skcombine.datasets import load_shanghai_electricity
    >>> from skcombine.weighting import InverseErrorWeights
    >>> members = [("holt", HoltForecaster()), ("line", LinearTrendForecaster())]
    >>> combiner = Combiner(members, InverseErrorWeights()).fit(load_shanghai_electricity())
    >>> combiner.weights_.idxmax()
    'holt'
    """

    _tags = {"visual_block_kind": "parallel", "capability:pretrain": True}

    def __init__(
        self,
        forecasters: Members,
        weighting: Any = None,
        cv: Any = None,
        per_step: bool = False,
        on_error: str = "raise",
        refit_every: int = 1,
        intervals: str = "backtest",
        screen: str | None = None,
        screen_level: float = 0.05,
        n_jobs: int | None = None,
        non_negative: bool = False,
        pooling: str = "local",
    ) -> None:
        self.forecasters = forecasters
        self.weighting = weighting
        self.cv = cv
        self.per_step = per_step
        self.on_error = on_error
        self.refit_every = refit_every
        self.intervals = intervals
        self.screen = screen
        self.screen_level = screen_level
        self.n_jobs = n_jobs
        self.non_negative = non_negative
        self.pooling = pooling
        super().__init__()

    def _rule(self) -> Any:
        return EqualWeights() if self.weighting is None else self.weighting

    def _pairs(self) -> Members:
        """The well-formed (name, member) pairs. ``fit`` reports any others."""
        listed = self.forecasters if isinstance(self.forecasters, list | tuple) else []
        return [(pair[0], pair[1]) for pair in listed if isinstance(pair, tuple | list) and len(pair) == 2]

    def _active(self) -> Members:
        return [(name, member) for name, member in self._pairs() if isinstance(member, BaseForecaster)]

    def __dynamic_tags__(self) -> None:
        members = [member for _, member in self._active()]
        using_X = [member for member in members if member.get_tag("capability:exogenous")]
        needs_fh = any(member.get_tag("requires-fh-in-fit") for member in members)
        in_sample = not needs_fh and all(member.get_tag("capability:insample") for member in members)
        tags = {
            "requires-fh-in-fit": needs_fh,
            "capability:insample": in_sample,
            "capability:pred_int:insample": in_sample,
            "capability:exogenous": bool(using_X),
            "capability:non_contiguous_X": all(member.get_tag("capability:non_contiguous_X") for member in using_X),
            "property:randomness": randomness(members, self._rule()),
        }
        self.set_tags(**tags)

    @property
    def _needs(self) -> Needs:  # type: ignore[override]
        return self._once(
            "needs", lambda: Needs(10, gaps="passed", panel=any(learns_across_series(one) for _, one in self._active()))
        )

    def _pretrain(self, y: Any, X: Any = None, fh: Any = None) -> Self:
        known: Any = getattr(self, "pretrained_members_", {})
        self.pretrained_members_ = {
            name: known.get(name, member).clone().pretrain(y, X=X, fh=fh)
            for name, member in self._active()
            if member.get_tag("capability:pretrain", False, raise_error=False)
        }
        return self

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The parameters by name.

        Parameters
        ----------
        deep : bool, default=True
            Whether to add the members, and their parameters as ``name__parameter``.

        Returns
        -------
        dict
        """
        params = BaseCombiner.get_params(self, deep=deep)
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
            Its own, members (``name=forecaster``) or members' parameters (``name__parameter``). Those of a
            dropped member are passed over, so that one grid may hold both.

        Returns
        -------
        self
        """
        own = self.get_param_names()
        if "forecasters" in params:
            self.forecasters = params.pop("forecasters")
        current = self.get_params()
        owners = {key.partition("__")[0] for key in params if "__" in key}
        if unknown := sorted(owners - set(current)):
            raise ValueError(f"Invalid parameter: {unknown[0]!r} is neither a member nor a parameter of this combiner.")
        for owner in sorted(owners):
            if not hasattr(target := params.get(owner, current[owner]), "set_params") and not _is_dropped(target):
                raise ValueError(
                    f"Invalid parameter: {owner!r} is {target!r}, which has no parameters. Set {owner} first."
                )
        replaced = {key for key, value in params.items() if key not in current or current[key] is not value}
        # Nested values that are already in place need no copy of their owner.
        params = {
            key: value
            for key, value in params.items()
            if "__" not in key or any(key == other or key.startswith(f"{other}__") for other in replaced)
        }
        changed = {key.partition("__")[0] for key in params}
        if changed & {name for name, _ in self._pairs()} - set(own):
            members = []
            for name, member in self._pairs():
                member = member if name in own else params.pop(name, member)
                prefix = f"{name}__"
                nested = {key.removeprefix(prefix): params.pop(key) for key in list(params) if key.startswith(prefix)}
                # On a clone, so that the caller's own forecaster stays as it was.
                members.append(
                    (name, member.clone().set_params(**nested) if nested and not _is_dropped(member) else member)
                )
            self.forecasters = members
        for name in ("weighting", "cv"):
            if any(key.startswith(f"{name}__") for key in params):
                params[name] = copy.deepcopy(params.get(name, getattr(self, name, None)))
        BaseCombiner.set_params(self, **params)
        return self.reset()

    def _get_fitted_params(self) -> dict[str, Any]:
        return BaseCombiner._get_fitted_params(self)

    def _check_params(self) -> None:
        self._check_members()
        check_rule(self._rule())
        if isinstance(self.cv, str):
            check_choice("cv", self.cv, ("insample",))
            if not self.get_tag("capability:insample"):
                unable = [
                    name
                    for name, member in self._active()
                    if member.get_tag("requires-fh-in-fit") or not member.get_tag("capability:insample")
                ]
                raise ValueError(f'cv="insample" needs in-sample predictions, which {unable} cannot make. Use cv=None.')
        elif self.cv is not None and not hasattr(self.cv, "split"):
            raise TypeError(f'cv must be None, "insample" or an sktime splitter, but is {self.cv!r}.')
        check_choice("per_step", self.per_step, (False, True))
        check_choice("on_error", self.on_error, ("raise", "drop"))
        check_integer("refit_every", self.refit_every)
        check_choice("intervals", self.intervals, ("backtest", "members", "both"))
        check_choice("screen", self.screen, (None, *SCREENS))
        check_number("screen_level", self.screen_level, 0, 1, ends="()")
        check_choice("non_negative", self.non_negative, (False, True))
        check_choice("pooling", self.pooling, ("local", "global"))
        if self.pooling == "global" and isinstance(self._rule(), OnlineRule):
            raise ValueError(
                'pooling="global" needs fixed weights, but the rule\'s follow one series through time. '
                'Use "local", or a rule such as InverseErrorWeights.'
            )
        check_jobs(self.n_jobs)

    def _check_members(self) -> None:
        pairs = self._pairs()
        if not isinstance(self.forecasters, list | tuple) or len(pairs) < len(self.forecasters):
            raise TypeError(
                'forecasters must be a list of (name, forecaster) pairs, e.g. [("holt", HoltForecaster())].'
            )
        for name, member in pairs:
            if not (isinstance(name, str) and name) or "__" in name or name in self.get_param_names():
                raise ValueError(
                    f"The member name {name!r} cannot be used. Names are text, without a double underscore, and "
                    "differ from the combiner's own parameters. Rename it."
                )
            if not (isinstance(member, BaseForecaster) or _is_dropped(member)):
                raise TypeError(f'Member {name!r} must be an sktime forecaster object or "drop", but is {member!r}.')
        if repeated := [name for name, count in Counter(name for name, _ in pairs).items() if count > 1]:
            raise ValueError(f"The member name {repeated[0]!r} is repeated. Give each member a unique name.")
        if not self._active():
            raise ValueError("The combiner has no members. Give forecasters at least one that is not dropped.")

    def _members(self) -> tuple[Member, ...]:
        pretrained = getattr(self, "pretrained_members_", {})
        return self._once(
            "members", lambda: members_of([(name, pretrained.get(name, one)) for name, one in self._active()])
        )

    def _season(self, history: History) -> Season:
        seasons = [Season.of(history.axis), *(member.learner._season(history) for member in self._members())]
        return max(seasons, key=lambda season: season.period)

    def _min_points(self, history: History, steps: Ints) -> int:
        data = Observed(history, history.targets)
        needs = [member.min_points(data, steps) for member in self._members()] if self.on_error == "raise" else [3]
        if self.cv is None or isinstance(self.cv, str):
            return max(needs) + (self.cv is None)
        window = getattr(self.cv, "initial_window", None) or getattr(self.cv, "window_length", None)
        reach = getattr(self.cv, "fh", 1)
        reach = max(reach) if isinstance(reach, list | range) else reach if is_integer(reach) else 1
        return max(*needs, window + reach if is_integer(window) and is_integer(reach) else 0)  # type: ignore[operator]

    def _learn(self, history: History, steps: Ints) -> Combination:
        # The backtest checks the length itself, since it can name the member that needs more.
        plan = Plan(
            members=self._members(),
            weighting=self._once("rule", lambda: clone(self._rule())),
            cv=self._once("cv", lambda: copy.deepcopy(self.cv)),
            per_step=self.per_step,
            on_error=self.on_error,
            refit_every=self.refit_every,
            intervals=self.intervals,
            screen=self.screen,
            screen_level=self.screen_level,
            n_jobs=self.n_jobs,
            non_negative=bool(self.non_negative),
            floor_stays=True,
            skewed=True,
        )
        return Combination.fit(plan, history, steps, self._season(history))

    def _across(self, fits: dict[Any, Fit], before: dict[Any, Fit], estimate: bool, work: Any) -> dict[Any, Fit]:
        if self.pooling == "local" or len(fits) == 1:
            return fits
        models = (
            pooled({key: (fit.model, fit.history) for key, fit in fits.items()})
            if estimate or fits.keys() != before.keys()
            else {}
        )
        return {
            key: replace(fit, model=models[key]) if estimate or key not in before else fit for key, fit in fits.items()
        }

    @classmethod
    def _test_settings(cls) -> list[dict[str, Any]]:
        return [{"weighting": InverseErrorWeights(), "per_step": True}, {"cv": "insample"}]

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        return [
            {"forecasters": [("holt", HoltForecaster(0.5, 0.1)), ("line", LinearTrendForecaster())], **settings}
            for settings in cls._test_settings()
        ]
