"""A household's devices as the equilibrium search sees them, and their loads from its result."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, cast

import numpy as np

from commonwatt.household.context import Context
from commonwatt.household.plan import Period, Plan
from commonwatt.markets.equilibrium.game import BatteryLimits, Generation, Prosumer, Strategy
from commonwatt.model.registry import BATTERIES, GENERATORS
from commonwatt.model.units import MICRO

if TYPE_CHECKING:
    from commonwatt.devices.battery.device import Batteries
    from commonwatt.devices.battery.model import Battery
    from commonwatt.devices.generator.device import Generators


class ScheduledDevices:
    """What the search schedules: the generator and the largest battery of each own household that
    is a member throughout the period. Any other device keeps its own plan."""

    def __init__(self, context: Context, period: Period, plan: Plan) -> None:
        self._context, self._plan = context, plan
        whole = np.asarray(period.enrolled.all(axis=1))
        generators = cast("Generators | None", context.devices.get(GENERATORS))
        owned = generators.units if generators else {}
        self._generators = {row: unit for row, unit in owned.items() if whole[row]}
        self._batteries = cast("Batteries | None", context.devices.get(BATTERIES))
        self._battery_of: dict[int, tuple[int, Battery, float]] = {}
        """By row: the unit, and the charge that it expects to start with."""
        if self._batteries and BATTERIES in plan.device_wh:
            units = enumerate(self._batteries.batteries)
            for unit, battery in sorted(units, key=lambda one: one[1].capacity_wh):
                if whole[row := int(self._batteries.rows[unit])]:
                    self._battery_of[row] = unit, battery, plan.notes["battery_start_wh"][unit]

    def prosumer(self, row: int) -> Prosumer:
        plan, load_wh = self._plan, self._plan.net_wh[row]
        generation, storage = Generation(), None
        if (generator := self._generators.get(row)) and generator.max_wh:
            load_wh = load_wh - plan.load_of(GENERATORS)[row]
            prices = generator.convex_linear_micro / MICRO, generator.cost.quadratic_pico / MICRO
            generation = Generation(generator.max_wh / 1000, *prices)
        if row in self._battery_of:
            unit, battery, initial_wh = self._battery_of[row]
            own_wh = plan.notes["battery_wh"][unit]
            load_wh = load_wh - own_wh
            # Its own plan looks a day further than the game, so it knows what to leave.
            charges_kwh = initial_wh / 1000, battery.charge_wh(initial_wh, own_wh)[-1] / 1000
            sizes_kwh = battery.capacity_wh / 1000, battery.power_wh / 1000
            if all(sizes_kwh):
                storage = BatteryLimits(*sizes_kwh, battery.efficiency, *charges_kwh)
        return Prosumer(self._context.members[row], load_wh / 1000, generation, storage)

    def rescheduled(self, strategies: Mapping[int, Strategy]) -> Plan:
        """The plan with these strategies, by row, in whole Wh that the devices can deliver."""
        generator_wh = self._plan.load_of(GENERATORS).copy()
        for row in self._generators:
            generator_wh[row] = -np.rint(1000 * strategies[row].generated_kwh)
        plan = replace(self._plan.with_device(GENERATORS, generator_wh), is_firm=True)
        if self._batteries and self._battery_of:
            battery_wh = plan.notes["battery_wh"].copy()
            for row, (unit, battery, initial_wh) in self._battery_of.items():
                wanted_wh = np.rint(1000 * strategies[row].stored_kwh).astype(np.int64)
                battery_wh[unit] = battery.follow(initial_wh, wanted_wh)
            plan = self._batteries.with_loads(plan, battery_wh)
        return plan
