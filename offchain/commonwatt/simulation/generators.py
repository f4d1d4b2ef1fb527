"""Dispatchable generators behind members' meters."""

from typing import Any

import numpy as np

from commonwatt.devices.generator.model import Generator
from commonwatt.model.errors import InputError
from commonwatt.model.readings import Readings
from commonwatt.reports.section import Section, Table
from commonwatt.reports.wording import kwh, money
from commonwatt.simulation.scenario import Scenario
from commonwatt.simulation.steps import Clearing, Period, Plan, Stage

KIND = "generators"


def generators_of(scenario: Scenario) -> list[Generator]:
    """In the order of the settings."""
    units: dict[int, Generator] = {}
    for unit in scenario.settings.generators:
        member = scenario.roster.index_of(unit.member, "generators")
        if member in units:
            raise InputError(
                f"{scenario.community.path}: generators: {unit.member!r} has two: "
                "describe them as one"
            )
        units[member] = Generator.of(unit, member, scenario.timeline.slot_seconds)
    return list(units.values())


class Generators(Stage):
    """Plans each owner's own use, which a market may replace, and delivers the plan."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._units = generators_of(scenario)
        self._made_wh = [0] * len(self._units)
        self._fuel_nano = [0] * len(self._units)

    def plan(self, period: Period, plan: Plan) -> Plan:
        load_wh = np.zeros_like(plan.forecast_wh)
        buy, sell = period.tariff.import_micro.tolist(), period.tariff.export_micro.tolist()
        for unit, settings in zip(self._units, self._scenario.settings.generators, strict=True):
            if settings.self_supply:
                need_wh = plan.forecast_wh[unit.member].tolist()
                load_wh[unit.member] -= list(map(unit.self_supply_wh, need_wh, buy, sell))
        return plan.with_device(KIND, load_wh * period.enrolled)

    def deliver(self, period: Period, clearing: Clearing, readings: Readings) -> Readings:
        load_wh = clearing.plan.device_wh[KIND] * readings.present
        for at, unit in enumerate(self._units):
            made_wh = (-load_wh[unit.member]).tolist()
            self._made_wh[at] += sum(made_wh)
            self._fuel_nano[at] += sum(map(unit.cost.cost_nano, made_wh))
        return readings.with_load(load_wh)

    def summary(self) -> dict[str, Any]:
        return {
            KIND: {
                member: {"generated_wh": made_wh, "running_cost_nano": fuel_nano}
                for member, made_wh, fuel_nano in self._totals()
            }
        }

    def sections(self) -> list[Section]:
        if not any(self._made_wh):
            return []
        header = ("Owner", "Generated, kWh", f"Running cost, {self._scenario.settings.currency}")
        rows = [
            (member, kwh(made_wh), money(fuel_nano))
            for member, made_wh, fuel_nano in self._totals()
        ]
        note = "Owners pay their generators' running costs themselves: no bill here includes them."
        return [Section("Generators", [note], tables=[Table(header, rows)])]

    def _totals(self) -> list[tuple[str, int, int]]:
        owners = (unit.member for unit in self._scenario.settings.generators)
        return list(zip(owners, self._made_wh, self._fuel_nano, strict=True))
