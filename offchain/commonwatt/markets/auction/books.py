"""From a period's orders to one job for each slot in which something can be traded."""

from collections.abc import Sequence
from dataclasses import dataclass
from hashlib import sha256

import numpy as np
from numpy.typing import NDArray

from commonwatt.markets.auction.jobs import Jobs
from commonwatt.markets.auction.rules import TOP_TICK, Rules
from commonwatt.model.tariff import Tariff
from commonwatt.model.trading import Orders
from commonwatt.model.units import Ints

Draws = NDArray[np.uint64]


@dataclass(frozen=True)
class Books:
    """The jobs, and what the host keeps to itself: whose they are."""

    jobs: Jobs
    slot: Ints
    """For each job."""
    lot_wh: Ints
    """For each job."""
    buyer: Ints
    """The member behind each of the jobs' buyers."""
    seller: Ints
    """The member behind each of the jobs' lots."""


def draw_lots(starts: Ints, salts: Sequence[bytes], members: int) -> Draws:
    """[slot, member]: the numbers that break ties. In one slot no two are equal."""
    revealed = sha256(b"".join(salts)).digest()
    digests = (sha256(int(at).to_bytes(8, "big", signed=True) + revealed).digest() for at in starts)
    seeds = np.array([int.from_bytes(digest[:8], "big") for digest in digests], np.uint64)
    # Member m draws output m + 1 of SplitMix64.
    draws = seeds[:, None] + np.arange(1, members + 1, dtype=np.uint64) * 0x9E3779B97F4A7C15
    draws = (draws ^ draws >> 30) * 0xBF58476D1CE4E5B9
    draws = (draws ^ draws >> 27) * 0x94D049BB133111EB
    return np.asarray(draws ^ draws >> 31, np.uint64)


def make_books(rules: Rules, most_lots: int, tariff: Tariff, orders: Orders, draws: Draws) -> Books:
    """`most_lots` is the number of lots into which each slot's largest offer is cut."""
    wh, limit_micro = orders.wh.T, orders.limit_micro.T
    floor, ceiling = tariff.floor_micro[:, None], tariff.ceiling_micro[:, None]
    is_open = tariff.is_open[:, None]
    need_wh = np.maximum(wh, 0) * (is_open & (limit_micro >= floor))
    offer_wh = np.maximum(-wh, 0) * (is_open & (limit_micro <= ceiling))
    lot_wh = np.maximum(-(-offer_wh.max(axis=1, initial=0) // most_lots), 1)
    need_lots, offer_lots = need_wh // lot_wh[:, None], offer_wh // lot_wh[:, None]
    slot = np.flatnonzero(need_lots.any(axis=1) & offer_lots.any(axis=1))
    need_lots, offer_lots = need_lots[slot], offer_lots[slot]
    buyer_limit, seller_limit = _ticks(limit_micro[slot], floor[slot], ceiling[slot])

    shuffled = np.argsort(draws[slot], axis=1)
    buyer_job, buyer = _those_with_lots(shuffled, need_lots)
    seller_job, seller = _those_with_lots(np.lexsort((draws[slot], seller_limit)), offer_lots)
    lots = offer_lots[seller_job, seller]
    jobs = Jobs(
        rules,
        buyers=np.count_nonzero(need_lots, axis=1),
        lots=offer_lots.sum(axis=1),
        buyer_limit=buyer_limit[buyer_job, buyer],
        need_lots=need_lots[buyer_job, buyer],
        lot_limit=np.repeat(seller_limit[seller_job, seller], lots),
    )
    return Books(jobs, slot, lot_wh[slot], buyer, np.repeat(seller, lots))


def _ticks(limit_micro: Ints, floor: Ints, ceiling: Ints) -> tuple[Ints, Ints]:
    """Each limit as a buyer's, rounded down, and as a seller's, rounded up."""
    width = ceiling - floor
    above_floor = (np.clip(limit_micro, floor, ceiling) - floor) * TOP_TICK
    divisor = np.maximum(width, 1)
    # In a band of one price every tick is that price, so both sides accept them all.
    return np.where(width, above_floor // divisor, TOP_TICK), -(-above_floor // divisor)


def _those_with_lots(members_in_order: Ints, lots: Ints) -> tuple[Ints, Ints]:
    job, place = np.nonzero(np.take_along_axis(lots, members_in_order, axis=1))
    return job, members_in_order[job, place]
