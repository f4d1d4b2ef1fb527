from itertools import product

import numpy as np
import pytest

from commonwatt.ledger.state import cells
from commonwatt.model.rule import Rule, settle
from commonwatt.model.units import total
from tests.contracts.assurance.made_up import some_orders, some_readings, some_tariff, some_trades
from tests.contracts.assurance.parts import one_part
from tests.contracts.world import World, refused

MEMBERS, SLOTS, PERIODS = 4, 3, 2
RULES = [Rule(), Rule(30, 20_000, 2), Rule(100, 0, 1, "retailer"), Rule(0, 7, 3)]


def traded(node, rule, markets):
    world = World(node, MEMBERS, SLOTS, rule, part_slots=2)
    for period, (tariff, orders, trades) in enumerate(markets):
        world.trade(period, orders, trades, tariff)
    world.advance_to(world.terms.readings_by(PERIODS, 0))
    return world


@pytest.mark.parametrize("seed", range(8))
def test_any_order_of_corrections_ends_like_a_fresh_settlement(node, seed):
    rng, rule = np.random.default_rng(seed), RULES[seed % len(RULES)]
    markets = []
    for _ in range(PERIODS):
        tariff = some_tariff(rng, SLOTS)
        orders = some_orders(rng, tariff, np.ones(MEMBERS, bool))
        markets.append((tariff, orders, some_trades(rng, tariff, orders)))
    assert sum(len(trades.wh) for *_, trades in markets) > 0

    world, everyone = traded(node, rule, markets), np.ones((MEMBERS, SLOTS), bool)
    possible = list(product(range(PERIODS), range(MEMBERS), (False, True), (1, 2, 3)))
    in_force = {}
    for choice in rng.integers(len(possible), size=24):
        period, member, by_provider, revision = possible[choice]
        signed = world.sign(period, some_readings(rng, everyone), [member], revision, by_provider)
        if (by_provider, revision) > in_force.get((period, member), [(False, 0)])[0]:
            world.relay.post_readings(period, signed)
            in_force[period, member] = ((by_provider, revision), signed[0].row)
        with refused("StaleRevision"):
            world.relay.post_readings(period, signed)
        for _ in range(rng.integers(3)):
            if (mirror := world.mirror()).is_due(period, world.deployment.time()):
                one_part(world, mirror.settling(period))
    for period in range(PERIODS):
        while world.mirror().is_due(period, world.deployment.time()):
            world.settle(period)

    fresh, owed_nano = traded(node, rule, markets), np.zeros(MEMBERS, object)
    for period, (tariff, _, trades) in enumerate(markets):
        nothing = (None, cells.missing_row(SLOTS))
        final = cells.unpack_readings(
            [in_force.get((period, m), nothing)[1] for m in range(MEMBERS)]
        )
        fresh.meter(period, final)
        fresh.settle(period)
        owed_nano += total(settle(rule, tariff, final, trades).charge_nano, axis=1)
    assert world.deployment.balances() == fresh.deployment.balances()
    assert world.deployment.balances().member_nano == (-owed_nano).tolist()
    for member in range(MEMBERS):
        states = (one.deployment.accounts.read("accountOf", member) for one in (world, fresh))
        assert len(set(states)) == 1
    assert max(len(state.versions) for state in world.mirror().periods.values()) > 1
    assert world.audit().clean
