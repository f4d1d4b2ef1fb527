"""The auction kernel in numba: the results of scripts/cases/auction_rounds.py, with less work.

Neighbouring lots with one limit and one ask are a *run*, and are handled as one. Bids only fall
along the book, so the lots held in a run are always its first. Buyers stay ranked from one
allocation to the next, where few of them change places.
"""

import numpy as np
from numba import njit

from commonwatt.markets.auction.jobs import UNSOLD, Jobs, Outcomes
from commonwatt.markets.auction.rules import PACE_SHIFT, TOP_TICK
from commonwatt.model.units import Ints

# The columns of the tables of buyers and of runs. The kernel allocates nothing and takes plain
# tables, which keeps its first compilation short.
_LIMIT, _NEED, _PACE, _SHORT, _BID, _RAISES = range(6)
_CONCESSION, _ASK, _LOTS, _HELD = range(1, 5)

# The ranking holds keys that sort by falling bid, and then by the buyer's place in the low bits.
_PLACE_BITS = 32
_PLACE = 2**_PLACE_BITS - 1
_ONE = np.uint64(1)


def solve(jobs: Jobs) -> Outcomes:
    rules = jobs.rules
    buyers = np.zeros((len(jobs.buyer_limit), 6), np.int64)
    buyers[:, _LIMIT], buyers[:, _PACE] = jobs.buyer_limit, rules.pace(jobs.buyer_limit)
    buyers[:, _NEED] = buyers[:, _SHORT] = jobs.need_lots
    concession, aggressiveness = rules.concession(jobs.lot_limit), np.array(rules.aggressiveness)
    rounds_used, at_rest = np.empty((2, len(jobs)), np.int64)
    ask, holder = np.empty((2, len(jobs.lot_limit)), np.int64)
    runs = np.empty((2, jobs.lots.max(initial=0), 5), np.int64)
    # Numba compiles anew for arrays that are strided or read-only.
    lot_limit = np.array(jobs.lot_limit, np.int64)

    for job in range(len(jobs)):
        lots = slice(jobs.first_lot[job], jobs.first_lot[job + 1])
        rounds_used[job], at_rest[job] = _play(
            aggressiveness,
            rules.sequential,
            buyers[jobs.first_buyer[job] : jobs.first_buyer[job + 1]],
            np.arange(jobs.buyers[job], dtype=np.int64),
            lot_limit[lots],
            concession[lots],
            runs[0],
            runs[1],
            ask[lots],
            holder[lots],
        )
    return Outcomes(rounds_used, at_rest, buyers[:, _BID], ask, holder)


@njit(inline="always")
def _append(runs: Ints, count: int, limit: int, concession: int, ask: int, lots: int) -> int:
    """Add lots after the first `count` runs. Returns the new count."""
    if count and runs[count - 1, _LIMIT] == limit and runs[count - 1, _ASK] == ask:
        runs[count - 1, _LOTS] += lots
        return count
    runs[count, _LIMIT], runs[count, _CONCESSION] = limit, concession
    runs[count, _ASK], runs[count, _LOTS], runs[count, _HELD] = ask, lots, 0
    return count + 1


@njit(nogil=True)
def _lower(runs: Ints, count: int, lowered: Ints) -> tuple[int, bool]:
    """Write the runs to `lowered`, the unheld lots a step cheaper."""
    written, moved = 0, False
    for run in range(count):
        limit, concession, ask = runs[run, _LIMIT], runs[run, _CONCESSION], runs[run, _ASK]
        held, unheld = runs[run, _HELD], runs[run, _LOTS] - runs[run, _HELD]
        if held:
            written = _append(lowered, written, limit, concession, ask, held)
        if unheld:
            moved |= ask > limit
            ask = max(limit, ask - concession)
            written = _append(lowered, written, limit, concession, ask, unheld)
    return written, moved


@njit(nogil=True)
def _allocate(buyers: Ints, ranking: Ints, runs: Ints, count: int) -> None:
    for rank in range(len(ranking)):
        buyer = ranking[rank] & _PLACE
        buyers[buyer, _SHORT] = buyers[buyer, _NEED]
        key = (TOP_TICK - buyers[buyer, _BID]) << _PLACE_BITS | buyer
        # An insertion sort. An unsigned index spares numba its check for negative ones.
        at = np.uint64(rank)
        while at and ranking[at - _ONE] > key:
            ranking[at] = ranking[at - _ONE]
            at -= _ONE
        ranking[at] = key

    served = 0
    for run in range(count):
        unheld = runs[run, _LOTS]
        while unheld and served < len(ranking):
            buyer = ranking[served] & _PLACE
            if buyers[buyer, _BID] < runs[run, _ASK]:
                break
            taken = min(unheld, buyers[buyer, _SHORT])
            unheld -= taken
            buyers[buyer, _SHORT] -= taken
            if buyers[buyer, _SHORT] == 0:
                served += 1
        runs[run, _HELD] = runs[run, _LOTS] - unheld


@njit(nogil=True)
def _write_lots(
    buyers: Ints, ranking: Ints, runs: Ints, count: int, ask: Ints, holder: Ints
) -> None:
    lot, rank, wanted = 0, -1, 0
    for run in range(count):
        for place in range(runs[run, _LOTS]):
            ask[lot], holder[lot] = runs[run, _ASK], UNSOLD
            if place < runs[run, _HELD]:
                while wanted == 0:
                    rank += 1
                    wanted = buyers[ranking[rank] & _PLACE, _NEED]
                holder[lot] = ranking[rank] & _PLACE
                wanted -= 1
            lot += 1


@njit(cache=True, nogil=True)
def _play(
    aggressiveness: Ints,
    sequential: bool,
    buyers: Ints,
    ranking: Ints,
    lot_limit: Ints,
    concession: Ints,
    runs: Ints,
    spare_runs: Ints,
    ask: Ints,
    holder: Ints,
) -> tuple[int, bool]:
    """Run one auction. Returns the rounds used, and whether it came to rest."""
    count = 0
    for lot in range(len(lot_limit)):
        count = _append(runs, count, lot_limit[lot], concession[lot], TOP_TICK, 1)

    played, moved = 0, True
    while moved and played < len(aggressiveness):
        count, moved = _lower(runs, count, spare_runs)
        runs, spare_runs = spare_runs, runs
        if sequential:
            _allocate(buyers, ranking, runs, count)
        for buyer in range(len(buyers)):
            bid, limit = buyers[buyer, _BID], buyers[buyer, _LIMIT]
            if buyers[buyer, _SHORT] and bid < limit:
                moved = True
                buyers[buyer, _RAISES] += 1
                scaled = buyers[buyer, _RAISES] * aggressiveness[played] * buyers[buyer, _PACE]
                buyers[buyer, _BID] = min(limit, bid + max(1, scaled >> PACE_SHIFT))
                if sequential:
                    _allocate(buyers, ranking, runs, count)
        if not sequential:
            _allocate(buyers, ranking, runs, count)
        played += 1

    _write_lots(buyers, ranking, runs, count, ask, holder)
    return played, not moved
