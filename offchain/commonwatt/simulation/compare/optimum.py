"""A scenario's devices as the central programme sees them."""

import numpy as np

from commonwatt.devices.battery.model import Battery
from commonwatt.devices.car.charger import Charger
from commonwatt.devices.generator.model import Generator
from commonwatt.devices.thermostat.linear import LinearRooms, linear_rooms
from commonwatt.markets.optimum import BatteryBounds, Devices, Optimum, StayBounds, optimum
from commonwatt.model.registry import BATTERIES, CARS, GENERATORS, THERMOSTATS
from commonwatt.model.timeline import STAGE_SECONDS, Timeline
from commonwatt.simulation.scenario import Scenario


def optimum_of(scenario: Scenario) -> Optimum | None:
    devices, seconds = scenario.site.devices, scenario.timeline.slot_seconds
    batteries = [
        BatteryBounds(row, battery.capacity_wh, battery.power_wh, battery.efficiency)
        for row, settings in devices.get(BATTERIES, ())
        if (battery := Battery.of(settings, seconds)).capacity_wh and battery.power_wh
    ]
    generators = [Generator.of(one, row, seconds) for row, one in devices.get(GENERATORS, ())]
    span = scenario.span
    return optimum(
        scenario.settings.settlement.rule,
        scenario.tariff.at(span),
        scenario.recorded.window(span.start, span.stop),
        Devices(
            batteries,
            [unit for unit in generators if unit.max_wh],
            *_rooms(scenario),
            _stays(scenario),
        ),
    )


def _stays(scenario: Scenario) -> list[StayBounds]:
    site, bounds = scenario.site, []
    for (row, settings), stays in zip(site.devices.get(CARS, ()), site.stays, strict=True):
        stay_of, share = stays.on(site.slots)
        most_wh = Charger.of(settings, site.slots.slot_seconds).reach_wh(share)[:, -1]
        for stay, need_wh in enumerate(stays.need_wh.tolist()):
            if len(own := np.flatnonzero(stay_of == stay)):
                bounds.append(StayBounds(row, int(own[0]), most_wh[own], need_wh))
    return bounds


def _rooms(scenario: Scenario) -> tuple[LinearRooms | None, int]:
    """The rooms in the thermostats' own stages, where those fit the slots, and how many do."""
    if not scenario.settings.thermostats:
        return None, 1
    slots = scenario.site.slots
    steps = 1 if slots.slot_seconds % STAGE_SECONDS else slots.slot_seconds // STAGE_SECONDS
    stages = Timeline(slots.start, slots.slot_seconds // steps, slots.slots * steps)
    return linear_rooms(scenario.site, stages), steps


def optimum_notes(scenario: Scenario, best: Optimum) -> tuple[str, ...]:
    """What the optimum leaves out."""
    settings, tariff = scenario.settings, scenario.tariff.at(scenario.span)
    has_devices = bool(settings.devices)
    unknown = " and ".join(settings.devices.keys() - {BATTERIES, CARS, GENERATORS, THERMOSTATS})
    notes = {
        f"The optimum leaves out the {unknown}, so it is no bound here.": bool(unknown),
        "The optimum leaves out the feeder: it keeps no limits, and curtails nothing.": (
            settings.grid is not None
        ),
        "The optimum ends each room exactly at its set point, and counts fractions of a Wh. "
        "A market that does neither can come out a hair below it.": bool(settings.thermostats),
        "The optimum lets every car wait, and run at any current, however small.": bool(
            settings.cars
        ),
        "The optimum spreads a generator's fixed cost over its full output, so no schedule may "
        "quite reach it.": any(unit.cost_fixed for unit in settings.generators),
        "Where export pays more than import costs, the optimum lets a meter do both at once, so "
        "no schedule may reach it.": has_devices
        and bool((tariff.export_micro > tariff.import_micro).any()),
        "The optimum earns the premium on all that a device draws, even where its meter feeds in, "
        "so no schedule may reach it.": has_devices and bool((tariff.fee_micro < 0).any()),
        f"The optimum was solved in {best.stretches} stretches of time, each free to choose its "
        "first charge and temperatures, so it lies a little below what can be reached.": (
            best.stretches > 1
        ),
    }
    return tuple(note for note, applies in notes.items() if applies)
