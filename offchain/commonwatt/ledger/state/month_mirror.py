"""A mirror of private books, asked about its months. A month is known by its first slot."""

from typing import TYPE_CHECKING

from commonwatt.ledger.state import cells, months
from commonwatt.ledger.state.months import Claim, Limits, Revision, periods_of
from commonwatt.model.month import Month

if TYPE_CHECKING:
    from commonwatt.ledger.state.mirror import Mirror


class MonthMirror:
    def __init__(self, mirror: "Mirror") -> None:
        self._mirror, self._terms = mirror, mirror.terms

    def at(self, slot: int) -> Month:
        return Month.at(self._terms.slot_start(slot), self._mirror.description.timezone)

    def slots_of(self, month: Month) -> range:
        """The deployment's first month may be short."""
        zone, slots = self._mirror.description.timezone, self._terms.schedule.timeline(0)
        ends = (slots.first_slot_of(one.first_day, zone) for one in (month, month.plus(1)))
        return range(*(max(slot, 0) for slot in ends))

    def title(self, claim: Claim) -> str:
        name = self.at(claim.first_slot).name
        return name if claim.revision == 1 else f"correction {claim.revision - 1} of {name}"

    @property
    def latest_revisions(self) -> list[Revision]:
        """Of each month, in the calendar's order."""
        latest = {one.claim.first_slot: one for one in self._mirror.revisions}
        return [latest[first_slot] for first_slot in sorted(latest)]

    def revisions_of(self, first_slot: int) -> list[Revision]:
        return [one for one in self._mirror.revisions if one.claim.first_slot == first_slot]

    def last_revision(self, first_slot: int) -> Revision | None:
        return next(reversed(self.revisions_of(first_slot)), None)

    def next_revision(self, first_slot: int) -> int:
        return len(self.revisions_of(first_slot)) + 1

    def limits(self, member: int, slots: range) -> Limits:
        one = self._mirror.members[member]
        ends = (one.meter.first_slot, one.meter.stop_slot)
        first, stop = (min(max(slot, slots.start), slots.stop) for slot in ends)
        return Limits(first, stop, one.largest_wh(slots.start // self._terms.period_slots))

    def all_limits(self, slots: range) -> tuple[Limits, ...]:
        return tuple(self.limits(member, slots) for member in range(len(self._mirror.members)))

    def packed_tariffs(self, slots: range) -> tuple[bytes, ...]:
        """Of those of the slots' periods that have one."""
        states = map(self._mirror.period, periods_of(self._terms, slots))
        return tuple(cells.pack_tariff(state.tariff) for state in states if state.tariff)

    def is_closed(self, slots: range, time: int) -> bool:
        """A month can be corrected for as long as its last period could."""
        return self._mirror.is_closed(periods_of(self._terms, slots)[-1], time)

    def is_outdated(self, revision: Revision) -> bool:
        """Whether a membership in its month, or a price, has changed since it was proved."""
        terms, slots = self._terms, revision.claim.slots
        if any(own[:2] != self.limits(n, slots)[:2] for n, own in enumerate(revision.limits)):
            return True
        if not any(self._mirror.period(one).tariff_corrected for one in periods_of(terms, slots)):
            return False
        in_force = months.tariff_of(terms, slots, self.packed_tariffs(slots))
        return cells.pack_tariff(in_force) != cells.pack_tariff(revision.tariff(terms))

    def proving_after(self, record: months.MonthRecord) -> Revision:
        """The revision that is under way, with one more of its records."""
        if isinstance(record, months.MonthOpened):
            return Revision(claim=record.claim, cross_terms=record.cross_terms)
        so_far = self._mirror.proving
        assert so_far is not None
        slots, steps = so_far.claim.slots, so_far.steps + 1
        match record:
            case months.MembersAdded():
                entries = so_far.entries + record.entries
                added = (self.limits(n, slots) for n in range(len(so_far.entries), len(entries)))
                return so_far.changed(entries=entries, limits=(*so_far.limits, *added), steps=steps)
            case months.RangeProofAdded():
                return so_far.changed(pieces=(*so_far.pieces, record.piece), steps=steps)
            case months.MonthProved():
                return so_far.changed(**dict(record), tariffs=self.packed_tariffs(slots))
        return so_far.changed(**dict(record))
