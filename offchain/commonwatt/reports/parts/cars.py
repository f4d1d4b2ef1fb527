"""When the cars charged, and whether they were full in time."""

from typing import Any

import numpy as np

from commonwatt.devices.car.simulator import SimulatedCars
from commonwatt.model.results import Results
from commonwatt.reports.charts import BLUE, GREEN, Series, stacked_chart
from commonwatt.reports.section import Fact, Section, Table
from commonwatt.reports.time_axis import time_axis
from commonwatt.reports.wording import count, kwh, percent


def sections(record: SimulatedCars, figures: dict[str, Any], results: Results) -> list[Section]:
    units, load_wh = figures["units"], record.load_wh.sum(axis=0)
    # Cars are counted as the last load, so they get only what the others leave of the surplus.
    bought_wh = np.clip(results.readings.net_wh.sum(axis=0), 0, load_wh)
    local_wh, short = load_wh - bought_wh, sum(one["short_stays"] for one in units)
    facts = [
        Fact("Charged", f"{kwh(figures['charged_wh'])} kWh", f"by {count(len(units), 'car')}"),
        Fact("From the community's surplus", percent(int(local_wh.sum()), figures["charged_wh"])),
        Fact(
            "Left before full",
            f"{short:,}",
            f"of {count(sum(one['stays'] for one in units), 'stay')}",
        ),
    ]
    paragraphs = [
        "The cars are simulated: what each drew is added to its owner's readings and bill. A smart "
        "charger waits for a surplus or a cheap hour while there is time. A stay that reaches "
        "beyond the run counts only with its part inside, so a car may hurry in the last hours."
    ]
    axis = time_axis(results.timeline, results.zone)
    series = [
        Series("From the surplus", axis.sum(local_wh) / 1000, GREEN),
        Series("From the grid", axis.sum(bought_wh) / 1000, BLUE),
    ]
    chart = stacked_chart("What the cars drew", f"kWh per {axis.step}", axis.labels, series)
    rows = [
        (
            one["member"],
            one["charging"],
            f"{one['stays']:,}",
            kwh(one["charged_wh"]),
            kwh(one["short_wh"]),
        )
        for one in units
    ]
    table = Table(("Member", "Charging", "Stays", "Charged (kWh)", "Short (kWh)"), rows, "Each car")
    return [
        Section("Cars", paragraphs, [chart], [table], facts, tone="caution" if short else "plain")
    ]
