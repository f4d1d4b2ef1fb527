"""A small community on a development chain, with every party's key at hand."""

from contextlib import contextmanager
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from commonwatt.audit.sources import NodeAudit
from commonwatt.inputs.settings.market import AuctionSettings
from commonwatt.ledger.chain.dev_nodes import fund
from commonwatt.ledger.chain.errors import RevertedError
from commonwatt.ledger.chain.keys import NO_ADDRESS, Key
from commonwatt.ledger.chain.wallet import Wallet
from commonwatt.ledger.contracts.deployment import BANK_TRANSFERS, deploy
from commonwatt.ledger.contracts.relay import Relay
from commonwatt.ledger.state import cells
from commonwatt.ledger.state.mirror import Mirror
from commonwatt.ledger.state.records import Founded
from commonwatt.ledger.state.terms import Description, Meter, Roles, Terms
from commonwatt.model.readings import Readings
from commonwatt.model.rule import Rule
from commonwatt.model.schedule import Schedule
from commonwatt.model.tariff import Tariff
from commonwatt.model.trading import Orders, Trades
from commonwatt.model.units import MAX_WH

GENESIS = 1_700_006_400
PLAIN_RULE = Rule()


@contextmanager
def refused(name, **arguments):
    with pytest.raises(RevertedError) as refusal:
        yield
    assert refusal.value.name == name
    assert arguments.items() <= refusal.value.arguments.items()


def readings_of(*members):
    """Each member's list of (import, export), with None for a missing reading."""
    pairs = np.array([[cell or (0, 0) for cell in row] for row in members], np.int64)
    present = np.array([[cell is not None for cell in row] for row in members])
    return Readings(pairs[..., 0], pairs[..., 1], present)


def orders_of(*members):
    """Each member's list of (Wh, limit)."""
    pairs = np.array(members, np.int64)
    return Orders(pairs[..., 0], pairs[..., 1])


class World:
    """The market's clock starts as period 0's book opens. `terms` override the usual ones."""

    def __init__(
        self,
        node,
        members=3,
        period_slots=2,
        rule=PLAIN_RULE,
        market="equilibrium",
        capacity_wh=MAX_WH,
        payment=BANK_TRANSFERS,
        with_genome_pool=False,
        **terms,
    ):
        self.node = node
        self.operator, self.provider, self.stranger = (
            Key.simulated(0, role) for role in ("operator", "provider", "stranger")
        )
        self.keys, self.meters = [], []
        self.gas, self.sizes = [], []
        self._wallets = {}
        self.schedule = Schedule.usual(GENESIS, 3600, period_slots)
        clock = {"chain_origin": node.block().time, "market_origin": self.schedule.commit_from(0)}
        usual = Terms.usual(self.schedule, rule, members + 2, market, payment.token != NO_ADDRESS)
        if terms.get("version") == 1:
            usual = usual.changed(min_fee_micro=0)
        self.terms = usual.changed(**(clock | {"chain_seconds": 10} | terms))
        own = self.operator.address
        founded = Founded(
            terms=self.terms,
            roles=Roles.from_abi((own, self.provider.address, own, own, own)),
            description=Description(
                market=market, timezone=ZoneInfo("UTC"), currency="EUR", auction=AuctionSettings()
            ),
        )
        self.deployment = deploy(node, self, founded, payment, with_genome_pool)
        self.signing = self.deployment.signing
        self.relay = Relay(self.deployment, self)
        self.admit(members, capacity_wh=capacity_wh)

    def wallet(self, key):
        if key.address not in self._wallets:
            self._wallets[key.address] = Wallet(self.node, key, estimate=False)
        if self.node.ether(key.address) == 0:
            fund(self.node, key.address)
        return self._wallets[key.address]

    def send(self, call, by=None):
        receipt = self.wallet(by or self.operator).send(call)
        self.gas.append(receipt.gas_used)
        self.sizes.append(len(call.data))
        return receipt

    def call(self, function, *arguments, by=None):
        """One of the Community contract's."""
        return self.send(self.deployment.community.call(function, *arguments), by)

    def relay_by(self, key):
        return Relay(self.deployment, self.wallet(key))

    def admit(self, count=1, capacity_wh=MAX_WH, **tenure):
        numbers = range(len(self.keys), len(self.keys) + count)
        keys = [Key.simulated(0, f"member {number}") for number in numbers]
        meters = [Key.simulated(0, f"meter {number}") for number in numbers]
        self.relay.admit(
            [
                (key.address, Meter(key=meter.address, capacity_wh=capacity_wh, **tenure))
                for key, meter in zip(keys, meters, strict=True)
            ]
        )
        self.keys += keys
        self.meters += meters

    def advance_to(self, market_time):
        if self.node.block().time < (block_time := self.terms.block_time(market_time)):
            self.node.set_time(block_time)

    def tariff(self, import_micro=162_000, export_micro=50_000, fee_micro=10_000):
        return Tariff.flat(self.terms.period_slots, import_micro, export_micro, fee_micro)

    def open_book(self, period, tariff=None, share_bp=None):
        self.advance_to(self.schedule.commit_from(period))
        self.relay.publish_tariff(period, tariff or self.tariff(), cells.shares_of(share_bp))

    def seal(self, period, orders):
        """The sealed order of each member whose row is not empty."""
        return [
            self.signing.seal_order(
                self.keys[member], period, member, row, member.to_bytes(32), bool((wh > 0).any())
            )
            for member, (row, wh) in enumerate(
                zip(cells.pack_orders(orders), orders.wh, strict=True)
            )
            if any(row)
        ]

    def order(self, period, orders, tariff=None):
        """Publish, commit and reveal. Ends as clearing opens."""
        self.open_book(period, tariff)
        sealed = self.seal(period, orders)
        self.relay.commit(period, sealed)
        self.advance_to(self.schedule.commit_by(period))
        self.relay.reveal(period, sealed)
        self.advance_to(self.schedule.reveal_by(period))

    def trade(self, period, orders, trades, tariff=None):
        self.order(period, orders, tariff)
        self.relay.post_trades(period, tariff or self.tariff(), cells.pack_orders(orders), trades)

    def sign(self, period, readings, members=None, revision=1, by_provider=False):
        rows = cells.pack_readings(readings, self.terms.allocated)
        return [
            self.signing.sign_reading(
                self.provider if by_provider else self.meters[member],
                period,
                member,
                rows[member],
                revision,
                by_provider,
            )
            for member in (range(len(rows)) if members is None else members)
        ]

    def meter(self, period, readings, members=None, revision=1, by_provider=False):
        self.advance_to(self.schedule.end(period))
        self.relay.post_readings(
            period, self.sign(period, readings, members, revision, by_provider)
        )

    def settle(self, period):
        return self.relay.settle(self.mirror().settling(period))

    def pool(self, period, readings, tariff=None, share_bp=None):
        """Settle a period with no orders."""
        self.open_book(period, tariff, share_bp)
        self.meter(period, readings, by_provider=self.terms.allocated)
        return self.settle(period)

    def post_trades(self, period, orders, *trades):
        self.relay.post_trades(period, self.tariff(), cells.pack_orders(orders), Trades.of(trades))

    def mirror(self):
        records = self.deployment.records(self.deployment.first_block, self.node.block().number)
        mirror = Mirror(next(records))
        for record in records:
            mirror.apply(record)
        return mirror

    def audit(self):
        return NodeAudit(self.deployment).poll().verdict
