"""What the batteries did in a run, for its summary and its report."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from commonwatt.devices.battery.model import Battery
from commonwatt.devices.battery.owners import split_equally
from commonwatt.model.rule import Bills
from commonwatt.model.units import Ints, total
from commonwatt.reports import wording
from commonwatt.reports.charts import AMBER, GREEN, GREY, Series, line_chart, stacked_chart
from commonwatt.reports.section import Fact, Figure, Section, Table
from commonwatt.reports.time_axis import time_axis
from commonwatt.simulation.battery_fleet import Unit
from commonwatt.simulation.scenario import Scenario


class BatteryLog:
    """Arrays run over the units and the scenario's whole timeline."""

    def __init__(self, scenario: Scenario, units: Sequence[Unit]) -> None:
        self._scenario = scenario
        self._units = units
        self.load_wh = np.zeros((len(units), scenario.timeline.slots), np.int64)
        self.charge_wh = np.zeros((len(units), scenario.timeline.slots + 1))
        """At the start of each slot, and after the last."""
        self._bills_nano = np.zeros(len(units), object)

    def record(self, span: slice, load_wh: Ints) -> None:
        self.load_wh[:, span] = load_wh
        for unit, load, charge in zip(self._units, load_wh, self.charge_wh, strict=True):
            charge[span.start + 1 : span.stop + 1] = unit.battery.charge_wh(
                charge[span.start], load
            )

    def add_bills(self, bills: Bills) -> None:
        self._bills_nano += total(bills.bill_nano[[unit.member for unit in self._units]], axis=1)

    def summary(self) -> list[dict[str, Any]]:
        entries = []
        for place, unit in enumerate(self._units):
            meter, load_wh = self._scenario.roster.members[unit.member], self.load_wh[place]
            entry: dict[str, Any] = {
                "name" if unit.objective.shared else "member": meter,
                "drawn_wh": int(np.maximum(load_wh, 0).sum()),
                "fed_wh": int(np.maximum(-load_wh, 0).sum()),
                "final_charge_wh": round(self.charge_wh[place, self._scenario.span.stop]),
            }
            if unit.objective.shared:
                entry["bill_nano"] = self._bills_nano[place]
                entry["owners"] = split_equally(self._bills_nano[place], unit.owners)
            entries.append(entry)
        return entries

    def sections(self) -> list[Section]:
        entries = self.summary()
        drawn_wh, fed_wh = (sum(entry[key] for entry in entries) for key in ("drawn_wh", "fed_wh"))
        capacity_wh = round(sum(unit.battery.capacity_wh for unit in self._units))
        facts = [
            Fact("Capacity", f"{wording.kwh(capacity_wh)} kWh"),
            Fact("Drawn", f"{wording.kwh(drawn_wh)} kWh"),
            Fact("Fed back", f"{wording.kwh(fed_wh)} kWh", "the rest is lost, or still stored"),
        ]
        paragraphs = [
            "The batteries are simulated: what they drew and fed is added to the recorded "
            "readings, and so is in every bill."
        ]
        tables = [self._unit_table(entries)]
        if any(unit.objective.shared for unit in self._units):
            paragraphs.append(
                "A shared battery serves the whole community, so its own account may show a loss "
                "while the others' bills fall by more. Its owners carry that account in equal "
                "shares, on top of their own bills."
            )
            tables.append(self._owner_table(entries))
        return [Section("Batteries", paragraphs, self._figures(), tables, facts)]

    def _figures(self) -> list[Figure]:
        span = self._scenario.span
        timeline = self._scenario.timeline.window(span.start, span.stop)
        axis = time_axis(timeline, self._scenario.roster.zone)
        load_kwh = self.load_wh[:, span] / 1000
        flows = [
            Series("Drawn", axis.sum(np.maximum(load_kwh, 0).sum(axis=0)), AMBER),
            Series("Fed back", axis.sum(np.minimum(load_kwh, 0).sum(axis=0)), GREEN),
        ]
        charge_kwh = self.charge_wh[:, span].sum(axis=0) / 1000
        capacity_kwh = sum(unit.battery.capacity_wh for unit in self._units) / 1000
        stored = [
            Series(f"Highest in each {axis.step}", axis.max(charge_kwh), GREEN),
            Series("Capacity", np.full(len(axis.labels), capacity_kwh), GREY, dashed=True),
        ]
        return [
            stacked_chart("What the batteries did", f"kWh per {axis.step}", axis.labels, flows),
            line_chart("Energy in store", "kWh", axis.labels, stored),
        ]

    def _unit_table(self, entries: Sequence[dict[str, Any]]) -> Table:
        rows = [
            (
                self._scenario.roster.members[unit.member],
                "shared" if unit.objective.shared else "private",
                wording.kwh(round(unit.battery.capacity_wh)),
                wording.kwh(entry["drawn_wh"]),
                wording.kwh(entry["fed_wh"]),
                f"{_cycles(unit.battery, entry['fed_wh']):,.1f}",
            )
            for unit, entry in zip(self._units, entries, strict=True)
        ]
        header = ("Meter", "Kind", "Capacity, kWh", "Drawn, kWh", "Fed back, kWh", "Full cycles")
        return Table(header, sorted(rows), "Each battery")

    def _owner_table(self, entries: Sequence[dict[str, Any]]) -> Table:
        shares: Counter[str] = Counter()
        for entry in entries:
            shares.update(entry.get("owners", {}))
        return Table(
            ("Owner", f"Share of the bill, {self._scenario.settings.currency}"),
            [(owner, wording.money(share)) for owner, share in sorted(shares.items())],
            "The shared batteries' bills, by owner. A negative one is a gain.",
            ("All", wording.money(shares.total())),
        )


def _cycles(battery: Battery, fed_wh: int) -> float:
    return fed_wh / battery.efficiency / max(battery.capacity_wh, 1)
