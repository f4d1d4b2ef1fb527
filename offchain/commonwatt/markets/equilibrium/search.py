"""The search with every household in one process."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from commonwatt.markets.equilibrium.coordinator import Coordinator
from commonwatt.markets.equilibrium.game import GameRules, Link, Prosumer, Strategy
from commonwatt.markets.equilibrium.messages import Offer
from commonwatt.markets.equilibrium.player import Player


@dataclass(frozen=True)
class Search:
    strategies: list[Strategy] | None
    """None if it did not converge."""
    rounds: int


def search(
    rules: GameRules, prosumers: Sequence[Prosumer], links: Sequence[Link], max_rounds: int
) -> Search:
    agents = [Player(rules, prosumer, links) for prosumer in prosumers]
    coordinator = Coordinator(rules, [agent.member for agent in agents], max_rounds)
    call = coordinator.collect({agent.member: agent.introduce() for agent in agents})
    while call.verdict == "searching":
        inboxes: defaultdict[int, dict[int, Offer]] = defaultdict(dict)
        for agent in agents:
            for receiver, offer in agent.propose(call).items():
                inboxes[receiver][agent.member] = offer
        call = coordinator.collect({one.member: one.hear(inboxes[one.member]) for one in agents})
    strategies = [agent.strategy() for agent in agents] if call.verdict == "converged" else None
    return Search(strategies, coordinator.round - 1)
