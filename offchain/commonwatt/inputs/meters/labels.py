"""What a row's cells say of its value: whose it is, what it measures, and how well."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import replace
from typing import TypeVar

import numpy as np

from commonwatt.inputs.limits import MAX_MEMBERS
from commonwatt.inputs.meters import vocabulary
from commonwatt.inputs.meters.channel import Meaning
from commonwatt.inputs.meters.flows import grid_flows, refuse_twins
from commonwatt.inputs.meters.layout import Layout, Value
from commonwatt.inputs.tables.table import Column, Table
from commonwatt.inputs.tables.words import any_word, listed, matches, squash, unit_in
from commonwatt.model.units import Bools, Ints

Item = TypeVar("Item")

_ESTIMATED = "e|s|na|l[23]|.*(estim|stimat|geschat|ersatz|rechnerisch|substitut|interpol).*"
_MEASURED = "|no|nein|false|0"
_DROP_ROWS = "remove the rows that are not the grid meter's"
_FEED_IN = any_word("feed in")


def row_groups(layout: Layout) -> Iterator[tuple[Meaning, Ints]]:
    """The rows of each meter, label and unit, in the order of the file."""
    rows = len(layout.table.lines)
    meter_codes, meters = _meters(layout)
    label_codes, labels = _labels(layout)
    unit_codes, units = _units(layout)
    keys = np.broadcast_to(
        (meter_codes * len(labels) + label_codes) * len(units) + unit_codes, rows
    )
    order = np.argsort(keys, kind="stable")
    for group in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
        meter, label, unit = np.unravel_index(
            keys[group[0]], (len(meters), len(labels), len(units))
        )
        meaning = labels[label]
        if meaning is not None and units[unit] != "reactive":
            meter_id, row_unit = meters[meter] or meaning.meter, units[unit] or meaning.unit
            yield replace(meaning, meter=meter_id, unit=row_unit), group


def estimated_rows(layout: Layout, value: Value) -> Bools:
    if value.quality is None:
        return np.zeros(len(layout.table.lines), np.bool_)
    codes, texts = value.quality.distinct()
    if value.quality is layout.substitute or matches("(is)? estimated", value.quality.heading):
        flags = [not matches(_MEASURED, text) for text in texts]
    else:
        # Some files list the columns that are estimates in this row.
        heading = squash(value.column.heading)
        flags = [matches(_ESTIMATED, t) or heading in map(squash, t.split("|")) for t in texts]
    return np.array(flags)[codes]


def meter_id(table: Table, text: str, line: int) -> str:
    """Empty where a spreadsheet has destroyed it."""
    text = unicodedata.normalize("NFC", re.sub(r'^="(.*)"$', r"\1", text))
    if not text or len(text) > 200 or re.search(r"[\x00-\x1f\x7f]", text):
        cause = f"{text[:40]!r} is not a name for a member" if text else "the member is missing"
        raise table.source.error(f"{cause}: write one line of up to 200 characters", line)
    if re.fullmatch(r"\d([.,]\d+)?[eE]\+\d\d", text):
        table.source.assume(
            f"a spreadsheet has rounded the meter's id to {text}: the file's name stands for it",
            "member",
        )
        return ""
    # A spreadsheet may have formatted a long id as a number.
    grouped_digits = re.fullmatch(r"(\d{5,})\.0|(\d{1,3}([.,\s])\d{3}(\3\d{3}){2,})", text)
    return re.sub(r"\D", "", grouped_digits[1] or grouped_digits[2]) if grouped_digits else text


def _meters(layout: Layout) -> tuple[Ints | int, list[str]]:
    if layout.meter is None:
        return 0, [""]
    table, (codes, texts) = layout.table, layout.meter.distinct()
    if len(texts) > MAX_MEMBERS:
        raise table.source.error(
            f"{layout.meter.heading!r} names more than the limit of {MAX_MEMBERS:,} members: "
            f"split the community, or {table.source.setting('member_column')}"
        )
    lines = np.zeros(len(texts), np.int64)
    lines[codes[::-1]] = table.lines[::-1]
    ids = [meter_id(table, text, line) for text, line in zip(texts, lines.tolist(), strict=True)]
    ids = [text.zfill(layout.profile.meter_digits) if text.isdecimal() else text for text in ids]
    if ids.count("") > 1:
        raise table.source.error("a spreadsheet has rounded its meters' ids: download it again")
    return _merged(codes, ids)


def _labels(layout: Layout) -> tuple[Ints | int, list[Meaning | None]]:
    if layout.label is None:
        return 0, [Meaning()]
    codes, texts = layout.label.distinct()
    if layout.profile.series:
        found = [layout.profile.meaning_of(text) for text in texts]
        found = [m and replace(m, unit=unit_in(t)) for m, t in zip(found, texts, strict=True)]
    else:
        found = _free_labels(layout, texts)
    if unread := [text for text, meaning in zip(texts, found, strict=True) if meaning is None]:
        if len(unread) == len(texts):
            raise layout.table.source.error(
                f"it holds {listed(unread)}, but no electricity for each hour or finer: "
                "download the meter's interval data"
            )
        layout.table.source.warn(
            f"the rows of {listed(unread)} are neither import nor export: left out"
        )
    return _merged(codes, found)


def _free_labels(layout: Layout, texts: list[str]) -> list[Meaning | None]:
    source = layout.table.source
    names = {squash(text): text for text in texts}
    if layout.profile.holds:
        names = _energy_sensors(layout, names)
    found = grid_flows(source, names, one_meter=layout.meter is not None, mend=_DROP_ROWS)
    if not found:
        found = vocabulary.meanings(names)
        refuse_twins(source, found, names, _DROP_ROWS)
    members = dict.fromkeys(meaning.meter or source.stem for meaning in found.values())
    if len(members) > 1:
        source.assume(f"its rows are read as the members {listed(members)}", "member")
    return [found.get(squash(text)) for text in texts]


def _energy_sensors(layout: Layout, names: dict[str, str]) -> dict[str, str]:
    """A sensor called feed_in counts export in some homes and import in others."""
    energy = {
        key: name
        for key, name in names.items()
        if not vocabulary.is_other_quantity(name) and not matches(".*(power|leistung)", name)
    }
    others = {vocabulary.direction_in(n) for n in energy.values() if not _FEED_IN.search(n)}
    if "import" in others:
        return energy
    if "export" in others and any(map(_FEED_IN.search, energy.values())):
        layout.table.source.warn("feed_in is read as import, as another sensor counts the export")
    word = "import" if "export" in others else ""
    return {key: _FEED_IN.sub(word, name) for key, name in energy.items()}


def _units(layout: Layout) -> tuple[Ints | int, list[str | None]]:
    if layout.unit is None:
        return 0, [None]
    codes, texts = layout.unit.distinct()
    return _merged(codes, [_unit(layout.table, layout.unit, text) for text in texts])


def _unit(table: Table, column: Column, text: str) -> str | None:
    if matches("[km]? varh?", text):
        return "reactive"
    unit = unit_in(squash(text))
    if unit is None:
        row = column.cells.index(text).as_py()
        raise table.source.error(
            f"{text!r} under {column.heading!r} is not a unit of electricity: "
            "use the electricity meter's download, in Wh, kWh, W or kW",
            table.lines[row],
        )
    return unit


def _merged(codes: Ints, values: list[Item]) -> tuple[Ints, list[Item]]:
    """Spellings that mean the same get one code."""
    places = {value: place for place, value in enumerate(dict.fromkeys(values))}
    return np.array([places[value] for value in values])[codes], list(places)
