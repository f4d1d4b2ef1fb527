import io
import shutil

import pytest

from commonwatt.ledger.chain.dev_nodes import start_node
from commonwatt.ledger.chain.node import Node
from tests.admin.site import NOW, PASSPHRASE, Site
from tests.admin.treasurer import Treasurer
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


@pytest.fixture
def desk(cli, tmp_path, monkeypatch):
    """An organiser's folder, as the working directory, for books in a file."""
    monkeypatch.chdir(tmp_path)
    return Site(tmp_path, None, cli)


@pytest.fixture
def answer(monkeypatch):
    """Sit at a terminal, and type these lines."""

    def type_in(*lines):
        keyboard = io.StringIO("".join(f"{line}\n" for line in lines))
        keyboard.isatty = lambda: True
        monkeypatch.setattr("sys.stdin", keyboard)

    return type_in


@pytest.fixture(scope="session")
def _deployed(tmp_path_factory):
    return tmp_path_factory.mktemp("deployed")


@pytest.fixture
def office(_deployed, cli, tmp_path, monkeypatch):
    """On 5 May, with books in a file that have the last two days of April, and no invoice yet."""
    if not (_deployed / "deployment.json").exists():
        first = Treasurer(_deployed, cli, monkeypatch)
        first.on("2025-05-04")
        first.begin("2025-04-29", "2025-05-01")
        first.run("correct first.csv")
    office = Treasurer(shutil.copytree(_deployed, tmp_path / "office"), cli, monkeypatch)
    office.on("2025-05-05")
    return office
