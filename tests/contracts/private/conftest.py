import pytest

from commonwatt.ledger.chain.dev_nodes import start_node
from commonwatt.ledger.chain.node import Node
from tests.tools import require


@pytest.fixture(scope="session")
def _anvil():
    require("anvil")
    with start_node("anvil") as url:
        yield Node.at(url)


@pytest.fixture
def node(_anvil):
    """Fresh for each test, so that its contracts always have the same addresses."""
    snapshot = _anvil.request("evm_snapshot")
    yield _anvil
    _anvil.request("evm_revert", snapshot)
