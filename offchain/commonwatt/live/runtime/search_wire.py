"""The equilibrium search's messages, as they travel. One of the wrong shape counts as not sent."""

from collections.abc import Sequence

import numpy as np

from commonwatt.live.runtime.messages import Edge, Opening, SearchCall, SearchOffer, SearchReport
from commonwatt.markets.equilibrium.game import GameRules, Link
from commonwatt.markets.equilibrium.messages import Call, Offer, Report


def opening_of(terms: GameRules, links: Sequence[Link]) -> Opening:
    def finite(limit: float) -> float | None:
        return limit if np.isfinite(limit) else None

    edges = [Edge(ends=one.ends, limit_kwh=finite(one.limit_kwh), price=one.price) for one in links]
    return Opening(wardrop=terms.wardrop, links=edges)


def links_in(opening: Opening) -> list[Link]:
    return [
        Link(edge.ends, np.inf if edge.limit_kwh is None else edge.limit_kwh, edge.price)
        for edge in opening.links
    ]


def call_body(call: Call) -> SearchCall:
    fields = call._asdict() | {"aggregate_kwh": call.aggregate_kwh.tolist()}
    del fields["round"]
    return SearchCall.model_validate(fields)


def call_in(body: SearchCall, round_: int, terms: GameRules) -> Call | None:
    if len(body.aggregate_kwh) != terms.slots:
        return None
    aggregate_kwh, members, cut = np.array(body.aggregate_kwh), tuple(body.members), tuple(body.cut)
    return Call(round_, aggregate_kwh, members, cut, body.stiffness, body.verdict)


def offer_body(offer: Offer) -> SearchOffer:
    return SearchOffer(bought_kwh=offer.bought_kwh.tolist(), bound_price=offer.bound_price.tolist())


def offers_in(
    bodies: dict[int, SearchOffer], round_: int, receiver: int, terms: GameRules
) -> list[Offer]:
    bounds = 2 * terms.is_bounded
    return [
        Offer(
            round_,
            sender,
            receiver,
            np.array(body.bought_kwh),
            np.reshape(body.bound_price, (bounds, terms.slots)),
        )
        for sender, body in bodies.items()
        if list(map(len, (body.bought_kwh, *body.bound_price))) == [terms.slots] * (1 + bounds)
    ]


def report_body(report: Report) -> SearchReport:
    return SearchReport(
        grid_kwh=report.grid_kwh.tolist(),
        gap_kwh=report.gap_kwh,
        unrest=report.unrest,
        unheard=list(report.unheard),
    )


def reports_in(bodies: dict[int, SearchReport], round_: int, terms: GameRules) -> list[Report]:
    return [
        Report(round_, sender, np.array(one.grid_kwh), one.gap_kwh, one.unrest, tuple(one.unheard))
        for sender, one in bodies.items()
        if len(one.grid_kwh) == terms.slots
    ]
