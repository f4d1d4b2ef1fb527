"""The EIP-712 digests that members and meters sign.

They are hashed by hand because a year has 100,000 of them, and the general encoder is ten times
slower than the signature. A test holds them equal to it.
"""

from dataclasses import dataclass
from functools import cache, cached_property

from commonwatt.ledger.chain.hashing import keccak
from commonwatt.ledger.state.months import Entry, Limits
from commonwatt.ledger.state.terms import Meter

COMMITMENT = "Commitment(uint32 period,uint16 member,bool buys,bytes32 seal)"
READINGS = "Readings(uint32 period,uint16 member,uint16 revision,bool byProvider,bytes readings)"
MONTH = (
    "Month(uint32 month,uint32 revision,uint16 member,uint32 firstSlot,uint32 stopSlot,"
    "uint24 capacityWh,uint16 missingSlots,bytes32 readingsHash,bytes commitments)"
)
CLAIM = (
    "Claim(uint32 firstSlot,uint32 stopSlot,uint32 revision,uint16 members,uint16 rowLength,"
    "uint128 boundNano,bytes32 list,bytes32 seal)"
)
REKEY = "Rekey(uint16 member,uint32 nonce,address key,address meterKey,uint24 capacityWh)"
VETO = "Veto(uint16 member,uint32 nonce)"

_DOMAIN = "EIP712Domain(string name,string version,uint256 chainId,address verifyingContract)"

Word = int | bytes | str
"""A number, a 32-byte hash, or an address."""


@dataclass(frozen=True)
class Domain:
    """Binds a message to one contract on one chain."""

    chain_id: int
    contract: str

    def digest(self, message_type: str, *fields: Word) -> bytes:
        """A field of type `bytes` is given by its hash."""
        return self.digest_of(hash_words(_type_hash(message_type), *fields))

    def digest_of(self, message_hash: bytes) -> bytes:
        return keccak(b"\x19\x01" + self._separator + message_hash)

    @cached_property
    def _separator(self) -> bytes:
        name, version = keccak(b"Commonwatt"), keccak(b"1")
        return hash_words(_type_hash(_DOMAIN), name, version, self.chain_id, self.contract)


def seal_of(period: int, member: int, salt: bytes, order_row: bytes) -> bytes:
    """What a member commits to. The salt hides the order until it is revealed."""
    return hash_words(period, member, salt, keccak(order_row))


def month_message(month: int, revision: int, member: int, limits: Limits, entry: Entry) -> bytes:
    """The hash of what the data provider signs in private books. `month` is its first slot."""
    stated = (entry.missing_slots, entry.readings_hash, keccak(entry.commitments))
    return hash_words(_type_hash(MONTH), month, revision, member, *limits, *stated)


def admission_deed(member: int, key: str, meter: Meter) -> bytes:
    """What the treasurer countersigns, for an admission that the operator may not make alone."""
    return hash_words(member, key, *meter.to_abi())


def removal_deed(member: int, stop_slot: int) -> bytes:
    return hash_words(member, stop_slot)


def hash_words(*words: Word) -> bytes:
    """Solidity's `keccak256(abi.encode(...))` of one-word values."""
    return keccak(b"".join(map(_word, words)))


def _word(value: Word) -> bytes:
    if isinstance(value, bytes):
        return value
    number = int(value, 16) if isinstance(value, str) else value
    return number.to_bytes(32, signed=number < 0)


@cache
def _type_hash(message_type: str) -> bytes:
    return keccak(message_type.encode())
