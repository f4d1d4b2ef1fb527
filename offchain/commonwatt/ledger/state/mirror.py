"""A deployment's state, rebuilt from its records. It checks nothing: that is the audit's work."""

from collections import defaultdict
from dataclasses import dataclass, field, replace

import numpy as np

from commonwatt.ledger.state import cells, records
from commonwatt.ledger.state.records import Record, Tally
from commonwatt.ledger.state.terms import Keys, Links, Meter
from commonwatt.model.readings import Readings
from commonwatt.model.tariff import Tariff
from commonwatt.model.trading import Orders, Trades
from commonwatt.model.units import Bools


@dataclass(frozen=True)
class Member:
    key: str
    meter: Meter
    nonce: int = 0
    proposal: records.KeysProposed | None = None


@dataclass(frozen=True)
class Settling:
    """All that the contract needs to settle a period, or to carry on from `next_part`."""

    period: int
    tariff: Tariff
    reading_rows: tuple[bytes | None, ...]
    """One for every member: None where nothing was posted."""
    trades: Trades
    first_rows: tuple[tuple[int, bytes], ...] = ()
    """Each member's first posting, in the order in which they arrived."""
    previous: Tally = field(default_factory=Tally.empty)
    next_part: int = 0
    carried: Tally = field(default_factory=Tally.empty)

    def readings(self) -> Readings:
        missing = cells.missing_row(len(self.tariff.import_micro))
        return cells.unpack_readings([row or missing for row in self.reading_rows])


@dataclass(frozen=True)
class Version:
    """One finished settlement of a period."""

    time: int
    inputs: Settling
    tally: Tally


@dataclass
class PeriodState:
    tariff: Tariff | None = None
    published_at: int = 0
    seals: dict[int, tuple[bytes, bool]] = field(default_factory=dict)
    """By member: the seal, and whether the order may buy."""
    orders: dict[int, tuple[bytes, bytes]] = field(default_factory=dict)
    """By member: the salt and the row."""
    trade_parts: list[Trades] = field(default_factory=list)
    readings: dict[int, tuple[int, bytes]] = field(default_factory=dict)
    """By member: the rank and the row of the reading in force."""
    first_rows: dict[int, bytes] = field(default_factory=dict)
    settling: Settling | None = None
    """A settlement that has begun and not finished."""
    versions: list[Version] = field(default_factory=list)
    revised: bool = False
    """A reading has been posted since the last settlement began."""
    finalised: bool = False


class Mirror:
    def __init__(self, founded: records.Founded) -> None:
        self.terms, self.roles, self.description = founded.terms, founded.roles, founded.description
        self.links: Links | None = None
        self.payment_terms: records.PaymentTerms | None = None
        self.members: list[Member] = []
        self.periods: dict[int, PeriodState] = {}
        self.payments: list[records.Paid] = []
        self.genome_records: dict[int | None, list[records.GenomeRecord]] = defaultdict(list)
        """By period, where they have one."""

    def period(self, period: int) -> PeriodState:
        """An empty state for a period with no records."""
        return self.periods.get(period) or PeriodState()

    def apply(self, record: Record) -> None:
        match record:
            case records.Linked():
                self.links = record.links
            case records.PaymentTerms():
                self.payment_terms = record
            case records.RoleHandedOver():
                self.roles = self.roles.model_copy(update={record.role: record.holder})
            case records.Paid():
                self.payments.append(record)
            case records.GapsExcused():
                pass
            case records.GenomeRecord():
                self.genome_records[getattr(record, "period", None)].append(record)
            case records.MemberRecord():
                self._apply_to_member(record)
            case records.PeriodRecord() | records.PartSettled():
                self._apply_to_period(record, self.periods.setdefault(record.period, PeriodState()))

    def enrolled(self, period: int) -> Bools:
        """[member, slot]"""
        slots = period * self.terms.period_slots + np.arange(self.terms.period_slots)
        bounds = [(member.meter.first_slot, member.meter.stop_slot) for member in self.members]
        first, stop = np.array(bounds, np.int64).reshape(-1, 2).T
        return np.asarray((first[:, None] <= slots) & (slots < stop[:, None]))

    def order_rows(self, period: int) -> list[bytes]:
        """One for every member: zeros where none was revealed."""
        orders, blank = (
            self.period(period).orders,
            bytes(cells.ORDER_BYTES * self.terms.period_slots),
        )
        return [orders[m][1] if m in orders else blank for m in range(len(self.members))]

    def orders(self, period: int) -> Orders:
        return cells.unpack_orders(self.order_rows(period))

    def salts(self, period: int) -> list[bytes | None]:
        orders = self.period(period).orders
        return [orders[m][0] if m in orders else None for m in range(len(self.members))]

    def is_cleared(self, period: int) -> bool:
        return len(self.period(period).trade_parts) == self.terms.parts

    def trades(self, period: int) -> Trades:
        """Those that count: none unless every part was posted."""
        return Trades.join(self.period(period).trade_parts if self.is_cleared(period) else ())

    def is_closed(self, period: int, time: int) -> bool:
        """Whether its readings can no longer change. A period with no tariff stays open."""
        state = self.period(period)
        closes_at = self.terms.corrections_by(period, state.published_at)
        return state.tariff is not None and time >= closes_at

    def sits_out(self, period: int, member: int) -> bool:
        before = self.period(period - 1)
        return member in before.seals and member not in before.orders

    def awaited(self, period: int) -> list[int]:
        """The members of a period that have posted nothing for it."""
        posted = self.period(period).readings
        return [
            number
            for number, member in enumerate(self.members)
            if number not in posted and member.meter.tenure(period, self.terms.period_slots)
        ]

    def is_due(self, period: int, time: int) -> bool:
        """Whether the contract would take `settling(period)` now."""
        state = self.period(period)
        if state.tariff is None or not self.members or time < self.terms.schedule.end(period):
            return False
        if state.settling or state.versions:
            return state.settling is not None or state.revised
        return time >= self.terms.readings_by(period, state.published_at) or not self.awaited(
            period
        )

    def settling(self, period: int) -> Settling:
        """The settlement under way, or else a new one on the readings in force."""
        state = self.periods[period]
        if state.settling is not None:
            return state.settling
        assert state.tariff is not None
        posted = state.readings
        return Settling(
            period,
            state.tariff,
            tuple(posted[m][1] if m in posted else None for m in range(len(self.members))),
            self.trades(period),
            tuple(state.first_rows.items()),
            previous=state.versions[-1].tally if state.versions else Tally.empty(),
        )

    def _apply_to_member(self, record: records.MemberRecord) -> None:
        if isinstance(record, records.Admitted):
            self.members.append(Member(record.key, record.meter))
            return
        member = self.members[record.member]
        match record:
            case records.Removed(stop_slot=stop_slot):
                member = replace(
                    member, meter=member.meter.model_copy(update={"stop_slot": stop_slot})
                )
            case records.KeysProposed():
                member = replace(member, proposal=record)
            case records.KeysVetoed():
                member = Member(member.key, member.meter, member.nonce + 1)
            case records.KeysReplaced(
                keys=Keys(key=key, meter_key=meter_key, capacity_wh=capacity_wh)
            ):
                meter = member.meter.model_copy(
                    update={"key": meter_key, "capacity_wh": capacity_wh}
                )
                member = Member(key, meter, member.nonce + 1)
        self.members[record.member] = member

    def _apply_to_period(self, record: Record, state: PeriodState) -> None:
        match record:
            case records.TariffPublished():
                state.tariff, state.published_at = record.tariff, record.time
            case records.Committed():
                state.seals[record.member] = (record.seal, record.buys)
            case records.Revealed():
                state.orders[record.member] = (record.salt, record.row)
            case records.TradesPosted():
                state.trade_parts.append(record.table)
            case records.ReadingPosted():
                state.readings[record.member] = (record.rank, record.row)
                state.first_rows.setdefault(record.member, record.row)
                state.revised = True
            case records.SettlementBegun():
                state.settling = None
                state.settling, state.revised = self.settling(record.period), False
            case records.PartSettled() if state.settling:
                state.settling = replace(
                    state.settling, next_part=record.part + 1, carried=record.tally
                )
            case records.Settled() if state.settling:
                state.versions.append(Version(record.time, state.settling, record.tally))
                state.settling = None
            case records.Finalised():
                state.finalised = True
