from dataclasses import replace

import numpy as np
import pytest

from commonwatt.markets.auction import kernel
from commonwatt.markets.auction.jobs import UNSOLD, Jobs, Outcomes
from commonwatt.markets.auction.rules import TOP_TICK, Rules
from commonwatt.workers.checks import Checker, WrongAnswerError, keeps_to_orders
from scripts.cases import auction_rounds
from scripts.cases.auction import awkward_job, batch

# Buyer 1 gets the first lot, and buyer 0 the second. The last is too dear for anyone.
JOB = Jobs.single(
    Rules(), np.array([300, 400, 200]), np.array([2, 1, 1]), np.array([100, 100, 500])
)
AT_REST = {
    "rounds_used": [30],
    "at_rest": [1],
    "bid": [300, 310, 200],
    "ask": [150, 100, 500],
    "holder": [1, 0, UNSOLD],
}
OUT_OF_ROUNDS = {**AT_REST, "rounds_used": [80], "at_rest": [0]}


def outcome(columns):
    return Outcomes(**{name: np.array(values) for name, values in columns.items()})


@pytest.mark.parametrize("rules", [Rules(1), Rules(7), Rules(), Rules(12, sequential=True)])
def test_true_outcomes_keep_to_the_orders(rules):
    jobs = batch([awkward_job(seed) for seed in range(60)], rules)
    assert keeps_to_orders(jobs, kernel.solve(jobs))


@pytest.mark.parametrize(
    ("valid", "change"),
    [
        (AT_REST, {"bid": [300, 401, 200]}),  # Over a buyer's limit.
        (AT_REST, {"ask": [99, 100, 500]}),  # Under a seller's.
        (AT_REST, {"ask": [311, 100, 500]}),  # Sold below the ask.
        (AT_REST, {"holder": [1, 1, UNSOLD]}),  # More than the buyer needs.
        (AT_REST, {"holder": [1, 2, UNSOLD]}),  # To a lower bidder.
        (AT_REST, {"holder": [1, 3, UNSOLD]}),  # To nobody of this job.
        (AT_REST, {"holder": [1, UNSOLD, UNSOLD]}),  # Kept from a bid that meets the ask.
        (AT_REST, {"bid": [300, 300, 200]}),  # A tie to the later buyer.
        (AT_REST, {"bid": [300, 310, 199]}),  # A buyer would still raise.
        (AT_REST, {"ask": [150, 100, 501]}),  # A seller would still lower.
        (AT_REST, {"rounds_used": [0]}),
        (AT_REST, {"rounds_used": [81]}),
        (OUT_OF_ROUNDS, {"rounds_used": [79]}),
        (OUT_OF_ROUNDS, {"at_rest": [2]}),
    ],
)
def test_a_breach_is_found_without_a_replay(valid, change):
    assert keeps_to_orders(JOB, outcome(valid))
    with pytest.raises(WrongAnswerError, match="breaks the orders"):
        Checker(1e-12, np.random.default_rng(0)).check(JOB, outcome(valid | change))


def test_any_other_holder_is_found_anywhere_in_a_batch():
    jobs, rng = batch([awkward_job(seed) for seed in range(20)], Rules()), np.random.default_rng(0)
    true = kernel.solve(jobs)
    for lot in rng.integers(len(true.holder), size=50):
        holder = true.holder.copy()
        holder[lot] += rng.choice([-1, 1])
        assert not keeps_to_orders(jobs, replace(true, holder=holder))


def test_a_wrong_price_within_the_orders_is_caught_as_often_as_the_share_says():
    job = Jobs.single(Rules(), np.array([TOP_TICK]), np.array([1]), np.array([0]))
    true = auction_rounds.solve(job)
    overcharged = replace(true, bid=job.buyer_limit)
    jobs = batch([JOB, job, JOB], Rules())
    answer = Outcomes.join([auction_rounds.solve(JOB), overcharged, auction_rounds.solve(JOB)])
    checker, caught = Checker(0.25, np.random.default_rng(0)), 0
    for _ in range(400):
        try:
            checker.check(jobs, answer)
        except WrongAnswerError:
            caught += 1
    assert 70 < caught < 130
