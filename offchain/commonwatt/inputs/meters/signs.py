"""Negative energy: a signed series is two directions, and any other must not have it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import tzinfo

import numpy as np

from commonwatt.inputs.meters import evidence
from commonwatt.inputs.meters.channel import Channel
from commonwatt.inputs.meters.profile import ANY_TABLE
from commonwatt.inputs.settings.sources import Direction, MeterSettings
from commonwatt.inputs.tables.advice import Choice
from commonwatt.inputs.tables.source import Source
from commonwatt.inputs.tables.zones import wall_times

_SIGNS = '"signed" if import is positive, or "signed-export" if export is'


def directed(
    source: Source, entry: MeterSettings, channels: Sequence[Channel], zone: tzinfo
) -> Iterator[Channel]:
    """The channels with the stated direction, and a signed one as two."""
    flows = [channel for channel in channels if channel.meaning.part == "flow"]
    told = {channel.meaning.direction for channel in flows}
    stated = entry.direction
    if stated and None not in told and len(told) > 1:
        raise source.error(
            f"it has import and export: remove direction from {source.entry}", direction=None
        )
    if not stated and not entry.import_column and not entry.labels:
        stated = _found_sign(source, flows, zone)
    for channel in channels:
        own = channel.meaning.direction
        direction = (own or stated) if None in told else (stated or own)
        if channel.meaning.part != "flow":
            yield _not_negative(source, channel)
        elif direction in ("signed", "signed-export"):
            yield from _both_ways(source, channel, 1 if direction == "signed" else -1)
        else:
            yield _not_negative(source, channel.directed(direction))


def _found_sign(source: Source, flows: Sequence[Channel], zone: tzinfo) -> Direction | None:
    """Negative values in a table with no export of its own are export, unless the night says no."""
    told = {channel.meaning.direction for channel in flows}
    is_usage = told == {"import"}
    open_ones = [c for c in flows if _is_any_table(c) and (is_usage or not c.meaning.direction)]
    negative = [c for c in open_ones if len(np.unique(c.energy_wh[c.energy_wh < 0])) > is_usage]
    if not negative:
        return None
    if all(evidence.flows_at_night(-c.energy_wh, wall_times(c.starts, zone)) for c in negative):
        raise source.error(
            "its values are negative at night, when few meters export: "
            f"{source.setting('direction')}",
            direction=Choice(f"a guess: {_SIGNS}", "signed-export"),
        )
    source.assume("its negative values are read as export", 'direction = "signed-export"')
    return "signed"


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
    direction = channel.meaning.direction
    if _is_any_table(channel) and direction and not (channel.energy_wh > 0).any():
        source.warn(f"its {direction} is written as negative numbers: their size is taken")
        return replace(channel, energy_wh=np.abs(channel.energy_wh))
    signed = source.setting('value_column and direction = "signed"')
    raise source.error(
        f"the energy is negative: correct it, or if one column holds both directions, {signed}",
        channel.lines[negative.argmax()],
    )
