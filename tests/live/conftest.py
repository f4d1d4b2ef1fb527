import pytest

from commonwatt.ledger.chain.dev_nodes import start_node
from commonwatt.live.rig.brokers import LocalBroker
from tests.tools import require


@pytest.fixture(scope="module")
def anvil():
    require("anvil")
    with start_node("anvil") as url:
        yield url


@pytest.fixture
def broker(tmp_path):
    broker = LocalBroker(tmp_path, tmp_path / "broker.log")
    broker.start()
    yield broker
    broker.kill()
