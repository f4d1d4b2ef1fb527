import pytest

from commonwatt.ledger.chain.dev_nodes import open_chain
from tests.tools import require


@pytest.fixture(scope="session")
def anvil():
    require("anvil")
    with open_chain("anvil") as node:
        yield node


@pytest.fixture
def node(anvil):
    snapshot = anvil.request("evm_snapshot")
    yield anvil
    anvil.request("evm_revert", snapshot)
