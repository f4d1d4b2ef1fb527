"""GenomePool's signed messages and its calls. Whoever has a wallet may send the signed ones."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from commonwatt.ledger.chain.abi import Call
from commonwatt.ledger.chain.gas import batches
from commonwatt.ledger.chain.hashing import keccak
from commonwatt.ledger.chain.keys import Key
from commonwatt.ledger.contracts.deployment import Deployment
from commonwatt.ledger.contracts.signing import Signing, signature_to_abi
from commonwatt.ledger.state.genomes import Opened, pack_genes
from commonwatt.ledger.state.messages import Domain
from commonwatt.model.dispatch import Bid, Entry, Flag

BID = (
    "Bid(uint32 period,uint16 member,uint24 minWh,uint24 maxWh,uint24 reactiveVarh,"
    "uint56 fixedNano,uint40 linearPrice,uint56 quadraticPico)"
)
GENOME = (
    "Genome(uint32 period,uint16 slot,bytes30 contest,uint8 round,uint16 member,"
    "int128 costNano,bytes genes)"
)
FLAG = "Flag(uint32 period,uint16 slot,bytes30 contest,uint8 round,uint16 member,uint16 author)"

# What the ABI adds to a message: its other fields, offsets and lengths.
_WRAPPING_BYTES = 160
# In version 1 a flag has every island counted, so far fewer fit a transaction.
_FLAG_WEIGHT_BYTES = {1: 4000, 2: _WRAPPING_BYTES}


@dataclass(frozen=True)
class GenomeDigests:
    signing: Signing

    def bid(self, period: int, bid: Bid) -> bytes:
        return self._domain.digest(BID, period, *bid[:4], *bid.curve)

    def entry(self, contest: Opened, entry: Entry) -> bytes:
        genes = keccak(pack_genes(entry.genes))
        fields = (contest.digest, entry.round, entry.author, entry.cost_nano, genes)
        return self._domain.digest(GENOME, contest.period, contest.slot, *fields)

    def flag(self, contest: Opened, flag: Flag) -> bytes:
        fields = (contest.digest, flag.round, flag.flagger, flag.author)
        return self._domain.digest(FLAG, contest.period, contest.slot, *fields)

    @cached_property
    def _domain(self) -> Domain:
        return Domain(self.signing.chain_id, self.signing.links.genome_pool)


class GenomePool:
    """Each method returns the transactions to send, in order: none if there is nothing to say.

    `keys` are the members' keys, by number. A daemon has only its own.
    """

    def __init__(
        self, deployment: Deployment, keys: Mapping[int, Key] | Sequence[Key] = ()
    ) -> None:
        self._contract, self._keys = deployment.genome_pool, keys
        self._digests = GenomeDigests(deployment.signing)

    def publish_network(self, network: bytes) -> list[Call]:
        return [self._contract.call("publishNetwork", network)]

    def enrol(self, members: Sequence[int]) -> list[Call]:
        return self._calls("enrol", (), members)

    def place_bids(self, period: int, bids: Iterable[Bid]) -> list[Call]:
        signed = [
            ((*bid[:4], *bid.curve), self._sign(bid.member, self._digests.bid(period, bid)))
            for bid in bids
        ]
        return self._calls("placeBids", (period,), signed, _WRAPPING_BYTES)

    def open(self, period: int, rounds: int, tasks: Mapping[int, bytes]) -> list[Call]:
        """`tasks` are by slot."""
        longest = max(map(len, tasks.values()), default=0)
        return self._calls("open", (period, rounds), list(tasks.items()), longest)

    def post(self, entries: Sequence[tuple[Opened, Entry]]) -> list[Call]:
        """They are all of one period and one round."""
        if not entries:
            return []
        signed = [
            (
                contest.slot,
                entry.author,
                entry.cost_nano,
                pack_genes(entry.genes),
                self._sign(entry.author, self._digests.entry(contest, entry)),
            )
            for contest, entry in entries
        ]
        longest = _WRAPPING_BYTES + 4 * max(len(entry.genes) for _, entry in entries)
        return self._calls("post", (entries[0][0].period, entries[0][1].round), signed, longest)

    def flag(self, flags: Sequence[tuple[Opened, Flag]]) -> list[Call]:
        """They are all of one period."""
        if not flags:
            return []
        signed = [
            (
                contest.slot,
                flag.flagger,
                flag.round,
                flag.author,
                self._sign(flag.flagger, self._digests.flag(contest, flag)),
            )
            for contest, flag in flags
        ]
        weight_bytes = _FLAG_WEIGHT_BYTES[self._contract.version]
        return self._calls("flag", (flags[0][0].period,), signed, weight_bytes)

    def close(self, period: int, winners: Mapping[int, Entry | None]) -> list[Call]:
        """`winners` are by slot."""
        results = [
            (slot, True, winner.round, winner.author) if winner else (slot, False, 0, 0)
            for slot, winner in winners.items()
        ]
        return self._calls("close", (period,), results)

    def _sign(self, member: int, digest: bytes) -> tuple[bytes, bytes]:
        return signature_to_abi(self._keys[member].sign(digest))

    def _calls(
        self, function: str, head: tuple[int, ...], rows: Sequence[Any], row_bytes: int = 0
    ) -> list[Call]:
        return [self._contract.call(function, *head, batch) for batch in batches(rows, row_bytes)]
