"""Outlier detection in one pass over a series. Each reading is judged against a prediction from the earlier ones.

Readings are compared as z = asinh(y / knee), which behaves like a logarithm for a positive series but is also defined
at zero and below. The expected z is the sum of a slowly smoothed level, a quickly smoothed level, and the median
deviation of the row's slot in its last few cycles.

A verdict is a span of rows, together with the counts of rows from which and until which it held. The verdicts at any
earlier origin can therefore be read off without another pass.
"""

from __future__ import annotations

import numpy as np

from skcombine._core.data.arrays import Floats, Ints
from skcombine._core.runtime.jit import kernel

CYCLES = 5  # Each slot remembers its deviations in this many cycles.
KINDS = ("", "spike", "dip", "false zero", "sentinel", "unit slip", "stuck", "outage", "burst")
NONE, SPIKE, DIP, ZERO, SENTINEL, SLIP, STUCK, OUTAGE, BURST, EXCUSED = range(10)
# A row may have an event in the calendar or in X. The event explains the reading if X also predicts its size.
NO_EVENT, EVENT, EXPLAINED = range(3)
FIRST, STOP, KIND, SINCE, UNTIL, SHIFT = range(6)  # These are the columns of a span.
# These are the places of the settings in the array ``p``. ``calibrate`` sets them.
KNEE, TYPICAL, ALPHA, DRIFT, LIMIT, RISE, FALL, PACE, MEMORY, FLOOR, GROSS = range(11)
CONFIRM, PATIENCE, RARITY, PROOF, NEVER_NEGATIVE, YEAR_ROWS = range(11, 17)
LEEWAY, NEVER_ZERO, FEWEST, LONGEST, MONTH, IDLE = range(17, 23)
SETTINGS_SIZE = 23
# These are the places of the state in the array ``s``. A run is a sequence of outliers of one kind, and a step is the
# latest level shift.
SLOW, QUICK, SCALE, ACCEPTED, RUN_KIND, RUN_FIRST, RUN_COUNT, RUN_SPAN, RUN_SUM = range(9)
STEP_FIRST, STEP_SIZE, STEP_LIMIT, PREVIOUS, SAME, SAME_FIRST, EVIDENCE, NEGATIVE_SEEN, ZERO_RUNS, LAST_ZERO = range(
    9, 19
)
STATE_SIZE = 19

_PAYDAY_LEEWAY = 4  # A weekend and a short month can move a payday by this many days.
# A value under this share of a typical reading may repeat as zeros do. It is the draw of idle plant, such as a solar
# farm at night.
_STANDBY = 0.03
_WIDEST_BAND = 3.0  # The band widens while no reading is accepted, up to this multiple of its usual width.
_COARSE = 20  # A series whose patience is fewer rows than this is daily or coarser, so a zero in it may be real demand.
# Runs of zeros are counted with exponential forgetting over about 33 rows. A series has turned intermittent when the
# count passes a limit, which is higher if the new zero is far from its expected value.
_ZERO_FADING, _RECENT_ZEROS, _SURPRISING_ZERO_RUNS, _MILD_ZERO_RUNS = 0.97, 40, 3.5, 2.0
# These are in powers of ten: the least size of a unit slip, its greatest distance from a whole power, and the least
# size of a sentinel.
_SLIP_SIZE, _SLIP_TOLERANCE, _SENTINEL_SIZE = 0.85, 0.1, 1.7


@kernel()
def scan(
    y: Floats,
    slots: Ints,
    excuses: Ints,
    start: int,
    p: Floats,
    s: Floats,
    table: Floats,
    owners: Ints,
    spans: Floats,
    count: int,
    earlier: Floats,
    judged: Floats,
) -> int:
    """Judge the readings ``y``, whose first row is number ``start``, and return the number of spans.

    The other results are written in place. ``table`` holds each slot's deviations from the level, and ``owners`` holds
    the rows that they came from, or -1. ``judged`` receives each row's expected z and its residual, which the code
    calls the surprise. ``earlier`` has the same two columns for the rows before ``start``.
    """
    near = np.empty(CYCLES)
    for i in range(len(y)):
        t, slot, value = start + i, slots[i], y[i]
        known, own, oldest = _departures(table[slot], owners[slot], t, near)
        season = (near[known // 2] + near[(known - 1) // 2]) / 2 if known else 0.0
        s[SLOW] += p[DRIFT]
        level = s[SLOW] + s[QUICK]
        z = np.arcsinh(value / p[KNEE])
        surprise = z - level - season
        judged[i, 0], judged[i, 1] = level + season, surprise
        if np.isnan(value):
            continue

        band = p[LIMIT] * s[SCALE] * min(np.sqrt(1 + max(t - s[ACCEPTED] - 1, 0) * p[ALPHA] ** 2), _WIDEST_BAND)
        kind, run = NONE, int(s[RUN_KIND])
        if abs(surprise) > p[GROSS] * band or value <= 0:
            kind = _fault(value, p[KNEE] * np.sinh(level + season), abs(surprise) / band, p, s[NEGATIVE_SEEN] > 0)
            is_new_zero = kind == ZERO and run != ZERO and p[PATIENCE] < _COARSE
            if is_new_zero and _has_turned_intermittent(t, abs(surprise) > band, s, spans, count):
                kind = NONE

        if kind != NONE and t - s[STEP_FIRST] <= s[STEP_LIMIT] and abs(surprise + s[STEP_SIZE]) < abs(s[STEP_SIZE]) / 3:
            # The level is back where it was, so the change that was accepted was a passing one.
            first = int(s[STEP_FIRST])
            if not _came_a_year_ago(first, s[STEP_SIZE], p, spans, count, t, earlier, judged, start):
                count = _opened(spans, count, first, t, OUTAGE if s[STEP_SIZE] < 0 else BURST, t + 1, s[STEP_SIZE])
            s[SLOW] -= s[STEP_SIZE]
            judged[i, 0] -= s[STEP_SIZE]
            surprise, kind, s[STEP_LIMIT] = surprise + s[STEP_SIZE], NONE, -1

        if kind != NONE and excuses[i] == EXPLAINED and surprise > 0:
            kind = EXCUSED
        elif kind != NONE and kind != SENTINEL:
            if _is_seasonal(z - level, surprise, season, near[:known], kind):
                kind, surprise = NONE, 0.0
            elif (
                run == EXCUSED
                or (run == NONE and excuses[i] != NO_EVENT and (kind != ZERO or p[PATIENCE] < _COARSE))
                or (run == NONE and _came_a_year_ago(t, surprise, p, spans, count, t, earlier, judged, start))
                or (kind == SPIKE and _comes_monthly(t, surprise, p, spans, count, earlier, judged, start))
            ):
                kind = EXCUSED

        kind, surprise = _with_repeats(t, value, kind, surprise, p, s, spans)
        if run == ZERO and kind != ZERO and p[PATIENCE] < s[RUN_COUNT] <= p[LONGEST]:
            # The series had not stopped after all, so its zeros were an outage.
            count = _opened(spans, count, int(s[RUN_FIRST]), t, OUTAGE, t + 1, 0.0)
        if kind == NONE:
            _accept(t, value, surprise, band, p, s)
            if len(table) > 1:
                place = own if own >= 0 else oldest
                table[slot, place], owners[slot, place] = z - s[SLOW], t
        else:
            if own >= 0:
                owners[slot, own] = -1
            count = _set_aside(t, kind, surprise, band, excuses[i] != NO_EVENT, p, s, spans, count)
    return count


@kernel()
def _departures(departures: Floats, owners: Ints, t: int, near: Floats) -> tuple[int, int, int]:
    """Sort a slot's deviations into ``near``. Return their number, row t's own place or -1, and the oldest place."""
    known, own, oldest = 0, -1, 0
    for k in range(CYCLES):
        oldest = k if owners[k] < owners[oldest] else oldest
        if owners[k] == t:
            own = k  # The first cycles are in the table from the outset, and a row must not be compared with itself.
        elif owners[k] >= 0:
            j = known
            while j and near[j - 1] > departures[k]:
                near[j] = near[j - 1]
                j -= 1
            near[j] = departures[k]
            known += 1
    return known, own, oldest


@kernel()
def _has_turned_intermittent(t: int, is_surprising: bool, s: Floats, spans: Floats, count: int) -> bool:
    """Count a new run of zeros. If such runs keep coming, they are real demand, and the recent ones are restored."""
    s[ZERO_RUNS] = s[ZERO_RUNS] * _ZERO_FADING ** (t - s[LAST_ZERO]) + 1
    s[LAST_ZERO] = t
    if s[ZERO_RUNS] <= (_SURPRISING_ZERO_RUNS if is_surprising else _MILD_ZERO_RUNS):
        return False
    for k in range(count):
        if spans[k, KIND] == ZERO and spans[k, FIRST] > t - _RECENT_ZEROS:
            spans[k, UNTIL] = min(spans[k, UNTIL], t + 1)
    return True


@kernel()
def _is_seasonal(departure: float, surprise: float, season: float, near: Floats, kind: int) -> bool:
    """Tell whether earlier cycles had a similar deviation in the same slot."""
    vouching, known = 0, len(near)
    for k in range(known):
        if abs(departure - near[k]) < abs(surprise) / 2:
            vouching += 1
    # If there are only two cycles and they disagree, the one that is further from the level is the outlier.
    is_calmer = known == 1 and abs(departure) < abs(season)
    return is_calmer or vouching > (0 if kind <= DIP else (known - 1) // 2 if known else 0)


@kernel()
def _with_repeats(
    t: int, value: float, kind: int, surprise: float, p: Floats, s: Floats, spans: Floats
) -> tuple[int, float]:
    """Return the kind of outlier and the residual, after checking whether the meter is stuck or is still out."""
    run = int(s[RUN_KIND])
    if value == s[PREVIOUS] and abs(value) > _STANDBY * p[TYPICAL]:
        # A repeat is as suspect as repeats are rare, and more so where the season should have moved the value.
        s[SAME] += 1
        s[EVIDENCE] += p[RARITY] + min((surprise / s[SCALE]) ** 2 / 4, p[RARITY])
    else:
        s[SAME], s[SAME_FIRST], s[EVIDENCE] = 0, t + 1, 0.0
    s[PREVIOUS] = value
    is_stuck = s[EVIDENCE] > p[PROOF] and p[FEWEST] <= s[SAME] <= p[LONGEST]
    if is_stuck and (run in (NONE, STUCK) or s[RUN_FIRST] >= s[SAME_FIRST]):
        kind = STUCK
    elif run == STUCK and s[SAME] > p[LONGEST]:
        spans[int(s[RUN_SPAN]), UNTIL] = t + 1
        s[SLOW] += surprise
        kind, surprise = NONE, 0.0
    if run == ZERO and value == 0:
        kind = ZERO  # Hours that are always closed do not end an outage.
    return kind, surprise


@kernel()
def _accept(t: int, value: float, surprise: float, band: float, p: Floats, s: Floats) -> None:
    """Update the scale and both levels with a reading that is no outlier."""
    s[RUN_KIND], s[ACCEPTED], s[NEGATIVE_SEEN] = NONE, t, s[NEGATIVE_SEEN] + (value < 0)
    used = min(max(surprise, -band), band)
    s[SCALE] = max(s[SCALE] + p[MEMORY] * (abs(used) - s[SCALE]) * (value != 0), p[FLOOR])
    s[QUICK] += p[ALPHA] * surprise
    s[SLOW] += p[PACE] * s[QUICK]
    s[QUICK] -= p[PACE] * s[QUICK]


@kernel()
def _set_aside(
    t: int, kind: int, surprise: float, band: float, is_excused: bool, p: Floats, s: Floats, spans: Floats, count: int
) -> int:
    """Add an outlier to its run, and accept a run that lasts as a level shift. Return the number of spans."""
    if kind != int(s[RUN_KIND]):
        first = int(s[SAME_FIRST]) if kind == STUCK else t
        s[RUN_KIND], s[RUN_FIRST], s[RUN_COUNT], s[RUN_SUM], s[RUN_SPAN] = kind, first, 0, 0.0, count
        if kind != EXCUSED:
            count = _opened(spans, count, first, t + 1, kind, t + 1, 0.0)
            s[SCALE] += p[MEMORY] * min(band, abs(surprise)) * (kind <= DIP) / 2
    s[RUN_COUNT] += 1
    s[RUN_SUM] += surprise
    span = int(s[RUN_SPAN])
    if kind != EXCUSED:
        spans[span, STOP] = t + 1
    needed = p[CONFIRM] if kind <= DIP or kind == EXCUSED else p[PATIENCE] + 1
    is_due = s[RUN_COUNT] == needed
    if kind == EXCUSED:
        # A holiday is not a level shift, so an excused run must last much longer to count as one.
        is_due = s[RUN_COUNT] >= (p[LONGEST] if is_excused else needed)
    if is_due and kind != STUCK and (kind != SENTINEL or s[SAME] == 0):
        if kind != EXCUSED:
            spans[span, UNTIL] = t + 1
        if kind != ZERO:
            change = surprise if kind == EXCUSED else s[RUN_SUM] / s[RUN_COUNT]
            s[SLOW] += change
            s[STEP_FIRST], s[STEP_SIZE] = s[RUN_FIRST], change
            s[STEP_LIMIT] = -1 if kind == EXCUSED else p[PATIENCE] + 1 if kind <= DIP else p[LONGEST]
            s[RUN_KIND], s[ACCEPTED] = NONE, t
            if kind != EXCUSED:
                spans[span, SHIFT] = change
    return count


@kernel()
def _fault(value: float, expected: float, excess: float, p: Floats, negative_seen: bool) -> int:
    """Return the kind of outlier, or NONE, for a reading whose residual is ``excess`` times the limit."""
    size = max(abs(expected), p[TYPICAL] / 4)
    rise, is_clear_of_zero = (value - expected) / size, expected > p[TYPICAL] / 5
    if value < 0 and p[NEVER_NEGATIVE] and not negative_seen and (is_clear_of_zero or rise < -2):
        return SENTINEL
    if -p[FALL] <= rise <= p[RISE]:
        return NONE
    if value == 0:
        return ZERO if excess > 1 or (p[NEVER_ZERO] and is_clear_of_zero) else NONE
    if excess < (p[GROSS] if rise > 1 or rise < -0.5 else 1.0):
        return NONE
    decades = np.log10(abs(value) / size)
    if excess > 1 and value > 0 and abs(decades) > _SLIP_SIZE and abs(decades - np.rint(decades)) < _SLIP_TOLERANCE:
        return SLIP
    return SENTINEL if decades > _SENTINEL_SIZE else SPIKE if rise > 0 else DIP


@kernel()
def _opened(spans: Floats, count: int, first: int, stop: int, kind: int, since: int, shift: float) -> int:
    spans[count, FIRST], spans[count, STOP], spans[count, KIND] = first, stop, kind
    spans[count, SINCE], spans[count, UNTIL], spans[count, SHIFT] = since, np.inf, shift
    return count + 1


@kernel()
def _came_a_year_ago(
    row: int,
    surprise: float,
    p: Floats,
    spans: Floats,
    count: int,
    now: int,
    earlier: Floats,
    judged: Floats,
    start: int,
) -> bool:
    """Tell whether a similar residual came at this time in one of the last two years, and restore that reading."""
    found = False
    for years in range(1, 3 if p[YEAR_ROWS] else 0):
        centre = int(np.rint(row - years * p[YEAR_ROWS]))
        for then in range(max(centre - int(p[LEEWAY]), 0), centre + int(p[LEEWAY]) + 1):
            ratio = (earlier[then, 1] if then < start else judged[then - start, 1]) / surprise
            if 0.5 < ratio < 2:
                found = True
                for k in range(count):
                    is_fault = spans[k, KIND] == SENTINEL or spans[k, KIND] == STUCK
                    if spans[k, FIRST] <= then < spans[k, STOP] and not is_fault:
                        spans[k, UNTIL] = min(spans[k, UNTIL], now + 1)
    return found


@kernel()
def _comes_monthly(
    now: int, surprise: float, p: Floats, spans: Floats, count: int, earlier: Floats, judged: Floats, start: int
) -> bool:
    """Tell whether a similar peak came at about this time in both of the last two months, and restore those peaks."""
    if not p[MONTH]:
        return False
    last, before = -1, -1
    for months in (1, 2):
        centre = int(np.rint(now - months * p[MONTH]))
        for then in range(max(centre - _PAYDAY_LEEWAY, 0), centre + _PAYDAY_LEEWAY + 1):
            if 0.5 < (earlier[then, 1] if then < start else judged[then - start, 1]) / surprise < 2:
                last, before = (then, before) if months == 1 else (last, then)
    for k in range(count if min(last, before) >= 0 else 0):
        if spans[k, KIND] == SPIKE and (
            spans[k, FIRST] <= last < spans[k, STOP] or spans[k, FIRST] <= before < spans[k, STOP]
        ):
            spans[k, UNTIL] = min(spans[k, UNTIL], now + 1)
    return min(last, before) >= 0
