"""Numbers with either decimal mark, and with or without thousands marks."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from commonwatt.inputs.tables.advice import Choice
from commonwatt.inputs.tables.table import Column, Table, Texts, as_mask, encode
from commonwatt.model.errors import InputError
from commonwatt.model.units import Bools, Floats, Ints

_BLANKS = (
    *("", "-", "--", "–", "—", "?", "n/a", "#n/a", "na", "n/e", "#nv", "nan", "null", "none"),
    *("unknown", "unavailable"),
)
_GROUPING = "'’ \u00a0\u202f\u2009"
_OTHER = {".": ",", ",": "."}
_SPELLING = {
    mark: rf"^[-+−]?((\d+|[1-9]\d{{0,2}}([{other}{_GROUPING}]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)"
    r"([eE][-+]?\d{1,2})?$"
    for mark, other in _OTHER.items()
}
_NUMBER = re.compile("|".join(_SPELLING.values()), re.ASCII)
_LARGEST = 1e15


def is_number(text: str) -> bool:
    return _NUMBER.match(text) is not None


def holds_numbers(column: Column) -> bool:
    texts = [text for text in column.sample if text.lower() not in _BLANKS]
    return bool(texts) and 2 * sum(map(is_number, texts)) >= len(texts)


def read_numbers(
    table: Table, columns: Sequence[Column], usual: str | None = None, whole: bool = False
) -> Floats:
    """[column, row], with NaN for a blank. One decimal mark holds for all the columns.

    Where every number could be read both ways, as 1.234 can, the format's `usual` mark decides,
    and failing that whether its unit is so small that numbers tend to be `whole`.
    """
    codes, texts = encode(pa.concat_arrays([column.cells for column in columns]))
    blank = as_mask(pc.is_in(pc.utf8_lower(texts), pa.array(_BLANKS)))
    fits = {
        mark: blank | as_mask(pc.match_substring_regex(texts, spelling))
        for mark, spelling in _SPELLING.items()
    }
    mark: str | None = table.source.stated.decimal
    if mark is None and fits["."].all() and fits[","].all():
        mark = _doubtful_mark(table, texts, usual, whole)
    elif mark is None:
        mark = max(fits, key=lambda mark: int(fits[mark][codes].sum()))
    if not fits[mark].all():
        raise _not_a_number(table, columns, codes, ~fits[mark], mark)
    values = _convert(pc.if_else(blank, "nan", texts), mark)
    if (np.abs(values) > _LARGEST).any():
        raise _not_a_number(table, columns, codes, np.abs(values) > _LARGEST, mark)
    return values[codes].reshape(len(columns), -1)


def rough_numbers(cells: Texts) -> Floats:
    """To judge a column by: in its likelier decimal mark, and with NaN for any other text."""
    fits = {mark: pc.match_substring_regex(cells, spelling) for mark, spelling in _SPELLING.items()}
    mark = max(fits, key=lambda mark: (fits[mark].true_count, _has(cells, mark)))
    return _convert(pc.if_else(fits[mark], cells, "nan"), mark)


def _has(texts: Texts, mark: str) -> bool:
    return bool(pc.match_substring(texts, mark).true_count)


def _convert(texts: Texts, mark: str) -> Floats:
    for old, new in (*((sign, "") for sign in _OTHER[mark] + _GROUPING), (mark, "."), ("−", "-")):
        if old != new and old.encode() in texts.buffers()[2].to_pybytes():
            texts = pc.replace_substring(texts, old, new)
    return np.asarray(texts.cast(pa.float64()))


def _doubtful_mark(table: Table, texts: Texts, usual: str | None, whole: bool) -> str:
    marked = texts.filter(pc.match_substring_regex(texts, "[.,]"))
    if not len(marked):
        return "."
    example = marked[0].as_py()
    seen = "," if "," in example else "."
    if not as_mask(pc.match_substring(marked, seen)).all():
        raise table.source.error(
            f"it has numbers with a point and with a comma: {table.source.setting('decimal')}",
            decimal=Choice('"." or ","'),
        )
    if seen in (usual, table.decimal):
        return seen
    mark = _OTHER[seen] if whole else seen
    reading = example.replace(seen, "" if whole else ".")
    table.source.assume(f"{example!r} is read as {reading}", f'decimal = "{_OTHER[mark]}"')
    return mark


def _not_a_number(
    table: Table, columns: Sequence[Column], codes: Ints, wrong: Bools, mark: str
) -> InputError:
    row, place = np.argwhere(wrong[codes].reshape(len(columns), -1).T)[0]
    text = columns[place].text(row)
    if re.match(_SPELLING[mark], text, re.ASCII):
        cause = "is too large: correct it"
    elif is_number(text):
        cause = f"does not have the file's decimal mark {mark!r}: write all numbers alike"
    else:
        cause = "is not a number: correct it, or empty the cell if the value is missing"
    return table.source.error(
        f"{text[:40]!r} under {columns[place].heading!r} {cause}", table.lines[row]
    )
