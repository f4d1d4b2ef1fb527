"""One household's part in the equilibrium search. Its devices and its costs stay at home."""

import logging

from commonwatt.live.agent.home import Home
from commonwatt.live.runtime import search_wire as wire
from commonwatt.live.runtime.messages import CALL, OFFER, OPENING, REPORT
from commonwatt.live.runtime.peers import OPERATOR, Limit, Task, Turn
from commonwatt.markets.equilibrium.agent import Agent
from commonwatt.markets.equilibrium.game import GameRules, Link, Strategy, links_of
from commonwatt.markets.equilibrium.participant import Participant
from commonwatt.model.tariff import Tariff

# The operator waits three times as long as a household does for its neighbours.
_OPERATOR_PATIENCE = 4

_log = logging.getLogger(__name__)


def search(
    home: Home, period: int, tariff: Tariff, player: Participant, limit: Limit
) -> Task[tuple[Strategy, list[Link]] | None]:
    """Its strategy and its own links. None if the search failed, or went on without it."""
    peers, start = home.peers, home.view.schedule.start(period)
    opened = yield from peers.gather(OPENING, Turn(start), [OPERATOR], limit)
    if not opened:
        return None
    links, wardrop = wire.links_in(opened[OPERATOR]), opened[OPERATOR].wardrop
    terms = GameRules.of(tariff, home.view.terms.rule, home.grid_range_wh, wardrop=wardrop)
    agent = Agent(terms, player.prosumer(), links)
    peers.expect_everyone()
    report = agent.introduce()
    while True:
        peers.say(REPORT, Turn(start, report.round), wire.report_body(report))
        turn = Turn(start, report.round + 1)
        called = yield from peers.gather(CALL, turn, [OPERATOR], limit.times(_OPERATOR_PATIENCE))
        call = wire.call_in(called[OPERATOR], turn.round, terms) if called else None
        if call is None or call.verdict == "failed" or home.number not in call.members:
            _log.warning("period %d: no equilibrium includes us, so we use the pool", period)
            return None
        if call.verdict == "converged":
            _log.info("period %d: an equilibrium was found in %d rounds", period, report.round)
            return agent.strategy(), links_of(home.number, links)
        for offer in agent.propose(call):
            peers.say(OFFER, turn, wire.offer_body(offer), offer.receiver)
        offers = yield from peers.gather(OFFER, turn, agent.neighbours, limit)
        report = agent.hear(wire.offers_in(offers, turn.round, home.number, terms))
