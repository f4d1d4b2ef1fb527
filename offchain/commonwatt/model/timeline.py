"""Time as a run of equal UTC slots. Local time matters only for reading and for showing."""

from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from commonwatt.model.units import Ints

DAY_SECONDS = 86_400
STAGE_SECONDS = 300
"""The step of thermostats and of the weather."""


@dataclass(frozen=True)
class Timeline:
    start: int
    """Unix time at which slot 0 starts."""
    slot_seconds: int
    slots: int

    @property
    def end(self) -> int:
        return self.time_of(self.slots)

    @property
    def slots_per_day(self) -> int:
        return DAY_SECONDS // self.slot_seconds

    @property
    def slot_hours(self) -> float:
        return self.slot_seconds / 3600

    def time_of(self, slot: int) -> int:
        return self.start + slot * self.slot_seconds

    def starts(self) -> Ints:
        return self.start + np.arange(self.slots, dtype=np.int64) * self.slot_seconds

    def slot_at(self, time: int) -> int:
        return (time - self.start) // self.slot_seconds

    def overlapping(self, start: int, end: int) -> tuple[int, int]:
        """The first slot that overlaps a stretch of time, and the one after the last."""
        return self.slot_at(start), self.slot_at(end - 1) + 1

    def edges(self) -> Ints:
        """When each slot starts, and when the last ends."""
        return np.append(self.starts(), self.end)

    def window(self, first: int, stop: int) -> "Timeline":
        return Timeline(self.time_of(first), self.slot_seconds, stop - first)

    def local(self, slot: int, zone: ZoneInfo) -> datetime:
        return datetime.fromtimestamp(self.time_of(slot), zone)

    def first_slot_of(self, day: date, zone: ZoneInfo) -> int:
        """The first slot that starts on or after a local day. It may lie outside the timeline."""
        midnight = int(datetime.combine(day, time(), zone).timestamp())
        return -((self.start - midnight) // self.slot_seconds)

    def days(self, zone: ZoneInfo) -> list[tuple[date, slice]]:
        """Each local day with its slots. A day on which the clocks change is shorter or longer."""
        days = []
        first = 0
        while first < self.slots:
            day = self.local(first, zone).date()
            stop = min(self.first_slot_of(day + timedelta(days=1), zone), self.slots)
            days.append((day, slice(first, stop)))
            first = stop
        return days
