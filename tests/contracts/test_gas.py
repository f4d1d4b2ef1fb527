"""Gas is deterministic, so it is guarded here: a snapshot, and the bound on one transaction."""

import numpy as np
import pytest

from commonwatt.ledger.chain.dev_nodes import open_chain
from commonwatt.ledger.chain.gas import TRANSACTION_BYTES, TRANSACTION_GAS, Workload
from commonwatt.ledger.contracts.deployment import BANK_TRANSFERS
from commonwatt.ledger.contracts.genome_pool import GenomePool
from commonwatt.ledger.state.genome_mirror import GenomeMirror
from commonwatt.ledger.state.records import PaymentTerms
from commonwatt.ledger.state.terms import COMMUNITY_ACCOUNT, GRID_ACCOUNT
from commonwatt.model.dispatch import ContestClock, Entry, Flag
from commonwatt.model.errors import InputError
from commonwatt.model.readings import Readings
from commonwatt.model.rule import WHOLE_BP, Rule
from commonwatt.model.tariff import Tariff
from commonwatt.model.trading import Orders, Trades
from commonwatt.model.units import MAX_PRICE_MICRO, MAX_WH
from tests.contracts.assurance.mock_token import MockToken
from tests.contracts.world import World
from tests.tools import require

# For each member and slot, 100 members, a sunny day. Change it with the contracts, knowingly.
SNAPSHOT = {"pool": 715, "static": 795, "operator": 797, "auction": 2_888}
BARS = {"pool": 800, "static": 800, "operator": 800, "auction": 3_000}
RULES = {"static": Rule(key="static"), "operator": Rule(grid_billed_by="retailer", key="operator")}
# A signed transaction is this much longer than its data, at most.
ENVELOPE_BYTES = 150


@pytest.fixture
def anvil():
    require("anvil")
    with open_chain("anvil") as node:
        yield node


@pytest.mark.parametrize("case", SNAPSHOT)
def test_gas_for_each_member_and_slot(anvil, case):
    market, rule = "auction" if case == "auction" else "pool", RULES.get(case, Rule())
    world = World(anvil, 100, 96, rule, market, capacity_wh=16_384)
    net_wh = np.random.default_rng(0).integers(20, 400, (100, 96))
    net_wh[:33, 24:72] *= -2
    # In daylight every member trades, which is as many trades as an auction can make.
    pairs = [(buyer % 33, buyer) for buyer in range(33, 100)]
    pairs += [(seller, 34 + seller) for seller in range(32)]
    trades = Trades.of((slot, *pair, 5, 90_000) for slot in range(24, 72) for pair in pairs)
    import_wh, export_wh = np.maximum(net_wh, 0), np.maximum(-net_wh, 0)
    taken_wh = import_wh * export_wh.any(axis=0) // 2
    readings = Readings(import_wh, export_wh, net_wh != 0, taken_wh, export_wh // 2, net_wh != 0)
    for period in (0, 2):
        world.gas.clear()
        if market == "auction":
            world.trade(period, Orders(net_wh, np.where(net_wh > 0, 150_000, 60_000)), trades)
        else:
            world.open_book(period, None, np.full((100, 96), 100) if case == "static" else None)
        world.meter(period, readings, by_provider=case == "operator")
        world.settle(period)
    gas = sum(world.gas) / net_wh.size
    assert gas == pytest.approx(SNAPSHOT[case], rel=0.01)
    assert gas <= BARS[case]


def dearest_rule(exponent):
    return Rule(exponent=exponent, tie_line_micro=MAX_PRICE_MICRO)


@pytest.mark.parametrize(
    ("members", "slots", "rule", "market", "with_token"),
    [
        ("most", 2, dearest_rule(1), "auction", False),
        ("most", 4, dearest_rule(3), "pool", False),
        ("most", 1, dearest_rule(3), "auction", False),
        ("most", 2, Rule(), "auction", True),
        ("most", 1, Rule(), "pool", True),
        ("most", 4, RULES["static"], "pool", False),
        ("most", 2, RULES["operator"], "pool", True),
        ("most", 1, RULES["static"], "pool", True),
        (380, 96, Rule(), "pool", False),
        (200, 96, RULES["static"], "pool", True),
        (100, 96, dearest_rule(3), "auction", False),
        (4, 1440, dearest_rule(3), "auction", False),
        (12, 1440, RULES["static"], "pool", True),
    ],
)
def test_the_dearest_period_fits_its_transactions(anvil, members, slots, rule, market, with_token):
    """No zero byte, both directions, every trade and share allowed, a gap in every reading, and
    a correction of each. With a token, its collection too."""
    if members == "most":
        members = Workload(slots, rule, market != "pool", with_token).most_members()
    token = MockToken(anvil, 9) if with_token else None
    payment = PaymentTerms(token=token.address, credit_limit_nano=0) if token else BANK_TRANSFERS
    # A world leaves room for two more.
    world = World(anvil, members - 2, slots, rule, market, payment=payment)
    world.admit(2)
    terms, price = world.terms, MAX_PRICE_MICRO // 3
    sell = price if token else -price
    tariff = world.tariff(MAX_PRICE_MICRO, sell, price)
    full = np.full((members, slots), MAX_WH)
    if terms.is_plain_pool:
        tariff = Tariff.flat(slots, MAX_PRICE_MICRO, sell, price, sell)
        share_bp = WHOLE_BP // members - (np.arange(slots) < slots // 2) + 0 * full
        world.open_book(0, tariff, share_bp if rule.key == "static" else None)
    elif market == "pool":
        world.open_book(0, tariff)
    else:
        sides = np.where(np.arange(members) % 2, 1, -1)[:, None]
        trades = Trades.of(
            (first, seller := 2 * (number % (members // 2)), seller + 1, 257, sell)
            for first in range(0, slots, terms.part_slots)
            for number in range(terms.max_trades_per_part)
        )
        world.trade(0, Orders(sides * full, sides * 2 * price + 0 * full), trades, tariff)

    # With a token all but the first member sell, so that there are as many creditors as can be.
    import_wh = np.where(np.arange(members)[:, None] == 0, full, 0x010101) if token else full
    whole = Readings(import_wh, full, full > 0, import_wh, full, full > 0)
    readings = whole.only(np.arange(slots) >= min(slots - 1, 1))
    world.meter(0, whole, [0], by_provider=True)
    world.advance_to(terms.readings_by(0, 0))
    world.settle(0)
    for revision, stated in ((2, whole), (3, readings)):
        world.meter(0, stated, revision=revision, by_provider=True)
        tally = world.settle(0)
    if token:
        collect(world, token, tally)
    assert max(world.gas) <= TRANSACTION_GAS
    assert max(world.sizes) + ENVELOPE_BYTES <= TRANSACTION_BYTES


def collect(world, token, tally):
    """The largest debtor pays a third before the bills are final, and another after."""
    accounts = world.deployment.accounts
    token.mint(world.operator.address, 2**90)
    world.send(token.erc20.approve(accounts.address, 2**90))
    debts_nano = {GRID_ACCOUNT: -tally.grid_nano, COMMUNITY_ACCOUNT: -tally.community_nano}
    debtor = max(debts_nano, key=debts_nano.get)
    third = accounts.call("deposit", debtor, debts_nano[debtor] // 3)
    world.send(third)
    world.advance_to(world.terms.corrections_by(0, 0))
    world.relay.finalise(0, tally)
    world.send(third)
    assert accounts.read("purseOf", len(tally.charge_nano) - 1)[0] > 0


def test_the_most_islands_can_ban_within_their_transactions(anvil):
    islands = Workload(1, Rule(), with_trades=True, with_token=False).most_members() - 2
    world = World(anvil, islands, 1, market="dispatch", with_genome_pool=True, chain_seconds=1000)
    pool, clock = GenomePool(world.deployment, world.keys), ContestClock(world.schedule, 0, 1)

    def send(calls):
        for call in calls:
            world.send(call)

    send(pool.publish_network(b"network") + pool.enrol(range(islands)))
    world.advance_to(clock.bids_by)
    send(pool.open(0, 1, {0: b"\1" * 8 * islands}))
    opened = GenomeMirror(world.mirror()).contests(0)[0].opened
    send(pool.post([(opened, Entry(0, 0, 0, (1, 1)))]))
    send(pool.flag([(opened, Flag(0, 0, member)) for member in range(islands // 2 + 1)]))
    assert not GenomeMirror(world.mirror()).may_play(0, 0)
    assert max(world.gas) <= TRANSACTION_GAS
    assert max(world.sizes) + ENVELOPE_BYTES <= TRANSACTION_BYTES


def test_a_community_too_large_for_one_transaction_is_refused():
    with pytest.raises(InputError, match="--chain none"):
        Workload(96, Rule(), with_trades=False, with_token=False).part_size(5000)
