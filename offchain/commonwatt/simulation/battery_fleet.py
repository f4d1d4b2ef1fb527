"""A scenario's batteries, and what they can know of the slots ahead."""

from dataclasses import dataclass, replace

import numpy as np

from commonwatt.devices.battery.control import Flows, Post, take_turns
from commonwatt.devices.battery.model import Battery
from commonwatt.devices.battery.owners import owners_of
from commonwatt.devices.battery.prices import Objective
from commonwatt.household.forecast import MEMORY_DAYS, forecast_wh
from commonwatt.model.errors import InputError
from commonwatt.simulation.scenario import Scenario
from commonwatt.simulation.steps import Period, Plan


@dataclass(frozen=True)
class Unit(Post):
    owners: tuple[str, ...]


def make_fleet(scenario: Scenario) -> list[Unit]:
    """In the order of deciding."""
    units = [_unit(scenario, place) for place in range(len(scenario.settings.batteries))]
    sizes = [
        (unit.objective.shared, unit.battery.power_wh, unit.battery.slots_to_fill) for unit in units
    ]
    return [
        replace(units[at], objective=replace(units[at].objective, fleet_share=share))
        for at, share in take_turns(sizes)
    ]


def _unit(scenario: Scenario, place: int) -> Unit:
    settings, roster = scenario.settings, scenario.roster
    entry, metered = settings.batteries[place], scenario.community.members
    meter = entry.name if entry.member is None else entry.member
    owners = owners_of(entry, metered) if entry.member is None else (entry.member,)
    for owner in owners:
        if roster.index_of(owner, "batteries") >= len(metered):
            raise InputError(
                f"{roster.path}: batteries: {owner!r} is a shared battery: name a metered member"
            )
    objective = Objective(entry.member is None, settings.settlement.rule)
    if scenario.options.market == "equilibrium":
        least_wh, most_wh = settings.equilibrium.grid_range_wh(scenario.timeline.slot_hours)
        objective = replace(objective, grid_min_wh=least_wh, grid_max_wh=most_wh)
    battery = Battery.of(entry, scenario.timeline.slot_seconds)
    return Unit(battery, roster.members.index(meter), objective, owners)


def look_ahead(scenario: Scenario, period: Period, plan: Plan) -> Flows:
    """The period and the day after it, so that no battery is emptied because a period ends.

    With perfect foresight the view stops where the run does.
    """
    day, stop = scenario.timeline.slots_per_day, period.span.stop
    if scenario.options.forecast == "perfect":
        later = np.arange(stop, min(stop + day, scenario.span.stop))
        later_wh = scenario.recorded.window(stop, stop + len(later)).net_wh
        priced_as = later
    else:
        later = np.arange(stop, stop + day)
        skipped = max(period.measured - (MEMORY_DAYS + 1) * day, 0)
        past = scenario.recorded.window(skipped, period.measured)
        later_wh = forecast_wh(past.net_wh, past.present, later - skipped, day)
        # Tariffs are published period by period: the last known day stands in for the next.
        priced_as = np.maximum(later - day, 0)
    if period.timeline.slots >= day:
        later_wh = later_wh + (plan.net_wh - plan.forecast_wh)[:, -day:][:, : len(later)]
    return Flows.of(
        scenario.tariff.at(np.append(np.arange(period.span.start, stop), priced_as)),
        np.pad(period.enrolled, ((0, 0), (0, len(later))), mode="edge"),
        np.hstack((plan.net_wh, later_wh)),
    )
