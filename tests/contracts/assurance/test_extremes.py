"""Whatever a member signs, the contracts refuse it or can settle it."""

from itertools import product

import numpy as np
import pytest

from commonwatt.ledger.chain.errors import RevertedError
from commonwatt.ledger.state import cells
from commonwatt.ledger.state.records import PaymentTerms
from commonwatt.ledger.state.terms import NO_END
from commonwatt.markets.auction.clearing import clear_period
from commonwatt.model.readings import Readings
from commonwatt.model.rule import Rule, settle
from commonwatt.model.tariff import Tariff
from commonwatt.model.trading import Orders, Trades
from commonwatt.model.units import MAX_PRICE_MICRO as TOP
from commonwatt.model.units import MAX_WH, total
from tests.contracts.assurance.mock_token import MockToken
from tests.contracts.world import World, readings_of, refused

BOTTOM = -TOP - 1
PRICES = list(product((BOTTOM, 0, TOP), (BOTTOM, 0, TOP), (0, TOP)))
# Each member's import and export.
LOADS = [
    [(MAX_WH, 0)] * 4,
    [(0, MAX_WH)] * 4,
    [(MAX_WH, MAX_WH)] * 4,
    [(MAX_WH, 0), (1, 0), (0, 1), (0, 0)],
    [(0, MAX_WH), (1, 0), (0, MAX_WH), (MAX_WH, 1)],
]
RULES = [
    Rule(),
    Rule(0, 2**40 - 1, 1, "retailer"),
    Rule(100, 2**40 - 1, 2),
    Rule(99, 2**40 - 1, 3),
]


def with_token(node, **options):
    payment = PaymentTerms(token=MockToken(node, 18).address, credit_limit_nano=0)
    return World(node, payment=payment, min_price_micro=BOTTOM, **options)


@pytest.mark.parametrize("rule", RULES)
def test_the_largest_prices_and_energies_are_settled_corrected_and_collected(node, rule):
    prices, loads = zip(*product(PRICES, LOADS), strict=True)
    tariff, readings = Tariff(*np.array(prices).T), readings_of(*zip(*loads, strict=True))
    world = with_token(node, members=4, period_slots=len(prices), rule=rule, part_slots=37)
    wh = np.array([[MAX_WH], [-MAX_WH], [-MAX_WH], [MAX_WH]]).repeat(len(prices), axis=1)
    trades = Trades.of(
        trade
        for slot in np.flatnonzero(tariff.is_open)[::2]
        for trade in (
            (slot, 1, 0, MAX_WH, tariff.floor_micro[slot]),
            (slot, 2, 3, MAX_WH, tariff.ceiling_micro[slot]),
        )
    )
    world.trade(0, Orders(wh, np.where(wh > 0, TOP, BOTTOM)), trades, tariff)

    opposite = Readings(readings.export_wh, readings.import_wh, readings.present)
    for stated, revision, by_provider in (
        (readings, 1, False),
        (opposite, 2**16 - 1, False),
        (readings, 2**16 - 1, True),
    ):
        world.meter(0, stated, revision=revision, by_provider=by_provider)
        tally = world.settle(0)
        owed_nano = total(settle(rule, tariff, stated, trades).charge_nano, axis=1)
        assert world.deployment.balances().member_nano == (-owed_nano).tolist()
    world.advance_to(world.terms.corrections_by(0, 0))
    world.relay.finalise(0, tally)
    assert world.audit().findings == ()


def test_every_edge_of_a_reading_is_refused_or_settled(node):
    edges = (0, 1, MAX_WH - 1, MAX_WH, MAX_WH + 1, MAX_WH + 2, 2**24 - 1)
    world, taken = World(node, members=2, capacity_wh=MAX_WH - 1), set()
    world.pool(0, readings_of([(5, 0), (0, 5)], [(0, 0), (0, 0)]))
    for revision, cell in enumerate(product(edges, edges), 2):
        row = b"".join(field.to_bytes(3) for field in cell) * 2
        signed = world.signing.sign_reading(world.meters[1], 0, 1, row, revision)
        try:
            world.relay.post_readings(0, [signed])
        except RevertedError as error:
            refusal = error.name
        else:
            refusal = None
            taken.add(cell)
            world.settle(0)
        assert refusal in (None, "AboveCapacity")
    assert taken == {*product(edges[:3], edges[:3]), (MAX_WH + 1, 0)}
    assert world.audit().findings == ()


@pytest.mark.parametrize(
    ("period", "member", "revision", "row_bytes", "error"),
    [
        (2**32 - 1, 0, 1, 12, "NotOver"),
        (0, 2**16 - 1, 1, 12, "UnknownMember"),
        (0, 0, 0, 12, "StaleRevision"),
        (0, 0, 1, 0, "WrongLength"),
        (0, 0, 1, 13, "WrongLength"),
    ],
)
def test_an_envelope_out_of_range_is_refused(node, period, member, revision, row_bytes, error):
    world = World(node, members=1)
    world.open_book(0)
    world.advance_to(world.terms.readings_by(0, 0))
    signed = world.signing.sign_reading(world.meters[0], period, member, bytes(row_bytes), revision)
    with refused(error):
        world.relay.post_readings(period, [signed])
    assert world.settle(0).gaps == (0,)


def test_every_edge_of_an_order_is_refused_or_cleared(node):
    edges = list(product((-MAX_WH - 1, -MAX_WH, 0, MAX_WH), (BOTTOM, 0, TOP)))
    world = World(node, members=len(edges), period_slots=1, market="auction")
    wh, limit_micro = np.array(edges).T[:, :, None]
    world.open_book(0)
    sealed = [
        world.signing.seal_order(world.keys[member], 0, member, row, b"\xff" * 32, True)
        for member, row in enumerate(cells.pack_orders(Orders(wh, limit_micro)))
    ]
    world.relay.commit(0, sealed)
    world.advance_to(world.schedule.commit_by(0))
    for order in sealed[:3]:
        with refused("BadOrder"):
            world.relay.reveal(0, [order])
    world.relay.reveal(0, sealed[3:])
    world.advance_to(world.schedule.reveal_by(0))

    mirror = world.mirror()
    cleared = clear_period(
        mirror.description.auction,
        world.schedule.timeline(0),
        world.tariff(),
        mirror.orders(0),
        mirror.salts(0),
    )
    assert cleared.trades.wh.sum() > 0
    world.relay.post_trades(0, world.tariff(), mirror.order_rows(0), cleared.trades)
    world.meter(0, readings_of(*[[(MAX_WH, MAX_WH)]] * len(edges)))
    world.settle(0)
    assert world.audit().findings == ()


def test_the_edges_of_a_membership_block_nobody(node):
    world = World(node, members=1, max_members=4)
    world.admit(capacity_wh=0)
    world.admit(first_slot=NO_END)
    world.admit(first_slot=0, stop_slot=0)
    world.open_book(0)
    world.meter(0, readings_of([(7, 0), (0, 7)], [(0, 0), (0, 0)]))
    assert world.settle(0).charge_nano[1:] == [0, 0, 0]
    assert world.audit().findings == ()
