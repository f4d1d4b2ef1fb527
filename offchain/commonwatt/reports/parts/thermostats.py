"""What the thermostats did, beside what holding the set point would have done."""

from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from commonwatt.devices.thermostat.simulator import RoomTotals, SimulatedRooms, swing_w
from commonwatt.model.results import Results
from commonwatt.model.timeline import Timeline
from commonwatt.model.units import Floats
from commonwatt.reports.charts import AMBER, BLUE, GREEN, GREY, INK, Series, line_chart
from commonwatt.reports.section import Fact, Figure, Section, Table
from commonwatt.reports.wording import day, duration, kwh

_AIMS = {
    "community": "minimised the community's cost",
    "own-bill": "each minimised their owner's bill",
    "grid-tariff": "each minimised their owner's cost at the grid's tariff",
    "setpoint": "held their set points",
}


def sections(record: SimulatedRooms, figures: Any, results: Results) -> list[Section]:
    played_w, held_w = record.tie_line_w(record.load_wh), record.tie_line_w(record.hold_wh)
    outside = sum(1 for room in record.rooms if room.too_cold_minutes or room.too_warm_minutes)
    facts = [
        Fact(
            "Energy",
            f"{kwh(int(record.load_wh.sum()))} kWh",
            f"{kwh(int(record.hold_wh.sum()))} kWh holding the set points",
        ),
        Fact(
            "Tie-line swing",
            f"{_kw(swing_w(played_w))} kW",
            f"{_kw(swing_w(held_w))} kW holding the set points",
        ),
        Fact("Rooms that left their band", f"{outside:,}", f"of {len(record.rooms):,}"),
    ]
    paragraphs = [
        f"The simulated thermostats {_AIMS[figures['objective']]}. Their energy comes "
        "on top of the recorded readings. Tie-line swing adds up the changes in the community's "
        "power from each slot to the next, before any battery acts.",
        *_endings_text(record),
    ]
    if "step_swing_w" in figures:
        paragraphs.append(
            f"Rooms corrected the tie-line every {duration(record.steps.slot_seconds)}. Each "
            "answer comes a step late, so from step to step the swing was "
            f"{_kw(figures['step_swing_w'])} kW, against "
            f"{_kw(figures['setpoint_step_swing_w'])} kW holding the set points."
        )
    charts = _busiest_day(record, results.zone, played_w, held_w)
    return [Section("Thermostats", paragraphs, charts, [_table(record.rooms)], facts)]


def _busiest_day(
    record: SimulatedRooms, zone: ZoneInfo, played_w: Floats, held_w: Floats
) -> list[Figure]:
    slots, stages = record.site.slots, record.steps
    date, span = max(slots.days(zone), key=lambda each: record.hold_wh[:, each[1]].sum())
    shown = slots.window(span.start, span.stop)
    first, stop = (
        (time - stages.start) // stages.slot_seconds for time in (shown.start, shown.end)
    )
    setpoint_c = np.array([[unit.setpoint_c] for unit in record.device.settings])
    strayed_c = (record.room_c[:, first:stop] - setpoint_c).round(2)
    tie_line = [
        Series("Holding the set points", held_w[span] / 1000, GREY),
        Series("As run", played_w[span] / 1000, GREEN),
    ]
    rooms = [
        Series("Warmest", strayed_c.max(axis=0), AMBER),
        Series("Mean", strayed_c.mean(axis=0).round(2), INK),
        Series("Coldest", strayed_c.min(axis=0), BLUE),
    ]
    return [
        line_chart(
            f"Import from the grid on {day(date)}, the day with the most heating or cooling",
            "kW",
            _times(shown, zone),
            tie_line,
        ),
        line_chart(
            "The rooms on that day, above their set points",
            "°C",
            _times(stages.window(first + 1, stop + 1), zone),
            rooms,
        ),
    ]


def _endings_text(record: SimulatedRooms) -> list[str]:
    games, settled = record.device.endings.total(), record.device.endings["equilibrium"]
    if not games:
        return []
    text = f"Of {games:,} games, {settled:,} ended with nobody wanting to change."
    if settled < games:
        text += (
            f" {record.device.endings['cycle']:,} went round in a cycle and "
            f"{record.device.endings['round limit']:,} reached the limit of rounds; "
            "those ended on the round that cost the community least."
        )
    return [text]


def _table(rooms: list[RoomTotals]) -> Table:
    header = ("Member", "kWh", "kWh at the set point", "Coldest, °C", "Warmest, °C")
    rows = [
        (
            room.member,
            kwh(room.energy_wh),
            kwh(room.setpoint_energy_wh),
            f"{room.coldest_c:.1f}",
            f"{room.warmest_c:.1f}",
            f"{(room.too_cold_minutes + room.too_warm_minutes) / 60:,.1f}",
        )
        for room in rooms
    ]
    return Table((*header, "Hours outside the band"), rows)


def _times(timeline: Timeline, zone: ZoneInfo) -> list[str]:
    return [f"{timeline.local(slot, zone):%Y-%m-%d %H:%M}" for slot in range(timeline.slots)]


def _kw(power_w: int) -> str:
    return f"{power_w / 1000:,.1f}"
