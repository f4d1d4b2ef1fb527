"""The graph of a community that has not drawn its own."""

from collections.abc import Sequence
from hashlib import sha256

from commonwatt.markets.equilibrium.game import Link

_RINGS = 3


def open_links(members: Sequence[int]) -> list[Link]:
    """Three shuffled rings: at most six neighbours each, few hops apart, and hard to cut.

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
