"""How far from an equilibrium each auction stopped."""

import numpy as np

from commonwatt.markets.auction.jobs import UNSOLD, Jobs, Outcomes
from commonwatt.markets.auction.rules import TOP_TICK
from commonwatt.model.units import Bools, Ints

_OUT_OF_REACH = 2 * TOP_TICK


def epsilon_ticks(jobs: Jobs, outcomes: Outcomes) -> Ints:
    """For each job, the most that anyone stands to gain on a lot by changing its last offer.

    Every job must have a buyer and a lot.
    """
    bid, ask, unsold = outcomes.bid, outcomes.ask, outcomes.holder == UNSOLD
    holder = (outcomes.holder + np.repeat(jobs.first_buyer[:-1], jobs.lots))[~unsold]
    won = np.bincount(holder, minlength=len(bid))
    short = won < jobs.need_lots
    buyers, lots = jobs.first_buyer[:-1], jobs.first_lot[:-1]
    best_unmet_bid = _highest(bid, short, buyers)

    # A served buyer had only to match the best unmet bid, and the cheapest ask.
    enough = np.maximum(best_unmet_bid, np.minimum.reduceat(ask, lots))
    overpaid = _highest(bid, ~short, buyers) - enough

    # A buyer left short could take an unsold lot, or outbid a winner. At most one winner is short.
    unsold_ask = _lowest(ask, unsold, lots)
    to_win = np.minimum(unsold_ask, _lowest(bid, won > 0, buyers))
    to_win_more = np.minimum(unsold_ask, _lowest(bid, ~short, buyers))
    missed = np.maximum(
        _highest(jobs.buyer_limit, won == 0, buyers) - to_win,
        _highest(jobs.buyer_limit, short & (won > 0), buyers) - to_win_more,
    )

    # The seller of an unsold lot could come down to the best unmet bid.
    held_out = best_unmet_bid - _lowest(jobs.lot_limit, unsold, lots)
    return np.asarray(np.max([overpaid, missed, held_out], axis=0, initial=0), np.int64)


def _highest(ticks: Ints, among: Bools, firsts: Ints) -> Ints:
    return np.maximum.reduceat(np.where(among, ticks, -_OUT_OF_REACH), firsts)


def _lowest(ticks: Ints, among: Bools, firsts: Ints) -> Ints:
    return np.minimum.reduceat(np.where(among, ticks, _OUT_OF_REACH), firsts)
