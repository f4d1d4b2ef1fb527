"""What a simulation needs beside readings and prices: devices, the weather and the feeder."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from commonwatt.inputs.community import Community
from commonwatt.inputs.grid_file import GridFile, read_grid_file
from commonwatt.inputs.roster import Roster
from commonwatt.inputs.settings.car import CarSettings
from commonwatt.model.errors import InputError
from commonwatt.model.registry import BATTERIES, CARS, THERMOSTATS
from commonwatt.model.stays import Stays
from commonwatt.model.timeline import Timeline
from commonwatt.model.units import Floats

if TYPE_CHECKING:
    from commonwatt.inputs.weather import Weather


@dataclass(frozen=True)
class Site:
    members: tuple[str, ...]
    metered: tuple[str, ...]
    """The members that are no shared batteries. They come first."""
    slots: Timeline
    """Those that are simulated."""
    devices: Mapping[str, Sequence[tuple[int, Any]]]
    """For each kind that anyone has: each unit's member, and its settings."""
    weather: "Weather | None"
    grid_file: GridFile | None
    stays: Sequence[Stays] = ()
    """Of each car."""
    fine_w: Floats | None = None
    """[metered member, step]: the net import in the thermostats' steps, or else NaN."""


def read_site(community: Community, roster: Roster, slots: Timeline) -> Site:
    settings, path = community.settings, community.path
    devices = {
        name: _installed(name, units, community, roster) for name, units in settings.devices.items()
    }
    weather = None
    if settings.thermostats:
        from commonwatt.inputs.weather import read_weather

        if settings.thermal is None:
            raise InputError(
                f"{path}: thermostats need the outdoor temperature: "
                'add [thermal] with weather = "weather.epw"'
            )
        weather = read_weather(settings.thermal.weather, path.parent, settings.timezone, slots)
    grid_file = read_grid_file(path.parent / settings.grid.file) if settings.grid else None
    stays = [_stays(car, community, slots).within(slots.start, slots.end) for car in settings.cars]
    return Site(
        roster.members,
        community.members,
        slots,
        devices,
        weather,
        grid_file,
        stays,
        _fine_w(community, roster, slots),
    )


def _fine_w(community: Community, roster: Roster, slots: Timeline) -> Floats | None:
    thermal, fine_w = community.settings.thermal, community.fine_w
    if not (community.settings.thermostats and thermal and thermal.correction_minutes):
        return None
    steps, rest = divmod(slots.slot_seconds, 60 * thermal.correction_minutes)
    first = community.timeline.slot_at(slots.start) * steps
    if (
        fine_w is None
        or rest
        or fine_w.shape[1] != community.timeline.slots * steps
        or np.isnan(fine_w).all()
    ):
        raise InputError(
            f"{community.path}: thermal.correction_minutes: no meter file has a reading every "
            f"{thermal.correction_minutes} min: give finer files, or remove it"
        )
    enrolled = roster.enrolled(slots)[: len(fine_w)].repeat(steps, axis=1)
    return np.where(enrolled, fine_w[:, first : first + slots.slots * steps], np.nan)


def _stays(car: CarSettings, community: Community, slots: Timeline) -> Stays:
    if car.stays is None:
        return Stays.daily(car.usual_day, slots, community.settings.timezone)
    from commonwatt.inputs.stays import read_stays

    return read_stays(community.path.parent / car.stays, community.settings.timezone)


def _installed(
    name: str, units: Sequence[Any], community: Community, roster: Roster
) -> list[tuple[int, Any]]:
    installed: list[tuple[int, Any]] = []
    for unit in units:
        row = roster.index_of(unit.meter, name)
        if name in (BATTERIES, THERMOSTATS, CARS):
            for owner in filter(None, (unit.member, *(getattr(unit, "owners", None) or ()))):
                if roster.index_of(owner, name) >= len(community.members):
                    raise InputError(
                        f"{roster.path}: {name}: {owner!r} is a shared battery: name a household"
                    )
        elif any(row == taken for taken, _ in installed):
            raise InputError(f"{roster.path}: {name}: {unit.meter!r} has two: describe them as one")
        installed.append((row, unit))
    return installed
