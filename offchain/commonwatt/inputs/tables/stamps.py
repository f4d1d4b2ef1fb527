"""Columns of dates and times, as the wall clock showed them."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow.compute as pc

from commonwatt.inputs.limits import FIRST_YEAR, LAST_YEAR
from commonwatt.inputs.tables import dates
from commonwatt.inputs.tables.dates import NO_OFFSET
from commonwatt.inputs.tables.table import Column, Table, Texts, encode
from commonwatt.model.timeline import DAY_SECONDS
from commonwatt.model.units import Ints

# Cut in three, a year of stamps has a few hundred distinct parts, and only those are parsed.
_PARTS = r"^(?P<day>[^:]*?)(?:(?P<clock>\d\d?:\d\d(?::\d\d(?:[.,]\d)?)?)\d*(?P<tail>.*))?$"
_RANGE = (
    r"^(?P<start>.*?\d:\d\d(?::\d\d)?(?: ?\(\w+\))?)\s*(?:[-–]| to | bis )\s*(?P<end>.*\d:\d\d.*)$"
)
_JITTER_SECONDS = 10
_WHOLE = re.compile(r"(\d{1,4})(?:\.0)?")
_HALF_DAY = re.compile(r"\s*([ap])\.? ?m\b\.?", re.IGNORECASE)


@dataclass(frozen=True)
class Stamps:
    day: Ints
    """Midnight, in seconds since 1970 on the wall clock."""
    clock: Ints
    """Seconds since then."""
    offset: Ints
    """Seconds ahead of UTC, or `NO_OFFSET`."""
    numbered_seconds: int = 0
    """Where periods are numbered within the day, their length. `clock` is then their end."""

    @property
    def wall(self) -> Ints:
        return self.day + self.clock


def read_stamps(table: Table, columns: Sequence[Column], day_first: bool | None) -> Stamps:
    """From one column, or from a date column and a time column."""
    stamps = _read(table, columns[0], day_first, dated=True)
    if len(columns) == 1:
        return _without_jitter(stamps)
    if columns[1].sample and all(map(_WHOLE.fullmatch, columns[1].sample)):
        return _numbered(table, stamps, columns[1])
    return _without_jitter(replace(read_clock(table, columns[1]), day=stamps.day))


def read_clock(table: Table, column: Column) -> Stamps:
    """From a column that need not hold a date."""
    return _read(table, column, day_first=None, dated=False)


def split_range(column: Column) -> tuple[Column, Column] | None:
    """The starts and the ends in a column of ranges, such as 00:00 - 00:15."""
    if not column.sample or not all(map(_is_range, column.sample[:30])):
        return None
    parts = pc.extract_regex(column.cells, _RANGE)
    start, end = (pc.coalesce(part, column.cells) for part in parts.flatten())
    return Column(column.heading, start), Column(column.heading, end)


def period_seconds(last_number: int) -> int:
    """The length of a day's periods, from the highest number that they have."""
    return next((step for step in (3600, 1800, 900) if last_number * step <= 25 * 3600), 300)


def _without_jitter(stamps: Stamps) -> Stamps:
    """Stamps that all lie next to a full minute are put on it."""
    jitter = (stamps.clock + 30) % 60 - 30
    if not 0 < np.abs(jitter).max() <= _JITTER_SECONDS:
        return stamps
    wall = stamps.wall - jitter
    return replace(stamps, day=wall - wall % DAY_SECONDS, clock=wall % DAY_SECONDS)


def _is_range(text: str) -> bool:
    """In 2024-01-01 00:00-05:00 the second time is an offset."""
    found = re.match(_RANGE, text)
    if found is None or re.search(r"\s([-–]|to|bis)\s|–", text) or not dates.is_date(text):
        return found is not None
    start, end = (dates.clock_seconds(part.split()[-1]) for part in found.groups())
    return start is not None and end is not None and 0 < (end - start) % DAY_SECONDS <= 3600


def _read(table: Table, column: Column, day_first: bool | None, dated: bool) -> Stamps:
    codes, texts = encode(column.cells)
    days, clocks, tails = (pc.fill_null(part, "?") for part in _cut(texts))

    def parsed(parts: Texts, parse: Callable[[str], int | None]) -> Ints:
        return _parse_each(table, column, codes, parts, parse)

    clock, offset = parsed(clocks, dates.clock_seconds), parsed(tails, _offset_after_clock)
    half_day = parsed(tails, _half_day_seconds)
    clock = np.where((half_day >= 0) & (clock < 13 * 3600), clock % (12 * 3600) + half_day, clock)
    if dated:
        days = pc.utf8_rtrim(days, " T,_-\u00a0")
        distinct = days.unique().to_pylist()
        order = dates.is_day_first(table.source, distinct, day_first)
        if None not in map(dates.compact_hour_seconds, distinct):
            wall = parsed(days, dates.compact_hour_seconds)
        else:
            wall = parsed(days, lambda text: dates.date_seconds(text, order))
            if dates.is_unix_time(distinct[0]):
                offset = np.zeros_like(offset)
    else:
        wall = parsed(pc.if_else(pc.equal(clocks, ""), days, "0"), _colonless_clock)
    clock += wall % DAY_SECONDS if dated else wall
    return Stamps((wall - wall % DAY_SECONDS)[codes], clock[codes], offset[codes])


def _cut(texts: Texts) -> list[Texts]:
    """The day, the clock and what follows it. Slicing is far quicker, where it can be done."""
    colon = pc.min_max(pc.find_substring(texts, ":")).as_py()
    if (
        colon["min"] != colon["max"]
        or colon["min"] < 3
        or not pc.all(pc.string_is_ascii(texts)).as_py()
    ):
        return list(pc.extract_regex(texts, _PARTS).flatten())
    hour = colon["min"] - 2
    codes, rests = encode(pc.utf8_slice_codeunits(texts, hour))
    _, clocks, tails = pc.extract_regex(rests, _PARTS).flatten()
    return [pc.utf8_slice_codeunits(texts, 0, hour), clocks.take(codes), tails.take(codes)]


def _parse_each(
    table: Table, column: Column, codes: Ints, parts: Texts, parse: Callable[[str], int | None]
) -> Ints:
    places, distinct = encode(parts)
    values = [parse(text) for text in distinct.to_pylist()]
    if None in values:
        row = int(np.array([value is None for value in values])[places][codes].argmax())
        cell = repr(column.text(row)[:40]) if column.text(row) else "the empty cell"
        raise table.source.error(
            f"{cell} under {column.heading!r} is not a date and time from {FIRST_YEAR} to "
            f"{LAST_YEAR}: write it like 2024-01-31 13:45",
            table.lines[row],
        )
    return np.array(values, np.int64)[places]


def _offset_after_clock(tail: str) -> int | None:
    return dates.offset_seconds(_HALF_DAY.sub("", tail, count=1))


def _half_day_seconds(tail: str) -> int:
    found = _HALF_DAY.match(tail)
    return -1 if found is None else 12 * 3600 * (found[1].lower() == "p")


def _colonless_clock(text: str) -> int | None:
    """13.45, or a spreadsheet's fraction of a day."""
    if re.fullmatch(r"0|1|0[.,](\d|25|75|\d{3,})", text):
        return round(float(text.replace(",", ".")) * DAY_SECONDS)
    return dates.clock_seconds(text) if text else None


def _numbered(table: Table, stamps: Stamps, column: Column) -> Stamps:
    codes, texts = encode(column.cells)

    def parse(text: str) -> int | None:
        whole = _WHOLE.fullmatch(text)
        return int(whole[1]) if whole else None

    numbers = _parse_each(table, column, codes, texts, parse)[codes]
    offset = np.full_like(numbers, NO_OFFSET)
    if re.fullmatch(r"\d{4}", column.sample[0]) or numbers.max() > 300:
        return Stamps(stamps.day, numbers // 100 * 3600 + numbers % 100 * 60, offset)
    step = period_seconds(int(numbers.max()))
    if numbers.min() == 0:
        return Stamps(stamps.day, numbers * step, offset)
    return Stamps(stamps.day, numbers * step, offset, numbered_seconds=step)
