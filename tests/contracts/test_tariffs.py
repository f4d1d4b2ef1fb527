"""What a tariff may state, when it may be corrected, and the allocation in a reading."""

from dataclasses import replace

import numpy as np
import pytest

from commonwatt.ledger.state import cells
from commonwatt.ledger.state.cells import Share
from commonwatt.model.readings import Readings
from commonwatt.model.rule import Rule
from commonwatt.model.tariff import NOT_FIXED, Tariff
from tests.contracts.assurance.parts import one_part
from tests.contracts.world import World, orders_of, readings_of, refused

READINGS = readings_of([(0, 400)] * 2, [(300, 0)] * 2, [(200, 0)] * 2)
FIXED = Tariff.flat(2, 250_000, 60_000, 10_000, 110_000)
OPERATOR = Rule(grid_billed_by="retailer", key="operator")


def test_only_a_plain_pool_takes_a_fixed_price_and_only_within_the_bounds(world, node):
    with refused("BadSections"):
        world.relay.publish_tariff(0, FIXED)
    pool = World(node, market="pool", max_price_micro=250_000)
    with refused("BadTariff", slot=1):
        pool.relay.publish_tariff(0, replace(FIXED, shared_micro=np.array([NOT_FIXED, 250_001])))
    with refused("BadShares"):
        pool.relay.publish_tariff(0, FIXED, (Share(1, 0, 2, 100),))
    plain = cells.pack_tariff(pool.tariff())
    for sections in (plain[:-1], plain + b"\0", plain + NOT_FIXED.to_bytes(5, signed=True) * 2):
        with refused("BadSections"):
            pool.call("publishTariff", 0, sections)


def test_static_shares_are_of_members_and_never_exceed_the_whole(node):
    world = World(node, rule=Rule(key="static"), market="pool")
    for shares in (
        [(3, 0, 2, 1)],
        [(0, 0, 3, 1)],
        [(0, 1, 1, 1)],
        [(1, 0, 2, 1), (0, 0, 2, 1)],
        [(0, 0, 2, 1), (0, 1, 2, 1)],
        [(0, 0, 2, 5000), (1, 1, 2, 5001)],
    ):
        with refused("BadShares"):
            world.relay.publish_tariff(0, FIXED, shares)
    # One tenant follows another, and each has the whole.
    world.relay.publish_tariff(0, FIXED, [(1, 0, 1, 10_000), (2, 1, 2, 10_000)])
    world.meter(0, READINGS)
    assert world.settle(0).charge_nano[1:] == [300 * 370_000, 200 * 370_000]
    assert world.audit().clean


@pytest.mark.parametrize("slots", [1, 4, 5])
def test_an_allocation_is_the_providers_and_lies_within_its_reading(node, slots):
    world = World(node, 1, slots, OPERATOR, "pool", capacity_wh=1000)
    flow_wh, everywhere = np.full((1, slots), 1000), np.ones((1, slots), np.bool_)
    whole = Readings(flow_wh, flow_wh, everywhere, flow_wh, flow_wh, everywhere)
    for slot in range(slots):
        more_wh = flow_wh + (np.arange(slots) == slot)
        for field, error in (
            ("shared_in_wh", "AllocationAboveReading"),
            ("shared_out_wh", "AllocationAboveReading"),
            ("import_wh", "AboveCapacity"),
            ("export_wh", "AboveCapacity"),
        ):
            with refused(error, slot=slot):
                world.meter(0, replace(whole, **{field: more_wh}), by_provider=True)
    with refused("AllocationAboveReading"):
        world.meter(0, replace(whole, export_wh=0 * flow_wh, present=~everywhere), by_provider=True)
    with refused("ProviderOnly"):
        world.meter(0, whole)
    world.meter(0, whole, by_provider=True)
    assert world.audit().clean


def test_a_wrong_tariff_is_corrected_in_plain_view_while_its_period_is_open(world):
    with refused("NoTariff"):
        world.relay.correct_tariff(0, world.tariff())
    world.pool(0, READINGS, world.tariff(import_micro=900_000))
    with refused("NotHolder"):
        world.relay_by(world.stranger).correct_tariff(0, world.tariff())
    with refused("BadTariff"):
        world.relay.correct_tariff(0, world.tariff(import_micro=1_000_001))
    with refused("NotTheCommunity"):
        world.send(world.deployment.settlement.call("reopen", 0))

    world.advance_to(world.terms.corrections_by(0, 0) - 60)
    world.relay.correct_tariff(0, world.tariff())
    corrected = world.settle(0)
    world.advance_to(world.terms.corrections_by(0, 0))
    with refused("NotCorrectable"):
        world.relay.correct_tariff(0, world.tariff())
    assert world.deployment.balances().member_nano == [-nano for nano in corrected.charge_nano]
    assert corrected == world.pool(1, READINGS)
    verdict = world.audit()
    assert verdict.clean
    assert "corrected the tariff after it was published: period 0" in " ".join(verdict.notes)


def test_a_tariff_that_a_member_has_ordered_on_is_never_corrected(world):
    world.open_book(0)
    world.relay.commit(0, world.seal(0, orders_of([(-400, 0)] * 2)))
    world.advance_to(world.schedule.end(0))
    with refused("NotCorrectable"):
        world.relay.correct_tariff(0, world.tariff(fee_micro=0))


def test_in_a_pool_no_order_stands_in_the_way_of_a_correction(node):
    world = World(node, market="pool")
    world.open_book(0)
    world.relay.commit(0, world.seal(0, orders_of([(-400, 0)] * 2)))
    world.advance_to(world.schedule.end(0))
    world.relay.correct_tariff(0, FIXED)
    assert world.audit().clean


def test_a_settlement_in_parts_ends_on_the_tariff_that_it_began_with(node):
    world = World(node, part_slots=1)
    world.open_book(0)
    world.meter(0, READINGS)
    one_part(world, world.mirror().settling(0))
    world.relay.correct_tariff(0, cheaper := world.tariff(import_micro=100_000))
    with refused("NotTheReadings"):
        world.relay.settle(replace(world.mirror().settling(0), tariff=cheaper))
    assert world.settle(0) == world.pool(1, READINGS)
    assert world.settle(0) == world.pool(2, READINGS, cheaper)
    assert world.audit().clean
