"""Two rising registers, cut into slots. No I/O.

A slot's energy is the difference between the registers at its two ends, each read off the straight
line between the samples around it. So every Wh lies in exactly one slot, however often a sample is
lost or repeated. A slot that overlaps a long silence, a reset or an impossible jump is missing.
"""

from dataclasses import dataclass
from typing import NamedTuple

from pydantic import BaseModel, ConfigDict

# What a register that counts in coarse steps may jump by, however short the time.
_COARSEST_STEP_WH = 1000


class Sample(NamedTuple):
    time: int
    import_wh: int
    export_wh: int


class SlotEnergy(NamedTuple):
    slot: int
    import_wh: int
    export_wh: int


class Counter(BaseModel):
    """All that must outlive a restart."""

    model_config = ConfigDict(frozen=True)

    last: Sample | None = None
    """The last sample that was believed."""
    opening: Sample | None = None
    """The registers at the start of that sample's slot, if they lead on to it."""
    doubted: Sample | None = None
    """A later one that does not follow from it, in its registers or in its time. The next shows
    whether it was a glitch."""


class Counted(NamedTuple):
    counter: Counter
    slots: tuple[SlotEnergy, ...] = ()
    """Those that the sample has completed."""
    trouble: str | None = None


@dataclass(frozen=True)
class Slicer:
    genesis: int
    slot_seconds: int
    capacity_wh: int
    max_gap_seconds: int
    """A slot or more."""

    def slot_at(self, time: int) -> int:
        return (time - self.genesis) // self.slot_seconds

    def take(self, counter: Counter, sample: Sample) -> Counted:
        last, doubted = counter.last, counter.doubted
        if last is None:
            return Counted(self._begun_at(sample))
        silence_seconds = doubted.time - last.time if doubted else 0
        was_silent = silence_seconds > self.max_gap_seconds
        if was_silent and last.time < sample.time < last.time + silence_seconds:
            # Its time was wrong. Believed, it would make true samples look like old ones.
            return self.take(Counter(last=last, opening=counter.opening), sample)
        if sample.time <= (doubted or last).time:
            return Counted(counter)
        # Twice the gap where a doubted sample lies between.
        is_soon = sample.time - last.time <= self.max_gap_seconds * (2 if doubted else 1)
        if is_soon and not was_silent and self._follows(last, sample):
            return self._extend(counter, last, sample)
        if doubted is None:
            return Counted(Counter(last=last, opening=counter.opening, doubted=sample))
        trouble = (
            f"it was silent for {silence_seconds // 60} minutes"
            if was_silent
            else "a register was reset, or jumped beyond its capacity"
        )
        return self.take(self._begun_at(doubted), sample)._replace(trouble=trouble)

    def _follows(self, last: Sample, sample: Sample) -> bool:
        seconds = sample.time - last.time
        most_wh = self.capacity_wh * seconds // self.slot_seconds + _COARSEST_STEP_WH
        return all(
            0 <= after - before <= most_wh
            for before, after in zip(last[1:], sample[1:], strict=True)
        )

    def _begun_at(self, sample: Sample) -> Counter:
        on_edge = (sample.time - self.genesis) % self.slot_seconds == 0
        return Counter(last=sample, opening=sample if on_edge else None)

    def _extend(self, counter: Counter, last: Sample, sample: Sample) -> Counted:
        opening, slots, trouble = counter.opening, [], None
        for slot in range(self.slot_at(last.time), self.slot_at(sample.time)):
            closing = _between(last, sample, self.genesis + (slot + 1) * self.slot_seconds)
            if opening is not None:
                energy = SlotEnergy(
                    slot,
                    closing.import_wh - opening.import_wh,
                    closing.export_wh - opening.export_wh,
                )
                if max(energy[1:]) <= self.capacity_wh:
                    slots.append(energy)
                else:
                    trouble = f"it counted more than its capacity of {self.capacity_wh} Wh a slot"
            opening = closing
        return Counted(Counter(last=sample, opening=opening), tuple(slots), trouble)


def _between(before: Sample, after: Sample, time: int) -> Sample:
    passed, whole = time - before.time, after.time - before.time
    return Sample(
        time,
        before.import_wh + (after.import_wh - before.import_wh) * passed // whole,
        before.export_wh + (after.export_wh - before.export_wh) * passed // whole,
    )
