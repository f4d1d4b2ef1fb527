import pytest

from commonwatt.ledger.chain.dev_nodes import start_node
from commonwatt.ledger.chain.node import Node
from tests.admin.site import NOW, PASSPHRASE, Site
from tests.tools import require


@pytest.fixture(autouse=True)
def passphrase(monkeypatch):
    monkeypatch.setenv("COMMONWATT_PASSPHRASE", PASSPHRASE)
    for name in ("COMMONWATT_PASSPHRASE_FILE", "COMMONWATT_RPC"):
        monkeypatch.delenv(name, raising=False)


@pytest.fixture(scope="session")
def url():
    require("anvil")
    with start_node("anvil", options=["--timestamp", str(NOW)]) as url:
        yield url


@pytest.fixture
def site(url, cli, tmp_path, monkeypatch):
    """An organiser's folder, as the working directory, and a chain that is fresh for each test."""
    node = Node.at(url)
    snapshot = node.request("evm_snapshot")
    monkeypatch.chdir(tmp_path)
    yield Site(tmp_path, url, cli)
    node.request("evm_revert", snapshot)
