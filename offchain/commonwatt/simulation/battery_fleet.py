"""A scenario's batteries, and what they can know of the slots ahead."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from commonwatt.household.battery import Battery, owners_of
from commonwatt.household.battery_prices import Deals, Duty, Outlook
from commonwatt.household.forecast import MEMORY_DAYS, forecast_wh
from commonwatt.model.errors import InputError
from commonwatt.model.tariff import Tariff
from commonwatt.model.units import Bools, Floats, Ints
from commonwatt.simulation.scenario import Scenario
from commonwatt.simulation.steps import Period, Plan


@dataclass(frozen=True)
class Unit:
    member: int
    """The roster's row of the meter that it stands behind."""
    owners: tuple[str, ...]
    battery: Battery
    duty: Duty


def make_fleet(scenario: Scenario) -> list[Unit]:
    """In the order of deciding: private before shared, and the quickest to fill first.

    Each takes its part, by power, of the tie-line that those before it have left. So the last, a
    shared one with the most hours of storage, makes up for any that are full or empty.
    """
    units = [_unit(scenario, place) for place in range(len(scenario.settings.batteries))]
    units.sort(key=lambda unit: (unit.duty.shared, _slots_to_fill(unit.battery)))
    powers_wh = [max(unit.battery.power_wh, 1) for unit in units]
    return [
        replace(unit, duty=replace(unit.duty, fleet_share=powers_wh[at] / sum(powers_wh[at:])))
        for at, unit in enumerate(units)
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
    duty = Duty(entry.member is None, settings.settlement.rule)
    if scenario.options.market == "equilibrium":
        least_wh, most_wh = settings.equilibrium.grid_range_wh(scenario.timeline.slot_hours)
        duty = replace(duty, grid_min_wh=least_wh, grid_max_wh=most_wh)
    battery = Battery.of(entry, scenario.timeline.slot_seconds)
    return Unit(roster.members.index(meter), owners, battery, duty)


def _slots_to_fill(battery: Battery) -> float:
    return battery.capacity_wh / max(battery.power_wh, 1)


@dataclass(frozen=True)
class Flows:
    """What the meters are expected to record in some slots."""

    tariff: Tariff
    available: Bools
    """[member, slot]"""
    net_wh: Floats
    """[member, slot]"""
    import_wh: Floats
    """[slot], of all members."""
    export_wh: Floats

    @classmethod
    def of(cls, tariff: Tariff, available: Bools, net_wh: Floats | Ints) -> Self:
        net = np.asarray(net_wh * available, np.float64)
        import_wh = np.maximum(net, 0).sum(axis=0)
        return cls(tariff, available, net, import_wh, import_wh - net.sum(axis=0))

    def with_load(self, member: int, load_wh: Ints) -> Self:
        net_wh = self.net_wh.copy()
        net_wh[member] += load_wh
        added_wh = np.maximum(net_wh[member], 0) - np.maximum(self.net_wh[member], 0)
        return replace(
            self,
            net_wh=net_wh,
            import_wh=self.import_wh + added_wh,
            export_wh=self.export_wh + added_wh - load_wh,
        )

    def outlook(self, member: int, deals: Deals | None) -> Outlook:
        return Outlook(
            self.tariff,
            self.net_wh[member],
            self.import_wh - self.export_wh,
            np.minimum(self.import_wh, self.export_wh),
            self.available[member],
            deals,
        )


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
