"""The members as people know them: names, local days and kW."""

from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal

from commonwatt.admin.charter import NO_METER
from commonwatt.admin.desk import Desk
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
class Entry:
    number: int
    id: str
    first_day: date
    last_day: date | None
    address: str
    meter_address: str | None
    """None where the readings come from downloads."""
    capacity_kw: Decimal
    proposal: Proposal | None


def roll(desk: Desk) -> list[Entry]:
    def day_of(slot: int) -> date:
        return desk.day(min(desk.slots.time_of(slot), _LATEST_TIME))

    return [
        Entry(
            number=number,
            id=name,
            first_day=day_of(member.meter.first_slot),
            last_day=None
            if member.meter.stop_slot == NO_END
            else day_of(member.meter.stop_slot - 1),
            address=member.key,
            meter_address=_own(member.meter.key),
            capacity_kw=_kw(desk, member.meter.capacity_wh),
            proposal=_proposal(desk, member.proposal) if member.proposal else None,
        )
        for number, (name, member) in enumerate(
            zip(desk.member_ids, desk.mirror.members, strict=True)
        )
    ]


def _proposal(desk: Desk, proposed: KeysProposed) -> Proposal:
    keys, ready_at = proposed.keys, proposed.time + desk.terms.key_delay
    enforceable_from = datetime.fromtimestamp(ready_at, desk.zone)
    return Proposal(keys.key, _own(keys.meter_key), _kw(desk, keys.capacity_wh), enforceable_from)


def _own(meter_key: str) -> str | None:
    return None if meter_key == NO_METER else meter_key


def _kw(desk: Desk, capacity_wh: int) -> Decimal:
    """Rounded up to the watt, so that stating it again gives the same Wh."""
    return Decimal(-(-capacity_wh * 3600 // desk.terms.slot_seconds)) / 1000
