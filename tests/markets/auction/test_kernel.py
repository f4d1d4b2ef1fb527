from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from commonwatt.inputs.settings.market import AuctionSettings
from commonwatt.markets.auction import kernel
from commonwatt.markets.auction.jobs import UNSOLD, Jobs, Outcomes
from commonwatt.markets.auction.rules import CURVES, MAX_ROUNDS, TOP_TICK, Rules
from scripts.cases import auction_rounds
from scripts.cases.auction import awkward_job, batch


def job(rules, buyers, lot_limits):
    limits, needs = np.array(buyers).T
    return Jobs.single(rules, limits, needs, np.array(lot_limits))


@pytest.mark.parametrize("seed", range(60))
def test_numba_agrees_with_the_reference(seed):
    assert kernel.solve(awkward_job(seed)) == auction_rounds.solve(awkward_job(seed))


def test_numba_agrees_with_the_reference_on_sequential_bidding():
    jobs = [each for each in map(awkward_job, range(150)) if each.buyers[0] * each.lots[0] < 2000]
    differing = 0
    for simultaneous in jobs:
        sequential = replace(simultaneous, rules=replace(simultaneous.rules, sequential=True))
        assert kernel.solve(sequential) == auction_rounds.solve(sequential)
        differing += kernel.solve(sequential) != kernel.solve(simultaneous)
    assert differing > 5


def test_jobs_in_a_batch_do_not_affect_each_other():
    jobs = batch([awkward_job(seed) for seed in range(30)], Rules())
    assert kernel.solve(jobs) == Outcomes.join([kernel.solve(each) for each in jobs])


def test_a_scarce_lot_goes_for_a_little_more_than_the_losers_limit():
    outcomes = kernel.solve(job(Rules(), [(40_000, 1), (60_000, 1)], [1000]))
    assert outcomes.holder.tolist() == [1]
    assert outcomes.bid[0] == 40_000 < outcomes.bid[1] < 45_000
    assert outcomes.at_rest == 1


def test_abundant_lots_go_for_a_little_more_than_the_sellers_limit():
    outcomes = kernel.solve(job(Rules(), [(60_000, 1)], [20_000] * 3))
    assert outcomes.holder.tolist().count(UNSOLD) == 2
    assert 20_000 <= outcomes.bid[0] < 25_000


@pytest.mark.parametrize("rounds", [1, 2, 5, 80, MAX_ROUNDS])
def test_limits_that_just_meet_trade_however_few_the_rounds(rounds):
    for tick in (0, 1, 30_000, TOP_TICK):
        outcomes = kernel.solve(job(Rules(rounds), [(tick, 1)], [tick]))
        assert (outcomes.holder[0], outcomes.bid[0]) == (0, tick)


def test_the_settings_offer_every_curve_and_each_rises_to_four():
    assert AuctionSettings.model_json_schema()["properties"]["curve"]["enum"] == list(CURVES)
    tables = {Rules(80, curve).aggressiveness for curve in CURVES}
    assert len(tables) == 5
    for table in tables:
        assert table[0] >= 256
        assert table[-1] == 1024
        assert list(table) == sorted(table)


def test_the_exponential_curve_is_rounded_exactly():
    for number, level in enumerate(Rules(80).aggressiveness, 1):
        power, root = (Fraction(number, 80) ** 2).as_integer_ratio()
        assert (2 * level - 1) ** root < 512**root * 4**power < (2 * level + 1) ** root
