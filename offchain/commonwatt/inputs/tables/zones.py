"""A time zone's offsets, for whole arrays."""

from bisect import bisect_left
from datetime import UTC, datetime, tzinfo
from functools import cache

import numpy as np

from commonwatt.model.timeline import DAY_SECONDS
from commonwatt.model.units import Ints

_YEAR_SECONDS = 365 * DAY_SECONDS


def wall_times(instants: Ints, zone: tzinfo) -> Ints:
    changes, offsets = _changes(instants, zone)
    return instants + offsets[np.searchsorted(changes, instants, "right")]


def candidates(wall: Ints, zone: tzinfo) -> tuple[Ints, Ints]:
    """The instant of each wall time by the offset before a change, and by the one after it.

    The first is earlier in an hour that repeats, later in one that is skipped, and else the same.
    """
    changes, offsets = _changes(wall, zone)
    last = changes + np.maximum(offsets[:-1], offsets[1:])
    first = changes + np.minimum(offsets[:-1], offsets[1:])
    before, after = (wall - offsets[np.searchsorted(edge, wall, "right")] for edge in (last, first))
    return before, after


def day_seconds(midnights: Ints, zone: tzinfo) -> Ints:
    return candidates(midnights + DAY_SECONDS, zone)[0] - candidates(midnights, zone)[0]


def wall_text(wall: int) -> str:
    return f"{datetime.fromtimestamp(int(wall), UTC):%Y-%m-%d %H:%M}"


def local_text(instant: int, zone: tzinfo) -> str:
    return datetime.fromtimestamp(int(instant), zone).isoformat(" ", "minutes")


def _changes(times: Ints, zone: tzinfo) -> tuple[Ints, Ints]:
    """When the offset changes around some times, and the offsets before, between and after."""
    first = (int(times.min()) - 2 * DAY_SECONDS) // _YEAR_SECONDS
    last = (int(times.max()) + 2 * DAY_SECONDS) // _YEAR_SECONDS
    changes = [change for year in range(first, last + 1) for change in _changes_in(year, zone)]
    offsets = [_offset(instant, zone) for instant in (first * _YEAR_SECONDS, *changes)]
    return np.array(changes, np.int64), np.array(offsets, np.int64)


@cache
def _changes_in(year: int, zone: tzinfo) -> tuple[int, ...]:
    days = range(year * _YEAR_SECONDS, (year + 1) * _YEAR_SECONDS, DAY_SECONDS)
    changing = [day for day in days if _offset(day, zone) != _offset(day + DAY_SECONDS, zone)]
    return tuple(_change_after(day, zone) for day in changing)


def _change_after(start: int, zone: tzinfo) -> int:
    old = _offset(start, zone)
    seconds = range(start, start + DAY_SECONDS + 1)
    return start + bisect_left(seconds, True, key=lambda second: _offset(second, zone) != old)


def _offset(instant: int, zone: tzinfo) -> int:
    return int(datetime.fromtimestamp(instant, zone).replace(tzinfo=UTC).timestamp()) - instant
