"""The layout of a table of no known format, from its settings, its headings and its cells."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace

from commonwatt.inputs.meters import vocabulary
from commonwatt.inputs.meters.channel import Meaning, is_power
from commonwatt.inputs.meters.day_rows import is_period, numbered_periods
from commonwatt.inputs.meters.layout import Layout, Value
from commonwatt.inputs.meters.profile import Profile
from commonwatt.inputs.settings.sources import MeterSettings
from commonwatt.inputs.tables.numbers import holds_numbers
from commonwatt.inputs.tables.table import Column, Table
from commonwatt.inputs.tables.time_columns import TimeColumns, find_time_columns
from commonwatt.inputs.tables.words import listed, matches, squash, unit_in

_TABLE = Profile("table", cumulative=None, day_first=None, decimal=None)
_METER_HEADINGS = (
    "(member|household|participant|mitglied|teilnehmer|haushalt) (id|name|number|no)?",
    "ean (code)?|nmi|mprn|mpan|cups|pod|prm|zahlpunkt (nummer)?|metering point (id)?",
    "(meter|customer|house|home|user|site|account|client|kunde|zahler) (id|name|number|no|nr)?",
    "name|id",
)
_QUALITY_HEADING = "(data|row)? (quality|qualitat|status|flag)|(is)? estimated"


def infer_layout(table: Table, entry: MeterSettings) -> Layout:
    time = find_time_columns(table)
    stated = {table.named(heading, "the column's key") for heading in entry.value_headings}
    free = [column for column in table.columns if column not in time and column not in stated]
    unit = _take(free, lambda column: _all_cells(column, _is_unit))
    label = _take(free, lambda column: _all_cells(column, _is_direction))
    quality = _take(free, lambda column: matches(_QUALITY_HEADING, column.heading))
    meter = _meter_column(table, entry, free, time)
    free = [column for column in free if column is not meter]

    periods = [] if stated else _period_columns(free, time)
    if periods:
        values = {column: Meaning(unit=unit_in(column.heading)) for column in periods}
    elif stated:
        values = _stated_values(table, entry)
    else:
        values = _found_values(table, free, one_meter=meter is not None)
    shared_unit = unit_in(" ".join(cell for row in table.title for cell in row))
    measured = tuple(
        Value(column, replace(meaning, unit=meaning.unit or shared_unit), quality)
        for column, meaning in values.items()
    )
    profile = replace(_TABLE, day_rows=bool(periods))
    return Layout(table, profile, time, measured, meter, label, unit)


def _take(free: list[Column], fits: Callable[[Column], bool]) -> Column | None:
    found = next(filter(fits, free), None)
    if found is not None:
        free.remove(found)
    return found


def _all_cells(column: Column, fits: Callable[[str], bool]) -> bool:
    is_meter = matches("|".join(_METER_HEADINGS), column.heading)
    return bool(column.sample) and not is_meter and all(map(fits, set(column.sample)))


def _is_unit(text: str) -> bool:
    return matches("[km]? (wh?|varh?)", text)


def _is_direction(text: str) -> bool:
    return vocabulary.direction_in(text) is not None or matches("in|out", text)


def _meter_column(
    table: Table, entry: MeterSettings, free: list[Column], time: TimeColumns
) -> Column | None:
    if entry.member_column is not None:
        return table.named(entry.member_column, "member_column")
    rows = len(table.lines)
    for pattern in _METER_HEADINGS:
        for column in free:
            # An id that differs in every row numbers the rows, and a fraction is a value.
            if matches(pattern, column.heading) and not _counts_or_measures(column, rows):
                return column
    texts = [column for column in free if column.sample and not holds_numbers(column)]
    stamps = time.stamp[0].cells if len(time.stamp) == 1 else None
    if stamps is not None and 1.5 * len(stamps.unique()) <= rows:
        for column in texts:
            if len(column.cells.unique()) > 1:
                table.source.assume(f"{column.heading!r} is read as the member", "member_column")
                return column
    return None


def _counts_or_measures(column: Column, rows: int) -> bool:
    if not holds_numbers(column):
        return False
    whole = all(text.isdecimal() or "e+" in text.lower() for text in column.sample)
    return not whole or (rows > 1 and len(column.cells.unique()) > rows / 2)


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
    values = {}
    for direction, headings in (("import", entry.import_column), ("export", entry.export_column)):
        for heading in headings:
            column = table.named(heading, f"{direction}_column")
            register = squash(heading) if len(headings) > 1 else ""
            way = "import" if direction == "import" else "export"
            values[column] = Meaning(way, register, unit=unit_in(column.heading))
    columns = [table.named(heading, "value_column") for heading in entry.value_column]
    return values or _column_for_each_member(columns)


def _found_values(table: Table, free: list[Column], one_meter: bool) -> dict[Column, Meaning]:
    """Columns that name a direction are preferred, then those that name a unit."""
    directed = [column for column in free if vocabulary.direction_in(column.heading)]
    numeric = [column for column in free if column.heading and holds_numbers(column)]
    usable = [
        column
        for column in free
        if (column in numeric or (column in directed and not column.sample))
        and not vocabulary.is_other_quantity(column.heading)
    ]
    if any(column in directed for column in usable):
        values = _by_direction(table, [c for c in usable if c in directed], one_meter)
    else:
        values = _without_direction(table, usable or _lone(free), one_meter)
    if unread := [column.heading for column in numeric if column not in values]:
        keys = "import_column and export_column, or value_column"
        table.source.assume(f"the numbers under {listed(unread)} are left out", keys)
    members = dict.fromkeys(meaning.meter for meaning in values.values())
    if len(members) > 1:
        table.source.assume(
            f"its columns are read as the members {listed(members)}", "value_column"
        )
    return values


def _lone(free: list[Column]) -> list[Column]:
    """A column with a unit holds values, so that a cell that is no number is named as such."""
    return [column for column in free if unit_in(column.heading)]


def _by_direction(table: Table, columns: list[Column], one_meter: bool) -> dict[Column, Meaning]:
    values = vocabulary.meanings({column: column.heading for column in columns})
    if one_meter:
        values = {column: replace(meaning, meter="") for column, meaning in values.items()}

    def rank(column: Column) -> tuple[bool, bool, bool]:
        """The grid's flow before a load, energy before power, and a sum before its tariffs."""
        meaning = values[column]
        at_the_grid = vocabulary.is_at_the_grid(column.heading)
        return at_the_grid, not is_power(meaning.unit), not meaning.register

    best: dict[tuple[str, str | None], tuple[bool, bool, bool]] = {}
    for column, meaning in values.items():
        flow = meaning.meter, meaning.direction
        best[flow] = max(best.get(flow, rank(column)), rank(column))
    kept = {c: m for c, m in values.items() if rank(c) == best[m.meter, m.direction]}
    _refuse_twins(table, kept, "import_column and export_column")
    for column, meaning in kept.items():
        if meaning.direction == "export" and not vocabulary.is_at_the_grid(column.heading):
            table.source.assume("generation is read as export to the grid", "export_column")
    return kept


def _without_direction(
    table: Table, columns: list[Column], one_meter: bool
) -> dict[Column, Meaning]:
    columns = [column for column in columns if not vocabulary.is_sum(column.heading)] or columns
    energy = [c for c in columns if unit_in(c.heading) and not is_power(unit_in(c.heading))]
    columns = energy or [column for column in columns if unit_in(column.heading)] or columns
    if not columns or (one_meter and len(columns) > 1):
        raise table.source.error(
            f"{'several columns' if columns else 'no column'} could hold the energy: "
            f"{table.source.setting('import_column and export_column, or value_column')}, "
            f"from {table.headings}"
        )
    values = _column_for_each_member(columns)
    _refuse_twins(table, values, "value_column")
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


def _refuse_twins(table: Table, values: dict[Column, Meaning], keys: str) -> None:
    counts = Counter(replace(meaning, unit=None) for meaning in values.values())
    twins = [c.heading for c, meaning in values.items() if counts[replace(meaning, unit=None)] > 1]
    if twins:
        raise table.source.error(
            f"the columns {listed(twins)} seem to hold the same thing: give each a heading of its "
            f"own, such as ana_import_kwh, or {table.source.setting(keys)}"
        )
