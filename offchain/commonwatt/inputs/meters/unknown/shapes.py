"""One plain table out of what a report shows: tables side by side, and rows of daily totals."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import reduce
from itertools import accumulate

import numpy as np
import pyarrow.compute as pc

from commonwatt.inputs.meters.day_rows import is_period
from commonwatt.inputs.meters.vocabulary import point_in
from commonwatt.inputs.tables.numbers import holds_numbers, rough_numbers
from commonwatt.inputs.tables.table import Column, Table, as_mask
from commonwatt.inputs.tables.time_columns import (
    TimeColumns,
    Timing,
    find_time_columns,
    has_clock,
    holds_dates,
    read_timing,
)
from commonwatt.model.timeline import DAY_SECONDS
from commonwatt.model.units import Bools, Floats, Ints

_SHORTEST_DAY_SECONDS = 23 * 3600 - 60


def tables_in(table: Table, named: Sequence[str | int]) -> list[Table]:
    """Tables that stand side by side, less those of whole days or without the `named` columns."""
    firsts = _first_columns(table)
    if len(firsts) == 1:
        return [_with_group_names(table)]
    parts = []
    for span in map(slice, firsts, [*firsts[1:], None]):
        part = replace(table, columns=table.columns[span], title=[r[span] for r in table.title])
        part = part.only(as_mask(reduce(pc.or_, (pc.not_equal(c.cells, "") for c in part.columns))))
        if all(map(part.called, named)):
            parts.append(part)
    fine = [part for part in parts if any(map(has_clock, find_time_columns(part).stamp))]
    if fine and len(fine) < len(parts):
        table.source.warn("a table of whole days stands beside the readings: it is not read")
    return list(map(_with_group_names, fine or parts[:1] or [table]))


def _first_columns(table: Table) -> list[int]:
    """Another table starts where dates follow numbers, unless they are the same row's."""
    firsts, dates, has_numbers = [0], None, False
    for place, column in enumerate(table.columns):
        if not holds_dates(column):
            has_numbers |= dates is not None and holds_numbers(column)
        elif dates is None:
            dates = column
        elif has_numbers and any(map(holds_numbers, table.columns[place + 1 :])):
            same_rows = pc.equal(dates.cells, "").equals(pc.equal(column.cells, ""))
            is_repeat = column.heading == dates.heading and not column.cells.equals(dates.cells)
            if is_repeat or not same_rows:
                firsts.append(place)
                dates, has_numbers = column, False
    return firsts


def _with_group_names(table: Table) -> Table:
    """Where headings repeat, the row above may name each group of them once."""
    counts = Counter(column.heading for column in table.columns if column.heading)
    naming = [row for row in table.title if len(set(filter(None, row))) > 1]
    naming = [row for row in naming if any(map(point_in, row))] or naming
    if not naming or max(counts.values(), default=0) < 2:
        return table
    groups: Iterable[str] = accumulate(naming[-1], lambda last, name: name or last)
    columns = tuple(
        replace(column, heading=f"{group} {column.heading}")
        if counts[column.heading] > 1 and not is_period(column.heading) and not holds_dates(column)
        else column
        for group, column in zip(groups, table.columns, strict=True)
    )
    return replace(table, columns=columns)


def timing_without_totals(table: Table) -> tuple[Timing, TimeColumns]:
    """The time of each row, in a table that is rid of the rows that sum up a day."""
    time = find_time_columns(table)
    undated = as_mask(pc.equal(time.stamp[-1].cells, "")) & (len(time.stamp) == 2)
    if undated.any() and not undated.all():
        # Only a date: either a day's total, or a fault for `read_timing` to name.
        clock = time.stamp[1]
        at_midnight = replace(clock, cells=pc.if_else(undated, "00:00", clock.cells))
        if not holds_numbers(clock):
            timing = read_timing(table, TimeColumns((time.stamp[0], at_midnight), time.marks))
            undated &= _totals(timing, time)
    else:
        timing = read_timing(table, time)
        undated = _totals(timing, time)
        if not undated.any():
            return timing, time
    if undated.any():
        table.source.warn(f"line {table.lines[undated][0]} and its like are totals: not read")
    table = table.only(~undated)
    time = find_time_columns(table)
    return read_timing(table, time), time


def _totals(timing: Timing, time: TimeColumns) -> Bools:
    """Rows that cover a day or more among shorter ones, by their end or by their value."""
    wall, totals = timing.stamps.wall, timing.seconds >= _SHORTEST_DAY_SECONDS
    at_midnight = wall % DAY_SECONDS == 0
    if at_midnight.all():
        return np.zeros(len(wall), np.bool_)
    if timing.seconds.any():
        is_day = totals & (timing.seconds <= 25 * 3600)
        totals = at_midnight & (totals | (timing.seconds == 0))
        shorter_rows = np.isin(wall, wall[~totals]) | (
            is_day & np.isin(wall, timing.stamps.day[~totals])
        )
        return np.asarray(totals & shorter_rows)
    midnights, counts = np.unique(wall[at_midnight], return_counts=True)
    rows_per_time = (wall == wall[~at_midnight][0]).sum()
    if not len(midnights) or (counts.max() <= rows_per_time and midnights[0] != wall.min()):
        return totals
    if counts.max() <= rows_per_time and midnights[-1] != wall.max():
        return totals
    for column in _numbers(timing.table, time):
        totals = totals | _sums_of_days(wall, at_midnight, rough_numbers(column.cells))
    return totals


def _numbers(table: Table, time: TimeColumns) -> list[Column]:
    return [column for column in table.columns if column not in time and holds_numbers(column)]


def _sums_of_days(wall: Ints, at_midnight: Bools, values: Floats) -> Bools:
    """A day's sum also holds one row at midnight: its first or its last."""
    days = wall // DAY_SECONDS - wall.min() // DAY_SECONDS
    within = np.nan_to_num(values) * ~at_midnight
    sums, counts = np.bincount(days, within), np.bincount(days, within != 0)
    rows = np.flatnonzero(at_midnight)
    totals = np.zeros(len(wall), np.bool_)
    for row in rows[(counts[days[rows]] >= 4) & (values[rows] >= 0.99 * sums[days[rows]])]:
        day = days[row]
        edges = rows[np.isin(days[rows], (day, day + 1)) & (rows != row)]
        wholes = sums[day] + np.append(values[edges], 0)
        totals[row] = np.isclose(values[row], wholes, rtol=0.01).any()
    return totals
