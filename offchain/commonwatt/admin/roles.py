"""Handing a role on."""

from typing import get_args

from commonwatt.admin.books import ROLE_TITLES, Books
from commonwatt.admin.rotation import consent_call
from commonwatt.ledger.chain.abi import Call
from commonwatt.ledger.chain.keys import Key
from commonwatt.ledger.contracts.deployment import Deployment
from commonwatt.ledger.state.terms import Keys, RoleName


def hand_over_call(deployment: Deployment, role: RoleName, holder: str) -> Call:
    return deployment.community.call("handOver", get_args(RoleName).index(role), holder)


def hand_over(books: Books, key: Key, role: RoleName, holder: str) -> list[str]:
    """Returns the members that the old operator acted for. They pass on with its role."""
    books.require_role(key, role, f"hand on the role of {ROLE_TITLES[role]}")
    sender = books.relay(key).sender
    moved = []
    # The role goes last, so that the same command finishes the work after an interruption.
    for number, (name, member) in enumerate(
        zip(books.member_ids, books.mirror.members, strict=True)
    ):
        if role == "operator" and member.key == key.address:
            meter = member.meter
            keys = Keys(key=holder, meter_key=meter.key, capacity_wh=meter.capacity_wh)
            sender.send(consent_call(books, key, number, keys))
            moved.append(name)
    sender.send(hand_over_call(books.deployment, role, holder))
    return moved
