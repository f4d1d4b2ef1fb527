"""What a worker's answer must pass before it is used.

An outcome can keep to every order and still not be the auction's: only playing the rounds tells.
Replaying them all is therefore the default. Replaying a sample leaves the client less work, and
lets some wrong prices through.
"""

from dataclasses import dataclass

import numpy as np
from numba import njit

from commonwatt.markets.auction import kernel
from commonwatt.markets.auction.jobs import UNSOLD, Jobs, Outcomes
from commonwatt.markets.auction.rules import TOP_TICK
from commonwatt.model.units import Bools, Ints
from commonwatt.workers.protocol import ProtocolError


class WrongAnswerError(ProtocolError):
    """The answer is well formed, and is not the auction's outcome."""


@dataclass(frozen=True)
class Checker:
    replay_share: float
    """The chance of each auction to be replayed."""
    rng: np.random.Generator
    """Workers must not be able to foresee it, so it is never seeded from a run's seed."""

    def check(self, jobs: Jobs, answer: Outcomes) -> None:
        if self.replay_share < 1:
            if not keeps_to_orders(jobs, answer):
                raise WrongAnswerError("its answer breaks the orders or the auction's rules")
            sampled = self.rng.random(len(jobs)) < self.replay_share
            if not sampled.any():
                return
            jobs, answer = _only(sampled, jobs, answer)
        if answer != kernel.solve(jobs):
            raise WrongAnswerError("it answered wrongly")


def keeps_to_orders(jobs: Jobs, answer: Outcomes) -> bool:
    """All that can be told without playing the rounds.

    Bids and asks are within their limits, and the lots are allocated as those bids and asks
    require. An auction either used all its rounds, or ended with nobody left who would move.
    """
    used, at_rest, rounds = answer.rounds_used, answer.at_rest, jobs.rules.rounds
    ended = (at_rest == 1) & (used >= 1) & (used <= rounds) | (at_rest == 0) & (used == rounds)
    if not ended.all() or np.any(answer.bid > jobs.buyer_limit):
        return False
    job = np.repeat(np.arange(len(jobs)), jobs.buyers)
    # By job, by falling bid, and by place. Sorting such keys is much faster than a stable argsort.
    ranking = np.sort((job << 16 | TOP_TICK - answer.bid) << 32 | np.arange(len(job))) & 0xFFFFFFFF
    orders = jobs.first_buyer, jobs.first_lot, jobs.buyer_limit, jobs.need_lots, jobs.lot_limit
    return _is_allocated(*orders, at_rest, answer.bid, answer.ask, answer.holder, ranking)


@njit(cache=True, nogil=True)
def _is_allocated(
    first_buyer: Ints,
    first_lot: Ints,
    buyer_limit: Ints,
    need_lots: Ints,
    lot_limit: Ints,
    at_rest: Ints,
    bid: Ints,
    ask: Ints,
    holder: Ints,
    ranking: Ints,
) -> bool:
    """`ranking` lists each job's buyers, best bid first."""
    for job in range(len(at_rest)):
        rank, stop = first_buyer[job], first_buyer[job + 1]
        best, best_bid, lacking = UNSOLD, -1, 0
        # An unsigned index spares numba its check for negative ones.
        for lot in range(np.uint64(first_lot[job]), np.uint64(first_lot[job + 1])):
            if lacking == 0 and rank < stop:
                buyer = ranking[rank]
                best, best_bid, lacking = buyer - first_buyer[job], bid[buyer], need_lots[buyer]
            held = lacking > 0 and best_bid >= ask[lot]
            if holder[lot] != (best if held else UNSOLD) or ask[lot] < lot_limit[lot]:
                return False
            if held:
                lacking -= 1
                rank += lacking == 0
            elif at_rest[job] and ask[lot] != lot_limit[lot]:
                return False
        for short in range(rank, stop):
            if at_rest[job] and bid[ranking[short]] != buyer_limit[ranking[short]]:
                return False
    return True


def _only(chosen: Bools, jobs: Jobs, answer: Outcomes) -> tuple[Jobs, Outcomes]:
    buyers, lots = np.repeat(chosen, jobs.buyers), np.repeat(chosen, jobs.lots)
    sizes = jobs.buyers[chosen], jobs.lots[chosen]
    orders = jobs.buyer_limit[buyers], jobs.need_lots[buyers], jobs.lot_limit[lots]
    endings = answer.rounds_used[chosen], answer.at_rest[chosen]
    offers = answer.bid[buyers], answer.ask[lots], answer.holder[lots]
    return Jobs(jobs.rules, *sizes, *orders), Outcomes(*endings, *offers)
