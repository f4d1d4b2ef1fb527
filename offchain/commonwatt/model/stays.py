"""When a car is plugged in, and what it needs by then."""

from dataclasses import dataclass
from datetime import datetime, time, timedelta
from typing import Self
from zoneinfo import ZoneInfo

import numpy as np

from commonwatt.model.timeline import Timeline
from commonwatt.model.units import Floats, Ints


@dataclass(frozen=True)
class Stays:
    """Arrays of [stay], in order and apart. Times are Unix seconds."""

    arrives: Ints
    leaves: Ints
    need_wh: Ints

    @classmethod
    def daily(cls, usual: tuple[int, int, float] | None, around: Timeline, zone: ZoneInfo) -> Self:
        """From the local minutes of arriving and leaving, and the kWh."""
        if usual is None:
            return cls(*np.zeros((3, 0), np.int64))
        arrives, leaves, need_kwh = usual
        first, last = (around.local(slot, zone).date() for slot in (0, around.slots))
        midnight, days = datetime.combine(first, time(), zone), range(-1, (last - first).days + 1)
        times = [
            [int((midnight + timedelta(days=day, minutes=minute)).timestamp()) for day in days]
            for minute in (arrives, arrives + (leaves - arrives) % 1440)
        ]
        starts, ends = np.array(times, np.int64)
        return cls(starts, ends, np.full(len(days), round(need_kwh * 1000)))

    def within(self, start: int, end: int) -> "Stays":
        """A stay that is cut short needs as much less."""
        arrives, leaves = np.maximum(self.arrives, start), np.minimum(self.leaves, end)
        kept = arrives < leaves
        need_wh = (
            self.need_wh[kept] * (leaves - arrives)[kept] // (self.leaves - self.arrives)[kept]
        )
        return Stays(arrives[kept], leaves[kept], need_wh)

    def then(self, later: "Stays", after: int) -> "Stays":
        """These, and those of `later` that begin after them and after a time."""
        kept = (later.arrives > after) & (later.arrives >= self.leaves.max(initial=0))
        pairs = zip(vars(self).values(), vars(later).values(), strict=True)
        return Stays(*(np.append(first, rest[kept]) for first, rest in pairs))

    def on(self, slots: Timeline) -> tuple[Ints, Floats]:
        """[slot]: the stay under way as it starts, or −1, and how much of the slot it fills."""
        starts = slots.starts()
        stay = np.searchsorted(self.arrives, starts, side="right") - 1
        share = np.clip((np.append(self.leaves, 0)[stay] - starts) / slots.slot_seconds, 0, 1)
        return np.where(share > 0, stay, -1), share
