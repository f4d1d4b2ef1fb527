"""Sending transactions from one key, also where they are dropped or get stuck."""

import logging
import re
import time
from copy import copy
from typing import Protocol, Self

from eth_account import Account
from eth_utils.address import to_checksum_address

from commonwatt.ledger.chain.abi import Call
from commonwatt.ledger.chain.errors import RefusedError, RevertedError, UnreachableError
from commonwatt.ledger.chain.gas import TRANSACTION_GAS
from commonwatt.ledger.chain.hashing import keccak
from commonwatt.ledger.chain.keys import Key
from commonwatt.ledger.chain.node import Node, Receipt
from commonwatt.ledger.chain.pending import Pending, Transaction

_ATTEMPTS = 8
"""Each pays a quarter more than the last, so no transaction pays five times the node's price."""
# As geth, Nethermind, Besu, Hardhat and anvil say it.
_KNOWN = re.compile(r"already ?(known|imported)|\bknown transaction", re.IGNORECASE)
_TOO_CHEAP = re.compile(
    "underpriced|ReplacementNotAllowed|FeeTooLow|gas price .*below|less than block base fee"
    "|too low for the next block",
    re.IGNORECASE,
)
_TOO_POOR = re.compile("insufficient ?funds|exceeds account balance", re.IGNORECASE)

_log = logging.getLogger(__name__)


class Sender(Protocol):
    def send(self, call: Call) -> Receipt:
        """Wait until the call has succeeded. Raises `RevertedError` if the contract refuses."""


class Wallet:
    """Sends one transaction at a time.

    Each has the key's next nonce, so it replaces whatever waits there, even from before a crash.
    """

    def __init__(
        self,
        node: Node,
        key: Key,
        estimate: bool = True,
        pending: Pending | None = None,
    ) -> None:
        """Without `estimate` it offers the most gas allowed, which saves a development node from
        running each transaction several times."""
        self.node, self.key = node, key
        self._estimate, self._once = estimate, False
        self._pending = pending or Pending()
        self._most_gas = min(node.block().gas_limit * 9 // 10, TRANSACTION_GAS)

    def once(self) -> Self:
        """For calls that the chain would take twice, as it does a deposit or a new contract.

        Where an interrupted command has sent the same call, its transaction is carried on.
        """
        wallet = copy(self)
        wallet._once = True
        return wallet

    def send(self, call: Call, *, nonce: int | None = None) -> Receipt:
        address, pending = self.key.address, self._pending
        if self._once and (sent := pending.claim(address, call)):
            _log.warning(
                "an interrupted command has sent this as 0x%s: it is not sent a second time",
                sent.attempts[-1].hex(),
            )
        else:
            nonce = pending.next_nonce(self.node, address) if nonce is None else nonce
            sent = Transaction(sender=address, nonce=nonce, call=call, once=self._once)
        try:
            receipt = self._insist(sent)
            pending.note_mined(sent)
            if not receipt.succeeded:
                # A receipt has no reason. The same call gives it, unless the state has moved on.
                self.node.call(call, address)
                raise RevertedError("Unknown", {"gas_used": receipt.gas_used})
        except RevertedError:
            pending.forget(sent)
            raise
        return receipt

    def gas_for(self, call: Call) -> int:
        """Raises `RevertedError` if the contract would not take the call."""
        if not self._estimate:
            return self._most_gas
        try:
            return min(self.node.estimate_gas(call, self.key.address) * 5 // 4, self._most_gas)
        except RevertedError:
            # Some nodes estimate on top of what waits, which may be the very call to replace.
            self.node.call(call, self.key.address)
            return self._most_gas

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

    def _insist(self, sent: Transaction) -> Receipt:
        for _ in range(_ATTEMPTS):
            if self._is_used(sent):
                break
            try:
                self._offer(sent)
            except (RefusedError, RevertedError) as error:
                # An earlier attempt may have been mined meanwhile, or one whose answer was lost.
                if self._is_used(sent):
                    break
                if not (isinstance(error, RefusedError) and _TOO_CHEAP.search(str(error))):
                    raise
            else:
                if receipt := self._wait(sent, self.node.patience_seconds):
                    return receipt
                _log.warning("transaction %d is not mined yet: replacing it", sent.nonce)
        if not self._is_used(sent):
            raise UnreachableError(
                f"{self.node.name}: transaction {sent.nonce} of {sent.sender} was not mined: check "
                "that the chain makes blocks, and that the key has ether if gas is not free"
            )
        # A node may count a transaction before it can find its receipt.
        if receipt := self._wait(sent, self.node.patience_seconds if sent.once else 0):
            return receipt
        self._pending.forget(sent)
        raise UnreachableError(
            f"{self.node.name}: another transaction of {sent.sender} took the place of this one: "
            "check that nothing else sends with this key, and what is still to do"
        )

    def _is_used(self, sent: Transaction) -> bool:
        """Whether its nonce is, after an attempt."""
        return bool(sent.attempts) and self.node.nonce(sent.sender) != sent.nonce

    def _offer(self, sent: Transaction) -> None:
        node, gas = self.node, self.gas_for(sent.call)
        # At first no more than the node suggests: its next suggestion follows what was last paid.
        wanted = sent.gas_price = max(node.gas_price(), -(-sent.gas_price * 5 // 4))
        if wanted and self._estimate:
            # Besu suggests what others paid, even where gas is free and nobody needs ether.
            sent.gas_price = min(wanted, node.ether(sent.sender) // gas)
        signed = self.sign(sent.call, sent.nonce, gas, sent.gas_price)
        if (hash_ := keccak(signed)) not in sent.attempts:
            sent.attempts.append(hash_)
        self._pending.note(sent)
        try:
            node.submit(signed)
        except RefusedError as error:
            if _KNOWN.search(str(error)):
                return
            is_about_ether = _TOO_CHEAP.search(str(error)) or _TOO_POOR.search(str(error))
            if sent.gas_price < wanted and is_about_ether:
                raise without_ether(node, sent.sender) from None
            raise

    def _wait(self, sent: Transaction, seconds: float) -> Receipt | None:
        deadline, pause = time.monotonic() + seconds, 0.002
        while not (receipt := next(filter(None, map(self.node.receipt, sent.attempts)), None)):
            if time.monotonic() >= deadline:
                return None
            time.sleep(pause)
            pause = min(pause * 1.3, 0.5)
        return receipt


def without_ether(node: Node, address: str) -> RefusedError:
    return RefusedError(
        f"{node.name}: the key {address} has no ether for gas, or too little: send it some"
    )
