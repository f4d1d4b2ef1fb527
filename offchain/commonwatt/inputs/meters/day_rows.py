"""Tables with a row for each day and a column for each period of it."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from commonwatt.inputs.settings.sources import Stamp
from commonwatt.inputs.tables.clock_changes import count_from_midnight
from commonwatt.inputs.tables.dates import NO_OFFSET
from commonwatt.inputs.tables.stamps import Stamps, period_seconds
from commonwatt.inputs.tables.trace import Clock, Trace
from commonwatt.inputs.tables.zones import candidates, day_seconds
from commonwatt.model.timeline import DAY_SECONDS
from commonwatt.model.units import Bools, Floats, Ints

_PERIOD = re.compile(
    r"(?:1899-12-3\dT|1900-01-01T)?(\d\d?):(\d\d)(?::00)? ?(?:([ap])m)?"
    r"(\s*[-–]\s*\d\d?:\d\d(?::\d\d)?)?(?: ?[(\[]?k?Wh?[)\]]?)?",
    re.IGNORECASE,
)
_NUMBER = re.compile(r"(?:h|he|q|hour|hora|ora|period)?[ _]?(\d{1,3})", re.IGNORECASE)


def is_period(heading: str) -> bool:
    return _PERIOD.fullmatch(heading) is not None


def numbered_periods(headings: Sequence[str]) -> list[str]:
    """The headings that number a whole day's periods, such as H1 to H24, if there are such."""
    numbers = {int(found[1]): text for text in headings if (found := _NUMBER.fullmatch(text))}
    whole_day = len(numbers) in (24, 25, 48, 50, 96, 100)
    complete = whole_day and min(numbers) <= 1 and max(numbers) - min(numbers) < len(numbers)
    return list(numbers.values()) if complete else []


def unfold(
    days: Trace, values: Floats, headings: Sequence[str], clock: Clock, marks: Stamp | None
) -> Trace:
    """One meter's days, and their values by [day, period], as a trace with start stamps."""
    starts, step, numbered = _period_starts(headings, clock, marks)
    order = np.argsort(starts, kind="stable")
    starts, values = starts[order], values[:, order]
    midnights = days.wall - days.wall % DAY_SECONDS
    padding = _padding(midnights, starts, values, clock, numbered)
    # The long day's second row is the one that starts with padding.
    in_order = np.lexsort((padding[:, 0], midnights))
    places, periods = np.nonzero(~padding[in_order])
    rows = in_order[places]
    stamps = Stamps(midnights[rows], starts[periods] + step, np.full(len(rows), NO_OFFSET), step)
    if numbered:
        stamps = count_from_midnight(stamps, clock, days.lines[rows])
    return replace(
        days.take(rows),
        wall=stamps.wall - step,
        offset=stamps.offset,
        seconds=np.full(len(rows), step),
        values=values[rows, periods],
    )


def _period_starts(
    headings: Sequence[str], clock: Clock, marks: Stamp | None
) -> tuple[Ints, int, bool]:
    """Each column's start after midnight, the step, and whether the columns are numbered from 1."""
    found = list(filter(None, map(_PERIOD.fullmatch, headings)))
    if not found:
        numbers = np.array([int(re.sub(r"\D", "", heading)) for heading in headings])
        step = period_seconds(len(numbers))
        return (numbers - numbers.min()) * step, step, bool(numbers.min())
    labels = np.array([_seconds(period) for period in found])
    step = int(np.gcd.reduce(np.diff(labels)))
    if not 0 < step <= 3600:
        raise clock.source.error("its columns are not an hour or less apart: download finer values")
    if found[0][4]:
        return labels, step, False
    if marks is None:
        at_end = labels.max() >= DAY_SECONDS or (labels[0] == step and labels[-1] == 0)
        marks, other = ("end", "start") if at_end else ("start", "end")
        clock.source.assume(f"each heading is read as an interval's {marks}", f'stamp = "{other}"')
    return (labels if marks == "start" else (labels - step) % DAY_SECONDS), step, False


def _seconds(period: re.Match[str]) -> int:
    hour = int(period[1]) % 12 + 12 * (period[3].lower() == "p") if period[3] else int(period[1])
    return hour * 3600 + int(period[2]) * 60


def _padding(midnights: Ints, starts: Ints, values: Floats, clock: Clock, numbered: bool) -> Bools:
    """The empty cells that stand for no time at all."""
    empty = np.nan_to_num(values) == 0
    lengths = day_seconds(midnights, clock.zone)
    padding = empty & (starts >= lengths[:, None]) & numbered
    for midnight in np.unique(midnights[lengths > DAY_SECONDS]):
        rows = np.flatnonzero(midnights == midnight)
        repeated = np.flatnonzero(np.less(*candidates(midnight + starts, clock.zone)))
        if len(rows) > 1 and len(repeated):
            padding[rows] |= _halves_of_long_day(empty[rows], repeated[0], repeated[-1] + 1)
    return np.asarray(padding)


def _halves_of_long_day(empty: Bools, first: int, stop: int) -> Bools:
    """The long day may have a row up to the change and one from it, each filled up with zeros."""
    is_summer, is_winter = empty[:, stop:].all(axis=1), empty[:, :first].all(axis=1)
    padding = np.zeros_like(empty)
    if (is_summer | is_winter).all() and is_summer.any() and is_winter.any():
        if is_summer.all():
            is_summer = ~is_winter if not is_winter.all() else np.arange(len(empty)) % 2 == 0
        padding[is_summer, stop:] = True
        padding[~is_summer, :first] = True
    return padding
