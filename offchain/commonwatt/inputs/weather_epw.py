"""EnergyPlus weather files: eight lines of header, then one record for each hour or less."""

import calendar
import csv
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from commonwatt.model.errors import InputError
from commonwatt.model.timeline import Timeline
from commonwatt.model.units import Floats, Ints

COLDEST_C, HOTTEST_C = -70, 70
"""The format's own limits."""

_MISSING_C = 99.9
_LEAP_YEAR = 2000
_Calendar = dict[tuple[int, int], dict[int, float]]
"""By month and day, then by the second of that day."""


def read_epw(path: Path, text: str, run: Timeline) -> tuple[Ints, Floats]:
    """Times and temperatures from the year before the run to the year after it.

    A typical year is pieced together from months of different years, so the year is ignored.
    """
    rows = [
        (line, [cell.strip() for cell in cells])
        for line, cells in enumerate(_cells(path, text), start=1)
        if "".join(cells).strip()
    ]
    location, periods = (_header(path, rows, name) for name in ("LOCATION", "DATA PERIODS"))
    offset_seconds = _utc_offset_seconds(path, *rows[location])
    hourly = rows[periods][1][2:3] == ["1"]
    days = _calendar(path, rows[periods + 1 :], hourly)
    if (2, 29) not in days and (2, 28) in days:
        days[2, 29] = days[2, 28]
    first_year, last_year = (datetime.fromtimestamp(at, UTC).year for at in (run.start, run.end))
    samples = [
        (calendar.timegm((year, month, day, 0, 0, 0)) + second - offset_seconds, outdoor_c)
        for year in range(first_year - 1, last_year + 2)
        for (month, day), records in sorted(days.items())
        if (month, day) != (2, 29) or calendar.isleap(year)
        for second, outdoor_c in sorted(records.items())
        if outdoor_c != _MISSING_C
    ]
    table = np.array(samples, np.float64).reshape(-1, 2)
    return table[:, 0].astype(np.int64), table[:, 1]


def _cells(path: Path, text: str) -> list[list[str]]:
    try:
        # Line by line, because a stray quote in a comment must not swallow the records.
        return [next(csv.reader([line]), []) for line in text.split("\n")]
    except csv.Error as error:
        raise InputError(f"{path}: this is not an EPW file ({error}): download it again") from None


def _header(path: Path, rows: list[tuple[int, list[str]]], name: str) -> int:
    for place, (_, cells) in enumerate(rows):
        if cells[0].upper() == name:
            return place
    raise InputError(
        f"{path}: no line starts with {name} and a comma, as one does in every EPW file: "
        "download it again, and do not save it from a spreadsheet"
    )


def _utc_offset_seconds(path: Path, line: int, cells: list[str]) -> int:
    """From the end of the line, because a place's name may hold a comma."""
    while not cells[-1]:
        cells.pop()
    try:
        hours = float(cells[-2]) if len(cells) >= 10 else np.nan
    except ValueError:
        hours = np.nan
    if not -12 <= hours <= 14:
        raise InputError(
            f"{path}, line {line}: LOCATION gives no time zone: "
            "end it with the hours from UTC and the elevation, as in ,1.0,250"
        )
    return round(hours * 3600)


def _calendar(path: Path, rows: list[tuple[int, list[str]]], hourly: bool) -> _Calendar:
    days: _Calendar = {}
    for line, cells in rows:
        try:
            month, day, hour, minute = (int(cell) for cell in cells[1:5])
            outdoor_c, _dew_point = float(cells[6]), cells[7]
            datetime(_LEAP_YEAR, month, day, hour - 1, tzinfo=UTC)
        except (ValueError, IndexError, OverflowError):
            raise InputError(
                f"{path}, line {line}: this is not an EPW record, which starts with year, month, "
                "day, hour from 1 to 24, minute, source and temperature: mend or remove it"
            ) from None
        if not (COLDEST_C <= outdoor_c <= HOTTEST_C or outdoor_c == _MISSING_C):
            raise InputError(
                f"{path}, line {line}: {cells[6]} is no outdoor temperature in °C: "
                f"mend it, or write {_MISSING_C} for a missing one"
            )
        # A record holds at the end of its interval. Hourly files write its minute as 0 or as 60.
        second = (hour - 1) * 3600 + (3600 if hourly or minute == 0 else minute * 60)
        records = days.setdefault((month, day), {})
        if second in records or not 0 < second <= hour * 3600:
            raise InputError(
                f"{path}, line {line}: month {month}, day {day}, hour {hour}, minute {minute} is "
                "repeated or out of range: keep one year in an EPW file, or use a table"
            )
        records[second] = outdoor_c
    return days
