"""What an owner makes for itself, what it bids, and what it learns."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from commonwatt.devices.generator.model import Generator
from commonwatt.inputs.settings.grid import DispatchSettings
from commonwatt.markets.dispatch.learning import STRATEGIES, Learner, marked_up
from commonwatt.markets.dispatch.owner import Owner
from commonwatt.model.dispatch import CostCurve

CEILING = 152_000
curves = st.builds(
    CostCurve,
    st.sampled_from([0, 10**5, 3 * 10**6]),
    st.integers(0, 200_000),
    st.integers(0, 10**6),
)
units = st.builds(Generator, st.just(0), st.integers(1, 300), st.just(0), curves)


def learner(seed=0):
    return Learner(DispatchSettings(), np.random.default_rng(seed))


@pytest.mark.parametrize("seed", range(3))
def test_a_learner_facing_fixed_rivals_moves_to_the_most_profitable_bid(seed):
    """Rivals can cover the load at 0.101, so a unit sells while its marginal bid is below that."""
    cost, rival_micro = CostCurve(0, 50_000, 0), 101_000

    def profit_nano(strategy):
        asked = marked_up(cost, strategy, 1000, CEILING)
        sold_wh = min(range(1001), key=lambda wh: asked.cost_nano(wh) - wh * rival_micro)
        return asked.cost_nano(sold_wh) - cost.cost_nano(sold_wh)

    profits = np.array([profit_nano(strategy) for strategy in range(STRATEGIES)])
    bidder = learner(seed)
    for _ in range(6000):
        strategy = bidder.choose()
        bidder.learn(strategy, int(profits[strategy]))
    propensities = np.array(bidder.memory.propensities)
    assert propensities.argmax() == profits.argmax()
    assert propensities.max() > 0.3 * propensities.sum()


def test_the_update_is_roth_and_erevs_and_a_loss_earns_nothing():
    bidder = learner()
    bidder.learn(7, 1000)
    assert bidder.memory.propensities[6:8] == pytest.approx([0.995 + 0.1 / 49, 0.995 + 0.9])
    for _ in range(2000):
        bidder.learn(7, -(10**12))
    assert set(bidder.memory.propensities) == {0.01}


def test_the_50_strategies_differ_and_none_asks_below_cost():
    cost = CostCurve(5, 60_000, 2000)
    asked = [marked_up(cost, strategy, 1000, CEILING) for strategy in range(STRATEGIES)]
    assert len(set(asked)) == 50
    assert asked[0] == cost
    assert all(cost.average_micro(1000) <= one.average_micro(1000) <= CEILING for one in asked)


@given(units, st.integers(-100, 400), st.integers(0, 200_000), st.integers(0, 100_000))
def test_self_supply_is_the_best_of_all_outputs(unit, load_wh, buy_micro, spread_micro):
    def cost_nano(wh):
        net_wh = load_wh - wh
        return unit.cost.cost_nano(wh) + net_wh * (buy_micro - spread_micro * (net_wh < 0))

    chosen_wh = unit.self_supply_wh(load_wh, buy_micro, buy_micro - spread_micro)
    best_nano = min(map(cost_nano, range(unit.max_wh + 1)))
    assert cost_nano(chosen_wh) <= best_nano + unit.cost.quadratic_pico // 1000 + 1


@given(units, st.integers(-100, 400), st.integers(0, 99))
def test_every_output_in_a_bid_is_spare_payable_and_no_loss(unit, load_wh, seed):
    offer = Owner(unit, learner(seed)).offer(load_wh, 120_000, 50_000, CEILING)
    assert 0 <= offer.own_wh <= max(load_wh, 0)
    if bid := offer.bid:
        assert load_wh - offer.own_wh < bid.min_wh <= bid.max_wh <= unit.max_wh - offer.own_wh
        for wh in range(bid.min_wh, bid.max_wh + 1):
            added_nano = unit.cost.cost_nano(offer.own_wh + wh) - unit.cost.cost_nano(offer.own_wh)
            assert added_nano <= wh * bid.curve.average_micro(wh) <= wh * CEILING
