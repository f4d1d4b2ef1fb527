"""The search with each household, and the coordinator, in a process of its own."""

import logging
from collections.abc import Sequence
from dataclasses import replace

from commonwatt.household.messages import OPERATOR, Messenger, Turn
from commonwatt.household.plan import Period
from commonwatt.markets.equilibrium import wire
from commonwatt.markets.equilibrium.agent import Agent
from commonwatt.markets.equilibrium.coordinator import Coordinator
from commonwatt.markets.equilibrium.game import GameRules, Link, Prosumer, Strategy
from commonwatt.markets.equilibrium.wire import CALL, OFFER, OPENING, REPORT

# A household that waits out a silent neighbour must not be taken for silent itself, so the
# coordinator waits longer than households do for each other, and they wait longer still for it.
_COORDINATOR_PATIENCE, _PATIENCE_WITH_COORDINATOR = 3, 4

_log = logging.getLogger(__name__)


async def take_part(
    messenger: Messenger, period: Period, rules: GameRules, prosumer: Prosumer
) -> tuple[list[Strategy], list[Link]] | None:
    """Its strategy, and the graph. None if the search failed, or went on without it."""
    start, deadline, member = period.timeline.start, period.deadline, prosumer.member
    opened = await messenger.gather(OPENING, Turn(start), [OPERATOR], deadline)
    if not opened:
        return None
    links, rules = wire.links_in(opened[OPERATOR]), replace(rules, wardrop=opened[OPERATOR].wardrop)
    agent = Agent(rules, prosumer, links)
    messenger.expect_everyone()
    report = agent.introduce()
    while True:
        messenger.say(REPORT, Turn(start, report.round), wire.report_body(report))
        turn = Turn(start, report.round + 1)
        called = await messenger.gather(
            CALL, turn, [OPERATOR], deadline, _PATIENCE_WITH_COORDINATOR
        )
        call = wire.call_in(called[OPERATOR], turn.round, rules) if called else None
        if call is None or call.verdict == "failed" or member not in call.members:
            _log.warning("period %d: no equilibrium includes us, so we use the pool", period.index)
            return None
        if call.verdict == "converged":
            _log.info(
                "period %d: an equilibrium was found in %d rounds", period.index, report.round
            )
            return [agent.strategy()], links
        for offer in agent.propose(call):
            messenger.say(OFFER, turn, wire.offer_body(offer), offer.receiver)
        offers = await messenger.gather(OFFER, turn, agent.neighbours, deadline)
        report = agent.hear(wire.offers_in(offers, turn.round, member, rules))


async def coordinate(
    messenger: Messenger,
    start: int,
    rules: GameRules,
    coordinator: Coordinator,
    links: Sequence[Link],
    deadline: int,
) -> None:
    call, members = coordinator.call, len(coordinator.call.members)
    messenger.expect_everyone()
    # Retained, for the households that see the block a moment later, or have just started.
    messenger.say(OPENING, Turn(start), wire.opening_of(rules, links), retain=True)
    while call.verdict == "searching":
        turn = Turn(start, call.round)
        bodies = await messenger.gather(REPORT, turn, call.members, deadline, _COORDINATOR_PATIENCE)
        call = coordinator.collect(wire.reports_in(bodies, call.round, rules))
        messenger.say(CALL, Turn(start, call.round), wire.call_body(call))
    _log.log(
        logging.INFO if call.verdict == "converged" else logging.WARNING,
        "the search %s after %d rounds, with %d of %d members",
        *(call.verdict, call.round - 1, len(call.members), members),
    )
