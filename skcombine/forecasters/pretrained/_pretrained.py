"""A pretrained model of the Chronos family, as a forecaster."""

from __future__ import annotations

import os
from collections.abc import Hashable, Sequence

from skcombine._core.data.arrays import Ints
from skcombine._core.data.calendar import Holidays
from skcombine._core.data.history import History
from skcombine._core.model.capabilities import FEW_ORIGINS, MemberCapabilities
from skcombine._core.runtime.checks import check_choice, check_integer
from skcombine.forecasters._panel_forecaster import PanelForecaster, Training
from skcombine.forecasters.pretrained._checkpoint import Checkpoint
from skcombine.forecasters.pretrained._model import PretrainedModel
from skcombine.forecasters.pretrained._sources import KNOWN_FOLDERS

# A backtest may read this many rows of context, which takes Chronos-2 about 40 seconds on one core.
_BACKTEST_ROWS = 165_000
_OVERHEAD = 64  # Each forecast has a fixed cost that equals this many rows of context.


class PretrainedForecaster(PanelForecaster):
    """Chronos-2, Chronos-3 or Chronos-Bolt, which forecast series that they were not trained on.

    This forecaster needs ``skcombine[pretrained]``. It accepts gaps, and forecasts a panel in batches. All the models
    but Chronos-Bolt take covariates, as numbers or text. Quantiles at other levels than the model's own are
    interpolated or extrapolated linearly in the logit of the level. The point forecast is the median, or the mean for
    demand that is often zero. Forecasts stop at zero unless the series has been negative. The weights are loaded once
    in a process, from safetensors, and are not stored in the estimator.

    Parameters
    ----------
    model : str or path, default="amazon/chronos-2"
        A name on the Hugging Face hub, or a folder. A path object always means a folder. ``fit`` refuses a checkpoint
        whose files ask for code or a pickle, or whose tensors do not match its config.
    holidays : str, list, dict of date to name, or DataFrame, optional
        As in ``HWTForecaster``. The holidays are a covariate whenever a holiday is in the horizon or just before it.
    past_only : list, optional
        Columns of X that are known only up to the origin.
    context_length : int, default=2048
        The number of latest rows that the model reads, up to the checkpoint's own limit. The time of a forecast
        grows in proportion to this number.
    device : str, default="cpu"
        The device as torch names it, such as "cuda" or "mps".
    cross_learning : bool, default=False
        Whether the series of a batch inform each other. That is more accurate on most panels, but a forecast then
        depends on which other series there are, though never on their order.
    batch_size : int, default=100
        The number of series in a batch, with each covariate counted as one more series. This number bounds the memory.
    revision : str, optional
        A commit, tag or branch on the hub.
    outliers : {"keep", "auto"}, default="keep"
        "auto" treats outliers as missing; see ``AnomalyScreen``.

    Attributes
    ----------
    revision_ : str
        The hub's commit, or a digest of the folder. A saved model asks for this revision, and warns if it gets another.
    anomalies_ : DataFrame

    References
    ----------
    Ansari and others (2024, 2025) for Chronos and Chronos-2.

    Examples
    --------
    >>> from skcombine import PretrainedForecaster
    >>> from sktime.datasets import load_airline
    >>> PretrainedForecaster().fit(load_airline()).predict_interval(fh=12).shape  # doctest: +SKIP
    (12, 2)
    """

    _tags = {
        "capability:exogenous": True,
        "capability:categorical_in_X": True,
        "capability:pred_int": True,
        "capability:insample": False,
        "capability:pred_int:insample": False,
    }
    _as_member = MemberCapabilities(origins=FEW_ORIGINS, one_pass=True, backtest_budget=_BACKTEST_ROWS)

    def __init__(
        self,
        model: str | os.PathLike[str] = "amazon/chronos-2",
        holidays: Holidays = None,
        *,
        past_only: Sequence[Hashable] | None = None,
        context_length: int = 2048,
        device: str = "cpu",
        cross_learning: bool = False,
        batch_size: int = 100,
        revision: str | None = None,
        outliers: str = "keep",
    ) -> None:
        self.model = model
        self.holidays = holidays
        self.past_only = past_only
        self.context_length = context_length
        self.device = device
        self.cross_learning = cross_learning
        self.batch_size = batch_size
        self.revision = revision
        self.outliers = outliers
        super().__init__()

    def _check_params(self) -> None:
        if not isinstance(self.model, str | os.PathLike):
            raise TypeError(
                f'A pretrained model must be a name, such as "amazon/chronos-2", or a folder, not {self.model!r}.'
            )
        check_integer("context_length", self.context_length)
        check_integer("batch_size", self.batch_size)
        check_choice("cross_learning", self.cross_learning, (False, True))
        check_choice("outliers", self.outliers, ("auto", "keep"))
        # The checkpoint is found and checked now, so that a failure does not come after the other members' work.
        self._checkpoint()

    def _checkpoint(self) -> Checkpoint:
        return self._once("checkpoint", lambda: Checkpoint.find(self.model, self.revision))

    def _saved_state(self) -> dict[str, object]:
        name = os.fspath(self.model) if isinstance(self.model, str | os.PathLike) else ""
        return {**super()._saved_state(), "folders": {name: KNOWN_FOLDERS[name]} if name in KNOWN_FOLDERS else {}}

    def _restore(self, state: dict[str, object]) -> None:
        super()._restore(state)
        # An update looks for the model by its name again, perhaps from another working directory.
        if isinstance(folders := state.get("folders"), dict):
            for name, folder in folders.items():
                KNOWN_FOLDERS.setdefault(name, folder)

    def _min_points(self, history: History, steps: Ints) -> int:
        return 1

    def _forecast_cost(self, history: History) -> int:
        tables = (history.X, history.past_X) if self._checkpoint().takes_covariates else ()
        return (min(len(history), self.context_length) + _OVERHEAD) * (1 + sum(len(X.columns) for X in tables if X))

    def _train(self, training: Training) -> PretrainedModel:
        checkpoint, longest, notes = self._checkpoint(), max(training.histories, key=len), []
        if not checkpoint.takes_covariates and (longest.X or longest.past_X or self.holidays is not None):
            notes = [
                f'{checkpoint.name!r} takes no covariates, so it ignores X and holidays. "amazon/chronos-2" uses them.'
            ]
        settings = (str(self.device), self.context_length, bool(self.cross_learning), self.batch_size)
        return PretrainedModel(checkpoint, *settings, self._calendar(longest), tuple(notes))

    @property
    def revision_(self) -> str:
        model = self._trained
        assert isinstance(model, PretrainedModel)
        return model.checkpoint.revision

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, object]]:
        return [{"context_length": 16}, {"model": "amazon/chronos-bolt-small", "context_length": 32}]
