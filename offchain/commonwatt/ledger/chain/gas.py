"""How much work goes into one transaction. The costs are upper bounds, which a test checks."""

from bisect import bisect
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from commonwatt.model.errors import InputError
from commonwatt.model.rule import Rule

TRANSACTION_GAS = 2**24
"""The most that Ethereum allows one transaction (EIP-7825)."""
TRANSACTION_BYTES = 2**17
"""The most that the pools of geth and Nethermind take."""

_BUDGET = TRANSACTION_GAS - 400_000
_MEMBER_GAS = {False: 10_500, True: 22_000}
"""In the first part, or in the last, by whether a token is used. A part that is both pays twice."""
_CELL_GAS = {1: 330, 2: 800, 3: 800}
"""For each member and slot, by the rule's exponent."""
_KEY_CELL_GAS = {"dynamic": 0, "static": 250, "operator": 200}
_SHARES_GAS = 3_000
"""For each member's two static shares, in every part."""
_TRADE_GAS = 1_200
_SLOT_GAS = 3_500
_TARIFF_SLOT_GAS = {False: 330, True: 900}

# What is left after a transaction's envelope, the ABI's offsets and lengths, and the sets of gaps.
_BYTE_BUDGET = TRANSACTION_BYTES - 2_000
_MEMBER_BYTES = {False: 64, True: 128}
"""Two words, of tail, arrival and bills; and with a token, a reserve for each bill."""
_SHARES_BYTES = 16
_READING_BYTES, _ORDER_BYTES, _TRADE_BYTES, _TARIFF_BYTES = 6, 8, 14, 20

_BATCH_BYTES = 120_000
_MESSAGE_GAS = 90_000
_ROW_BYTE_GAS = 80

_Entry = TypeVar("_Entry")


class PartSize(NamedTuple):
    slots: int
    trades: int


@dataclass(frozen=True)
class Workload:
    """What, beside the number of members, sets the size of a period's transactions."""

    period_slots: int
    rule: Rule
    with_trades: bool
    with_token: bool

    def part_size(self, members: int) -> PartSize:
        """The longest equal parts that fit a transaction, with a trade for each member and slot."""
        longest = self._longest_part(members)
        if longest < 1:
            raise InputError(
                f"one slot of {members:,} members cannot be settled in one transaction, which "
                f"holds {self.most_members():,}: split the community, or study it with --chain none"
            )
        parts = -(-self.period_slots // longest)
        slots = -(-self.period_slots // parts)
        return PartSize(slots, self.with_trades * self._room_for_trades(members, slots))

    def most_members(self) -> int:
        return bisect(range(1, 2**16), False, key=lambda members: not self._longest_part(members))

    def _longest_part(self, members: int) -> int:
        def is_too_long(slots: int) -> bool:
            return self._room_for_trades(members, slots) < self.with_trades * members * slots

        return bisect(range(1, self.period_slots + 1), False, key=is_too_long)

    def _room_for_trades(self, members: int, slots: int) -> int:
        """In a part of some slots. It is negative if the part does not fit even without trades."""
        key, token = self.rule.key, self.with_token
        ends = 2 if slots == self.period_slots else 1
        cell_gas = _CELL_GAS[self.rule.exponent] + _KEY_CELL_GAS[key]
        spare_gas = (
            _BUDGET
            - self.period_slots * _TARIFF_SLOT_GAS[token]
            - members * (_MEMBER_GAS[token] * ends + _SHARES_GAS * (key == "static"))
            - slots * (_SLOT_GAS + members * cell_gas)
        )
        reading_bytes = _READING_BYTES * (2 if key == "operator" else 1)
        spare_bytes = (
            _BYTE_BUDGET
            - self.period_slots * _TARIFF_BYTES
            - members * (_MEMBER_BYTES[token] + _SHARES_BYTES * (key == "static"))
            - slots * members * (_ORDER_BYTES if self.with_trades else reading_bytes)
        )
        return min(spare_gas // _TRADE_GAS, spare_bytes // _TRADE_BYTES)


def batches(entries: Sequence[_Entry], row_bytes: int = 0) -> Iterator[Sequence[_Entry]]:
    """Signed messages, as many at a time as one transaction takes."""
    by_gas = _BUDGET // (_MESSAGE_GAS + row_bytes * _ROW_BYTE_GAS)
    size = max(min(by_gas, _BATCH_BYTES // (row_bytes + 160)), 1)
    return (entries[first : first + size] for first in range(0, len(entries), size))
