"""Cells as text, column by column. They stay in Arrow arrays: millions of strings would not fit."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import count, starmap, takewhile
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from commonwatt.inputs.tables.dates import is_date
from commonwatt.inputs.tables.source import Source
from commonwatt.inputs.tables.words import any_word, listed, matches, squash, unaccented, unit_in
from commonwatt.model.units import Bools, Ints

Texts = Any
"""An Arrow array of strings, with no nulls."""

HEAD_ROWS = 200
"""How far down a header is looked for, and how many cells tell what a column holds."""

_UNITS = r"([a-z€£]+/)?[km]?(wh?|varh?)|°?[cf]|[-–%€£$]|eur|[dmyhs]{2,4}([-/.: ][dmyhs]{2,4})+"
_UNIT_CELL = rf"[(\[]?({_UNITS})?[)\]]?"
TOTAL = any_word(
    r"((grand|sub|daily|day) )?tota+l[est]?|sum|\w*summe|somme|sum+a|gesamt|razem|celkem|yhteensa"
)
_CLOCK = re.compile(r"\d\d?:\d\d")
_WORD = re.compile(r"[^\W\d_]{4}")


def encode(texts: Texts) -> tuple[Ints, Texts]:
    """The distinct texts and each cell's place among them, so that each is parsed only once."""
    encoded = texts.dictionary_encode()
    return encoded.indices.to_numpy(), encoded.dictionary


def as_mask(flags: Any) -> Bools:
    return np.asarray(flags.to_numpy(zero_copy_only=False), np.bool_)


@dataclass(frozen=True, eq=False)
class Column:
    heading: str
    cells: Texts
    number: int = 0
    """Its position in the file, from 1. 0 for a column that was made from a title."""

    def text(self, row: int) -> str:
        return str(self.cells[int(row)].as_py())

    def distinct(self) -> tuple[Ints, list[str]]:
        codes, texts = encode(self.cells)
        return codes, texts.to_pylist()

    @cached_property
    def sample(self) -> list[str]:
        """The first cells that are not empty."""
        head = [text for text in self.cells[:HEAD_ROWS].to_pylist() if text]
        return head or self.cells.filter(pc.not_equal(self.cells, ""))[:HEAD_ROWS].to_pylist()


@dataclass(frozen=True)
class Table:
    source: Source
    columns: tuple[Column, ...]
    lines: Ints
    """Each row's line in the file."""
    title: list[list[str]]
    """The rows above the header."""
    decimal: str | None
    """The decimal mark that the kind of file implies."""
    notes: tuple[tuple[int, str], ...] = ()
    """The line and the text of each title that stands between the rows."""

    def only(self, kept: Bools) -> "Table":
        if kept.all():
            return self
        columns = tuple(replace(c, cells=c.cells.filter(kept)) for c in self.columns)
        return replace(self, columns=columns, lines=self.lines[kept])

    def find(self, pattern: str) -> Column | None:
        found = [column for column in self.columns if matches(pattern, column.heading)]
        return max(found, key=lambda column: bool(column.sample), default=None)

    def find_or_title(self, pattern: str) -> Column | None:
        """A column, or one filled with what stands under such a name above the header."""
        for names, values in zip(self.title, self.title[1:], strict=False):
            for name, value in zip(names, values, strict=True):
                if name and value and matches(pattern, name):
                    return self.find(pattern) or Column(name, pa.repeat(value, len(self.lines)))
        return self.find(pattern)

    def called(self, name: str | int) -> list[Column]:
        """The columns with a heading, or the one at a position."""
        if isinstance(name, int):
            return [column for column in self.columns if column.number == name]
        return [column for column in self.columns if column.heading == name] or [
            column for column in self.columns if squash(column.heading) == squash(name)
        ]

    def named(self, name: str | int, key: str) -> Column:
        """The column that a setting names."""
        found = self.called(name)
        if len(found) != 1:
            cause = f"{len(found) or 'no'} columns are called {name!r}"
            raise self.source.error(
                f"{cause if isinstance(name, str) else f'there is no column {name}'}: "
                f"{self.source.setting(key)} to one of {self.headings}, or to a column's number"
            )
        return found[0]

    def name_of(self, column: Column) -> str | int:
        """How a setting can name a column."""
        is_unique = column.heading and self.called(column.heading) == [column]
        return column.heading if is_unique else column.number

    @property
    def headings(self) -> str:
        return listed((column.heading for column in self.columns), 12)


@dataclass(frozen=True)
class Sheet:
    """All that a text file or a worksheet holds, without empty rows or an empty margin."""

    name: str
    cells: tuple[Texts, ...]
    lines: Ints
    decimal: str | None
    filled: Ints
    """How many cells each row has that are not empty."""
    margin: int
    """How many empty columns stood to the left."""

    @classmethod
    def tidy(cls, name: str, columns: Sequence[Texts], decimal: str | None) -> "Sheet":
        cells, filled = [], np.zeros(len(columns[0]) if columns else 0, np.int64)
        for column in map(pc.utf8_trim_whitespace, columns):
            filled += as_mask(pc.not_equal(column, ""))
            if filled.any():
                cells.append(column)
        lines, margin = np.arange(1, len(filled) + 1), len(columns) - len(cells)
        return cls(name, tuple(cells), lines, decimal, filled, margin)._only(filled > 0)

    @classmethod
    def of_rows(cls, rows: Sequence[Sequence[str]], decimal: str | None = ".") -> "Sheet":
        """For records that are no table in their file, and so have no lines."""
        columns = [pa.array(cells, pa.string()) for cells in zip(*rows, strict=True)]
        sheet = cls.tidy("", columns, decimal)
        return replace(sheet, lines=np.zeros_like(sheet.lines))

    @cached_property
    def head(self) -> list[list[str]]:
        return self.rows(0, HEAD_ROWS)

    def rows(self, first: int, stop: int) -> list[list[str]]:
        columns = [cells[first:stop].to_pylist() for cells in self.cells]
        return [list(row) for row in zip(*columns, strict=True)]

    def table(self, source: Source, header_row: int, first_row: int | None = None) -> Table:
        """The rows of data under a header, or those of them that the settings choose.

        A table without a header has the `header_row` -1.
        """
        header = self.head[header_row] if header_row >= 0 else [""] * len(self.cells)
        headings, first = header, header_row + 1 if first_row is None else first_row
        if first < len(self.head) and holds_units(self.head[first]):
            headings = list(map(_with_unit, headings, self.head[first]))
            first += 1
        body, title = self._only(slice(first, None)), self.head[: max(header_row, 0)]
        if named := [pair for pair in zip(body.cells, header, strict=True) if pair[1]]:
            body = body._only(~as_mask(reduce(pc.and_, starmap(pc.equal, named[:3]))))
        body, notes = body._without_notes(source, self.head[:first])
        if not len(body.lines):
            raise source.error("there are no rows under the header: download the file again")
        columns = tuple(map(Column, headings, body.cells, count(self.margin + 1)))
        if named:
            refuse_stray_numbers(source, columns, body.lines)
        return _chosen_rows(Table(source, columns, body.lines, title, self.decimal, notes))

    def _without_notes(
        self, source: Source, title: list[list[str]]
    ) -> tuple["Sheet", tuple[tuple[int, str], ...]]:
        """Less the totals, the notes and the repeated titles, which have words for a time."""
        suspect = self.filled == 1
        suspect[-10:] = True
        for cells in [cells for cells in self.cells[:10] if _holds_times(cells)][:2]:
            suspect |= as_mask(pc.or_(pc.greater_equal(cells, "A"), pc.less(cells, "0")))
        rows = np.flatnonzero(suspect)
        keys = {row[0] for row in title if row[0] and sum(map(bool, row)) == 2}
        dropped, notes = [], []
        suspects = zip(*(cells.take(rows).to_pylist() for cells in self.cells), strict=True)
        for place, row in zip(rows.tolist(), suspects, strict=True):
            filled = [cell for cell in row if cell]
            is_key = len(filled) == 2 and row[0] in keys and not is_date(row[0])
            is_note = len(filled) == 1 and not (filled[0][0].isdigit() or is_date(filled[0]))
            if is_total(row) or is_note or is_key or list(row) in title:
                dropped.append(place)
                notes += [] if is_total(row) else [(int(self.lines[place]), " ".join(filled))]
        if dropped:
            more = f", nor are {len(dropped) - 1:,} more like it" if len(dropped) > 1 else ""
            source.warn(f"line {self.lines[dropped[0]]} is a total or a note: it is not read{more}")
        suspect[:] = False
        suspect[dropped] = True
        return self._only(~suspect), tuple(notes)

    def _only(self, kept: Bools | slice) -> "Sheet":
        if isinstance(kept, slice):
            cells = tuple(column[kept] for column in self.cells)
        elif kept.all():
            return self
        else:
            cells = tuple(column.filter(kept) for column in self.cells)
        return replace(self, cells=cells, lines=self.lines[kept], filled=self.filled[kept])


def is_total(row: Sequence[str]) -> bool:
    """Whether a row has numbers, and a word for their sum where others have a time of day."""
    filled = [cell for cell in row if cell]
    return (
        any(TOTAL.match(unaccented(cell)) for cell in filled[:3])
        and any(re.fullmatch(r"-?[\d.,' ]+", cell) for cell in filled)
        and not any(_CLOCK.search(cell) and not _WORD.search(cell) for cell in filled)
    )


def _holds_times(cells: Texts) -> bool:
    texts = cells[:30].to_pylist()
    timed = [t for t in texts if t[:1].isdigit() and (is_date(t) or _CLOCK.match(t))]
    return 2 * len(timed) > len(texts)


def _chosen_rows(table: Table) -> Table:
    for name, wanted in table.source.stated.rows.items():
        is_position = name.isdecimal() and not table.called(name)
        column = table.named(int(name) if is_position else name, "rows")
        codes, texts = column.distinct()
        kept = np.array([any(is_called(text, one) for one in wanted) for text in texts])
        if not kept.any():
            raise table.source.error(
                f"no row has {listed(wanted)} under {column.heading!r}: "
                f"{table.source.setting('rows')} to some of {listed(texts, 12)}"
            )
        table = table.only(kept[codes])
    return table


def is_called(text: str, name: str) -> bool:
    """Whether a cell is the one that a setting means. A sign counts, as in A+ and A-."""
    return text.casefold().split() == name.casefold().split()


def refuse_stray_numbers(source: Source, columns: Sequence[Column], lines: Ints) -> None:
    """An unquoted decimal comma between commas shifts the cells, and leaves one too many."""
    for column in takewhile(lambda column: not column.heading, reversed(columns)):
        numbers = as_mask(pc.match_substring_regex(column.cells, r"^-?[\d.,]+$"))
        if numbers.any():
            raise source.error(
                "this row has more cells than the header: name every column, and in a file with "
                "commas between the cells write numbers with a decimal point",
                lines[numbers.argmax()],
            )


def holds_units(row: Sequence[str]) -> bool:
    """Whether a row has nothing but units, or marks in their place."""
    return any(row) and all(re.fullmatch(_UNIT_CELL, cell, re.IGNORECASE) for cell in row)


def _with_unit(heading: str, unit: str) -> str:
    return heading if unit_in(unit) in (None, unit_in(heading)) else f"{heading} ({unit})"
