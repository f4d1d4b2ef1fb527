"""The worksheets of an xlsx or an xls file."""

import io
import re
import zipfile
import zlib
from datetime import datetime, timedelta
from typing import IO

import pyarrow as pa
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook

from commonwatt.inputs.files import too_large
from commonwatt.inputs.limits import MAX_WORKBOOK_BYTES, MAX_WORKBOOK_CELLS
from commonwatt.inputs.tables.source import Source
from commonwatt.inputs.tables.table import Sheet
from commonwatt.inputs.tables.words import listed

_CHUNK_BYTES = 2**22
# A cell that is only formatted closes its own tag, and takes no memory.
_CELL = re.compile(rb"""r\s*=\s*["']([A-Za-z]+)(\d{1,12})[^>]*+(?<!/)>""")
_ROW_OF_UNNAMED_CELLS = re.compile(
    rb"""r\s*=\s*["'](\d{1,12})[^>]*+>\s*<(?:\w+:)?c(?![^>]*\sr\s*=)"""
)
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, CalamineError)


def read_workbook(source: Source, content: bytes) -> list[Sheet]:
    """Every sheet, or the one that the settings name."""
    try:
        # An xls sheet cannot have more cells than the limit allows.
        if content.startswith(b"PK"):
            _check_size(source, zipfile.ZipFile(io.BytesIO(content)))
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names, wanted = workbook.sheet_names, source.stated.sheet
        if wanted is not None and wanted not in names:
            mend = f"{source.setting('sheet')} to one of {listed(names)}"
            raise source.error(f"no sheet is called {wanted!r}: {mend}")
        return [
            _sheet(workbook.get_sheet_by_name(name)) for name in ([wanted] if wanted else names)
        ]
    except BaseException as error:
        # calamine panics at some damage, and the class of that exception cannot be imported.
        if not isinstance(error, _DAMAGE) and type(error).__name__ != "PanicException":
            raise
        raise source.error("this workbook is damaged or locked: download it again") from None


def _check_size(source: Source, archive: zipfile.ZipFile) -> None:
    if "xl/workbook.xml" not in archive.namelist():
        raise source.error(
            "this is an archive, but not an xlsx workbook: unpack it, or save it as xlsx"
        )
    if sum(part.file_size for part in archive.infolist()) > MAX_WORKBOOK_BYTES:
        raise too_large(source.path, "unpacked, it has", MAX_WORKBOOK_BYTES)
    cells = 0
    for part in archive.infolist():
        # Reading a part to its end also proves the size that it declares.
        with archive.open(part) as stream:
            cells += _extent(source, stream)
    if cells > MAX_WORKBOOK_CELLS:
        raise source.error(
            f"its sheets span more than the limit of {MAX_WORKBOOK_CELLS:,} cells: "
            "delete any stray cell far from the table, or save the table as CSV"
        )


def _extent(source: Source, stream: IO[bytes]) -> int:
    """The cells up to the farthest one, each of which takes memory. The declared size may lie."""
    rows, columns, tail = 0, 0, b""
    while chunk := stream.read(_CHUNK_BYTES):
        text, tail = tail + chunk, chunk[-1024:]
        if b"<!ENTITY" in text:
            raise source.error("it defines XML entities, which are not read: save it again")
        cells = _CELL.findall(text)
        for letters in {letters for letters, _ in cells}:
            columns = max(columns, _column_number(letters[:8].upper()))
        numbers = {number for _, number in cells}.union(_ROW_OF_UNNAMED_CELLS.findall(text))
        rows = max([rows, *map(int, numbers)])
    return rows * columns


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))


def _sheet(sheet: CalamineSheet) -> Sheet:
    rows = sheet.to_python(skip_empty_area=False)
    columns = [pa.array(list(map(_text, cells)), pa.string()) for cells in zip(*rows, strict=True)]
    return Sheet.tidy(sheet.name, columns, ".")


def _text(cell: object) -> str:
    if isinstance(cell, float):
        # A spreadsheet keeps 15 digits, so a longer number shows as damaged, as in its own cells.
        return f"{cell:.15g}"
    if isinstance(cell, datetime):
        return cell.isoformat()
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return str(cell)
