from eth_utils import to_checksum_address
from hexbytes import HexBytes

from commonwatt.ledger.chain.abi import VERSION, Call, Interface, interface
from commonwatt.ledger.chain.node import TesterNode as InProcessNode
from commonwatt.ledger.contracts.provenance import foreign_contracts
from tests.contracts.world import World


def test_the_shipped_contracts_are_recognised(node):
    for chain in (node, InProcessNode()):
        assert foreign_contracts(World(chain, with_genome_pool=True).deployment) == []
    assert foreign_contracts(World(node, with_genome_pool=True, version=1).deployment) == []


def test_a_contract_that_obeys_another_community_is_foreign(node, monkeypatch):
    other, creation = World(node).deployment.address, Interface.creation

    def misdirected(self, *arguments):
        if self is interface("Settlement", VERSION):
            arguments = (other,)
        return creation(self, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(Interface, "creation", misdirected)
        world = World(node)
    assert foreign_contracts(world.deployment) == ["Settlement"]


def settlement_code(node, world):
    address = to_checksum_address(world.deployment.links.settlement)
    return bytes(HexBytes(node.request("eth_getCode", address, "latest")))


def test_the_right_code_from_another_constructor_is_foreign(node, monkeypatch):
    code, creation = settlement_code(node, World(node)), Interface.creation
    # Set the first word of storage, then return the code that follows these 17 bytes.
    size = len(code).to_bytes(2).hex()
    constructor = bytes.fromhex(f"600160005561{size}8060116000396000f3")

    def forged(self, *arguments):
        if self is interface("Settlement", VERSION):
            return Call(None, constructor + code)
        return creation(self, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(Interface, "creation", forged)
        world = World(node)
    assert settlement_code(node, world) == code
    assert foreign_contracts(world.deployment) == ["Settlement"]
