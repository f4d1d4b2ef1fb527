"""Cuts of the example village, small enough to run as separate processes."""

import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np
import tomli_w

from commonwatt.inputs.community import Community
from commonwatt.inputs.meters.plain_file import write_plain_file
from commonwatt.model.readings import Readings
from commonwatt.model.timeline import Timeline
from commonwatt.model.units import Ints

_HISTORY_DAYS = 3


@dataclass(frozen=True)
class Cut:
    members: Sequence[str]
    day: date
    minutes: int = 15
    """A slot's length, which divides the village's own."""
    devices: str = ""
    """Tables of community.toml."""


def write_cut(village: Community, cut: Cut, folder: Path) -> int:
    """Write a community of the day and those around it. Returns when the day starts."""
    zone, grid, whole = village.settings.timezone, village.settings.grid, village.timeline
    assert grid is not None
    first = whole.first_slot_of(cut.day, zone)
    span = slice(first - _HISTORY_DAYS * whole.slots_per_day, first + 2 * whole.slots_per_day)
    rows = [village.members.index(member) for member in cut.members]
    pieces = whole.slot_seconds // (60 * cut.minutes)
    import_wh, export_wh = (
        _split(energy_wh[rows, span], pieces)
        for energy_wh in (village.readings.import_wh, village.readings.export_wh)
    )
    readings = Readings(import_wh, export_wh, np.ones(import_wh.shape, np.bool_))
    timeline = Timeline(whole.time_of(span.start), 60 * cut.minutes, import_wh.shape[1])
    write_plain_file(folder / "meters.csv", cut.members, timeline, readings, zone)
    shutil.copy(village.path.parent / grid.file, folder)
    settings = {
        "name": "Village",
        "timezone": zone.key,
        "interval_minutes": cut.minutes,
        "tariff": {"import": 0.162, "export": 0.05},
        "meters": [{"file": "meters.csv"}],
        "grid": {"file": grid.file, "buses": {one: grid.buses[one] for one in cut.members}},
    }
    text = f"{tomli_w.dumps(settings)}\n{cut.devices}"
    (folder / "community.toml").write_text(text, encoding="utf-8")
    return whole.time_of(first)


def _split(energy_wh: Ints, pieces: int) -> Ints:
    register_wh = energy_wh[..., None] * np.arange(pieces + 1) // pieces
    return np.diff(register_wh).reshape(len(energy_wh), -1)
