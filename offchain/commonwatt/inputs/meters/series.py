"""One register's channels as a single series: each instant once, and nothing impossible."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np

from commonwatt.inputs.meters.channel import Channel
from commonwatt.inputs.meters.registers import plausible_watts, register_steps
from commonwatt.inputs.tables.zones import local_text
from commonwatt.model.errors import InputError
from commonwatt.model.units import Bools, Floats, Ints

_log = logging.getLogger(__name__)

_SAME_WH = 0.001
"""Values this close differ only by a spreadsheet's rounding."""


@dataclass(frozen=True)
class Series:
    """Intervals in order that do not overlap. None is blank."""

    starts: Ints
    ends: Ints
    energy_wh: Floats
    estimated: Bools
    first_start: int
    """This and the next two count blank rows as well."""
    last_start: int
    last_end: int
    step_seconds: int | None
    """The shortest step; None where the stamps are uneven."""
    cumulative: bool
    alternates: bool


@dataclass(frozen=True)
class _Rows:
    channels: Sequence[Channel]
    zone: tzinfo
    name: str
    starts: Ints
    ends: Ints
    energy_wh: Floats
    estimated: Bools
    places: Ints
    """Each row's place among all the channels' rows."""

    def take(self, rows: Ints | Bools) -> "_Rows":
        return replace(
            self,
            starts=self.starts[rows],
            ends=self.ends[rows],
            energy_wh=self.energy_wh[rows],
            estimated=self.estimated[rows],
            places=self.places[rows],
        )

    def where(self, row: int) -> str:
        place = int(self.places[row])
        for channel in self.channels:
            if place < len(channel.lines):
                break
            place -= len(channel.lines)
        return channel.origin.source.place(channel.lines[place])

    def warn(self, rows: Ints, what: str, outcome: str) -> None:
        if len(rows):
            when = local_text(self.starts[rows[0]], self.zone)
            more = f" (and {len(rows) - 1:,} more like it)" if len(rows) > 1 else ""
            _log.warning(
                "%s: %s at %s %s%s: %s", self.where(rows[0]), self.name, when, what, more, outcome
            )


def merge(channels: Sequence[Channel], name: str, zone: tzinfo) -> Series:
    """The channels are all cumulative, or none is."""
    arrays = zip(*((c.starts, c.ends, c.energy_wh, c.estimated) for c in channels), strict=True)
    starts, ends, energy_wh, estimated = (np.concatenate(parts) for parts in arrays)
    rows = _Rows(channels, zone, name, starts, ends, energy_wh, estimated, np.arange(len(starts)))
    rows = _without_duplicates(rows.take(~np.isnan(energy_wh)))
    origin = channels[0].origin
    stated_kw = max((c.origin.entry.max_power_kw or 0 for c in channels), default=0)
    if origin.cumulative:
        times = np.sort(starts)
        times = times[np.diff(times, prepend=0) > 0]
        last_start = int(times[-2:][0])
        step = _step(times[:-1], times[1:])
        rows = _differences(rows, float(stated_kw) * 1000, step or 3600)
    else:
        last_start, step = int(starts.max()), _step(starts, ends)
        rows = _without_spikes(_without_overlaps(rows), float(stated_kw) * 1000)
    span = int(starts.min()), last_start, int(ends.max())
    values = rows.starts, rows.ends, rows.energy_wh, rows.estimated
    return Series(*values, *span, step, origin.cumulative, origin.alternates)


def _step(starts: Ints, ends: Ints) -> int | None:
    if not len(starts):
        return None
    step = int((ends - starts).min())
    return step if step % 60 == 0 and 86_400 % step == 0 and not (ends % 60).any() else None


def _without_duplicates(rows: _Rows) -> _Rows:
    """A measurement beats an estimate, and else the later row wins, as a correction would."""
    if (np.diff(rows.starts) > 0).all():
        return rows
    rows = rows.take(np.lexsort((rows.places, ~rows.estimated, rows.ends, rows.starts)))
    beaten = (np.diff(rows.starts) == 0) & (np.diff(rows.ends) == 0)
    conflicts = np.flatnonzero(beaten & (np.abs(np.diff(rows.energy_wh)) > _SAME_WH))
    if len(conflicts):
        old_wh, new_wh = rows.energy_wh[conflicts[0] : conflicts[0] + 2]
        rows.warn(
            conflicts,
            f"is {old_wh:.10g} Wh, in conflict with its duplicate of {new_wh:.10g} Wh in "
            f"{rows.where(conflicts[0] + 1)}",
            "the later value counts, unless only that one is an estimate",
        )
    return rows.take(np.append(~beaten, True))


def _without_overlaps(rows: _Rows) -> _Rows:
    """Where two downloads have different steps, the finer one counts."""
    if (rows.starts[1:] >= rows.ends[:-1]).all():
        return rows
    lengths = rows.ends - rows.starts
    kept = np.zeros(len(lengths), np.bool_)
    for length in np.unique(lengths):
        own, finer_starts = np.flatnonzero(lengths == length), np.append(rows.starts[kept], 2**62)
        next_finer = finer_starts[np.searchsorted(rows.ends[kept], rows.starts[own], "right")]
        own = own[next_finer >= rows.ends[own]]
        clashes = np.flatnonzero(rows.starts[own][1:] < rows.ends[own][:-1])
        if len(clashes):
            first, second = own[clashes[0] : clashes[0] + 2]
            when = local_text(rows.starts[second], rows.zone)
            raise InputError(
                f"{rows.where(second)}: {rows.name} at {when} "
                f"overlaps {rows.where(first)}: correct the time, or the entry's interval_minutes"
            )
        kept[own] = True
    rows.warn(np.flatnonzero(~kept), "overlaps shorter readings", "only the shorter ones count")
    return rows.take(kept)


def _without_spikes(rows: _Rows, stated_watts: float) -> _Rows:
    watts = rows.energy_wh * 3600 / (rows.ends - rows.starts)
    spikes = watts > (stated_watts or plausible_watts(watts))
    if spikes.any():
        rows.warn(
            np.flatnonzero(spikes),
            f"is an impossible spike of {watts[spikes][0] / 1000:,.0f} kW",
            "it counts as missing; if it is real, set max_power_kw in the file's [[meters]] entry",
        )
    return rows.take(~spikes) if spikes.any() else rows


def _differences(rows: _Rows, stated_watts: float, step_seconds: int) -> _Rows:
    falls = int((np.diff(rows.energy_wh) < 0).sum())
    if falls > max(5, len(rows.starts) / 4):
        source = rows.channels[0].origin.source
        raise source.error(
            f"{rows.name} falls {falls:,} times, so it is not a register's: "
            f"{source.setting('cumulative = false and unit')}"
        )
    steps = register_steps(rows.starts, rows.energy_wh, stated_watts)
    rows.warn(steps.dips, "dips, and the register comes back", "the dip is ignored")
    rows.warn(steps.spikes, "is a spike that the register takes back", "the spike is ignored")
    rows.warn(steps.resets, "falls, as in a reset of the register", "that interval is missing")
    rows.warn(
        steps.jumps,
        "is an impossible jump of the register",
        "that interval is missing; if it is real, set max_power_kw in the file's [[meters]] entry",
    )
    before, after = rows.take(steps.first), rows.take(steps.last)
    energy_wh = after.energy_wh - before.energy_wh
    # The energy across a gap was measured, but not when it flowed.
    bridged = (after.starts - before.starts > min(step_seconds, 3600) + 60) & (energy_wh > 0)
    estimated = bridged | before.estimated | after.estimated
    return replace(before, ends=after.starts, energy_wh=energy_wh, estimated=estimated)
