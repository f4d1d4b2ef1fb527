"""Ganache, with a fast clock that runs by itself."""

import time
from fractions import Fraction

from commonwatt.ledger.chain.dev_nodes import start_node
from tests.live.world import MEMBERS, USUAL_KW, market_of, until, write_community
from tests.tools import require


def test_a_period_is_settled_on_ganache(tmp_path):
    require("ganache")
    # The usual two days would pass in half a minute, in which a busy machine may start no agent.
    tables = '[deployment]\nreading_window = "60 days"\n'
    community = write_community(tmp_path, 60, USUAL_KW[:2], tables, slots=(24, 24))
    with (
        start_node("ganache") as rpc,
        market_of(community, "pool", rpc, rate=Fraction(6000)) as market,
    ):
        for number, member in enumerate(MEMBERS[:2]):
            meter = f'[meter]\nfile = "../meters.csv"\nmember = "{member}"\n'
            market.edit_household(
                number, lambda text, meter=meter: text.partition("[meter]")[0] + meter
            )
        for child in (market.rig.broker, market.rig.operator, *market.agents):
            child.start()

        def is_settled():
            # An empty block, as a node with a block time would make.
            time.sleep(0.5)
            market.node.request("evm_mine")
            return market.deployment.settlement.read("versions", [0]) == (1,)

        until(is_settled)
        market.rig.stop()
        market.assert_exact(range(1))
