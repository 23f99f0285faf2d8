"""The base of our adapter to sktime: an estimator's state, and the reading of its input.

The public methods, in ``adapter`` and ``predicting``, are ours. So input is read in one way, a panel arrives whole, and
no private hook of sktime's is overridden or called, but only the documented ones (``_fit``, ``_predict`` and so on).
The adapter uses these private names of sktime's, because sktime offers no public way to do the same:

- ``_state``, ``_cutoff`` and ``_fh`` are set, since its properties ``state``, ``cutoff`` and ``fh`` read them.
- ``_y`` and ``_X`` are kept under the config ``remember_data``, as that config's documentation promises.
- ``_pretrained_attrs`` lists what its ``clone`` carries over from ``pretrain``.
- ``_HeterogenousMetaEstimator`` draws named members in notebooks. sktime exports it for that purpose.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, ClassVar, Self, TypeVar

import numpy as np
import pandas as pd
from sktime.base import _HeterogenousMetaEstimator
from sktime.datatypes import update_data
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from skcombine._core.model.learner import Learner
from skcombine._core.model.questions import Requests
from skcombine._core.runtime.warnings import caller, filter_list_kept
from skcombine._core.storage import format_1
from skcombine._core.storage.saving import Versioned
from skcombine._sktime.archive import SavesAtomically
from skcombine._sktime.fitted_panel import FittedPanel, Job
from skcombine._sktime.horizon import HorizonLike, Steps, own_horizon, restored_horizon, saved_horizon
from skcombine._sktime.layout import FRAME_TYPES, Data
from skcombine._sktime.parameters import KeepsMappings, unwrapped
from skcombine._sktime.reading import Reader
from skcombine._sktime.spreading import CONFIG, Work

Result = TypeVar("Result")


class NamedMembers(_HeterogenousMetaEstimator):
    _steps_attr = "forecasters"


@cache
def _made_by_constructor() -> frozenset[str]:
    return frozenset([*vars(AdapterBase()), "_fitted", "_pretrained_attrs", "_y_metadata", "_y_mtype_last_seen"])


class AdapterBase(Versioned, SavesAtomically, KeepsMappings, BaseForecaster):
    """An sktime forecaster that holds a ``FittedPanel`` of series. A subclass gives ``_learner``."""

    _tags = {
        "authors": "skcombine developers",
        "maintainers": "skcombine developers",
        "requires-fh-in-fit": False,
        "capability:exogenous": False,
        "capability:categorical_in_X": False,
        "capability:update": True,
        "capability:missing_values": True,
        "y_inner_mtype": ["pd.Series", *FRAME_TYPES],
        "X_inner_mtype": FRAME_TYPES,
    }
    _config = {"remember_data": False, **CONFIG}

    _sums_levels: ClassVar[bool] = False  # whether it takes the levels of the index as a hierarchy

    _fitted: FittedPanel
    _cutoff: pd.Index
    _fh: ForecastingHorizon | None
    _state: str
    _y: Data | None = None
    _X: Data | None = None

    def __init__(self) -> None:
        self._derived: dict[str, Any] = {}
        super().__init__()

    def _learner(self) -> Learner:
        raise NotImplementedError

    def _once(self, name: str, derive: Callable[[], Result]) -> Result:
        """Something that follows from the parameters, kept so that each series need not derive it again."""
        if name not in self._derived:
            self._derived[name] = derive()
        return self._derived[name]

    # State

    def _hold(self, fitted: FittedPanel, fh: ForecastingHorizon | None) -> Self:
        self._fitted, self._fh, self._state, self._cutoff = fitted, fh, "fitted", fitted.find_cutoff()
        return self

    def _is_many(self) -> bool:
        self.check_is_fitted()
        return self._fitted.layout.is_many

    def _saved_state(self) -> dict[str, object]:
        params = {name: unwrapped(value) for name, value in self.get_params(deep=False).items()}
        pretrained, tags = self.get_pretrained_params(deep=False), self.get_class_tags()
        known = {*params, *pretrained, *_made_by_constructor()}
        return {
            "params": params,
            "config": self.get_config(),
            "tags": {name: value for name, value in self.get_tags().items() if value != tags.get(name)},
            "other": {name: value for name, value in vars(self).items() if name not in known},
            "pretrained": pretrained,
            "state": self._state,
            "horizon": saved_horizon(self._fh),
            "roster": self._fitted if self.is_fitted else None,
        }

    def _restore(self, state: dict[str, Any]) -> None:
        type(self).__init__(self, **state["params"])
        self.set_config(**state["config"]).set_tags(**state["tags"]).__dynamic_tags__()
        self.__dict__.update(state["other"])
        self._keep_pretrained(state["pretrained"])
        self._state, self._fh = state["state"], restored_horizon(state["horizon"])
        if state["roster"] is not None:
            self._hold(state["roster"], self._fh)

    def _from_format_1(self, state: dict[str, Any]) -> dict[str, Any]:
        return format_1.forecaster_state(state, self.get_param_names())

    def _keep_pretrained(self, learned: dict[str, Any]) -> None:
        if learned:
            self.__dict__.update(learned, _pretrained_attrs=list(learned), _state="pretrained")

    @contextmanager
    def _all_or_nothing(self) -> Iterator[None]:
        before = dict(vars(self))  # enough, since fitted state is replaced and never changed in place
        try:
            with filter_list_kept:
                yield
        except BaseException:
            self.__dict__ = before
            raise

    # Input

    def _job(self, method: str, fh: ForecastingHorizon | None) -> Job:
        work = Work(method, self.get_config(), self._fitted.layout.is_many, self._series_jobs())
        return Job(self._learner(), type(self).__name__, work, Steps(fh))

    def _series_jobs(self) -> int | None:
        """The processes that a parameter asks for a panel's series to be shared among."""
        return None

    def _is_called_directly(self) -> bool:
        """sktime's pipelines, searches and ensembles hand X to every part, whether or not it uses it."""
        return not caller().startswith("sktime.")

    def _reader(self) -> Reader:
        return Reader(self._fitted, self._cutoff) if self.is_fitted else Reader()

    def _read_X(self, X: Data | None, y: Data | None = None) -> pd.DataFrame | None:
        if X is None:
            return None
        return self._reader().X(X, y, self.get_tag("capability:exogenous"), self.get_tag("capability:categorical_in_X"))

    def _horizon(self, fh: HorizonLike, in_sample_tag: str = "capability:insample") -> ForecastingHorizon | None:
        """The horizon of this call, which later calls may leave out."""
        name, is_fixed = type(self).__name__, self.get_tag("requires-fh-in-fit")
        if fh is not None:
            fh = own_horizon(fh)
            if not (is_fixed and self.is_fitted):
                self._fh = fh
            elif not np.array_equal(Steps(fh).after(seen := self._fitted.some_history), Steps(self._fh).after(seen)):
                raise ValueError(
                    f"A different forecasting horizon `fh` has been provided from the one seen in `fit`, but this "
                    f"{name} was fitted for that one alone. Fit it again with the new one."
                )
        elif self._fh is None and (is_fixed or self.is_fitted):
            where = "`fit`" if is_fixed else "either `fit` or `predict`"
            raise ValueError(f"The forecasting horizon `fh` must be passed to {where} of this {name}. Pass fh.")
        if self.is_fitted:
            self._check_out_of_sample(in_sample_tag)
        return self._fh

    def _is_out_of_sample(self, fh: ForecastingHorizon) -> bool:
        steps = Steps(fh)
        return all(steps.after(history)[0] > 0 for history in self._fitted.histories.values())

    def _check_out_of_sample(self, in_sample_tag: str) -> None:
        if self._fh is not None and not self.get_tag(in_sample_tag) and not self._is_out_of_sample(self._fh):
            raise NotImplementedError(
                f"{type(self).__name__} can not perform in-sample prediction with these settings. "
                "Ask for steps after the cutoff."
            )

    def _requests(self, job: Job, X: pd.DataFrame | None) -> Requests:
        return self._fitted.read_requests(job, X)

    def _ahead(self, method: str, fh: HorizonLike, X: Data | None) -> tuple[Job, Requests]:
        """For a method that has no in-sample results. Its horizon does not become the default of later forecasts."""
        if fh is not None and not self._is_out_of_sample(own_horizon(fh)):
            raise ValueError(f"{method} is for the steps after the cutoff. Leave the others out of fh.")
        job = self._job(method, copy.copy(self)._horizon(fh))
        return job, self._requests(job, self._read_X(X))

    def _remember(self, y: Data, X: Data | None) -> None:
        if self.get_config()["remember_data"]:
            for name, data in (("_y", y), ("_X", X)):
                old = getattr(self, name, None) if self.is_fitted else None
                setattr(self, name, data if old is None else update_data(old, data))
