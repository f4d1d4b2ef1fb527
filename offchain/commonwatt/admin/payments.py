"""The accounts' balances, and the bank transfers and invoices that the treasurer records."""

import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time

from commonwatt.admin.books import Books
from commonwatt.ledger.chain.hashing import keccak
from commonwatt.ledger.chain.keys import Key
from commonwatt.ledger.chain.token import Token
from commonwatt.ledger.contracts.relay import Invoice
from commonwatt.ledger.state.marks import Imported
from commonwatt.ledger.state.messages import hash_words
from commonwatt.ledger.state.records import Paid
from commonwatt.ledger.state.terms import COMMUNITY_ACCOUNT, GRID_ACCOUNT
from commonwatt.model.errors import InputError
from commonwatt.model.timeline import DAY_SECONDS
from commonwatt.reports import wording

OWN_ACCOUNTS = {":grid": GRID_ACCOUNT, ":community": COMMUNITY_ACCOUNT}
_TYPED_WITHIN_SECONDS = 14 * DAY_SECONDS
"""How long after its booking a transfer is likely to be recorded by hand."""


@dataclass(frozen=True)
class Standing:
    """An account. A positive balance is a credit."""

    account: str
    balance_nano: int
    deposit_nano: int
    withdrawable_nano: int
    periods_with_gaps: int


def standings(books: Books) -> list[Standing]:
    return [standing_of(books, name) for name in (*books.member_ids, *OWN_ACCOUNTS)]


def standing_of(books: Books, name: str) -> Standing:
    accounts, account = books.deployment.accounts, account_number(books, name)
    balance_nano, gaps, *_ = accounts.read("accountOf", account)
    if token_of(books) is None:
        return Standing(name, balance_nano, 0, 0, gaps)
    deposit_nano, *_ = accounts.read("purseOf", account)
    return Standing(
        name, balance_nano, deposit_nano, accounts.read("withdrawableNano", account), gaps
    )


def token_of(books: Books) -> Token | None:
    return Token(books.deployment.node, token) if (token := books.mirror.token) else None


def require_transfers(books: Books) -> None:
    if books.mirror.token:
        raise InputError(
            f"{books.file}: this community pays in a token, so no bank transfer counts: "
            "use `commonwatt payment deposit`"
        )


def require_dates(books: Books, mend: str) -> None:
    if books.terms.version == 1:
        raise InputError(
            f"{books.file}: contracts of version 1 keep no booking dates: {mend}, or move to new "
            "ones with `commonwatt retire`"
        )


def typed_transfer(
    books: Books, name: str, amount_nano: int, reference: str, day: date | None
) -> Paid:
    """One that may be recorded. A positive amount came in."""
    require_transfers(books)
    if day:
        require_dates(books, "leave --date out")
    account = account_number(books, name)
    digests = typed_references(account, reference)
    for paid in books.mirror.payments:
        if paid.account == account and paid.reference in digests:
            raise InputError(
                f"--reference: {reference!r} was recorded on {books.moment(paid.time)}, for "
                f"{books.money(abs(paid.amount_nano))}: another transfer needs another reference"
            )
    # The contracts take a hash once, whoever's it is.
    is_taken = any(paid.reference == digests[0] for paid in books.mirror.payments)
    return Paid(
        account=account,
        time=books.now,
        amount_nano=amount_nano,
        reference=digests[is_taken],
        booked_at=noon_of(books, day) if day else 0,
    )


def typed_references(account: int, reference: str) -> tuple[bytes, bytes]:
    """Its hash, and the one that it gets if another account has used the same words."""
    digest = keccak(_plain(reference, "the bank's id of the transfer"))
    return digest, hash_words(account, digest, digest)


def transfer_doubts(books: Books, name: str, typed: Paid) -> Iterator[str]:
    balance_nano = standing_of(books, name).balance_nano
    is_large = abs(balance_nano) >= max(abs(typed.amount_nano) // 2, wording.CENT_NANO)
    if is_large and balance_nano * typed.amount_nano > 0:
        balance = books.money(abs(balance_nano))
        yield (
            f"{name!r} has a credit of {balance}, and this adds to it: if the money went to it, "
            "add --paid-out"
            if balance_nano > 0
            else f"{name!r} owes {balance}, and this adds to it: if it paid, leave --paid-out out"
        )
    within_seconds = 0 if typed.booked_at else _TYPED_WITHIN_SECONDS
    for paid in books.mirror.payments:
        is_alike = (paid.account, paid.amount_nano) == (typed.account, typed.amount_nano)
        apart_seconds = abs((typed.booked_at or typed.time) - paid.booked_at)
        if is_alike and Imported.of(paid.reference) and apart_seconds <= within_seconds:
            booked = wording.day(books.day(paid.booked_at))
            yield f"this may be the transfer of {booked}, which was imported for {name!r} already"


def record_transfers(books: Books, key: Key, transfers: Sequence[Paid]) -> None:
    books.require_role(key, "treasurer", "record a transfer")
    relay = books.relay(key)
    for paid in transfers:
        relay.record_payment(paid.account, paid.amount_nano, paid.reference, paid.booked_at)


def noon_of(books: Books, day: date) -> int:
    """How the ledger holds the day of a booking."""
    return int(datetime.combine(day, time(12), books.zone).timestamp())


def bank_known_until(books: Books) -> date | None:
    """The day of the latest transfer that was imported."""
    imported = [paid.booked_at for paid in books.mirror.payments if Imported.of(paid.reference)]
    return books.day(max(imported)) if imported else None


def post_invoice(
    books: Books, key: Key, name: str, vat_nano: int, fee_nano: int, reference: str
) -> None:
    """Charge what an invoice asks for beyond the bills, so that the balance is what is owed."""
    if books.terms.version == 1:
        raise InputError(
            f"{books.file}: contracts of version 1 know nothing of VAT and fees: move to new ones "
            "with `commonwatt retire`"
        )
    if books.mirror.token:
        raise InputError(f"{books.file}: this community pays in a token, which collects only bills")
    member = books.number_of(name)
    books.require_role(key, "treasurer", "post an invoice")
    digest = hash_words(member, keccak(_plain(reference, "the invoice's number")))
    for invoice in books.mirror.invoices:
        if invoice.hash == digest:
            raise InputError(
                f"--reference: {reference!r} was posted for {name!r} on "
                f"{books.moment(invoice.time)}: another invoice needs another reference"
            )
    books.relay(key).post_invoices([Invoice(member, vat_nano, fee_nano, digest)])


def _plain(reference: str, wanted: str) -> bytes:
    """A reference typed again with other spaces or capitals is still the same."""
    plain = "".join(unicodedata.normalize("NFKC", reference).casefold().split())
    if not plain or not plain.isprintable():
        raise InputError(f"--reference: it is empty or not text: give {wanted}")
    return plain.encode()


def account_number(books: Books, name: str) -> int:
    return OWN_ACCOUNTS[name] if name in OWN_ACCOUNTS else books.number_of(name)
