"""secp256k1 keys and their signatures."""

import secrets
from typing import Self

import coincurve

from commonwatt.ledger.chain.hashing import keccak

NO_ADDRESS = "0x" + "00" * 20

# A simulation's keys follow from its seed, so they are marked and can be refused for real use.
_SIMULATION_MARK = b"commonwatt-sim"
_PARITY_BIT = 1 << 255


class Key:
    """A private key. It does not show in a `repr`."""

    def __init__(self, secret: bytes) -> None:
        self._key = coincurve.PrivateKey(secret)
        self.address = _address(self._key.public_key)

    @classmethod
    def random(cls) -> Self:
        return cls(secrets.token_bytes(32))

    @classmethod
    def simulated(cls, seed: int, purpose: str) -> Self:
        return cls((_SIMULATION_MARK + keccak(f"{seed}/{purpose}".encode()))[:32])

    @property
    def secret(self) -> bytes:
        return self._key.secret

    @property
    def is_simulated(self) -> bool:
        return self.secret.startswith(_SIMULATION_MARK)

    def sign(self, digest: bytes) -> bytes:
        """64 bytes, in the compact form of ERC-2098."""
        signature = self._key.sign_recoverable(digest, hasher=None)
        vs = int.from_bytes(signature[32:64]) | signature[64] * _PARITY_BIT
        return signature[:32] + vs.to_bytes(32)

    def __repr__(self) -> str:
        return f"Key({self.address})"


def signer_of(digest: bytes, signature: bytes) -> str | None:
    """The address that signed, or None if this is no signature."""
    parity, s = divmod(int.from_bytes(signature[32:]), _PARITY_BIT)
    try:
        recoverable = signature[:32] + s.to_bytes(32) + bytes([parity])
        public = coincurve.PublicKey.from_signature_and_message(recoverable, digest, hasher=None)
    except ValueError:
        return None
    return _address(public)


def _address(public: coincurve.PublicKey) -> str:
    """In lower case, as every address in this package is."""
    return "0x" + keccak(public.format(compressed=False)[1:])[12:].hex()
