"""The grid operator's downloads, read as community.toml reads its own meter files."""

import logging
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from commonwatt.inputs.estimates import Estimates
from commonwatt.inputs.meters.naming import keeping_names, member_of, with_owners
from commonwatt.inputs.meters.read import entries_for, meters_in, on_slots, open_files
from commonwatt.inputs.meters.recognise import MeterFile
from commonwatt.inputs.settings.community import Settings
from commonwatt.inputs.settings.sources import MeterSettings
from commonwatt.model.errors import InputError
from commonwatt.model.readings import Readings
from commonwatt.model.timeline import Timeline
from commonwatt.model.units import Bools

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Download:
    files: tuple[Path, ...]
    members: tuple[str, ...]
    timeline: Timeline
    readings: Readings
    estimates: Estimates
    has_import: Bools
    """[member]. A file of one direction says nothing of the other."""
    has_export: Bools
    may_undo: bool = True
    """Whether it may put back readings that have been corrected since."""

    def rows_for(self, members: Sequence[str], timeline: Timeline) -> Readings:
        """Its readings of some members and slots. Those that it lacks are missing."""
        row_of = {name: row for row, name in enumerate(self.members)}
        rows = np.array([row_of.get(name, -1) for name in members], np.int64)[:, None]
        first = (timeline.start - self.timeline.start) // timeline.slot_seconds
        slots = first + np.arange(timeline.slots)
        within = (slots >= 0) & (slots < self.timeline.slots)
        arrays = {name: array for name, array in vars(self.readings).items() if array is not None}
        picked = {name: array[rows, slots * within] for name, array in arrays.items()}
        return Readings(**picked).only((rows >= 0) & within)


def read_download(
    files: Sequence[Path], path: Path, settings: Settings, known: Collection[str]
) -> Download:
    """`path` is the community's settings, and `known` are the ids of its present members."""
    zone, slot_seconds = settings.timezone, settings.interval_minutes * 60
    entries = [
        (file, entry if entry in settings.meters else _like_the_others(file, entry, settings))
        for file, entry in entries_for(files, settings.meters, path.parent)
    ]
    opened = with_owners(open_files(entries, zone, slot_seconds, known), settings.meter_owners)
    if any(_strangers(file, known) for file in opened):
        owners = _owners_of_meters(path, settings)
        opened = [_renamed(file, owners, known) for file in opened]
    meters = meters_in(keeping_names(opened, known), zone)
    metered = on_slots(meters, slot_seconds, zone)
    return Download(
        files=tuple(files),
        members=metered.members,
        timeline=metered.timeline,
        readings=metered.readings,
        estimates=metered.estimates,
        has_import=np.array([bool(meter.imports) for meter in meters]),
        has_export=np.array([bool(meter.exports) for meter in meters]),
    )


def _like_the_others(file: Path, blank: MeterSettings, settings: Settings) -> MeterSettings:
    """A new file is read with the keys that all `[[meters]]` entries have, if they agree."""
    stated = [
        {key: getattr(entry, key) for key in entry.model_fields_set - {"file", "member"}}
        for entry in settings.meters
    ]
    if not any(stated):
        return blank
    if any(keys != stated[0] for keys in stated):
        _log.warning(
            "%s: no [[meters]] entry names it, and the others differ in their keys: "
            "it is read with none of them",
            file,
        )
        return blank
    _log.warning("%s: it is read with the %s of [[meters]]", file, ", ".join(sorted(stated[0])))
    return blank.model_copy(update=stated[0])


def _strangers(file: MeterFile, known: Collection[str]) -> set[str]:
    """The ids of the meters in a file that no entry gives to a member."""
    if file.entry.member is not None:
        return set()
    return {meter for meter in _meters(file) if meter not in known}


def _meters(file: MeterFile) -> set[str]:
    return {channel.meaning.meter for channel in file.channels} - {""}


def _owners_of_meters(path: Path, settings: Settings) -> dict[str, str]:
    """Whom `[[meters]]` gives each meter to. The last entry wins, as after a change of tenant."""
    owners: dict[str, str] = {}
    for entry in settings.meters:
        if isinstance(entry.member, dict):
            owners |= entry.member
        elif entry.member is not None:
            # Only the file knows its meter's id. An old download may be gone by now.
            with suppress(InputError):
                (file,) = open_files([(path.parent / entry.file, entry)], settings.timezone, None)
                owners |= member_of(file)
    return owners


def _renamed(file: MeterFile, owners: dict[str, str], known: Collection[str]) -> MeterFile:
    renamed = {meter: owners[meter] for meter in _strangers(file, known) if meter in owners}
    if not renamed:
        return file
    return replace(file, entry=file.entry.model_copy(update={"member": renamed}))
