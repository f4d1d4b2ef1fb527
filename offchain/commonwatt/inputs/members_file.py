"""members.csv: a row for each member, with the keys of `[[members]]` as its columns."""

import difflib
import re
from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from pathlib import Path
from typing import Any

from commonwatt.inputs.files import read_bytes
from commonwatt.inputs.settings.market import HomePrices, MemberSettings
from commonwatt.inputs.settings.sources import TableSettings
from commonwatt.inputs.tables.dates import date_seconds
from commonwatt.inputs.tables.sheets import read_sheets
from commonwatt.inputs.tables.source import Source
from commonwatt.inputs.tables.table import TOTAL
from commonwatt.inputs.tables.words import squash
from commonwatt.inputs.toml_file import validated
from commonwatt.model.errors import InputError

METER_SEPARATORS = re.compile(r"[\s,;|]+")

_MAX_BYTES = 10 * 2**20
_KEYS = {squash(key): key for key in MemberSettings.model_fields}
_DATES = ("joined", "left", "mandate_date")
_NUMBERS = (*HomePrices.model_fields, "capacity_kw", "share")
_GUARD = re.compile(r"^(#(?=\d)|'(?=[-=+@]))")
_FORMATTED_POSTCODE = re.compile(r"(\d{1,2})[\s,.'’]?(\d{3})([.,]0+)?")
_SPOILT_NUMBER = re.compile(r"\d([.,]\d+)?E\+\d+", re.IGNORECASE)

_Orders = Sequence[bool]
"""Whether the day comes first: one answer, or both where that is open."""


def guarded(text: str) -> str:
    """With a mark that keeps a spreadsheet from reading it as a number or a formula."""
    return f"#{text}" if text[:1].isdigit() else f"'{text}" if text[:1] in tuple("-=+@") else text


def with_members_of(path: Path, entries: Sequence[Any]) -> list[Any]:
    """The file's rows, each with the keys of the `[[members]]` entry of its id, then the others."""
    source = Source(path, TableSettings())
    others, lines = list(entries), dict[str, int]()
    members = []
    for line, row in _rows(source):
        if "id" not in row:
            raise source.error("this row has no id: give the member a short name there", line)
        if (first := lines.setdefault(row["id"], line)) != line:
            raise source.error(f"line {first} has the id {row['id']!r} too: change one", line)
        for entry in [
            one for one in others if isinstance(one, dict) and one.get("id") == row["id"]
        ]:
            if twice := sorted(entry.keys() & row.keys() - {"id"}):
                raise source.error(f"its {twice[0]} is under [[members]] too: remove one", line)
            others.remove(entry)
            row |= entry
        members.append(validated(source.place(line), MemberSettings, row))
    return [*members, *others]


def _rows(source: Source) -> Iterator[tuple[int, dict[str, Any]]]:
    for sheet in read_sheets(source, read_bytes(source.path, _MAX_BYTES)):
        rows = list(zip(sheet.lines.tolist(), sheet.rows(0, len(sheet.lines)), strict=True))
        for place, (_, header) in enumerate(rows):
            if "id" in map(squash, header):
                keys = _keys(source, header)
                body = [(line, cells) for line, cells in rows[place + 1 :] if cells != header]
                orders = _date_orders(keys, [cells for _, cells in body])
                for line, cells in body:
                    row = _row(source, line, keys, cells, orders)
                    if _is_no_member(row):
                        source.warn(f"line {line}, {row['id']!r}, is no member: it is not read")
                    elif row:
                        yield line, row
                return
    raise source.error("it has no column called id: name the columns in a first line")


def _is_no_member(row: dict[str, Any]) -> bool:
    """A row of totals, or a rule under the table."""
    name = row.get("id", "")
    is_label = TOTAL.fullmatch(name.lower()) or re.fullmatch(r"\W{3,}", name)
    return bool(is_label) and not row.keys() & {"meters", "name"}


def _keys(source: Source, header: Sequence[str]) -> list[str | None]:
    """None stands for a column of the user's own, such as one for notes."""
    keys: list[str | None] = []
    for heading in header:
        key = _KEYS.get(squash(heading)) if heading else ""
        if key and key in keys:
            raise source.error(f"two columns are called {key}: remove one")
        if key is None:
            for nearest in difflib.get_close_matches(squash(heading), _KEYS, n=1, cutoff=0.8):
                raise source.error(f"unknown column {heading!r}: did you mean {_KEYS[nearest]!r}?")
            source.warn(f"the column {heading!r} is no key of a member: it is not read")
        keys.append(key)
    return keys


def _row(
    source: Source, line: int, keys: Sequence[str | None], cells: Sequence[str], orders: _Orders
) -> dict[str, Any]:
    row = {}
    for key, cell in zip(keys, cells, strict=True):
        if cell and key == "":
            raise source.error(
                f"{cell!r} stands under no heading: put a cell that holds a comma in quotes", line
            )
        if cell and key:
            row[key] = _value(f"{source.place(line)}: {key}", key, cell, orders)
    return row


def _value(place: str, key: str, cell: str, orders: _Orders) -> Any:
    if key in ("id", "meters") and _SPOILT_NUMBER.fullmatch(cell):
        raise InputError(
            f"{place}: a spreadsheet has rounded it to {cell}: enter it again, with # before it"
        )
    if key == "meters":
        return [_GUARD.sub("", meter) for meter in METER_SEPARATORS.split(cell) if meter]
    if key in _DATES:
        return _day(place, _GUARD.sub("", cell), orders)
    if key == "postcode" and (number := _FORMATTED_POSTCODE.fullmatch(cell)):
        return number[1] + number[2]
    if key in _NUMBERS:
        return cell.replace(",", ".").rstrip("% \u00a0\u202f")
    return _GUARD.sub("", cell)


def _date_orders(keys: Sequence[str | None], rows: Sequence[Sequence[str]]) -> _Orders:
    """A spreadsheet writes all dates one way, so one such as 15/01/2025 tells for the others."""
    dates = [c for cells in rows for key, c in zip(keys, cells, strict=True) if key in _DATES]
    slashed = [cell for cell in dates if "/" in cell]
    fitting = [
        day_first
        for day_first in (True, False)
        if all(date_seconds(cell, day_first) is not None for cell in slashed)
    ]
    return fitting or (True, False)


def _day(place: str, cell: str, orders: _Orders) -> date:
    """With dots between, the day always comes first."""
    readings = {date_seconds(cell, day_first) for day_first in ((True,) if "." in cell else orders)}
    days = {date(1970, 1, 1) + timedelta(seconds=one) for one in readings if one is not None}
    if len(days) != 1 or min(days).year < 1971:
        cause = "may have the day or the month first" if len(days) > 1 else "is no date"
        raise InputError(
            f"{place}: {cell!r} {cause}: write it as #YYYY-MM-DD, which a spreadsheet leaves alone"
        )
    return days.pop()
