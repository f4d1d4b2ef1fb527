"""Australia's NEM12: a 200 record opens a channel, a 300 record is a day, a 400 record its quality.

nemreader serves as the tests' reference and not here, because it skips a short day and a value
that is not a number, where a bill needs a refusal.
"""

from dataclasses import dataclass, field
from datetime import timedelta, timezone, tzinfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from commonwatt.inputs.meters.channel import Channel, Meaning, Origin, to_channel
from commonwatt.inputs.meters.labels import meter_id
from commonwatt.inputs.settings.sources import MeterSettings
from commonwatt.inputs.tables.dates import NO_OFFSET, date_seconds
from commonwatt.inputs.tables.numbers import read_numbers
from commonwatt.inputs.tables.source import Source
from commonwatt.inputs.tables.table import Column, Sheet, Table, as_mask
from commonwatt.inputs.tables.trace import Clock, Trace
from commonwatt.inputs.tables.words import unit_in
from commonwatt.model.units import Ints

_MARKET_TIME = timezone(timedelta(hours=10))
_ESTIMATED, _NULL = ("E", "F", "S"), "N"
_OPENING_FIELDS = 9


@dataclass(frozen=True)
class _Stream:
    meaning: Meaning
    minutes: int


@dataclass(frozen=True)
class _Days:
    rows: list[int] = field(default_factory=list)
    midnights: list[int] = field(default_factory=list)
    qualities: list[list[str]] = field(default_factory=list)


def is_nem12(sheet: Sheet) -> bool:
    return any(
        (row[0] == "100" and row[1].upper().startswith("NEM"))
        or (row[0] == "200" and len(row) > _OPENING_FIELDS and row[7][-1:] in ("h", "H"))
        for row in sheet.head[:10]
        if len(row) > 1
    )


def read_nem12(sheet: Sheet, source: Source, entry: MeterSettings, zone: tzinfo) -> list[Channel]:
    if any(row[0] == "100" and row[1].upper() == "NEM13" for row in sheet.head[:10]):
        raise source.error("NEM13 has no interval data: ask for a NEM12 file")
    western = str(zone) == "Australia/Perth" or any("WPNTKS" in row for row in sheet.head[:10])
    if western and entry.timezone is None:
        source.assume("Western Australia's files are read in UTC+10 too", 'timezone = "UTC+08:00"')
    columns = tuple(Column(f"field {n}", cells) for n, cells in enumerate(sheet.cells, 1))
    table = Table(source, columns, sheet.lines, [], sheet.decimal)
    origin, clock = Origin(source, entry, "NEM12"), Clock(source, entry.timezone or _MARKET_TIME)
    channels = (
        to_channel(origin, stream.meaning, _trace(table, stream, days), clock)
        for stream, days in _streams(table).items()
        if stream.meaning.direction and days.rows
    )
    return list(filter(None, channels))


def _streams(table: Table) -> dict[_Stream, _Days]:
    opening = [column.cells.to_pylist() for column in table.columns[:_OPENING_FIELDS]]
    quality_places = _quality_places(table)
    streams: dict[_Stream, _Days] = {}
    stream = None
    for row, record in enumerate(zip(*opening, strict=True)):
        line = table.lines[row]
        if record[0] == "200":
            stream = _open(table, record, line)
            streams.setdefault(stream, _Days())
        elif record[0] in ("300", "400") and stream is None:
            raise table.source.error("no 200 record opens this day: download the file again", line)
        elif record[0] == "300" and stream:
            _add_day(table, row, stream, streams[stream], quality_places[row])
        elif record[0] == "400" and stream:
            _mark(table, record, streams[stream], line)
        elif record[0] not in ("100", "500", "900") and streams:
            raise table.source.error(f"{record[0][:40]!r} is not a NEM12 record: remove it", line)
    return streams


def _quality_places(table: Table) -> Ints:
    """Where the first letter stands in each row, which ends a day's values."""
    places = np.zeros(len(table.lines), np.int64)
    for place in reversed(range(2, len(table.columns))):
        flags = pc.match_substring_regex(table.columns[place].cells, r"^[AEFNSVaefnsv](\d\d)?$")
        places[as_mask(flags)] = place
    return places


def _open(table: Table, record: tuple[str, ...], line: int) -> _Stream:
    minutes = record[8] if len(record) == _OPENING_FIELDS else ""
    if not minutes.isdecimal() or not 0 < int(minutes) <= 60 or 60 % int(minutes):
        raise table.source.error("this 200 record has no interval length: download it again", line)
    suffix, unit = record[4].upper(), unit_in(record[7])
    meaning = Meaning(None, suffix, meter_id(table.source, record[1], line), unit)
    if suffix[:1] in ("E", "B"):
        if unit is None:
            raise table.source.error(f"{record[7]!r} is not a unit of energy: correct it", line)
        meaning = Meaning("import" if suffix[0] == "E" else "export", suffix, meaning.meter, unit)
    elif unit is not None:
        table.source.warn(f"channel {suffix} is neither import (E) nor export (B): left out")
    return _Stream(meaning, int(minutes))


def _add_day(table: Table, row: int, stream: _Stream, days: _Days, quality_place: int) -> None:
    count, line = 1440 // stream.minutes, table.lines[row]
    if quality_place != 2 + count:
        found = f"{quality_place - 2} values" if quality_place else "no quality flag"
        raise table.source.error(
            f"this 300 record has {found}, but its 200 record says {stream.minutes} minutes, "
            f"which makes {count} values and a flag: ask for the file again",
            line,
        )
    text = table.columns[1].text(row)
    midnight = date_seconds(text, day_first=True)
    if midnight is None:
        raise table.source.error(f"{text[:40]!r} is not a date: write it like 20240131", line)
    days.rows.append(row)
    days.midnights.append(midnight)
    days.qualities.append([table.columns[quality_place].text(row)[0].upper()] * count)


def _mark(table: Table, record: tuple[str, ...], days: _Days, line: int) -> None:
    first, last = (int(text) if text.isdecimal() else 0 for text in record[1:3])
    if not days.rows or not 1 <= first <= last <= len(days.qualities[-1]):
        raise table.source.error("this 400 record lies outside its day: correct it", line)
    days.qualities[-1][first - 1 : last] = [record[3][:1].upper()] * (last - first + 1)


def _trace(table: Table, stream: _Stream, days: _Days) -> Trace:
    count, step, rows = 1440 // stream.minutes, stream.minutes * 60, pa.array(days.rows)
    columns = tuple(Column(c.heading, c.cells.take(rows)) for c in table.columns[2 : 2 + count])
    own = Table(table.source, columns, table.lines[days.rows], [], table.decimal)
    values, qualities = read_numbers(own, columns, ".").T.ravel(), np.array(days.qualities).ravel()
    wall = (np.array(days.midnights)[:, None] + np.arange(count) * step).ravel()
    return Trace(
        wall,
        np.full(len(wall), NO_OFFSET),
        np.full(len(wall), step),
        np.where(qualities == _NULL, np.nan, values),
        np.isin(qualities, _ESTIMATED),
        np.repeat(own.lines, count),
    )
