"""The compiled contracts, and the encoding of their calls, events and errors."""

import json
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib import resources
from itertools import product
from typing import Any

import eth_abi.abi
from eth_abi.exceptions import DecodingError
from eth_utils.abi import collapse_if_tuple

from commonwatt.ledger.chain.hashing import keccak

VERSION = 2
"""Of the contracts that are deployed today. Version 1 is kept for its deployments."""

_COMPILED = resources.files("commonwatt.ledger") / "compiled"
_CONTRACTS = ("Community", "OrderBook", "Settlement", "Accounts", "GenomePool")
_READINGS = ["uint256", "(uint16,uint16,bool,(bytes32,bytes32))[]", "bytes"]
_ENVELOPE = struct.Struct(">30xH30xH31x?32s32s")
_BUILT_IN_ERRORS = {"Error": ["string"], "Panic": ["uint256"]}


@dataclass(frozen=True)
class Call:
    """A transaction's content. `to` is None where it creates a contract."""

    to: str | None
    data: bytes


@dataclass(frozen=True)
class Log:
    address: str
    block: int
    topics: tuple[bytes, ...]
    data: bytes


class Interface:
    def __init__(self, artifact: dict[str, Any]) -> None:
        self._artifact = artifact
        entries = artifact["abi"]
        self._functions = {e.get("name", e["type"]): e for e in entries if e["type"] != "error"}
        self._events = {_selector(e): e for e in entries if e["type"] == "event"}
        self.errors = {_selector(e)[:4]: e for e in entries if e["type"] == "error"}

    def creation(self, *arguments: Any) -> Call:
        inputs = self._functions["constructor"]["inputs"]
        code = bytes.fromhex(self._artifact["creation_code"])
        return Call(None, code + eth_abi.abi.encode(_types(inputs), arguments))

    def encode(self, function: str, arguments: Sequence[Any]) -> bytes:
        entry = self._functions[function]
        return _selector(entry)[:4] + eth_abi.abi.encode(_types(entry["inputs"]), arguments)

    def decode(self, function: str, returned: bytes) -> Any:
        """A function's result, or the tuple of them where it has several."""
        values = eth_abi.abi.decode(_types(self._functions[function]["outputs"]), returned)
        return values[0] if len(values) == 1 else values

    def topic(self, event: str) -> bytes:
        return next(topic for topic, entry in self._events.items() if entry["name"] == event)

    def event(self, log: Log) -> tuple[str, tuple[Any, ...]]:
        """Its name and its arguments. In our events the indexed ones come first."""
        entry = self._events[log.topics[0]]
        types, indexed = _types(entry["inputs"]), len(log.topics) - 1
        is_readings = types[indexed:] == _READINGS
        return entry["name"], (
            *eth_abi.abi.decode(types[:indexed], b"".join(log.topics[1:])),
            *(
                _readings(log.data)
                if is_readings
                else eth_abi.abi.decode(types[indexed:], log.data)
            ),
        )


@cache
def interface(contract: str, version: int) -> Interface:
    folder = _COMPILED if version == VERSION else _COMPILED / f"v{version}"
    return Interface(json.loads((folder / f"{contract}.json").read_text()))


def decode_error(data: bytes) -> tuple[str, dict[str, Any]]:
    """The name and the arguments of an error of any of our contracts."""
    entry = _errors().get(data[:4])
    if entry is not None:
        try:
            values = eth_abi.abi.decode(_types(entry["inputs"]), data[4:])
        except DecodingError:
            pass
        else:
            return entry["name"], dict(
                zip((i["name"] for i in entry["inputs"]), values, strict=True)
            )
    return "Unknown", {"data": "0x" + data.hex()}


@cache
def _errors() -> dict[bytes, dict[str, Any]]:
    errors = {}
    for name, types in _BUILT_IN_ERRORS.items():
        entry = {"name": name, "inputs": [{"name": "reason", "type": kind} for kind in types]}
        errors[_selector(entry)[:4]] = entry
    for contract, version in product(_CONTRACTS, range(1, VERSION + 1)):
        errors |= interface(contract, version).errors
    return errors | interface("PrivateSettlement", VERSION).errors


def _readings(data: bytes) -> tuple[Any, ...]:
    """The data of ReadingsPosted. Most logs are these, and eth_abi takes twenty times as long."""

    def word(at: int) -> int:
        return int.from_bytes(data[at : at + 32])

    def array(at: int, item_bytes: int) -> bytes:
        return data[at + 32 : at + 32 + word(at) * item_bytes]

    fields = _ENVELOPE.iter_unpack(array(word(32), _ENVELOPE.size))
    return word(0), tuple((*head, (r, vs)) for *head, r, vs in fields), array(word(64), 1)


def _types(parameters: Sequence[dict[str, Any]]) -> list[str]:
    return [collapse_if_tuple(parameter) for parameter in parameters]


def _selector(entry: dict[str, Any]) -> bytes:
    return keccak(f"{entry['name']}({','.join(_types(entry['inputs']))})".encode())
