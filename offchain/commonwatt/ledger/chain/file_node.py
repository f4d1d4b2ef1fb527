"""A chain in a file, which needs no server: py-evm runs the contracts inside this process.

Its blocks are Ethereum's, under the Shanghai rules and with free gas.
"""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import rlp
from eth._utils.address import generate_contract_address
from eth.db.atomic import AtomicDB
from eth.db.backends.base import BaseDB
from eth.exceptions import Revert
from eth.vm.execution_context import ExecutionContext
from eth.vm.forks.shanghai import ShanghaiVM
from eth.vm.forks.shanghai.blocks import ShanghaiBlockHeader as Header
from eth.vm.interrupt import EVMMissingData
from eth.vm.spoof import SpoofTransaction
from eth_utils.exceptions import ValidationError
from rlp.codec import encode_raw
from trie.exceptions import MissingTrieNode

from commonwatt.ledger.chain.abi import Call, Log, decode_error
from commonwatt.ledger.chain.block_store import BlockStore, DamagedError, StoredBlock
from commonwatt.ledger.chain.errors import RefusedError, RevertedError
from commonwatt.ledger.chain.gas import TRANSACTION_GAS
from commonwatt.ledger.chain.hashing import keccak
from commonwatt.ledger.chain.keys import NO_ADDRESS
from commonwatt.ledger.chain.node import Block, Node, Receipt

# No block is ever more than half full, so the base fee stays at zero (EIP-1559).
_GAS_LIMIT = 2 * TRANSACTION_GAS
_EMPTY_ROOT = keccak(rlp.encode(b""))
_FIELDS = Header._meta.field_names


class FileNode(Node):
    path: Path

    def __init__(self, path: Path) -> None:
        self.name, self.path = str(path), path
        self._store = BlockStore(path)
        self._mined: dict[bytes, Receipt] = {}

    @classmethod
    def create(cls, path: Path, seed: bytes) -> Self:
        """`seed` sets the chain's id apart, so that nothing signed for it counts on another."""
        genesis = Header(
            difficulty=0,
            block_number=0,
            gas_limit=_GAS_LIMIT,
            timestamp=int(time.time()),
            extra_data=keccak(seed),
            nonce=bytes(8),
            base_fee_per_gas=0,
        )
        store = BlockStore(path, create=True)
        store.append(StoredBlock(0, rlp.encode(genesis)), {})
        store.close()
        return cls(path)

    def close(self) -> None:
        self._store.close()

    def request(self, method: str, *parameters: Any) -> Any:
        raise RefusedError(f"{self.name}: a chain in a file does not answer {method}")

    @cached_property
    def chain_id(self) -> int:
        # Six bytes, which every JSON reader keeps exact.
        return int.from_bytes(self.block(0).hash[:6])

    def block(self, number: int | None = None) -> Block:
        header = self._header(number)
        return Block(header.block_number, header.timestamp, header.hash, header.gas_limit)

    def time_at(self, head: Block) -> int:
        return max(head.time, int(time.time()))

    def ether(self, address: str) -> int:
        return 0

    def gas_price(self) -> int:
        return 0

    def nonce(self, address: str) -> int:
        with self._state(self._next_header(), _State(self._store)) as state:
            return int(state.get_nonce(_raw(address)))

    def estimate_gas(self, call: Call, sender: str) -> int:
        """Gas is free, and a transaction that fails is not kept, so a trial would gain nothing."""
        return TRANSACTION_GAS

    def call(self, call: Call, sender: str | None = None, block: int | None = None) -> bytes:
        origin = _raw(sender or NO_ADDRESS)
        with self._state(self._next_header(block), _State(self._store)) as state:
            unsigned = ShanghaiVM.create_unsigned_transaction(
                nonce=state.get_nonce(origin),
                gas_price=0,
                gas=_GAS_LIMIT,
                to=_raw(call.to or ""),
                value=0,
                data=call.data,
            )
            return bytes(self._run(state, SpoofTransaction(unsigned, from_=origin)).output)

    def submit(self, signed: bytes) -> bytes:
        """Run a transaction and store its block. One that a contract refuses leaves no trace."""
        transaction = ShanghaiVM.get_transaction_builder().decode(signed)
        header, nodes = self._next_header(), _State(self._store)
        with self._state(header, nodes) as state:
            computation = self._run(state, transaction)
            state.persist()
        receipt = ShanghaiVM.make_receipt(header, transaction, computation, state)
        encoded = receipt.encode()
        header = header.copy(
            state_root=state.state_root,
            transaction_root=_root_of(signed),
            receipt_root=_root_of(encoded),
            bloom=receipt.bloom,
            gas_used=receipt.gas_used,
        )
        block = StoredBlock(header.block_number, rlp.encode(header), encoded, signed)
        self._store.append(block, nodes.written)
        logs, hash_ = tuple(self._logs(block)), keccak(signed)
        self._mined = {
            hash_: Receipt(True, block.number, receipt.gas_used, logs, _created(transaction))
        }
        return hash_

    def receipt(self, transaction_hash: bytes) -> Receipt | None:
        """Only of the transaction that was submitted last."""
        return self._mined.get(transaction_hash)

    def creations(self, block: int) -> Iterator[tuple[str | None, bytes]]:
        (stored,) = self._checked_blocks(block, block)
        if stored.signed:
            transaction = ShanghaiVM.get_transaction_builder().decode(stored.signed)
            if not transaction.to:
                yield _created(transaction), transaction.data

    def logs(self, addresses: Sequence[str], first: int, last: int) -> Iterator[Log]:
        for block in self._checked_blocks(first, last):
            yield from (log for log in self._logs(block) if log.address in addresses)

    def emitters(self, topic: bytes) -> list[str]:
        """The contracts that have logged an event, in the order in which they did."""
        blocks = self._store.blocks(0, self._store.height)
        logs = (log for block in blocks if topic in block.receipt for log in self._logs(block))
        return [log.address for log in logs if log.topics[:1] == (topic,)]

    def check_hashes(self) -> int:
        """Raises `DamagedError` unless all blocks form one chain. Returns how many there are."""
        return sum(1 for _ in self._checked_blocks(0, self._store.height))

    def find_block(self, hash_: bytes) -> Block | None:
        numbers = reversed(range(self._store.height + 1))
        found = (number for number in numbers if keccak(self._store.header(number)) == hash_)
        return next(map(self.block, found), None)

    def _checked_blocks(self, first: int, last: int) -> Iterator[StoredBlock]:
        """Each must name the hash of the one before it, and that of its own content."""
        with self._decoding(first):
            parent_hash = keccak(self._store.header(first - 1)) if first else bytes(32)
        for block in self._store.blocks(first, last):
            with self._decoding(block.number):
                header = dict(zip(_FIELDS, rlp.decode(block.header), strict=True))
                for part, stated, found in (
                    ("number", int.from_bytes(header["block_number"]), block.number),
                    ("parent", header["parent_hash"], parent_hash),
                    ("transaction", header["transaction_root"], _root_of(block.signed)),
                    ("receipt", header["receipt_root"], _root_of(block.receipt)),
                ):
                    if stated != found:
                        problem = f"block {block.number} does not match its {part}"
                        raise DamagedError(self.path, problem)
            parent_hash = keccak(block.header)
            yield block

    def _logs(self, block: StoredBlock) -> list[Log]:
        with self._decoding(block.number):
            logs = rlp.decode(block.receipt)[3] if block.receipt else ()
            return [
                Log(f"0x{at.hex()}", block.number, tuple(tops), data) for at, tops, data in logs
            ]

    def _header(self, number: int | None) -> Any:
        number = self._store.height if number is None else number
        with self._decoding(number):
            return rlp.decode(self._store.header(number), Header)

    def _next_header(self, after: int | None = None) -> Any:
        """It still has its parent's state root."""
        parent = self._header(after)
        return parent.copy(
            parent_hash=parent.hash,
            block_number=parent.block_number + 1,
            timestamp=max(parent.timestamp + 1, int(time.time())),
            extra_data=b"",
            gas_used=0,
        )

    @contextmanager
    def _state(self, header: Any, nodes: "_State") -> Iterator[Any]:
        context = ExecutionContext(
            coinbase=header.coinbase,
            timestamp=header.timestamp,
            block_number=header.block_number,
            difficulty=0,
            mix_hash=header.mix_hash,
            gas_limit=header.gas_limit,
            prev_hashes=(self.block(n).hash for n in reversed(range(header.block_number))),
            chain_id=self.chain_id,
            base_fee_per_gas=0,
        )
        try:
            yield ShanghaiVM.get_state_class()(AtomicDB(nodes), context, header.state_root)
        except (EVMMissingData, MissingTrieNode):
            raise DamagedError(self.path, "the contracts' state does not match its hash") from None

    def _run(self, state: Any, transaction: Any) -> Any:
        try:
            computation = state.apply_transaction(transaction)
        except ValidationError as error:
            raise RefusedError(f"{self.name}: a transaction was refused: {error}") from None
        if computation.is_error:
            reason = computation.output if isinstance(computation.error, Revert) else b""
            raise RevertedError(*decode_error(bytes(reason)))
        return computation

    @contextmanager
    def _decoding(self, number: int) -> Iterator[None]:
        try:
            yield
        except (rlp.RLPException, ValueError, TypeError, IndexError, AttributeError):
            raise DamagedError(self.path, f"block {number} cannot be read") from None


class _State(BaseDB):  # type: ignore[misc]
    """The state's trie nodes and code, each under its hash. New ones wait for their block."""

    def __init__(self, store: BlockStore) -> None:
        self._store = store
        self.written: dict[bytes, bytes] = {}

    def __getitem__(self, hash_: bytes) -> bytes:
        node = self.written.get(hash_) or self._store.state_node(hash_)
        if not isinstance(node, bytes) or keccak(node) != hash_:
            raise KeyError(hash_)
        return node

    def __setitem__(self, hash_: bytes, node: bytes) -> None:
        self.written[hash_] = node

    def __delitem__(self, hash_: bytes) -> None:
        """Earlier blocks' states still need it."""

    def _exists(self, hash_: bytes) -> bool:
        return hash_ in self.written or self._store.state_node(hash_) is not None


def _root_of(item: bytes) -> bytes:
    """The root of a block's trie with at most one item: a single leaf, under the key rlp(0)."""
    return keccak(encode_raw([b"\x20\x80", item])) if item else _EMPTY_ROOT


def _created(transaction: Any) -> str | None:
    if transaction.to:
        return None
    return f"0x{generate_contract_address(transaction.sender, transaction.nonce).hex()}"


def _raw(address: str) -> bytes:
    return bytes.fromhex(address.removeprefix("0x"))
