"""A table with a layout, read into channels."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow.compute as pc

from commonwatt.inputs.meters import vocabulary
from commonwatt.inputs.meters.any_table import ANY_TABLE
from commonwatt.inputs.meters.channel import Channel, Meaning, Origin, to_channel
from commonwatt.inputs.meters.day_rows import unfold
from commonwatt.inputs.meters.labels import estimated_rows, row_groups
from commonwatt.inputs.meters.layout import Layout
from commonwatt.inputs.meters.profiles import PLAIN
from commonwatt.inputs.meters.registers import REGISTER_LEVEL_KWH, register_likeness
from commonwatt.inputs.settings.sources import MeterSettings
from commonwatt.inputs.tables.numbers import read_numbers
from commonwatt.inputs.tables.steps import DEFAULT_SECONDS, LONGEST_SECONDS
from commonwatt.inputs.tables.table import Column, as_mask
from commonwatt.inputs.tables.time_columns import Timing, read_timing
from commonwatt.inputs.tables.trace import Clock, Trace
from commonwatt.inputs.tables.words import matches
from commonwatt.model.units import Floats, Ints

_Groups = list[tuple[Meaning, Ints]]


def read_table(
    layout: Layout, entry: MeterSettings, zone: tzinfo, slot_seconds: int | None
) -> list[Channel]:
    """`zone` and `slot_seconds` are the community's."""
    table, profile = layout.table, layout.profile
    timing = read_timing(table, layout.time, profile.day_first)
    groups = list(row_groups(layout))
    values = _read_values(layout, entry)
    if profile.no_flow:
        values = _with_zeros(layout, profile.no_flow, timing, values)
    cumulative = entry.cumulative if entry.cumulative is not None else profile.cumulative
    if cumulative is None:
        cumulative = not profile.day_rows and _are_registers(layout, timing, groups, values)
    portal_zone = ZoneInfo(profile.zone) if profile.zone else zone
    clock = Clock(
        table.source,
        entry.timezone or layout.time.zone or portal_zone,
        at_end=not profile.day_rows and (timing.marks == "end" if cumulative else timing.at_end()),
        usual_seconds=_usual_seconds(layout, timing, slot_seconds),
        step_changes=profile.step_changes,
        sums_repeats=profile.sums_repeats,
    )
    origin = Origin(table.source, entry, profile.name, cumulative, profile.alternates)
    traces = _day_traces if profile.day_rows else _column_traces
    channels = [
        channel
        for meaning, trace in traces(layout, timing.trace(clock), groups, values, clock)
        if (channel := to_channel(origin, meaning, trace, clock))
    ]
    if profile.name == ANY_TABLE.name:
        for channel in channels:
            _refuse_mixed_meters(channel)
    return _held_to_the_end(channels) if profile.holds and cumulative else channels


def _read_values(layout: Layout, entry: MeterSettings) -> Floats:
    columns = [value.column for value in layout.values]
    if layout.substitute is not None:
        columns = _with_substitutes(columns, layout.substitute)
    unit = entry.unit or layout.values[0].meaning.unit
    return read_numbers(layout.table, columns, layout.profile.decimal, whole=unit in ("W", "Wh"))


def _with_substitutes(columns: list[Column], substitute: Column) -> list[Column]:
    """A row has one substitute. Where two of its values are blank, nothing tells whose it is."""
    used = [column for column in columns if column.sample] or columns
    blanks = np.array([as_mask(pc.equal(c.cells, "")) & (c in used) for c in columns])
    given = as_mask(pc.match_substring_regex(substitute.cells, r"^\d")) & (blanks.sum(axis=0) == 1)
    return [
        Column(column.heading, pc.if_else(blank & given, substitute.cells, column.cells))
        for column, blank in zip(columns, blanks, strict=True)
    ]


def _with_zeros(layout: Layout, no_flow: str, timing: Timing, values: Floats) -> Floats:
    quality, wall, blank = layout.values[0].quality, timing.stamps.wall, np.isnan(values[0])
    if quality is None or not blank.any():
        return values
    codes, texts = quality.distinct()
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


def _joined(column: Meaning, rows: Meaning) -> Meaning:
    return Meaning(
        rows.direction or column.direction,
        rows.register or column.register,
        rows.meter or column.meter,
        rows.unit or column.unit,
        column.part if rows.part == "flow" else rows.part,
    )


def _column_traces(
    layout: Layout, times: Trace, groups: _Groups, values: Floats, clock: Clock
) -> Iterator[tuple[Meaning, Trace]]:
    for value, numbers in zip(layout.values, values, strict=True):
        trace = replace(times, values=numbers, estimated=estimated_rows(layout, value))
        for meaning, rows in groups:
            yield _joined(value.meaning, meaning), trace.take(rows)


def _day_traces(
    layout: Layout, times: Trace, groups: _Groups, values: Floats, clock: Clock
) -> Iterator[tuple[Meaning, Trace]]:
    first = layout.values[0]
    days = replace(times, estimated=estimated_rows(layout, first))
    headings = [value.column.heading for value in layout.values]
    marks = clock.source.stated.stamp or layout.time.marks
    for meaning, rows in groups:
        trace = unfold(days.take(rows), values[:, rows].T, headings, clock, marks)
        yield _joined(first.meaning, meaning), trace


def _are_registers(layout: Layout, timing: Timing, groups: _Groups, values: Floats) -> bool:
    source, is_plain = layout.table.source, layout.profile is PLAIN
    if all(vocabulary.CUMULATIVE.search(value.column.heading) for value in layout.values):
        return True
    if is_plain and not (values >= REGISTER_LEVEL_KWH).any():
        return False
    looks = set()
    for meaning, rows in groups:
        in_order = rows[
            np.argsort(timing.stamps.day[rows] + timing.stamps.clock[rows], kind="stable")
        ]
        for value, numbers in zip(layout.values, values[:, in_order], strict=True):
            looks.add(register_likeness(numbers, _joined(value.meaning, meaning).unit))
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
