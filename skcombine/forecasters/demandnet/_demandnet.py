"""DemandNet as an sktime forecaster."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import replace

import pandas as pd

from skcombine._core.data.arrays import Ints
from skcombine._core.data.calendar import Holidays
from skcombine._core.data.history import ALL, History
from skcombine._core.data.panel import Panel
from skcombine._core.model.capabilities import MemberCapabilities
from skcombine._core.runtime.checks import RandomState, check_choice, check_integer, generator
from skcombine.forecasters._panel_forecaster import PanelForecaster, Training, default_horizon
from skcombine.forecasters.demandnet._alignment import Placement
from skcombine.forecasters.demandnet._fine_tuning import Tuning, fine_tune
from skcombine.forecasters.demandnet._model import DemandNetModel
from skcombine.forecasters.demandnet._references import choose_references, describe_frequency
from skcombine.forecasters.demandnet._versions import LATEST_VERSION, VERSIONS, Version, get_version
from skcombine.preparation.outliers._detection import anomaly_table

_ORIGINS = 28  # Its forecasts are quick, so a combiner scores it on four weeks of daily origins.
_ZERO_SHOT = MemberCapabilities(origins=_ORIGINS, one_pass=True, is_zero_shot=True)
_NEEDS_TRAINING = MemberCapabilities(origins=_ORIGINS, one_pass=True)
_LONGEST_STEP_WITH_HOLIDAYS = 10  # days


class DemandNetForecaster(PanelForecaster):
    """A small neural network, pretrained on simulated demand, that forecasts series which it has never seen.

    Its weights are part of the package, and it needs neither torch nor a download. It takes one series or a panel, at
    any frequency, from two rows on, and with gaps. It reads holidays, covariates as numbers or text, and the other
    series of the panel, so a new product borrows its siblings' season and their response to promotions. A column of X
    that is constant within each series tells it which series are alike.

    By default ``fit`` trains nothing, and every forecast is made afresh from the latest rows. An update therefore
    gives the same forecast with either value of ``update_params``. Forecasts stop at zero unless the series has been
    negative. The manual's model card describes the network, its accuracy and its limits.

    Parameters
    ----------
    sp : int, optional
        The rows in a season. None reads it from the index.
    holidays : str, dates, or dict of date to name, optional
        As in ``HWTForecaster``. They are read on weekly or finer rows.
    fine_tune : bool, default=False
        Whether ``fit`` adapts the weights to the panel, which takes up to twenty seconds. The
        latest origins are held out, and the pretrained weights are kept unless the new ones forecast those better.
        ``update(update_params=True)`` fine-tunes again.
    point : {"mean", "median", "auto"}, default="mean"
        What ``predict`` returns. Means add up over steps and series. The median has the least absolute error, and is
        zero for demand that is mostly zero. "auto" is the mean for intermittent demand, and otherwise the median.
    past_only : list, optional
        Columns of X that are known only up to the origin. DemandNet does not read them, and says so in ``fit``.
    outliers : {"extreme", "auto", "keep"}, default="extreme"
        The network has learned to cope with ordinary bad readings. "extreme" treats a reading as missing only if it
        is over eight times as large as all but two others. "auto" runs the full detection of ``AnomalyScreen``.
    version : int, optional
        The version of the network. None is the newest one in this release.
    random_state : int, generator or None, default=0
        The seed of fine-tuning. Nothing else is random.
    cross_learning : bool, default=True
        Whether a forecast may read the other series of the panel. False forecasts each series as if it were alone,
        which is slower.

    Attributes
    ----------
    version_ : int
        The version that the model was fitted with. A saved model goes on using it.
    fine_tuning_ : Series
        Only with ``fine_tune=True``. ``steps`` is the number of training steps that were kept, and 0 means the
        pretrained weights. ``relative_loss`` is their loss on the held-out origins over the pretrained weights' loss,
        or None if there were too few rows to hold any out.
    anomalies_ : DataFrame

    References
    ----------
    Dooley and others (2023) for pretraining a forecaster on simulated series alone.

    Examples
    --------
    >>> from skcombine import DemandNetForecaster
    >>> from sktime.datasets import load_airline
    >>> model = DemandNetForecaster().fit(load_airline())
    >>> model.predict_quantiles(fh=12, alpha=[0.05, 0.99]).shape
    (12, 2)
    """

    _tags = {
        "capability:exogenous": True,
        "capability:categorical_in_X": True,
        "capability:pred_int": True,
        "capability:random_state": True,
        "property:randomness": "derandomized",
    }

    def __init__(
        self,
        sp: int | None = None,
        holidays: Holidays = None,
        *,
        fine_tune: bool = False,
        point: str = "mean",
        past_only: Sequence[Hashable] | None = None,
        outliers: str = "extreme",
        version: int | None = None,
        random_state: RandomState = 0,
        cross_learning: bool = True,
    ) -> None:
        self.sp = sp
        self.holidays = holidays
        self.fine_tune = fine_tune
        self.point = point
        self.past_only = past_only
        self.outliers = outliers
        self.version = version
        self.random_state = random_state
        self.cross_learning = cross_learning
        super().__init__()

    @property
    def _as_member(self) -> MemberCapabilities:  # type: ignore[override]
        return _NEEDS_TRAINING if self.fine_tune or self.outliers == "auto" else _ZERO_SHOT

    def _check_params(self) -> None:
        check_integer("sp", self.sp, optional=True)
        check_choice("fine_tune", self.fine_tune, (False, True))
        check_choice("cross_learning", self.cross_learning, (False, True))
        check_choice("point", self.point, ("mean", "median", "auto"))
        check_choice("outliers", self.outliers, ("extreme", "auto", "keep"))
        check_choice("version", self.version, (None, *VERSIONS))

    def _min_points(self, history: History, steps: Ints) -> int:
        return 2

    def _sample(self, histories: Sequence[History]) -> list[History]:
        return super()._sample(histories) if self.fine_tune else list(histories)

    def _train(self, training: Training) -> DemandNetModel:
        # The calendar must reach back to the earliest series, and the notes are about the series with the most inputs.
        histories = training.histories
        fullest = max(histories, key=lambda one: (one.X is not None, len(one)))
        has_dates = self.holidays is not None and fullest.axis.kind != "integer"
        earliest = min(histories, key=lambda one: one.head(1).days()[0]) if has_dates else fullest
        sp, version = None if self.sp is None else int(self.sp), int(self.version or LATEST_VERSION)
        model = DemandNetModel(
            version,
            sp,
            self._calendar(earliest),
            self.point,
            self.outliers != "keep",
            notes=self._list_ignored(fullest, get_version(version)),
            cross_learning=bool(self.cross_learning),
        )
        if not self.fine_tune:
            return model
        horizon = int(training.steps[-1]) if len(training.steps) else default_horizon(self._season(fullest))
        return replace(model, tuning=self._fine_tune(model, histories, horizon))

    def _list_ignored(self, history: History, version: Version) -> tuple[str, ...]:
        """Return a note on each part of the input that the network will not read."""
        notes = []
        if history.past_X is not None and self.past_only:  # In a combiner, other members read such columns.
            notes.append(f"DemandNet ignores the past-only columns {list(history.past_X.columns)}.")
        if self.holidays is not None and (history.axis.step_days() or 0) > _LONGEST_STEP_WITH_HOLIDAYS:
            notes.append("DemandNet reads holidays only on weekly or finer rows. Pass their count as a column of X.")
        if (X := history.X) is None:
            return tuple(notes)
        counts = {X.columns[place]: pd.Series(X.rows.values[:, place]).nunique() for place, _ in X.labelled}
        if crowded := [name for name, count in counts.items() if count > version.most_labels]:
            notes.append(
                f"The columns {crowded} have many labels. DemandNet tells apart the {version.most_labels} commonest, "
                "and takes any other for the commonest. Merge rare labels, or give the important ones flags."
            )
        n_indicators = sum(min(count, version.most_labels) - 1 for count in counts.values())
        if len(X.columns) - len(counts) + n_indicators > version.most_covariates:
            notes.append(
                f"X has more than {version.most_covariates} numeric columns and labels, so DemandNet reads the "
                f"{version.most_covariates} that correlate most with demand. To choose them yourself, drop the others."
            )
        return tuple(notes)

    def _fine_tune(self, model: DemandNetModel, histories: list[History], horizon: int) -> Tuning:
        """Fine-tune on the references of the commonest frequency, as they were when the median series ended."""
        frequency = Counter(map(describe_frequency, histories)).most_common(1)[0][0]
        panel = Panel(
            {(place, ALL): one for place, one in enumerate(histories) if describe_frequency(one) == frequency}
        )
        aligner = model.aligner
        context = aligner.count_context_rows(next(iter(panel.histories.values())).axis)
        ends = sorted(int(panel.clock(key)[-1]) for key in panel.histories)
        references = choose_references(panel, frequency, (None, ends[len(ends) // 2]), context)
        if not references:
            return Tuning(None, 0, None)
        placements = [Placement(reference.history, reference.lag) for reference in references]
        n_rows = max(len(one.history) + one.lag for one in placements)
        arrays = aligner.lay_out(placements, len(placements), n_rows, 0)
        return fine_tune(aligner.version, arrays, horizon, generator(self.random_state))

    def _get_network(self) -> DemandNetModel:
        model = self._trained
        assert isinstance(model, DemandNetModel)
        return model

    @property
    def anomalies_(self) -> pd.DataFrame:
        """Each reading that is set aside: its ``value``, what was ``expected``, its ``kind`` and the ``action``."""
        if self._is_many() or self.outliers != "extreme":
            return super().anomalies_
        history = self._history
        rows = self._get_network().list_extremes(history)
        expected = self._get_network().fitted(history)[rows] if len(rows) else ()
        return anomaly_table(history, rows, expected, ["extreme"] * len(rows))

    @property
    def version_(self) -> int:
        return self._get_network().version

    @property
    def fine_tuning_(self) -> pd.Series:
        if (tuning := self._get_network().tuning) is None:
            raise AttributeError("fine_tuning_ exists only after a fit with fine_tune=True.")
        return pd.Series({"steps": tuning.steps, "relative_loss": tuning.relative_loss}, dtype=object)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, object]]:
        return [{}, {"sp": 3, "fine_tune": True, "point": "median"}]
