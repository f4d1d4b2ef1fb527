"""A wallet that can pay for its gas."""

from commonwatt.ledger.chain.dev_nodes import fund
from commonwatt.ledger.chain.errors import RefusedError
from commonwatt.ledger.chain.keys import Key
from commonwatt.ledger.chain.node import Node
from commonwatt.ledger.chain.pending import Pending
from commonwatt.ledger.chain.wallet import Wallet, without_ether

_DEVELOPMENT_CLIENTS = ("anvil", "ganache", "hardhat", "ethereumtester")


def funded_wallet(node: Node, key: Key, pending: Pending | None = None) -> Wallet:
    """A new key has no ether. A development node gives it some; elsewhere gas may be free."""
    if node.ether(key.address) == 0 and node.gas_price() > 0:
        if is_for_development(node):
            fund(node, key.address)
        elif node.base_fee() > 0:
            raise without_ether(node, key.address)
    return Wallet(node, key, pending=pending)


def is_for_development(node: Node) -> bool:
    try:
        return str(node.request("web3_clientVersion")).lower().startswith(_DEVELOPMENT_CLIENTS)
    except RefusedError:
        return False
