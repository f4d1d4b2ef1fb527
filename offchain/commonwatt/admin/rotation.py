"""Replacing a member's key or meter. Each party states the new keys, and does what its key may."""

from dataclasses import dataclass
from decimal import Decimal

from commonwatt.admin.books import Books
from commonwatt.admin.specification import capacity_wh, require_admissible
from commonwatt.ledger.chain.abi import Call
from commonwatt.ledger.chain.keys import Key
from commonwatt.ledger.contracts.signing import signature_to_abi
from commonwatt.ledger.state.terms import Keys
from commonwatt.model.errors import InputError


@dataclass(frozen=True)
class KeyChange:
    """What is None stays as it is."""

    address: str | None = None
    meter_address: str | None = None
    capacity_kw: Decimal | None = None


def rotate(books: Books, key: Key, name: str, change: KeyChange) -> int | None:
    """Returns None once the keys are replaced, or else when the member's time to veto ends."""
    number = books.number_of(name)
    member, community = books.mirror.members[number], books.deployment.community
    keys = _changed(books, number, change)
    same_meter = member.has_meter_of(keys)
    if keys == member.keys:
        return None
    stated = {"key": keys.meter_key, "capacity_wh": keys.capacity_wh}
    meter = member.meter.model_copy(update=stated)
    require_admissible(books.terms, name, meter, books.mirror.is_private)
    proposal = books.mirror.proposal(number, books.now)
    proposal = proposal if proposal and proposal.keys == keys else None
    consents = key.address == member.key

    if proposal is None and not (consents and same_meter):
        books.require_role(key, "operator", f"propose these keys for {name!r}")
        books.relay(key).sender.send(community.call("proposeKeys", number, keys.to_abi()))
        books.refresh()
        proposal = books.mirror.proposal(number, books.now)
    if consents:
        books.relay(key).sender.send(consent_call(books, key, number, keys))
        return None
    if proposal is None:
        raise InputError(f"{name!r} has just vetoed these keys: agree on others")
    if books.now < (ready_at := proposal.time + books.terms.key_delay):
        return ready_at
    books.relay(key).sender.send(community.call("enforceKeys", number, keys.to_abi()))
    return None


def veto(books: Books, key: Key, name: str) -> None:
    """Refuse a proposal, or undo one that was enforced while withdrawals are still held."""
    number = books.number_of(name)
    member, deployment = books.mirror.members[number], books.deployment
    if member.ousted and member.ousted.keys.key == key.address and books.now < member.held_until:
        books.relay(key).sender.send(deployment.community.call("restoreKeys", number))
        return
    if books.mirror.proposal(number, books.now) is None:
        raise InputError(f"no keys are proposed for {name!r}, so there is nothing to veto")
    if key.address != member.key:
        raise InputError(
            f"the key {key.address} cannot veto for {name!r}: "
            f"give the key of {member.key} with --key"
        )
    signature = signature_to_abi(key.sign(deployment.signing.veto_digest(number, member.nonce)))
    books.relay(key).sender.send(deployment.community.call("vetoKeys", number, signature))


def withdraw_proposal(books: Books, key: Key, name: str) -> None:
    number = books.number_of(name)
    if books.terms.version == 1:
        raise InputError(
            "contracts of version 1 cannot withdraw a proposal: have the member refuse it with "
            "--veto"
        )
    if books.mirror.proposal(number, books.now) is None:
        raise InputError(f"no keys are proposed for {name!r}, so there is nothing to withdraw")
    books.require_role(key, "operator", "withdraw a proposal")
    books.relay(key).sender.send(books.deployment.community.call("withdrawProposal", number))


def consent_call(books: Books, key: Key, number: int, keys: Keys) -> Call:
    deployment = books.deployment
    digest = deployment.signing.rekey_digest(number, books.mirror.members[number].nonce, keys)
    consent = signature_to_abi(key.sign(digest))
    return deployment.community.call("replaceKeys", number, keys.to_abi(), consent)


def _changed(books: Books, number: int, change: KeyChange) -> Keys:
    member, stated_kw = books.mirror.members[number], change.capacity_kw
    return Keys(
        key=member.keys.key if change.address in (None, member.key) else change.address,
        meter_key=change.meter_address or member.meter.key,
        capacity_wh=member.meter.capacity_wh
        if stated_kw is None
        else capacity_wh(stated_kw, books.terms.slot_seconds),
    )
