"""Cells as text, column by column. They stay in Arrow arrays: millions of strings would not fit."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import starmap, takewhile
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from commonwatt.inputs.tables.source import Source
from commonwatt.inputs.tables.words import listed, matches, squash, unit_in
from commonwatt.model.units import Bools, Ints

Texts = Any
"""An Arrow array of strings, with no nulls."""

HEAD_ROWS = 200
"""How far down a header is looked for, and how many cells tell what a column holds."""

_UNITS = r"([a-z€£]+/)?[km]?(wh?|varh?)|°?[cf]|[-–%€£$]|eur|[dmyhs]{2,4}([-/.: ][dmyhs]{2,4})+"
_UNIT_CELL = rf"[(\[]?({_UNITS})?[)\]]?"
_TOTAL = r"(grand)? (total|totale|totaal|totals|sum|summe|somme|suma|gesamt|gesamtsumme)"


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

    def named(self, heading: str, key: str) -> Column:
        """The column that a setting names."""
        found = [column for column in self.columns if column.heading == heading] or [
            column for column in self.columns if squash(column.heading) == squash(heading)
        ]
        if len(found) != 1:
            raise self.source.error(
                f"{len(found) or 'no'} columns are called {heading!r}: "
                f"{self.source.setting(key)} to one of {self.headings}"
            )
        return found[0]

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

    @classmethod
    def tidy(cls, name: str, columns: Sequence[Texts], decimal: str | None) -> "Sheet":
        cells, used = [], np.zeros(len(columns[0]) if columns else 0, np.bool_)
        for column in map(pc.utf8_trim_whitespace, columns):
            filled = as_mask(pc.not_equal(column, ""))
            used |= filled
            if used.any():
                cells.append(column)
        return cls(name, tuple(cells), np.arange(1, len(used) + 1), decimal)._only(used)

    @cached_property
    def head(self) -> list[list[str]]:
        return self.rows(0, HEAD_ROWS)

    def rows(self, first: int, stop: int) -> list[list[str]]:
        columns = [cells[first:stop].to_pylist() for cells in self.cells]
        return [list(row) for row in zip(*columns, strict=True)]

    def table(self, source: Source, header_row: int, first_row: int | None = None) -> Table:
        """The rows under a header, less a row of units, repeats of the header and a footer."""
        headings = self.head[header_row]
        first = header_row + 1 if first_row is None else first_row
        if first < len(self.head) and holds_units(self.head[first]):
            headings = list(map(_with_unit, headings, self.head[first]))
            first += 1
        span = slice(first, self._footer_row(source, first))
        body = replace(self, cells=tuple(c[span] for c in self.cells), lines=self.lines[span])
        named = [pair for pair in zip(body.cells, self.head[header_row], strict=True) if pair[1]]
        repeats = reduce(pc.and_, starmap(pc.equal, named[:3]))
        body = body._only(~as_mask(repeats))
        if not len(body.lines):
            raise source.error("there are no rows under the header: download the file again")
        columns = tuple(map(Column, headings, body.cells))
        _refuse_stray_numbers(source, columns, body.lines)
        return Table(source, columns, body.lines, self.head[:header_row], self.decimal)

    def _footer_row(self, source: Source, first: int) -> int:
        stop = len(self.lines)
        for row in reversed(self.rows(max(first, stop - 10), stop)):
            filled = [cell for cell in row if cell]
            is_note = len(filled) == 1 and not filled[0][0].isdigit()
            is_total = any(matches(_TOTAL, cell) for cell in filled) and not any(
                re.match(r"\d+[-/.]\w+[-/.]\d", cell) for cell in filled
            )
            if not (is_note or is_total):
                break
            stop -= 1
            source.warn(f"line {self.lines[stop]} is a total or a note: it is not read")
        return stop

    def _only(self, kept: Bools) -> "Sheet":
        if kept.all():
            return self
        cells = tuple(column.filter(kept) for column in self.cells)
        return replace(self, cells=cells, lines=self.lines[kept])


def _refuse_stray_numbers(source: Source, columns: Sequence[Column], lines: Ints) -> None:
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
