"""What members tell each other while a slot is dispatched: bids, genomes and flags."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from commonwatt.model.schedule import Schedule
from commonwatt.model.units import MAX_WH, Ints

MAX_ROUNDS = 16


class CostCurve(NamedTuple):
    """What a slot's output costs, or is asked for. Standing still costs nothing."""

    fixed_nano: int
    linear_micro: int
    quadratic_pico: int
    """Thousandths of a nano for each Wh²."""

    def cost_nano(self, wh: int) -> int:
        if wh == 0:
            return 0
        return self.fixed_nano + self.linear_micro * wh - (-self.quadratic_pico * wh**2 // 1000)

    def average_micro(self, wh: int) -> int:
        """Rounded up, so that it covers the cost."""
        return -(-self.cost_nano(wh) // wh)

    def beyond(self, wh: int) -> "CostCurve":
        """The curve of further output, once `wh` is being made anyway."""
        if wh == 0:
            return self
        slope_micro = self.linear_micro - (-2 * self.quadratic_pico * wh // 1000)
        return CostCurve(0, slope_micro, self.quadratic_pico)


class Bid(NamedTuple):
    """A generator's offer for one slot: nothing, or from `min_wh` to `max_wh`."""

    member: int
    min_wh: int
    max_wh: int
    reactive_varh: int
    """The most that it feeds or draws."""
    curve: CostCurve

    @property
    def is_sound(self) -> bool:
        return 0 < self.min_wh <= self.max_wh and min(self.reactive_varh, *self.curve) >= 0


class Entry(NamedTuple):
    """A genome that its author claims to be feasible, at this cost."""

    round: int
    author: int
    cost_nano: int
    genes: tuple[int, ...]
    """Each unit's Wh, then each unit's varh."""


class Flag(NamedTuple):
    """The flagger's word that the author's entry of that round is false."""

    round: int
    author: int
    flagger: int


class SetPoints(NamedTuple):
    """What a contest's winner tells each member to do."""

    generated_wh: Ints
    """Under the member's bid."""
    reactive_varh: Ints
    curtailed_wh: Ints
    """Against the plan."""
    export_cap_wh: Ints
    """What enforces that. MAX_WH where there is no cap."""

    @classmethod
    def none(cls, *shape: int) -> "SetPoints":
        return cls._make((*np.zeros((3, *shape), np.int64), np.full(shape, MAX_WH)))


@dataclass(frozen=True)
class ContestClock:
    """How a period's time for clearing is shared out. GenomePool.sol is its twin.

    Bids take the first sixth and the results the last. Between them lie equal rounds: `rounds`
    of genomes, and one more in which the last can be flagged.
    """

    schedule: Schedule
    period: int
    rounds: int = 1

    @property
    def bids_by(self) -> int:
        return self.schedule.reveal_by(self.period) + self._margin

    @property
    def results_from(self) -> int:
        return self.schedule.clear_by(self.period) - self._margin

    def round_start(self, round_: int) -> int:
        return self.bids_by - (-round_ * (self.results_from - self.bids_by) // (self.rounds + 1))

    def round_at(self, time: int) -> int | None:
        if not self.bids_by <= time < self.results_from:
            return None
        return (time - self.bids_by) * (self.rounds + 1) // (self.results_from - self.bids_by)

    @property
    def _margin(self) -> int:
        return (self.schedule.reveal_lead - self.schedule.clear_lead) // 6


@dataclass(frozen=True)
class Transcript:
    """One slot's contest, as the ledger holds it."""

    slot: int
    """Within its period."""
    task: bytes
    """The loads, units and prices that genomes are evaluated against."""
    bids: tuple[Bid, ...]
    entries: tuple[Entry, ...]
    flags: tuple[Flag, ...]
    winner: Entry | None
    """None if the safe setting was used."""


@dataclass(frozen=True)
class HeldContests:
    """A period's contests, for whoever puts them on a ledger."""

    rounds: int
    newcomers: tuple[int, ...]
    """The members that became islands."""
    transcripts: tuple[Transcript, ...]
