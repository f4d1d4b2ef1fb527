"""How far from an equilibrium each auction stopped.

ε bounds what anyone could gain, for each lot, by changing its last offer while the others keep
theirs. It leaves out a change that gives up lots to get a better price for the rest.
"""

import numpy as np

from commonwatt.markets.auction.jobs import UNSOLD, Jobs, Outcomes
from commonwatt.markets.auction.rules import TOP_TICK
from commonwatt.model.units import Bools, Ints

_OUT_OF_REACH = 2 * TOP_TICK


def epsilon_ticks(jobs: Jobs, outcomes: Outcomes) -> Ints:
    """One value for each job. Every job must have a buyer and a lot."""
    buyers, lots = jobs.first_buyer[:-1], jobs.first_lot[:-1]
    bid, limit, unsold = outcomes.bid, jobs.buyer_limit, outcomes.holder == UNSOLD
    holder = outcomes.holder + np.repeat(buyers, jobs.lots)
    won = np.bincount(holder[~unsold], minlength=len(bid))
    served, beaten = won == jobs.need_lots, won == 0
    marginal = ~served & ~beaten  # At most one buyer in a job holds a part of its need.

    best_short_bid = _highest(bid, ~served, buyers)
    cheapest_ask = np.minimum.reduceat(outcomes.ask, lots)
    unsold_ask = _lowest(outcomes.ask, unsold, lots)
    bid_at_lot = np.where(unsold, np.repeat(best_short_bid, jobs.lots), bid[holder])
    gains = (
        # A winner had only to match the best rival left short, and the cheapest ask.
        _highest(bid, served, buyers) - np.maximum(best_short_bid, cheapest_ask),
        _highest(bid, marginal, buyers) - np.maximum(_highest(bid, beaten, buyers), cheapest_ask),
        # A buyer left short could outbid a winner, or meet the ask of an unsold lot.
        _highest(limit, beaten, buyers) - np.minimum(_lowest(bid, ~beaten, buyers), unsold_ask),
        _highest(limit, marginal, buyers) - np.minimum(_lowest(bid, served, buyers), unsold_ask),
        # The seller of an unsold lot could come down to the bid that passed it by.
        _highest(_highest_onwards(jobs, bid_at_lot) - jobs.lot_limit, unsold, lots),
    )
    return np.asarray(np.max(gains, axis=0, initial=0), np.int64)


def _highest_onwards(jobs: Jobs, ticks: Ints) -> Ints:
    """For each lot, the highest value from there to the end of its job."""
    # Each job is lifted above all later ones, so that one running maximum serves the batch.
    lift = np.repeat(np.arange(len(jobs), 0, -1) * 2 * _OUT_OF_REACH, jobs.lots)
    return np.maximum.accumulate((ticks + lift)[::-1])[::-1] - lift


def _highest(ticks: Ints, among: Bools, firsts: Ints) -> Ints:
    return np.maximum.reduceat(np.where(among, ticks, -_OUT_OF_REACH), firsts)


def _lowest(ticks: Ints, among: Bools, firsts: Ints) -> Ints:
    return np.minimum.reduceat(np.where(among, ticks, _OUT_OF_REACH), firsts)
