"""The report of Austria's EDA portal on an energy community: a header of labelled rows."""

from dataclasses import replace

from commonwatt.inputs.meters.channel import Meaning
from commonwatt.inputs.meters.labels import meter_id
from commonwatt.inputs.meters.layout import Layout, Value
from commonwatt.inputs.meters.profile import Profile
from commonwatt.inputs.tables.source import Source
from commonwatt.inputs.tables.table import Sheet
from commonwatt.inputs.tables.time_columns import TimeColumns, read_timing
from commonwatt.inputs.tables.words import listed, matches, unit_in

_EDA = Profile(
    "EDA community report",
    series={
        "gesamtverbrauch lt messung .*": Meaning("import"),
        "gesamte gemeinschaftliche erzeugung .*": Meaning("export"),
        "eigendeckung gemeinschaftliche erzeugung .*": Meaning("import", part="shared"),
        "gesamt uberschusserzeugung .*": Meaning("export", part="rest"),
        "erzeugung lt messung entsprechend .*": Meaning("export", part="offered"),
        "restuberschuss .*": Meaning("export", part="unused"),
    },
    zone="Europe/Vienna",
)


def eda_layout(source: Source, sheet: Sheet) -> Layout | None:
    """None if the sheet is not the report's data."""
    id_row, code_row = (_labelled(sheet, label) for label in ("metering point id", "meter code"))
    if id_row is None or code_row is None or id_row[0] == code_row[0]:
        return None
    header, time_place = code_row
    below = range(max(header, id_row[0]) + 1, len(sheet.head))
    first = next((row for row in below if sheet.head[row][time_place][:1].isdigit()), None)
    if first is None:
        return None
    table, ids = sheet.table(source, header, first), sheet.head[id_row[0]]
    points = [place for place, text in enumerate(ids) if not matches("|mm|total|meter.*", text)]
    name_row = _labelled(sheet, "name")
    values, holders = [], {}
    for place in points:
        column = table.columns[place]
        if meaning := _EDA.meaning_of(column.heading):
            meter = meter_id(source, ids[place], sheet.lines[id_row[0]])
            has_quality = place + 1 < len(ids) and matches("mm", ids[place + 1])
            quality = table.columns[place + 1 : place + 1 + has_quality]
            unit = unit_in(column.heading)
            values.append(Value(column, replace(meaning, meter=meter, unit=unit), quality))
            if name_row is not None:
                # The portal writes "null" for a part of the name that it lacks.
                words = sheet.head[name_row[0]][place].split()
                holders[meter] = " ".join(word for word in words if word != "null")
    if not values:
        raise source.error("none of its metering points has data: download another period")
    if silent := sorted({ids[place] for place in points} - {v.meaning.meter for v in values}):
        source.warn(f"it has no data for {listed(silent)}: left out")
    timing = read_timing(table, TimeColumns((table.columns[time_place],), "start"), day_first=True)
    return Layout(_EDA, timing, tuple(values), holders=holders)


def _labelled(sheet: Sheet, label: str) -> tuple[int, int] | None:
    """The row and the column of a label."""
    for place, row in enumerate(sheet.head[:60]):
        for column in {*range(min(3, len(row))), len(row) - 1}:
            if matches(label, row[column]):
                return place, column
    return None
