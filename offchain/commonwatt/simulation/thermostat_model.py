"""A scenario's rooms and weather, and the rooms as linear constraints for a central programme."""

from dataclasses import dataclass

import numpy as np

from commonwatt.devices.thermostat.path import corridor_of
from commonwatt.devices.thermostat.rooms import STAGE_SECONDS
from commonwatt.devices.thermostat.stages import rooms_of, stage_means
from commonwatt.inputs.settings.thermostat import ThermalSettings, ThermostatSettings
from commonwatt.inputs.weather import Weather, read_weather
from commonwatt.model.errors import InputError
from commonwatt.model.timeline import Timeline
from commonwatt.model.units import Floats, Ints
from commonwatt.simulation.scenario import Scenario


@dataclass(frozen=True)
class Site:
    settings: ThermalSettings
    units: tuple[ThermostatSettings, ...]
    """In the order of their turns, which is that of their members."""
    owner: Ints
    """[room]: its member's place in the roster."""
    slots: Timeline
    """The run."""
    stages: Timeline
    """From the run's start. The last may reach beyond its end."""
    weather: Weather


def site_of(scenario: Scenario) -> Site:
    settings, path, span = scenario.settings, scenario.community.path, scenario.span
    if settings.thermal is None:
        raise InputError(
            f"{path}: thermostats need the outdoor temperature: "
            'add [thermal] with weather = "weather.epw"'
        )
    units = tuple(sorted(settings.thermostats, key=lambda unit: unit.member))
    owner = [scenario.roster.index_of(unit.member, "thermostats") for unit in units]
    for unit in units:
        if unit.member not in scenario.community.members:
            raise InputError(
                f"{path}: thermostats: {unit.member!r} is a shared battery: name a household"
            )
    slots = scenario.timeline.window(span.start, span.stop)
    stages = Timeline(slots.start, STAGE_SECONDS, -((slots.start - slots.end) // STAGE_SECONDS))
    weather = read_weather(settings.thermal.weather, path.parent, settings.timezone, slots)
    return Site(settings.thermal, units, np.array(owner, np.int64), slots, stages, weather)


@dataclass(frozen=True)
class LinearRooms:
    """`next = retention × room + drift_c + gain_c_per_wh × (heat_wh − cool_wh)`, slot by slot.

    The owner's meter gains `heat_wh + cool_wh`. Arrays are [room] unless they say otherwise.
    """

    owner: Ints
    retention: Floats
    gain_c_per_wh: Floats
    drift_c: Floats
    """[room, slot]"""
    max_heat_wh: Floats
    max_cool_wh: Floats
    low_c: Floats
    """[room, slot + 1]: the comfort band, or the nearest that the device can reach. The first and
    the last column pin the room to its set point in the same way."""
    high_c: Floats


def linear_rooms(scenario: Scenario) -> LinearRooms:
    site = site_of(scenario)
    rooms = rooms_of(site.units, site.slots.slot_seconds)
    outdoor_c = stage_means(site.weather.at(site.stages.starts()), site.stages, site.slots)
    corridors = [
        corridor_of(rooms, room, setpoint_c, setpoint_c, outdoor_c)
        for room, setpoint_c in enumerate(rooms.setpoint_c)
    ]
    hours = site.slots.slot_hours
    return LinearRooms(
        owner=site.owner,
        retention=rooms.retention,
        gain_c_per_wh=rooms.gain_c_per_w / hours,
        drift_c=np.outer(1 - rooms.retention, outdoor_c),
        max_heat_wh=rooms.most_w * hours,
        max_cool_wh=np.abs(rooms.least_w) * hours,
        low_c=np.array([corridor.low_c for corridor in corridors]),
        high_c=np.array([corridor.high_c for corridor in corridors]),
    )
