"""Text with commas, semicolons, tabs or bars between its cells."""

import csv
import io
import re
from collections import Counter
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from commonwatt.inputs.limits import MAX_CELLS, MAX_COLUMNS
from commonwatt.inputs.tables.source import Source
from commonwatt.inputs.tables.table import HEAD_ROWS, Sheet, Texts, as_mask

_HEAD_BYTES = 2**20
_BLOCK_BYTES = 2**22


def read_delimited(source: Source, text: bytes) -> Sheet:
    """`text` is UTF-8 with plain line ends."""
    head = [line for line in text[:_HEAD_BYTES].split(b"\n")[:HEAD_ROWS] if line.strip()]
    if not head:
        raise source.error("the file is empty: download it again")
    unquoted = [re.sub(rb'"[^"]*"', b"", line) for line in head]
    separator = _separator(unquoted)
    text = _without_spaces_before_quotes(text, b"\n".join(head), separator)
    width = Counter(line.count(separator) + 1 for line in unquoted).most_common(1)[0][0]
    lines = text.count(b"\n") + (not text.endswith(b"\n"))
    try:
        columns = _split(source, text, separator.decode(), width, lines)
    except (pa.ArrowInvalid, csv.Error):
        raise source.error("a line never ends, or a quote is never closed: mend it") from None
    if len(columns[0]) < lines or text.count(b'"') % 2:
        _refuse_open_quote(source, columns, separator.decode())
    return Sheet.tidy("", columns, "." if separator == b"," else None)


def _separator(lines: list[bytes]) -> bytes:
    """A comma comes last, because it may be the decimal mark under any of the others."""
    count = {mark: sum(mark in line for line in lines) for mark in (b"\t", b";", b"|", b",")}
    for mark in (b"\t", b";"):
        if 2 * count[mark] > max(count.values()):
            return mark
    return b"|" if count[b"|"] >= max(count[b","], 1) else b","


def _without_spaces_before_quotes(text: bytes, head: bytes, separator: bytes) -> bytes:
    """Arrow takes a quote for one only at the very start of a cell. Quoted text stays as it is."""
    quoted_or_spaces = re.compile(rb'("[^"]*")|(?<=[%b]) +(?=")' % separator)
    needed = quoted_or_spaces.sub(rb"\1", head) != head
    return quoted_or_spaces.sub(rb"\1", text) if needed else text


def _split(source: Source, text: bytes, separator: str, width: int, lines: int) -> list[Texts]:
    """Arrow reads the rows of the usual width. The others are read apart and put back in place."""
    _check_size(source, lines, width)
    odd: dict[int, str] = {}

    def set_aside(row: Any) -> str:
        odd[row.number - 1] = row.text
        return "skip"

    names = [str(place) for place in range(width)]
    regular = arrow_csv.read_csv(
        pa.BufferReader(text if text.endswith(b"\n") else text + b"\n"),
        arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=_BLOCK_BYTES),
        arrow_csv.ParseOptions(
            delimiter=separator,
            newlines_in_values=True,
            ignore_empty_lines=False,
            invalid_row_handler=set_aside,
        ),
        arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
    )
    if not odd:
        return [column.combine_chunks() for column in regular.columns]
    rows = [next(csv.reader(io.StringIO(row), delimiter=separator), []) for row in odd.values()]
    widest = max(width, *map(len, rows))
    _check_size(source, lines, widest)
    is_odd = np.zeros(len(regular) + len(odd), np.bool_)
    is_odd[list(odd)] = True
    order = np.argsort(np.argsort(is_odd, kind="stable"))
    columns = []
    for place in range(widest):
        usual = regular.column(place).chunks if place < width else [pa.repeat("", len(regular))]
        others = pa.array([row[place] if place < len(row) else "" for row in rows], pa.string())
        columns.append(pa.concat_arrays([*usual, others]).take(order))
    return columns


def _check_size(source: Source, rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise source.error(f"it has more than the limit of {MAX_COLUMNS:,} columns: split it up")
    if rows * columns > MAX_CELLS:
        raise source.error(f"it has more than the limit of {MAX_CELLS:,} cells: split it up")


def _refuse_open_quote(source: Source, columns: list[Texts], separator: str) -> None:
    """A cell may hold a line break, but a stray quote would swallow the rows that follow it."""
    for cells in columns:
        swallowed = as_mask(pc.match_substring_regex(cells, f"\n.*[{separator}]"))
        if swallowed.any():
            line = int(swallowed.argmax()) + 1
            raise source.error("a quote opens here and is not closed: remove it", line)
