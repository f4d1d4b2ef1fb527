"""A meter whose messages have no time, and an agent that is away for 25 minutes."""

import pytest

from commonwatt.live.rig.brokers import find_mosquitto
from tests.live.world import MIDNIGHT, Listener, market_of, until, write_community
from tests.tools import require

WH_A_MINUTE = 100


@pytest.mark.parametrize("queues", ["true", "false"])
def test_no_sample_of_the_absence_is_taken_for_the_present(anvil, tmp_path, queues):
    if find_mosquitto() is None:
        require("mosquitto")
    with market_of(write_community(tmp_path, 15, (1.0,)), "pool", anvil, patience=1) as market:
        (agent,), broker = market.agents, market.rig.broker
        broker.settings.write_text(broker.settings.read_text() + f"queue_qos0_messages {queues}\n")
        market.edit_household(
            0, lambda text: text.partition("[meter]")[0] + '[meter]\nunit = "Wh"\nimport = "wh"\n'
        )
        broker.start()
        agent.start()
        with Listener(broker.url, "wh") as meter:

            def sample(minute):
                market.clock.move_to(MIDNIGHT + 60 * minute)
                market.clock.wait()
                meter.broker.publish("wh", str(WH_A_MINUTE * minute), retain=True)
                until(lambda: str(WH_A_MINUTE * minute).encode() in meter.heard["wh"])

            market.clock.wait()
            sample(10)
            until(lambda: "no message has come" not in market.problems(agent))
            sample(36)
            until(lambda: 'result="metered"} 1' in agent.page("/metrics"))
            agent.kill()
            for minute in (40, 50, 60):
                sample(minute)
            agent.start()
            sample(61)
            until(lambda: 'result="metered"} 2' in agent.page("/metrics"))
        agent.kill()

        slots = market.journal(0, "SELECT import_wh FROM slots")
        assert slots == [(15 * WH_A_MINUTE,)] * 3
