"""The members as people know them: names, local days and kW."""

from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal

from commonwatt.admin.books import Books
from commonwatt.admin.specification import NO_METER, capacity_kw
from commonwatt.ledger.chain.keys import NO_ADDRESS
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
    held_until: datetime | None
    """Until when it can undo a change of keys that was made without its consent."""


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
            proposal=_proposal(books, number),
            held_until=datetime.fromtimestamp(member.held_until, books.zone)
            if books.now < member.held_until
            else None,
        )
        for number, (name, member) in enumerate(
            zip(books.member_ids, books.mirror.members, strict=True)
        )
    ]


def _proposal(books: Books, number: int) -> Proposal | None:
    if (proposed := books.mirror.proposal(number, books.now)) is None:
        return None
    keys, ready_at = proposed.keys, proposed.time + books.terms.key_delay
    enforceable_from = datetime.fromtimestamp(ready_at, books.zone)
    address = books.mirror.roles.operator if keys.key == NO_ADDRESS else keys.key
    return Proposal(address, _own(keys.meter_key), _kw(books, keys.capacity_wh), enforceable_from)


def _own(meter_key: str) -> str | None:
    return None if meter_key == NO_METER else meter_key


def _kw(books: Books, capacity_wh: int) -> Decimal:
    return capacity_kw(capacity_wh, books.terms.slot_seconds)
