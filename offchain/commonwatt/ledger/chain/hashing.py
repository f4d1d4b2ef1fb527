"""Ethereum's hash."""

import sha3


def keccak(data: bytes) -> bytes:
    """eth-hash would choose a backend that takes ten times as long on short messages."""
    return bytes(sha3.keccak_256(data).digest())
