"""The search with each household, and the coordinator, in a process of its own."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from math import inf

from commonwatt.household.messages import OPERATOR, Amount, Body, Messenger, Size, Stream, Turn
from commonwatt.household.plan import Period
from commonwatt.ledger.state.fields import Uint16
from commonwatt.markets.equilibrium.coordinator import Coordinator
from commonwatt.markets.equilibrium.game import GameRules, Link, Prosumer, Strategy
from commonwatt.markets.equilibrium.messages import Call, Offer, Report
from commonwatt.markets.equilibrium.player import Player

# A household that waits out a silent neighbour must not be taken for silent itself, so the
# coordinator waits longer than households do for each other, and they wait longer still for it.
_COORDINATOR_PATIENCE, _PATIENCE_WITH_COORDINATOR = 3, 4

_log = logging.getLogger(__name__)


class _Edge(Body):
    ends: tuple[Uint16, Uint16]
    limit_kwh: Size | None
    price: Amount | None


class _Opening(Body):
    """The graph and the variant of a search."""

    wardrop: bool
    links: list[_Edge]


OPENING, CALL = Stream("opening", _Opening), Stream("call", Call)
OFFER, REPORT = Stream("offer", Offer, is_direct=True), Stream("report", Report)


async def take_part(
    messenger: Messenger, period: Period, rules: GameRules, prosumer: Prosumer
) -> tuple[list[Strategy], list[Link]] | None:
    """Its strategy, and the graph. None if the search failed, or went on without it."""
    start, deadline, member = period.timeline.start, period.deadline, prosumer.member
    opened = await messenger.gather(OPENING, Turn(start), [OPERATOR], deadline)
    if not opened:
        return None
    edges, rules = opened[OPERATOR].links, replace(rules, wardrop=opened[OPERATOR].wardrop)
    links = [
        Link(one.ends, inf if one.limit_kwh is None else one.limit_kwh, one.price) for one in edges
    ]
    agent, turn = Player(rules, prosumer, links), Turn(start)
    messenger.expect_everyone()
    report = agent.introduce()
    while True:
        messenger.say(REPORT, turn, report)
        turn = Turn(start, turn.round + 1)
        called = await messenger.gather(
            CALL, turn, [OPERATOR], deadline, _PATIENCE_WITH_COORDINATOR
        )
        call = next((one for one in called.values() if len(one.aggregate_kwh) == rules.slots), None)
        if call is None or call.verdict == "failed" or member not in call.members:
            _log.warning("period %d: no equilibrium includes us, so we use the pool", period.index)
            return None
        if call.verdict == "converged":
            _log.info(
                "period %d: an equilibrium was found in %d rounds", period.index, turn.round - 1
            )
            return [agent.strategy()], links
        for receiver, offer in agent.propose(call).items():
            messenger.say(OFFER, turn, offer, receiver)
        report = agent.hear(await messenger.gather(OFFER, turn, agent.neighbours, deadline))


async def coordinate(
    messenger: Messenger,
    start: int,
    wardrop: bool,
    coordinator: Coordinator,
    links: Sequence[Link],
    deadline: int,
) -> None:
    edges = [
        _Edge(
            ends=one.ends,
            limit_kwh=None if one.limit_kwh == inf else one.limit_kwh,
            price=one.price,
        )
        for one in links
    ]
    call, members = coordinator.call, len(coordinator.call.members)
    messenger.expect_everyone()
    # Retained, for the households that see the block a moment later, or have just started.
    messenger.say(OPENING, Turn(start), _Opening(wardrop=wardrop, links=edges), retain=True)
    while call.verdict == "searching":
        turn = Turn(start, coordinator.round)
        reports = await messenger.gather(
            REPORT, turn, call.members, deadline, _COORDINATOR_PATIENCE
        )
        call = coordinator.collect(reports)
        messenger.say(CALL, Turn(start, coordinator.round), call)
    _log.log(
        logging.INFO if call.verdict == "converged" else logging.WARNING,
        "the search %s after %d rounds, with %d of %d members",
        *(call.verdict, coordinator.round - 1, len(call.members), members),
    )
