"""Tariffs, sealed orders and trades: what the operator and a member cannot do."""

from dataclasses import replace

import pytest

from commonwatt.ledger.state import cells
from commonwatt.ledger.state.messages import COMMITMENT, Domain
from commonwatt.markets.auction.clearing import clear_period
from commonwatt.model.trading import Trades, invalid_trades
from tests.contracts.assurance.parts import one_transaction
from tests.contracts.world import World, orders_of, readings_of, refused

ORDERS = orders_of(
    [(-400, 80_000), (-400, 0)],
    [(300, 120_000), (300, 999_000)],
    [(200, 100_000), (0, 0)],
)
READINGS = readings_of([(0, 400)] * 2, [(300, 0)] * 2, [(200, 0)] * 2)


def test_only_the_operator_publishes_tariffs_and_posts_trades(world):
    outsider = world.relay_by(world.keys[0])
    with refused("NotHolder"):
        outsider.publish_tariff(0, world.tariff())
    world.order(0, ORDERS)
    with refused("NotHolder"):
        outsider.post_trades(0, world.tariff(), cells.pack_orders(ORDERS), Trades.of())


def test_the_operator_cannot_change_a_tariff_after_the_gate(world):
    world.open_book(0)
    world.relay.publish_tariff(0, world.tariff(import_micro=170_000))
    world.advance_to(world.schedule.commit_by(0))
    with refused("GateClosed", period=0):
        world.relay.publish_tariff(0, world.tariff())
    assert world.mirror().period(0).tariff.import_micro[0] == 170_000


@pytest.mark.parametrize("prices", [(1_000_001, 0, 0), (0, 1_000_001, 0), (0, 0, -1_000_001)])
def test_a_tariff_stays_within_the_deployments_bounds(world, prices):
    with refused("BadTariff", slot=0):
        world.relay.publish_tariff(0, world.tariff(*prices))


def test_a_commitment_needs_a_tariff(world):
    with refused("NoTariff"):
        world.relay.commit(0, world.seal(0, ORDERS))


@pytest.mark.parametrize("forger", ["operator", "member", "meter"])
def test_nobody_else_can_order_for_a_member(world, forger):
    key = {"operator": world.operator, "member": world.keys[1], "meter": world.meters[0]}[forger]
    world.open_book(0)
    forged = world.signing.seal_order(key, 0, 0, cells.pack_orders(ORDERS)[0], bytes(32), False)
    with refused("BadSignature", member=0):
        world.relay.commit(0, [forged])


def test_a_commitment_is_bound_to_its_period_contract_and_chain(world):
    world.open_book(1)
    order, chain, links = world.seal(1, ORDERS)[0], world.node.chain_id, world.deployment.links
    for domain, period in [
        (Domain(chain, links.order_book), 0),
        (Domain(chain, links.settlement), 1),
        (Domain(chain + 1, links.order_book), 1),
    ]:
        signature = world.keys[0].sign(domain.digest(COMMITMENT, period, 0, False, order.seal))
        with refused("BadSignature"):
            world.relay.commit(1, [replace(order, signature=signature)])
    world.relay_by(world.stranger).commit(1, [order])


def test_each_step_has_its_time(world):
    sealed = world.seal(1, ORDERS)
    world.relay.publish_tariff(1, world.tariff())
    with refused("NotNow"):
        world.relay.commit(1, sealed)
    world.advance_to(world.schedule.commit_from(1))
    world.relay.commit(1, sealed[:2])
    with refused("AlreadyCommitted"):
        world.relay.commit(1, sealed[:1])
    with refused("NotNow"):
        world.relay.reveal(1, sealed[:1])
    world.advance_to(world.schedule.commit_by(1))
    with refused("NotNow"):
        world.relay.commit(1, sealed[2:])
    with refused("NotNow"):
        world.post_trades(1, ORDERS)
    world.advance_to(world.schedule.reveal_by(1))
    with refused("NotNow"):
        world.relay.reveal(1, sealed[:1])
    world.advance_to(world.schedule.clear_by(1))
    with refused("NotNow"):
        world.post_trades(1, ORDERS)


def test_only_the_sealed_order_can_be_revealed_and_only_once(world):
    world.open_book(0)
    sealed = world.seal(0, ORDERS)
    world.relay.commit(0, sealed)
    world.advance_to(world.schedule.commit_by(0))
    for changed in ({"row": sealed[1].row}, {"salt": b"x" * 32}, {"member": 1}):
        with refused("NotTheSealedOrder"):
            world.relay.reveal(0, [replace(sealed[0], **changed)])
    world.relay_by(world.stranger).reveal(0, sealed)
    with refused("NotTheSealedOrder"):
        world.relay.reveal(0, sealed[:1])


@pytest.mark.parametrize(("wh", "buys"), [(10_001, True), (-10_001, True), (1, False)])
def test_an_order_stays_within_its_meter_and_what_it_declared(world, wh, buys):
    world.open_book(0)
    (row,) = cells.pack_orders(orders_of([(-10_000, 0), (wh, 0)]))
    order = world.signing.seal_order(world.keys[0], 0, 0, row, bytes(32), buys)
    world.relay.commit(0, [order])
    world.advance_to(world.schedule.commit_by(0))
    with refused("BadOrder", member=0, slot=1):
        world.relay.reveal(0, [order])


def test_a_member_that_does_not_reveal_sits_out_one_period(world):
    world.open_book(0)
    world.relay.commit(0, world.seal(0, ORDERS)[:1])
    world.open_book(1)
    with refused("SitsOut", member=0):
        world.relay.commit(1, world.seal(1, ORDERS))
    world.relay.commit(1, world.seal(1, ORDERS)[1:])
    world.open_book(2)
    world.relay.commit(2, world.seal(2, ORDERS)[:1])


BAD_TRADES = {
    "more than the buyer ordered": ([(0, 0, 1, 301, 90_000)], "BeyondOrder"),
    "more than the seller ordered, in sum": (
        [(0, 0, 1, 300, 90_000), (0, 0, 2, 101, 90_000)],
        "BeyondOrder",
    ),
    "below the seller's limit": ([(0, 0, 1, 1, 79_999)], "BeyondOrder"),
    "above the buyer's limit": ([(0, 0, 2, 1, 100_001)], "BeyondOrder"),
    "the sides swapped": ([(0, 1, 0, 1, 90_000)], "BeyondOrder"),
    "with itself": ([(0, 0, 0, 1, 90_000)], "BeyondOrder"),
    "in a slot with no order": ([(1, 0, 2, 1, 90_000)], "BeyondOrder"),
    "below the export price": ([(1, 0, 1, 1, 49_999)], "PriceOutsideBand"),
    "above the import price less the fee": ([(1, 0, 1, 1, 152_001)], "PriceOutsideBand"),
    "of no energy": ([(0, 0, 1, 0, 90_000)], "BadTrade"),
    "out of slot order": ([(1, 0, 1, 1, 90_000), (0, 0, 1, 1, 90_000)], "BadTrade"),
}


def test_the_operator_cannot_bind_a_member_beyond_its_order(world):
    world.order(0, ORDERS)
    for name, (trades, error) in BAD_TRADES.items():
        assert invalid_trades(Trades.of(trades), ORDERS, world.tariff()), name
        with refused(error):
            world.post_trades(0, ORDERS, *trades)
    for nowhere in [(2, 0, 1, 1, 90_000), (0, 3, 1, 1, 90_000), (0, 0, 3, 1, 90_000)]:
        rows = (b"".join(cells.pack_orders(ORDERS)), [bytes(32)] * 3)
        inputs = (cells.pack_tariff(world.tariff()), *rows, cells.pack_trades(Trades.of([nowhere])))
        with refused("BadTrade"):
            world.send(world.deployment.order_book.call("postTrades", 0, 0, *inputs))

    at_the_limits = [(0, 0, 1, 300, 80_000), (0, 0, 2, 100, 100_000), (1, 0, 1, 300, 152_000)]
    assert not invalid_trades(Trades.of(at_the_limits), ORDERS, world.tariff())
    world.post_trades(0, ORDERS, *at_the_limits)
    with refused("WrongPart"):
        world.post_trades(0, ORDERS)


def test_a_closed_slot_has_no_trades(world):
    closed = world.tariff(import_micro=95_000, export_micro=90_000)
    world.order(0, ORDERS, closed)
    with refused("PriceOutsideBand"):
        world.relay.post_trades(
            0, closed, cells.pack_orders(ORDERS), Trades.of([(0, 0, 1, 1, 90_000)])
        )


def test_the_operator_cannot_alter_invent_or_drop_an_order_when_it_clears(world):
    silent = orders_of(*[[(-400, 80_000)] * 2, [(300, 120_000)] * 2, [(0, 0)] * 2])
    world.order(0, silent)
    true, other = cells.pack_orders(silent), cells.pack_orders(ORDERS)
    for rows in (
        [other[0], *true[1:]],
        [*true[:2], other[2]],
        [true[0], true[2], true[2]],
        true[:2],
    ):
        with refused("NotTheOrders"):
            world.relay.post_trades(0, world.tariff(), rows, Trades.of())
    with refused("NotTheTariff"):
        world.relay.post_trades(0, world.tariff(fee_micro=0), true, Trades.of())


def test_later_parts_are_held_to_the_same_orders_and_count_only_together(node):
    world = World(node, part_slots=1, max_trades_per_part=1)
    world.order(0, ORDERS)
    with refused("TooManyTrades"):
        world.post_trades(0, ORDERS, (0, 0, 1, 1, 90_000), (0, 0, 2, 1, 90_000))
    with refused("PriceOutsideBand"):
        world.post_trades(0, ORDERS, (0, 0, 1, 300, 90_000), (1, 0, 1, 1, 0))
    larger = orders_of([(-400, 80_000), (-900, 0)], *[[(900, 999_000)] * 2] * 2)
    with refused("NotTheOrders"):
        world.relay.post_trades(
            0, world.tariff(), cells.pack_orders(larger), Trades.of(), first_part=1
        )

    world.meter(0, READINGS)
    assert world.settle(0) == world.pool(1, READINGS)
    verdict = world.audit()
    assert verdict.clean
    assert "did not clear" in verdict.notes[0]


@pytest.mark.parametrize("version", [1, 2])
def test_an_admission_between_two_parts_does_not_stop_the_clearing(node, version):
    world = World(node, market="auction", part_slots=1, version=version)
    world.order(0, orders_of([(-500, 60_000)] * 2, [(400, 140_000)] * 2, [(300, 120_000)] * 2))

    def clear(relay):
        mirror, tariff = world.mirror(), world.tariff()
        book = (tariff, mirror.orders(0), mirror.salts(0))
        trades = clear_period(mirror.description.auction, world.schedule.timeline(0), *book).trades
        relay.post_trades(
            0, tariff, mirror.order_rows(0), trades, len(mirror.period(0).trade_parts)
        )

    with one_transaction(world, world.operator) as relay:
        clear(relay)
    world.admit()
    clear(world.relay)
    assert set(world.mirror().trades(0).slot) == {0, 1}
    assert world.audit().findings == ()
