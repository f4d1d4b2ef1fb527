"""Generators: each runs for its owner where that beats the grid's prices, or as a market says."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from commonwatt.devices.generator.model import Generator
from commonwatt.household.context import Context
from commonwatt.household.device import Device
from commonwatt.household.plan import Delivery, Period, Plan
from commonwatt.household.simulator import Simulator
from commonwatt.inputs.site import Site
from commonwatt.model.envelope import BOOST, HOLD, leeway
from commonwatt.model.units import Floats, Ints


class Generators(Device):
    """A set-point is the power to make, so it is positive."""

    topic = "generator"

    def __init__(self, name: str, context: Context, units: Sequence[tuple[int, Any]]) -> None:
        super().__init__(name, context, units)
        self.units = {
            row: Generator.of(settings, context.members[row], self.step_seconds)
            for row, settings in units
        }
        """By row."""

    async def plan(self, period: Period, plan: Plan) -> Plan:
        load_wh = np.zeros_like(plan.forecast_wh)
        buy, sell = period.tariff.import_micro.tolist(), period.tariff.export_micro.tolist()
        for (row, unit), settings in zip(self.units.items(), self.settings, strict=True):
            if settings.self_supply:
                need_wh = plan.forecast_wh[row].tolist()
                load_wh[row] -= list(map(unit.self_supply_wh, need_wh, buy, sell))
        return plan.with_device(self.name, load_wh * period.enrolled)

    async def deliver(self, delivery: Delivery) -> Ints:
        load_wh = delivery.plan.load_of(self.name)[self.rows, delivery.slots]
        self.confine(delivery, load_wh)
        leeway_wh = leeway(load_wh)
        leeway_wh[HOLD:] = 0
        if np.isfinite(self.context.grid_range_wh[1]):
            enrolled = delivery.period.enrolled[self.rows, delivery.slots]
            leeway_wh[BOOST] = enrolled * [[-unit.max_wh] for unit in self.units.values()]
        return leeway_wh

    def confine(self, delivery: Delivery, load_wh: Ints) -> None:
        points, hours = delivery.plan.set_points, self.context.timeline.slot_hours
        varh = points.reactive_varh[self.rows, delivery.slots] if points else 0 * load_wh
        self.context.command(self, delivery.start, -load_wh / hours, reactive_var=varh / hours)

    def drawn_w(self, power_w: Floats) -> Floats:
        return -power_w

    def simulator(self, site: Site) -> "SimulatedGenerators":
        return SimulatedGenerators(self, site)


class SimulatedGenerators(Simulator):
    device: Generators

    def summary(self, bill_nano: Sequence[int]) -> dict[str, dict[str, int]]:
        made_wh = (-self.load_wh * self.metered).tolist()
        return {
            member: {
                "generated_wh": sum(wh),
                "running_cost_nano": sum(map(unit.cost.cost_nano, wh)),
            }
            for member, unit, wh in zip(
                self.meters, self.device.units.values(), made_wh, strict=True
            )
        }

    def _run(self, first: int, wanted_w: Floats) -> Floats:
        most_wh = np.array([[unit.max_wh] for unit in self.device.units.values()])
        return np.asarray(np.nan_to_num(wanted_w).clip(0, most_wh / self.steps.slot_hours))
