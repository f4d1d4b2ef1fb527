"""The layout of a table of no known format, from its settings, its headings and its cells."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import accumulate

from commonwatt.inputs.meters import vocabulary
from commonwatt.inputs.meters.channel import Meaning, is_power
from commonwatt.inputs.meters.day_rows import is_period, numbered_periods
from commonwatt.inputs.meters.flows import grid_flows, refuse_twins
from commonwatt.inputs.meters.layout import Layout, Value
from commonwatt.inputs.meters.profile import Profile
from commonwatt.inputs.settings.sources import Direction, MeterSettings
from commonwatt.inputs.tables.numbers import holds_numbers
from commonwatt.inputs.tables.table import Column, Table
from commonwatt.inputs.tables.time_columns import TimeColumns, find_time_columns
from commonwatt.inputs.tables.words import listed, matches, squash, unit_in

ANY_TABLE = Profile("table", cumulative=None, day_first=None, decimal=None)
_METER_HEADINGS = (
    "(member|household|participant|mitglied|teilnehmer|haushalt) (id|name|number|no)?",
    "ean (code)?|nmi|mprn|mpan|cups|pod|prm|zahlpunkt (nummer)?|metering point (id)?",
    "(meter|customer|house|home|user|site|account|client|kunde|zahler) (id|name|number|no|nr)?",
    "name|id",
)
_QUALITY_HEADING = "(data|row)? (quality|qualitat|status|flag)|(is)? estimated"


def infer_layout(table: Table, entry: MeterSettings) -> Layout:
    table = _with_group_names(table)
    time = find_time_columns(table)
    stated = _stated_values(table, entry)
    free = [column for column in table.columns if column not in time and column not in stated]
    two_ways = {"import", "export"} <= {vocabulary.direction_in(c.heading) for c in table.columns}
    unit = _take(free, lambda column: _all_cells(column, _is_unit))
    label = _take(free, lambda column: _all_cells(column, vocabulary.direction_in))
    quality = _take(free, lambda column: matches(_QUALITY_HEADING, column.heading))
    meter = _meter_column(table, entry, free, time)
    free = [column for column in free if column is not meter]
    if two_ways or entry.import_column or entry.export_column:
        label = None

    periods = [] if stated else _period_columns(free, time)
    if periods:
        values = {column: Meaning(unit=unit_in(column.heading)) for column in periods}
    else:
        values = stated or _found_values(table, free, one_meter=meter is not None)
    shared_unit = unit_in(" ".join(cell for row in table.title for cell in row))
    measured = tuple(
        Value(column, replace(meaning, unit=meaning.unit or shared_unit), quality)
        for column, meaning in values.items()
    )
    profile = replace(ANY_TABLE, day_rows=bool(periods), alternates=label is not None)
    return Layout(table, profile, time, measured, meter, label, unit)


def _with_group_names(table: Table) -> Table:
    """Where headings repeat, the row above may name each group of them once."""
    counts = Counter(column.heading for column in table.columns if column.heading)
    if not table.title or sum(map(bool, table.title[-1])) < 2:
        return table
    groups: Iterable[str] = accumulate(table.title[-1], lambda last, name: name or last)
    columns = tuple(
        replace(column, heading=f"{group} {column.heading}")
        if counts[column.heading] > 1 and not is_period(column.heading)
        else column
        for group, column in zip(groups, table.columns, strict=True)
    )
    return replace(table, columns=columns)


def _take(free: list[Column], fits: Callable[[Column], bool]) -> Column | None:
    found = next(filter(fits, free), None)
    if found is not None:
        free.remove(found)
    return found


def _all_cells(column: Column, fits: Callable[[str], object]) -> bool:
    is_meter = matches("|".join(_METER_HEADINGS), column.heading)
    return bool(column.sample) and not is_meter and all(map(fits, set(column.sample)))


def _is_unit(text: str) -> bool:
    return matches("[km]? (wh?|varh?)", text)


def _meter_column(
    table: Table, entry: MeterSettings, free: list[Column], time: TimeColumns
) -> Column | None:
    if entry.member_column is not None:
        return table.named(entry.member_column, "member_column")
    for pattern in _METER_HEADINGS:
        for column in free:
            if matches(pattern, column.heading) and not _counts_or_measures(column):
                return column
    rows = len(table.lines)
    texts = [
        column
        for column in free
        if column.sample
        and not (
            holds_numbers(column)
            or _promises_values(column)
            or vocabulary.is_other_quantity(column.heading)
        )
    ]
    varied = [column for column in texts if len(column.cells.unique()) > 1]
    if varied and len(time.stamp) == 1 and 1.5 * len(time.stamp[0].cells.unique()) <= rows:
        table.source.assume(f"{varied[0].heading!r} is read as the member", "member_column")
        return varied[0]
    if varied:
        table.source.assume(f"{varied[0].heading!r} is not read as the member", "member_column")
    return None


def _counts_or_measures(column: Column) -> bool:
    """A fraction is a value, and a bare id that differs in every row numbers the rows."""
    if not holds_numbers(column):
        return False
    whole = all(text.isdecimal() or "e+" in text.lower() for text in column.sample)
    return not whole or (
        matches("id", column.heading) and len(column.cells.unique()) == len(column.cells)
    )


def _period_columns(free: list[Column], time: TimeColumns) -> list[Column]:
    clocks = [column for column in free if is_period(column.heading)]
    if len(clocks) > 1:
        return clocks
    only_days = len(time.stamp) == 1 and not any(
        ":" in text.replace("00:00:00", "").replace("00:00", "") for text in time.stamp[0].sample
    )
    numbered = numbered_periods([column.heading for column in free]) if only_days else []
    return [column for column in free if column.heading in numbered]


def _stated_values(table: Table, entry: MeterSettings) -> dict[Column, Meaning]:
    sides: dict[Direction, tuple[str, ...]] = {
        "import": entry.import_column,
        "export": entry.export_column,
    }
    values = {}
    for direction, headings in sides.items():
        for heading in headings:
            column = table.named(heading, f"{direction}_column")
            register = squash(heading) if len(headings) > 1 else ""
            values[column] = Meaning(direction, register, unit=unit_in(column.heading))
    columns = [table.named(heading, "value_column") for heading in entry.value_column]
    return values or _column_for_each_member(columns)


def _found_values(table: Table, free: list[Column], one_meter: bool) -> dict[Column, Meaning]:
    """Columns that name a direction are preferred, then those that name a unit."""
    numeric = dict.fromkeys(column for column in free if column.heading and holds_numbers(column))
    usable = [
        column
        for column in free
        if (column in numeric or _promises_values(column))
        and not vocabulary.is_other_quantity(column.heading)
    ]
    headings = {column: column.heading for column in usable}
    values = grid_flows(
        table.source, headings, one_meter, table.source.setting("import_column and export_column")
    )
    values = values or _without_direction(table, usable, one_meter)
    if unread := [column.heading for column in numeric if column not in values]:
        keys = "import_column and export_column, or value_column"
        table.source.assume(f"the numbers under {listed(unread)} are left out", keys)
    members = dict.fromkeys(meaning.meter for meaning in values.values())
    if len(members) > 1:
        if blank := [c.heading for c in free if c.heading and not c.sample and c not in values]:
            table.source.warn(f"there is nothing under {listed(blank)}: left out")
        table.source.assume(
            f"its columns are read as the members {listed(members)}", "value_column"
        )
    return values


def _promises_values(column: Column) -> bool:
    """Such a column is read whatever it holds, so that a cell that is not a number is refused."""
    return bool(unit_in(column.heading) or vocabulary.direction_in(column.heading))


def _without_direction(
    table: Table, columns: list[Column], one_meter: bool
) -> dict[Column, Meaning]:
    columns = [column for column in columns if not vocabulary.is_sum(column.heading)] or columns
    columns = [column for column in columns if unit_in(column.heading)] or columns
    found = vocabulary.meanings({column: column.heading for column in columns})
    with_energy = {meaning.meter for meaning in found.values() if not is_power(meaning.unit)}
    columns = [c for c, m in found.items() if not (is_power(m.unit) and m.meter in with_energy)]
    if not columns or (one_meter and len(columns) > 1):
        raise table.source.error(
            f"{'several columns' if columns else 'no column'} could hold the energy: "
            f"{table.source.setting('import_column and export_column, or value_column')}, "
            f"from {table.headings}"
        )
    values = _column_for_each_member(columns)
    refuse_twins(
        table.source, values, {c: c.heading for c in values}, table.source.setting("value_column")
    )
    return values


def _column_for_each_member(columns: list[Column]) -> dict[Column, Meaning]:
    return {
        column: Meaning(
            vocabulary.direction_in(column.heading),
            meter=vocabulary.without_unit(column.heading) if len(columns) > 1 else "",
            unit=unit_in(column.heading),
        )
        for column in columns
    }
