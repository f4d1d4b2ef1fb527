"""The packed forms of tariffs, orders, trades and readings. Cells.sol gives the layouts."""

from collections.abc import Sequence

import numpy as np

from commonwatt.ledger.chain.hashing import keccak
from commonwatt.model.readings import Readings
from commonwatt.model.tariff import Tariff
from commonwatt.model.trading import Orders, Trades
from commonwatt.model.units import MAX_WH, Ints

# Each field's width in bytes. A negative width marks a signed field.
_TARIFF = (-5, -5, -5)
_ORDER = (-3, -5)
_TRADE = (2, 2, 2, 3, -5)
_READING = (3, 3)

ORDER_BYTES, TRADE_BYTES, READING_BYTES = 8, 14, 6
_MISSING = MAX_WH + 1


def pack_tariff(tariff: Tariff) -> bytes:
    return _pack(_TARIFF, tariff.import_micro, tariff.export_micro, tariff.fee_micro)


def unpack_tariff(cells: bytes) -> Tariff:
    return Tariff(*_unpack(_TARIFF, cells))


def pack_trades(trades: Trades) -> bytes:
    return _pack(_TRADE, trades.slot, trades.seller, trades.buyer, trades.wh, trades.price_micro)


def unpack_trades(cells: bytes) -> Trades:
    return Trades(*_unpack(_TRADE, cells))


def pack_orders(orders: Orders) -> list[bytes]:
    """One row for each member."""
    return split_rows(_pack(_ORDER, orders.wh, orders.limit_micro), len(orders.wh))


def unpack_orders(rows: Sequence[bytes]) -> Orders:
    return Orders(*(field.reshape(len(rows), -1) for field in _unpack(_ORDER, b"".join(rows))))


def pack_readings(readings: Readings) -> list[bytes]:
    """One row for each member."""
    if readings.import_wh.max(initial=0) > MAX_WH:
        raise OverflowError("an import does not fit its field")
    import_wh = np.where(readings.present, readings.import_wh, _MISSING)
    return split_rows(_pack(_READING, import_wh, readings.export_wh), len(import_wh))


def unpack_readings(rows: Sequence[bytes]) -> Readings:
    fields = _unpack(_READING, b"".join(rows))
    import_wh, export_wh = (field.reshape(len(rows), -1) for field in fields)
    return Readings(import_wh & MAX_WH, export_wh, import_wh <= MAX_WH)


def missing_row(slots: int) -> bytes:
    return pack_readings(Readings.missing(1, slots))[0]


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
