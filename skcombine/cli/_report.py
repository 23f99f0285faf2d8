"""The HTML report: one file with no script and no link to anything outside it.

Its length on the screen does not grow with the number of series. Each list shows its first rows, and folds the rest.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Sequence
from importlib.resources import files
from typing import NamedTuple

import numpy as np
import pandas as pd

from skcombine import __version__
from skcombine._core.data.axis import timestamp_text
from skcombine._core.data.history import History
from skcombine._sktime.flat_table import FORECAST
from skcombine.cli._charts import NARROW, WIDE, draw_chart
from skcombine.cli._fitting import Result
from skcombine.cli._input import Task, list_names
from skcombine.combiners._assessment import (
    ENDS_IN_ZEROS,
    Concern,
    Errors,
    SeriesAssessment,
    format_number,
    format_share,
)
from skcombine.exceptions import ForecastWarning, SkcombineWarning

_MAIN_SERIES, _TROUBLED_SERIES = 6, 4  # The report plots this many of each.
_OPEN_ROWS, _MOST_ROWS = 10, 10_000  # A list shows the first number of rows, and folds the rest up to the second.
_PREVIEW_ROWS, _PREVIEW_COLUMNS = 5, 10
# A forecast is pointed out if its mean is this factor from the recent mean, and this many standard errors from it too.
_JUMP_FACTOR, _JUMP_ERRORS = 2.0, 3.0
_PERIOD_NAMES = {1 / 96: "quarter-hour", 1 / 48: "half-hour", 1 / 24: "hour", 1: "day", 7: "week"}
_PERIOD_NAMES |= {30.44: "month", 91.31: "quarter", 365.25: "year"}


class Chart(NamedTuple):
    title: str
    caption: str
    source: str


class Attention(NamedTuple):
    name: Hashable
    concerns: tuple[Concern, ...]
    errors: Errors


def render_report(result: Result, notes: Sequence[SkcombineWarning], output: str) -> str:
    """Return the report. ``notes`` are the run's warnings in the command's terms, and ``output`` names the CSV file."""
    import jinja2

    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    assessment, task = result.assessment, result.task
    environment.filters.update(
        share=format_share,
        number=format_number,
        count="{:,.0f}".format,
        time=timestamp_text,
        series=assessment.describe,
    )
    template = environment.from_string((files(__package__) / "report.html").read_text(encoding="utf-8"))
    series = [one for one in assessment.series if one.name in result.rows]
    attention = _list_attention(result, series, notes)
    troubled = {row.name for row in attention}
    further = [one for one in series[_MAIN_SERIES:] if one.name in troubled][:_TROUBLED_SERIES]
    levels = result.forecasts.columns[result.forecasts.columns.get_loc(FORECAST) + 1 :]
    is_alone, points = len(series) == 1, result.forecasts[FORECAST].to_numpy()
    return template.render(
        version=__version__,
        source=task.source,
        output=output,
        targets=", ".join(task.y.columns) if task.y.shape[1] <= 3 else f"{task.y.shape[1]:,} columns",
        n_series=len(series),
        failures=list(result.failures.items()),
        first=result.forecasts[result.time].min(),
        last=result.forecasts[result.time].max(),
        assessment=assessment,
        periods=sorted({one.period for one in series}),
        reading=[*describe_reading(task), ("Period", _describe_periods(series))],
        preview=_preview(task.table),
        notes=[str(note) for note in notes],
        attention=attention,
        kinds=Counter(concern.kind for row in attention for concern in row.concerns).most_common(),
        outliers=list(assessment.outliers.itertuples(index=False)),
        series=[(one, points[result.rows[one.name]].sum()) for one in series],
        band=(levels[0], levels[-1]) if len(levels) > 1 else None,
        totals=[] if is_alone else _draw_totals(result, series),
        main=[_draw_series(result, one, WIDE if is_alone else NARROW) for one in series[:_MAIN_SERIES]],
        further=[_draw_series(result, one, NARROW) for one in further],
        open_rows=_OPEN_ROWS,
        most_rows=_MOST_ROWS,
    )


def describe_reading(task: Task) -> list[tuple[str, str]]:
    """Return what was taken for the time, the series, the target and so on, as pairs of a subject and a text."""
    index, times = task.table.index, task.y.index.get_level_values(-1)
    span = f"from {timestamp_text(times.min())} to {timestamp_text(times.max())}"
    facts = [("Time", f"{str(index.names[-1])!r}, with {times.nunique():,} periods of history {span}")]
    if index.nlevels > 1:
        keys = list_names([str(name) for name in index.names[:-1]])
        facts.append(("Series", f"{len(index.droplevel(-1).unique()):,}, named by {keys}"))
    missing = int(task.y.isna().sum().sum())
    counts = f"{task.y.size - missing:,} values" + (f" and {missing:,} blanks" if missing else "")
    facts.append(("Target", f"{list_names(list(task.y.columns))}, with {counts}"))
    roles = {"past_only": "Known only for the past", "available": "Availability", "floor": "Floor", "cap": "Cap"}
    given = {name: value if isinstance(value, list) else [value] for name, value in task.arguments.items()}
    taken = [column for columns in given.values() for column in columns]
    if known := [name for name in (() if task.X is None else task.X.columns) if name not in taken]:
        facts.append(("Covariates", list_names(known)))
    facts += [(roles[name], list_names(columns)) for name, columns in given.items()]
    return [*facts, ("Horizon", f"{task.horizon:,}, {task.horizon_reason}")]


def _describe_periods(series: Sequence[SeriesAssessment]) -> str:
    def describe(history: History) -> str:
        if (days := history.axis.step_days()) is None:
            return "one numbered step"
        if history.axis.working_days is not None:
            return "one working day"
        names = [name for length, name in _PERIOD_NAMES.items() if abs(days / length - 1) < 0.03]
        return f"one {names[0]}" if names else f"{days:.3g} days" if days > 1 else f"{1440 * days:.4g} minutes"

    by_frequency = {str(one.history.axis.freq): one.history for one in series}
    return " or ".join(dict.fromkeys(map(describe, by_frequency.values())))


def _preview(table: pd.DataFrame) -> tuple[list[str], list[list[str]]]:
    """Return the header and the first rows as text. Numbers keep their digits, so that a misreading shows."""
    rows = table.iloc[:_PREVIEW_ROWS, :_PREVIEW_COLUMNS].reset_index(allow_duplicates=True)

    def write(cell: object) -> str:
        if pd.isna(cell):
            return ""
        return f"{cell:.12g}" if isinstance(cell, float) else timestamp_text(cell)

    return list(map(str, rows.columns)), [list(map(write, row)) for row in rows.itertuples(index=False)]


def _list_attention(
    result: Result, series: Sequence[SeriesAssessment], notes: Sequence[SkcombineWarning]
) -> list[Attention]:
    """Return the series that have a forecast and a concern, from the largest down."""
    noted: dict[Hashable, list[Concern]] = {}
    for number, note in enumerate(notes, 1):
        for name in (note.series or [()]) if isinstance(note, ForecastWarning) else ():
            noted.setdefault(name, []).append(Concern("Warning", f"See note {number}."))
    rows, points = [], result.forecasts[FORECAST].to_numpy()
    for one in series:
        jump = _find_jump(one, float(points[result.rows[one.name]].mean()), result.task.horizon)
        if concerns := (*one.concerns, *jump, *noted.get(one.name, ())):
            rows.append(Attention(one.name, concerns, one.errors))
    return rows


def _find_jump(series: SeriesAssessment, forecast: float, horizon: int) -> list[Concern]:
    """Return a concern if the mean forecast is far from the recent mean, unless a last run of zeros explains that."""
    known = series.cleaned[~np.isnan(series.cleaned)]
    recent = known[-max(horizon, series.period) :]
    if not len(recent) or any(concern.kind == ENDS_IN_ZEROS for concern in series.concerns):
        return []
    low, high = sorted((abs(forecast), abs(recent.mean())))
    if high <= _JUMP_FACTOR * low or high - low <= _JUMP_ERRORS * known.std() / np.sqrt(len(recent)):
        return []
    detail = (
        f"Its forecasts average {format_number(forecast)}, and its last {len(recent):,} values "
        f"{format_number(recent.mean())}."
    )
    return [Concern("Far from recent values", detail)]


def _count_shown_rows(period: int, horizon: int) -> int:
    return max(4 * horizon, 3 * period, 60)


def _draw_series(result: Result, series: SeriesAssessment, size: tuple[float, float]) -> Chart:
    past = series.history.series().iloc[-_count_shown_rows(series.period, result.task.horizon) :]
    errors, caption = series.errors, ""
    if errors.actual:
        caption = f"WAPE {format_share(errors.wape)}; seasonal naive {format_share(errors.naive_wape)}"
    source = draw_chart(past, result.get_forecast(series.name), series.outliers, size)
    return Chart(result.assessment.describe(series.name), caption, source)


def _draw_totals(result: Result, series: Sequence[SeriesAssessment]) -> list[Chart]:
    """Plot one total for each target of a long table, or one total of all the columns of a wide table."""
    targets = result.task.y.columns
    if len(targets) == 1:
        return [_draw_total(result, series, "Total")]
    if result.task.y.index.nlevels == 1:
        return [_draw_total(result, series, "Total of the columns")]
    by_target: dict[Hashable, list[SeriesAssessment]] = {}
    for one in series:
        assert isinstance(one.name, tuple)
        by_target.setdefault(one.name[-1], []).append(one)
    return [_draw_total(result, own, f"Total of {name}") for name, own in list(by_target.items())[:_MAIN_SERIES]]


def _draw_total(result: Result, series: Sequence[SeriesAssessment], title: str) -> Chart:
    """Add up the series whose forecasts cover the commonest dates. Any others would put false steps in the total."""
    times, points = pd.Index(result.forecasts[result.time]), result.forecasts[FORECAST].to_numpy()
    codes = pd.factorize(times)[0]
    spans = [codes[result.rows[one.name]].tobytes() for one in series]
    usual = Counter(spans).most_common(1)[0][0]
    added = [one for one, span in zip(series, spans, strict=True) if span == usual]
    longest = max(added, key=lambda one: len(one.history))
    index = longest.history.index()[-_count_shown_rows(longest.period, result.task.horizon) :]
    past = np.zeros(len(index))
    for one in added:
        if len(known := np.flatnonzero(~np.isnan(one.cleaned))):
            rows = np.arange(len(one.cleaned))[-len(index) :]
            past[-len(rows) :] += np.interp(rows, known, one.cleaned[known])
    total = np.sum([points[result.rows[one.name]] for one in added], axis=0)
    forecast = pd.DataFrame({FORECAST: total}, times[result.rows[longest.name]])
    caption = f"The sum of {len(added):,} series, with their gaps and outliers interpolated."
    if len(added) < len(series):
        caption += f" It leaves out {len(series) - len(added):,} whose forecasts are for other dates."
    caption += " It has no band, because quantiles do not add up."
    return Chart(title, caption, draw_chart(pd.Series(past, index), forecast, None, WIDE))
