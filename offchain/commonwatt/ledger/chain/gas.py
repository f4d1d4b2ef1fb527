"""How much work goes into one transaction. The costs are upper bounds, which a test checks."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeVar

from commonwatt.model.errors import InputError

TRANSACTION_GAS = 2**24
"""The most that Ethereum allows one transaction (EIP-7825)."""

_BUDGET = TRANSACTION_GAS - 400_000
_MEMBER_GAS = 10_500
"""In the first part, or in the last. A part that is both pays twice."""
_CELL_GAS = {1: 330, 2: 800, 3: 800}
"""For each member and slot, by the rule's exponent."""
_TRADE_GAS = 1_200
_SLOT_GAS = 3_000
_TARIFF_SLOT_GAS = 250

# geth's pool takes no transaction above 128 KiB.
_BATCH_BYTES = 120_000
_MESSAGE_GAS = 75_000
_ROW_BYTE_GAS = 80

_Entry = TypeVar("_Entry")


class PartSize(NamedTuple):
    slots: int
    trades: int


def part_size(members: int, period_slots: int, exponent: int, with_trades: bool) -> PartSize:
    """The longest equal parts that fit a transaction, with a trade for each member and slot."""
    pool_slot_gas = _SLOT_GAS + members * _CELL_GAS[exponent]
    slot_gas = pool_slot_gas + with_trades * members * _TRADE_GAS
    spare = _BUDGET - period_slots * _TARIFF_SLOT_GAS - 2 * members * _MEMBER_GAS
    longest = spare // slot_gas
    if longest < period_slots:
        spare += members * _MEMBER_GAS
        longest = min(spare // slot_gas, period_slots - 1)
    if longest < 1:
        raise InputError(
            f"one slot of {members:,} members cannot be settled in one transaction: "
            "split the community, or study it with --chain none"
        )
    parts = -(-period_slots // longest)
    slots = -(-period_slots // parts)
    return PartSize(slots, with_trades * (spare - slots * pool_slot_gas) // _TRADE_GAS)


def batches(entries: Sequence[_Entry], row_bytes: int = 0) -> Iterator[Sequence[_Entry]]:
    """Signed messages, as many at a time as one transaction takes."""
    by_gas = _BUDGET // (_MESSAGE_GAS + row_bytes * _ROW_BYTE_GAS)
    size = max(min(by_gas, _BATCH_BYTES // (row_bytes + 160)), 1)
    return (entries[first : first + size] for first in range(0, len(entries), size))
