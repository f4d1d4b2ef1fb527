"""A deployment's state, rebuilt from its records. It checks nothing: that is the audit's work."""

from collections import defaultdict
from copy import copy
from dataclasses import replace
from operator import attrgetter
from typing import Self, TypeVar

import numpy as np

from commonwatt.ledger.chain.keys import NO_ADDRESS
from commonwatt.ledger.state import cells, records
from commonwatt.ledger.state.member import Member
from commonwatt.ledger.state.messages import admission_deed, removal_deed
from commonwatt.ledger.state.month_mirror import MonthMirror
from commonwatt.ledger.state.months import MonthCharged, MonthRecord, Revision
from commonwatt.ledger.state.period import PeriodState, Settling, Version
from commonwatt.ledger.state.records import PROVIDER_RANK, Record, Tally
from commonwatt.ledger.state.terms import (
    PROPOSAL_SECONDS,
    REVOCABLE_SECONDS,
    Links,
    Meter,
    RoleName,
)
from commonwatt.model.trading import Orders, Trades
from commonwatt.model.units import Bools

_UPPER_HALF = 2**15
"""Of the revision numbers."""

_Holder = TypeVar("_Holder")


def _with_own_collections(holder: _Holder) -> _Holder:
    twin = copy(holder)
    for name, value in vars(holder).items():
        if isinstance(value, list | dict):
            setattr(twin, name, copy(value))
    return twin


class Mirror:
    def __init__(self, founded: records.Founded) -> None:
        self.terms, self.roles, self.description = founded.terms, founded.roles, founded.description
        self.links: Links | None = None
        self.payment_terms: records.PaymentTerms | None = None
        self.successor: str | None = None
        self._hand_overs: dict[RoleName, records.RoleHandedOver] = {}
        """Those that the new holder has not confirmed."""
        self.members: list[Member] = []
        self.periods: dict[int, PeriodState] = {}
        self.payments: list[records.Paid] = []
        self.invoices: list[records.Invoiced] = []
        self._countersignatures: dict[bytes, tuple[str, int]] = {}
        self._has_tariffs = False
        self.genome_records: dict[int | None, list[records.GenomeRecord]] = defaultdict(list)
        """By period, where they have one."""
        self.revisions: list[Revision] = []
        """Of private books' months, in the order in which they were charged."""
        self.proving: Revision | None = None
        """The one that is begun and not charged."""
        self.revealed = 0
        """How many of the revisions have had their readings put into the periods."""

    def copy(self) -> Self:
        """A record that is applied to one of the two leaves the other as it is."""
        twin = _with_own_collections(self)
        twin.periods = {number: _with_own_collections(one) for number, one in self.periods.items()}
        twin.genome_records.update({key: [*own] for key, own in self.genome_records.items()})
        return twin

    def period(self, period: int) -> PeriodState:
        """An empty state for a period with no records."""
        return self.periods.get(period) or PeriodState()

    def apply(self, record: Record) -> None:
        match record:
            # Most records are readings, and each case that fails takes time.
            case records.ReadingPosted():
                self._post(record, self.periods.setdefault(record.period, PeriodState()))
            case records.Linked():
                self.links = record.links
            case records.PaymentTerms():
                self.payment_terms = record
            case records.Retired():
                self.successor = record.successor
            case records.RoleHandedOver():
                self._hand_over(record)
            case records.RoleConfirmed():
                self._hand_overs.pop(record.role, None)
            case records.Countersigned():
                self._countersignatures[record.deed] = (self.roles.treasurer, record.time)
            case records.Paid():
                self.payments.append(record)
            case records.Invoiced():
                self.invoices.append(record)
            case MonthCharged():
                self.revisions.append(self.months.proving_after(record))
                self.proving = None
            case MonthRecord():
                self.proving = self.months.proving_after(record)
            case records.GenomeRecord():
                self.genome_records[getattr(record, "period", None)].append(record)
            case records.Admitted():
                self.members.append(Member.admitted(record, self.roles.operator))
            case records.MemberRecord(member=number):
                member = self.members[number]
                self.members[number] = member.after(record, self.terms, self.roles.operator)
            case records.PeriodRecord() | records.PartSettled():
                self._apply_to_period(record, self.periods.setdefault(record.period, PeriodState()))

    @property
    def token(self) -> str | None:
        """Its address. None where payment is by bank transfer."""
        token = self.payment_terms.token if self.payment_terms else NO_ADDRESS
        return None if token == NO_ADDRESS else token

    @property
    def is_private(self) -> bool:
        return self.links is not None and self.links.is_private

    @property
    def months(self) -> MonthMirror:
        return MonthMirror(self)

    @property
    def has_orders(self) -> bool:
        return self.terms.max_trades_per_part > 0

    @property
    def is_guarded(self) -> bool:
        """Whether money is at stake, so that some admissions and removals take a second key."""
        if self.terms.version == 1 or not self.token:
            return False
        return self._has_tariffs or sum(paid.amount_nano for paid in self.payments) != 0

    @property
    def entries(self) -> list[records.Entry]:
        """All that has moved balances apart from settlements, in the order of time."""
        return sorted([*self.payments, *self.invoices], key=attrgetter("time"))

    def former_holders(self, time: int) -> dict[RoleName, str]:
        """For each role that its holder has not confirmed: who can still take it back."""
        return {
            role: one.former
            for role, one in self._hand_overs.items()
            if one.former and one.former != one.holder and time < one.time + REVOCABLE_SECONDS
        }

    def proposal(self, member: int, time: int) -> records.KeysProposed | None:
        """The keys that are proposed for a member, unless that has lapsed."""
        one = self.members[member]
        if one.proposed is None or self.terms.version == 1:
            return one.proposed
        in_time = time < one.proposed.time + self.terms.key_delay + PROPOSAL_SECONDS
        return one.proposed if in_time and one.proposer == self.roles.operator else None

    def admission_lacks_second_key(self, key: str, meter: Meter, time: int) -> bytes | None:
        """What the treasurer must still countersign, if the next member is to be admitted."""
        deed = admission_deed(len(self.members), key, meter)
        is_sudden = self.terms.slot_start(meter.first_slot) < time + self.terms.notice_seconds
        return deed if is_sudden and self._lacks_countersignature(deed, time) else None

    def removal_lacks_second_key(self, member: int, stop_slot: int, time: int) -> bytes | None:
        deed, is_past = removal_deed(member, stop_slot), self.terms.slot_start(stop_slot) < time
        return deed if is_past and self._lacks_countersignature(deed, time) else None

    def enrolled(self, period: int) -> Bools:
        """[member, slot]"""
        slots = period * self.terms.period_slots + np.arange(self.terms.period_slots)
        bounds = [(member.meter.first_slot, member.meter.stop_slot) for member in self.members]
        first, stop = np.array(bounds, np.int64).reshape(-1, 2).T
        return np.asarray((first[:, None] <= slots) & (slots < stop[:, None]))

    def order_rows(self, period: int) -> list[bytes]:
        """One for every member in the book: zeros where none was revealed."""
        orders = self.period(period).orders
        blank = bytes(cells.ORDER_BYTES * self.terms.period_slots)
        return [orders[m][1] if m in orders else blank for m in self._in_book(period)]

    def orders(self, period: int) -> Orders:
        return cells.unpack_orders(self.order_rows(period))

    def salts(self, period: int) -> list[bytes | None]:
        orders = self.period(period).orders
        return [orders[m][0] if m in orders else None for m in self._in_book(period)]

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

    def obstacle_to_correcting(self, period: int, time: int) -> str | None:
        """Why a period's published tariff cannot be corrected, if it cannot."""
        obstacles = {
            "contracts of version 1 never change a tariff": self.terms.version == 1,
            "with a token, a tariff is never changed": self.token is not None,
            "members have placed orders at these prices": self.has_orders
            and bool(self.period(period).seals),
            "the window for corrections has closed": self.is_closed(period, time),
        }
        return next((reason for reason, applies in obstacles.items() if applies), None)

    def rank_to_beat(self, period: int, member: int, by_provider: bool) -> int:
        """What a new reading's rank must exceed. A new key starts afresh after a high revision."""
        state = self.period(period)
        rank = state.readings.get(member, (0, b""))[0]
        is_new_key = state.signers.get(member) != self._signer(period, member, by_provider)
        if self.terms.version > 1 and is_new_key and rank & _UPPER_HALF:
            rank &= PROVIDER_RANK
        return max(rank, by_provider * PROVIDER_RANK)

    def meter_may_post(self, period: int, member: int, time: int) -> bool:
        """Whether an open period takes a reading from the meter that the member had in it."""
        state, one = self.period(period), self.members[member]
        is_late = bool(state.tariff) and time >= self.terms.meters_by(period, state.published_at)
        if self.terms.allocated or (is_late and self.roles.provider != NO_ADDRESS):
            return False
        return member not in state.readings or one.meter_in(period).key == one.meter.key

    def untrimmed(self, period: int) -> list[int]:
        """The members for which the period still counts slots that a removal has taken away."""
        return [
            member
            for member, slots in self.period(period).owed_slots.items()
            if slots != len(self._tenure(period, member))
        ]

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
        state, is_over = self.period(period), time >= self.terms.schedule.end(period)
        if state.tariff is None or not self.members or not is_over or self.is_private:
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
        posted, members = state.readings, range(len(self.members))
        return Settling(
            period,
            state.tariff,
            tuple(posted[m][1] if m in posted else None for m in members),
            self.trades(period),
            tuple(state.first_rows.items()),
            previous=state.versions[-1].tally if state.versions else Tally.empty(),
            shares=state.shares,
            allocated=self.terms.allocated,
            gap_wh={
                member: slots * self.members[member].largest_wh(period)
                for member in members
                if (slots := self._missing_slots(period, member))
            },
        )

    def _lacks_countersignature(self, deed: bytes, time: int) -> bool:
        signer, signed_at = self._countersignatures.get(deed, (None, 0))
        by_second_key = signer == self.roles.treasurer != self.roles.operator
        return self.is_guarded and not (by_second_key and time < signed_at + self.terms.key_delay)

    def _missing_slots(self, period: int, member: int) -> int:
        state = self.periods[period]
        if member not in state.readings:
            return len(self._tenure(period, member))
        return state.owed_slots[member] - state.stated_slots[member]

    def _signer(self, period: int, member: int, by_provider: bool) -> str:
        return self.roles.provider if by_provider else self.members[member].meter_in(period).key

    def _tenure(self, period: int, member: int) -> range:
        return self.members[member].meter.tenure(period, self.terms.period_slots)

    def _in_book(self, period: int) -> range:
        """Whoever is admitted while the trades are being posted is not among them."""
        return range(self.period(period).book_members or len(self.members))

    def _hand_over(self, record: records.RoleHandedOver) -> None:
        self.roles = self.roles.model_copy(update={record.role: record.holder})
        self._hand_overs[record.role] = record
        if record.role == "operator":
            self.members = [
                replace(one, key=record.holder) if one.follows_operator else one
                for one in self.members
            ]

    def _post(self, record: records.ReadingPosted, state: PeriodState) -> None:
        member = record.member
        state.readings[member] = (record.rank, record.row)
        state.first_rows.setdefault(member, record.row)
        state.signers[member] = self._signer(record.period, member, record.by_provider)
        state.owed_slots[member] = len(self._tenure(record.period, member))
        state.stated_slots[member] = len(record.import_wh) - len(record.missing)
        state.revised = True

    def _trim(self, record: records.Trimmed, state: PeriodState) -> None:
        member, allocated = record.member, self.terms.allocated
        if member in state.readings:
            rank, row = state.readings[member]
            row = cells.trimmed_row(row, record.stop, allocated)
            state.readings[member] = (rank, row)
            state.stated_slots[member] = int(cells.unpack_readings([row], allocated).present.sum())
        state.owed_slots[member] = len(self._tenure(record.period, member))
        state.revised = True

    def _begin(self, period: int, state: PeriodState) -> None:
        state.settling = None
        state.settling, state.revised = self.settling(period), False
        for member in set(range(len(self.members))) - state.readings.keys():
            state.owed_slots[member] = len(self._tenure(period, member))

    def _apply_to_period(self, record: Record, state: PeriodState) -> None:
        match record:
            case records.TariffPublished():
                state.tariff = record.tariff
                state.shares = tuple(map(cells.Share._make, record.shares))
                self._has_tariffs = True
                if isinstance(record, records.TariffCorrected):
                    state.tariff_corrected = state.revised = True
                else:
                    state.published_at = record.time
            case records.Committed():
                state.seals[record.member] = (record.seal, record.buys)
            case records.Revealed():
                state.orders[record.member] = (record.salt, record.row)
            case records.ClearingBegun():
                state.book_members = len(self.members)
            case records.TradesPosted():
                state.trade_parts.append(record.table)
            case records.Trimmed():
                self._trim(record, state)
            case records.SettlementBegun():
                self._begin(record.period, state)
            case records.PartSettled() if state.settling:
                state.settling = replace(
                    state.settling, next_part=record.part + 1, carried=record.tally
                )
            case records.Settled() if state.settling:
                state.versions.append(Version(record.time, state.settling, record.tally))
                state.settling = None
            case records.Finalised():
                state.finalised = True
