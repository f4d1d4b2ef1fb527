"""Which of a table's columns hold what."""

import re
from dataclasses import dataclass, replace

from commonwatt.inputs.meters.channel import Meaning
from commonwatt.inputs.meters.day_rows import is_period
from commonwatt.inputs.meters.profile import Profile
from commonwatt.inputs.tables.table import Column, Table
from commonwatt.inputs.tables.time_columns import TimeColumns
from commonwatt.inputs.tables.words import matches, unit_in


@dataclass(frozen=True)
class Value:
    column: Column
    meaning: Meaning
    """A row's meter, label and unit overrule it."""
    quality: Column | None = None


@dataclass(frozen=True)
class Layout:
    table: Table
    profile: Profile
    time: TimeColumns
    values: tuple[Value, ...]
    meter: Column | None = None
    label: Column | None = None
    unit: Column | None = None
    substitute: Column | None = None


def layout_of(table: Table, profile: Profile) -> Layout:
    """The layout of a table whose header fits a profile."""

    def find(pattern: str | None) -> Column | None:
        return None if pattern is None else table.find_or_title(pattern)

    stamp = tuple(filter(None, map(table.find, profile.time)))
    substitute = find(profile.substitute)
    quality = find(profile.quality) or substitute
    values = tuple(
        Value(column, meaning, quality)
        for column in table.columns
        if column not in stamp and (meaning := _meaning_of(column.heading, profile))
    )
    time = TimeColumns(stamp, profile.stamp, find(profile.end))
    meter, label, unit = map(find, (profile.meter, profile.label, profile.unit_column))
    return Layout(table, profile, time, values, meter, label, unit, substitute)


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
