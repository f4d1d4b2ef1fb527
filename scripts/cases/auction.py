"""Seeded markets and kernel jobs, and the optimum, for the auction's tests and benchmarks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from commonwatt.inputs.settings.market import AuctionSettings
from commonwatt.markets.auction.clearing import AuctionResult, clear_period
from commonwatt.markets.auction.jobs import Jobs
from commonwatt.markets.auction.rules import CURVES, MAX_ROUNDS, TOP_TICK, Rules
from commonwatt.model.tariff import Tariff
from commonwatt.model.timeline import Timeline
from commonwatt.model.trading import Orders, Trades
from commonwatt.model.units import Floats, Ints
from commonwatt_fpga.registers import MAX_BUYERS, MAX_LOTS, SMALL_RUNS

IMPORT_MICRO, EXPORT_MICRO = 162_000, 50_000


@dataclass(frozen=True)
class Markets:
    """One market in each slot."""

    timeline: Timeline
    tariff: Tariff
    orders: Orders
    salts: Sequence[bytes | None]

    @classmethod
    def of(cls, orders: Orders, rng: np.random.Generator) -> "Markets":
        members, slots = orders.wh.shape
        tariff = Tariff.flat(slots, IMPORT_MICRO, EXPORT_MICRO)
        return cls(Timeline(0, 900, slots), tariff, orders, [rng.bytes(32) for _ in range(members)])

    def clear(self, settings: AuctionSettings) -> AuctionResult:
        return clear_period(settings, self.timeline, self.tariff, self.orders, self.salts)


def random_markets(seed: int, members: int = 100, slots: int = 100) -> Markets:
    """From a fifth to four fifths sell. Sizes are up to 2 kWh, and limits anywhere in the band."""
    rng, shape = np.random.default_rng(seed), (members, slots)
    side = np.where(rng.random(shape) < rng.uniform(0.2, 0.8, slots), -1, 1)
    limit_micro = rng.integers(EXPORT_MICRO, IMPORT_MICRO + 1, shape)
    return Markets.of(Orders(side * rng.integers(1, 2001, shape), limit_micro), rng)


def equal_bidders(seed: int, bidders: int, slots: int) -> Markets:
    """Member 0 offers enough for one of the others, whose orders are all alike."""
    wh = np.full((1 + bidders, slots), 500)
    limit_micro = np.full_like(wh, 120_000)
    wh[0], limit_micro[0] = -500, 60_000
    return Markets.of(Orders(wh, limit_micro), np.random.default_rng(seed))


def welfare_share(orders: Orders, trades: Trades, lots: int | None) -> Floats:
    """Each slot's welfare over the uniform-price optimum's, in whole lots, or in Wh for None."""
    limit, slots = orders.limit_micro, orders.wh.shape[1]
    gain = limit[trades.buyer, trades.slot] - limit[trades.seller, trades.slot]
    best = [_optimum(orders.wh[:, slot], limit[:, slot], lots) for slot in range(slots)]
    reached = np.bincount(trades.slot, trades.wh * gain, slots)
    return np.asarray(
        np.divide(reached, best, np.ones(slots), where=np.array(best) > 0), np.float64
    )


def _optimum(wh: Ints, limit_micro: Ints, lots: int | None) -> int:
    """The area between the demand and supply curves, up to where they cross."""
    unit_wh = -(wh.min() // lots) if lots else 1
    demand = np.sort(np.repeat(limit_micro, np.maximum(wh, 0) // unit_wh))[::-1]
    supply = np.sort(np.repeat(limit_micro, np.maximum(-wh, 0) // unit_wh))
    units = min(len(demand), len(supply))
    return int(np.maximum(demand[:units] - supply[:units], 0).sum() * unit_wh)


def awkward_job(seed: int) -> Jobs:
    """A simultaneous job that fits a core: often empty, full, tied or at the ends of a range."""
    rng = np.random.default_rng(seed)
    rounds = rng.choice([1, 2, 3, 80, 80, MAX_ROUNDS, *rng.integers(4, MAX_ROUNDS, 3)])
    buyers = rng.choice([0, 1, 2, MAX_BUYERS, MAX_BUYERS, *rng.integers(3, MAX_BUYERS, 7)])
    lots = rng.choice(
        [0, 1, 50, MAX_LOTS, MAX_LOTS, *rng.integers(2, [20, 100, 300, 1000, MAX_LOTS])]
    )
    if seed % 20 == 0:
        buyers, lots = MAX_BUYERS, MAX_LOTS
    need_lots = rng.integers(1, rng.choice([2, 5, 2 + 3 * lots // max(buyers, 1)]), buyers)
    need_lots[rng.random(buyers) < 0.005] = rng.choice([max(lots, 1), lots + 1, 2**12, 2**23 - 1])
    lot_limit = np.repeat(_limits(rng, lots), rng.choice([1, 7, 50]))[:lots]
    if rng.random() < 0.8:
        lot_limit.sort()
    rules = Rules(int(rounds), str(rng.choice(list(CURVES))))
    return Jobs.single(rules, _limits(rng, buyers), need_lots, lot_limit)


def _limits(rng: np.random.Generator, count: int) -> Ints:
    anything, extremes = np.arange(TOP_TICK + 1), np.array([0, 1, TOP_TICK - 1, TOP_TICK])
    ties = rng.integers(0, TOP_TICK, rng.integers(1, 4))
    pools = (anything, anything, anything, extremes, ties, anything[:40], anything[-40:])
    return rng.choice(pools[rng.integers(len(pools))], count)


def splitting_job(seed: int) -> Jobs:
    """A simultaneous job with as many runs of lots as can be had.

    In a third of them every lot has a limit of its own. In the others, limits fall along the book
    and many buyers need little, so that each of them can split a run in every round. Half of those
    start just within a small core, and outgrow it on the way.
    """
    rng = np.random.default_rng(seed)
    if seed % 3 == 0:
        lots = rng.choice([SMALL_RUNS, SMALL_RUNS + 1, MAX_LOTS])
        lot_limit = rng.choice(TOP_TICK // rng.choice([1, 4, 16]), lots, replace=False)
    else:
        runs = rng.integers(1, 200) if seed % 3 == 1 else SMALL_RUNS - rng.integers(20)
        falling = np.sort(rng.choice(4000, runs, replace=False))[::-1]
        lot_limit = np.repeat(falling, rng.integers(2, MAX_LOTS // runs + 1))
    need_lots = rng.integers(1, rng.choice([2, 6, 6, 60]), MAX_BUYERS)
    buyer_limit = rng.integers(rng.choice([0, 40_000]), TOP_TICK + 1, MAX_BUYERS)
    rules = Rules(int(rng.choice([20, 80, MAX_ROUNDS])), str(rng.choice(list(CURVES))))
    return Jobs.single(rules, buyer_limit, need_lots, lot_limit)


def tireless_job(buyers: int, lots: int, rounds: int) -> Jobs:
    """Rivals need one lot more than there is, so they never rest. Each lot is a run of its own."""
    rivals = min(buyers, lots + 1)
    buyer_limit = np.where(np.arange(buyers) < rivals, TOP_TICK, 0)
    need_lots = np.maximum(np.bincount(np.arange(lots + 1) % rivals, minlength=buyers), 1)
    return Jobs.single(Rules(rounds), buyer_limit, need_lots, np.arange(lots) % 2)


def batch(parts: Sequence[Jobs], rules: Rules) -> Jobs:
    columns = ((j.buyers, j.lots, j.buyer_limit, j.need_lots, j.lot_limit) for j in parts)
    return Jobs(rules, *map(np.concatenate, zip(*columns, strict=True)))
