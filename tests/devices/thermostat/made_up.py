"""Small communities with thermostats, and random games."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime

import numpy as np

from commonwatt.devices.thermostat.costs import COMMUNITY, StageCosts
from commonwatt.devices.thermostat.game import PlayingRooms
from commonwatt.devices.thermostat.stages import rooms_of
from commonwatt.inputs.community import Community
from commonwatt.inputs.settings.community import Settings
from commonwatt.inputs.settings.thermostat import ThermostatSettings
from commonwatt.model.readings import Readings
from commonwatt.model.tariff import Tariff
from commonwatt.model.timeline import Timeline
from commonwatt.simulation.pipeline import Simulation
from commonwatt.simulation.scenario import Options, make_scenario
from scripts.cases.thermostat_reference import Game, loads_without_trades

START = int(datetime(2025, 1, 6, tzinfo=UTC).timestamp())
MEMBERS = ("ana", "ben", "cal")
HEATERS = (
    {"member": "cal", "mode": "heat", "power_kw": 2.2},
    {"member": "ana", "mode": "both", "power_kw": 1.9, "mass_kwh_per_c": 6, "band_c": 0.5},
    {"member": "ana", "mode": "heat", "power_kw": 1.0, "loss_kw_per_c": 0.08},
)


def write_weather(folder, outdoor_c):
    """Hourly, from START."""
    rows = [
        f"{datetime.fromtimestamp(START + 3600 * hour, UTC).isoformat()},{degrees:.2f}\n"
        for hour, degrees in enumerate(outdoor_c)
    ]
    (folder / "weather.csv").write_text("time,temperature_c\n" + "".join(rows))


def winter(hours):
    return 4 + 5 * np.sin(np.arange(hours + 1) / 3.3)


def community(folder, minutes=15, hours=48, thermal=(), **tables):
    """Three noisy meters, of which Ben's mostly exports, in a cold spell."""
    write_weather(folder, winter(hours))
    timeline = Timeline(START, minutes * 60, hours * 60 // minutes)
    net_w = np.random.default_rng(1).normal([[300], [-1500], [300]], 900, (3, timeline.slots))
    net_wh = np.rint(net_w * timeline.slot_hours).astype(np.int64)
    readings = Readings(np.maximum(net_wh, 0), np.maximum(-net_wh, 0), np.ones(net_wh.shape, bool))
    settings = Settings.model_validate(
        {
            "name": "Test",
            "timezone": "UTC",
            "interval_minutes": minutes,
            "tariff": {"import": "0.162", "export": "0.05"},
            "settlement": {"tie_line": "0.02"},
            "thermal": {"weather": "weather.csv", **dict(thermal)},
            "thermostats": HEATERS,
            **tables,
        }
    )
    tariff = Tariff.flat(timeline.slots, 162_000, 50_000)
    return Community(folder / "community.toml", settings, MEMBERS, timeline, readings, tariff)


@dataclass
class Ran:
    simulation: Simulation
    outcomes: list

    @property
    def record(self):
        return self.simulation.context.simulators["thermostats"]

    def joined(self, part):
        return np.concatenate([part(outcome) for outcome in self.outcomes], axis=-1)

    @property
    def net_wh(self):
        return self.joined(lambda outcome: outcome.readings.net_wh)

    @property
    def bill_nano(self):
        return self.joined(lambda outcome: outcome.bills.bill_nano).sum(axis=1)


def run(made, market="pool", forecast="history", period_slots=None):
    scenario = make_scenario(made, Options(market, forecast))
    if period_slots:
        schedule = scenario.schedule.usual(START, made.timeline.slot_seconds, period_slots)
        scenario = replace(scenario, schedule=schedule)
    simulation = Simulation(scenario)
    return Ran(simulation, list(simulation))


def random_units(rng, owners, mode):
    """From a light room to a heavy house, each strong enough for `random_game`'s weather."""
    return [
        ThermostatSettings(
            member=f"m{owner}",
            mode=mode,
            power_kw=rng.uniform(1.5, 4),
            loss_kw_per_c=rng.uniform(0.1, 0.25),
            mass_kwh_per_c=np.exp(rng.uniform(np.log(0.3), np.log(20))),
            band_c=rng.uniform(0.3, 2),
        )
        for owner in owners
    ]


def random_game(rng, units, objective=COMMUNITY, exponent=1, members=4, stages=12):
    rooms = rooms_of(units)
    owner = np.array([int(unit.member[1:]) for unit in units])
    outdoor_c = (33 if units[0].mode == "cool" else 8) + rng.uniform(-2, 2, stages)
    prices = rng.uniform(120_000, 250_000, stages), np.full(stages, 50_000.0), np.zeros(stages)
    return Game(
        StageCosts(objective, *prices, tie_line_per_w2=5.0, seller_share=0.5, exponent=exponent),
        PlayingRooms(rooms, owner, rooms.setpoint_c, rooms.setpoint_c, outdoor_c, 0.1),
        loads_without_trades(np.rint(rng.normal(0, 900, (members, stages)))),
    )
