"""One connection to a chain. It hides how eth-tester, anvil, Ganache and other nodes differ."""

import ast
import logging
import re
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Self, TypeVar

from eth_utils.address import to_checksum_address
from web3 import Web3
from web3.exceptions import Web3Exception, Web3RPCError
from web3.providers import BaseProvider
from web3.types import RPCEndpoint

from commonwatt.ledger.chain.abi import Call, Log, decode_error
from commonwatt.ledger.chain.errors import (
    PassingError,
    RefusedError,
    RevertedError,
    UnreachableError,
)
from commonwatt.ledger.chain.transport import UrlProvider, no_answer

_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 0.05, 8
_WARN_AFTER_SECONDS = 3
_PASSING = re.compile(
    "indexing is in progress|too many requests|rate.?limit|timed out|timeout", re.IGNORECASE
)
_Answer = TypeVar("_Answer")

_logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Block:
    number: int
    time: int
    hash: bytes
    gas_limit: int


@dataclass(frozen=True)
class Receipt:
    succeeded: bool
    block: int
    gas_used: int
    logs: tuple[Log, ...]
    created: str | None


class Node:
    """Uses standard `eth_*` calls only, but for setting the time."""

    path: Path | None = None
    """Of a chain that is a file."""
    retry_seconds: float = 120
    """How long a passing failure is tried again. A caller with a loop of its own sets less."""
    patience_seconds: float = 30
    """How long a transaction is given to be mined, before it is replaced."""

    def __init__(self, provider: BaseProvider, name: str) -> None:
        self.name = name
        self._web3 = Web3(provider, middleware=[])
        self._log_blocks = 2**32
        self._takes_next_time = True

    @classmethod
    def at(cls, url: str, timeout_seconds: float = 120) -> Self:
        provider = UrlProvider(url, timeout_seconds)
        return cls(provider, provider.name)

    def request(self, method: str, *parameters: Any) -> Any:
        ask = partial(self._ask, method, list(parameters))
        # A development node's own methods would act twice, and `logs` asks for less the next time.
        if method.startswith(("eth_", "web3_")) and method not in _ASKED_ONCE:
            return self._retrying(ask)
        return ask()

    @cached_property
    def chain_id(self) -> int:
        return _number(self.request("eth_chainId"))

    def block(self, number: int | None = None) -> Block:
        """The latest block, or the one with a number."""
        block = self.request("eth_getBlockByNumber", _tag(number), False)
        if block is None:
            raise RefusedError(f"{self.name}: the chain has no block {number}")
        numbers = (_number(block[key]) for key in ("number", "timestamp", "gasLimit"))
        height, block_time, gas_limit = numbers
        return Block(height, block_time, _bytes(block["hash"]), gas_limit)

    def has_block(self, number: int, hash_: bytes, head: Block) -> bool:
        """Whether the chain that ends in `head` still has that block."""
        return hash_ == (head if number >= head.number else self.block(number)).hash

    def time_at(self, head: Block) -> int:
        """The present, for a chain whose latest block is `head`."""
        return head.time

    def find_block(self, hash_: bytes) -> Block | None:
        """The block with a hash, if it is in the chain. A node may also know abandoned ones."""
        found = self.request("eth_getBlockByHash", "0x" + hash_.hex(), False)
        block = None if found is None else self.block(_number(found["number"]))
        return block if block is not None and block.hash == hash_ else None

    def check_hashes(self) -> int:
        """How many blocks were checked here. A node checks its own."""
        return 0

    def ether(self, address: str) -> int:
        return _number(self.request("eth_getBalance", to_checksum_address(address), "latest"))

    def nonce(self, address: str) -> int:
        """The next one, not counting transactions that still wait."""
        return _number(
            self.request("eth_getTransactionCount", to_checksum_address(address), "latest")
        )

    def gas_price(self) -> int:
        return _number(self.request("eth_gasPrice"))

    def base_fee(self) -> int:
        block = self.request("eth_getBlockByNumber", "latest", False)
        return _number(block.get("baseFeePerGas") or 0)

    def call(self, call: Call, sender: str | None = None, block: int | None = None) -> bytes:
        returned = self.request("eth_call", _transaction(call, sender), _tag(block))
        if returned is None:
            raise RefusedError(f"{self.name}: the node lacks the state of block {_tag(block)}")
        return _bytes(returned)

    def estimate_gas(self, call: Call, sender: str) -> int:
        return _number(self.request("eth_estimateGas", _transaction(call, sender)))

    def submit(self, signed: bytes) -> bytes:
        """Hand over a signed transaction. Returns its hash."""
        return _bytes(self.request("eth_sendRawTransaction", "0x" + signed.hex()))

    def receipt(self, transaction_hash: bytes) -> Receipt | None:
        receipt = self.request("eth_getTransactionReceipt", "0x" + transaction_hash.hex())
        if receipt is None or receipt["blockNumber"] is None:
            return None
        created = receipt.get("contractAddress")
        return Receipt(
            succeeded=bool(_number(receipt["status"])),
            block=_number(receipt["blockNumber"]),
            gas_used=_number(receipt["gasUsed"]),
            logs=tuple(map(_log, receipt["logs"])),
            created=created.lower() if created else None,
        )

    def creations(self, block: int) -> Iterator[tuple[str | None, bytes]]:
        """The address and the input of each contract that a block's transactions created."""
        found = self.request("eth_getBlockByNumber", hex(block), True)
        for transaction in found["transactions"] if found else ():
            if not transaction.get("to") and (receipt := self.receipt(_bytes(transaction["hash"]))):
                yield receipt.created, _bytes(transaction.get("input") or transaction["data"])

    def logs(self, addresses: Sequence[str], first: int, last: int) -> Iterator[Log]:
        """The logs of some blocks, in order. A query's range shrinks to what the node allows."""
        while first <= last:
            logs, until = self._retrying(partial(self._first_logs, addresses, first, last))
            logs.sort(key=lambda log: [_number(log[key]) for key in _LOG_ORDER])
            yield from map(_log, logs)
            first = until + 1

    def set_time(self, block_time: int) -> None:
        """On a development node: mine a block at a later time."""
        self.request("evm_mine", block_time)

    def set_next_time(self, block_time: int) -> None:
        """The same for the next transaction, with no empty block where the node allows that.

        Late in a long run on anvil even an empty block takes long, so this saves time.
        """
        if self._takes_next_time:
            try:
                self.request("evm_setNextBlockTimestamp", block_time)
            except RefusedError:
                self._takes_next_time = False
        if not self._takes_next_time:
            self.set_time(block_time)

    def _first_logs(self, addresses: Sequence[str], first: int, last: int) -> tuple[list[Any], int]:
        """Of as many blocks as the node allows, and the last of those."""
        while True:
            until = min(first + self._log_blocks - 1, last)
            query = {
                "address": [to_checksum_address(address) for address in addresses],
                "fromBlock": hex(first),
                "toBlock": hex(until),
            }
            try:
                logs = self.request("eth_getLogs", query)
            except (RefusedError, PassingError) as error:
                if until > first and (isinstance(error, RefusedError) or error.is_overload):
                    self._log_blocks = (until - first + 1) // 2
                if until == first or isinstance(error, PassingError):
                    raise
            else:
                # A refusal may have been a passing one.
                self._log_blocks = max(self._log_blocks, (until - first + 1) * 9 // 8 + 1)
                return logs, until

    def _retrying(self, ask: Callable[[], _Answer]) -> _Answer:
        """With pauses that double."""
        failed_at, pause, has_warned = None, _FIRST_PAUSE_SECONDS, False
        while True:
            try:
                return ask()
            except PassingError as error:
                failed_at = failed_at or time.monotonic()
                waited, wait = time.monotonic() - failed_at, max(pause, error.wait_seconds)
                if waited + wait > self.retry_seconds:
                    raise
                if waited + wait > _WARN_AFTER_SECONDS and not has_warned:
                    _logger.warning("%s: the node is busy or away: trying again", self.name)
                    has_warned = True
            time.sleep(wait)
            pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)

    def _ask(self, method: str, parameters: list[Any]) -> Any:
        try:
            return self._web3.manager.request_blocking(RPCEndpoint(method), parameters)
        except Web3RPCError as error:
            raise self._refusal(method, (error.rpc_response or {}).get("error")) from None
        except Web3Exception:
            raise UnreachableError(no_answer(self.name, "this is not JSON-RPC")) from None

    def _refusal(self, method: str, error: Any) -> RefusedError | RevertedError | PassingError:
        details = error if isinstance(error, dict) else {"message": str(error)}
        data, said = details.get("data"), str(details.get("message"))
        if isinstance(data, dict):
            # Hardhat nests the bytes, and so does Ganache when it estimates gas.
            data = data.get("data") or data.get("result")
        # Older Nethermind puts a word before them.
        if found := re.fullmatch("(?:[Rr]evert(?:ed)? )?0x((?:[0-9a-fA-F]{2})*)", str(data)):
            return RevertedError(*decode_error(_bytes(found[1])))
        if "revert" in said.lower():
            return RevertedError(*decode_error(b""))
        message = f"{self.name}: the node refused {method}: {said}"
        if _PASSING.search(said):
            return PassingError(message, is_overload="time" in said.lower())
        return RefusedError(message)


class TesterNode(Node):
    """eth-tester: a chain inside this process, which raises where a node would answer."""

    def __init__(self) -> None:
        from web3 import EthereumTesterProvider

        provider = EthereumTesterProvider()
        super().__init__(provider, "eth-tester")
        self._tester: Any = provider.ethereum_tester

    def request(self, method: str, *parameters: Any) -> Any:
        from eth_tester.exceptions import BlockNotFound, TransactionFailed, ValidationError
        from eth_utils.exceptions import ValidationError as EvmValidationError
        from web3.exceptions import ContractPanicError

        try:
            return self._web3.manager.request_blocking(RPCEndpoint(method), list(parameters))
        except ContractPanicError as error:
            raise RevertedError(*decode_error(_bytes(str(error.data)))) from None
        except TransactionFailed as error:
            reason = str(error).removeprefix("execution reverted: ")
            if reason.startswith(("b'", 'b"')):
                raise RevertedError(*decode_error(ast.literal_eval(reason))) from None
            raise RevertedError("Error", {"reason": reason}) from None
        except (BlockNotFound, ValidationError, EvmValidationError, Web3RPCError) as error:
            raise RefusedError(f"{self.name}: the node refused {method}: {error}") from None

    def set_time(self, block_time: int) -> None:
        # It mines a block one second before the time that it is given.
        self._tester.time_travel(block_time + 1)


_ASKED_ONCE = ("eth_sendTransaction", "eth_getLogs")
_LOG_ORDER = ("blockNumber", "transactionIndex", "logIndex")


def _transaction(call: Call, sender: str | None) -> dict[str, str]:
    addresses = {"from": sender, "to": call.to}
    named = {key: to_checksum_address(value) for key, value in addresses.items() if value}
    return {**named, "data": "0x" + call.data.hex()}


def _log(log: Any) -> Log:
    topics = tuple(map(_bytes, log["topics"]))
    return Log(log["address"].lower(), _number(log["blockNumber"]), topics, _bytes(log["data"]))


def _tag(block: int | None) -> str:
    return "latest" if block is None else hex(block)


def _number(value: int | str) -> int:
    return value if isinstance(value, int) else int(value, 16)


def _bytes(value: bytes | str) -> bytes:
    return bytes(value) if isinstance(value, bytes) else bytes.fromhex(value.removeprefix("0x"))
