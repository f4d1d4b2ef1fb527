"""What the batteries did, and who carries the shared ones' bills."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from commonwatt.devices.battery.simulator import SimulatedBatteries
from commonwatt.model.results import Results
from commonwatt.reports import wording
from commonwatt.reports.charts import AMBER, GREEN, GREY, Series, line_chart, stacked_chart
from commonwatt.reports.section import Fact, Figure, Section, Table
from commonwatt.reports.time_axis import time_axis

_Entries = Sequence[dict[str, Any]]


def sections(record: SimulatedBatteries, entries: _Entries, results: Results) -> list[Section]:
    drawn_wh, fed_wh = (sum(entry[key] for entry in entries) for key in ("drawn_wh", "fed_wh"))
    capacity_wh = sum(battery.capacity_wh for battery in record.device.batteries)
    facts = [
        Fact("Capacity", f"{wording.kwh(round(capacity_wh))} kWh"),
        Fact("Drawn", f"{wording.kwh(drawn_wh)} kWh"),
        Fact("Fed back", f"{wording.kwh(fed_wh)} kWh", "the rest is lost, or still stored"),
    ]
    paragraphs = [
        "The batteries are simulated: what they drew and fed is added to the recorded "
        "readings, and so is in every bill."
    ]
    tables = [_battery_table(record, entries)]
    if any("owners" in entry for entry in entries):
        paragraphs.append(
            "A shared battery serves the whole community, so its own account may show a loss "
            "while the others' bills fall by more. Its owners carry that account in equal "
            "shares, on top of their own bills."
        )
        tables.append(_owner_table(entries, results.currency))
    return [Section("Batteries", paragraphs, _charts(record, capacity_wh, results), tables, facts)]


def _charts(record: SimulatedBatteries, capacity_wh: float, results: Results) -> list[Figure]:
    axis, load_kwh = time_axis(results.timeline, results.zone), record.load_wh / 1000
    flows = [
        Series("Drawn", axis.sum(np.maximum(load_kwh, 0).sum(axis=0)), AMBER),
        Series("Fed back", axis.sum(np.minimum(load_kwh, 0).sum(axis=0)), GREEN),
    ]
    charge_kwh = record.state[:, :-1].sum(axis=0) / 1000
    stored = [
        Series(f"Highest in each {axis.step}", axis.max(charge_kwh), GREEN),
        Series("Capacity", np.full(len(axis.labels), capacity_wh / 1000), GREY, dashed=True),
    ]
    return [
        stacked_chart("What the batteries did", f"kWh per {axis.step}", axis.labels, flows),
        line_chart("Energy in store", "kWh", axis.labels, stored),
    ]


def _battery_table(record: SimulatedBatteries, entries: _Entries) -> Table:
    rows = [
        (
            meter,
            "shared" if "owners" in entry else "private",
            wording.kwh(round(battery.capacity_wh)),
            wording.kwh(entry["drawn_wh"]),
            wording.kwh(entry["fed_wh"]),
            f"{entry['fed_wh'] / battery.efficiency / max(battery.capacity_wh, 1):,.1f}",
        )
        for meter, battery, entry in zip(
            record.meters, record.device.batteries, entries, strict=True
        )
    ]
    header = ("Meter", "Kind", "Capacity, kWh", "Drawn, kWh", "Fed back, kWh", "Full cycles")
    return Table(header, sorted(rows), "Each battery")


def _owner_table(entries: _Entries, currency: str) -> Table:
    shares: Counter[str] = Counter()
    for entry in entries:
        shares.update(entry.get("owners", {}))
    return Table(
        ("Owner", f"Share of the bill, {currency}"),
        [(owner, wording.money(share)) for owner, share in sorted(shares.items())],
        "The shared batteries' bills, by owner. A negative one is a gain.",
        ("All", wording.money(shares.total())),
    )
