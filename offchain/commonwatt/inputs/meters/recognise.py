"""One meter file of any format, read into channels."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import tzinfo
from itertools import product
from pathlib import Path

import numpy as np

from commonwatt.inputs.files import read_bytes
from commonwatt.inputs.limits import MAX_FILE_BYTES
from commonwatt.inputs.meters.channel import Channel
from commonwatt.inputs.meters.eda import eda_layout
from commonwatt.inputs.meters.exchange.consumption_record import read_consumption_record
from commonwatt.inputs.meters.exchange.green_button import read_green_button
from commonwatt.inputs.meters.exchange.mscons import is_edifact, read_mscons
from commonwatt.inputs.meters.exchange.nem12 import is_nem12, read_nem12
from commonwatt.inputs.meters.exchange.sdat import read_sdat
from commonwatt.inputs.meters.gross import netted
from commonwatt.inputs.meters.layout import Layout, layout_of
from commonwatt.inputs.meters.profile import Profile
from commonwatt.inputs.meters.profiles import PROFILES
from commonwatt.inputs.meters.signs import directed
from commonwatt.inputs.meters.table_reader import read_table
from commonwatt.inputs.meters.unknown.layout import infer_layout, layout_of_sensors
from commonwatt.inputs.meters.unknown.shapes import tables_in
from commonwatt.inputs.settings.sources import MeterSettings
from commonwatt.inputs.tables.advice import Advice, Choice
from commonwatt.inputs.tables.sheets import any_header, header_rows, only_sheet, read_sheets
from commonwatt.inputs.tables.source import Source
from commonwatt.inputs.tables.table import Sheet
from commonwatt.inputs.tables.words import matches
from commonwatt.inputs.tables.xml_file import unknown_xml, xml_root

_XML_FORMATS = {
    "feed|entry": read_green_button,
    r"validated metered data \d*": read_sdat,
    "consumption record": read_consumption_record,
}
"""By the name of the outermost element."""


@dataclass(frozen=True)
class MeterFile:
    source: Source
    entry: MeterSettings
    channels: tuple[Channel, ...]
    """None has negative energy. Their direction is import, export, or not told by the file."""
    holders: Mapping[str, str] = field(default_factory=dict)
    """By meter: its holder's name, where the file has one."""


def read_file(
    path: Path, entry: MeterSettings, zone: tzinfo, slot_seconds: int | None, known: Collection[str]
) -> MeterFile:
    """`zone`, `slot_seconds` and the `known` ids of members are the community's."""
    source = Source(path, entry, advice=Advice("[[meters]]", entry.file))
    found = _open(source, entry, zone, known)
    layouts = [one for one in found if isinstance(one, Layout)]
    channels = [one for one in found if isinstance(one, Channel)]
    for layout in layouts:
        own = read_table(layout, entry, zone, slot_seconds)
        if {one.meaning for one in own} & {one.meaning for one in channels}:
            _refuse_overlap(source, channels, own)
        channels += own
    if not channels:
        raise source.error("it holds no import or export of electricity: check the download")
    channels = list(directed(source, entry, channels, zone))
    if any(layout.profile.gross for layout in layouts):
        channels = netted(channels, zone)
    channels.sort(key=lambda channel: channel.meaning.part != "flow")
    holders = {meter: name for layout in layouts for meter, name in layout.holders.items()}
    return MeterFile(source, entry, tuple(channels), holders)


def _open(
    source: Source, entry: MeterSettings, zone: tzinfo, known: Collection[str]
) -> Sequence[Layout | Channel]:
    content = read_bytes(source.path, MAX_FILE_BYTES)
    if (root := xml_root(content)) is not None:
        for pattern, read in _XML_FORMATS.items():
            if matches(pattern, root):
                return read(source, entry, content)
        raise unknown_xml(source, root, "Green Button, SDAT E66 or ConsumptionRecord XML")
    if is_edifact(content):
        return read_mscons(source, entry, content)
    sheets = read_sheets(source, content)
    if not entry.named_columns:
        for sheet in sheets:
            if layout := eda_layout(source, sheet):
                return [layout]
        if records := only_sheet(source, sheets, lambda sheet: is_nem12(sheet) or None):
            return read_nem12(records[0], source, entry, zone)
        if recognised := only_sheet(source, sheets, _known_header):
            sheet, (row, profile) = recognised
            if profile.label and not profile.series:
                return [layout_of_sensors(sheet.table(source, row), profile, entry, zone)]
            return [layout_of(sheet.table(source, row), profile)]
    sheet, row = any_header(source, sheets)
    tables = tables_in(sheet.table(source, row), entry.named_columns)
    return [infer_layout(table, entry, zone, known) for table in tables]


def _known_header(sheet: Sheet) -> tuple[int, Profile] | None:
    for row, header in header_rows(sheet):
        for profile in PROFILES:
            if profile.fits(header):
                return row, profile
    return None


def _refuse_overlap(source: Source, ones: Sequence[Channel], others: Sequence[Channel]) -> None:
    """Tables side by side may continue one another, but two for the same times are two meters."""
    for one, other in product(ones, others):
        if one.meaning == other.meaning and np.isin(one.starts, other.starts).any():
            raise source.error(
                "it has two tables for the same times, and nothing tells them apart: "
                f"{source.setting('the columns by their numbers')}, with an entry for each table",
                time_column=Choice("a column's number"),
                value_column=Choice("likewise"),
            )
