"""ε against a search through every change of one last offer."""

import numpy as np

from commonwatt.inputs.settings.market import AuctionSettings
from commonwatt.markets.auction import kernel
from commonwatt.markets.auction.epsilon import epsilon_ticks
from commonwatt.markets.auction.jobs import UNSOLD, Jobs
from commonwatt.markets.auction.rules import TOP_TICK, Rules
from scripts.cases.auction import batch, random_markets


def small_job(seed):
    rng = np.random.default_rng(seed)
    buyers, lots = rng.integers(1, 7), rng.integers(1, 12)
    limits = rng.integers(0, TOP_TICK, buyers), np.sort(rng.integers(0, TOP_TICK, lots))
    rules = Rules(int(rng.choice([4, 10, 80])))
    return Jobs.single(rules, limits[0], rng.integers(1, 4, buyers), limits[1])


def allocate(bids, needs, asks):
    queue = [b for b in sorted(range(len(bids)), key=lambda b: -bids[b]) for _ in range(needs[b])]
    return [queue.pop(0) if queue and bids[queue[0]] >= ask else UNSOLD for ask in asks]


def gains_per_lot(job):
    outcomes = kernel.solve(job)
    bids, asks, holders = outcomes.bid.tolist(), outcomes.ask.tolist(), outcomes.holder.tolist()
    for buyer, limit in enumerate(job.buyer_limit):
        held = holders.count(buyer)
        for bid in {0, *asks, *bids, *(each + 1 for each in bids)}:
            won = allocate([*bids[:buyer], bid, *bids[buyer + 1 :]], job.need_lots, asks)
            if (lots := won.count(buyer)) >= max(held, 1):
                yield ((limit - bid) * lots - (limit - bids[buyer]) * held) / lots
    for lot, limit in enumerate(job.lot_limit):
        holder = allocate(bids, job.need_lots, [*asks[:lot], limit, *asks[lot + 1 :]])[lot]
        if holders[lot] == UNSOLD != holder:
            yield bids[holder] - limit


def test_epsilon_bounds_every_gain_and_is_mostly_reached():
    jobs = [small_job(seed) for seed in range(500)]
    found = np.array([max([0, *gains_per_lot(job)]) for job in jobs])
    epsilon = np.concatenate([epsilon_ticks(job, kernel.solve(job)) for job in jobs])
    assert (found <= epsilon).all()
    assert np.mean(epsilon - found <= 1) > 0.5


def test_each_job_in_a_batch_has_its_own_epsilon():
    jobs = batch([small_job(seed) for seed in range(200)], Rules(4))
    alone = [epsilon_ticks(job, kernel.solve(job))[0] for job in jobs]
    assert epsilon_ticks(jobs, kernel.solve(jobs)).tolist() == alone


def test_more_rounds_end_nearer_to_an_equilibrium():
    markets = random_markets(seed=3, members=40, slots=30)
    means = [markets.clear(AuctionSettings(rounds=r)).epsilon_micro.mean() for r in (10, 40, 160)]
    assert means[0] > means[1] > means[2] > 0
