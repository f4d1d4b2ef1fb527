"""What the thermostats did, beside what holding the set point would have done."""

from collections import Counter
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from commonwatt.devices.thermostat.game import Ending
from commonwatt.devices.thermostat.rooms import STAGE_SECONDS
from commonwatt.devices.thermostat.stages import slot_energy_wh
from commonwatt.inputs.tables.words import listed
from commonwatt.model.timeline import Timeline
from commonwatt.model.units import Bools, Floats, Ints
from commonwatt.reports.charts import AMBER, BLUE, GREEN, GREY, INK, Series, line_chart
from commonwatt.reports.section import Fact, Figure, Section, Table
from commonwatt.reports.wording import day, kwh
from commonwatt.simulation.thermostat_model import Site

# No thermometer in a room tells a hundredth of a degree.
_TOLERANCE_C = 0.01
_AIMS = {
    "community": "minimised the community's cost",
    "own-bill": "each minimised their owner's bill",
    "grid-tariff": "each minimised their owner's cost at the grid's tariff",
    "setpoint": "held their set points",
}


@dataclass(frozen=True)
class RoomTotals:
    member: str
    energy_wh: int
    unmetered_wh: int
    """The part of it that fell in slots without a reading, and so is on no bill."""
    setpoint_energy_wh: int
    coldest_c: float
    warmest_c: float
    too_cold_minutes: int
    too_warm_minutes: int


@dataclass(frozen=True)
class Record:
    site: Site
    zone: ZoneInfo
    room_c: Floats
    """[room, stage]: at the stage's end."""
    power_w: Ints
    hold_w: Floats
    metered: Bools
    """[room, slot]"""
    others_wh: Ints
    """[slot]: the community's net import before thermostats and batteries."""
    endings: Counter[Ending]
    rounds: int

    @cached_property
    def load_wh(self) -> Ints:
        return self._energy_wh(self.power_w)

    @cached_property
    def hold_wh(self) -> Ints:
        return self._energy_wh(self.hold_w)

    def _energy_wh(self, power_w: Ints | Floats) -> Ints:
        # Room by room, because a year of minutes for all at once would take gigabytes.
        site = self.site
        return np.vstack([slot_energy_wh(row[None], site.stages, site.slots) for row in power_w])

    def tie_line_w(self, load_wh: Ints) -> Floats:
        return np.asarray(
            (self.others_wh + (load_wh * self.metered).sum(axis=0)) / self.site.slots.slot_hours
        )

    @cached_property
    def rooms(self) -> list[RoomTotals]:
        totals = []
        for room, unit in enumerate(self.site.units):
            room_c, leeway_c = self.room_c[room], unit.band_c + _TOLERANCE_C
            totals.append(
                RoomTotals(
                    member=unit.member,
                    energy_wh=int(self.load_wh[room].sum()),
                    unmetered_wh=int(self.load_wh[room, ~self.metered[room]].sum()),
                    setpoint_energy_wh=int(self.hold_wh[room].sum()),
                    coldest_c=round(float(room_c.min()), 2),
                    warmest_c=round(float(room_c.max()), 2),
                    too_cold_minutes=_minutes(room_c < unit.setpoint_c - leeway_c),
                    too_warm_minutes=_minutes(room_c > unit.setpoint_c + leeway_c),
                )
            )
        return totals

    def warnings(self) -> list[str]:
        """A heater cannot be blamed for a hot summer, but it can for a cold room."""
        weak = {
            room.member: None
            for unit, room in zip(self.site.units, self.rooms, strict=True)
            if (room.too_cold_minutes and unit.mode != "cool")
            or (room.too_warm_minutes and unit.mode != "heat")
        }
        if not weak:
            return []
        return [
            f"thermostats: even at full power, a room of {listed(weak, 8)} left its comfort "
            "band: check power_kw, cop and loss_kw_per_c"
        ]


def swing_w(tie_line_w: Floats) -> int:
    """The sum of the changes in power from each slot to the next."""
    return round(float(np.abs(np.diff(tie_line_w)).sum()))


def record_summary(record: Record) -> dict[str, Any]:
    return {
        "objective": record.site.settings.objective,
        "swing_w": swing_w(record.tie_line_w(record.load_wh)),
        "setpoint_swing_w": swing_w(record.tie_line_w(record.hold_wh)),
        "games": record.endings.total(),
        "rounds": record.rounds,
        "cycles": record.endings["cycle"],
        "round_limits": record.endings["round limit"],
        "rooms": [asdict(room) for room in record.rooms],
    }


def record_section(record: Record) -> Section:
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
        f"The simulated thermostats {_AIMS[record.site.settings.objective]}. Their energy comes "
        "on top of the recorded readings. Tie-line swing adds up the changes in the community's "
        "power from each slot to the next, before any battery acts.",
        *_endings_text(record),
    ]
    figures = _busiest_day(record, played_w, held_w)
    return Section("Thermostats", paragraphs, figures, [_table(record.rooms)], facts)


def _busiest_day(record: Record, played_w: Floats, held_w: Floats) -> list[Figure]:
    slots, stages = record.site.slots, record.site.stages
    date, span = max(slots.days(record.zone), key=lambda each: record.hold_wh[:, each[1]].sum())
    shown = slots.window(span.start, span.stop)
    first, stop = ((time - stages.start) // STAGE_SECONDS for time in (shown.start, shown.end))
    setpoint_c = np.array([[unit.setpoint_c] for unit in record.site.units])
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
            _times(shown, record.zone),
            tie_line,
        ),
        line_chart(
            "The rooms on that day, above their set points",
            "°C",
            _times(stages.window(first + 1, stop + 1), record.zone),
            rooms,
        ),
    ]


def _endings_text(record: Record) -> list[str]:
    games, settled = record.endings.total(), record.endings["equilibrium"]
    if not games:
        return []
    text = f"Of {games:,} games, {settled:,} ended with nobody wanting to change."
    if settled < games:
        text += (
            f" {record.endings['cycle']:,} went round in a cycle and "
            f"{record.endings['round limit']:,} reached the limit of rounds; "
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


def _minutes(stages: Bools) -> int:
    return int(stages.sum()) * STAGE_SECONDS // 60


def _kw(power_w: int) -> str:
    return f"{power_w / 1000:,.1f}"
