"""Fixed prices, premiums and the three keys: the contracts, the Python rule and the plain one."""

from dataclasses import replace

import numpy as np
import pytest

from commonwatt.model.rule import WHOLE_BP, settle
from commonwatt.model.tariff import NOT_FIXED
from commonwatt.model.units import total
from tests.contracts.world import World
from tests.model.cases import POOL_RULES, RULES, pool_case, random_case
from tests.model.plain_rule import settle_case

MEMBERS, SLOTS, SEEDS = 5, 17, 12


def with_shares_that_change(case, seed):
    """From a slot that need not start a part. One member gets everything in every third case."""
    rng = np.random.default_rng([seed, 2])
    later = rng.permutation(case.share_bp[:, 0] if seed % 3 else [WHOLE_BP, 0, 0, 0, 0])
    changed = np.arange(SLOTS) >= rng.integers(SLOTS + 1)
    return replace(case, share_bp=np.where(changed, later[:, None], case.share_bp))


def cases(rule, first_seed):
    for seed in range(first_seed, first_seed + SEEDS):
        case = with_shares_that_change(pool_case(seed, rule, MEMBERS, SLOTS), seed)
        if seed % 5 == 0:
            # With no fixed price at all, the tariff is packed in another way.
            case = replace(
                case, tariff=replace(case.tariff, shared_micro=np.full(SLOTS, NOT_FIXED))
            )
        yield case if rule.key == "static" else replace(case, share_bp=None)


def assert_agrees(tally, case):
    bills = settle(case.rule, case.tariff, case.readings, case.trades, case.share_bp)
    charges, grid = zip(*settle_case(case), strict=True)
    assert tally.charge_nano == total(bills.charge_nano, axis=1).tolist()
    assert tally.charge_nano == [sum(own) for own in zip(*charges, strict=True)]
    assert tally.grid_nano == total(bills.grid_nano) == sum(grid)
    assert tally.community_nano == total(bills.community_nano)


def test_the_cases_reach_a_closed_slot_whose_allocation_has_a_price_to_round():
    rule = POOL_RULES["operator"]
    rounded = 0
    for case in cases(rule, SLOTS):
        spread = case.tariff.ceiling_micro - case.tariff.floor_micro
        allocated = case.readings.shared_in_wh.any(axis=0)
        rounded += (allocated & ~case.tariff.is_open & (spread * rule.seller_share % 100 > 0)).sum()
    assert rounded > 5


@pytest.mark.parametrize("part_slots", [17, 7, 1])
@pytest.mark.parametrize("rule", POOL_RULES.values(), ids=POOL_RULES)
def test_each_key_gives_the_same_bills_to_the_nano(node, rule, part_slots):
    world = World(node, MEMBERS, SLOTS, rule, "pool", part_slots=part_slots)
    sample = list(cases(rule, part_slots))[: 3 if part_slots == 1 else SEEDS]
    for period, case in enumerate(sample):
        assert_agrees(world.pool(period, case.readings, case.tariff, case.share_bp), case)
    assert world.audit().findings == ()


@pytest.mark.parametrize("rule", RULES.values(), ids=RULES)
def test_a_premium_on_trades_gives_the_same_bills_to_the_nano(node, rule):
    world = World(node, MEMBERS, SLOTS, rule, part_slots=7)
    for turn, seed in enumerate((0, 3)):
        case = random_case(seed, rule, MEMBERS, SLOTS)
        # A premium widens the band, so the trades stay within it.
        case = replace(case, tariff=replace(case.tariff, fee_micro=-case.tariff.fee_micro))
        world.trade(2 * turn, case.orders, case.trades, case.tariff)
        world.meter(2 * turn, case.readings)
        assert_agrees(world.settle(2 * turn), case)
    assert world.audit().findings == ()
