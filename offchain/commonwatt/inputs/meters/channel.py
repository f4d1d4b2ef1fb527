"""What one file says of one register of one meter. Every format is read into channels."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from commonwatt.inputs.settings.sources import Direction, MeterSettings
from commonwatt.inputs.tables.advice import Choice
from commonwatt.inputs.tables.clock_changes import with_offsets
from commonwatt.inputs.tables.dates import NO_OFFSET
from commonwatt.inputs.tables.source import Source
from commonwatt.inputs.tables.steps import intervals
from commonwatt.inputs.tables.trace import Clock, Trace
from commonwatt.model.units import Bools, Floats, Ints

_LIKELY_KWH = 25
_WH_PER_UNIT = {"Wh": 1, "kWh": 1000, "MWh": 10**6}
_WATTS_PER_UNIT = {"W": 1, "kW": 1000}

Part = Literal["flow", "shared", "rest", "offered", "unused"]
"""A grid operator splits a measured flow into what the community shared and the rest. Where a
meter takes part with a fraction only, it states what was offered, and what of that went unused."""


@dataclass(frozen=True)
class Meaning:
    direction: Direction | None = None
    """None where the file does not tell."""
    register: str = ""
    """The registers of one direction add up. One register that is read twice counts once."""
    meter: str = ""
    """Empty where the file names no meter."""
    unit: str | None = None
    part: Part = "flow"


@dataclass(frozen=True)
class Origin:
    source: Source
    entry: MeterSettings
    format: str
    cumulative: bool = False
    alternates: bool = False
    """The registers take turns, as a day and a night tariff do, so a hole in one is no gap."""
    manner: str = ""
    """The unit and the time as they were understood, for the user to check."""


@dataclass(frozen=True)
class Channel:
    """In any order, and perhaps with duplicates. A cumulative channel's intervals are instants."""

    origin: Origin
    meaning: Meaning
    starts: Ints
    ends: Ints
    energy_wh: Floats
    """NaN for a blank."""
    estimated: Bools
    lines: Ints

    def directed(self, direction: Direction | None) -> "Channel":
        return replace(self, meaning=replace(self.meaning, direction=direction))


def is_power(unit: str | None) -> bool:
    return unit in _WATTS_PER_UNIT


def to_channel(origin: Origin, meaning: Meaning, trace: Trace, clock: Clock) -> Channel | None:
    """None if the trace only fills an hour that the clocks skip."""
    unit = origin.entry.unit or meaning.unit or _likely_unit(origin, trace.values)
    if origin.cumulative and is_power(unit):
        raise origin.source.error(
            f"a register cannot be in {unit}: {origin.source.setting('unit')}"
        )
    origin = replace(origin, manner=_manner(origin, unit, trace, clock))
    trace = with_offsets(trace, clock, origin.cumulative)
    if not len(trace.wall):
        return None
    if origin.cumulative:
        starts = ends = trace.instants + (0 if clock.at_end else trace.seconds.clip(0, 3600))
    else:
        starts, ends = intervals(trace, clock, is_rate=is_power(unit))
    if is_power(unit):
        energy_wh = trace.values * _WATTS_PER_UNIT[unit] * (ends - starts) / 3600
    else:
        energy_wh = trace.values * _WH_PER_UNIT[unit]
    return Channel(origin, meaning, starts, ends, energy_wh, trace.estimated, trace.lines)


def _likely_unit(origin: Origin, values: Floats) -> str:
    sizes = np.abs(values[np.nan_to_num(values) != 0])
    if not origin.cumulative and len(sizes) and np.median(sizes) > _LIKELY_KWH:
        keys = 'unit = "Wh", "W" or "kWh"'
        raise origin.source.error(
            f"it names no unit, and values like {np.median(sizes):g} are high for kWh: "
            f"{origin.source.setting(keys)}",
            unit=Choice('"Wh", "W" or "kWh"'),
        )
    origin.source.assume("it names no unit: its values are read as kWh", "unit")
    return "kWh"


def _manner(origin: Origin, unit: str, trace: Trace, clock: Clock) -> str:
    zone = clock.zone if (trace.offset == NO_OFFSET).any() else "the file's own offsets"
    side = "end" if clock.at_end else "start"
    kind = "on a register" if origin.cumulative else f"for each interval, timed at its {side}"
    return f"{unit} {kind}, in {zone}"
