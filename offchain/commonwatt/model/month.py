"""Calendar months on the local clock."""

import re
from dataclasses import dataclass
from datetime import date, datetime, time
from typing import Self
from zoneinfo import ZoneInfo

from commonwatt.model.timeline import Timeline


@dataclass(frozen=True, order=True)
class Month:
    first_day: date

    @classmethod
    def parse(cls, text: str) -> Self:
        """Raises ValueError."""
        if not (match := re.fullmatch(r"([12][0-9]{3})-(0[1-9]|1[0-2])", text)):
            raise ValueError(f"{text!r} is not a month: write it as YYYY-MM")
        return cls(date(int(match[1]), int(match[2]), 1))

    @classmethod
    def at(cls, unix_time: int, zone: ZoneInfo) -> Self:
        return cls(datetime.fromtimestamp(unix_time, zone).date().replace(day=1))

    def __str__(self) -> str:
        return f"{self.first_day:%Y-%m}"

    @property
    def name(self) -> str:
        return f"{self.first_day:%B %Y}"

    @property
    def days(self) -> int:
        return (self.plus(1).first_day - self.first_day).days

    def plus(self, months: int) -> "Month":
        years, month = divmod(self.first_day.month - 1 + months, 12)
        return Month(date(self.first_day.year + years, month + 1, 1))

    def start(self, zone: ZoneInfo) -> int:
        return int(datetime.combine(self.first_day, time(), zone).timestamp())

    def span(self, timeline: Timeline, zone: ZoneInfo) -> slice:
        """The timeline's slots that start in this month. There may be none."""
        first, stop = (
            min(max(timeline.first_slot_of(month.first_day, zone), 0), timeline.slots)
            for month in (self, self.plus(1))
        )
        return slice(first, stop)
