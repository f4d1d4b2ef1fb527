"""A year of load, solar and wind for buildings drawn from the five templates of Siozios (2024).

The templates are the paper's. Its loads came from EnergyPlus models that
it does not give, so the weather and the building physics here are made up.
"""

from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np

from commonwatt.devices.thermostat.stages import rooms_of
from commonwatt.examples import climate
from commonwatt.inputs.settings.thermostat import ThermostatSettings
from commonwatt.model.timeline import Timeline
from commonwatt.model.units import Floats, Ints


@dataclass(frozen=True)
class Template:
    area_m2: int
    zones: int
    opens: int
    closes: int
    """Hours of the local day."""
    starts_early: bool
    """Whether it warms up, or cools down, before it opens."""
    solar_share: float
    wind_share: float
    """What each source yields over the year, as a share of the building's load."""


TEMPLATES = (
    Template(350, 8, 6, 21, starts_early=False, solar_share=0.8, wind_share=0.0),
    Template(525, 10, 8, 21, starts_early=True, solar_share=0.6, wind_share=0.2),
    Template(420, 10, 8, 17, starts_early=True, solar_share=0.4, wind_share=0.4),
    Template(280, 6, 7, 20, starts_early=True, solar_share=0.2, wind_share=0.6),
    Template(228, 4, 6, 18, starts_early=False, solar_share=0.0, wind_share=0.8),
)

_EARLY_HOURS = 1
_COP = 3.0
_PLANT_KW_PER_M2, _FANS_W_PER_M2 = 0.03, 2.0
_LOSS_KW_PER_C_M2, _MASS_KWH_PER_C_M2 = 0.002, 0.03
_OCCUPANTS_W_PER_M2, _WINDOWS_W_PER_M2 = 8.0, 15.0
_SETPOINT_C, _BAND_C = 23.0, 2.0


@dataclass(frozen=True)
class Buildings:
    """Arrays of [building, slot]."""

    templates: tuple[Template, ...]
    load_wh: Ints
    solar_wh: Ints
    wind_wh: Ints


def make_buildings(
    rng: np.random.Generator, count: int, timeline: Timeline, zone: ZoneInfo
) -> Buildings:
    templates = tuple(TEMPLATES[drawn] for drawn in rng.integers(len(TEMPLATES), size=count))
    sunshine = climate.sunshine(rng, timeline)
    load_wh = _load_wh(rng, templates, timeline, zone, sunshine)

    def sized(output: Floats, shares: list[float]) -> Ints:
        rating_wh = load_wh.sum(axis=1) * shares / output.sum(axis=1)
        return np.asarray(output * rating_wh[:, None], np.int64)

    haze = np.exp(0.05 * climate.wander(rng, timeline, 1, count))
    wind = climate.turbine_output(rng, timeline, count)
    return Buildings(
        templates,
        load_wh,
        solar_wh=sized(sunshine * haze, [template.solar_share for template in templates]),
        wind_wh=sized(wind, [template.wind_share for template in templates]),
    )


def _load_wh(
    rng: np.random.Generator,
    templates: tuple[Template, ...],
    timeline: Timeline,
    zone: ZoneInfo,
    sunshine: Floats,
) -> Ints:
    """While a building's plant runs, it keeps each zone within the band and ventilates it."""
    building = np.repeat(np.arange(len(templates)), [template.zones for template in templates])
    area_m2 = np.array([template.area_m2 / template.zones for template in templates])[building]
    units = [_zone(rng, area) for area in area_m2]
    rooms = rooms_of(units, timeline.slot_seconds)
    # Free heat acts on a zone as this much of the plant's electric power would.
    occupants_w = _OCCUPANTS_W_PER_M2 * area_m2 / _COP
    windows_w = _WINDOWS_W_PER_M2 * area_m2 * rng.uniform(0, 2, len(units)) / _COP

    hours = np.arange(24)[:, None]
    opens, closes, early = np.array(
        [(each.opens, each.closes, each.starts_early * _EARLY_HOURS) for each in templates]
    )[building].T
    occupied = (opens <= hours) & (hours < closes)
    running = (opens - early <= hours) & (hours < closes)

    load_w = np.empty((timeline.slots, len(templates)))
    room_c = rooms.setpoint_c
    for slot, outdoor_c in enumerate(climate.outdoor_c(rng, timeline)):
        hour = timeline.local(slot, zone).hour
        free_w = occupants_w * occupied[hour] + windows_w * sunshine[slot]
        # The same heat as a warmer start, which is what the plant's control has to go by.
        start_c = room_c + free_w * rooms.gain_c_per_w / rooms.retention
        plant_w = rooms.command_w(start_c, outdoor_c, np.zeros(len(units))) * running[hour]
        room_c = rooms.advance(start_c, outdoor_c, plant_w)
        drawn_w = np.abs(plant_w) + _FANS_W_PER_M2 * area_m2 * running[hour]
        load_w[slot] = np.bincount(building, drawn_w)
    return np.asarray(np.rint(load_w.T * timeline.slot_hours), np.int64)


def _zone(rng: np.random.Generator, area_m2: float) -> ThermostatSettings:
    return ThermostatSettings(
        member="",
        mode="both",
        power_kw=_PLANT_KW_PER_M2 * area_m2,
        cop=_COP,
        loss_kw_per_c=_LOSS_KW_PER_C_M2 * area_m2 * rng.uniform(0.6, 1.4),
        mass_kwh_per_c=_MASS_KWH_PER_C_M2 * area_m2 * rng.uniform(0.6, 1.4),
        setpoint_c=_SETPOINT_C + rng.uniform(-1, 1),
        band_c=_BAND_C,
    )
