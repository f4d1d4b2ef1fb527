"""One booking on the community's bank account."""

from dataclasses import dataclass
from datetime import date


@dataclass(frozen=True)
class Transfer:
    day: date
    """On which it was booked."""
    amount_cents: int
    """Positive came in."""
    currency: str | None
    texts: tuple[str, ...]
    """All that the bank says of it, in which a reference may stand."""
    ibans: frozenset[str] = frozenset()
    """The other side's. Where a file does not say which that is, all that it names."""
    account: str | None = None
    """The IBAN that the statement is of, if it says."""
    bank_id: str | None = None
    """Of the booking. The transfers of a batch share it."""
    is_return: bool = False
    """It undoes a debit or a transfer."""
    is_batch: bool = False
    """It is the sum of several, which the statement does not list."""
