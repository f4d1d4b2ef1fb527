"""A household's devices as the equilibrium search sees them, and their loads from its result."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, cast

import numpy as np

from commonwatt.devices.battery.model import Battery
from commonwatt.devices.generator.model import Generator
from commonwatt.household.context import Context
from commonwatt.household.plan import Period, Plan
from commonwatt.markets.equilibrium.game import BatteryLimits, Generation, Prosumer, Strategy
from commonwatt.model.registry import BATTERIES, GENERATORS
from commonwatt.model.units import MICRO, Ints

if TYPE_CHECKING:
    from commonwatt.devices.battery.device import Batteries
    from commonwatt.devices.generator.device import Generators


@dataclass(frozen=True)
class Charge:
    """A battery, with the charge that it expects when the period starts and must leave after."""

    battery: Battery
    initial_wh: float
    final_wh: float


@dataclass(frozen=True)
class Participant:
    member: int
    load_wh: Ints
    """The forecast, with every device that the search does not schedule."""
    generator: Generator | None = None
    charge: Charge | None = None

    def prosumer(self) -> Prosumer:
        generation, storage = Generation(), None
        if (unit := self.generator) and unit.max_wh:
            # The game must be convex, so a fixed cost is spread over the full output.
            linear = (unit.cost.linear_micro + unit.cost.fixed_nano / unit.max_wh) / MICRO
            generation = Generation(unit.max_wh / 1000, linear, unit.cost.quadratic_pico / MICRO)
        if (charge := self.charge) and charge.battery.capacity_wh and charge.battery.power_wh:
            battery = charge.battery
            storage = BatteryLimits(
                battery.capacity_wh / 1000,
                battery.power_wh / 1000,
                battery.efficiency,
                charge.initial_wh / 1000,
                charge.final_wh / 1000,
            )
        return Prosumer(self.member, self.load_wh / 1000, generation, storage)

    def device_loads_wh(self, strategy: Strategy) -> tuple[Ints, Ints]:
        """The generator's and the battery's load, in whole Wh that they can deliver."""
        generated_wh, stored_wh = (
            np.rint(1000 * kwh).astype(np.int64)
            for kwh in (strategy.generated_kwh, strategy.stored_kwh)
        )
        if self.charge:
            stored_wh = self.charge.battery.follow(self.charge.initial_wh, stored_wh)
        return -generated_wh, stored_wh


class ScheduledDevices:
    """What the search schedules: the generator and the largest battery of each own household that
    is a member throughout the period. Any other device keeps its own plan."""

    def __init__(self, context: Context, period: Period, plan: Plan) -> None:
        self._context, self._plan = context, plan
        whole = np.asarray(period.enrolled.all(axis=1))
        generators = cast("Generators | None", context.devices.get(GENERATORS))
        units = generators.units if generators else {}
        self._generators = {row: unit for row, unit in units.items() if whole[row]}
        self._batteries = cast("Batteries | None", context.devices.get(BATTERIES))
        self._battery_of: dict[int, int] = {}
        if self._batteries and BATTERIES in plan.device_wh:
            rows, sizes = self._batteries.rows.tolist(), self._batteries.batteries
            by_size = sorted(range(len(rows)), key=lambda unit: sizes[unit].capacity_wh)
            self._battery_of = {rows[unit]: unit for unit in by_size if whole[rows[unit]]}

    def participant(self, row: int) -> Participant:
        plan, generator, charge = self._plan, self._generators.get(row), None
        load_wh = plan.net_wh[row] - (plan.load_of(GENERATORS)[row] if generator else 0)
        if self._batteries and (unit := self._battery_of.get(row)) is not None:
            battery, own_wh = self._batteries.batteries[unit], plan.notes["battery_wh"][unit]
            initial_wh = float(plan.notes["battery_start_wh"][unit])
            # Its own plan looks a day further than the game, so it knows what to leave.
            charge = Charge(battery, initial_wh, battery.charge_wh(initial_wh, own_wh)[-1])
            load_wh -= own_wh
        return Participant(self._context.members[row], load_wh, generator, charge)

    def rescheduled(
        self, participants: Mapping[int, Participant], strategies: Mapping[int, Strategy]
    ) -> Plan:
        """The plan with the equilibrium's loads. Both mappings are by row."""
        loads = {row: one.device_loads_wh(strategies[row]) for row, one in participants.items()}
        generator_wh = self._plan.load_of(GENERATORS).copy()
        for row in self._generators:
            generator_wh[row] = loads[row][0]
        plan = replace(self._plan.with_device(GENERATORS, generator_wh), is_firm=True)
        if self._batteries and self._battery_of:
            battery_wh = plan.notes["battery_wh"].copy()
            for row, unit in self._battery_of.items():
                battery_wh[unit] = loads[row][1]
            plan = self._batteries.with_loads(plan, battery_wh)
        return plan
