"""Readings and settlement: what a meter, the data provider and a passer-by cannot do."""

from dataclasses import replace

import pytest

from commonwatt.ledger.state import cells
from commonwatt.ledger.state.records import Tally
from commonwatt.model.trading import Trades
from tests.contracts.world import World, orders_of, readings_of, refused

READINGS = readings_of([(0, 400), (0, 900)], [(300, 0), (350, 20)], [(200, 0), (10, 0)])
REVISED = readings_of([(0, 100), (0, 900)], [(700, 0), (350, 20)], [(200, 0), (10, 0)])


@pytest.mark.parametrize("by_provider", [False, True])
@pytest.mark.parametrize("forger", ["operator", "own member key", "another meter"])
def test_nobody_else_can_state_a_meters_readings(world, forger, by_provider):
    keys = {
        "operator": world.operator,
        "own member key": world.keys[0],
        "another meter": world.meters[1],
    }
    world.advance_to(world.schedule.end(0))
    row = cells.pack_readings(READINGS)[0]
    with refused("BadSignature", member=0):
        world.relay.post_readings(
            0, [world.signing.sign_reading(keys[forger], 0, 0, row, 1, by_provider)]
        )


def test_a_signed_reading_cannot_be_altered_or_moved(world):
    world.advance_to(world.schedule.end(1))
    (signed,) = world.sign(0, READINGS, [0])
    for change in (
        {"row": cells.pack_readings(REVISED)[0]},
        {"revision": 2},
        {"by_provider": True},
    ):
        with refused("BadSignature"):
            world.relay.post_readings(0, [replace(signed, **change)])
    with refused("BadSignature"):
        world.relay.post_readings(1, [signed])


def test_no_reading_before_its_period_is_over(world):
    world.advance_to(world.schedule.end(0) - 10)
    with refused("NotOver"):
        world.relay.post_readings(0, world.sign(0, READINGS))


def test_a_meter_cannot_state_more_than_its_capacity_in_any_slot_or_direction(node):
    world = World(node, members=1, period_slots=11, capacity_wh=1000)
    for slot in range(11):
        for cell in ((1001, 0), (0, 1001), (0, 2**24 - 1)):
            row = [(1000, 1000)] * slot + [cell] + [(0, 0)] * (10 - slot)
            with refused("AboveCapacity", slot=slot):
                world.meter(0, readings_of(row))
    hidden = (2**47 + 5).to_bytes(6) + bytes(60)
    with refused("AboveCapacity", slot=0):
        world.relay.post_readings(0, [world.signing.sign_reading(world.meters[0], 0, 0, hidden)])
    world.meter(0, readings_of([(1000, 1000)] * 11))


def test_the_operator_cannot_keep_a_reading_out(world):
    """Not by withholding the tariff, not by settling early, and not by refusing to relay."""
    anyone = world.relay_by(world.stranger)
    world.advance_to(world.terms.corrections_by(0, 0) + 1000)
    anyone.post_readings(0, world.sign(0, READINGS, [0, 1]))
    world.relay.publish_tariff(0, world.tariff())
    with refused("NotDue", missingMember=2):
        world.settle(0)

    anyone.post_readings(0, world.sign(0, READINGS, [2]))
    settling = world.mirror().settling(0)
    for rows in ((*settling.reading_rows[:2], None), settling.reading_rows[:2]):
        with refused("NotTheReadings"):
            world.relay.settle(replace(settling, reading_rows=rows))
    assert anyone.settle(settling).gaps == ()


def test_a_missing_reading_blocks_nobody_and_is_not_a_zero(world):
    world.open_book(0)
    world.meter(0, READINGS, [0, 1])
    world.advance_to(world.terms.readings_by(0, 0))
    absent = world.settle(0)
    zero = world.pool(1, readings_of([(0, 400), (0, 900)], [(300, 0), (350, 20)], [(0, 0), (0, 0)]))
    assert absent.charge_nano == zero.charge_nano
    assert (absent.gaps, zero.gaps) == ((2,), ())


def test_whoever_settles_cannot_change_the_result(world):
    orders = orders_of([(-400, 0)] * 2, [(300, 150_000)] * 2, [(0, 0)] * 2)
    world.trade(0, orders, Trades.of([(0, 0, 1, 300, 60_000)]))
    world.meter(0, READINGS)
    anyone, settling = world.relay_by(world.stranger), world.mirror().settling(0)
    gift = Tally(charge_nano=[5, 0, 0], grid_nano=5, community_nano=0, gaps=())
    for change, error in [
        ({"tariff": world.tariff(fee_micro=0)}, "NotTheTariff"),
        ({"trades": Trades.of()}, "NotTheTrades"),
        ({"trades": Trades.of([(0, 0, 1, 300, 61_000)])}, "NotTheTrades"),
        ({"reading_rows": tuple(cells.pack_readings(REVISED))}, "NotTheReadings"),
        ({"previous": gift}, "NotTheTally"),
    ]:
        with refused(error):
            anyone.settle(replace(settling, **change))
    anyone.settle(replace(settling, carried=gift))
    with refused("AlreadySettled"):
        anyone.settle(world.mirror().settling(0))
    assert world.audit().clean


def test_nobody_can_move_a_balance_directly(world):
    gift = Tally(charge_nano=[-5, 5, 0], grid_nano=0, community_nano=0, gaps=()).to_abi()
    accounts = world.deployment.accounts
    for key in (world.operator, world.provider, world.keys[0], world.meters[0]):
        for call in (
            accounts.call("charge", gift, Tally.empty().to_abi()),
            accounts.call("collect", gift),
        ):
            with refused("NotAllowed"):
                world.send(call, by=key)


def test_a_correction_moves_balances_by_the_difference_and_cannot_be_replayed(world):
    first = world.pool(0, READINGS)
    world.meter(0, REVISED, revision=2)
    with refused("NotTheTally"):
        world.relay.settle(replace(world.mirror().settling(0), previous=Tally.empty()))
    second = world.settle(0)
    assert second != first
    assert world.deployment.balances().member_nano == [-bill for bill in second.charge_nano]
    for revision in (1, 2):
        with refused("StaleRevision"):
            world.meter(0, READINGS, revision=revision)
    world.advance_to(world.terms.corrections_by(0, 0))
    with refused("CorrectionsClosed"):
        world.meter(0, READINGS, revision=3)
    assert world.audit().clean


def test_the_provider_overrules_a_meter_in_the_open_and_for_good(world):
    world.open_book(0)
    world.meter(0, READINGS, revision=2**16 - 1)
    world.meter(0, REVISED, [0, 1], by_provider=True)
    with refused("StaleRevision"):
        world.meter(0, READINGS, [0], revision=2**16 - 1)
    assert world.settle(0) == world.pool(1, REVISED)
    assert "stated by the data provider: period 0." in " ".join(world.audit().notes)


def test_a_settlement_in_parts_ends_on_the_readings_that_it_began_with(node):
    world = World(node, part_slots=1)
    world.open_book(0)
    world.meter(0, READINGS)
    bad_end = replace(
        world.mirror().settling(0), previous=Tally.empty().model_copy(update={"grid_nano": 1})
    )
    with refused("NotTheTally"):
        world.relay.settle(bad_end)
    assert world.deployment.balances().member_nano == [0, 0, 0]

    world.meter(0, REVISED, revision=2)
    halfway = world.mirror().settling(0)
    assert halfway.next_part == 1
    cheaper = halfway.carried.model_copy(update={"charge_nano": [0, 0, 0]})
    other = readings_of([(0, 400), (0, 1)], [(300, 0), (350, 20)], [(200, 0), (10, 0)])
    for change in ({"carried": cheaper}, {"reading_rows": tuple(cells.pack_readings(other))}):
        with refused("NotTheReadings"):
            world.relay.settle(replace(halfway, **change))
    assert world.relay_by(world.stranger).settle(halfway) == world.pool(1, READINGS)
    assert world.settle(0) == world.pool(2, REVISED)
    assert world.audit().clean
