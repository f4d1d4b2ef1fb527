"""What members tell each other while a slot is dispatched: bids, genomes and flags."""

from dataclasses import dataclass
from typing import NamedTuple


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
