"""What the first bytes of an invoice's hash, or of a transfer's reference, tell anyone.

The contracts take any 32 bytes, once. With these marks, a reader who has only the ledger can tell
which month an invoice is for, and which transfers came from a bank statement.
"""

import re
from datetime import date
from enum import Enum

from commonwatt.ledger.chain.hashing import keccak


def invoice_hash(month: date, content: bytes) -> bytes:
    """In hexadecimal, one for June 2025 starts with 00202506."""
    return bytes.fromhex(f"00{month:%Y%m}") + keccak(content)[4:]


def invoiced_month(digest: bytes) -> date | None:
    """The month's first day. None for what was posted by hand."""
    mark = re.fullmatch(r"00([12]\d{3})(0[1-9]|1[0-2])", digest[:4].hex())
    return date(int(mark[1]), int(mark[2]), 1) if mark else None


class Imported(Enum):
    """How `payment import` came to record a transfer."""

    WITH_ID = b"bank:id"
    WITHOUT_ID = b"bank:--"
    RETURNED = b"bank:<-"

    def reference(self, identity: str) -> bytes:
        return self.value + keccak(identity.encode())[len(self.value) :]

    @classmethod
    def of(cls, reference: bytes) -> "Imported | None":
        return next((kind for kind in cls if reference.startswith(kind.value)), None)
