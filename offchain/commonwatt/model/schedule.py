"""When a period's phases end. All times are market time, in Unix seconds."""

from dataclasses import dataclass
from typing import Literal, Self

from commonwatt.model.timeline import Timeline

Phase = Literal["ahead", "commit", "reveal", "clear", "waiting", "delivery", "past"]


@dataclass(frozen=True)
class Schedule:
    genesis: int
    """When slot 0, and period 0, start."""
    slot_seconds: int
    period_slots: int
    commit_lead: int
    """The gate: commitments and tariffs close this many seconds before the period starts."""
    reveal_lead: int
    clear_lead: int

    @classmethod
    def usual(cls, genesis: int, slot_seconds: int, period_slots: int) -> Self:
        """The gate an hour ahead, or three quarters of a period where that is less."""
        gate = min(3600, slot_seconds * period_slots * 3 // 4)
        return cls(genesis, slot_seconds, period_slots, gate, gate * 2 // 3, gate // 12)

    @property
    def period_seconds(self) -> int:
        return self.slot_seconds * self.period_slots

    def start(self, period: int) -> int:
        return self.genesis + period * self.period_seconds

    def end(self, period: int) -> int:
        return self.start(period + 1)

    def timeline(self, period: int) -> Timeline:
        return Timeline(self.start(period), self.slot_seconds, self.period_slots)

    def period_at(self, time: int) -> int:
        return (time - self.genesis) // self.period_seconds

    def commit_from(self, period: int) -> int:
        """The book holds one period's orders, so it opens when the period before is cleared."""
        return self.clear_by(period - 1)

    def commit_by(self, period: int) -> int:
        return self.start(period) - self.commit_lead

    def reveal_by(self, period: int) -> int:
        return self.start(period) - self.reveal_lead

    def clear_by(self, period: int) -> int:
        return self.start(period) - self.clear_lead

    def phase(self, period: int, time: int) -> Phase:
        ends: list[tuple[int, Phase]] = [
            (self.commit_from(period), "ahead"),
            (self.commit_by(period), "commit"),
            (self.reveal_by(period), "reveal"),
            (self.clear_by(period), "clear"),
            (self.start(period), "waiting"),
            (self.end(period), "delivery"),
        ]
        return next((phase for end, phase in ends if time < end), "past")
