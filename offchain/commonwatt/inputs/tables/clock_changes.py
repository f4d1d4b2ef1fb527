"""Giving each wall time its offset, through the hour that is skipped and the one that repeats."""

from dataclasses import replace

import numpy as np

from commonwatt.inputs.tables.advice import Choice
from commonwatt.inputs.tables.dates import NO_OFFSET
from commonwatt.inputs.tables.stamps import Stamps
from commonwatt.inputs.tables.trace import Clock, Trace
from commonwatt.inputs.tables.zones import candidates, day_seconds, wall_text
from commonwatt.model.timeline import DAY_SECONDS
from commonwatt.model.units import Bools, Ints

_OTHER_ZONE = 'timezone (such as "UTC" or "UTC+01:00")'


def with_offsets(trace: Trace, clock: Clock, cumulative: bool = False) -> Trace:
    """The trace with an offset in every row, and without rows that fill a skipped hour."""
    local = trace.offset == NO_OFFSET
    if not local.any():
        return trace
    before, after = _candidates(trace.wall, clock)
    skipped, repeated = local & (before > after), local & (before < after)
    _refuse_values_in(skipped, trace, clock)
    placed = replace(trace, offset=np.where(local, trace.wall - before, trace.offset))
    if clock.sums_repeats:
        halved = replace(placed, values=np.where(repeated, trace.values / 2, trace.values))
        both = halved.take(np.concatenate([np.flatnonzero(~skipped), np.flatnonzero(repeated)]))
        both.offset[(~skipped).sum() :] = (trace.wall - after)[repeated]
        return both
    if repeated.any():
        second = _second_passes(trace, np.flatnonzero(repeated), clock, cumulative)
        placed.offset[second] = (trace.wall - after)[second]
    return placed.take(~skipped) if skipped.any() else placed


def count_from_midnight(stamps: Stamps, clock: Clock, lines: Ints) -> Stamps:
    """Place the ends of periods that are numbered through a day of 23 or 25 hours.

    Some portals count the elapsed hours and some follow the clock. Each day shows which.
    """
    lengths = day_seconds(stamps.day, clock.zone)
    beyond = stamps.clock > np.maximum(lengths, DAY_SECONDS)
    if beyond.any():
        row = beyond.argmax()
        raise clock.source.error(
            f"{wall_text(stamps.day[row])[:10]} has no 25th hour in {clock.zone}: "
            f"correct the row, or {clock.source.setting('timezone')}",
            lines[row],
        )
    offset = stamps.offset.copy()
    for day in np.unique(stamps.day[lengths != DAY_SECONDS]):
        rows = np.flatnonzero((stamps.day == day) & (offset == NO_OFFSET))
        if len(rows) and _counts_elapsed_time(stamps, rows, int(lengths[rows[0]]), clock):
            offset[rows] = day - candidates(np.array([day]), clock.zone)[0]
    return replace(stamps, offset=offset)


def _counts_elapsed_time(stamps: Stamps, rows: Ints, length: int, clock: Clock) -> bool:
    ends, counts = np.unique(stamps.clock[rows], return_counts=True)
    if length > DAY_SECONDS:
        none_repeats = counts.max() == counts.min()
        return bool(ends[-1] > DAY_SECONDS or (stamps.numbered_seconds and none_repeats))
    wall = stamps.day[rows[0]] + ends
    # By the clock, the skipped hour's start or its end is left out, or else the day runs to 24:00.
    both_edges = all(np.greater(*candidates(times, clock.zone)).any() for times in (wall, wall - 1))
    return bool(ends[-1] <= length and both_edges)


def _candidates(wall: Ints, clock: Clock) -> tuple[Ints, Ints]:
    """An interval that ends as the clocks change is stamped by the new time or by the old."""
    before, after = candidates(wall, clock.zone)
    if not clock.at_end:
        return before, after
    old_before, old_after = (instants + 1 for instants in candidates(wall - 1, clock.zone))
    by_old_time = np.zeros(len(wall), np.bool_)
    if ((before > after) & (old_before == old_after)).any():
        by_old_time |= (before > after) | (old_before > old_after)
    if (old_before < old_after).sum() > (before < after).sum():
        by_old_time |= (before < after) | (old_before < old_after)
    return np.where(by_old_time, old_before, before), np.where(by_old_time, old_after, after)


def _refuse_values_in(skipped: Bools, trace: Trace, clock: Clock) -> None:
    filled = np.flatnonzero(skipped & (np.nan_to_num(trace.values) != 0))
    if len(filled):
        raise clock.source.error(
            f"{wall_text(trace.wall[filled[0]])} does not exist in {clock.zone}, as the clocks go "
            f"forward: correct the row, or {clock.source.setting(_OTHER_ZONE)}",
            trace.lines[filled[0]],
            timezone=Choice('the zone of its times, such as "UTC" or "UTC+01:00"'),
        )


def _second_passes(trace: Trace, rows: Ints, clock: Clock, cumulative: bool) -> Ints:
    """Which rows of a repeated hour follow the change, in blocks or interleaved."""
    moves = np.diff(trace.wall)
    forward, back = int((moves > 0).sum()), int((moves < 0).sum())
    # Each repeated hour steps back once, and so may the seam between two downloads.
    ordered = min(forward, back) <= 1 + (forward + back) // 20
    rows = rows[::-1] if back > forward else rows
    same_stamp: dict[int, list[int]] = {}
    for row in rows.tolist():
        same_stamp.setdefault(int(trace.wall[row]), []).append(row)
    stepped_back = _after_the_step_back(trace.wall, rows) if ordered else set()
    second = []
    for wall, twins in same_stamp.items():
        day = wall_text(wall)[:10]
        if len(twins) > 1:
            second += _later_twins(trace, twins, cumulative)
            if not ordered and not cumulative and len(np.unique(trace.values[twins])) > 1:
                clock.source.warn(
                    f"the rows are out of order, so the two passes of the repeated hour on {day} "
                    "may be swapped: use the file as it was downloaded, or add offsets to its times"
                )
        elif twins[0] in stepped_back:
            second += twins
        elif not stepped_back:
            clock.source.assume(
                f"the hour that repeats on {day} is there once, and is taken as its first pass",
                _OTHER_ZONE,
            )
    return np.array(second, np.int64)


def _after_the_step_back(wall: Ints, rows: Ints) -> set[int]:
    found: set[int] = set()
    for earlier, row in zip(rows.tolist(), rows[1:].tolist(), strict=False):
        same_night = abs(wall[row] - wall[earlier]) < DAY_SECONDS
        if same_night and (wall[row] < wall[earlier] or earlier in found):
            found.add(row)
    return found


def _later_twins(trace: Trace, twins: list[int], cumulative: bool) -> list[int]:
    """Overlapping downloads repeat both passes, in turn or each one twice."""
    if cumulative:
        twins = sorted(twins, key=lambda row: trace.values[row])
    values = [str(trace.values[row]) for row in twins]
    if len(set(values)) == 2:
        return [row for row, value in zip(twins, values, strict=True) if value != values[0]]
    return twins[1::2]
