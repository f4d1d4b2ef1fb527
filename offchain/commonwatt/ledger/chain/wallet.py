"""Sending transactions from one key."""

import time
from typing import Protocol

from eth_account import Account
from eth_utils.address import to_checksum_address

from commonwatt.ledger.chain.abi import Call
from commonwatt.ledger.chain.errors import RevertedError, UnreachableError
from commonwatt.ledger.chain.gas import TRANSACTION_GAS
from commonwatt.ledger.chain.keys import Key
from commonwatt.ledger.chain.node import Node, Receipt


class Sender(Protocol):
    def send(self, call: Call) -> Receipt:
        """Wait until the call has succeeded. Raises `RevertedError` if the contract refuses."""


class Wallet:
    """Sends one transaction at a time."""

    def __init__(
        self, node: Node, key: Key, estimate: bool = True, patience_seconds: float = 120
    ) -> None:
        """Without `estimate` it offers the most gas allowed, which saves a development node from
        running each transaction several times."""
        self.node, self.key = node, key
        self._estimate = estimate
        self._patience_seconds = patience_seconds
        self._most_gas = min(node.block().gas_limit * 9 // 10, TRANSACTION_GAS)

    def send(self, call: Call, *, nonce: int | None = None) -> Receipt:
        node = self.node
        nonce = node.nonce(self.key.address) if nonce is None else nonce
        # No more than the node suggests: its next suggestion follows what was last paid.
        signed = self.sign(call, nonce, self.gas_for(call), node.gas_price())
        return self.require_success(call, self._wait(node.submit(signed)))

    def require_success(self, call: Call, receipt: Receipt) -> Receipt:
        if not receipt.succeeded:
            # A receipt has no reason. The same call gives it, unless the state has moved on.
            self.node.call(call, self.key.address)
            raise RevertedError("Unknown", {"gas_used": receipt.gas_used})
        return receipt

    def gas_for(self, call: Call) -> int:
        if not self._estimate:
            return self._most_gas
        return min(self.node.estimate_gas(call, self.key.address) * 5 // 4, self._most_gas)

    def sign(self, call: Call, nonce: int, gas: int, gas_price: int) -> bytes:
        """A legacy transaction, which chains with free gas and with a base fee both take."""
        transaction = {
            "chainId": self.node.chain_id,
            "nonce": nonce,
            "gas": gas,
            "gasPrice": gas_price,
            "data": call.data,
        }
        if call.to is not None:
            transaction["to"] = to_checksum_address(call.to)
        return bytes(Account.sign_transaction(transaction, self.key.secret).raw_transaction)

    def _wait(self, transaction_hash: bytes) -> Receipt:
        deadline = time.monotonic() + self._patience_seconds
        pause = 0.002
        while (receipt := self.node.receipt(transaction_hash)) is None:
            if time.monotonic() > deadline:
                raise UnreachableError(
                    f"{self.node.name}: transaction 0x{transaction_hash.hex()} was not mined "
                    f"within {self._patience_seconds:g} s: check that the chain is making blocks"
                )
            time.sleep(pause)
            pause = min(pause * 1.2, 0.5)
        return receipt
