"""Whatever the contracts accept from a member or a stranger must leave the audit clean."""

from dataclasses import replace

import pytest

from commonwatt.audit.auditor import Auditor
from commonwatt.ledger.chain.node import TesterNode as InProcessNode
from commonwatt.ledger.files.labels import Labels
from commonwatt.ledger.state import cells, records
from commonwatt.markets.auction.clearing import clear_period
from commonwatt.model.units import MAX_WH
from tests.contracts.world import World, orders_of, readings_of

ORDERS = orders_of([(-500, 60_000)] * 2, [(400, 140_000)] * 2, [(300, 120_000)] * 2)
READINGS = readings_of([(0, 500)] * 2, [(400, 0)] * 2, [(300, 0)] * 2)


@pytest.fixture
def world():
    return World(InProcessNode(), market="auction")


def clear_and_settle(world):
    mirror, tariff = world.mirror(), world.tariff()
    book = (tariff, mirror.orders(0), mirror.salts(0))
    trades = clear_period(mirror.description.auction, world.schedule.timeline(0), *book).trades
    world.relay.post_trades(0, tariff, mirror.order_rows(0), trades)
    world.meter(0, READINGS)
    world.settle(0)
    assert len(trades)


def test_a_seal_that_differs_where_the_contract_does_not_look(world):
    world.open_book(0)
    first, *others = world.seal(0, ORDERS)
    seal = first.seal[:26] + bytes(byte ^ 0xFF for byte in first.seal[26:])
    signature = world.keys[0].sign(world.signing.commitment_digest(0, 0, first.buys, seal))
    sealed = [replace(first, seal=seal, signature=signature), *others]
    world.relay.commit(0, sealed)
    world.advance_to(world.schedule.commit_by(0))
    world.relay.reveal(0, sealed)
    world.advance_to(world.schedule.reveal_by(0))
    clear_and_settle(world)
    assert world.audit().findings == ()


def test_orders_at_the_ends_of_their_fields(world):
    least, most = -(2**39), 2**39 - 1
    ends = [(-MAX_WH, least), (0, least)], [(MAX_WH, most), (1, least)], [(0, most), (-1, most)]
    world.order(0, orders_of(*ends))
    clear_and_settle(world)
    assert world.audit().findings == ()


def test_a_period_that_is_cleared_and_settled_before_anyone_is_admitted():
    world = World(InProcessNode(), members=0, market="auction")
    world.open_book(0)
    world.advance_to(world.schedule.reveal_by(0))
    world.send(
        world.deployment.order_book.call(
            "postTrades", 0, 0, cells.pack_tariff(world.tariff()), b"", [], b""
        )
    )
    world.advance_to(world.schedule.end(0))
    inputs = (
        cells.pack_tariff(world.tariff()),
        b"",
        [],
        b"",
        [],
        *[records.Tally.empty().to_abi()] * 2,
    )
    world.send(world.deployment.settlement.call("settle", 0, 0, inputs), by=world.stranger)
    assert world.audit().findings == ()

    world.admit(2)
    world.meter(0, readings_of([(0, 500)] * 2, [(400, 0)] * 2))
    assert any(world.settle(0).charge_nano)
    assert world.audit().findings == ()


def test_a_tariff_that_is_published_before_the_contracts_are_linked(world):
    world.pool(0, READINGS)
    deployment, block = world.deployment, world.node.block()
    founded, *rest = deployment.records(0, block.number)
    tariff = next(record for record in rest if isinstance(record, records.TariffPublished))
    rest.remove(tariff)
    auditor = Auditor(world.node.chain_id, deployment.address, Labels(name=""))
    for record in (founded, tariff, *rest, deployment.closing(block, [0])):
        auditor.take(record)
    assert auditor.verdict().findings == ()
