"""A back-propagation (BP) network that forecasts a series from its lagged values."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from skcombine._core.data.arrays import Floats, Ints, magnitude, root_mean_square
from skcombine._core.data.history import Covariates, History
from skcombine._core.model.base import Model, future_numbers
from skcombine._core.model.capabilities import FEW_ORIGINS, MemberCapabilities
from skcombine._core.runtime.checks import RandomState, check_choice, check_integer, check_number, generator
from skcombine._core.storage.saving import saved
from skcombine._sktime.forecaster import Forecaster, fitted_attribute
from skcombine.forecasters.neural import _maths_bp as network


def _covariates(X: Floats, differenced: bool) -> Floats:
    """Return the covariates as inputs of the network.

    A change in y can depend on both the level of X and the change in X, so a differenced model gets both as inputs.
    """
    return np.column_stack([X[1:], np.diff(X, axis=0)]) if differenced else X


def _examples(history: History, lags: int, differenced: bool) -> Floats:
    """Return a row for each training example: the lags (oldest first), then the covariates, and then the target."""
    windows = sliding_window_view(np.diff(history.y) if differenced else history.y, lags + 1)
    X = _covariates(history.X.numbers(), differenced)[lags:] if history.X else windows[:, :0]
    return np.column_stack([windows[:, :-1], X, windows[:, -1]])


@saved("bp")
@dataclass(frozen=True)
class NetworkModel(Model):
    lags: int
    hidden: int
    logistic: bool
    differenced: bool
    centres: Floats  # There is a centre for each input, and then one for the target.
    units: Floats  # These scales match the centres. The scale is 0 for a column that does not vary.
    weights: Floats
    losses: Any = None
    epochs: Any = None

    def scaled(self, values: Floats) -> Floats:
        count = values.shape[1]
        return (values - self.centres[:count]) / np.where(self.units > 0, self.units, np.inf)[:count]

    def _output(self, inputs: Floats) -> Floats:
        outputs = network.predict(self.weights, np.ascontiguousarray(self.scaled(inputs)), self.hidden, self.logistic)
        return self.centres[-1] + self.units[-1] * outputs.mean(axis=1)

    def forecast(self, history: History, steps: Ints, future: Covariates | None) -> Floats:
        horizon = steps[-1]
        X = np.empty((horizon, 0))
        if history.X:
            last = history.X.numbers(slice(len(history) - self.differenced, None))
            X = _covariates(np.vstack([last, future_numbers(future, np.arange(horizon))]), self.differenced)
        recent = np.diff(history.y[-self.lags - 1 :]) if self.differenced else history.y[-self.lags :]
        path = np.append(recent, np.empty(horizon))
        for step in range(horizon):
            path[self.lags + step] = self._output(np.append(path[step : self.lags + step], X[step])[None])[0]
        path = path[self.lags :]
        return (history.y[-1] + np.cumsum(path) if self.differenced else path)[steps - 1]

    def fitted(self, history: History) -> Floats:
        outputs = self._output(_examples(history, self.lags, self.differenced)[:, :-1])
        if self.differenced:
            outputs += history.y[self.lags : -1]
        return np.append(np.full(len(history) - len(outputs), np.nan), outputs)


class BPForecaster(Forecaster):
    """A network with one hidden layer, trained by back-propagation with momentum.

    The network predicts the next value from the last ``lags`` values and from X at the predicted time. For later steps,
    the predictions are fed back as inputs. A plain network cannot extrapolate beyond the range that it was trained on,
    and one bad random initialisation can give a wild forecast. By default, the forecaster therefore learns the
    differences of a trending series, applies weight decay, and averages several networks. To get the papers' networks,
    use ``difference=False, weight_decay=0, n_starts=1, scaling="range"``.

    Parameters
    ----------
    lags : int, default=3
    hidden : int, default=10
        The number of units in the hidden layer.
    max_epochs : int, default=500
    random_state : int, generator or None, default=0
    learning_rate : float, default=0.1
        The step size of gradient descent. A network whose error diverges restarts with half its learning rate.
    momentum : float in [0, 1), default=0.9
    goal : float, default=1e-4
        A network stops training when its mean squared error on the scaled data falls to this value.
    weight_decay : float, default=2.0
        The penalty on the sum of squared weights. The penalty is added to the *sum* of squared errors, so its influence
        falls as the series grows.
    n_starts : int, default=5
        The number of networks to average. Each network starts from its own random weights.
    difference : bool, optional
        Whether to learn the first differences rather than the levels. None uses the differences unless the series is
        clearly stationary.
    activation : {"tanh", "logistic"}, default="tanh"
    scaling : {"standard", "range"}, default="standard"
        "standard" scales the data to zero mean and unit variance, and "range" scales them to [-1, 1].

    Attributes
    ----------
    loss_, n_epochs_ : ndarray of shape (n_starts,)
        Each network's final mean squared error on the scaled data, and the number of epochs that it was trained for.
    differenced_ : bool

    References
    ----------
    Rumelhart, Hinton and Williams (1986) for the training; Wang Tao, Intelligent Computer and Applications 9, and
    Zhang Shujuan and Zhao Fei (submitted 2007) for its use on demand.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcombine import BPForecaster
    >>> BPForecaster().fit(pd.Series(range(10, 130, 10))).predict(fh=[1, 2]).round().tolist()
    [130.0, 140.0]
    """

    _tags = {
        "capability:exogenous": True,
        "capability:non_contiguous_X": False,
        "capability:random_state": True,
        "property:randomness": "derandomized",
    }
    _as_member = MemberCapabilities(origins=FEW_ORIGINS)
    _smaller_model = "use fewer lags"

    loss_ = fitted_attribute("losses")
    n_epochs_ = fitted_attribute("epochs")
    differenced_ = fitted_attribute("differenced")

    def __init__(
        self,
        lags: int = 3,
        hidden: int = 10,
        max_epochs: int = 500,
        random_state: RandomState = 0,
        learning_rate: float = 0.1,
        momentum: float = 0.9,
        goal: float = 1e-4,
        weight_decay: float = 2.0,
        n_starts: int = 5,
        difference: bool | None = None,
        activation: str = "tanh",
        scaling: str = "standard",
    ) -> None:
        self.lags = lags
        self.hidden = hidden
        self.max_epochs = max_epochs
        self.random_state = random_state
        self.learning_rate = learning_rate
        self.momentum = momentum
        self.goal = goal
        self.weight_decay = weight_decay
        self.n_starts = n_starts
        self.difference = difference
        self.activation = activation
        self.scaling = scaling
        super().__init__()

    def _check_params(self) -> None:
        for name in ("lags", "hidden", "max_epochs", "n_starts"):
            check_integer(name, getattr(self, name))
        check_number("learning_rate", self.learning_rate, ends="()")
        check_number("momentum", self.momentum, 0, 1, ends="[)")
        check_number("goal", self.goal)
        check_number("weight_decay", self.weight_decay)
        check_choice("difference", self.difference, (None, False, True))
        check_choice("activation", self.activation, ("tanh", "logistic"))
        check_choice("scaling", self.scaling, ("standard", "range"))

    def _min_points(self, history: History, steps: Ints) -> int:
        return self.lags + (2 if self.difference is False else 3)

    def _estimate(self, history: History, steps: Ints) -> NetworkModel:
        lags, hidden, logistic = int(self.lags), int(self.hidden), self.activation == "logistic"
        differenced = not _is_stationary(history.y) if self.difference is None else bool(self.difference)
        examples = _examples(history, lags, differenced)
        series = np.diff(history.y) if differenced else history.y
        of_series = self._scale(series, magnitude(history.y))
        of_covariates = [self._scale(column, magnitude(column)) for column in examples[:, lags:-1].T]
        centres, units = np.array([*[of_series] * lags, *of_covariates, of_series]).T
        initial = network.initial_weights(examples.shape[1] - 1, hidden, self.n_starts, generator(self.random_state))
        model = NetworkModel(lags, hidden, logistic, differenced, centres, units, initial)
        scaled = model.scaled(examples)
        settings = (float(self.learning_rate), float(self.momentum), int(self.max_epochs), float(self.goal))
        inputs, targets, decay = scaled[:, :-1].copy(), scaled[:, -1].copy(), self.weight_decay / len(scaled)
        weights, losses, epochs = network.train(initial, inputs, targets, hidden, logistic, decay, *settings)
        if not (losses < 100).all():
            raise ValueError(f"The network diverged at learning_rate={self.learning_rate}. Lower it.")
        return replace(model, weights=weights, losses=losses, epochs=epochs)

    def _scale(self, values: Floats, size: float) -> tuple[float, float]:
        if self.scaling == "range":
            centre, unit = (values.max() + values.min()) / 2, np.ptp(values) / 2
        else:
            centre, unit = values.mean(), root_mean_square(values - values.mean())
        return centre, unit if unit > 1e-12 * size else 0.0

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, object]]:
        plain = {"difference": False, "weight_decay": 0.0, "n_starts": 1, "scaling": "range", "activation": "logistic"}
        return [{"max_epochs": 20}, {"lags": 2, "hidden": 3, "max_epochs": 20, **plain}]


def _is_stationary(y: Floats) -> bool:
    """Return whether the lag-1 autocorrelation is below 0.5 and a linear trend's t statistic is within (-2, 2)."""
    centred = (y - y.mean()) / magnitude(y)
    time = np.arange(len(y)) - (len(y) - 1) / 2
    total = centred @ centred
    explained = (time @ centred) ** 2 / (time @ time)
    return bool(centred[1:] @ centred[:-1] < 0.5 * total and explained * (len(y) - 2) < 4 * (total - explained))
