"""Which of a table's columns and rows hold what."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from commonwatt.inputs.meters import lexicon
from commonwatt.inputs.meters.channel import Meaning
from commonwatt.inputs.meters.day_rows import is_period
from commonwatt.inputs.meters.labels import NO_LABELS, Labels, labels_of, quality_columns
from commonwatt.inputs.meters.profile import Profile
from commonwatt.inputs.meters.vocabulary import name_in, point_in
from commonwatt.inputs.tables.advice import Choice
from commonwatt.inputs.tables.numbers import holds_numbers
from commonwatt.inputs.tables.table import Column, Table
from commonwatt.inputs.tables.time_columns import TimeColumns, Timing, read_timing
from commonwatt.inputs.tables.words import listed, matches, unit_in


@dataclass(frozen=True)
class Value:
    """A column, in the rows of one label."""

    column: Column
    meaning: Meaning
    """A row's meter overrules its meter."""
    quality: tuple[Column, ...] = ()
    label: int = 0


@dataclass(frozen=True)
class Layout:
    profile: Profile
    timing: Timing
    values: tuple[Value, ...]
    labels: Labels = NO_LABELS
    meter: Column | None = None
    substitute: Column | None = None
    holders: Mapping[str, str] = field(default_factory=dict)
    """The name that the file gives each meter's holder, if it does."""

    @property
    def table(self) -> Table:
        return self.timing.table


def time_of(table: Table, profile: Profile) -> TimeColumns:
    stamp = tuple(filter(None, map(table.find, profile.time)))
    return TimeColumns(stamp, profile.stamp, _find(table, profile.end))


def layout_of(table: Table, profile: Profile) -> Layout:
    """The layout of a table whose header fits a profile."""
    time = time_of(table, profile)
    meter, label, unit = (
        _find(table, p) for p in (profile.meter, profile.label, profile.unit_column)
    )
    free = [c for c in table.columns if c not in time and c not in (meter, label, unit)]
    substitute = table.find(lexicon.SUBSTITUTE)
    stated = _find(table, profile.quality)
    marks = [stated] if stated else quality_columns(free)[:1]
    quality = tuple(filter(None, (*marks, substitute)))
    columns = {c: meaning for c in free if (meaning := _meaning_of(c.heading, profile))}
    labels = labels_of(table, [label] if label else [], unit)
    of_rows = _row_meanings(table, profile, labels)
    values = tuple(
        Value(column, _joined(meaning, of_rows[code]), quality, code)
        for column, meaning in columns.items()
        for code in of_rows
    )
    unread = [c for c in free if c not in (*columns, *quality) and unit_in(c.heading)]
    _refuse_lost_direction(table, values, [c.heading for c in unread if holds_numbers(c)])
    _refuse_lost_direction(table, values, [text for text in labels.texts if name_in(text).place])
    _refuse_sections(table)
    timing = read_timing(table, time, profile.day_first)
    return Layout(profile, timing, values, labels, meter, substitute)


def _find(table: Table, pattern: str | None) -> Column | None:
    return None if pattern is None else table.find_or_title(pattern)


def _meaning_of(heading: str, profile: Profile) -> Meaning | None:
    if profile.day_rows or profile.value:
        is_value = matches(profile.value, heading) if profile.value else is_period(heading)
        meaning = Meaning() if is_value else None
    else:
        meaning = profile.meaning_of(heading)
    if meaning is None:
        return None
    pattern = profile.meter_in_heading
    meter = re.search(pattern, heading, re.IGNORECASE) if pattern else None
    meter_id = meter[0] if meter else ""
    if meter_id.isalnum():
        meter_id = meter_id.upper()
    return replace(meaning, meter=meter_id, unit=unit_in(heading) or profile.unit)


def _row_meanings(table: Table, profile: Profile, labels: Labels) -> dict[int, Meaning]:
    """Of the labels that are read."""
    found, unread = {}, []
    for code, (text, unit) in enumerate(zip(labels.texts, labels.units, strict=True)):
        meaning = profile.meaning_of(text) if labels.columns else Meaning()
        if meaning is None:
            unread.append(text)
        elif unit != "other":
            found[code] = replace(meaning, unit=unit or unit_in(text))
    if unread and not found:
        raise table.source.error(
            f"it holds {listed(unread)}, but no electricity for each hour or finer: "
            "download the meter's interval data"
        )
    if unread:
        table.source.warn(f"the rows of {listed(unread)} are neither import nor export: left out")
    return found


def _joined(column: Meaning, rows: Meaning) -> Meaning:
    return replace(
        column,
        direction=rows.direction or column.direction,
        register=rows.register or column.register,
        unit=rows.unit or column.unit,
    )


def _refuse_lost_direction(table: Table, values: tuple[Value, ...], unread: list[str]) -> None:
    """A portal may rename a heading. While a direction is lacking, other energy could be it."""
    read = {v.meaning.direction or "import" for v in values if v.meaning.part == "flow"}
    for text in unread if len(read) == 1 else ():
        name = name_in(text)
        if name.direction not in read and name.part == "flow" and not name.is_other:
            raise table.source.error(
                f"{text!r} is energy that its format does not have, and would be left out: "
                f"{table.source.setting('import_column and export_column, or labels')}",
                import_column=Choice(f"of {table.headings}"),
                export_column=Choice("likewise; take this line out if there is no export"),
            )


def _refuse_sections(table: Table) -> None:
    title = " ".join(cell for row in table.title for cell in row)
    for line, note in table.notes:
        says_more = note not in title and (point_in(note) or name_in(note).place == "grid")
        if says_more and line < table.lines[-1]:
            raise table.source.error(
                f"{note[:60]!r} may open another meter's table: give each a file of its own", line
            )
