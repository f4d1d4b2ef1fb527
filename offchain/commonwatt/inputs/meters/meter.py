"""All that the files say of one member."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo
from itertools import combinations
from pathlib import Path
from typing import TypeVar

import numpy as np

from commonwatt.inputs.limits import MAX_MEMBER_SLOTS, MAX_SPAN_DAYS
from commonwatt.inputs.meters.channel import Channel
from commonwatt.inputs.meters.series import Series, merge
from commonwatt.inputs.tables.steps import DEFAULT_SECONDS, LONGEST_SECONDS
from commonwatt.inputs.tables.zones import local_text
from commonwatt.model.errors import InputError
from commonwatt.model.timeline import DAY_SECONDS, Timeline
from commonwatt.model.units import MAX_WH, MICRO

Item = TypeVar("Item")
Key = TypeVar("Key")


@dataclass(frozen=True)
class Meter:
    member: str
    files: tuple[Path, ...]
    formats: tuple[str, ...]
    manners: tuple[str, ...]
    imports: tuple[Series, ...]
    """Its registers. There are none where the meter lacks the direction."""
    exports: tuple[Series, ...]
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
    for direction, own in grouped(channels, lambda channel: str(channel.meaning.direction)).items():
        registers = grouped(
            own, lambda c: (c.meaning.meter, c.meaning.register, c.origin.cumulative)
        )
        _refuse_double_count(member, direction, list(registers.values()), zone)
        name = f"the {direction} of {member!r}"
        series[direction] = [merge(register, name, zone) for register in registers.values()]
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
