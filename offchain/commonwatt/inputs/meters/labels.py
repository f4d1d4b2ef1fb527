"""What a row's cells say of its values: whose they are, what they measure, and how well."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from commonwatt.inputs.limits import MAX_MEMBERS
from commonwatt.inputs.meters import lexicon
from commonwatt.inputs.meters.vocabulary import has_word
from commonwatt.inputs.tables.source import Source
from commonwatt.inputs.tables.table import Column, Table
from commonwatt.inputs.tables.words import matches, squash, unit_in
from commonwatt.model.units import Bools, Ints

_NO = "|no|nein|false|0"


@dataclass(frozen=True)
class Labels:
    """The kinds of row in a table. Rows of one kind have the same label and the same unit."""

    columns: tuple[Column, ...] = ()
    codes: Ints | int = 0
    """Each row's kind."""
    cells: tuple[tuple[str, ...], ...] = ((),)
    """What each kind has in the `columns`."""
    units: tuple[str | None, ...] = (None,)
    """Of each kind: "other" for one that is not of active energy or power."""

    @property
    def texts(self) -> list[str]:
        return [" ".join(filter(None, cells)) for cells in self.cells]


NO_LABELS = Labels()


def labels_of(
    table: Table, columns: Sequence[Column], unit: Column | None, any_unit: bool = False
) -> Labels:
    """With `any_unit`, rows in a unit such as m³ are marked, and else they are refused."""
    codes: Ints | int = 0
    kinds: list[tuple[str, ...]] = [()]
    for column in filter(None, (*columns, unit)):
        own_codes, texts = column.distinct()
        spellings: dict[str, str] = {}
        texts = [
            spellings.setdefault(unicodedata.normalize("NFKC", text).casefold(), text)
            for text in texts
        ]
        if column is unit:
            texts = [_unit(table, column, text, any_unit) for text in texts]
        own_codes, texts = _merged(own_codes, texts)
        if len(kinds) * len(texts) > 100 * MAX_MEMBERS:
            raise table.source.error(f"{column.heading!r} has too many labels: split the file up")
        pairs = codes * len(texts) + own_codes
        is_used = np.bincount(pairs) > 0
        codes, used = (np.cumsum(is_used) - 1)[pairs], np.flatnonzero(is_used).tolist()
        kinds = [(*kinds[pair // len(texts)], texts[pair % len(texts)]) for pair in used]
    cells = tuple(kind[: len(columns)] for kind in kinds)
    units = tuple((kind[-1] or None) if unit else None for kind in kinds)
    return Labels(tuple(columns), codes, cells, units)


def meters_of(table: Table, column: Column | None, digits: int = 0) -> tuple[Ints | int, list[str]]:
    """Each row's place among the meters' ids, and those. A number is filled up to `digits`."""
    if column is None:
        return 0, [""]
    codes, texts = column.distinct()
    if len(texts) > MAX_MEMBERS:
        raise table.source.error(
            f"{column.heading!r} names more than the limit of {MAX_MEMBERS:,} members: "
            f"split the community, or {table.source.setting('member_column')}"
        )
    lines = np.zeros(len(texts), np.int64)
    lines[codes[::-1]] = table.lines[::-1]
    ids = [meter_id(table.source, *pair) for pair in zip(texts, lines.tolist(), strict=True)]
    ids = [text.zfill(digits) if text.isdecimal() else text for text in ids]
    if ids.count("") > 1:
        raise table.source.error("a spreadsheet has rounded its meters' ids: download it again")
    return _merged(codes, ids)


def meter_id(source: Source, text: str, line: int = 0) -> str:
    """Empty where a spreadsheet has destroyed it."""
    text = unicodedata.normalize("NFC", re.sub(r'^="(.*)"$', r"\1", text))
    if not text or len(text) > 200 or re.search(r"[\x00-\x1f\x7f]", text):
        cause = f"{text[:40]!r} is not a name for a member" if text else "the member is missing"
        raise source.error(f"{cause}: write one line of up to 200 characters", line)
    if re.fullmatch(r"\d([.,]\d+)?[eE]\+\d\d", text):
        source.assume(
            f"a spreadsheet has rounded the meter's id to {text}: the file's name stands for it",
            "member",
        )
        return ""
    # A spreadsheet may have formatted a long id as a number.
    grouped_digits = re.fullmatch(r"(\d{5,})\.0|(\d{1,3}([.,\s])\d{3}(\3\d{3}){2,})", text)
    return re.sub(r"\D", "", grouped_digits[1] or grouped_digits[2]) if grouped_digits else text


def quality_columns(columns: Iterable[Column]) -> list[Column]:
    """Those that mark estimates, by heading or by cells. A single letter could be anything."""
    marks = f"{lexicon.MEASURED}|{lexicon.ESTIMATED}"

    def is_mark(text: str) -> bool:
        return len(text) > 1 and matches(marks, text)

    def is_quality(column: Column) -> bool:
        if has_word(lexicon.QUALITY, column.heading):
            return not unit_in(column.heading)
        texts = set(column.sample)
        # L1, L2 and L3 are phases too, but those come in equal numbers.
        is_phase = len(texts) > 1 and 2 * column.sample.count("L1") < len(column.sample)
        return bool(texts) and all(map(is_mark, texts)) and not (is_phase and "L1" in texts)

    return list(filter(is_quality, columns))


def estimated_rows(quality: Column, values: Column) -> Bools:
    codes, texts = quality.distinct()
    if matches(f"(is)? estimated|{lexicon.SUBSTITUTE}", quality.heading):
        flags = [not matches(_NO, text) for text in texts]
    else:
        # Some files list the columns that are estimates in this row.
        heading = squash(values.heading) or "|"
        flags = [
            matches(lexicon.ESTIMATED, t) or heading in map(squash, t.split("|")) for t in texts
        ]
    return np.array(flags)[codes]


def _unit(table: Table, column: Column, text: str, any_unit: bool) -> str:
    unit = unit_in(squash(text))
    if unit or (any_unit and not text):
        return unit or ""
    if any_unit or matches("[km]? varh?", text):
        return "other"
    raise table.source.error(
        f"{text!r} under {column.heading!r} is not a unit of electricity: "
        "use the electricity meter's download, in Wh, kWh, W or kW",
        table.lines[column.cells.index(text).as_py()],
    )


def _merged(codes: Ints, texts: list[str]) -> tuple[Ints, list[str]]:
    """Texts that are the same get one code."""
    places = {text: place for place, text in enumerate(dict.fromkeys(texts))}
    return np.array([places[text] for text in texts])[codes], list(places)
