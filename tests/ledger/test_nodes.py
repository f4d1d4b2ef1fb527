import pytest

from commonwatt.audit.sources import NodeAudit
from commonwatt.ledger.chain.dev_nodes import open_chain, start_node
from commonwatt.ledger.chain.errors import RefusedError, UnreachableError
from commonwatt.ledger.chain.node import Node
from commonwatt.ledger.chain.wallet import Wallet
from commonwatt.model.errors import ServiceError
from tests.contracts.world import World, readings_of, refused
from tests.tools import require

READINGS = readings_of([(0, 400)] * 2, [(300, 0)] * 2, [(200, 0)] * 2)


@pytest.fixture(scope="module", params=["tester", "anvil", "ganache"])
def world(request):
    if request.param != "tester":
        require(request.param)
    with open_chain(request.param) as node:
        yield World(node)


def test_errors_are_decoded_alike(world):
    community = world.deployment.community
    with refused("UnknownMember", member=7):
        community.read("keyOf", 7)
    for estimate in (True, False):
        with refused("UnknownMember", member=8):
            Wallet(world.node, world.operator, estimate).send(community.call("remove", 8, 9))
    with refused("Unknown"):
        community.read("holderOf", 99)


def test_time_moves_to_the_second(world):
    target = world.node.block().time + 50
    world.node.set_time(target)
    assert world.node.block().time == target


def test_the_next_transaction_comes_no_sooner_than_it_is_told(world):
    before = world.node.block()
    world.node.set_next_time(before.time + 5000)
    world.relay.publish_tariff(19, world.tariff())
    assert 5000 <= world.node.block().time - before.time < 6000
    if "anvil" in world.node.request("web3_clientVersion"):
        assert world.node.block().number == before.number + 1


def test_gas_stays_affordable_over_many_transactions(world):
    before = world.node.gas_price()
    for period in range(20, 28):
        world.relay.publish_tariff(period, world.tariff())
    assert world.node.gas_price() <= 2 * before


def test_an_audit_follows_a_reorganisation_and_a_capped_log_range(world, monkeypatch):
    request = world.node.request

    def capped(method, *parameters):
        if method == "eth_getLogs":
            first, last = (int(parameters[0][key], 16) for key in ("fromBlock", "toBlock"))
            if last - first > 2:
                raise RefusedError("range too large")
        return request(method, *parameters)

    monkeypatch.setattr(world.node, "request", capped)
    audit = NodeAudit(world.deployment)
    snapshot = request("evm_snapshot")
    world.pool(0, READINGS)
    assert audit.poll().ledger.settled_periods == [0]
    request("evm_revert", snapshot)
    world.pool(1, READINGS)
    audited = audit.poll()
    assert (audited.ledger.settled_periods, audited.verdict.findings) == ([1], ())


def test_a_node_is_stopped_afterwards():
    require("anvil")
    with start_node("anvil") as url:
        assert Node.at(url).chain_id
    with pytest.raises(UnreachableError):
        Node.at(url).block()


def test_a_missing_node_program_is_named(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(ServiceError, match="npm install -g ganache"), open_chain("ganache"):
        pass
    with open_chain("auto") as node:
        assert node.name == "eth-tester"
