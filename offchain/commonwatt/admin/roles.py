"""Handing a role on, and the treasurer's second signature."""

from commonwatt.admin.books import ROLE_TITLES, Books
from commonwatt.admin.rotation import consent_call
from commonwatt.ledger.chain.keys import Key
from commonwatt.ledger.state.terms import RoleName
from commonwatt.model.errors import InputError


def hand_over(books: Books, key: Key, role: RoleName, holder: str) -> list[str]:
    """Returns the members that pass on with the operator's role, as they have no key."""
    mirror = books.mirror
    if mirror.former_holders(books.now).get(role) != key.address:
        books.require_role(key, role, f"hand on the role of {ROLE_TITLES[role]}")
    relay, moved = books.relay(key), []
    for number, member in enumerate(mirror.members if role == "operator" else ()):
        if books.terms.version == 1 and member.key == key.address:
            keys = member.keys.model_copy(update={"key": holder})
            relay.sender.send(consent_call(books, key, number, keys))
        elif not member.follows_operator:
            continue
        moved.append(books.deployed.labels.member(number).id)
    # The role goes last, so that the same command finishes the work after an interruption.
    relay.hand_over(role, holder)
    return moved


def countersign(books: Books, key: Key, deed: bytes, what: str) -> None:
    """For an admission or a removal that the operator may not make alone. The operator is next."""
    roles, reason = books.mirror.roles, f"with a token, {what} takes two different keys"
    if roles.treasurer == roles.operator:
        raise InputError(
            f"{reason}, but the operator is also the treasurer: name a later day, or hand that "
            "role to somebody else with `commonwatt keys hand-over treasurer`"
        )
    if not books.holds(key, "treasurer"):
        raise InputError(f"{reason}: have the treasurer run the same command first")
    books.relay(key).sender.send(books.deployment.community.call("countersign", deed))
