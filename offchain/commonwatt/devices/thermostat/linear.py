"""Rooms as linear constraints, for a central programme."""

from dataclasses import dataclass

import numpy as np

from commonwatt.devices.thermostat.path import corridor_of
from commonwatt.devices.thermostat.stages import rooms_of, stage_means
from commonwatt.inputs.site import Site
from commonwatt.model.registry import THERMOSTATS
from commonwatt.model.timeline import STAGE_SECONDS, Timeline
from commonwatt.model.units import Floats, Ints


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


def linear_rooms(site: Site, slots: Timeline) -> LinearRooms:
    """Over the site's time, cut into these `slots`."""
    assert site.weather is not None
    units = sorted(site.devices[THERMOSTATS], key=lambda unit: unit[0])
    rooms = rooms_of([settings for _, settings in units], slots.slot_seconds)
    stages = Timeline(slots.start, STAGE_SECONDS, -((slots.start - slots.end) // STAGE_SECONDS))
    outdoor_c = stage_means(site.weather.at(stages.starts()), stages, slots)
    corridors = [
        corridor_of(rooms, room, setpoint_c, setpoint_c, outdoor_c)
        for room, setpoint_c in enumerate(rooms.setpoint_c)
    ]
    hours = slots.slot_hours
    return LinearRooms(
        owner=np.array([row for row, _ in units]),
        retention=rooms.retention,
        gain_c_per_wh=rooms.gain_c_per_w / hours,
        drift_c=np.outer(1 - rooms.retention, outdoor_c),
        max_heat_wh=rooms.most_w * hours,
        max_cool_wh=np.abs(rooms.least_w) * hours,
        low_c=np.array([corridor.low_c for corridor in corridors]),
        high_c=np.array([corridor.high_c for corridor in corridors]),
    )
