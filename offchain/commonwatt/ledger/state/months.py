"""The records of private books, and what they say of a month.

IPrivateSettlement.sol explains each field. Slots are counted from the deployment's first.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from commonwatt.ledger.state import cells
from commonwatt.ledger.state.fields import Blob, Hash, Signature, Struct, Uint16, Uint32
from commonwatt.ledger.state.records import Record, Tally
from commonwatt.ledger.state.terms import Terms
from commonwatt.model.tariff import Tariff
from commonwatt.model.unit_prices import UnitPrices, unit_prices
from commonwatt.model.units import Ints

MAX_TOTAL_WH = 2**32 - 1


class Claim(Struct):
    first_slot: Uint32
    stop_slot: Uint32
    revision: Uint32
    members: Uint16
    row_length: Uint16
    bound_nano: int
    list_hash: Hash
    seal: Hash

    @property
    def slots(self) -> range:
        return range(self.first_slot, self.stop_slot)


class Entry(Struct):
    missing_slots: Uint16
    readings_hash: Hash
    commitments: Blob
    signature: Signature
    bill_nano: int = 0

    @classmethod
    def from_abi(cls, values: Sequence[Any]) -> Self:
        return super().from_abi((*values[:3], b"".join(values[3]), values[4]))

    def to_abi(self) -> tuple[Any, ...]:
        return (*super().to_abi()[:3], (self.signature[:32], self.signature[32:]), self.bill_nano)


class Response(Struct):
    masks: Blob
    row: tuple[int, ...]
    row_blinding: int
    bill_blinding: int
    totals_blinding: int


class MonthRecord(Record):
    time: int


class MonthOpened(MonthRecord):
    kind = "month_opened"
    claim: Claim
    cross_terms: Blob


class MembersAdded(MonthRecord):
    kind = "members_added"
    entries: tuple[Entry, ...]


class RangeProofAdded(MonthRecord):
    kind = "range_proof_added"
    piece: Blob


class MonthProved(MonthRecord):
    kind = "month_proved"
    salt: Hash
    totals: Blob
    response: Response


class MonthCharged(MonthRecord):
    kind = "month_charged"
    tally: Tally


class Limits(NamedTuple):
    """A member's slots in a month, [first, stop), and the most that it may state in each."""

    first: int
    stop: int
    capacity_wh: int

    def by_slot(self, slots: range) -> Ints:
        numbers = np.arange(slots.start, slots.stop)
        return np.asarray(((self.first <= numbers) & (numbers < self.stop)) * self.capacity_wh)


class Revision(Struct):
    """One billing of a month: all of its messages, or those that the chain has so far."""

    claim: Claim
    cross_terms: Blob
    entries: tuple[Entry, ...] = ()
    limits: tuple[Limits, ...] = ()
    """Of each entry's member, when it was added."""
    pieces: tuple[Blob, ...] = ()
    """Of the range proof."""
    steps: int = 0
    """How many transactions have added entries or pieces."""
    tariffs: tuple[Blob, ...] = ()
    """Of each period that has one of its slots, as they stood when it was proved."""
    salt: Hash = bytes(32)
    totals: Blob = b""
    response: Response | None = None
    tally: Tally = Tally.empty()
    time: int = 0
    """When it was charged."""

    def changed(self, **changes: Any) -> Self:
        return self.model_copy(update=changes)

    @property
    def totals_wh(self) -> Ints | None:
        by_slot = np.frombuffer(self.totals, ">u4").reshape(-1, 2)
        return by_slot.T.astype(np.int64) if self.totals else None

    def tariff(self, terms: Terms) -> Tariff:
        return tariff_of(terms, self.claim.slots, self.tariffs)

    def prices(self, terms: Terms) -> UnitPrices:
        return unit_prices(terms.rule, self.tariff(terms), self.totals_wh)


def pack_totals(totals_wh: Ints | None) -> bytes:
    return b"" if totals_wh is None else totals_wh.T.astype(">u4").tobytes()


def periods_of(terms: Terms, slots: range) -> range:
    return range(slots.start // terms.period_slots, (slots.stop - 1) // terms.period_slots + 1)


def overlaps(terms: Terms, slots: range) -> Iterator[tuple[int, slice, slice]]:
    """Each period that has some of the slots, with their places in it, and among the slots."""
    for period in periods_of(terms, slots):
        origin = period * terms.period_slots
        first, stop = max(origin, slots.start), min(origin + terms.period_slots, slots.stop)
        yield (
            period,
            slice(first - origin, stop - origin),
            slice(first - slots.start, stop - slots.start),
        )


def tariff_of(terms: Terms, slots: range, packed: Sequence[bytes]) -> Tariff:
    """`packed` has the tariff of each of their periods."""
    tariffs = (cells.unpack_tariff(one, terms.period_slots)[0] for one in packed)
    parts = zip(tariffs, overlaps(terms, slots), strict=True)
    return Tariff.join([tariff.at(in_period) for tariff, (_, in_period, _) in parts])


def row_count(slots: int, row_length: int) -> int:
    return -(-2 * slots // row_length)


def in_rows(by_slot: Ints, row_length: int) -> Ints:
    """From [..., direction, slot] to [..., row, place]: slot after slot, and then zeros."""
    *outer, _, slots = by_slot.shape
    rows = row_count(slots, row_length)
    padded = np.zeros((*outer, rows * row_length), by_slot.dtype)
    padded[..., : 2 * slots] = by_slot.swapaxes(-1, -2).reshape(*outer, 2 * slots)
    return padded.reshape(*outer, rows, row_length)
