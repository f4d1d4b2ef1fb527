"""A table of prices by the local time of day, the weekday and the month."""

import math
from collections.abc import Sequence
from datetime import tzinfo

import numpy as np

from commonwatt.inputs.prices.curve import NANO_PER_MICRO, Curve
from commonwatt.inputs.settings.sources import WEEKDAYS, TimeOfUse
from commonwatt.inputs.tables.zones import wall_times
from commonwatt.model.timeline import DAY_SECONDS, Timeline
from commonwatt.model.units import Bools, Ints, to_micro

_THURSDAY = 3
"""1 January 1970."""


def time_of_use_curve(rows: Sequence[TimeOfUse], timeline: Timeline, zone: tzinfo) -> Curve:
    """The first row that applies gives the price."""
    bounds = [60 * minute for row in rows for minute in (row.from_minute, row.to_minute)]
    # No offset is finer than a quarter of an hour, so no price changes within such a step.
    step = math.gcd(timeline.slot_seconds, timeline.start, 900, *bounds)
    starts = np.arange(timeline.start, timeline.end, step)
    wall = wall_times(starts, zone)
    price_nano, priced = np.zeros_like(starts), np.zeros(len(starts), np.bool_)
    for row in reversed(rows):
        applies = _applies(row, wall)
        price_nano[applies] = to_micro(row.price) * NANO_PER_MICRO
        priced |= applies
    return Curve(starts[priced], starts[priced] + step, price_nano[priced])


def _applies(row: TimeOfUse, wall: Ints) -> Bools:
    minute = wall % DAY_SECONDS // 60
    after, before = minute >= row.from_minute, minute < row.to_minute
    weekday = (wall // DAY_SECONDS + _THURSDAY) % 7
    month = wall.astype("datetime64[s]").astype("datetime64[M]").astype(np.int64) % 12 + 1
    in_hours = after & before if row.from_minute < row.to_minute else after | before
    on_day = np.isin(weekday, [WEEKDAYS.index(day) for day in row.days])
    return np.asarray(in_hours & on_day & np.isin(month, row.months))
