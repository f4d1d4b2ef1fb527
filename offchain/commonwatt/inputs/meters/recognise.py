"""One meter file of any format, read into channels."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo
from pathlib import Path

import numpy as np

from commonwatt.inputs.files import read_bytes
from commonwatt.inputs.limits import MAX_FILE_BYTES
from commonwatt.inputs.meters.any_table import ANY_TABLE, infer_layout
from commonwatt.inputs.meters.channel import Channel
from commonwatt.inputs.meters.eda import eda_layout
from commonwatt.inputs.meters.green_button import is_xml, read_green_button
from commonwatt.inputs.meters.gross import netted
from commonwatt.inputs.meters.layout import Layout, layout_of
from commonwatt.inputs.meters.nem12 import is_nem12, read_nem12
from commonwatt.inputs.meters.profile import Profile
from commonwatt.inputs.meters.profiles import PROFILES
from commonwatt.inputs.meters.table_reader import read_table
from commonwatt.inputs.settings.sources import MeterSettings
from commonwatt.inputs.tables.sheets import any_header, header_rows, only_sheet, read_sheets
from commonwatt.inputs.tables.source import Source
from commonwatt.inputs.tables.table import Sheet


@dataclass(frozen=True)
class MeterFile:
    source: Source
    entry: MeterSettings
    channels: tuple[Channel, ...]
    """None has negative energy. Their direction is import, export, or not told by the file."""


def read_file(
    path: Path, entry: MeterSettings, zone: tzinfo, slot_seconds: int | None
) -> MeterFile:
    """`zone` and `slot_seconds` are the community's."""
    source = Source(path, entry)
    found = _open(source, entry, zone)
    channels = read_table(found, entry, zone, slot_seconds) if isinstance(found, Layout) else found
    if not channels:
        raise source.error("it holds no import or export of electricity: check the download")
    channels = list(_directed(source, entry, channels))
    if isinstance(found, Layout) and found.profile.gross:
        channels = netted(channels, zone)
    return MeterFile(source, entry, tuple(channels))


def _open(source: Source, entry: MeterSettings, zone: tzinfo) -> Layout | list[Channel]:
    content = read_bytes(source.path, MAX_FILE_BYTES)
    if is_xml(content):
        return read_green_button(source, entry, content)
    sheets = read_sheets(source, content)
    if not (entry.value_headings or entry.time_column or entry.member_column):
        for sheet in sheets:
            if layout := eda_layout(source, sheet):
                return layout
        if records := only_sheet(source, sheets, lambda sheet: is_nem12(sheet) or None):
            return read_nem12(records[0], source, entry, zone)
        if known := only_sheet(source, sheets, _known_header):
            sheet, (row, profile) = known
            return layout_of(sheet.table(source, row), profile)
    sheet, row = any_header(source, sheets)
    return infer_layout(sheet.table(source, row), entry)


def _known_header(sheet: Sheet) -> tuple[int, Profile] | None:
    for row, header in header_rows(sheet):
        for profile in PROFILES:
            if profile.fits(header):
                return row, profile
    return None


def _directed(
    source: Source, entry: MeterSettings, channels: Sequence[Channel]
) -> Iterator[Channel]:
    """The channels with the stated direction, and a signed one as two."""
    unstated = [channel for channel in channels if channel.meaning.direction is None]
    stated = entry.direction
    if stated and not unstated and len({channel.meaning.direction for channel in channels}) > 1:
        raise source.error(f"it has import and export: remove direction from {source.entry}")
    if not stated and any(_is_any_table(c) and (c.energy_wh < 0).any() for c in unstated):
        stated = "signed"
        source.assume("its negative values are read as export", 'direction = "signed-export"')
    for channel in channels:
        told = channel.meaning.direction
        direction = (told or stated) if unstated else (stated or told)
        if direction in ("signed", "signed-export"):
            yield from _both_ways(source, channel, 1 if direction == "signed" else -1)
        else:
            yield _not_negative(source, channel.directed(direction))


def _is_any_table(channel: Channel) -> bool:
    return channel.origin.format == ANY_TABLE.name


def _both_ways(source: Source, channel: Channel, sign: int) -> Iterator[Channel]:
    if channel.origin.cumulative:
        raise source.error(
            "a register that runs both ways hides its resets: use one for each direction"
        )
    imports, exports = (np.maximum(way * channel.energy_wh, 0) for way in (sign, -sign))
    yield replace(channel.directed("import"), energy_wh=imports)
    yield replace(channel.directed("export"), energy_wh=exports)


def _not_negative(source: Source, channel: Channel) -> Channel:
    negative = channel.energy_wh < 0
    if not negative.any():
        return channel
    is_export_column = _is_any_table(channel) and channel.meaning.direction == "export"
    if is_export_column and not (channel.energy_wh > 0).any():
        source.warn("its export is written as negative numbers: their size is taken")
        return replace(channel, energy_wh=np.abs(channel.energy_wh))
    signed = source.setting('value_column and direction = "signed"')
    raise source.error(
        f"the energy is negative: correct it, or if one column holds both directions, {signed}",
        channel.lines[negative.argmax()],
    )
