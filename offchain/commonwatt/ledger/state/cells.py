"""The packed forms of tariffs, orders, trades and readings. Cells.sol gives the layouts."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from commonwatt.ledger.chain.hashing import keccak
from commonwatt.model.readings import Readings
from commonwatt.model.tariff import Tariff
from commonwatt.model.trading import Orders, Trades
from commonwatt.model.units import MAX_WH, Ints

# Each field's width in bytes. A negative width marks a signed field.
_TARIFF = (-5, -5, -5)
_PRICE = (-5,)
_SHARE = (2, 2, 2, 2)
_ORDER = (-3, -5)
_TRADE = (2, 2, 2, 3, -5)
_READING = (3, 3)
_ALLOCATED_READING = (3, 3, 3, 3)

ORDER_BYTES, TRADE_BYTES = 8, 14
_TARIFF_BYTES, _PRICE_BYTES = 15, 5
_MISSING = MAX_WH + 1


class Share(NamedTuple):
    """A member's static share in the slots [first, stop) of a period."""

    member: int
    first: int
    stop: int
    bp: int


Shares = tuple[Share, ...]


def shares_of(share_bp: Ints | None) -> Shares:
    """The runs of equal shares in a table of [member, slot]. A share of zero needs none."""
    shares = []
    for member, row in enumerate(() if share_bp is None else share_bp):
        edges = [0, *(np.flatnonzero(np.diff(row)) + 1).tolist(), len(row)]
        shares += [Share(member, *run, int(row[run[0]])) for run in pairwise(edges) if row[run[0]]]
    return tuple(shares)


def share_table(shares: Shares, members: int, slots: int) -> Ints:
    """[member, slot], in basis points."""
    share_bp = np.zeros((members, slots), np.int64)
    for share in shares:
        share_bp[share.member, share.first : share.stop] = share.bp
    return share_bp


def pack_tariff(tariff: Tariff, shares: Shares = ()) -> bytes:
    """Tariffs.sol gives the sections."""
    packed = _pack(_TARIFF, tariff.import_micro, tariff.export_micro, tariff.fee_micro)
    if shares or tariff.is_fixed.any():
        packed += _pack(_PRICE, tariff.shared_micro)
        packed += _pack(_SHARE, *np.array(shares, np.int64).reshape(-1, len(_SHARE)).T)
    return packed


def unpack_tariff(cells: bytes, slots: int) -> tuple[Tariff, Shares]:
    prices_at, shares_at = _TARIFF_BYTES * slots, (_TARIFF_BYTES + _PRICE_BYTES) * slots
    prices = _unpack(_TARIFF, cells[:prices_at]) + _unpack(_PRICE, cells[prices_at:shares_at])
    columns = (column.tolist() for column in _unpack(_SHARE, cells[shares_at:]))
    return Tariff(*prices), tuple(map(Share, *columns))


def pack_trades(trades: Trades) -> bytes:
    return _pack(_TRADE, trades.slot, trades.seller, trades.buyer, trades.wh, trades.price_micro)


def unpack_trades(cells: bytes) -> Trades:
    return Trades(*_unpack(_TRADE, cells))


def pack_orders(orders: Orders) -> list[bytes]:
    """One row for each member."""
    return split_rows(_pack(_ORDER, orders.wh, orders.limit_micro), len(orders.wh))


def unpack_orders(rows: Sequence[bytes]) -> Orders:
    return Orders(*(field.reshape(len(rows), -1) for field in _unpack(_ORDER, b"".join(rows))))


def reading_bytes(allocated: bool) -> int:
    """Of one slot. `allocated` is whether the grid operator's allocation follows each reading."""
    return sum(_ALLOCATED_READING if allocated else _READING)


def pack_readings(readings: Readings, allocated: bool = False) -> list[bytes]:
    """One row for each member."""
    if readings.import_wh.max(initial=0) > MAX_WH:
        raise OverflowError("an import does not fit its field")
    fields = (np.where(readings.present, readings.import_wh, _MISSING), readings.export_wh)
    if allocated:
        packed = _pack(_ALLOCATED_READING, *fields, *readings.allocation_wh)
    else:
        packed = _pack(_READING, *fields)
    return split_rows(packed, len(readings.present))


def unpack_readings(rows: Sequence[bytes], allocated: bool = False) -> Readings:
    fields = _unpack(_ALLOCATED_READING if allocated else _READING, b"".join(rows))
    import_wh, export_wh, *allocation = (field.reshape(len(rows), -1) for field in fields)
    readings = Readings(import_wh & MAX_WH, export_wh, import_wh <= MAX_WH)
    if not allocated:
        return readings
    taken_wh, given_wh = allocation
    return replace(
        readings, shared_in_wh=taken_wh, shared_out_wh=given_wh, allocated=readings.present
    )


def missing_row(slots: int, allocated: bool = False) -> bytes:
    return _MISSING.to_bytes(3).ljust(reading_bytes(allocated), b"\0") * slots


def trimmed_row(row: bytes, stop: int, allocated: bool) -> bytes:
    """With every reading from slot `stop` on missing."""
    size = reading_bytes(allocated)
    return row[: stop * size] + missing_row(len(row) // size - stop, allocated)


def split_rows(cells: bytes, rows: int) -> list[bytes]:
    size = len(cells) // max(rows, 1)
    return [cells[row * size : (row + 1) * size] for row in range(rows)]


def parts_of(rows: Sequence[bytes], part_bytes: int) -> list[tuple[bytes, list[bytes]]]:
    """For each part, every row's slice end to end, and every row's tail. Rows.sol explains them."""
    parts = []
    tails = [bytes(32)] * len(rows)
    for first in reversed(range(0, len(rows[0]), part_bytes)):
        slices = [row[first : first + part_bytes] for row in rows]
        parts.append((b"".join(slices), tails))
        if first:
            tails = [keccak(piece + tail) for piece, tail in zip(slices, tails, strict=True)]
    return parts[::-1]


def arrival_of(member: int, row: bytes, part_bytes: int) -> bytes:
    """How Settlement.sol remembers a member's first reading of a period."""
    root = bytes(32)
    for first in reversed(range(0, len(row), part_bytes)):
        root = keccak(row[first : first + part_bytes] + root)
    return root[:30] + member.to_bytes(2)


def _pack(widths: tuple[int, ...], *fields: Ints) -> bytes:
    columns = []
    for width, field in zip(widths, fields, strict=True):
        size = abs(width)
        least = -(256**size) // 2 if width < 0 else 0
        if field.size and not least <= field.min() <= field.max() < least + 256**size:
            raise OverflowError(f"a value does not fit its field of {size} bytes")
        columns.append(field.astype(">i8", order="C").reshape(-1, 1).view(np.uint8)[:, 8 - size :])
    return np.concatenate(columns, axis=1).tobytes()


def _unpack(widths: tuple[int, ...], cells: bytes) -> list[Ints]:
    table = np.frombuffer(cells, np.uint8).reshape(-1, sum(map(abs, widths)))
    fields = []
    first = 0
    for width in widths:
        size = abs(width)
        words = np.zeros((len(table), 8), np.uint8)
        words[:, :size] = table[:, first : first + size]
        shifted = words.view(">i8" if width < 0 else ">u8").ravel() >> (64 - 8 * size)
        fields.append(shifted.astype(np.int64))
        first += size
    return fields
