"""Operating envelopes through the daemons, with an inverter that does not tell what it cuts."""

import json
import tomllib

import pandapower
import tomli_w

from commonwatt.grid.village import village_net
from tests.live.world import Listener, market_of, write_community

ANA, BEN = range(2)
TABLES = """
[[batteries]]
member = "ben"
capacity_kwh = 50
power_kw = 5

[dispatch]
rounds = 1

[grid]
file = "grid.json"
buses = { ana = 16, ben = 2 }
max_loading_percent = 20
"""


def without_the_sensor(text):
    return tomli_w.dumps({key: it for key, it in tomllib.loads(text).items() if key != "curtailed"})


def test_homes_keep_the_limit_with_envelopes_and_when_none_comes(anvil, tmp_path):
    pandapower.to_json(village_net(generation=0, load=0), str(tmp_path / "grid.json"))
    # Ana's cable carries 19 kW, and her roof makes 21 to 39.
    community = write_community(tmp_path, 60, (-30, 1), TABLES, slots=(2, 48))
    with market_of(community, "pool", anvil, patience=3) as market:
        start, slots = market.schedule.start(0), 3600
        market.edit_household(ANA, without_the_sensor)
        market.rig.start()
        with Listener(market.rig.broker.url, "commonwatt/#") as listener:
            market.run_to(start + 2 * slots)
            assert "envelope" not in market.problems(market.agents[ANA])
            market.rig.operator.kill()
            market.run_to(start + 4 * slots)
        assert "no envelope came" in market.problems(market.agents[ANA])
        market.assert_no_bug()

    def heard(topic):
        return [json.loads(one[one.index(b"{") :]) for one in listener.heard[f"commonwatt/{topic}"]]

    cap_w = {one["from"]: one["power_w"] for one in heard("home/0/set/export")}
    standing_wh = heard(f"{market.deployment.address}/operator/envelope")[-1]["body"][
        "standing_cap_wh"
    ]
    assert 18_000 < min(cap_w.values()) <= max(cap_w.values()) < 19_300
    assert cap_w[start + 3 * slots] <= standing_wh[ANA]
    assert [one["within_limits"] for one in heard("plant/feeder")][-4:] == [True] * 4
    # The meter stood at its cap, so the agent asks for more than it showed.
    assert (
        -heard(f"{market.deployment.address}/0/request")[2]["body"]["last_wh"]
        > cap_w[start + slots]
    )
    battery_w = {one["from"]: one["power_w"] for one in heard("home/1/set/battery")}
    assert battery_w[start + 2 * slots] > battery_w[start + 3 * slots] == 0
