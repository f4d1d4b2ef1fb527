"""The records of a JSON file as a table, with their keys as its header."""

import json
import re
from collections.abc import Iterator

from commonwatt.inputs.files import too_large
from commonwatt.inputs.limits import MAX_COLUMNS, MAX_WORKBOOK_CELLS, MAX_XML_BYTES
from commonwatt.inputs.tables.source import Source
from commonwatt.inputs.tables.table import Sheet
from commonwatt.inputs.tables.words import listed, printable

_Record = dict[str, object]


def is_json(text: bytes) -> bool:
    return re.match(rb'\s*(\[\s*)?\{\s*"', text) is not None


def read_json(source: Source, text: bytes) -> Sheet:
    """The one list of records. Texts beside it, such as a unit, become a title."""
    if len(text) > MAX_XML_BYTES:
        raise too_large(source.path, "it has", MAX_XML_BYTES)
    try:
        # Numbers stay as they are written.
        document = json.loads(text, parse_float=str, parse_int=str)
        lists = dict(_lists(document, ""))
    except (ValueError, RecursionError):
        raise source.error("the JSON is damaged: download it again") from None
    if source.stated.sheet in lists:
        lists = {source.stated.sheet: lists[source.stated.sheet]}
    if not lists:
        raise source.error("this JSON has no list of records: download a table")
    if len(lists) > 1:
        raise source.error(f"it has the lists {listed(lists)}: {source.setting('sheet')} to one")
    (records,) = lists.values()
    keys = list(dict.fromkeys(key for record in records for key in record))
    if len(keys) > MAX_COLUMNS or len(keys) * len(records) > MAX_WORKBOOK_CELLS:
        raise source.error(f"its records span more than {MAX_WORKBOOK_CELLS:,} cells: split it up")
    beside = document.values() if isinstance(document, dict) else ()
    title = [[_cell(value)] + [""] * (len(keys) - 1) for value in beside]
    rows = [[_cell(record.get(key)) for key in keys] for record in records]
    return Sheet.of_rows([*title, list(map(_cell, keys)), *rows])


def _lists(node: object, path: str) -> Iterator[tuple[str, list[_Record]]]:
    if isinstance(node, list) and node and all(isinstance(item, dict) and item for item in node):
        yield path, node
    elif isinstance(node, dict):
        for key, child in node.items():
            yield from _lists(child, f"{path}.{key}".lstrip("."))


def _cell(value: object) -> str:
    return printable(str(value)) if isinstance(value, str | bool) else ""
