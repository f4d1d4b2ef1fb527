"""A household's way into the equilibrium search, and out of it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from commonwatt.devices.battery.model import Battery
from commonwatt.devices.generator.model import Generator
from commonwatt.inputs.settings.equilibrium import EquilibriumSettings
from commonwatt.markets.equilibrium.game import BatteryLimits, Generation, Link, Prosumer, Strategy
from commonwatt.model.units import MICRO, Ints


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


def stated_links(
    settings: EquilibriumSettings, slot_hours: float, place_of: Callable[[str], int]
) -> list[Link]:
    return [
        Link(
            (place_of(link.members[0]), place_of(link.members[1])),
            np.inf if link.limit_kw is None else link.limit_kw * slot_hours,
            None if link.price is None else float(link.price),
        )
        for link in settings.links
    ]
