"""Gas is deterministic, so it is guarded here: a snapshot, and the bound on one transaction."""

import numpy as np
import pytest

from commonwatt.ledger.chain.dev_nodes import open_chain
from commonwatt.ledger.chain.gas import TRANSACTION_GAS, part_size
from commonwatt.model.errors import InputError
from commonwatt.model.readings import Readings
from commonwatt.model.rule import Rule
from commonwatt.model.trading import Orders, Trades
from commonwatt.model.units import MAX_PRICE_MICRO, MAX_WH
from tests.contracts.world import World
from tests.tools import require

# For each member and slot, 100 members, a sunny day. Change it with the contracts, knowingly.
SNAPSHOT = {"pool": 683, "auction": 2_928}
BARS = {"pool": 800, "auction": 3_000}


@pytest.fixture
def anvil():
    require("anvil")
    with open_chain("anvil") as node:
        yield node


@pytest.mark.parametrize("market", SNAPSHOT)
def test_gas_for_each_member_and_slot(anvil, market):
    world = World(anvil, members=100, period_slots=96, market=market, capacity_wh=16_384)
    net_wh = np.random.default_rng(0).integers(20, 400, (100, 96))
    net_wh[:33, 24:72] *= -2
    # In daylight every member trades, which is as many trades as an auction can make.
    pairs = [(buyer % 33, buyer) for buyer in range(33, 100)]
    pairs += [(seller, 34 + seller) for seller in range(32)]
    trades = Trades.of((slot, *pair, 5, 90_000) for slot in range(24, 72) for pair in pairs)
    for period in (0, 2):
        world.gas.clear()
        if market == "auction":
            world.trade(period, Orders(net_wh, np.where(net_wh > 0, 150_000, 60_000)), trades)
        else:
            world.open_book(period)
        world.meter(period, Readings(np.maximum(net_wh, 0), np.maximum(-net_wh, 0), net_wh != 0))
        world.settle(period)
    gas = sum(world.gas) / net_wh.size
    assert gas == pytest.approx(SNAPSHOT[market], rel=0.01)
    assert gas <= BARS[market]


@pytest.mark.parametrize(
    ("members", "slots", "exponent", "market"),
    [(1000, 6, 1, "auction"), (1000, 14, 3, "pool"), (250, 96, 1, "pool"), (4, 1440, 3, "auction")],
)
def test_the_dearest_period_fits_its_transactions(anvil, members, slots, exponent, market):
    """No zero byte, both directions, every trade allowed, and a correction of every reading."""
    rule = Rule(exponent=exponent, tie_line_micro=MAX_PRICE_MICRO)
    world = World(anvil, members=members, period_slots=slots, rule=rule, market=market)
    terms, price = world.terms, MAX_PRICE_MICRO // 3
    tariff = world.tariff(MAX_PRICE_MICRO, -price, price)
    full = np.full((members, slots), MAX_WH)
    if market == "pool":
        world.open_book(0, tariff)
    else:
        sides = np.where(np.arange(members) % 2, 1, -1)[:, None]
        trades = Trades.of(
            (first, seller := 2 * number % members, seller + 1, 257, -2)
            for first in range(0, slots, terms.part_slots)
            for number in range(terms.max_trades_per_part)
        )
        world.trade(0, Orders(sides * full, sides * price + 0 * full), trades, tariff)

    readings = Readings(full, full, full > 0).only(np.arange(slots) > 0)
    world.meter(0, readings, [0])
    world.advance_to(terms.readings_by(0, 0))
    world.settle(0)
    for revision in (2, 3):
        world.meter(0, readings, revision=revision, by_provider=True)
    world.settle(0)
    assert TRANSACTION_GAS / 2 < max(world.gas) <= TRANSACTION_GAS


def test_a_community_too_large_for_one_transaction_is_refused():
    with pytest.raises(InputError, match="--chain none"):
        part_size(5000, 96, exponent=1, with_trades=False)
