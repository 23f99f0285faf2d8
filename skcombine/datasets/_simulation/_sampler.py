"""Random parameters and random processes for the series of a panel, which resemble each other to a varying degree."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr

from skcombine._core.data.arrays import Flags, Floats

_MOST_CATEGORIES = 5
_KNOTS_PER_HALF_LIFE = 10  # A smooth process is drawn at this resolution and interpolated, which saves time.


class Sampler:
    """Draws a value or a path for each series. Every result has the series on its first axis.

    Each draw is the sum of three independent parts: one for the whole panel, one for the series' category, and one
    for the series itself. ``likeness`` is the share of a parameter's variance that is not the series' own, and
    ``synchrony`` is the typical share for a path, such as a season or the weather.
    """

    def __init__(self, rng: np.random.Generator, n_series: int, n_rows: int) -> None:
        self.rng, self.n_series, self.n_rows = rng, n_series, n_rows
        self.n_categories = int(rng.integers(min(n_series // 4, _MOST_CATEGORIES - 1) + 1)) + 1
        self.category = rng.integers(self.n_categories, size=n_series)
        self.likeness = rng.uniform(0.35, 0.98)
        self.synchrony = 0.0 if rng.random() < 0.15 else rng.uniform(0.1, 1.0)

    def mix(self, draw: Callable[[int], Floats], shared: float | None = None) -> Floats:
        """Mix independent draws, of which ``draw(k)`` gives k, so that the series share this part of the variance."""
        if self.n_series == 1:
            return draw(1)
        if shared is None:
            shared = self.synchrony ** self.draw_scalar(0.3, 3.0)
        of_panel = shared * self.rng.random() ** 0.5
        parts = draw(1 + self.n_categories + self.n_series)
        common = of_panel**0.5 * parts[0] + (shared - of_panel) ** 0.5 * parts[1 : 1 + self.n_categories]
        return common[self.category] + (1 - shared) ** 0.5 * parts[1 + self.n_categories :]

    def draw_scalar(self, low: float, high: float) -> float:
        """Draw one log-uniform number for the whole panel."""
        return float(low * (high / low) ** self.rng.random())

    def draw_normal(self, columns: int = 1, shared: float | None = None) -> Floats:
        """Draw standard normal parameters, with shape (series, columns)."""
        return self.mix(lambda k: self.rng.standard_normal((k, columns)), self.likeness if shared is None else shared)

    def draw_uniform(self, low: float, high: float, columns: int = 1) -> Floats:
        return low + (high - low) * ndtr(self.draw_normal(columns))

    def draw_log_uniform(self, low: float, high: float) -> Floats:
        return np.exp(self.draw_uniform(np.log(low), np.log(high)))

    def draw_flags(self, probability: float, columns: int = 1) -> Flags:
        return self.draw_uniform(0, 1, columns) < probability

    def draw_events(self, probability: Floats | float, length: int, shared: float | None = None) -> Flags:
        """Draw independent events over ``length`` periods, which related series tend to have at the same time."""
        return ndtr(self.mix(lambda k: self.rng.standard_normal((k, length)), shared)) < probability

    def draw_shape(self, period: int, decay: float, shared: float | None = None) -> Floats:
        """Draw a periodic shape with unit variance, whose k-th harmonic has an amplitude of about k ** -decay."""
        amplitudes = np.append(0, np.arange(1.0, period // 2 + 1) ** -decay)

        def draw(count: int) -> Floats:
            real, imaginary = self.rng.standard_normal((2, count, len(amplitudes)))
            shape = np.fft.irfft((real + 1j * imaginary) * amplitudes, period)
            return shape / (shape.std(axis=1, keepdims=True) + 1e-12)

        return self.mix(draw, shared)

    def draw_autoregression(
        self, half_life: float, shared: float | None = None, heavy_tails: bool = False, length: int | None = None
    ) -> Floats:
        """Draw a stationary AR(1) process with unit variance, whose correlation halves in ``half_life`` rows."""
        from scipy.signal import lfilter  # It is slow to import.

        persistence, length = 0.5 ** (1 / max(half_life, 1e-3)), length or self.n_rows

        def draw(count: int) -> Floats:
            shocks = self.rng.standard_normal((count, length))
            if heavy_tails:
                shocks *= np.exp(0.6 * self.rng.standard_normal((count, length)) - 0.36)
            start = persistence * self.rng.standard_normal((count, 1))
            return lfilter([np.sqrt(1 - persistence**2)], [1, -persistence], shocks, zi=start)[0]

        return self.mix(draw, shared)

    def draw_smooth(self, half_life: float, shared: float | None = None) -> Floats:
        """Draw a process like ``draw_autoregression``'s, but with a slope that persists from one row to the next."""
        spacing = max(int(half_life / _KNOTS_PER_HALF_LIFE), 1)
        knots = self.draw_autoregression(half_life / spacing, shared, length=self.n_rows // spacing + 4)
        knots = 1.1 * smooth_exponentially(knots, half_life / spacing / 4)  # The factor restores the variance.
        knots = (knots[:, :-2] + 2 * knots[:, 1:-1] + knots[:, 2:]) / 4
        between = knots[:, :-1, None] + np.diff(knots)[:, :, None] * (np.arange(spacing) / spacing)
        return between.reshape(self.n_series, -1)[:, : self.n_rows]


def smooth_exponentially(values: Floats, half_life: float) -> Floats:
    """Return the exponential moving average along the last axis, started at the first value."""
    from scipy.signal import lfilter  # It is slow to import.

    decay = 0.5 ** (1 / max(half_life, 1e-3))
    return lfilter([1 - decay], [1, -decay], values, zi=decay * values[..., :1])[0]


def softplus(values: Floats) -> Floats:
    """Return log(1 + exp(x)), a smooth version of max(x, 0)."""
    return np.maximum(values, 0) + np.log(1 + np.exp(-np.abs(values)))
