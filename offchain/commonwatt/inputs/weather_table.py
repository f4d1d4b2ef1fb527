"""Outdoor temperature from a CSV file or a workbook: one row for each instant."""

import re
from dataclasses import replace
from datetime import timedelta, timezone, tzinfo

import numpy as np

from commonwatt.inputs.tables.clock_changes import with_offsets
from commonwatt.inputs.tables.numbers import holds_numbers, read_numbers
from commonwatt.inputs.tables.sheets import any_header, read_sheets
from commonwatt.inputs.tables.source import Source
from commonwatt.inputs.tables.table import Column, Table
from commonwatt.inputs.tables.time_columns import TimeColumns, find_time_columns, read_timing
from commonwatt.inputs.tables.trace import Clock, Trace
from commonwatt.inputs.tables.words import any_word, listed
from commonwatt.inputs.tables.zones import local_text
from commonwatt.inputs.weather_epw import COLDEST_C, HOTTEST_C
from commonwatt.model.units import Floats, Ints

_TEMPERATURE = re.compile(r"temp|outdoor|outside|au(ß|ss)en|dry.?bulb|t2m|°[cf]", re.IGNORECASE)
_FAHRENHEIT = any_word("f|degf|fahrenheit")


def read_weather_table(
    source: Source, content: bytes, heading: str | None, zone: tzinfo
) -> tuple[Ints, Floats]:
    """Ascending times, and their temperatures. Blank cells are left out."""
    sheet, header_row = any_header(source, read_sheets(source, content))
    table = sheet.table(source, header_row)
    _refuse_several_places(table)
    times = find_time_columns(table)
    column = table.named(heading, "column") if heading else _temperature_column(table, times)
    timing = read_timing(table, times)
    zone = source.stated.timezone or times.zone or _zone_in_title(table) or timing.zone or zone
    clock = Clock(source, zone, timing.marks == "end")
    trace = replace(timing.trace(clock), values=_celsius(table, column))
    trace = with_offsets(trace, clock)
    return _in_order(trace.take(~np.isnan(trace.values)), clock)


def _refuse_several_places(table: Table) -> None:
    place = table.find("entityid|stations?(id)?|sensor(id)?|locationid")
    if place is not None and len(names := place.distinct()[1]) > 1:
        raise table.source.error(
            f"{place.heading!r} names {listed(names)}: keep only the rows of one outdoor sensor"
        )


def _temperature_column(table: Table, times: TimeColumns) -> Column:
    numeric = [column for column in table.columns if column not in times and holds_numbers(column)]
    if not numeric:
        raise table.source.error(f"none of {table.headings} holds temperatures: check the download")
    named = [column for column in numeric if _TEMPERATURE.search(column.heading)]
    if len(named or numeric) != 1:
        raise table.source.error(
            "it is not clear which column holds the outdoor temperature: "
            f"{table.source.setting('column')} to one of {table.headings}"
        )
    if not named:
        table.source.assume(f"{numeric[0].heading!r} is taken as the outdoor °C", "column")
    return (named or numeric)[0]


def _zone_in_title(table: Table) -> tzinfo | None:
    """Open-Meteo writes its times without an offset, and states that above the header."""
    stated = table.find_or_title("utcoffsetseconds")
    if stated is None or not re.fullmatch(r"-?[0-5]?\d{1,4}", stated.text(0)):
        return None
    return timezone(timedelta(seconds=int(stated.text(0))))


def _celsius(table: Table, column: Column) -> Floats:
    degrees = read_numbers(table, [column])[0]
    outdoor_c = (degrees - 32) / 1.8 if _FAHRENHEIT.search(column.heading) else degrees
    wrong = np.flatnonzero((outdoor_c < COLDEST_C) | (outdoor_c > HOTTEST_C))
    if len(wrong):
        raise table.source.error(
            f"{column.text(wrong[0])} under {column.heading!r} is no outdoor temperature: give °C, "
            "or put °F in the heading, and leave a missing value empty",
            table.lines[wrong[0]],
        )
    return np.asarray(outdoor_c, np.float64)


def _in_order(trace: Trace, clock: Clock) -> tuple[Ints, Floats]:
    """Downloads may overlap, but must then agree."""
    times, first, place = np.unique(trace.instants, return_index=True, return_inverse=True)
    clashes = np.flatnonzero(trace.values != trace.values[first][place])
    if len(clashes):
        row = clashes[0]
        raise clock.source.error(
            f"{local_text(trace.instants[row], clock.zone)} has another temperature on line "
            f"{trace.lines[first[place[row]]]}: keep one of the two",
            trace.lines[row],
        )
    return times, trace.values[first]
