"""A table with a layout, read into channels."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import tzinfo
from functools import cache
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow.compute as pc

from commonwatt.inputs.meters.channel import Channel, Meaning, Origin, to_channel
from commonwatt.inputs.meters.day_rows import unfold
from commonwatt.inputs.meters.labels import estimated_rows, meters_of
from commonwatt.inputs.meters.layout import Layout, Value
from commonwatt.inputs.meters.meter import grouped
from commonwatt.inputs.meters.profile import ANY_TABLE
from commonwatt.inputs.meters.profiles import PLAIN
from commonwatt.inputs.meters.registers import REGISTER_LEVEL_KWH, register_likeness
from commonwatt.inputs.settings.sources import MeterSettings
from commonwatt.inputs.tables.advice import Choice
from commonwatt.inputs.tables.numbers import read_numbers
from commonwatt.inputs.tables.steps import DEFAULT_SECONDS, LONGEST_SECONDS
from commonwatt.inputs.tables.table import Column, as_mask
from commonwatt.inputs.tables.time_columns import Timing
from commonwatt.inputs.tables.trace import Clock, Trace
from commonwatt.inputs.tables.words import matches
from commonwatt.model.units import Floats, Ints

_Series = list[tuple[Meaning, list[Value], Ints]]
"""Of each meter's series: its meaning, its column or its day's periods, and its rows."""


def read_table(
    layout: Layout, entry: MeterSettings, zone: tzinfo, slot_seconds: int | None
) -> list[Channel]:
    """`zone` and `slot_seconds` are the community's."""
    table, profile, timing = layout.table, layout.profile, layout.timing
    if not layout.values:
        return []
    series, numbers = _series(layout), _read_numbers(layout, entry)
    cumulative = entry.cumulative if entry.cumulative is not None else profile.cumulative
    if cumulative is None:
        cumulative = _are_registers(layout, series, numbers)
    portal_zone = ZoneInfo(profile.zone) if profile.zone else zone
    clock = Clock(
        table.source,
        timing.zone or portal_zone,
        at_end=not profile.day_rows and (timing.marks == "end" if cumulative else timing.at_end()),
        usual_seconds=_usual_seconds(layout, timing, slot_seconds),
        step_changes=profile.step_changes,
        sums_repeats=profile.sums_repeats,
    )
    origin = Origin(table.source, entry, profile.name, cumulative, profile.alternates)
    channels = [
        channel
        for meaning, trace in _traces(layout, series, numbers, clock)
        if (channel := to_channel(origin, meaning, trace, clock))
    ]
    if profile.name == ANY_TABLE.name:
        for channel in channels:
            _refuse_mixed_meters(channel)
    return _held_to_the_end(channels) if profile.holds and cumulative else channels


def _series(layout: Layout) -> _Series:
    meter_codes, meters = meters_of(layout.table, layout.meter, layout.profile.meter_digits)
    kinds = len(layout.labels.cells)
    keys = np.broadcast_to(meter_codes * kinds + layout.labels.codes, len(layout.table.lines))
    order = np.argsort(keys, kind="stable")
    by_label = grouped(layout.values, lambda value: value.label)
    series = []
    for rows in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
        meter, label = divmod(int(keys[rows[0]]), kinds)
        values = by_label.get(label, [])
        for own in [values] if layout.profile.day_rows and values else [[one] for one in values]:
            meaning = own[0].meaning
            series.append((replace(meaning, meter=meters[meter] or meaning.meter), own, rows))
    return series


def _read_numbers(layout: Layout, entry: MeterSettings) -> dict[Column, Floats]:
    """By row. A row that is not read may hold anything."""
    columns = read = list(dict.fromkeys(value.column for value in layout.values))
    if layout.substitute is not None:
        flows = {value.column for value in layout.values if value.meaning.part == "flow"}
        filled = iter(_with_substitutes([c for c in columns if c in flows], layout.substitute))
        read = [next(filled) if column in flows else column for column in columns]
    labels = {value.label for value in layout.values}
    if len(labels) < len(layout.labels.cells):
        wanted = np.isin(layout.labels.codes, list(labels))
        read = [replace(column, cells=pc.if_else(wanted, column.cells, "")) for column in read]
    unit = entry.unit or layout.values[0].meaning.unit
    numbers = read_numbers(layout.table, read, layout.profile.decimal, whole=unit in ("W", "Wh"))
    if layout.profile.no_flow:
        numbers = _with_zeros(layout, layout.profile.no_flow, numbers)
    return dict(zip(columns, numbers, strict=True))


def _with_substitutes(columns: list[Column], substitute: Column) -> list[Column]:
    """A row has one substitute. Where two of its values are blank, nothing tells whose it is."""
    used = [column for column in columns if column.sample] or columns
    blanks = np.array([as_mask(pc.equal(c.cells, "")) & (c in used) for c in columns])
    given = as_mask(pc.match_substring_regex(substitute.cells, r"^\d")) & (blanks.sum(axis=0) == 1)
    return [
        Column(column.heading, pc.if_else(blank & given, substitute.cells, column.cells))
        for column, blank in zip(columns, blanks, strict=True)
    ]


def _with_zeros(layout: Layout, no_flow: str, values: Floats) -> Floats:
    quality, wall, blank = layout.values[0].quality, layout.timing.stamps.wall, np.isnan(values[0])
    if not quality or not blank.any():
        return values
    codes, texts = quality[0].distinct()
    says_none = np.array([matches(no_flow, text) for text in texts])[codes]
    return np.where(blank & says_none & np.isin(wall, wall[~blank]), 0, values)


def _usual_seconds(layout: Layout, timing: Timing, slot_seconds: int | None) -> int | None:
    if layout.profile.step_minutes:
        return layout.profile.step_minutes * 60
    wall = timing.stamps.wall
    finest = int(np.gcd.reduce(wall - wall[0]))
    if layout.profile is PLAIN and not 0 < finest <= LONGEST_SECONDS:
        # However far apart its rows are, each is a slot.
        if slot_seconds is None:
            layout.table.source.assume("each row is taken to cover 15 minutes", "interval_minutes")
        return slot_seconds or DEFAULT_SECONDS
    if layout.profile is PLAIN and slot_seconds and finest % slot_seconds == 0:
        return slot_seconds
    return finest if 300 <= finest <= LONGEST_SECONDS else None


def _traces(
    layout: Layout, series: _Series, numbers: dict[Column, Floats], clock: Clock
) -> Iterator[tuple[Meaning, Trace]]:
    times, marked = layout.timing.trace(clock), cache(estimated_rows)
    for meaning, values, rows in series:
        trace, first = times.take(rows), values[0]
        for quality in first.quality:
            trace = replace(trace, estimated=trace.estimated | marked(quality, first.column)[rows])
        if layout.profile.day_rows:
            by_period = np.array([numbers[value.column][rows] for value in values]).T
            headings = [value.column.heading for value in values]
            marks = clock.source.stated.stamp or (
                layout.timing.marks if layout.profile.time else None
            )
            trace = unfold(trace, by_period, headings, clock, marks)
        else:
            trace = replace(trace, values=numbers[first.column][rows])
        if layout.profile.negative_import and meaning.direction == "import":
            trace = replace(trace, values=np.abs(trace.values))
        yield meaning, trace


def _are_registers(layout: Layout, series: _Series, numbers: dict[Column, Floats]) -> bool:
    source, is_plain = layout.table.source, layout.profile is PLAIN
    if is_plain and not any((own >= REGISTER_LEVEL_KWH).any() for own in numbers.values()):
        return False
    looks, wall = set(), layout.timing.stamps.wall
    for meaning, (value,), rows in series:
        in_order = rows[np.argsort(wall[rows], kind="stable")]
        looks.add(register_likeness(numbers[value.column][in_order], meaning.unit))
    if "clear" in looks and not is_plain:
        source.assume("its values rise like a register's, and are read so", "cumulative = false")
        return True
    if "clear" in looks or ("faint" in looks and not is_plain):
        source.assume(
            "its values keep rising, but are read as each interval's", "cumulative = true"
        )
    return False


def _refuse_mixed_meters(channel: Channel) -> None:
    """A few conflicts are corrections. Many are several meters that were not told apart."""
    order = np.argsort(channel.starts, kind="stable")
    clashes = (np.diff(channel.starts[order]) == 0) & (
        np.abs(np.diff(channel.energy_wh[order])) > 0
    )
    if clashes.sum() > max(1, 0.4 * len(order)):
        source = channel.origin.source
        raise source.error(
            f"most times have several values: {source.setting('member_column')}, or add a column "
            "that tells the members, or import and export, apart",
            channel.lines[order[clashes.argmax() + 1]],
            member_column=Choice(
                "the column that tells rows of one time apart; or set rows or labels"
            ),
        )


def _held_to_the_end(channels: list[Channel]) -> list[Channel]:
    """A register that has not changed since its last row stands there until the file ends."""
    end = max((int(channel.ends.max()) for channel in channels), default=0)
    held = []
    for channel in channels:
        rows = np.append(np.arange(len(channel.ends)), channel.ends.argmax())
        times = np.append(channel.ends, end)
        arrays = (channel.energy_wh[rows], channel.estimated[rows], channel.lines[rows])
        held.append(Channel(channel.origin, channel.meaning, times, times, *arrays))
    return held
