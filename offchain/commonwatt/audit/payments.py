"""Checks that money moved only as the deployment's means of payment allows."""

from collections.abc import Iterator

from commonwatt.audit.verdict import Fault
from commonwatt.ledger.state import records
from commonwatt.ledger.state.mirror import Mirror


def check_payment(mirror: Mirror, record: records.Paid, credit_nano: int) -> Iterator[Fault]:
    """`credit_nano` is the account's balance before the payment."""
    if mirror.token is None:
        if not any(record.reference):
            yield Fault("a bank transfer was recorded with no reference", record.account)
    elif any(record.reference):
        yield Fault("a bank transfer was recorded, but payment is in a token", record.account)
    elif -record.amount_nano > max(credit_nano, 0):
        yield Fault(
            f"it withdrew {-record.amount_nano} nano from a balance of {credit_nano}",
            record.account,
        )


def check_invoice(mirror: Mirror, record: records.Invoiced) -> Iterator[Fault]:
    if mirror.token:
        yield Fault("VAT or a fee was charged, but payment is in a token", record.account)


def check_finality(mirror: Mirror, record: records.Finalised) -> Iterator[str]:
    """Bills are collected from deposits only once they can no longer change."""
    state = mirror.period(record.period)
    if mirror.token is None:
        yield "its bills were collected, but there is no token to collect them in"
    if state.finalised:
        yield "its bills were collected twice"
    if not mirror.is_closed(record.period, record.time):
        yield "its bills were collected before corrections closed"
    if not state.versions or state.settling or state.revised:
        yield "its bills were collected before its latest readings were settled"


def check_tokens_held(held_nano: int | None, closing: records.Closing) -> Iterator[Fault]:
    """Anyone can send the contract more than it owes, so only less is a fault."""
    owed_nano = -closing.balances.cash_nano
    if held_nano is None:
        yield Fault("the token does not tell how much the contract holds")
    elif held_nano < owed_nano:
        yield Fault(f"the contract owes {owed_nano} nano, but holds tokens worth only {held_nano}")
