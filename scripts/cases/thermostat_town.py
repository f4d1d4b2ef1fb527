"""Fifty air-conditioned homes in a heat wave, with solar panels under passing clouds."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime
from decimal import Decimal
from pathlib import Path

import numpy as np

from commonwatt.devices.thermostat.game import PlayingRooms
from commonwatt.devices.thermostat.simulator import SimulatedRooms, swing_w
from commonwatt.devices.thermostat.stages import rooms_of, stage_costs, stage_power_w
from commonwatt.examples import climate
from commonwatt.examples.files import net_readings
from commonwatt.inputs.community import Community
from commonwatt.inputs.settings.community import Settings
from commonwatt.inputs.settings.thermostat import Objective
from commonwatt.model.choices import ForecastName
from commonwatt.model.readings import Readings
from commonwatt.model.tariff import Tariff
from commonwatt.model.timeline import DAY_SECONDS, STAGE_SECONDS, Timeline
from commonwatt.model.units import Floats, total
from commonwatt.simulation.pipeline import Simulation
from commonwatt.simulation.scenario import Options, Scenario, make_scenario
from scripts.cases.thermostat_reference import Game, loads_without_trades

_HISTORY_DAYS = 7
_START = 1_751_317_200  # 1 July 2025 in Athens
_FIRST_DAY = date(2025, 7, 1 + _HISTORY_DAYS)
_HOUSEHOLD_KW, _ROOF_KW = 0.4, 4.0


@dataclass(frozen=True)
class Town:
    seed: int = 0
    homes: int = 50
    roofs: int = 12
    """How many of the homes have panels."""
    solar_farm: bool = False
    """With it, the same panels stand on a meter of their own."""
    days: int = 1
    interval_minutes: int = 5
    tie_line: str = "0.02"
    exponent: int = 1
    objective: Objective = "community"
    horizon_minutes: int = 60
    step_c: float = 0.1
    forecast: ForecastName = "perfect"
    fine_minutes: int | None = None
    """With it, loads and clouds are drawn for every minute, and the meters are read this often."""
    hold_minutes: int = 5
    day_ahead: bool = True
    """Without it, every period is one slot, and nothing is planned beyond the horizon."""


@dataclass(frozen=True)
class Played:
    record: SimulatedRooms
    bill_nano: int

    @property
    def tie_line_w(self) -> Floats:
        return self.record.tie_line_w(self.record.load_wh)

    @property
    def swing_cut(self) -> float:
        """Against holding the set point."""
        return 1 - swing_w(self.tie_line_w) / swing_w(self.record.tie_line_w(self.record.hold_wh))

    @property
    def minutes_outside(self) -> int:
        return sum(room.too_cold_minutes + room.too_warm_minutes for room in self.record.rooms)


def run_town(town: Town) -> Played:
    with town_scenario(town) as scenario:
        return run_pool(scenario)


def run_pool(scenario: Scenario) -> Played:
    simulation = Simulation(scenario)
    bill_nano = sum(total(outcome.bills.bill_nano) for outcome in simulation)
    rooms = simulation.context.simulators["thermostats"]
    assert isinstance(rooms, SimulatedRooms)
    return Played(rooms, bill_nano)


def town_game(town: Town, hour: int) -> Game:
    """The game from some hour of the first day to the horizon, from and to the set points."""
    with town_scenario(town) as scenario:
        site, timeline = scenario.site, scenario.timeline
    stages = Timeline(site.slots.start + hour * 3600, STAGE_SECONDS, town.horizon_minutes // 5)
    rooms, owner = rooms_of(scenario.settings.thermostats), np.arange(town.homes)
    assert site.weather is not None
    outdoor_c = site.weather.at(stages.starts())
    return Game(
        stage_costs(
            town.objective, scenario.settings.settlement.rule, scenario.tariff, timeline, stages
        ),
        PlayingRooms(rooms, owner, rooms.setpoint_c, rooms.setpoint_c, outdoor_c, town.step_c),
        loads_without_trades(stage_power_w(scenario.recorded.net_wh, timeline, stages)),
    )


@contextmanager
def town_scenario(town: Town) -> Iterator[Scenario]:
    """The scenario, for as long as its weather file exists."""
    slot_seconds = town.interval_minutes * 60
    slots = (_HISTORY_DAYS + town.days) * DAY_SECONDS // slot_seconds
    timeline = Timeline(_START, slot_seconds, slots)
    rng = np.random.default_rng(town.seed)
    members = tuple(f"home-{number:03d}" for number in range(town.homes))
    settings = _settings(rng, town, members)
    members += ("solar-farm",) * town.solar_farm
    tariff = Tariff.flat(slots, 162_000, 50_000)
    with tempfile.TemporaryDirectory() as folder:
        _write_heat_wave(Path(folder, "weather.csv"), timeline)
        readings, fine_w = _readings(rng, town, timeline)
        path = Path(folder, "community.toml")
        community = Community(path, settings, members, timeline, readings, tariff, fine_w=fine_w)
        scenario = make_scenario(community, Options("pool", town.forecast, first_day=_FIRST_DAY))
        if not town.day_ahead:
            one_slot = scenario.schedule.usual(scenario.schedule.genesis, slot_seconds, 1)
            scenario = replace(scenario, schedule=one_slot)
        yield scenario


def _settings(rng: np.random.Generator, town: Town, members: tuple[str, ...]) -> Settings:
    thermostats = [
        {
            "member": member,
            "mode": "cool",
            "power_kw": rng.uniform(1.5, 2.5),
            "loss_kw_per_c": rng.uniform(0.2, 0.3),
            "mass_kwh_per_c": rng.uniform(1, 3),
            "setpoint_c": 25,
        }
        for member in members
    ]
    thermal = {"weather": "weather.csv", "objective": town.objective, "step_c": town.step_c}
    if town.fine_minutes and town.fine_minutes < town.interval_minutes:
        thermal |= {"correction_minutes": town.fine_minutes, "hold_minutes": town.hold_minutes}
    return Settings.model_validate(
        {
            "name": "Cloudy town",
            "timezone": "Europe/Athens",
            "interval_minutes": town.interval_minutes,
            "tariff": {"import": Decimal("0.162"), "export": Decimal("0.05")},
            "settlement": {"tie_line": Decimal(town.tie_line), "exponent": town.exponent},
            "thermal": thermal | {"horizon_minutes": town.horizon_minutes},
            "thermostats": thermostats,
        }
    )


def _readings(
    rng: np.random.Generator, town: Town, slots: Timeline
) -> tuple[Readings, Floats | None]:
    timeline = (
        Timeline(slots.start, 60, slots.slots * town.interval_minutes)
        if town.fine_minutes
        else slots
    )
    net_kw = _HOUSEHOLD_KW * np.exp(0.4 * climate.wander(rng, timeline, 1, town.homes))
    sunshine = climate.clear_sky(timeline) * climate.through_clouds(rng, timeline, cover=0)
    if town.solar_farm:
        net_kw = np.vstack((net_kw, -town.roofs * _ROOF_KW * sunshine))
    else:
        net_kw[: town.roofs] -= _ROOF_KW * sunshine
    slot_kw = net_kw.reshape(len(net_kw), slots.slots, -1).mean(axis=2)
    readings = net_readings(np.rint(slot_kw * 1000 * slots.slot_hours).astype(np.int64))
    if not town.fine_minutes:
        return readings, None
    return readings, 1000 * net_kw.reshape(len(net_kw), -1, town.fine_minutes).mean(axis=2)


def _write_heat_wave(path: Path, timeline: Timeline) -> None:
    hours = Timeline(timeline.start, 3600, (timeline.end - timeline.start) // 3600 + 1)
    rows = [
        f"{datetime.fromtimestamp(time, UTC).isoformat()},{outdoor_c:.1f}\n"
        for time, outdoor_c in zip(hours.starts(), 32 + 4 * climate.afternoon(hours), strict=True)
    ]
    path.write_text("time,temperature_c\n" + "".join(rows), encoding="utf-8")
