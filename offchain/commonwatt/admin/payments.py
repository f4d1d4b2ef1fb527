"""Paying bills: by bank transfers that the treasurer records, or in a token."""

import logging
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time

from commonwatt.admin.books import Books
from commonwatt.admin.settling import finalise_closed
from commonwatt.ledger.chain.errors import RevertedError
from commonwatt.ledger.chain.hashing import keccak
from commonwatt.ledger.chain.keys import Key
from commonwatt.ledger.chain.token import Token
from commonwatt.ledger.contracts.provenance import foreign_contracts
from commonwatt.ledger.contracts.relay import Invoice
from commonwatt.ledger.state.marks import Imported
from commonwatt.ledger.state.messages import hash_words
from commonwatt.ledger.state.records import Paid
from commonwatt.ledger.state.terms import COMMUNITY_ACCOUNT, GRID_ACCOUNT, RoleName
from commonwatt.model.errors import InputError
from commonwatt.model.progress import Progress, silent
from commonwatt.model.timeline import DAY_SECONDS
from commonwatt.model.units import decimal_text
from commonwatt.reports import wording

OWN_ACCOUNTS = {":grid": GRID_ACCOUNT, ":community": COMMUNITY_ACCOUNT}
_PAYEES: dict[int, RoleName] = {GRID_ACCOUNT: "grid_payee", COMMUNITY_ACCOUNT: "community_payee"}
_TYPED_WITHIN_SECONDS = 14 * DAY_SECONDS
"""How long after its booking a transfer is likely to be recorded by hand."""

_log = logging.getLogger(__name__)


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


def deposit(books: Books, key: Key, name: str, amount_nano: int) -> None:
    token, account = required_token(books), account_number(books, name)
    accounts = books.deployment.accounts
    units = _whole_units(token, amount_nano)
    call = accounts.call("deposit", account, units)
    if call not in books.pending.sent_once(key.address):
        _allow_deposit(books, key, name, amount_nano)
    try:
        books.wallet(key).once().send(call)
    except RevertedError as error:
        books.wallet(key).send(token.approve(accounts.address, 0))
        if error.name != "TokenKeepsFee":
            raise
        raise InputError(
            f"the token {token.address} keeps a fee of each transfer, which would leave the "
            "accounts short, so nothing was taken: deploy again with another token"
        ) from None


def _allow_deposit(books: Books, key: Key, name: str, amount_nano: int) -> None:
    """Check that it is safe and possible, and let the accounts take the tokens."""
    token, account = required_token(books), account_number(books, name)
    accounts, units = books.deployment.accounts, token.units(amount_nano)
    if foreign := foreign_contracts(books.deployment):
        raise InputError(
            f"{books.file}: {foreign[0]} is not the contract that this version ships, so a deposit "
            "may not be safe: use the version that deployed it"
        )
    if token.balance_of(key.address) < units:
        raise InputError(
            f"the key {key.address} holds less than {books.money(amount_nano)} of the token "
            f"{token.address}: send it some, or deposit less"
        )
    if account not in _PAYEES and books.mirror.members[account].key == books.mirror.roles.operator:
        _log.warning("%r has no key of its own, so the operator's key can withdraw this", name)
    if books.terms.version == 1:
        _log.warning(
            "in contracts of version 1 the operator has ways to take deposits: ask for "
            "`commonwatt retire`"
        )
    sender = books.relay(key).sender
    allowed = token.allowance(key.address, accounts.address)
    if 0 < allowed < units:
        # Some tokens change an allowance only to or from zero.
        sender.send(token.approve(accounts.address, 0))
    if allowed < units:
        sender.send(token.approve(accounts.address, units))


def owner_of(books: Books, name: str) -> str:
    """The key that may withdraw from an account."""
    account = account_number(books, name)
    if account in _PAYEES:
        return str(getattr(books.mirror.roles, _PAYEES[account]))
    return books.mirror.members[account].key


def withdraw(
    books: Books, key: Key, name: str, amount_nano: int | None, progress: Progress = silent
) -> int:
    """An amount, or else all that may be taken. Returns what was sent to the key's address."""
    token, account = required_token(books), account_number(books, name)
    if account in _PAYEES:
        books.require_role(key, _PAYEES[account], f"withdraw from {name}")
    elif (owner := owner_of(books, name)) != key.address:
        raise InputError(
            f"the key {key.address} cannot withdraw for {name!r}: "
            f"give the key of {owner} with --key"
        )
    sent_nano = withdrawal_under_way(books, key, name)
    if sent_nano and amount_nano in (None, sent_nano):
        amount_nano = sent_nano
    else:
        finalise_closed(books, books.relay(key), progress)
        amount_nano = _withdrawable(books, name, amount_nano)
    call = books.deployment.accounts.call("withdraw", account, _whole_units(token, amount_nano))
    books.wallet(key).once().send(call)
    return amount_nano


def withdrawal_under_way(books: Books, key: Key, name: str) -> int:
    """The amount that an interrupted command asked for, or 0."""
    token, account = required_token(books), account_number(books, name)
    for call in books.pending.sent_once(key.address):
        units = int.from_bytes(call.data[-32:])
        if call == books.deployment.accounts.call("withdraw", account, units):
            return token.nano(units)
    return 0


def _withdrawable(books: Books, name: str, amount_nano: int | None) -> int:
    token, account = required_token(books), account_number(books, name)
    standing = standing_of(books, name)
    most_nano = standing.withdrawable_nano // token.step_nano * token.step_nano
    if not most_nano or (amount_nano or 0) > most_nano:
        raise InputError(
            f"{name!r} has a balance of {books.money(standing.balance_nano)}, and may withdraw "
            f"{exact_money(books, most_nano)} now: {_hindrance(books, token, account, standing)}"
        )
    return amount_nano or most_nano


def excuse_gaps(books: Books, key: Key, name: str, progress: Progress = silent) -> int:
    """Returns in how many periods readings are missing for good."""
    required_token(books)
    member, accounts = books.number_of(name), books.deployment.accounts
    books.require_role(key, "treasurer", "excuse missing readings")
    relay = books.relay(key)
    finalise_closed(books, relay, progress)
    _, _, final_gaps, _ = accounts.read("accountOf", member)
    if not final_gaps:
        raise InputError(
            f"{name!r} lacks no reading whose corrections have closed, so there is nothing to "
            "excuse: post any others with `commonwatt correct`"
        )
    relay.sender.send(accounts.call("excuseGaps", member))
    return int(final_gaps)


def exact_money(books: Books, nano: int) -> str:
    """With every digit that is not zero, since a rounded amount might be refused."""
    text = decimal_text(nano, 9)
    return f"{text[:-7]}{text[-7:].rstrip('0')} {books.mirror.description.currency}"


def _hindrance(books: Books, token: Token, account: int, standing: Standing) -> str:
    held_until = 0 if account in _PAYEES else books.mirror.members[account].held_until
    if books.now < held_until:
        return (
            "its keys were replaced without its consent, so withdrawals are held until "
            f"{books.moment(held_until)}"
        )
    if standing.balance_nano - standing.withdrawable_nano < token.step_nano:
        return "there is no more"
    if standing.periods_with_gaps:
        return (
            "money is held while readings are missing: have them posted, or ask the treasurer "
            "for `commonwatt payment excuse`"
        )
    _, claim_nano, _ = books.deployment.accounts.read("purseOf", account)
    if claim_nano > books.deployment.accounts.read("collectedNano"):
        return "credit is paid only out of collected bills: wait until the debtors have deposited"
    return "the rest could still be corrected: wait until its correction window has closed"


def _plain(reference: str, wanted: str) -> bytes:
    """A reference typed again with other spaces or capitals is still the same."""
    plain = "".join(unicodedata.normalize("NFKC", reference).casefold().split())
    if not plain or not plain.isprintable():
        raise InputError(f"--reference: it is empty or not text: give {wanted}")
    return plain.encode()


def account_number(books: Books, name: str) -> int:
    return OWN_ACCOUNTS[name] if name in OWN_ACCOUNTS else books.number_of(name)


def required_token(books: Books) -> Token:
    if (token := token_of(books)) is None:
        raise InputError(
            f"{books.file}: this community pays by bank transfer, and has no token: "
            "use `commonwatt payment record`"
        )
    return token


def _whole_units(token: Token, amount_nano: int) -> int:
    if amount_nano % token.step_nano:
        raise InputError(
            f"the token has {token.decimals} decimals, and the amount has more: round it"
        )
    return token.units(amount_nano)
