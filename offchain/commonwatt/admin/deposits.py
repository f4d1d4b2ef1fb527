"""Paying in a token: deposits, withdrawals, and what holds them back."""

import logging

from commonwatt.admin.books import Books
from commonwatt.admin.payments import Standing, account_number, standing_of, token_of
from commonwatt.admin.settling import finalise_closed
from commonwatt.ledger.chain.errors import RevertedError
from commonwatt.ledger.chain.keys import Key
from commonwatt.ledger.chain.token import Token
from commonwatt.ledger.contracts.provenance import foreign_contracts
from commonwatt.ledger.state.terms import COMMUNITY_ACCOUNT, GRID_ACCOUNT, RoleName
from commonwatt.model.errors import InputError
from commonwatt.model.progress import Progress, silent
from commonwatt.model.units import decimal_text

_PAYEES: dict[int, RoleName] = {GRID_ACCOUNT: "grid_payee", COMMUNITY_ACCOUNT: "community_payee"}

_log = logging.getLogger(__name__)


def deposit(books: Books, key: Key, name: str, amount_nano: int) -> None:
    token, account = required_token(books), account_number(books, name)
    accounts = books.deployment.accounts
    units = _whole_units(token, amount_nano)
    call = accounts.call("deposit", account, units)
    if call not in books.pending.sent_once(key.address):
        _allow_deposit(books, key, name, amount_nano)
    wallet = books.wallet(key)
    try:
        wallet.once().send(call)
    except RevertedError as error:
        wallet.send(token.approve(accounts.address, 0))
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
