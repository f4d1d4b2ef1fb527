"""Who may trade with whom."""

from collections.abc import Sequence
from hashlib import sha256
from math import inf

from commonwatt.markets.equilibrium.game import Link
from commonwatt.markets.market import Operator

_RINGS = 3


def stated_links(operator: Operator) -> list[Link]:
    settings, key = operator.settings, "equilibrium.links"
    return [
        Link(
            (operator.number_of(link.members[0], key), operator.number_of(link.members[1], key)),
            inf if link.limit_kw is None else link.limit_kw * (settings.interval_minutes / 60),
            None if link.price is None else float(link.price),
        )
        for link in settings.equilibrium.links
    ]


def open_links(members: Sequence[int]) -> list[Link]:
    """The graph of a community that has not drawn its own.

    It is three shuffled rings: at most six neighbours each, few hops apart, and hard to cut.
    Its links have no limits, so energy passed along them reaches the same equilibrium as on the
    complete graph, with messages that grow with the members and not with their square.
    """
    pairs: set[tuple[int, int]] = set()
    for ring in range(_RINGS):
        places = {member: sha256(f"{ring} {member}".encode()).digest() for member in members}
        order = sorted(members, key=places.__getitem__)
        neighbours = zip(order, order[1:] + order[:1], strict=True)
        pairs |= {(min(pair), max(pair)) for pair in neighbours if pair[0] != pair[1]}
    return [Link(pair) for pair in sorted(pairs)]
