"""The equilibrium search's messages, as they travel. One of the wrong shape counts as not sent."""

from collections.abc import Sequence

import numpy as np

from commonwatt.household.messages import Amount, Body, Size, Stream
from commonwatt.ledger.state.fields import Uint16
from commonwatt.markets.equilibrium.game import GameRules, Link
from commonwatt.markets.equilibrium.messages import Call, Offer, Report, Verdict


class Edge(Body):
    ends: tuple[Uint16, Uint16]
    limit_kwh: Size | None
    price: Amount | None


class Opening(Body):
    """The graph and the variant of a search."""

    wardrop: bool
    links: list[Edge]


class SearchCall(Body):
    aggregate_kwh: list[Amount]
    members: list[Uint16]
    cut: list[tuple[Uint16, Uint16]]
    stiffness: Size
    verdict: Verdict


class SearchOffer(Body):
    bought_kwh: list[Amount]
    bound_price: list[list[Size]]


class SearchReport(Body):
    grid_kwh: list[Amount]
    gap_kwh: Size
    unrest: Size
    unheard: list[Uint16]


OPENING = Stream("opening", Opening)
CALL = Stream("call", SearchCall)
OFFER = Stream("offer", SearchOffer, is_direct=True)
REPORT = Stream("report", SearchReport)


def opening_of(rules: GameRules, links: Sequence[Link]) -> Opening:
    def finite(limit: float) -> float | None:
        return limit if np.isfinite(limit) else None

    edges = [Edge(ends=one.ends, limit_kwh=finite(one.limit_kwh), price=one.price) for one in links]
    return Opening(wardrop=rules.wardrop, links=edges)


def links_in(opening: Opening) -> list[Link]:
    return [
        Link(edge.ends, np.inf if edge.limit_kwh is None else edge.limit_kwh, edge.price)
        for edge in opening.links
    ]


def call_body(call: Call) -> SearchCall:
    fields = call._asdict() | {"aggregate_kwh": call.aggregate_kwh.tolist()}
    del fields["round"]
    return SearchCall.model_validate(fields)


def call_in(body: SearchCall, round_: int, rules: GameRules) -> Call | None:
    if len(body.aggregate_kwh) != rules.slots:
        return None
    aggregate_kwh, members, cut = np.array(body.aggregate_kwh), tuple(body.members), tuple(body.cut)
    return Call(round_, aggregate_kwh, members, cut, body.stiffness, body.verdict)


def offer_body(offer: Offer) -> SearchOffer:
    return SearchOffer(bought_kwh=offer.bought_kwh.tolist(), bound_price=offer.bound_price.tolist())


def offers_in(
    bodies: dict[int, SearchOffer], round_: int, receiver: int, rules: GameRules
) -> list[Offer]:
    bounds = 2 * rules.is_bounded
    return [
        Offer(
            round_,
            sender,
            receiver,
            np.array(body.bought_kwh),
            np.reshape(body.bound_price, (bounds, rules.slots)),
        )
        for sender, body in bodies.items()
        if list(map(len, (body.bought_kwh, *body.bound_price))) == [rules.slots] * (1 + bounds)
    ]


def report_body(report: Report) -> SearchReport:
    return SearchReport(
        grid_kwh=report.grid_kwh.tolist(),
        gap_kwh=report.gap_kwh,
        unrest=report.unrest,
        unheard=list(report.unheard),
    )


def reports_in(bodies: dict[int, SearchReport], round_: int, rules: GameRules) -> list[Report]:
    return [
        Report(round_, sender, np.array(one.grid_kwh), one.gap_kwh, one.unrest, tuple(one.unheard))
        for sender, one in bodies.items()
        if len(one.grid_kwh) == rules.slots
    ]
