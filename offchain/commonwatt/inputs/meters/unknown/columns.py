"""The role of each column that holds neither the time nor values: ids, labels, units and marks."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from commonwatt.inputs.meters import lexicon
from commonwatt.inputs.meters.labels import quality_columns
from commonwatt.inputs.meters.vocabulary import (
    has_word,
    is_member_name,
    is_other_commodity,
    name_in,
    point_in,
)
from commonwatt.inputs.settings.sources import MeterSettings
from commonwatt.inputs.tables.advice import Choice
from commonwatt.inputs.tables.numbers import holds_numbers
from commonwatt.inputs.tables.table import Column, Table, encode
from commonwatt.inputs.tables.time_columns import Timing
from commonwatt.inputs.tables.words import any_word, listed, matches, unit_in
from commonwatt.model.units import Ints

_MEMBER_HEADINGS = (
    f"({lexicon.MEMBER}) (id|name|number|no|nr)?",
    lexicon.POINT,
    f"({lexicon.METER}) (id|name|number|no|nr)?",
    "name|id",
)
_MEMBER_WORD = any_word(rf"{lexicon.MEMBER}|who|person|owner|famil(y|ie)|\w*(?<!gr)id")
_MOST_LABELS, _MOST_TARIFFS = 50, 6
# Portals call any download an export, and any table a usage report.
_NO_TITLE = any_word("exports?|exported|imports?|usage|load")


@dataclass(frozen=True)
class Roles:
    numbers: list[Column]
    """Those that may hold energy."""
    meter: Column | None
    labels: list[Column]
    unit: Column | None
    quality: list[Column]
    substitute: Column | None

    def quality_of(self, values: Column) -> tuple[Column, ...]:
        """One column of marks is for the whole row. Of several, each is for the one before it."""
        marks = self.quality
        if len(marks) > 1:
            later = [column.number for column in self.numbers if column.number > values.number]
            marks = [c for c in marks if values.number < c.number < min(later, default=np.inf)]
        return tuple(filter(None, (*marks, self.substitute)))


def find_roles(
    timing: Timing, free: list[Column], stated: list[Column], entry: MeterSettings
) -> Roles:
    """`free` are the columns other than the time and the `stated` values."""
    table = timing.table
    meter = (
        None if entry.member_column is None else table.named(entry.member_column, "member_column")
    )
    label = None if entry.label_column is None else table.named(entry.label_column, "label_column")
    free = [column for column in free if column not in (meter, label)]
    unit = _take(free, _holds_units)
    substitute = _take(free, lambda column: matches(lexicon.SUBSTITUTE, column.heading))
    meter = meter or _take(free, *map(_is_headed, _MEMBER_HEADINGS), _holds_points)
    quality = quality_columns(free)
    free = [column for column in free if column not in quality]
    meter = meter or _from_titles(table, "the title's metering point", point_in)
    labels = [label] if label else list(filter(_holds_labels, free))
    free = [column for column in free if column not in labels]
    if not label and not any(name_in(text).place for c in labels for text in set(c.sample)):
        headed = any(name_in(column.heading).place for column in (*free, *stated))
        section = _from_titles(table, "the title", _direction_word)
        if section and (len(section.cells.unique()) > 1 or not (headed or entry.direction)):
            labels.append(section)
    if meter:
        _refuse_directions_as_members(table, meter)
    for column in _telling_rows_apart(timing, free, [*filter(None, (meter, unit)), *labels]):
        free.remove(column)
        if meter is None and _names_members(column, [*free, *stated]):
            table.source.assume(f"{column.heading!r} is read as the member", "member_column")
            meter = column
        else:
            labels.append(column)
    numbers = list(filter(_may_hold_energy, free))
    for column in free:
        if column not in numbers and len(texts := set(column.sample)) > 1:
            if _may_name_directions(column, texts) and not (label or entry.direction or stated):
                labels.append(column)
            elif meter is None and not name_in(column.heading).is_other:
                table.source.assume(
                    f"{column.heading!r} is not read as the member", "member_column"
                )
    return Roles(stated or numbers, meter, labels, unit, quality, substitute)


def _take(free: list[Column], *tests: Callable[[Column], bool]) -> Column | None:
    found = next((column for fits in tests for column in free if fits(column)), None)
    if found is not None:
        free.remove(found)
    return found


def _holds_units(column: Column) -> bool:
    texts = {text for text in column.sample if not text[0].isdigit()}
    is_named = matches("unit (of measure(ment)?)?|uom|einheit|eenheid|unite", column.heading)
    units = [text for text in texts if matches("[km]? (wh?|varh?)|m3", text)]
    return bool(units) and (is_named or len(units) == len(set(column.sample)))


def _is_headed(pattern: str) -> Callable[[Column], bool]:
    return lambda column: (
        matches(pattern, column.heading)
        and bool(column.sample)
        and not _counts_or_measures(column)
        and not (matches("name|id", column.heading) and _holds_labels(column))
    )


def _counts_or_measures(column: Column) -> bool:
    """A fraction is a value, and a bare id that differs in every row numbers the rows."""
    if not holds_numbers(column):
        return False
    return not _holds_codes(column) or (
        matches("id", column.heading) and len(column.cells.unique()) == len(column.cells)
    )


def _holds_codes(column: Column) -> bool:
    return all(text.isdecimal() or "e+" in text.lower() for text in column.sample)


def _holds_points(column: Column) -> bool:
    texts = {text.strip('="') for text in column.sample}
    return bool(texts) and all(point_in(text) == text for text in texts)


def _holds_labels(column: Column) -> bool:
    """Whether every row has one of a few short texts, some of which name a direction or gas."""
    if not column.sample or holds_numbers(column) or matches(lexicon.CURRENCY, column.heading):
        return False
    texts = column.cells.unique()
    if len(texts) > _MOST_LABELS:
        return all(name_in(text).direction for text in set(column.sample))
    names = {text: name_in(text) for text in texts.to_pylist()}
    if "" in names and 2 * len(column.sample) < len(column.cells[:200]):
        return False
    return any(
        name.place
        or (
            is_other_commodity(text)
            and not re.search(r"\d[.,]\d\d\b|\d{3}", text)
            and (len(names) > 1 or len(text.split()) < 3)
        )
        for text, name in names.items()
    )


def _may_hold_energy(column: Column) -> bool:
    """A heading that promises energy is read whatever it holds, so that a wrong cell is refused."""
    name = name_in(column.heading)
    is_code = has_word(lexicon.CODE, column.heading)
    return holds_numbers(column) or bool(name.unit or (name.place and not is_code))


def _may_name_directions(column: Column, texts: set[str]) -> bool:
    """One row for each time can still have import in some rows and export in others."""
    if has_word(lexicon.DIRECTION, column.heading):
        return True
    is_tariff = name_in(column.heading).tariff or matches("tari[e]?ff?.*", column.heading)
    is_known = all(name_in(text).tariff or matches("true|false", text) for text in texts)
    return (
        has_word(lexicon.KIND, column.heading) and len(texts) == 2 and not (is_tariff or is_known)
    )


def _direction_word(title: str) -> str:
    name = name_in(_NO_TITLE.sub("", title))
    word = {"import": "consumption", "export": "generation"}.get(name.direction or "", "")
    return str(name.direction) if word and name.place == "grid" else word


def _from_titles(table: Table, heading: str, find: Callable[[str], str]) -> Column | None:
    """A column of what the last title above each row says, if the first row has such a title."""
    top = {found for row in table.title for cell in row if (found := find(cell))}
    stated = {0: top.pop()} if len(top) == 1 else {}
    stated |= {line: found for line, note in table.notes if (found := find(note))}
    places = np.searchsorted(list(stated), table.lines, "right") - 1
    if places[-1] < 0:
        return None
    if places[0] < 0:
        raise table.source.error(
            "this title opens another table, but the first has no such title: give each a file",
            min(stated),
        )
    return Column(heading, pa.array(list(stated.values())).take(places))


def _refuse_directions_as_members(table: Table, meter: Column) -> None:
    texts = meter.cells.unique()[:_MOST_LABELS].to_pylist()
    if len(texts) > 1 and any(
        name_in(t).direction == "export" and not name_in(t).owner for t in texts
    ):
        named_directions = any(name_in(c.heading).direction == "export" for c in table.columns)
        if not named_directions and table.source.stated.model_dump().get("direction") is None:
            raise table.source.error(
                f"{listed(texts)} under {meter.heading!r} are directions, and no members: "
                f"{table.source.setting('label_column and labels')}",
                member_column=None,
                label_column=table.name_of(meter),
                labels={
                    t: name_in(t).direction or Choice("import, export or ignore") for t in texts
                },
            )


def _telling_rows_apart(timing: Timing, free: list[Column], known: list[Column]) -> list[Column]:
    """Where times repeat under one meter and label: the columns that tell such rows apart."""
    tried = [c for c in free if c.sample and (not holds_numbers(c) or _holds_codes(c))]
    tried = [c for c in tried if not name_in(c.heading).unit and not name_in(c.heading).place]
    tried = [c for c in tried if not holds_numbers(c) or sum(map(_may_hold_energy, free)) != 1]
    if not tried:
        return []
    keys = _combined(timing.stamps.wall - timing.stamps.offset, known)
    found: list[Column] = []
    # Names before numbers, as small whole numbers may be energy.
    for column in sorted(tried, key=lambda c: (holds_numbers(c), len(c.cells.unique()))):
        times = keys.max() + 1
        if 1.1 * times > len(keys):
            break
        finer = _combined(keys, [column])
        labels = len(column.cells.unique())
        is_few = labels <= (2 * len(keys) / times if holds_numbers(column) else len(keys) / 2 + 1)
        if is_few and finer.max() + 1 >= 1.1 * times:
            keys = finer
            found.append(column)
    return found


def _combined(keys: Ints, columns: Iterable[Column]) -> Ints:
    """A number from 0 for each distinct combination of a key and the columns' cells."""
    keys = encode(pa.array(keys))[0].astype(np.int64)
    for column in columns:
        codes, texts = encode(column.cells)
        keys = encode(pa.array(keys * len(texts) + codes))[0].astype(np.int64)
    return keys


def _names_members(column: Column, others: list[Column]) -> bool:
    """They look like members; or the headings tell the direction, and no tariff has so many."""
    texts = column.cells.unique()[:_MOST_LABELS].to_pylist()
    if not may_name_members(column) or any(name_in(text).tariff for text in texts):
        return False
    if all(map(is_member_name, texts)) or has_word(_MEMBER_WORD, column.heading):
        return True
    return len(texts) > _MOST_TARIFFS and any(name_in(other.heading).place for other in others)


def may_name_members(column: Column) -> bool:
    """Nothing in its heading says that it holds kinds of reading."""
    kinds = (lexicon.KIND, lexicon.DIRECTION, lexicon.NOT_A_FLOW)
    return not any(has_word(words, column.heading) for words in kinds) and not unit_in(
        column.heading
    )
