import copy

import pytest

from commonwatt.ledger.chain.node import TesterNode as InProcessNode
from tests.contracts.world import World


@pytest.fixture
def node():
    return InProcessNode()


@pytest.fixture(scope="session")
def deployed_world():
    return World(
        InProcessNode(), capacity_wh=10_000, max_price_micro=1_000_000, min_fee_micro=-1_000_000
    )


@pytest.fixture
def world(deployed_world):
    """Three members with meters of 10 kWh, and periods of two slots. Fresh for each test."""
    snapshot = deployed_world.node.request("evm_snapshot")
    world = copy.copy(deployed_world)
    world.keys, world.meters = list(world.keys), list(world.meters)
    yield world
    world.node.request("evm_revert", snapshot)
