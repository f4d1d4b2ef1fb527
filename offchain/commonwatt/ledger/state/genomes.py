"""The genome pool's events as records. They are lines of ledger.jsonl, so they never change."""

import struct
from collections.abc import Iterator
from functools import cached_property
from typing import Annotated, Any

from pydantic import Field

from commonwatt.ledger.chain.hashing import keccak
from commonwatt.ledger.state.fields import Blob, Signature, Uint16, Uint24, Uint32, Uint40
from commonwatt.ledger.state.messages import hash_words
from commonwatt.ledger.state.records import GenomeRecord
from commonwatt.model.dispatch import MAX_ROUNDS, Bid, CostCurve, Entry, Flag

Uint8 = Annotated[int, Field(ge=0, lt=2**8)]
Uint56 = Annotated[int, Field(ge=0, lt=2**56)]
Int32 = Annotated[int, Field(ge=-(2**31), lt=2**31)]
Int128 = Annotated[int, Field(ge=-(2**127), lt=2**127)]


class NetworkPublished(GenomeRecord):
    kind = "network"
    time: int
    version: Uint32
    network: Blob


class Enrolled(GenomeRecord):
    kind = "island"
    time: int
    member: Uint16


class Banned(GenomeRecord):
    kind = "ban"
    time: int
    member: Uint16
    free_from: Uint40
    """The first period after the ban."""


class BidPlaced(GenomeRecord):
    kind = "bid"
    period: Uint32
    time: int
    member: Uint16
    min_wh: Uint24
    max_wh: Uint24
    reactive_varh: Uint24
    fixed_nano: Uint56
    linear_micro: Uint40
    quadratic_pico: Uint56
    signature: Signature

    @property
    def bid(self) -> Bid:
        curve = CostCurve(self.fixed_nano, self.linear_micro, self.quadratic_pico)
        return Bid(self.member, self.min_wh, self.max_wh, self.reactive_varh, curve)


class ContestRecord(GenomeRecord):
    period: Uint32
    time: int
    slot: Uint16


class Opened(ContestRecord):
    kind = "contest"
    network: Uint32
    """Its version."""
    rounds: Annotated[int, Field(ge=1, le=MAX_ROUNDS)]
    task: Blob

    @cached_property
    def digest(self) -> bytes:
        """What the contest's signatures cover: a bytes30, filled up to a word."""
        return hash_words(self.network, keccak(self.task))[:30] + bytes(2)


class Posted(ContestRecord):
    kind = "genome"
    round: Uint8
    member: Uint16
    cost_nano: Int128
    genes: tuple[Int32, ...]
    signature: Signature

    @property
    def entry(self) -> Entry:
        return Entry(self.round, self.member, self.cost_nano, self.genes)


class Flagged(ContestRecord):
    kind = "flag"
    member: Uint16
    round: Uint8
    author: Uint16
    signature: Signature

    @property
    def flag(self) -> Flag:
        return Flag(self.round, self.author, self.member)


class Closed(ContestRecord):
    kind = "winner"
    round: Uint8 | None
    member: Uint16 | None
    """Both are None where the safe setting was used."""


def pack_genes(genes: tuple[int, ...]) -> bytes:
    return struct.pack(f">{len(genes)}i", *genes)


def records_of(event: str, arguments: tuple[Any, ...]) -> Iterator[GenomeRecord]:
    match event, arguments:
        case "BidPlaced", (*head, (bid, signature)):
            yield BidPlaced.from_abi((*head, *bid, b"".join(signature)))
        case "Opened", (period, time, network, rounds, (slot, task)):
            yield Opened.from_abi((period, time, slot, network, rounds, task))
        case "Posted", (period, time, round_, (slot, member, cost_nano, packed, signature)):
            genes = struct.unpack(f">{len(packed) // 4}i", packed)
            yield Posted.from_abi(
                (period, time, slot, round_, member, cost_nano, genes, b"".join(signature))
            )
        case "Flagged", (*head, (*flag, signature)):
            yield Flagged.from_abi((*head, *flag, b"".join(signature)))
        case "Closed", (*head, (slot, has_winner, *winner)):
            yield Closed.from_abi((*head, slot, *(winner if has_winner else (None, None))))
        case _:
            yield _AS_LOGGED[event].from_abi(arguments)


_AS_LOGGED: dict[str, type[GenomeRecord]] = {
    "NetworkPublished": NetworkPublished,
    "Enrolled": Enrolled,
    "Banned": Banned,
}
