"""Challenges that are hashes of all that came before them (Fiat and Shamir)."""

from collections.abc import Iterable

from commonwatt.ledger.chain.hashing import keccak
from commonwatt.ledger.proofs.curve import ORDER, Point, pack


class Transcript:
    def __init__(self, statement: bytes) -> None:
        """`statement` is a hash that fixes all that is to be proved."""
        self._state = statement

    def challenge(self, points: Iterable[Point] = (), numbers: Iterable[int] = ()) -> int:
        """The answer to a message."""
        packed = b"".join(number.to_bytes(32) for number in numbers)
        self._state = keccak(self._state + pack(points) + packed)
        return int.from_bytes(self._state) % ORDER
