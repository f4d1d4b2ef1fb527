"""One seeded day as a run and through daemons: the same controllers make the same decisions."""

import json
from collections import defaultdict
from datetime import date
from zoneinfo import ZoneInfo

import numpy as np
import pandapower
import pytest

from commonwatt.grid.village import village_net
from commonwatt.inputs.load import load_community
from commonwatt.inputs.meters.plain_file import write_plain_file
from commonwatt.model.readings import Readings
from commonwatt.model.timeline import Timeline
from commonwatt.simulation.pipeline import Simulation
from commonwatt.simulation.scenario import Options, make_scenario
from tests.live.world import MEMBERS, MIDNIGHT, Listener, market_of, until

SETTINGS = """
name = "Test Lane"
timezone = "UTC"
interval_minutes = 60
meters = [{ file = "meters.csv" }]
settlement = { tie_line = 0.002 }
thermal = { weather = "weather.csv", objective = "own-bill" }
dispatch = { rounds = 1 }
generators = [{ member = "cal", power_kw = 2, cost_linear = 0.09, cost_quadratic = 0.05 }]
batteries = [
    { member = "ben", capacity_kwh = 5, power_kw = 2 },
    { member = "dee", capacity_kwh = 9, power_kw = 2 },
    { member = "ana", capacity_kwh = 6, power_kw = 5 },
]
cars = [
    { member = "dee", power_kw = 3.7, arrives = "06:00", leaves = "16:30", need_kwh = 9 },
    { member = "cal", power_kw = 3.7, stays = "car.csv" },
    { member = "ana", power_kw = 22, arrives = "02:00", leaves = "04:30", need_kwh = 40 },
]
thermostats = [
    { member = "ben", mode = "heat", power_kw = 3 },
    { member = "cal", mode = "heat", power_kw = 2 },
]

[tariff]
import = [{ price = 0.35, from = "17:00", to = "21:00" }, { price = 0.22 }]
export = 0.05
fee = 0.01

[grid]
file = "grid.json"
buses = { ana = 16, ben = 2, cal = 3, dee = 1 }
max_loading_percent = 20
"""
MINUTELY = """
name = "Test Lane"
timezone = "UTC"
meters = [{ file = "meters.csv" }]
tariff = { import = 0.22, export = 0.05 }
settlement = { tie_line = 0.02 }
thermal = { weather = "weather.csv", correction_minutes = 1, hold_minutes = 2 }
thermostats = [
    { member = "ben", mode = "heat", power_kw = 3 },
    { member = "cal", mode = "heat", power_kw = 2 },
]
"""
# An agent plans half an hour before the gate, and a run at the usual gate, an hour ahead. With the
# gate at half an hour, both plan at 23:00.
GATE = {"commit_lead": 1800, "reveal_lead": 1200, "clear_lead": 150}


def write_community(folder):
    """Two days of history, the day itself, and two more so that the run's end is out of sight."""
    timeline, hour = Timeline(MIDNIGHT - 48 * 3600, 3600, 120), np.arange(120) % 24
    net_wh = np.random.default_rng(7).integers(200, 1500, (4, 120))
    # Ana's cable carries 19 kW, and the day is sunnier than its forecast.
    net_wh[0] = 300 - (21_000 + 20 * np.arange(120)) * np.maximum(1 - ((hour - 12) / 5) ** 2, 0)
    readings = Readings(np.maximum(net_wh, 0), np.maximum(-net_wh, 0), np.ones(net_wh.shape, bool))
    write_plain_file(folder / "meters.csv", MEMBERS, timeline, readings, ZoneInfo("UTC"))
    # A run's first plan knows the temperature at its start, and an agent only that at 23:00.
    outdoor_c = 6 + 5 * np.sin(np.maximum(np.arange(-48, 73), 0) / 5)
    rows = [f"{timeline.local(at, ZoneInfo('UTC'))},{c:.1f}" for at, c in enumerate(outdoor_c)]
    (folder / "weather.csv").write_text("\n".join(["time,temperature_c", *rows]))
    pandapower.to_json(village_net(generation=0, load=0), str(folder / "grid.json"))
    stays = ("2024-06-10 02:20,2024-06-10 09:00,7", "2024-06-10 19:00,2024-06-11 11:00,12")
    (folder / "car.csv").write_text("\n".join(["arrives,leaves,need_kwh", *stays]))
    (folder / "community.toml").write_text(SETTINGS)
    return folder / "community.toml"


@pytest.mark.parametrize("name", ["auction", "equilibrium"])
def test_a_run_and_the_daemons_make_the_same_orders_and_set_points(anvil, tmp_path, name):
    community, told_w = write_community(tmp_path), defaultdict(dict)
    with market_of(community, name, anvil, terms=GATE) as market:
        market.rig.start()
        with Listener(market.rig.broker.url, "commonwatt/home/+/set/+") as listener:
            market.run_to(market.schedule.end(0))
        with Listener(market.rig.broker.url, "homeassistant/sensor/+/car1_current/config") as found:
            until(lambda: len(found.heard) == 4)
            entity = found.last(max(topic for topic in found.heard if "car1" in topic))
        assert entity["state_topic"] == "commonwatt/home/3/set/car1"
        assert entity["value_template"] == "{{ value_json.current_a }}"
        assert listener.last(entity["state_topic"])["current_a"] == 0
        for topic, messages in listener.heard.items():
            for one in map(json.loads, filter(None, messages)):
                if one["from"] < market.schedule.end(0):
                    told_w[topic.removeprefix("commonwatt/home/")][one["from"]] = one["power_w"]
        live, mirror = market.settled(range(1)), market.ledger().mirror

    scenario = make_scenario(load_community(community), Options(name, first_day=date(2024, 6, 10)))
    simulation = Simulation(scenario)
    # The salts break ties in the auction, and an agent's are secret until it reveals them.
    simulation.draw_salts = lambda period: tuple(mirror.salts(period))
    # A run works out only the caps that bind, unless it is asked for all.
    grant, granted = simulation.envelopes.allocator.grant, []
    simulation.envelopes.allocator.grant = lambda asked, _: (
        granted.append(grant(asked)) or granted[-1]
    )
    outcomes = iter(simulation)
    day, next_day = next(outcomes), next(outcomes)

    for period, outcome in enumerate((day, next_day)):
        orders = outcome.clearing.orders
        assert orders.wh.any(axis=1).all()
        assert mirror.orders(period).wh.tolist() == orders.wh.tolist()
        assert mirror.orders(period).limit_micro.tolist() == orders.limit_micro.tolist()
    assert list(live.trades) == list(day.clearing.trades) != []

    run_w = {}
    for simulator in simulation.context.simulators.values():
        device, steps = simulator.device, 86_400 // simulator.steps.slot_seconds
        for row, topic, power_w in zip(device.rows, device.topics, simulator.power_w, strict=True):
            run_w[f"{row}/set/{topic}"] = power_w[:steps].tolist()
    run_w["0/set/export"] = [one.export_cap_wh[0].item() for one in granted[:24]]
    assert day.readings.export_wh[0].max() in run_w["0/set/export"]
    assert any(one.overrules.item() for one in granted[:24])
    assert len(run_w) == 10
    assert all(len(set(power_w)) > 1 for power_w in run_w.values())
    assert {topic: list(by_time.values()) for topic, by_time in told_w.items()} == run_w
    assert live.bills.bill_nano.tolist() == day.bills.bill_nano.tolist()


def test_rooms_make_the_same_corrections_each_minute(anvil, tmp_path):
    timeline, told_w = Timeline(MIDNIGHT - 86_400, 60, 3 * 1440), defaultdict(dict)
    net_wh = np.random.default_rng(3).integers(5, 30, (3, timeline.slots))
    readings = Readings(net_wh, 0 * net_wh, np.ones(net_wh.shape, bool))
    write_plain_file(tmp_path / "meters.csv", MEMBERS[:3], timeline, readings, ZoneInfo("UTC"))
    hours = (f"2024-06-{day:02d}T{hour:02d}:00Z,5" for day in range(9, 13) for hour in range(24))
    (tmp_path / "weather.csv").write_text("\n".join(["time,temperature_c", *hours]))
    (community := tmp_path / "community.toml").write_text(MINUTELY)
    with market_of(community, "pool", anvil, terms=GATE) as market:
        market.rig.start()
        with Listener(market.rig.broker.url, "commonwatt/home/+/set/+") as listener:
            market.run_to(MIDNIGHT + 60 * 19)
        market.assert_no_bug()
    for topic, messages in listener.heard.items():
        for one in map(json.loads, filter(None, messages)):
            told_w[topic][one["from"]] = one["power_w"]

    options = Options("pool", first_day=date(2024, 6, 10))
    simulation = Simulation(make_scenario(load_community(community), options))
    next(iter(simulation))
    run_w = simulation.context.simulators["thermostats"].power_w[:, :20]
    assert [list(told_w[topic].values()) for topic in sorted(told_w)] == run_w.tolist()
    assert all(2 < len(set(power_w)) <= 11 for power_w in run_w)
