"""Which columns tell the time, and what they say of each row."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from commonwatt.inputs.settings.sources import Stamp, named_zone
from commonwatt.inputs.tables.advice import Choice
from commonwatt.inputs.tables.clock_changes import count_from_midnight
from commonwatt.inputs.tables.dates import NO_OFFSET, date_seconds, is_date, offset_seconds
from commonwatt.inputs.tables.stamps import Stamps, read_clock, read_stamps, split_range
from commonwatt.inputs.tables.table import Column, Table
from commonwatt.inputs.tables.trace import Clock, Trace
from commonwatt.inputs.tables.words import any_word, listed, matches, spaced, unaccented
from commonwatt.model.timeline import DAY_SECONDS
from commonwatt.model.units import Ints

_START = (
    "start|starts|starting|begin|beginn|from|von|ab|van|debut|inizio|inicio|desde|dalle|od|fra|"
    "fran|start(zeit|uhrzeit|tid|tijd|datum)(punkt)?|alku(aika)?|algus|poczatek"
)
_END = (
    "end|ends|ending|ende|until|to|bis|tot|fin|fine|fim|hasta|alle|do|till?|eind|"
    "(end|eind|slutt?)(zeit|uhrzeit|tid|tijd|datum)(punkt)?|slutt?|loppu(aika)?|lopp|koniec"
)
_HOUR = "hour|hora|ora|stunde|heure|uur|godzina|hodina|period[eo]?|interval|quarter|slot|he"
_START_WORD, _END_WORD = any_word(_START), any_word(_END)
TIME_HEADING = any_word(
    "time|timestamp|date time|date|day|ts|epoch|zeit|uhrzeit|zeitstempel|zeitpunkt|datum|tag|"
    f"tijd|tijdstip|horodate|jour|data|giorno|fecha|utc|start|{_HOUR}"
)
_ZONE_WORD = any_word("utc|gmt|time zone|tz|zeitzone|standard time")
_ZONE_IN_HEADING = (
    (any_word("utc|gmt"), UTC),
    (any_word("cet.cest"), ZoneInfo("Europe/Brussels")),
    (any_word("eet.eest"), ZoneInfo("Europe/Athens")),
    (any_word("wet.west"), ZoneInfo("Europe/Lisbon")),
)


@dataclass(frozen=True)
class TimeColumns:
    stamp: tuple[Column, ...]
    """One column, or a date and a time."""
    marks: Stamp | None
    """The side of the interval, where the format or a heading tells."""
    end: Column | None = None
    """The other side, where both are given."""
    unused: tuple[Column, ...] = ()
    """Other columns that tell the time, and so hold no values."""

    def __contains__(self, column: Column) -> bool:
        return column in (*self.stamp, self.end, *self.unused)

    @property
    def zone(self) -> tzinfo | None:
        return _zone_in(" ".join(column.heading for column in self.stamp))


def _zone_in(text: str) -> tzinfo | None:
    for name in re.findall(r"[A-Z][a-z]+/[A-Z][A-Za-z_]+", text):
        with suppress(ValueError):
            return named_zone(name)
    fixed = re.search(r"(?:UTC|GMT) ?[-+]\d\d?(:?\d\d)?", text, re.IGNORECASE)
    if fixed and (seconds := offset_seconds(fixed[0])) is not None:
        return timezone(timedelta(seconds=seconds))
    return next((zone for words, zone in _ZONE_IN_HEADING if words.search(spaced(text))), None)


def find_time_columns(table: Table) -> TimeColumns:
    """The columns that the settings name, or else those that hold dates and times."""
    dated = [column for column in table.columns if holds_dates(column)]
    clocks = [column for column in table.columns if column not in dated and _holds_clocks(column)]
    if stated := table.source.stated.time_column:
        stamp = tuple(table.named(heading, "time_column") for heading in stated)
    elif dated:
        stamp = (max(dated, key=_fitness),)
        if clocks and not has_clock(stamp[0]):
            stamp += (min(clocks, key=_is_end),)
    else:
        raise table.source.error(
            f"no column holds dates: {table.source.setting('time_column')} to one of "
            f"{table.headings}",
            time_column=Choice("the column with the dates"),
        )
    if any(map(_is_end, stamp)):
        return TimeColumns(stamp, "end", unused=(*dated, *clocks))
    # A date alone ends no interval of less than a day.
    ends = [c for c in dated if has_clock(c) or not any(map(has_clock, stamp))]
    end = next(filter(_is_end, (*clocks, *ends)), None)
    rivals = [column for column in dated if column not in stamp and not _is_end(column)]
    if rivals and not stated:
        taken = listed(column.heading for column in stamp)
        table.source.assume(f"the time is taken from {taken}", "time_column")
    starts = end is not None or any(_START_WORD.search(_words(column)) for column in stamp)
    return TimeColumns(stamp, "start" if starts else None, end, (*dated, *clocks))


@dataclass(frozen=True)
class Timing:
    """The time of each of a table's rows."""

    table: Table
    stamps: Stamps
    seconds: Ints
    marks: Stamp | None
    zone: tzinfo | None
    """By the settings or by the file, if either says."""

    def at_end(self) -> bool:
        """Downloads cover whole days, so end stamps start after midnight and finish on it."""
        if self.marks is not None:
            return self.marks == "end"
        wall = self.stamps.wall
        first, last = int(wall.min()) % DAY_SECONDS, int(wall.max()) % DAY_SECONDS
        at_end = (self.stamps.clock >= DAY_SECONDS).any() or (0 < first <= 3600 and last == 0)
        if not at_end and (0 < first < 3600 or (first == 3600 and np.ptp(wall) > DAY_SECONDS)):
            # A download that runs up to the present stops at any time of day.
            at_end = first == np.gcd.reduce(wall - wall[0]) and last != DAY_SECONDS - first
        side, other = ("end", "start") if at_end else ("start", "end")
        self.table.source.assume(f"each time is read as an interval's {side}", f'stamp = "{other}"')
        return bool(at_end)

    def trace(self, clock: Clock) -> Trace:
        """The rows as a trace that has no values yet."""
        stamps, lines = self.stamps, self.table.lines
        if clock.at_end and (stamps.numbered_seconds or (stamps.clock >= DAY_SECONDS).any()):
            stamps = count_from_midnight(stamps, clock, lines)
        blank = np.broadcast_to(np.nan, len(lines))
        return Trace(stamps.wall, stamps.offset, self.seconds, blank, blank > 0, lines)


def read_timing(table: Table, columns: TimeColumns, day_first: bool | None = None) -> Timing:
    stamp, end, marks = columns.stamp, columns.end, columns.marks
    if halves := split_range(stamp[-1]):
        stamp, end, marks = (*stamp[:-1], halves[0]), halves[1], "start"
    stamps, rows = _closing_at_24(read_stamps(table, stamp, day_first)), len(table.lines)
    zone = table.source.stated.timezone or columns.zone
    if zone is None and (stamps.offset == NO_OFFSET).any():
        zone = _zone_beside(table, columns)
    if len(stamp) == 2 and marks == "end" and not any(map(_is_end, stamp)):
        # Hours that end their interval run from 1 to 24. These run from 0.
        from_zero = stamps.wall.min() % DAY_SECONDS == 0 and stamps.clock.max() < DAY_SECONDS
        marks = "start" if from_zero else marks
    if stamps.numbered_seconds:
        if marks is None:
            table.source.warn(
                f"{stamp[-1].heading!r} is taken to number the day's periods of "
                f"{stamps.numbered_seconds // 60} minutes from 1; if that is wrong, write times"
            )
        return Timing(table, stamps, np.broadcast_to(stamps.numbered_seconds, rows), "end", zone)
    marks = table.source.stated.stamp or marks
    if end is None or marks == "end" or not end.sample:
        return Timing(table, stamps, np.broadcast_to(0, rows), marks, zone)
    return Timing(table, stamps, _lengths(table, stamps, end, day_first), "start", zone)


def _zone_beside(table: Table, time: TimeColumns) -> tzinfo | None:
    """The zone that a title or a column of its own states for the table's times."""
    texts = [cell for row in table.title for cell in row]
    if column := table.find("time zone|tz|zeitzone|fuseau horaire"):
        texts += column.distinct()[1]
    # A time in a title has a zone of its own, and UTC+1 may or may not include summer time.
    stating = [text for text in texts if not re.search(r"\d:\d\d|[-+] ?\d|offset", text)]
    zones = {zone: text for text in stating if (zone := _zone_in(text))}
    if len(zones) == 1:
        ((zone, text),) = zones.items()
        table.source.assume(f"the times are read in {zone}, as {text[:60]!r} says", "timezone")
        return zone
    texts += [column.heading for column in table.columns if column not in time]
    if mention := next(filter(_ZONE_WORD.search, texts), None):
        table.source.assume(
            f"{mention[:60]!r} is ignored, and the times are read as local", "timezone"
        )
    return None


def _closing_at_24(stamps: Stamps) -> Stamps:
    """Where 00:00 always follows the last hour of its own date, it is that day's end."""
    day, clock = stamps.day, stamps.clock
    before = np.flatnonzero((clock[1:] == 0) & (clock[:-1] != 0))
    closes = (day[before] == day[before + 1]) & (clock[before] >= DAY_SECONDS - 3600)
    if not (0 < clock[0] <= 3600 and len(before) and closes.all()):
        return stamps
    return replace(stamps, clock=np.where(clock == 0, DAY_SECONDS, clock))


def _lengths(table: Table, starts: Stamps, end: Column, day_first: bool | None) -> Ints:
    if not holds_dates(end):
        return (read_clock(table, end).clock - starts.clock) % DAY_SECONDS
    ends = read_stamps(table, (end,), day_first)
    both_offsets = (starts.offset != NO_OFFSET) & (ends.offset != NO_OFFSET)
    shift: Ints = np.where(both_offsets, ends.offset - starts.offset, 0)
    return ends.wall - starts.wall - shift


def holds_dates(column: Column) -> bool:
    texts = column.sample[:30]
    if 2 * sum(map(is_date, texts)) > len(texts):
        return True
    named = TIME_HEADING.search(_words(column)) or matches(f"{_START}|{_END}", column.heading)
    return bool(named and texts) and all(date_seconds(text, True) is not None for text in texts)


def _holds_clocks(column: Column) -> bool:
    texts = column.sample[:30]
    if texts and all(re.match(r"\d\d?:\d\d", text) for text in texts):
        return True
    named = matches(rf"({_HOUR}|time|zeit|uhrzeit)(ending|number|no|ofday)?", column.heading)
    return bool(named and texts) and all(re.fullmatch(r"[\d.,h]+", text) for text in texts)


def _is_end(column: Column) -> bool:
    return bool(_END_WORD.search(_words(column))) and not _START_WORD.search(_words(column))


def _words(column: Column) -> str:
    return spaced(unaccented(column.heading))


def has_clock(column: Column) -> bool:
    """Whether a column of dates has a time of day other than midnight."""
    return any(re.search(r"[1-9]\d?:|:[1-9]", text) for text in column.sample)


def _fitness(column: Column) -> tuple[bool, bool, int]:
    """A start before an end, and a stamp with an offset or in UTC before one without."""
    has_offset = re.search(r":\d\d(\.\d+)?(Z|[-+]\d\d:?\d\d)$", column.sample[0]) is not None
    return (
        not _is_end(column),
        has_offset or _zone_in(column.heading) is UTC,
        len(set(column.sample)),
    )
