"""The members as people know them: names, local days and kW."""

from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal

from commonwatt.admin.books import Books
from commonwatt.admin.specification import NO_METER
from commonwatt.ledger.state.records import KeysProposed
from commonwatt.ledger.state.terms import NO_END

# Another program may have admitted a member for longer than a date can express.
_LATEST_TIME = 2**37


@dataclass(frozen=True)
class Proposal:
    address: str
    meter_address: str | None
    capacity_kw: Decimal
    enforceable_from: datetime


@dataclass(frozen=True)
class MemberEntry:
    number: int
    id: str
    first_day: date
    last_day: date | None
    address: str
    meter_address: str | None
    """None where the readings come from downloads."""
    capacity_kw: Decimal
    proposal: Proposal | None


def member_list(books: Books) -> list[MemberEntry]:
    def day_of(slot: int) -> date:
        return books.day(min(books.slots.time_of(slot), _LATEST_TIME))

    return [
        MemberEntry(
            number=number,
            id=name,
            first_day=day_of(member.meter.first_slot),
            last_day=None
            if member.meter.stop_slot == NO_END
            else day_of(member.meter.stop_slot - 1),
            address=member.key,
            meter_address=_own(member.meter.key),
            capacity_kw=_kw(books, member.meter.capacity_wh),
            proposal=_proposal(books, member.proposal) if member.proposal else None,
        )
        for number, (name, member) in enumerate(
            zip(books.member_ids, books.mirror.members, strict=True)
        )
    ]


def _proposal(books: Books, proposed: KeysProposed) -> Proposal:
    keys, ready_at = proposed.keys, proposed.time + books.terms.key_delay
    enforceable_from = datetime.fromtimestamp(ready_at, books.zone)
    return Proposal(keys.key, _own(keys.meter_key), _kw(books, keys.capacity_wh), enforceable_from)


def _own(meter_key: str) -> str | None:
    return None if meter_key == NO_METER else meter_key


def _kw(books: Books, capacity_wh: int) -> Decimal:
    """Rounded up to the watt, so that stating it again gives the same Wh."""
    return Decimal(-(-capacity_wh * 3600 // books.terms.slot_seconds)) / 1000
