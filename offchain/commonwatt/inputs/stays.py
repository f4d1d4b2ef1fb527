"""A car's stays, from a table with the columns arrives, leaves and need_kwh."""

from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from commonwatt.inputs.files import read_bytes
from commonwatt.inputs.settings.car import MAX_NEED_KWH
from commonwatt.inputs.settings.sources import TableSettings
from commonwatt.inputs.tables.dates import NO_OFFSET
from commonwatt.inputs.tables.numbers import read_numbers
from commonwatt.inputs.tables.sheets import any_header, header_rows, only_sheet, read_sheets
from commonwatt.inputs.tables.source import Source
from commonwatt.inputs.tables.stamps import read_stamps
from commonwatt.inputs.tables.table import Column, Sheet, Table
from commonwatt.inputs.tables.words import squash
from commonwatt.inputs.tables.zones import candidates
from commonwatt.model.stays import Stays
from commonwatt.model.units import Bools, Ints

_MAX_BYTES = 2**24


def read_stays(path: Path, zone: ZoneInfo) -> Stays:
    source = Source(path, TableSettings(), "its [[cars]] entry")
    sheets = read_sheets(source, read_bytes(path, _MAX_BYTES))
    sheet, header_row = only_sheet(source, sheets, _own_header) or any_header(source, sheets)
    table = sheet.table(source, header_row)
    arriving, leaving, needing = map(table.find, ("arrives", "leaves", "needkwh"))
    if arriving is None or leaving is None or needing is None:
        raise source.error(
            f"its columns are {table.headings}: call them arrives, leaves and need_kwh"
        )
    arrives, leaves = (_instants(table, column, zone) for column in (arriving, leaving))
    order = np.argsort(arrives, kind="stable")
    arrives, leaves, need_kwh = (
        arrives[order],
        leaves[order],
        read_numbers(table, [needing])[0, order],
    )
    faults: dict[str, Bools] = {
        f"need_kwh must be a number from 0 to {MAX_NEED_KWH}": ~(
            (need_kwh >= 0) & (need_kwh <= MAX_NEED_KWH)
        ),
        "the car leaves before it arrives: correct the dates": leaves <= arrives,
        "the car has not left yet from another stay: correct one": arrives
        < np.append(0, leaves[:-1]),
    }
    for fault, rows in faults.items():
        if rows.any():
            raise source.error(fault, table.lines[order[rows.argmax()]])
    return Stays(arrives, leaves, np.rint(need_kwh * 1000).astype(np.int64))


def _own_header(sheet: Sheet) -> int | None:
    named = (place for place, row in header_rows(sheet) if "arrives" in map(squash, row))
    return next(named, None)


def _instants(table: Table, column: Column, zone: ZoneInfo) -> Ints:
    stamps = read_stamps(table, [column], day_first=True)
    local = candidates(stamps.wall, zone)[0]
    return np.where(stamps.offset == NO_OFFSET, local, stamps.wall - stamps.offset)
