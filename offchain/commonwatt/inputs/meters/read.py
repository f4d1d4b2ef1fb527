"""Meter files as readings on a community's slots."""

import logging
from collections.abc import Collection, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from datetime import tzinfo
from pathlib import Path

import numpy as np

from commonwatt.inputs.estimates import Estimates
from commonwatt.inputs.limits import MAX_MEMBERS
from commonwatt.inputs.memory import release_memory
from commonwatt.inputs.meters.allocation import with_allocation
from commonwatt.inputs.meters.fine import fine_power_w
from commonwatt.inputs.meters.meter import Meter, gather, grouped, timeline_of
from commonwatt.inputs.meters.naming import completed, keeping_names, member_of, with_owners
from commonwatt.inputs.meters.recognise import MeterFile, read_file
from commonwatt.inputs.meters.slots import flows_of, presence, whole_wh
from commonwatt.inputs.settings.community import Settings
from commonwatt.inputs.settings.sources import MeterSettings
from commonwatt.inputs.tables.words import listed, squash
from commonwatt.inputs.tables.zones import local_text
from commonwatt.model.errors import InputError
from commonwatt.model.readings import Readings
from commonwatt.model.timeline import Timeline
from commonwatt.model.units import MAX_WH, MICRO, Bools, Floats, Ints

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Metered:
    members: tuple[str, ...]
    """Sorted."""
    timeline: Timeline
    """From the first reading to the last."""
    readings: Readings
    estimated: Bools
    """[member, slot]: the readings that their source marks as estimates."""
    fine_w: Floats | None = None

    @property
    def estimates(self) -> Estimates:
        return Estimates.of(self.members, self.timeline, self.estimated)


def read_meter_files(files: Sequence[Path], settings: Settings, folder: Path) -> Metered:
    """Read files onto the community's slots, each as the `[[meters]]` entries that name it say."""
    slot_seconds = settings.interval_minutes * 60
    entries = entries_for(files, settings.meters, folder)
    opened = open_files(entries, settings.timezone, slot_seconds, settings.named_members)
    opened = with_owners(opened, settings.meter_owners)
    meters = meters_in(keeping_names(opened, settings.named_members), settings.timezone)
    del opened
    metered = on_slots(meters, slot_seconds, settings.timezone)
    if minutes := settings.thermal and settings.thermal.correction_minutes:
        metered = replace(metered, fine_w=fine_power_w(meters, metered.timeline, 60 * minutes))
    del meters
    release_memory()
    return metered


def entries_for(
    files: Sequence[Path], entries: Sequence[MeterSettings] = (), folder: Path = Path()
) -> list[tuple[Path, MeterSettings]]:
    """Each file once, with each entry that names it or else with an empty one."""
    stated = grouped(entries, lambda entry: (folder / entry.file).resolve())
    return [
        (paths[0], entry)
        for place, paths in grouped(files, Path.resolve).items()
        for entry in stated.get(place) or [MeterSettings.model_construct(file=str(paths[0]))]
    ]


def open_files(
    entries: Sequence[tuple[Path, MeterSettings]],
    zone: tzinfo,
    slot_seconds: int | None,
    known: Collection[str] = (),
) -> list[MeterFile]:
    # Arrow and numpy let go of the interpreter's lock, so a second file is read meanwhile.
    with ThreadPoolExecutor(max_workers=2) as pool:
        files = list(
            pool.map(lambda pair: read_file(pair[0], pair[1], zone, slot_seconds, known), entries)
        )
    return completed(files, zone)


def meters_in(files: Sequence[MeterFile], zone: tzinfo) -> list[Meter]:
    """A meter for each member, sorted."""
    owned = []
    for file in files:
        member = member_of(file)
        owned += [(member[channel.meaning.meter], channel) for channel in file.channels]
    members = grouped(owned, lambda pair: pair[0])
    if len(members) > MAX_MEMBERS:
        raise files[-1].source.error(
            f"the files hold more than the limit of {MAX_MEMBERS:,} members: split the community"
        )
    meters = [
        gather(member, [channel for _, channel in members[member]], zone)
        for member in sorted(members)
    ]
    measured = [meter for meter in meters if meter.imports or meter.exports]
    if not measured:
        raise files[0].source.error("every reading is empty: download the file again")
    for direction in ("import", "export"):
        blank = [meter for meter in measured if direction in meter.blank_directions]
        _tell(blank, f"every {direction} is empty, so the meter is taken to have none")
    for alike in grouped(meters, lambda meter: squash(meter.member) or meter.member).values():
        if len(alike) > 1:
            _tell(alike, "these are read as different members; if they are one, spell them alike")
    return meters


def on_slots(meters: Sequence[Meter], slot_seconds: int, zone: tzinfo) -> Metered:
    timeline = timeline_of(meters, slot_seconds, zone)
    readings = Readings.missing(len(meters), timeline.slots)
    estimated = np.zeros_like(readings.present)
    for row, meter in enumerate(meters):
        estimated[row] = place_meter(meter, readings, row, timeline, zone)
    minutes = slot_seconds // 60
    _tell(
        [meter for meter in meters if _is_spread(meter, timeline)],
        f"readings are longer than the slots of {minutes} minutes, and are spread evenly over them",
    )
    _tell(
        [meter for meter, flags in zip(meters, estimated, strict=True) if flags.any()],
        f"{int(estimated.sum()):,} readings are estimated, and count like the others",
    )
    readings = with_allocation(readings, meters, timeline, zone)
    return Metered(tuple(meter.member for meter in meters), timeline, readings, estimated)


def place_meter(
    meter: Meter, readings: Readings, row: int, timeline: Timeline, zone: tzinfo
) -> Bools:
    """Fill in one row of the readings, and tell which of them are estimates."""
    flows = flows_of(meter, timeline)
    present, estimated = presence(flows.values(), timeline)
    readings.present[row] = present
    for direction, flow in flows.items():
        energy_wh = readings.import_wh if direction == "import" else readings.export_wh
        energy_wh[row] = whole_wh(flow.energy_uwh * present)
        check_size(meter, energy_wh[row], timeline, zone)
    _tell_of_loss(meter, sum(flow.energy_uwh * ~present for flow in flows.values()), timeline, zone)
    return estimated


def check_size(meter: Meter, energy_wh: Ints, timeline: Timeline, zone: tzinfo) -> None:
    slot = int(energy_wh.argmax())
    if energy_wh[slot] > MAX_WH:
        raise InputError(
            f"{meter.files[0]}: {meter.member!r} has {energy_wh[slot]:,} Wh at "
            f"{local_text(timeline.time_of(slot), zone)}, more than the limit of {MAX_WH:,} Wh a "
            "slot: set unit or cumulative in its [[meters]] entry"
        )


def _is_spread(meter: Meter, timeline: Timeline) -> bool:
    return any(
        (
            (series.starts - timeline.start) % timeline.slot_seconds + series.ends - series.starts
        ).max()
        > timeline.slot_seconds
        for series in meter.imports + meter.exports
    )


def _tell_of_loss(meter: Meter, lost_uwh: Ints | int, timeline: Timeline, zone: tzinfo) -> None:
    slots = np.flatnonzero(lost_uwh)
    if len(slots):
        _log.warning(
            "%s: %r has %d slot(s) with only one direction or only part of the time, from %s: "
            "they are missing, and their %s Wh are not billed%s",
            meter.files[0],
            meter.member,
            len(slots),
            local_text(timeline.time_of(int(slots[0])), zone),
            f"{np.sum(lost_uwh) / MICRO:,.0f}",
            _late_direction(meter, timeline.time_of(int(slots[0]))),
        )


def _late_direction(meter: Meter, first_loss: int) -> str:
    registers = {"import": meter.imports, "export": meter.exports}
    firsts = {way: min(s.starts[0] for s in own) for way, own in registers.items() if own}
    late = max(firsts, key=lambda way: firsts[way])
    if not min(firsts.values()) < firsts[late] > first_loss:
        return ""
    return (
        f"; if there was no {late} before its first value, "
        'set late_direction = "zero" in its [[meters]] entry'
    )


def _tell(meters: Sequence[Meter], message: str) -> None:
    if meters:
        _log.warning("%s: %s", listed(meter.member for meter in meters), message)
