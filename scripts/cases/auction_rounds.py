"""The auction kernel, written to be read. The numba kernel and the FPGA core must agree with it."""

from dataclasses import dataclass

import numpy as np

from commonwatt.markets.auction.jobs import UNSOLD, Jobs, Outcomes
from commonwatt.markets.auction.rules import PACE_SHIFT, TOP_TICK


@dataclass
class Buyer:
    limit: int
    need: int
    pace: int
    short: int
    """The lots that it still lacks."""
    bid: int = 0
    raises: int = 0


@dataclass
class Lot:
    limit: int
    concession: int
    ask: int = TOP_TICK
    holder: int = UNSOLD


def solve(jobs: Jobs) -> Outcomes:
    return Outcomes.join([_solve_one(job) for job in jobs])


def _solve_one(job: Jobs) -> Outcomes:
    rules = job.rules
    paces, concessions = rules.pace(job.buyer_limit), rules.concession(job.lot_limit)
    buyers = [
        Buyer(int(limit), int(need), int(pace), short=int(need))
        for limit, need, pace in zip(job.buyer_limit, job.need_lots, paces, strict=True)
    ]
    lots = [
        Lot(int(limit), int(concession))
        for limit, concession in zip(job.lot_limit, concessions, strict=True)
    ]
    play = _sequential_round if rules.sequential else _simultaneous_round
    rounds_used, moved = 0, True
    while moved and rounds_used < rules.rounds:
        moved = play(buyers, lots, rules.aggressiveness[rounds_used])
        rounds_used += 1
    columns = (
        [rounds_used],
        [not moved],
        [buyer.bid for buyer in buyers],
        [lot.ask for lot in lots],
        [lot.holder for lot in lots],
    )
    return Outcomes(*(np.array(column, np.int64) for column in columns))


def _simultaneous_round(buyers: list[Buyer], lots: list[Lot], aggressiveness: int) -> bool:
    """Everyone answers the last round's allocation. Returns whether anyone moved."""
    moves = [_lower(lot) for lot in lots] + [_raise(buyer, aggressiveness) for buyer in buyers]
    _allocate(buyers, lots)
    return any(moves)


def _sequential_round(buyers: list[Buyer], lots: list[Lot], aggressiveness: int) -> bool:
    """The sellers move, then each buyer in turn, having seen every move before its own."""
    moves = [_lower(lot) for lot in lots]
    _allocate(buyers, lots)
    for buyer in buyers:
        moves.append(_raise(buyer, aggressiveness))
        if moves[-1]:
            _allocate(buyers, lots)
    return any(moves)


def _lower(lot: Lot) -> bool:
    if lot.holder != UNSOLD or lot.ask == lot.limit:
        return False
    lot.ask = max(lot.limit, lot.ask - lot.concession)
    return True


def _raise(buyer: Buyer, aggressiveness: int) -> bool:
    if buyer.short == 0 or buyer.bid == buyer.limit:
        return False
    buyer.raises += 1
    increment = buyer.raises * aggressiveness * buyer.pace >> PACE_SHIFT
    buyer.bid = min(buyer.limit, buyer.bid + max(1, increment))
    return True


def _allocate(buyers: list[Buyer], lots: list[Lot]) -> None:
    """From scratch: each lot goes to the highest bidder still short, if that bid meets its ask."""
    for buyer in buyers:
        buyer.short = buyer.need
    # The sort is stable, so the earlier of two equal bidders comes first.
    queue = sorted(range(len(buyers)), key=lambda place: -buyers[place].bid)
    for lot in lots:
        lot.holder = UNSOLD
        if queue and buyers[queue[0]].bid >= lot.ask:
            lot.holder = queue[0]
            buyers[lot.holder].short -= 1
            if buyers[lot.holder].short == 0:
                queue.pop(0)
