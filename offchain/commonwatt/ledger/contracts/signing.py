"""The signed messages of one deployment: how each is made, and what its signature covers."""

from dataclasses import dataclass
from functools import cached_property

from commonwatt.ledger.chain.hashing import keccak
from commonwatt.ledger.chain.keys import Key
from commonwatt.ledger.state import messages
from commonwatt.ledger.state.messages import Domain
from commonwatt.ledger.state.months import Claim
from commonwatt.ledger.state.terms import Keys, Links


@dataclass(frozen=True)
class SealedOrder:
    """A commitment, with the salt and the row that open it, which are secret until the gate."""

    member: int
    buys: bool
    seal: bytes
    signature: bytes
    salt: bytes
    row: bytes


@dataclass(frozen=True)
class SignedReading:
    member: int
    revision: int
    by_provider: bool
    row: bytes
    signature: bytes


@dataclass(frozen=True)
class Signing:
    chain_id: int
    community: str
    links: Links

    def seal_order(
        self, key: Key, period: int, member: int, row: bytes, salt: bytes, buys: bool
    ) -> SealedOrder:
        """`buys` must be true if the order buys in any slot."""
        seal = messages.seal_of(period, member, salt, row)
        signature = key.sign(self.commitment_digest(period, member, buys, seal))
        return SealedOrder(member, buys, seal, signature, salt, row)

    def sign_reading(
        self,
        key: Key,
        period: int,
        member: int,
        row: bytes,
        revision: int = 1,
        by_provider: bool = False,
    ) -> SignedReading:
        signature = key.sign(self.reading_digest(period, member, revision, by_provider, row))
        return SignedReading(member, revision, by_provider, row, signature)

    def commitment_digest(self, period: int, member: int, buys: bool, seal: bytes) -> bytes:
        return self._order_book.digest(messages.COMMITMENT, period, member, buys, seal)

    def reading_digest(
        self, period: int, member: int, revision: int, by_provider: bool, row: bytes
    ) -> bytes:
        fields = (period, member, revision, by_provider, keccak(row))
        return self._settlement.digest(messages.READINGS, *fields)

    def month_digest(self, message_hash: bytes) -> bytes:
        return self._settlement.digest_of(message_hash)

    def claim_digest(self, claim: Claim) -> bytes:
        """Nobody signs it. It binds a proof's challenges to this contract on this chain."""
        return self._settlement.digest(messages.CLAIM, *claim.to_abi())

    def rekey_digest(self, member: int, nonce: int, keys: Keys) -> bytes:
        domain = Domain(self.chain_id, self.community)
        return domain.digest(messages.REKEY, member, nonce, *keys.to_abi())

    def veto_digest(self, member: int, nonce: int) -> bytes:
        return Domain(self.chain_id, self.community).digest(messages.VETO, member, nonce)

    @cached_property
    def _order_book(self) -> Domain:
        return Domain(self.chain_id, self.links.order_book)

    @cached_property
    def _settlement(self) -> Domain:
        return Domain(self.chain_id, self.links.settlement)


def signature_to_abi(signature: bytes) -> tuple[bytes, bytes]:
    return signature[:32], signature[32:]
