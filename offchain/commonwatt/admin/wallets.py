"""A wallet that can pay for its gas."""

from commonwatt.ledger.chain.dev_nodes import fund
from commonwatt.ledger.chain.errors import RefusedError
from commonwatt.ledger.chain.keys import Key
from commonwatt.ledger.chain.node import Node
from commonwatt.ledger.chain.wallet import Wallet
from commonwatt.model.errors import ServiceError

_DEVELOPMENT_CLIENTS = ("anvil", "ganache", "hardhat", "ethereumtester")


def funded_wallet(node: Node, key: Key) -> Wallet:
    """A new key has no ether. A development node gives it some; elsewhere its owner must."""
    if node.ether(key.address) == 0 and node.gas_price() > 0:
        if not is_for_development(node):
            raise ServiceError(
                f"{node.name}: the key {key.address} has no ether to pay for gas: send it some"
            )
        fund(node, key.address)
    return Wallet(node, key)


def is_for_development(node: Node) -> bool:
    try:
        return str(node.request("web3_clientVersion")).lower().startswith(_DEVELOPMENT_CLIENTS)
    except RefusedError:
        return False
