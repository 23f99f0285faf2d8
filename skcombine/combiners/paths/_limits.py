"""The limits on sample paths, which keep a call within a laptop's memory."""

from __future__ import annotations

from skcombine._core.model.distribution import FINE_LEVELS

MOST_STEPS = 200_000  # Each member's quantiles are held at over a hundred levels for every step.
MOST_VALUES_A_SERIES = 100_000_000  # Steps times paths. Drawing them takes about 20 bytes for each.
MOST_VALUES_HELD = 250_000_000  # The same over all the series that are held at once, at 8 bytes each and one copy.
MOST_CELLS = 4_000_000  # Work on many series is done in parts of this many values.


def check_path_size(n_steps: int, n_paths: int, n_held: int) -> None:
    """Refuse paths that are too long or too many. ``n_held`` counts the rows of paths that are in memory at once."""
    if n_steps > MOST_STEPS:
        raise ValueError(
            f"Sample paths of {n_steps:,} steps are past the limit of {MOST_STEPS:,}. Shorten fh or lead_time, or "
            "forecast coarser rows."
        )
    if n_steps * n_paths > MOST_VALUES_A_SERIES:
        raise ValueError(
            f"{n_paths:,} paths of {n_steps:,} steps are past the limit of {MOST_VALUES_A_SERIES:,} values for a "
            f"series. Set n_paths to at most {MOST_VALUES_A_SERIES // n_steps:,}, or shorten fh."
        )
    if n_held * n_paths > MOST_VALUES_HELD:
        raise ValueError(
            f"{n_paths:,} paths would hold {n_held * n_paths:,} values at once, past the limit of "
            f"{MOST_VALUES_HELD:,}. Set n_paths to at most {MOST_VALUES_HELD // n_held:,}. If you need totals or peaks "
            "and not the paths themselves, predict_aggregate holds fewer values than predict_paths."
        )


def check_scenario_size(n_scenarios: int, n_rows: int) -> None:
    """Refuse more scenarios than a hierarchy can hold. It keeps the quantiles of all its rows in every scenario."""
    if n_scenarios > (most := max(MOST_VALUES_HELD // (n_rows * len(FINE_LEVELS)), 1)):
        raise ValueError(
            f"X has {n_scenarios} scenarios, but a hierarchy with {n_rows:,} rows of forecasts can hold at most "
            f"{most}. Pass fewer, or shorten fh."
        )
