"""Sending transactions that may be dropped, or get stuck."""

import logging
import time

from commonwatt.ledger.chain.abi import Call
from commonwatt.ledger.chain.errors import RefusedError, RevertedError, UnreachableError
from commonwatt.ledger.chain.hashing import keccak
from commonwatt.ledger.chain.node import Receipt
from commonwatt.ledger.chain.wallet import Wallet

_ATTEMPTS = 8
"""Each pays a quarter more than the last, so no transaction pays five times the node's price."""

_log = logging.getLogger(__name__)


class InsistentSender:
    """Every attempt has the key's next nonce, so it replaces whatever waits there, even from
    before a crash. The contracts refuse all that they have taken once, so nothing counts twice."""

    def __init__(self, wallet: Wallet, patience_seconds: float) -> None:
        self._wallet, self._node = wallet, wallet.node
        self._patience_seconds = patience_seconds

    def send(self, call: Call) -> Receipt:
        wallet, node = self._wallet, self._node
        nonce, price = node.nonce(wallet.key.address), 0
        sent: set[bytes] = set()
        for _ in range(_ATTEMPTS):
            gas = self._gas_for(call)
            price = max(node.gas_price(), -(-price * 5 // 4))
            signed = wallet.sign(call, nonce, gas, price)
            try:
                node.submit(signed)
            except RefusedError as error:
                if "underpriced" in str(error).lower():
                    continue
                if not any(word in str(error).lower() for word in ("known", "already")):
                    raise
            sent.add(keccak(signed))
            if receipt := self._wait(sent):
                return wallet.require_success(call, receipt)
            if node.nonce(wallet.key.address) != nonce:
                break
            _log.warning("transaction %d is not mined yet: replacing it", nonce)
        raise UnreachableError(
            f"{node.name}: transaction {nonce} was not mined: check that the chain makes blocks, "
            "and that nothing else sends with this key"
        )

    def _gas_for(self, call: Call) -> int:
        """Raises, and so ends the attempts, once the contract would no longer take the call."""
        try:
            return self._wallet.gas_for(call)
        except RevertedError:
            # Some nodes estimate on top of what waits, which may be the very call to replace.
            self._node.call(call, self._wallet.key.address)
            return Wallet(self._node, self._wallet.key, estimate=False).gas_for(call)

    def _wait(self, sent: set[bytes]) -> Receipt | None:
        deadline, pause = time.monotonic() + self._patience_seconds, 0.01
        while time.monotonic() < deadline:
            time.sleep(pause)
            if receipt := next(filter(None, map(self._node.receipt, sent)), None):
                return receipt
            pause = min(pause * 1.5, 0.5)
        return None
