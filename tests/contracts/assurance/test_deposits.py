"""Ways to take or lock other people's tokens, and what stops each."""

import pytest

from commonwatt.ledger.chain.keys import Key
from commonwatt.ledger.state.messages import admission_deed, removal_deed
from commonwatt.ledger.state.terms import (
    COMMUNITY_ACCOUNT,
    GRID_ACCOUNT,
    MIN_KEY_DELAY,
    Keys,
    Meter,
)
from commonwatt.model.rule import Rule
from commonwatt.model.units import MAX_WH, NANO
from tests.contracts.assurance.till import ANA, BEN, DAY, Till
from tests.contracts.world import readings_of, refused

GHOST = Key.simulated(0, "ghost")
IDLE = [(0, 0), (0, 0)]


def admit_ghost(world, **meter):
    meter = Meter(key=GHOST.address, **{"capacity_wh": 1000} | meter)
    world.relay.admit([(GHOST.address, meter)])


def ghost_deed(**meter):
    return admission_deed(3, GHOST.address, Meter(key=GHOST.address, capacity_wh=1000, **meter))


def test_no_member_has_more_than_the_capped_capacity(node):
    world = Till(node, capacity_wh=10_000, max_capacity_wh=20_000).world
    with refused("AboveMaxCapacity", maxCapacityWh=20_000):
        admit_ghost(world, capacity_wh=MAX_WH)
    keys = Keys(key=GHOST.address, meter_key=GHOST.address, capacity_wh=20_001)
    with refused("AboveMaxCapacity"):
        world.call("proposeKeys", ANA, keys.to_abi())
    admit_ghost(world, capacity_wh=20_000)


def test_a_backdated_admission_takes_a_second_and_different_key(node):
    till = Till(node)
    world = till.world
    till.deposit(BEN, 200)
    world.advance_to(world.schedule.end(0))
    world.call("countersign", ghost_deed())
    with refused("NotCountersigned"):
        admit_ghost(world)

    # Neither does a signature count that the operator gave while it was the treasurer.
    treasurer = till.appoint_treasurer()
    with refused("NotCountersigned"):
        admit_ghost(world)
    with refused("NotHolder"):
        world.call("countersign", ghost_deed())
    world.call("countersign", ghost_deed(), by=treasurer)
    with refused("NotCountersigned"):
        admit_ghost(world, capacity_wh=1001)
    world.advance_to(world.deployment.time() + world.terms.key_delay)
    with refused("NotCountersigned"):
        admit_ghost(world)

    world.call("countersign", ghost_deed(), by=treasurer)
    admit_ghost(world)
    with refused("NotCountersigned"):
        admit_ghost(world)
    admit_ghost(world, first_slot=10_000)
    assert world.audit().findings == ()


def test_under_a_tie_line_charge_members_have_time_to_leave_before_a_newcomer(node):
    till = Till(node, rule=Rule(tie_line_micro=1000))
    world = till.world
    till.deposit(BEN, 200)
    notice_slots = world.terms.key_delay // world.terms.slot_seconds
    with refused("NotCountersigned"):
        admit_ghost(world, first_slot=notice_slots - 3)
    admit_ghost(world, first_slot=notice_slots)
    till.withdraw(BEN, 200)
    assert world.audit().findings == ()


def test_a_backdated_removal_takes_a_second_key_too(node):
    till = Till(node)
    world, treasurer = till.world, till.appoint_treasurer()
    world.pool(0, DAY)
    with refused("NotCountersigned"):
        world.call("remove", BEN, 0)
    world.call("countersign", removal_deed(BEN, 0), by=treasurer)
    world.call("remove", BEN, 0)
    assert world.audit().findings == ()


@pytest.mark.parametrize(
    "terms",
    [
        {"key_delay": 1},
        {"key_delay": MIN_KEY_DELAY - 1, "chain_seconds": 1},
        {"key_delay": MIN_KEY_DELAY, "chain_seconds": 1, "market_seconds": 2},
    ],
)
def test_the_delay_before_new_keys_has_a_floor_in_real_time(node, terms):
    with refused("KeyDelayTooShort"):
        Till(node, **terms)


def take_bens_keys(till):
    world = till.world
    till.deposit(BEN, 200)
    keys = Keys(key=GHOST.address, meter_key=GHOST.address, capacity_wh=MAX_WH).to_abi()
    world.call("proposeKeys", BEN, keys)
    world.advance_to(world.deployment.time() + world.terms.key_delay)
    world.call("enforceKeys", BEN, keys)
    with refused("AboveWithdrawable", withdrawableNano=0):
        till.withdraw(BEN, 1, by=GHOST)


def test_a_member_takes_back_the_keys_that_it_lost_without_consent(node):
    till = Till(node)
    world = till.world
    take_bens_keys(till)
    # The usurper's meter states a period at its capacity and with the last revision.
    period = world.schedule.period_at(world.deployment.time())
    own_meter, world.meters[BEN] = world.meters[BEN], GHOST
    world.meter(period, readings_of(IDLE, [(MAX_WH, 0)] * 2, IDLE), revision=2**16 - 1)
    for key in (GHOST, world.operator, world.keys[ANA]):
        with refused("NothingToRestore"):
            world.call("restoreKeys", BEN, by=key)

    world.call("restoreKeys", BEN, by=world.keys[BEN])
    world.meters[BEN] = own_meter
    world.meter(period, readings_of(IDLE, IDLE, IDLE), [BEN])
    world.relay.publish_tariff(period, world.tariff())
    assert world.settle(period).charge_nano == [0, 0, 0]
    with refused("NotAllowed"):
        till.withdraw(BEN, 1, by=GHOST)
    till.withdraw(BEN, 200)
    assert world.audit().findings == ()


def test_a_key_that_was_really_lost_is_replaced_once_the_hold_has_passed(node):
    till = Till(node)
    world = till.world
    take_bens_keys(till)
    world.advance_to(world.deployment.time() + world.terms.key_delay)
    with refused("NothingToRestore"):
        world.call("restoreKeys", BEN, by=world.keys[BEN])
    till.withdraw(BEN, 200, by=GHOST)


def test_a_lost_slot_holds_back_only_what_it_could_have_cost(node):
    till = Till(node, capacity_wh=10**6)
    world = till.world
    till.deposit(BEN, 10_000)
    for period, tally in enumerate([world.pool(period, DAY) for period in range(3)]):
        till.close(period, tally)
    assert till.withdrawable(ANA) == [303]

    period = world.schedule.period_at(world.deployment.time()) + 2
    world.pool(period, readings_of([(0, 0), None], IDLE, IDLE))
    assert till.withdrawable(ANA) == [303 - 162]
    world.meter(period, readings_of(IDLE, IDLE, IDLE), [ANA], revision=2)
    world.settle(period)
    assert till.withdrawable(ANA) == [303]
    assert world.audit().findings == ()


def indebted(node):
    """Ben has deposited 300, and owes 273 for an open period."""
    till = Till(node, capacity_wh=10**7 // 2)
    till.deposit(BEN, 300)
    till.world.pool(0, DAY)
    assert till.withdrawable(BEN) == [27]
    return till, till.world


def test_a_false_export_in_the_next_period_frees_no_deposit(node):
    till, world = indebted(node)
    assert world.pool(1, readings_of(IDLE, [(0, 5 * 10**6)] * 2, IDLE)).charge_nano[BEN] < 0
    assert world.deployment.balances().member_nano[BEN] > 300 * NANO
    assert till.withdrawable(BEN) == [27]


@pytest.mark.parametrize("revised", [IDLE, [None, None]])
def test_a_revision_downwards_frees_no_deposit_before_the_provider_can_answer(node, revised):
    till, world = indebted(node)
    world.advance_to(world.terms.meters_by(0, 0) - 60)
    world.meter(0, readings_of(IDLE, revised, IDLE), [BEN], revision=2)
    assert world.settle(0).charge_nano[BEN] == 0
    assert till.withdrawable(BEN) <= [27]

    world.advance_to(world.terms.corrections_by(0, 0) - 60)
    with refused("ProviderOnly", member=BEN):
        world.meter(0, readings_of(IDLE, revised, IDLE), [BEN], revision=3)
    world.meter(0, DAY, [BEN], by_provider=True)
    till.close(0, world.settle(0))
    assert till.withdrawable(ANA, BEN) == [101, 27]
    assert world.audit().findings == ()


def test_a_withheld_reading_cannot_be_stated_as_zero_at_the_last_moment(node):
    world = Till(node).world
    world.open_book(0)
    world.advance_to(world.terms.corrections_by(0, 0) - 60)
    with refused("ProviderOnly"):
        world.meter(0, readings_of(IDLE, IDLE, IDLE), [BEN])


@pytest.mark.parametrize("first", [ANA, GRID_ACCOUNT])
def test_unpaid_bills_are_shared_whoever_withdraws_first(node, first):
    till = Till(node)
    world = till.world
    owners = {ANA: world.keys[ANA], GRID_ACCOUNT: world.operator, COMMUNITY_ACCOUNT: world.operator}
    till.deposit(BEN, 91)
    till.close(0, world.pool(0, DAY))
    taken = 0
    # Ben pays a third of his bill, and later another. One creditor takes all it can, at once.
    for more in (91, 0):
        while amount := int(till.withdrawable(first)[0]):
            till.withdraw(first, amount, by=owners[first])
            taken += amount
        if more:
            till.deposit(BEN, more)
    got = [till.withdrawable(account)[0] + taken * (account == first) for account in owners]
    assert got == pytest.approx([101 * 2 / 3, 162 * 2 / 3, 10 * 2 / 3], abs=1e-8)
