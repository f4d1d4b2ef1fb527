"""The cost that steers the game, against the settlement rule itself."""

import numpy as np
import pytest

from commonwatt.devices.thermostat.costs import (
    community_cost,
    left_to_pool_w,
    stage_cost,
    state_at,
)
from commonwatt.devices.thermostat.stages import stage_costs
from commonwatt.model.readings import Readings
from commonwatt.model.rule import Rule, settle
from commonwatt.model.tariff import Tariff
from commonwatt.model.timeline import Timeline
from commonwatt.model.trading import Trades

SLOT, STAGE = Timeline(0, 900, 1), Timeline(0, 300, 1)
PER_HOUR = 4


def settled_slot(seed):
    """Negative prices, fees and closed slots included, and a trade that is delivered in full."""
    rng = np.random.default_rng(seed)
    rule = Rule(int(rng.integers(101)), int(rng.integers(50_000)), int(rng.integers(1, 4)))
    tariff = Tariff.flat(1, *rng.integers([-50_000, -80_000, 0], [300_000, 100_000, 30_000]))
    net_wh = rng.integers(-900, 900, (5, 1))
    seller, buyer = net_wh.argmin(), net_wh.argmax()
    wh = min(-net_wh.min(), net_wh.max(), rng.integers(900)) * tariff.is_open[0]
    trades = Trades.of([(0, seller, buyer, wh, tariff.floor_micro[0])] if wh > 0 else [])
    traded_wh = np.zeros(5)
    traded_wh[[buyer, seller]] = max(wh, 0), -max(wh, 0)
    readings = Readings(np.maximum(net_wh, 0), np.maximum(-net_wh, 0), np.ones((5, 1), bool))
    bills = settle(rule, tariff, readings, trades)
    return rule, tariff, net_wh[:, 0] * float(PER_HOUR), traded_wh * PER_HOUR, bills


def test_the_communitys_cost_is_the_sum_of_the_settled_bills():
    for seed in range(200):
        rule, tariff, net_w, _, bills = settled_slot(seed)
        cost = community_cost(stage_costs("community", rule, tariff, SLOT, STAGE), net_w[:, None])
        assert cost / PER_HOUR == pytest.approx(bills.bill_nano.sum(), abs=10)


@pytest.mark.parametrize(
    ("objective", "field"), [("own-bill", "bill_nano"), ("grid-tariff", "grid_only_nano")]
)
def test_a_households_cost_is_its_settled_bill(objective, field):
    for seed in range(200):
        rule, tariff, net_w, traded_w, bills = settled_slot(seed)
        terms = stage_costs(objective, rule, tariff, SLOT, STAGE)
        pooled_w = np.maximum(list(map(left_to_pool_w, net_w[1:], traded_w[1:])), 0)
        others = net_w[1:].sum(), pooled_w.sum(), (pooled_w**rule.exponent).sum()
        rows = np.array([[net_w[0] - 400, traded_w[0], tariff.floor_micro[0], *others]])
        cost = stage_cost(state_at(terms, rows, 0), -400.0)
        # The rule rounds the pool's price down to a millionth.
        assert cost / PER_HOUR == pytest.approx(getattr(bills, field)[0, 0], abs=3000)
