"""Batteries and thermostats, steered over MQTT. The broker here is amqtt, the demo's fallback."""

import json

import numpy as np
import pytest

from commonwatt.live.rig import brokers
from commonwatt.live.topics import HomeTopics
from tests.live.world import Listener, market_of, write_community

ANA, BEN, CAL = range(3)
DEVICES = """
[settlement]
tie_line = 0.02

[[batteries]]
name = "hall"
capacity_kwh = 200
power_kw = 10

[[thermostats]]
member = "ben"
mode = "heat"
power_kw = 3

[[thermostats]]
member = "cal"
mode = "heat"
power_kw = 3

[thermal]
weather = "weather.csv"
"""


def test_devices_follow_their_agents_and_fall_safe_when_those_are_silent(
    anvil, tmp_path, monkeypatch
):
    monkeypatch.setattr(brokers, "find_mosquitto", lambda: None)
    hours = (f"2024-06-{day:02d}T{hour:02d}:00Z,5" for day in range(7, 14) for hour in range(24))
    (tmp_path / "weather.csv").write_text("\n".join(["time,temperature", *hours]))
    community = write_community(tmp_path, 15, (-8, 1, 1), DEVICES, slots=(192, 192))
    with market_of(community, "pool", anvil) as market:
        hall, start = HomeTopics.usual(3), market.schedule.start(0)
        market.rig.start()
        assert market.rig.broker.name == "amqtt"
        with Listener(market.rig.broker.url, "commonwatt/#") as listener:
            market.run_to(start + 1800)
            for agent in market.agents[BEN:]:
                agent.kill()
            market.run_to(start + 5400)

            def series(topic, key, clock="time"):
                messages = map(json.loads, listener.heard[topic])
                return {one[clock] - start: one[key] for one in messages if one[clock] >= start}

            charge = series(hall.measured("battery"), "charge_percent")
            told_w = series(hall.set_point("battery"), "power_w", "from")
            drawn_wh = series(hall.measured("meter"), "import_wh")
            ben = HomeTopics.usual(BEN)
            room_c = series(ben.measured("room1"), "temperature_c")
            heat_w = series(ben.set_point("room1"), "power_w", "from")
            turns = [
                json.loads(payload.partition(b" ")[2])["turn"][1]
                for payload in listener.heard[
                    f"commonwatt/{market.deployment.address}/{CAL}/rooms-stage"
                ]
            ]
            assert listener.heard[ben.availability][-1] == b"offline"
        market.assert_no_bug()

    # The hall's battery takes up the street's surplus, as it is told, and then rests.
    assert list(told_w) == [0, 900, 1800]
    assert min(told_w.values()) > 0
    assert np.diff([drawn_wh[at] for at in (0, 900, 1800, 2700)]).tolist() == [
        watts / 4 for watts in told_w.values()
    ]
    stored_wh = 0.95 * np.cumsum([watts / 4 for watts in told_w.values()])
    assert [charge[at] for at in (900, 1800, 2700)] == pytest.approx(100 * stored_wh / 200_000)
    assert charge[2700] == charge[5400]
    # The rooms play each stage and keep their band, and then hold their set point.
    assert list(heat_w) == list(range(0, 2100, 300))
    assert max(turns) >= 1
    assert all(20 - 1e-3 <= celsius <= 22 + 1e-3 for celsius in room_c.values())
    assert abs(room_c[2100] - 21) > 0.02
    assert abs(room_c[5400] - 21) < 0.01
