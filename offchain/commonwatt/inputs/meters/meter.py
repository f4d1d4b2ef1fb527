"""All that the files say of one member."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta, tzinfo
from itertools import chain, combinations
from pathlib import Path
from typing import TypeVar

import numpy as np

from commonwatt.inputs.limits import MAX_MEMBER_SLOTS, MAX_SPAN_DAYS
from commonwatt.inputs.meters.channel import Channel, Part
from commonwatt.inputs.meters.idle import Spans, idle_spans
from commonwatt.inputs.meters.series import Series, merge
from commonwatt.inputs.tables.steps import DEFAULT_SECONDS, LONGEST_SECONDS
from commonwatt.inputs.tables.zones import local_text
from commonwatt.model.errors import InputError
from commonwatt.model.timeline import DAY_SECONDS, Timeline
from commonwatt.model.units import MAX_WH, MICRO

Item = TypeVar("Item")
Key = TypeVar("Key")


@dataclass(frozen=True)
class Share:
    """What the grid operator allocated of one flow: stated, or a flow less what was left of it."""

    direction: str
    added: tuple[Series, ...]
    subtracted: tuple[Series, ...] = ()


@dataclass(frozen=True)
class Meter:
    member: str
    files: tuple[Path, ...]
    formats: tuple[str, ...]
    manners: tuple[str, ...]
    imports: tuple[Series, ...]
    """Its registers. There are none where the meter lacks the direction."""
    exports: tuple[Series, ...]
    idle: dict[str, Spans]
    """By direction: when it was zero, although the files have no value."""
    shares: tuple[Share, ...]
    blank_directions: tuple[str, ...]
    """Those that the files have a column for, but no value."""
    first_start: int
    last_start: int
    last_end: int
    step_seconds: int | None
    """The shortest step; None where the stamps are uneven."""


def grouped(items: Iterable[Item], key: Callable[[Item], Key]) -> dict[Key, list[Item]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return dict(groups)


def gather(member: str, channels: Sequence[Channel], zone: tzinfo) -> Meter:
    """The channels are in the order of their files, and each has its direction."""
    series: dict[str, list[Series]] = {"import": [], "export": []}
    shares: list[Share] = []
    measured_flows: list[Channel] = []
    for direction, own in grouped(channels, lambda channel: str(channel.meaning.direction)).items():
        points = grouped(own, lambda channel: channel.meaning.meter).values()
        flows = [_flows(point) for point in points]
        measured_flows += chain(*flows)
        _refuse_double_count(member, direction, _registers(list(chain(*flows))), zone)
        name = f"the {direction} of {member!r}"
        for point, flow in zip(points, flows, strict=True):
            measured = [merge(register, name, zone) for register in _registers(flow)]
            series[direction] += measured
            shares += _shares(point, measured, f"the shared {direction} of {member!r}", zone)
    if not any(series.values()):
        raise channels[0].origin.source.error(
            f"it has the community's share of {member!r}, but no file has that meter's readings: "
            "add the download with its import or export"
        )
    every = series["import"] + series["export"]
    for register in every:
        _check_energy(channels[0], member, register)
    imports, exports = (tuple(s for s in found if len(s.starts)) for found in series.values())
    return Meter(
        member,
        files=tuple(dict.fromkeys(channel.origin.source.path for channel in channels)),
        formats=tuple(dict.fromkeys(channel.origin.format for channel in channels)),
        manners=tuple(dict.fromkeys(channel.origin.manner for channel in channels)),
        imports=imports,
        exports=exports,
        idle={direction: idle_spans(measured_flows, direction) for direction in series},
        shares=tuple(shares),
        blank_directions=tuple(
            direction
            for direction, kept in (("import", imports), ("export", exports))
            if series[direction] and not kept
        ),
        first_start=min(register.first_start for register in every),
        last_start=max(register.last_start for register in every),
        last_end=max(register.last_end for register in every),
        step_seconds=min(filter(None, (s.step_seconds for s in every)), default=None),
    )


def _registers(channels: Sequence[Channel]) -> list[list[Channel]]:
    """Channels that repeat or continue one another."""
    return list(
        grouped(
            channels, lambda c: (c.meaning.meter, c.meaning.register, c.origin.cumulative)
        ).values()
    )


def _flows(channels: Sequence[Channel]) -> list[Channel]:
    """What one metering point measured in one direction; or else the two parts that make it up."""
    parts = grouped(channels, lambda channel: channel.meaning.part)
    if "flow" in parts or "rest" not in parts:
        return parts.get("flow", [])
    if "shared" not in parts:
        parts["rest"][0].origin.source.warn(
            f"it has the {channels[0].meaning.direction} that is left after any sharing, which is "
            "read as all of it; if the meter is in a community already, add the measured values"
        )
    return [
        replace(c, meaning=replace(c.meaning, register=f"{c.meaning.part} {c.meaning.register}"))
        for c in parts["rest"] + parts.get("shared", [])
    ]


def _shares(
    channels: Sequence[Channel], flow: Sequence[Series], name: str, zone: tzinfo
) -> list[Share]:
    """The allocation of one metering point in one direction, if its files have one."""
    direction = str(channels[0].meaning.direction)
    by_part = grouped(channels, lambda channel: channel.meaning.part)

    def stated(part: Part) -> tuple[Series, ...]:
        merged = (merge(register, name, zone) for register in _registers(by_part.get(part, [])))
        return tuple(series for series in merged if len(series.starts))

    if shared := stated("shared"):
        return [Share(direction, shared)]
    if "flow" in by_part and (unused := stated("unused")):
        return [Share(direction, stated("offered") or tuple(flow), unused)]
    if "flow" in by_part and (rest := stated("rest")):
        return [Share(direction, tuple(flow), rest)]
    return []


def sensible_interval(meters: Sequence[Meter]) -> int:
    """In seconds: the finest step, but below a quarter of an hour only if all meters share it."""
    steps = {min(meter.step_seconds or DEFAULT_SECONDS, LONGEST_SECONDS) for meter in meters}
    return min(steps) if len(steps) == 1 and min(steps) >= 300 else max(min(steps), DEFAULT_SECONDS)


def timeline_of(meters: Sequence[Meter], slot_seconds: int, zone: tzinfo) -> Timeline:
    """The slots from the first reading to the last. One starts at midnight, standard time."""
    early = min(meters, key=lambda meter: meter.first_start)
    late = max(meters, key=lambda meter: meter.last_end)
    local = datetime.fromtimestamp(early.first_start, zone)
    standard = (local.utcoffset() or timedelta()) - (local.dst() or timedelta())
    start = early.first_start - (early.first_start + int(standard.total_seconds())) % slot_seconds
    slots = max(-((start - late.last_end) // slot_seconds), 1)
    if slots * slot_seconds > MAX_SPAN_DAYS * DAY_SECONDS:
        first, last = local_text(early.first_start, zone), local_text(late.last_start, zone)
        raise InputError(
            f"{late.files[-1]}: {late.member!r} has a reading at {last}, more than the limit of "
            f"{MAX_SPAN_DAYS:,} days after that of {early.member!r} at {first} in "
            f"{early.files[0]}: correct the date, or use fewer years"
        )
    if slots * len(meters) > MAX_MEMBER_SLOTS:
        raise InputError(
            f"{late.files[-1]}: {len(meters):,} members by {slots:,} slots are more than the limit "
            f"of {MAX_MEMBER_SLOTS:,} readings: use fewer days, or a longer interval_minutes"
        )
    return Timeline(start, slot_seconds, slots)


def _check_energy(channel: Channel, member: str, series: Series) -> None:
    """Far above any slot's limit, and low enough that millionths of a Wh add up in 64 bits."""
    if series.energy_wh.sum() > np.iinfo(np.int64).max / MICRO / 8:
        raise channel.origin.source.error(
            f"the readings of {member!r} are far above the limit of {MAX_WH:,} Wh a slot: "
            f"{channel.origin.source.setting('unit or cumulative')}"
        )


def _refuse_double_count(
    member: str, direction: str, registers: list[list[Channel]], zone: tzinfo
) -> None:
    """Two meters add up, and so do one meter's tariffs. A total and its parts must not."""
    for ones, others in combinations(registers, 2):
        one, other = ones[0], others[0]
        meters = one.meaning.meter, other.meaning.meter
        tariffs = one.meaning.register, other.meaning.register
        if (all(meters) and len(set(meters)) == 2) or (all(tariffs) and len(set(tariffs)) == 2):
            continue
        start = max(min(int(c.starts.min()) for c in side) for side in (ones, others))
        if start < min(max(int(c.ends.max()) for c in side) for side in (ones, others)):
            raise InputError(
                f"{other.origin.source.path}: the {direction} of {member!r} from "
                f"{local_text(start, zone)} is in {one.origin.source.path} too, in another form, "
                "and would count twice: keep one of them"
            )
