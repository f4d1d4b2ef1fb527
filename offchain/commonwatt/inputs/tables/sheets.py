"""From a file's bytes to the sheet and the header row that hold its table."""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from commonwatt.inputs.files import as_utf8
from commonwatt.inputs.tables.advice import Choice
from commonwatt.inputs.tables.dates import is_date
from commonwatt.inputs.tables.delimited import read_delimited
from commonwatt.inputs.tables.json_records import is_json, read_json
from commonwatt.inputs.tables.numbers import is_number
from commonwatt.inputs.tables.source import Source
from commonwatt.inputs.tables.table import Sheet, holds_units, is_total
from commonwatt.inputs.tables.time_columns import TIME_HEADING
from commonwatt.inputs.tables.words import listed, spaced, squash

_FRACTION = re.compile(r"-?\d*[.,]\d+")
Found = TypeVar("Found")


def read_sheets(source: Source, content: bytes) -> list[Sheet]:
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        from commonwatt.inputs.tables.workbook import read_workbook

        return read_workbook(source, content)
    if content.startswith(b"%PDF"):
        raise source.error("this is a PDF: download the table as CSV or xlsx")
    text = as_utf8(source.path, content)
    return [read_json(source, text) if is_json(text) else read_delimited(source, text)]


def only_sheet(
    source: Source, sheets: Sequence[Sheet], search: Callable[[Sheet], Found | None]
) -> tuple[Sheet, Found] | None:
    """The sheet in which something is found. To read one of several would lose the others."""
    hits = [(sheet, found) for sheet in sheets if (found := search(sheet)) is not None]
    if len(hits) > 1:
        raise source.error(
            f"the sheets {listed(sheet.name for sheet, _ in hits)} all hold tables: "
            f"{source.setting('sheet')}, with an entry for each sheet to read",
            sheet=Choice(listed(sheet.name for sheet, _ in hits)),
        )
    return hits[0] if hits else None


def header_rows(sheet: Sheet) -> Iterator[tuple[int, list[str]]]:
    """The rows that could be a known header: the search ends once the data has clearly begun."""
    data_rows = 0
    for place, row in enumerate(sheet.head):
        if not any(is_date(cell) or is_number(cell) for cell in row[:8]):
            yield place, row
        elif (data_rows := data_rows + 1) > 40:
            return


def any_header(source: Source, sheets: Sequence[Sheet]) -> tuple[Sheet, int]:
    """The header of a table of no known format, or -1 if it starts with its rows."""
    found = only_sheet(source, sheets, _above_the_dates) or only_sheet(
        source, sheets, lambda sheet: _naming_the_time(sheet, source.stated.time_column)
    )
    found = found or only_sheet(
        source, sheets, lambda sheet: -1 if _starts_with_data(sheet) else None
    )
    if found is None:
        raise source.error(
            "it has no header above rows with a date and a number: check that it is the right "
            "file, and name its columns in a first line, one of them time"
        )
    return found


def _starts_with_data(sheet: Sheet) -> bool:
    return any(any(map(is_date, row)) and any(map(is_number, row)) for row in sheet.head[:1])


def _above_the_dates(sheet: Sheet) -> int | None:
    """A title may hold a date as well, but not in the table's column and beside a number."""
    rows = sheet.head
    if not rows:
        return None
    outer = [*range(len(rows[0]))[:10], *range(len(rows[0]))[-10:]]
    column = max(outer, key=lambda place: sum(is_date(row[place]) for row in rows))
    dated = [place for place, row in enumerate(rows) if is_date(row[column])]
    first = next((place for place in dated if any(map(is_number, rows[place]))), 0)
    for place in reversed(range(first)):
        row = rows[place]
        is_data = place in dated or row[column][:1].isdigit()
        # A damaged time does not make a header of a row of values.
        is_data = is_data or (sum(map(bool, row)) < 20 and any(map(_FRACTION.fullmatch, row)))
        is_note = sum(map(bool, row)) == 1 and bool(row[column] or row[0])
        is_note = is_note or is_total(row)
        if not (
            is_data or is_note or (place > 0 and holds_units(row) and all(rows[place - 1][1:]))
        ):
            return place
    return None


def _naming_the_time(sheet: Sheet, stated: Sequence[str | int]) -> int | None:
    names = {squash(name) for name in stated if isinstance(name, str)}
    for place, row in enumerate(sheet.head):
        named = any(squash(cell) in names or TIME_HEADING.search(spaced(cell)) for cell in row)
        if named and sum(map(bool, row)) > 1 and not any(map(is_date, row)):
            return place
    return None
